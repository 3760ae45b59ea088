"""The command line of `python -m reproduce benchmark`."""

import argparse
import math
import os
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from eopt.errors import InputError
from eopt.files import write_atomic
from reproduce.benchmark import report, runner, store
from reproduce.benchmark.problems import PROBLEMS, QUICK
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.targets import rounded

CAP, QUICK_CAP = 5.0, 2.0
EPILOG = """\
examples:
  python -m reproduce benchmark --quick
  python -m reproduce benchmark --problems paper interaction --solvers eopt qics
  python -m reproduce benchmark --report

With --problems or --solvers, the new measurements replace their like in the stored results.
exit status: 0 done, even if a target is missed; 2 bad input
"""


def run(argv: list[str]) -> None:
    options = _parser().parse_args(argv)
    stem = "benchmark_quick" if options.quick else "benchmark"
    path = options.out / "paper_results" / f"{stem}.json"
    if options.report:
        if options.problems or options.solvers:
            raise InputError("--report measures nothing, so it takes no --problems or --solvers")
        results = store.load(path)
        _make_folders(options.out)
    else:
        results = _measure(options, path)
        write_atomic(path, store.dumps(results))

    from reproduce.benchmark import figure  # late: only this needs matplotlib

    for extension, image in figure.render(results).items():
        write_atomic(options.out / "figures" / f"{stem}_scaling.{extension}", image)
    write_atomic(path.with_suffix(".md"), report.report(results, f"../figures/{stem}_scaling.png"))
    print(f"wrote {path.with_suffix('.md')}")


def _measure(options: argparse.Namespace, path: Path) -> store.Results:
    if os.name != "posix":
        raise InputError("measuring needs Linux or macOS; --report works anywhere")
    problems = options.problems or (QUICK if options.quick else PROBLEMS)
    solvers = options.solvers or SOLVERS
    if not any(solver in PROBLEMS[name].solvers for name in problems for solver in solvers):
        raise InputError("none of those solvers runs on those problems")
    results = store.Results(store.environment(options.threads, options.memory))
    if (options.problems or options.solvers) and path.exists():
        stored = store.load(path)
        changed = [k for k, v in results.environment.items() if stored.environment.get(k) != v]
        if changed:
            raise InputError(
                f"{path} was measured with other {', '.join(changed)}, so the times would not "
                "compare; run everything, or choose another --out"
            )
        results = stored
    _make_folders(options.out)

    start = time.perf_counter()

    def say(r: store.Record) -> None:
        text = f"{rounded(r.median)} s" if r.status == "done" else report.outcome(r)
        clock = time.perf_counter() - start
        print(f"[{clock:4.0f} s] {r.problem}, {r.solver}: {text}", file=sys.stderr, flush=True)

    cap = options.cap or (QUICK_CAP if options.quick else CAP)
    long_caps = not (options.cap or options.quick)
    limits = runner.Limits(cap, long_caps, options.memory, options.threads)
    started = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    runner.run(results, problems, solvers, limits, started, say)
    return results


def _make_folders(out: Path) -> None:
    """Refuse an unwritable folder before the work, not after it."""
    try:
        for folder in (out / "paper_results", out / "figures"):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from error


def _positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number <= 1e6:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number over 0 and up to 1e6")
    return number


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number over 0")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m reproduce benchmark",
        description="Time eopt beside its peers, and write a table and a figure.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where paper_results/ and figures/ are (default: the current folder)",
    )
    add("--quick", action="store_true", help="four problems and short caps, in files of their own")
    add("--report", action="store_true", help="only redo the table and the figure from the JSON")
    add("--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="some of: %(choices)s")
    add("--solvers", nargs="+", choices=SOLVERS, metavar="NAME", help="some of: %(choices)s")
    add(
        "--cap",
        type=_positive,
        metavar="SECONDS",
        help=f"a peer's time for one run (default: {CAP:g}, and more on the largest problems)",
    )
    add("--memory", type=_positive, default=12.0, metavar="GB", help="a solver's cap (default: 12)")
    add("--threads", type=_count, default=1, metavar="N", help="for every solver (default: 1)")
    return parser
