"""The project's speed and memory targets, each with a verdict computed from the results."""

from collections.abc import Iterator
from typing import NamedTuple

from reproduce.benchmark.problems import PEERS, PROBLEMS, READERS, Problem
from reproduce.benchmark.store import Record, Results

THREAD_NOISE = 1.2  # two timings of the same work on a quiet machine agree within this
EXACT_PROBLEM, EXACT_VALUE = "exact-5^3-20", 0.178


class Speedup(NamedTuple):
    ratio: float
    peer: Record
    at_least: bool  # the peer did not finish, so the true ratio is larger


class Target(NamedTuple):
    what: str
    target: str
    measured: str
    verdict: str  # met, missed or not shown


def speedup(results: Results, problem: str) -> Speedup | None:
    """eopt against the fastest peer. A peer stopped by the time cap counts as taking the cap."""
    own, peers = results.done(problem, "eopt"), results.of(problem, PEERS)
    times = [(r.median, False, r) for r in peers if r.status == "done"]
    times += [(r.cap, True, r) for r in peers if r.status == "time cap" and r.cap]
    times = times or [(r.cap, True, r) for r in peers if r.status == "not run" and r.cap]
    if own is None or not times:
        return None
    seconds, at_least, peer = min(times, key=lambda entry: entry[:2])
    return Speedup(seconds / own.median, peer, at_least)


def speed_verdict(results: Results, problem: Problem) -> str:
    if problem.speedup is None:
        return ""
    found = speedup(results, problem.name)
    if found is None:
        return _unmeasured(results, (problem.name, "eopt"))
    return "met" if found.ratio >= problem.speedup else "not shown" if found.at_least else "missed"


def other_targets(results: Results) -> Iterator[Target]:
    """Those that are not a speedup over a peer, as far as their problems were run."""
    large, huge, small = "interaction-1e6", "interaction-1e7", "interaction-1e5"
    solve = large, "eopt"
    yield from _ratio(results, "solve / pricing pass", (huge, "eopt"), (huge, "pricing-pass"), 8)
    first, last = results.done(small, "eopt"), results.done(huge, "eopt")
    if first and last and first.n and last.n:
        what, growth = (
            f"solve / solve of `{small}` (the limit is the growth in n)",
            last.n / first.n,
        )
        yield from _ratio(results, what, (huge, "eopt"), (small, "eopt"), growth)
    if last and last.n and last.m and last.extra_mb is not None:
        size = last.n * last.m * 8 / 1e6
        what = f"`{huge}`: memory beyond the {size:.0f} MB of input"
        yield _at_most(what, last.extra_mb, size / 10, " MB")
    for record in results.of("lazy-1e8", ["eopt"]):
        what = "`lazy-1e8`: peak memory of the process"
        if record.status == "done" and record.peak_mb is not None:
            yield _at_most(what, record.peak_mb, 1000, " MB")
        else:
            yield Target(what, "≤ 1000 MB", "", _unmeasured(results, ("lazy-1e8", "eopt")))
    yield from _ratio(results, "screen / solve", (large, "eopt-screen"), solve, 3)
    yield from _ratio(results, "certify / solve", (large, "eopt-certify"), solve, 5)
    for name in PROBLEMS:
        what = f"default BLAS threads / {results.environment['threads']}"
        yield from _ratio(
            results, what, (name, "eopt-default-threads"), (name, "eopt"), THREAD_NOISE
        )
    for name in (name for name, problem in PROBLEMS.items() if problem.solvers == READERS):
        yield from _reading(results, name)

    ours, theirs = (EXACT_PROBLEM, "eopt-exact"), (EXACT_PROBLEM, "process-improve")
    if exact := results.done(*ours):
        what, worst = f"`{EXACT_PROBLEM}`: λ1 per run, worst seed", min(exact.values)
        yield Target(what, f"≥ {EXACT_VALUE}", f"{worst:.4f}", _met(worst >= EXACT_VALUE))
    yield from _ratio(results, "time / process-improve's", ours, theirs, 1)


def _reading(results: Results, problem: str) -> Iterator[Target]:
    ours, theirs = ((problem, reader) for reader in READERS)
    yield from _ratio(results, "time / pandas.read_csv's", ours, theirs, 5)
    what = f"`{problem}`: extra memory / pandas.read_csv's"
    a, b = results.done(*ours), results.done(*theirs)
    if a and b and a.extra_mb is not None and b.extra_mb:
        yield _at_most(what, a.extra_mb / b.extra_mb, 3)
    elif ours in results.records:
        yield Target(what, "≤ 3", "", _unmeasured(results, ours))


def _ratio(
    results: Results, what: str, top: tuple[str, str], bottom: tuple[str, str], limit: float
) -> Iterator[Target]:
    what, a, b = f"`{top[0]}`: {what}", results.done(*top), results.done(*bottom)
    if a and b:
        yield _at_most(what, a.median / b.median, limit)
    elif top in results.records:
        yield Target(what, f"≤ {rounded(limit)}", "", _unmeasured(results, top))


def _at_most(what: str, measured: float, limit: float, unit: str = "") -> Target:
    return Target(
        what, f"≤ {rounded(limit)}{unit}", rounded(measured) + unit, _met(measured <= limit)
    )


def _met(held: bool) -> str:
    return "met" if held else "missed"


def _unmeasured(results: Results, own: tuple[str, str]) -> str:
    """With no figure to compare, the target is missed if it was eopt that did not finish."""
    return "missed" if own in results.records and not results.done(*own) else "not shown"


def rounded(number: float) -> str:
    """Three significant digits, with no exponent for large numbers."""
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"
