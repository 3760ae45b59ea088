"""Run a command, and turn its outcome into an exit code."""

import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress

from eopt.cli.parser import parse
from eopt.cli.terminal import Status, Unfinished, emit, remark
from eopt.errors import CertificateError, ConvergenceWarning, EoptError, InputError

SUCCESS, FAILED, BAD_INPUT, NOT_CONVERGED, REJECTED, INTERRUPTED = 0, 1, 2, 3, 4, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run `eopt` with these arguments, or the program's own, and return its exit code."""
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except EoptError as error:
        if isinstance(error, CertificateError) and not isinstance(error.__cause__, OSError):
            return _fail(f"certificate rejected: {error}", REJECTED)
        return _fail(f"error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILED)
    except MemoryError:
        return _fail("error: out of memory; use fewer candidates or a smaller model", FAILED)
    except Unfinished as stop:
        with suppress(OSError):
            emit(sys.stdout, stop.args[0])
        return _fail("interrupted; no file was written", INTERRUPTED)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except OSError as error:  # such as a full disk under a library's temporary files
        return _fail(f"error: {error}", FAILED)


def _run(argv: Sequence[str]) -> int:
    try:
        with redirect_stdout(io.StringIO()) as printed:  # argparse would hide a failure to print
            args = parse(argv)
    except SystemExit:  # --help and --version
        _print(printed.getvalue().removesuffix("\n"))
        raise
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries; no user can act
        warnings.filterwarnings("ignore", r"Glyph \d+ ")  # our one warning names all such letters
        try:
            with Status(args.quiet) as status:
                from eopt.cli.commands import run  # only now, so that --help need not load NumPy

                report = run(args, status)
        finally:  # before an error too, which they may explain
            for note in dict.fromkeys(str(warning.message) for warning in caught):
                remark(f"warning: {note}")
    stopped_short = any(issubclass(w.category, ConvergenceWarning) for w in caught)
    _print(report.json(converged=not stopped_short) if args.json else report.text())
    return NOT_CONVERGED if stopped_short else SUCCESS


def _print(text: str) -> None:
    try:
        with suppress(BrokenPipeError):  # the reader, such as head, has seen enough
            emit(sys.stdout, text)
    except OSError as error:
        raise EoptError(f"cannot write to stdout: {error.strerror}") from error


def _fail(message: str, code: int) -> int:
    remark(message)
    return code
