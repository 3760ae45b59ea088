"""Writing to the terminal: any text safely, and a line of progress during long work."""

import errno
import os
import re
import sys
import threading
import time
from contextlib import suppress
from typing import TextIO

DELAY = 2.0  # seconds of work before the first progress line


class Unfinished(KeyboardInterrupt):
    """Ctrl-C came when there was already a result to show. Its one argument is that text."""


def one_line(text: str) -> str:
    """The text with its line breaks and terminal codes spelt out."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], text)


def emit(stream: TextIO | None, text: str) -> None:
    """Write a line, whatever the stream can encode. Raises OSError if it is closed or full."""
    if stream is None or stream.closed:
        raise OSError(errno.EBADF, "it is closed")
    encoding = stream.encoding or "utf-8"
    if not "λ".encode(encoding, "ignore"):
        text = text.replace("λ1", "lambda1")
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python would try the unwritten text again as it exits, and print the failure.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def remark(text: str) -> None:
    """Write one line to stderr. The work does not depend on anyone listening."""
    with suppress(OSError):
        emit(sys.stderr, one_line(f"eopt: {text}"))


class Status:
    """While open, reports the current stage to stderr at growing intervals."""

    def __init__(self, quiet: bool) -> None:
        self.stage = "starting"
        self._quiet = quiet
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def __enter__(self) -> "Status":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()

    def _report(self) -> None:
        start, pause = time.monotonic(), DELAY
        while not self._quiet and not self._done.wait(pause):
            # A slow import is not the user's work, and would only clutter a one-line error.
            if self.stage != "starting":
                remark(f"{time.monotonic() - start:.0f} s: {self.stage}")
                pause = min(1.5 * pause, 30)
