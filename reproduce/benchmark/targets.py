"""The project's speed and memory targets, each with a verdict computed from the results."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from reproduce.benchmark.formatting import rounded
from reproduce.benchmark.problems import EXACT, OWN_SHEETS, PEERS, PROBLEMS, READERS, Problem
from reproduce.benchmark.store import Record, Results

THREAD_NOISE = 1.2  # two timings of the same work on a quiet machine agree within this
EXACT_PROBLEM = "exact-5^3-20"
EXACT_VALUE = PROBLEMS[EXACT_PROBLEM].floor
SLOWEST_ALLOWED = "exact-3^5-40", "process-improve"  # no run sheet may take longer than this does
NESTED = [  # a problem, and the same one on a coarser grid inside it
    ("exact-41^3-20", "exact-5^3-20"),
    ("sheet-21^3-20", "exact-5^3-20"),
    ("sheet-21^4-24", "exact-3^4-24"),
]
SEEDS = 5
ROUNDING = 1e-9  # in the judge's λ1, when a floor is the optimum itself
TIE = 1e-4  # values of λ1 as close as this are a tie to the search, which then goes by det M
PROGRESS_SECONDS = 5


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
    yield from _many_candidates(results)
    yield from _many_parameters(results)
    for name in PROBLEMS:
        what = f"default BLAS threads / {results.environment['threads']}"
        yield from _ratio(
            results, what, (name, "eopt-default-threads"), (name, "eopt"), THREAD_NOISE
        )
    for name in (name for name, problem in PROBLEMS.items() if problem.solvers == READERS):
        yield from _reading(results, name)


def _many_candidates(results: Results) -> Iterator[Target]:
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


def _many_parameters(results: Results) -> Iterator[Target]:
    for name, problem in PROBLEMS.items():
        if problem.passes and (name, "pricing-pass") in results.records:
            what = f"solve to {problem.tolerance:.0e} / pricing pass"
            yield from _ratio(results, what, (name, "eopt"), (name, "pricing-pass"), problem.passes)
    wide = results.done("gaussian-m300-loose", "eopt")
    if wide and wide.n and wide.m and wide.extra_mb is not None:
        size = wide.n * wide.m * 8 / 1e6
        what = f"`{wide.problem}`: memory beyond the {size:.0f} MB of input"
        yield _at_most(what, wide.extra_mb, 3 * size, " MB")
    for r in (r for name in PROBLEMS for r in results.of(name, ["eopt-stopped"])):
        if r.status != "done":
            yield Target(f"`{r.problem}`: a run with a time limit", "ends", r.status, "missed")
            continue
        limit, one_pass = r.details["time_limit"], results.done(r.problem, "pricing-pass")
        if max(r.seconds) >= limit:  # otherwise the limit was not put to the test
            allowed = limit + max(limit / 5, 2 * one_pass.median if one_pass else 0)
            what = f"`{r.problem}`: time taken with a limit of {limit:g} s"
            yield _at_most(what, max(r.seconds), allowed, " s")
            moments = [0, *(moment for moment, _ in r.trace), r.seconds[0]]
            silence = max(later - earlier for earlier, later in pairwise(moments))
            what = f"`{r.problem}`: longest wait for a report of progress"
            yield _at_most(what, silence, PROGRESS_SECONDS, " s")


def sheet_targets(results: Results) -> Iterator[Target]:
    """Those for whole runs. A value or a time must hold for each of five seeds."""
    own = {r.problem: r for p in PROBLEMS for r in results.of(p, OWN_SHEETS)}
    slowest = results.done(*SLOWEST_ALLOWED)
    for name, r in own.items():
        if floor := PROBLEMS[name].floor:
            yield _every_seed(r, "λ1 per run, worst seed", floor, ROUNDING)
        if theirs := [value for peer in results.of(name, EXACT[1:]) for value in peer.values]:
            yield _every_seed(r, "worst seed against the peers' best", max(theirs), TIE)
        for coarse in (own[b] for a, b in NESTED if a == name and b in own and own[b].values):
            what = f"worst seed against the worst of `{coarse.problem}`"
            yield _every_seed(r, what, min(coarse.values), TIE)
        if r.solver == "eopt-sheet" and r.seconds and slowest:
            what = f"`{name}`: slowest seed / process-improve on `{slowest.problem}`"
            yield _at_most(what, max(r.seconds) / slowest.median, 1)
    many, few = ((f"sheet-units-{units}", "eopt-experiment") for units in (3000, 300))
    yield from _ratio(results, "time / that for 300 units", many, few, 15)
    ours, peer = (EXACT_PROBLEM, "eopt-exact"), (EXACT_PROBLEM, "process-improve")
    yield from _ratio(results, "time / process-improve's", ours, peer, 1)


def _every_seed(r: Record, what: str, floor: float, slack: float) -> Target:
    what, target = f"`{r.problem}`: {what}", f"≥ {floor:.4g}"
    if r.status != "done":
        return Target(what, target, r.status, "missed")
    verdict = _met(min(r.values) >= floor * (1 - slack))
    if verdict == "met" and len(r.values) < SEEDS:
        verdict = f"not shown: {len(r.values)} of {SEEDS} seeds were run"
    return Target(what, target, f"{min(r.values):.4f}", verdict)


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
