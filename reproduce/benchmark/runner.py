"""Run each solver on each problem in a capped process, and sum up what it reported."""

import math
import statistics
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import eopt
from reproduce.benchmark.formatting import rounded
from reproduce.benchmark.launcher import THREAD_VARIABLES as THREAD_VARIABLES
from reproduce.benchmark.launcher import Launch, launcher
from reproduce.benchmark.problems import EXACT, OWN_SHEETS, PEERS, PROBLEMS, Problem
from reproduce.benchmark.solvers import BASELINES, SOLVERS
from reproduce.benchmark.store import CAPPED, Record, Results, installed

OWN_CAP = 150  # for eopt's own runs, whose times every row needs
BASELINE_REPEAT_TIME = 32  # seconds, the most for the repeats of an earlier release
SLACK_SECONDS = 120  # for starting, building the data and judging


@dataclass(frozen=True)
class Limits:
    cap: float  # seconds for one run, and for all the repeats of a setting
    long_caps: bool  # whether a problem may extend those
    memory_gb: float
    threads: int
    baseline: Path | None = None  # the package `eopt` of an earlier release, to measure as well


def run(
    results: Results,
    problems: Collection[str],
    solvers: Collection[str],
    limits: Limits,
    started: str,
    say: Callable[[Record], None],
    keep: bool = False,
) -> None:
    """Measure the chosen pairs into `results`, in the problem set's order.

    With `keep`, only those that it lacks.
    """
    pairs = [
        (p, s)
        for p in PROBLEMS.values()
        for s in solvers_of(p, limits.baseline is not None)
        if p.name in problems and s in solvers and not (keep and (p.name, s) in results.records)
    ]
    for problem, solver in pairs:
        results.records.pop((problem.name, solver), None)
    skipped: dict[str, Record] = {}
    with launcher() as launch:
        for problem, solver in pairs:
            if (problem.name, solver) in results.records:  # it took turns with today's release
                continue
            if record := skipped.get(solver) or _not_started(results, problem, solver):
                records = [record]
            else:
                both = (problem, BASELINES.get(solver)) in pairs and solver == problem.solvers[0]
                names = [solver, BASELINES[solver]] if both else [solver]
                records = _measure(results, problem, names, limits, launch)
            for record in records:
                if record.status == "skipped":
                    skipped[record.solver] = record
                record = replace(record, problem=problem.name, started=started)
                results.records[problem.name, record.solver] = record
                say(record)


def solvers_of(problem: Problem, baseline: bool) -> tuple[str, ...]:
    own, *others = problem.solvers
    return (own, BASELINES[own], *others) if baseline and problem.compared else problem.solvers


def _not_started(results: Results, problem: Problem, solver: str) -> Record | None:
    """The record of a run that need not be started, if this is one."""
    for name in SOLVERS[solver].needs:
        if not installed(name):
            return Record(problem.name, solver, "skipped", note=f"{name} is not installed")
    before = results.records.get((problem.smaller or "", solver))
    if solver not in PEERS or before is None:
        return None
    if before.status in (*CAPPED, "not run"):
        note = before.note if before.status == "not run" else f"{before.status} on {before.problem}"
        return Record(problem.name, solver, "not run", note=note, cap=before.cap)
    fastest = _fastest_peer(results, PROBLEMS[before.problem])
    if fastest and before.status == "done" and before.median > problem.behind * fastest:
        note = f"{rounded(before.median / fastest)} times the fastest peer on {before.problem}"
        return Record(problem.name, solver, "not run", note=note)
    return None


def cap_for(results: Results, problem: Problem, solver: str, limits: Limits) -> float:
    """On a problem with a long cap, a peer runs until it can no longer be the fastest."""
    if solver.startswith(("eopt", "baseline")):
        return max(limits.cap, OWN_CAP)
    if solver == "pydoe3":  # it tries three methods, and each would take the long cap
        return limits.cap
    longest = min(problem.long_cap * limits.long_caps, _fastest_peer(results, problem) or math.inf)
    return max(limits.cap, longest)


def _repeat_time(problem: Problem, solver: str, limits: Limits) -> float:
    if SOLVERS[solver].baseline:
        return min(problem.repeat_time, BASELINE_REPEAT_TIME)
    if solver in OWN_SHEETS:  # their targets are for five seeds, whatever the cap
        return problem.repeat_time
    aside = solver in (*EXACT, "eopt-default-threads", "eopt-stopped")  # in no headline ratio
    return 0 if aside or not limits.long_caps else problem.repeat_time


def _fastest_peer(results: Results, problem: Problem) -> float | None:
    """The time of the fastest peer so far."""
    finished = [r.median for r in results.of(problem.name, PEERS) if r.status == "done"]
    return min(finished, default=None)


def _measure(
    results: Results, problem: Problem, solvers: list[str], limits: Limits, launch: Launch
) -> list[Record]:
    """Several solvers take turns, a run at a time, so that a drift in speed meets them all."""
    jobs = [_job(results, problem, solver, limits) for solver in solvers]
    timeout = sum(job["timeout"] for job in jobs)
    turns = list(zip_longest(*(launch(job | {"timeout": timeout}) for job in jobs)))
    return [
        summarise(problem.name, job["solver"], job["cap"], [turn[i] for turn in turns if turn[i]])
        for i, job in enumerate(jobs)
    ]


def _job(results: Results, problem: Problem, solver: str, limits: Limits) -> dict[str, Any]:
    cap = cap_for(results, problem, solver, limits)
    repeat_time = _repeat_time(problem, solver, limits)
    bounds = [r.bound for r in results.of(problem.name, problem.solvers) if r.bound]
    package = Path(eopt.__file__).parent
    if SOLVERS[solver].baseline and limits.baseline:
        package = limits.baseline
    return {
        "problem": problem.name,
        "solver": solver,
        "cap": cap,
        "budget": limits.cap,
        "repeat_time": repeat_time,
        "fastest": _fastest_peer(results, problem) if solver in PEERS else None,
        "timeout": (len(SOLVERS[solver].settings) + 2) * cap + 2 * repeat_time + SLACK_SECONDS,
        "threads": None if SOLVERS[solver].default_threads else limits.threads,
        "memory": int(min(limits.memory_gb, problem.memory_gb) * 1e9),
        "eopt": str(package.resolve()),
        "bound": min(bounds, default=None),
    }


def summarise(problem: str, solver: str, cap: float, events: list[dict[str, Any]]) -> Record:
    """The record of a worker's events. The setting that gave the best design is the one timed."""
    runs = [event for event in events if "seconds" in event]
    stop = events[-1] if events and "stop" in events[-1] else {}
    errors = [event["error"] for event in events if "error" in event]
    record = Record(problem, solver, stop.get("stop", "failed"), cap=cap)
    record.note = stop.get("note", errors[-1] if errors else "")
    if not runs:
        return record

    record.false_claims = len({run["setting"] for run in runs if run.get("false_claim")})
    record.setting = max(runs, key=lambda run: run.get("value", 0))["setting"]
    record.bound = min((run["bound"] for run in runs if "bound" in run), default=None)
    runs = [run for run in runs if run["setting"] == record.setting]
    record.seconds = [_short(run["seconds"]) for run in runs]
    record.values = [run["value"] for run in runs if "value" in run]
    record.n, record.m = runs[0].get("n"), runs[0].get("m")
    if "gap" in runs[0]:
        record.gap = max(run["gap"] for run in runs)
    if "peak_mb" in runs[0]:
        record.peak_mb = max(run["peak_mb"] for run in runs)
        record.extra_mb = round(max(run["extra_mb"] for run in runs), 1)
    for name in runs[0].get("details") or ():
        record.details[name] = _short(statistics.median(run["details"][name] for run in runs))
    record.trace = [[_short(x) for x in point] for point in runs[0].get("trace") or ()]
    goal = max(PROBLEMS[problem].goal, SOLVERS[solver].goal)
    if (record.gap or 0) <= goal or SOLVERS[solver].kind == "stopped":
        record.status = "done"
        record.note = f"a later run ended: {stop['stop']}" if stop else record.note
    elif not stop:
        record.status = "inaccurate"
    return record


def _short(number: float) -> float:
    return float(f"{number:.5g}")
