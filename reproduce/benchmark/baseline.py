"""Today's eopt against an earlier release that was measured in the same run."""

import statistics
from collections.abc import Iterator

from reproduce.benchmark.formatting import Row, outcome, rounded, seconds, stressed, values
from reproduce.benchmark.problems import PROBLEMS
from reproduce.benchmark.solvers import BASELINES, SOLVERS
from reproduce.benchmark.store import Record, Results
from reproduce.benchmark.targets import TIE

SLOWDOWN = 1.1  # the most time that a problem may take, over the earlier release's
# Where the project asks for more than that, by the release that it is compared with.
LIMITS = {"0.2.0": {"check-11^5": 1 / 2, "sheet-ode": 1 / 3, "sheet-responses": 1 / 3}}
HEAD = ["Problem", "Seconds", "Earlier", "Ratio", "Limit", "Time", "λ1", "Earlier", "Quality"]


def pairs(results: Results) -> Iterator[tuple[Record, Record]]:
    """Today's record and the earlier release's, for each problem that has both."""
    for problem in PROBLEMS.values():
        own = problem.solvers[0]
        if len(found := results.of(problem.name, [own, BASELINES[own]])) == 2:
            yield found[0], found[1]


def time_limit(results: Results, problem: str) -> float:
    return LIMITS.get(results.environment.get("baseline", ""), {}).get(problem, SLOWDOWN)


def time_ratio(now: Record, then: Record) -> float:
    """That of the medians; for run sheets, that of the total times on the seeds that both had."""
    if SOLVERS[now.solver].kind != "exact":
        return now.median / then.median
    seeds = min(len(now.seconds), len(then.seconds))
    return sum(now.seconds[:seeds]) / sum(then.seconds[:seeds])


def time_verdict(now: Record, then: Record, limit: float) -> str:
    """An earlier release that hit its time cap counts as taking the cap."""
    if now.status != "done":
        return "missed"
    if then.status == "done":
        return "met" if time_ratio(now, then) <= limit else "missed"
    capped = then.status == "time cap" and then.cap
    return "met" if capped and now.median <= limit * capped else "not shown"


def value_verdict(now: Record, then: Record) -> str:
    """A sheet's median λ1 may fall by the range of the earlier release's values over its seeds."""
    if SOLVERS[now.solver].kind != "exact":
        return ""
    if not (now.values and then.values):
        return "not shown" if now.values else "missed"
    spread = max(then.values) - min(then.values)
    least = statistics.median(then.values) * (1 - TIE) - spread
    if statistics.median(now.values) >= least:
        return "met"
    return "missed" if len(then.values) > 1 else "not shown"  # one seed has no spread


def verdicts(results: Results) -> list[str]:
    found = []
    for now, then in pairs(results):
        found += [time_verdict(now, then, time_limit(results, now.problem))]
        found += filter(None, [value_verdict(now, then)])
    return found


def rows(results: Results) -> Iterator[Row]:
    for now, then in pairs(results):
        limit, quality = time_limit(results, now.problem), value_verdict(now, then)
        yield (
            f"`{now.problem}`",
            *(seconds(r) if r.status == "done" else outcome(r) for r in (now, then)),
            rounded(time_ratio(now, then)) if now.status == then.status == "done" else "",
            rounded(limit),
            stressed(time_verdict(now, then, limit)),
            *(values(r) if quality else "" for r in (now, then)),
            stressed(quality),
        )
