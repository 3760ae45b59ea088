"""One solver on one problem, in a process of its own. Each event is a line of JSON on stdout."""

import json
import os
import re
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from reproduce.benchmark.judge import GOAL, blocks, is_false_claim, judge, judge_exact
from reproduce.benchmark.problems import PROBLEMS, Cube, Data, LazyGrid, TableFile, paper, quadratic
from reproduce.benchmark.solvers import SOLVERS, Solver

FEWEST, MOST, ENOUGH_SECONDS = 5, 41, 1.0  # repeats, as far as the budget allows
Event = dict[str, Any]


def measure(
    solver: Solver,
    data: Data,
    cap: float,
    budget: float,
    bound: float | None,
    emit: Callable[[Event], None],
) -> None:
    """Find the setting that counts, then repeat it for up to `budget` seconds in all."""
    tried = []
    for setting in solver.settings:
        tried.append(attempt(solver, data, setting, 0, cap, bound))
        emit(tried[-1])
        if tried[-1].get("gap", 1) <= GOAL:
            break
    first = max(tried, key=lambda event: event.get("value", 0))
    if "error" in first or first.get("gap", 0) > GOAL:
        return
    count, spent = 1, first["seconds"]
    while count < MOST and (count < FEWEST or spent < ENOUGH_SECONDS):
        if spent + first["seconds"] > budget:
            break
        emit(event := attempt(solver, data, first["setting"], count, cap, bound))
        count, spent = count + 1, spent + event.get("seconds", budget)


def attempt(
    solver: Solver, data: Data, setting: Any, seed: int, cap: float, bound: float | None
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

        if isinstance(data, Cube):
            points = data.points
            event["value"] = judge_exact(points, data.runs, result, quadratic(points))
        elif solver.kind == "approximate" and not isinstance(data, TableFile):
            verdict = judge(data.blocks() if isinstance(data, LazyGrid) else blocks(data), result)
            gap = 1 - verdict.value / min(verdict.bound, bound or np.inf)
            event |= verdict._asdict() | {"m": len(result.factor), "gap": gap}
            event["false_claim"] = is_false_claim(result.claimed, gap, setting)
    except MemoryError:
        raise
    except Exception as error:  # each peer has exceptions of its own
        return {"setting": setting, "error": _one_line(error)}
    return event


def _call(solver: Solver, data: Data, setting: Any, seed: int) -> Any:
    return solver.run(data, setting, seed) if solver.kind == "exact" else solver.run(data, setting)


def _small(solver: Solver) -> Data:
    if solver.kind == "reader":
        return TableFile(100, text=True)
    return Cube(2, 3, 7) if solver.kind == "exact" else paper(8)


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

    solver = SOLVERS[job["solver"]]
    try:  # imports and compilation stay outside the timing
        _call(solver, _small(solver), solver.settings[0], 0)
    except Exception as error:
        if "license" not in str(error).lower():
            raise
        emit({"stop": "skipped", "note": "no licence"})
        return
    data = PROBLEMS[job["problem"]].build()
    if sys.platform == "linux":  # elsewhere the limit is refused or ignored
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        limit = job["memory"] if hard == resource.RLIM_INFINITY else min(job["memory"], hard)
        resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    try:
        measure(solver, data, job["cap"], job["budget"], job["bound"], emit)
    except MemoryError:
        emit({"stop": "memory cap"})


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
