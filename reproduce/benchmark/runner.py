"""Run each solver on each problem in a capped process, and sum up what it reported."""

import json
import math
import os
import signal
import statistics
import subprocess
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import reproduce
from reproduce.benchmark.problems import EXACT, PEERS, PROBLEMS, Problem
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import CAPPED, Record, Results, installed

THREAD_VARIABLES = [
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")),
    "VECLIB_MAXIMUM_THREADS",
]
OWN_CAP = 120  # for eopt's own runs, whose times every row needs
SLACK_SECONDS = 120  # for starting, building the data and judging


@dataclass(frozen=True)
class Limits:
    cap: float  # seconds for one run, and for all the repeats of a setting
    long_caps: bool  # whether a problem may extend those
    memory_gb: float
    threads: int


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
        for s in p.solvers
        if p.name in problems and s in solvers and not (keep and (p.name, s) in results.records)
    ]
    for problem, solver in pairs:
        results.records.pop((problem.name, solver), None)
    skipped: dict[str, Record] = {}
    for problem, solver in pairs:
        record = (
            skipped.get(solver)
            or _excuse(results, problem, solver)
            or _measure(results, problem, solver, limits)
        )
        if record.status == "skipped":
            skipped[solver] = record
        record = replace(record, problem=problem.name, started=started)
        results.records[problem.name, solver] = record
        say(record)


def _excuse(results: Results, problem: Problem, solver: str) -> Record | None:
    """The record of a run that need not be started, if this is one."""
    for name in SOLVERS[solver].needs:
        if not installed(name):
            return Record(problem.name, solver, "skipped", note=f"{name} is not installed")
    before = results.records.get((problem.smaller or "", solver))
    if solver in PEERS and before and before.status in (*CAPPED, "not run"):
        note = before.note if before.status == "not run" else f"{before.status} on {before.problem}"
        return Record(problem.name, solver, "not run", note=note, cap=before.cap)
    return None


def cap_for(results: Results, problem: Problem, solver: str, limits: Limits) -> float:
    """On a problem with a long cap, a peer runs until it can no longer be the fastest."""
    if solver.startswith("eopt"):
        return max(limits.cap, OWN_CAP)
    if solver == "pydoe3":  # it tries three methods, and each would take the long cap
        return limits.cap
    longest = min(problem.long_cap * limits.long_caps, _rival(results, problem) or math.inf)
    return max(limits.cap, longest)


def _rival(results: Results, problem: Problem) -> float | None:
    """The time of the fastest peer so far."""
    finished = [r.median for r in results.of(problem.name, PEERS) if r.status == "done"]
    return min(finished, default=None)


def _measure(results: Results, problem: Problem, solver: str, limits: Limits) -> Record:
    cap = cap_for(results, problem, solver, limits)
    aside = solver in (*EXACT[1:], "eopt-default-threads", "eopt-stopped")  # in no headline ratio
    patience = problem.patience * (limits.long_caps and not aside)
    bounds = [r.bound for r in results.of(problem.name, problem.solvers) if r.bound]
    job = {
        "problem": problem.name,
        "solver": solver,
        "cap": cap,
        "budget": limits.cap,
        "patience": patience,
        "rival": _rival(results, problem) if solver in PEERS else None,
        "threads": limits.threads,
        "memory": int(limits.memory_gb * 1e9),
        "bound": min(bounds, default=None),
    }
    env = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    if not SOLVERS[solver].default_threads:
        env |= dict.fromkeys(THREAD_VARIABLES, str(limits.threads))
    # The worker must time this very copy of the code, wherever it was imported from.
    home = str(Path(reproduce.__file__).parents[1])
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [home, env.get("PYTHONPATH")]))
    command = [sys.executable, "-P", "-m", "reproduce.benchmark.worker", json.dumps(job)]
    timeout = (len(SOLVERS[solver].settings) + 2) * cap + 2 * patience + SLACK_SECONDS
    try:
        process = subprocess.run(
            command, env=env, capture_output=True, text=True, errors="replace", timeout=timeout
        )
    except subprocess.TimeoutExpired:
        return Record(problem.name, solver, "failed", note="hung outside the timed run", cap=cap)
    events = [json.loads(line) for line in process.stdout.splitlines()]
    if process.returncode == -signal.SIGALRM:
        events.append({"stop": "time cap"})
    elif process.returncode:
        last = process.stderr.strip().rpartition("\n")[2][:200]
        stop = "memory cap" if "memory" in last.lower() else "failed"
        events.append({"stop": stop, "note": last or f"exit status {process.returncode}"})
    return summarise(problem.name, solver, cap, events)


def summarise(problem: str, solver: str, cap: float, events: list[dict[str, Any]]) -> Record:
    """The record of a worker's events. The setting that gave the best design is the one timed."""
    runs = [event for event in events if "seconds" in event]
    stop = events[-1] if "stop" in events[-1] else {}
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
    if (record.gap or 0) <= PROBLEMS[problem].goal or SOLVERS[solver].kind == "stopped":
        record.status = "done"
        record.note = f"a later run ended: {stop['stop']}" if stop else record.note
    elif not stop:
        record.status = "inaccurate"
    return record


def _short(number: float) -> float:
    return float(f"{number:.5g}")
