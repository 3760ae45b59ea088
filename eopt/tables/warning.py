"""Warn the caller, and leave the process's warning filters as they were.

pandas enters `warnings.catch_warnings` in calls as plain as a column look-up. When two threads
overlap there, the last to leave puts back the other's temporary filters for good. So our threads
take turns at pandas, and give the turn up while they solve.
"""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_lock = threading.Lock()
_thread = threading.local()


def warn(message: str) -> None:
    """Issue a UserWarning from the line that called eopt."""
    if getattr(_thread, "muted", False):
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def muted() -> Iterator[None]:
    """Drop what this thread passes to `warn`."""
    before, _thread.muted = getattr(_thread, "muted", False), True
    try:
        yield
    finally:
        _thread.muted = before


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").split(".")[0] in ("eopt", "contextlib", "functools")


@contextmanager
def pandas_turn(wanted: bool = True) -> Iterator[None]:
    """Hold the turn during a block or a function, or with False give it up. Both may nest."""
    held = getattr(_thread, "holds", False)
    _hold(wanted)
    try:
        yield
    finally:
        _hold(held)


def _hold(wanted: bool) -> None:
    if wanted != getattr(_thread, "holds", False):
        _lock.acquire() if wanted else _lock.release()
        _thread.holds = wanted


def _after_fork() -> None:
    """A child has only the thread that forked, so no other can hold the turn."""
    global _lock
    _lock = threading.Lock()
    if getattr(_thread, "holds", False):
        _lock.acquire()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
