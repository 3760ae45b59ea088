"""One solver on one problem, in a process of its own. Each event is a line of JSON on stdout.

After a run it waits for an empty line on stdin, so that two releases can take turns.
The process may hold an earlier release of eopt, so what it imports must exist in that one too.
"""

import json
import os
import re
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reproduce.benchmark.data import (
    Cube,
    Data,
    Experiment,
    LazyGrid,
    Listed,
    matrix,
    warm_up_problem,
)
from reproduce.benchmark.judge import (
    GOAL,
    is_false_claim,
    judge_design,
    judge_experiment,
    judge_sheet,
)
from reproduce.benchmark.problems import PROBLEMS, TOLERANCE
from reproduce.benchmark.solvers import SOLVERS, Solver

FEWEST, MOST, ENOUGH_SECONDS = 5, 41, 1.0  # repeats, as far as the budget allows
CLOSE = 1.1  # a first run within this factor of the fastest peer so far may yet beat it
Event = dict[str, Any]


def measure(
    solver: Solver,
    data: Data,
    cap: float,
    budget: float,
    bound: float | None,
    emit: Callable[[Event], None],
    goal: float = GOAL,
    repeat_time: float = 0,
    fastest: float | None = None,
) -> None:
    """Find the setting that counts, then repeat it for up to `budget` seconds in all.

    A solver that is not clearly slower than `fastest` has `repeat_time` seconds, if longer.
    """
    goal = 1 if solver.kind == "stopped" else goal
    tried = []
    for setting in solver.settings:
        if goal > GOAL and solver.kind == "approximate":  # the same steps, from the looser goal
            setting = float(f"{setting * goal / TOLERANCE:.3g}")
        tried.append(attempt(solver, data, setting, 0, cap, bound, goal))
        emit(tried[-1])
        if tried[-1].get("gap", np.inf) <= goal:
            break
    first = max(tried, key=lambda event: event.get("value", 0))
    if "error" in first or first.get("gap", 0) > goal:
        return
    count, spent = 1, first["seconds"]
    if spent <= CLOSE * (fastest or np.inf):
        budget = max(budget, repeat_time)
    cap = cap and max(cap, 2 * spent)  # so that noise does not end the repeats
    while count < MOST and (count < FEWEST or spent < ENOUGH_SECONDS):
        if spent + first["seconds"] > budget:
            break
        emit(event := attempt(solver, data, first["setting"], count, cap, bound, goal))
        if "error" in event:
            break
        count, spent = count + 1, spent + event["seconds"]
        if count == FEWEST and solver.kind == "exact":  # a target is for the same five seeds
            break


def attempt(
    solver: Solver,
    data: Data,
    setting: Any,
    seed: int,
    cap: float,
    bound: float | None,
    goal: float = GOAL,
) -> Event:
    """One timed run, and then its verdict. `bound` is the best one known for the problem."""
    event: Event = {"setting": setting}
    try:
        before = _reset_peak()
        signal.setitimer(signal.ITIMER_REAL, cap)  # SIGALRM ends the process, even in C code
        try:
            start = time.perf_counter()
            result = _call(solver, data, setting, seed)
            event["seconds"] = time.perf_counter() - start
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        if before is not None:
            event |= {"peak_mb": (peak := _megabytes("VmHWM")), "extra_mb": peak - before}

        if isinstance(data, tuple):
            event["value"] = min(map(judge_sheet, data, result))
        elif isinstance(data, Cube):
            event["value"] = judge_sheet(data, result)
        elif isinstance(data, Experiment):
            event["value"] = judge_experiment(data, result.table)
            event["details"] = {"optimal": float(getattr(result, "optimal", False))}
        elif solver.kind in ("approximate", "stopped") and isinstance(data, Listed | LazyGrid):
            verdict = judge_design(data, result)
            gap = 1 - verdict.value / min(verdict.bound, bound or np.inf)
            event |= verdict._asdict() | {"m": len(result.factor), "gap": gap}
            event["false_claim"] = is_false_claim(result.claimed, gap, setting)
            event |= {"details": result.details, "trace": result.trace}
        elif isinstance(data, Listed):
            event["n"], event["m"] = matrix(data).shape
    except MemoryError:
        raise
    except Exception as error:  # each peer has exceptions of its own
        if isinstance(error.__cause__, MemoryError):
            raise MemoryError from error
        return {"setting": setting, "error": _one_line(error)}
    return event


def _call(solver: Solver, data: Data, setting: Any, seed: int) -> Any:
    if isinstance(data, tuple):
        return [_call(solver, each, setting, seed) for each in data]
    seeded = solver.seeded or solver.kind == "exact"
    return solver.run(data, setting, seed) if seeded else solver.run(data, setting)


def _reset_peak() -> float | None:
    """Restart the count of peak memory, and return what is in use. Only Linux can."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
        return _megabytes("VmRSS")
    except OSError:
        return None


def _megabytes(field: str) -> float:
    kibibytes = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return round(int(kibibytes) * 1024 / 1e6, 1)


def _one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


def main(job: Event) -> None:
    events = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a peer prints goes to stderr
    warnings.simplefilter("ignore")

    def emit(event: Event) -> None:
        print(json.dumps(event), file=events, flush=True)
        if "stop" not in event:
            os.read(0, 1)  # wait for this job's next turn

    solver, problem = SOLVERS[job["solver"]], PROBLEMS[job["problem"]]
    with suppress(pd.errors.OptionError):  # from 3.1, pandas parses on threads of its own
        pd.set_option("mode.max_threads", job["threads"])
    data = problem.build()
    try:  # imports and compilation stay outside the timing
        _call(solver, warm_up_problem(data), solver.settings[0], 0)
    except Exception as error:
        if "license" not in str(error).lower():
            raise
        emit({"stop": "skipped", "note": "no licence"})
        return
    if sys.platform == "linux":  # elsewhere the limit is refused or ignored
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        limit = job["memory"] if hard == resource.RLIM_INFINITY else min(job["memory"], hard)
        resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    try:
        limits = {name: job[name] for name in ("cap", "budget", "bound", "repeat_time", "fastest")}
        measure(solver, data, emit=emit, goal=problem.goal, **limits)
    except MemoryError:
        emit({"stop": "memory cap"})
