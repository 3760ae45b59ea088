"""The command line of `python -m reproduce benchmark`."""

import argparse
import math
import os
import re
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from eopt.errors import InputError
from eopt.files import write_atomic
from reproduce.benchmark import report, runner, store
from reproduce.benchmark.formatting import outcome, rounded
from reproduce.benchmark.problems import PROBLEMS, QUICK
from reproduce.benchmark.solvers import SOLVERS

CAP, QUICK_CAP = 5.0, 2.0
EPILOG = """\
examples:
  python -m reproduce benchmark --quick
  python -m reproduce benchmark --problems paper interaction --solvers eopt qics
  python -m reproduce benchmark --baseline ../eopt-0.2.0
  python -m reproduce benchmark --finish
  python -m reproduce benchmark --report

With --problems or --solvers, the new measurements replace their like in the stored results.
exit status: 0 done, even if a target is missed; 2 bad input
"""


def run(argv: list[str]) -> None:
    options = _parser().parse_args(argv)
    stem = "benchmark_quick" if options.quick else "benchmark"
    path = options.out / "paper_results" / f"{stem}.json"
    if options.report:
        if options.problems or options.solvers or options.finish:
            raise InputError(
                "--report measures nothing, so it takes no --problems, --solvers or --finish"
            )
        results = store.load(path)
        _make_folders(options.out)
    else:
        unfinished = path.with_suffix(".unfinished.json")
        results = _measure(options, path, unfinished)
        write_atomic(path, store.dumps(results))
        unfinished.unlink(missing_ok=True)

    from reproduce.benchmark import figure  # late: only this needs matplotlib

    for name in report.figures(results):
        for extension, image in figure.render(results, name).items():
            write_atomic(options.out / "figures" / f"{stem}_{name}.{extension}", image)
    write_atomic(path.with_suffix(".md"), report.report(results, f"../figures/{stem}_scaling.png"))
    print(f"wrote {path.with_suffix('.md')}")


def _measure(options: argparse.Namespace, path: Path, unfinished: Path) -> store.Results:
    """Each record goes to `unfinished` at once, so an interruption costs neither it nor `path`."""
    if os.name != "posix":
        raise InputError("measuring needs Linux or macOS; --report works anywhere")
    problems = options.problems or (QUICK if options.quick else PROBLEMS)
    solvers = options.solvers or SOLVERS
    posed = (runner.solvers_of(PROBLEMS[name], bool(options.baseline)) for name in problems)
    if not any(solver in solvers for each in posed for solver in each):
        raise InputError("none of those solvers runs on those problems")
    results = store.Results(store.environment(options.threads, options.memory))
    package = options.baseline / "eopt" if options.baseline else None
    if package:
        results.environment["baseline"] = _release(package)
    started = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    if options.finish:
        if not unfinished.exists():
            raise InputError(f"there is no run to finish: {unfinished} does not exist")
        results = _comparable(unfinished, results)
        started = max((r.started for r in results.records.values()), default=started)
    elif (options.problems or options.solvers) and path.exists():
        results = _comparable(path, results)
    _make_folders(options.out)

    start = time.perf_counter()

    def save(r: store.Record) -> None:
        write_atomic(unfinished, store.dumps(results))
        text = f"{rounded(r.median)} s" if r.status == "done" else outcome(r)
        clock = time.perf_counter() - start
        print(f"[{clock:4.0f} s] {r.problem}, {r.solver}: {text}", file=sys.stderr, flush=True)

    cap = options.cap or (QUICK_CAP if options.quick else CAP)
    long_caps = not (options.cap or options.quick)
    limits = runner.Limits(cap, long_caps, options.memory, options.threads, package)
    try:
        runner.run(results, problems, solvers, limits, started, save, keep=options.finish)
    except KeyboardInterrupt:
        if unfinished.exists():
            print("benchmark: to go on, give the same command with --finish", file=sys.stderr)
        raise
    return results


def _release(package: Path) -> str:
    """The version that a copy of eopt states. It is read, since this process has today's."""
    path = package / "__init__.py"
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    if not (found := re.search(r'^__version__ = "(.+)"', text, re.MULTILINE)):
        raise InputError(f"--baseline needs a folder with a release in it, but {path} states none")
    return found[1]


def _comparable(path: Path, new: store.Results) -> store.Results:
    stored = store.load(path)
    changed = [k for k, v in new.environment.items() if stored.environment.get(k) != v]
    if stored.version != new.version:
        changed.append("problems")
    if changed:
        raise InputError(
            f"{path} was measured with other {', '.join(changed)}, so the times would not "
            "compare; run everything, or choose another --out"
        )
    return stored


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
        description="Time eopt beside its peers, and write a report with figures.",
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
    add("--report", action="store_true", help="only redo the report and the figures from the JSON")
    add("--finish", action="store_true", help="go on with a run that was interrupted")
    add(
        "--baseline",
        type=Path,
        metavar="FOLDER",
        help="measure the earlier release in FOLDER/eopt too, and compare today's with it",
    )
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
