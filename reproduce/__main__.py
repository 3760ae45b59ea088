"""`python -m reproduce`: redo the paper's experiments, and say claim by claim what held."""

import argparse
import io
import sys
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path

from eopt.cli.terminal import emit
from eopt.errors import EoptError

EPILOG = """\
the solver benchmark is a separate command:
  python -m reproduce benchmark --help

exit status: 0 done, 1 --check found a mismatch, 2 bad input, no usable solver or no way to write
"""


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    name = "benchmark" if argv[:1] == ["benchmark"] else "reproduce"
    try:
        try:
            with redirect_stdout(io.StringIO()) as shown:  # argparse would hide a failure to print
                return _benchmark(argv[1:]) if name == "benchmark" else _reproduce(argv)
        finally:
            _print(shown.getvalue())
    except (EoptError, OSError) as error:
        _remark(f"{name}: {error}")
        return 2
    except KeyboardInterrupt:
        _remark(f"{name}: interrupted")
        return 130


def _print(text: str) -> None:
    try:
        if text:
            emit(sys.stdout, text.removesuffix("\n"))
    except OSError as error:
        raise EoptError(f"cannot write to stdout: {error.strerror}") from error


def _remark(line: str) -> None:
    with suppress(OSError):  # the work does not depend on anyone listening
        emit(sys.stderr, line)


def _benchmark(argv: list[str]) -> int:
    from reproduce.benchmark import cli

    cli.run(argv)
    return 0


def _reproduce(argv: list[str]) -> int:
    options = _parser().parse_args(argv)
    start = time.perf_counter()

    def say(message: str) -> None:
        _remark(f"[{time.perf_counter() - start:5.1f} s] {message}")

    from reproduce import commands  # late, so that --help does not wait for NumPy

    command = commands.check if options.check else commands.write
    return command(options.out, options.solver, options.full, say)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m reproduce",
        description="Redo the experiments of Harman and Rosa (2018), and judge each claim.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where paper_results/ and figures/ are (default: the current folder)",
    )
    parser.add_argument(
        "--full",
        action="store_true",
        help="also redo the slow studies over seeds, tolerances and optimal pilots (minutes)",
    )
    parser.add_argument(
        "--check",
        action="store_true",
        help="write nothing: recompute, and compare with the stored results",
    )
    parser.add_argument(
        "--solver",
        choices=["clarabel", "mosek", "sedumi"],
        default="clarabel",
        help="the SDP solver (default: clarabel; the others need their extra, mosek a licence too)",
    )
    return parser


if __name__ == "__main__":
    sys.exit(main())
