"""Does deletion pay? The answer, computed from the stored timings."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from reproduce.benchmark import memory, store
from reproduce.benchmark.deletion import STAGES
from reproduce.benchmark.formatting import Row, outcome, rounded, seconds, table, times
from reproduce.benchmark.problems import DELETION, MEMORY
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record, Results
from reproduce.experiments.example import MODELS, PILOTS, STEPS

FIGURE = "benchmark_deletion"
CLEAR = 1.2  # a smaller gain may be noise in the timing
TITLES = {"sedumi": "SeDuMi", "clarabel": "Clarabel", "qics": "QICS"}
GRIDS = {"sedumi": MEMORY, "clarabel": DELETION, "qics": DELETION}
MODEL_WORDS = {"quadratic": "without the interaction", "interaction": "with the interaction"}


class Payoff(NamedTuple):
    headline: str  # one sentence
    answer: str  # a table and its caption, in Markdown
    times: dict[str, str]  # ours, for the four timings that the paper gives
    setting: str  # how those were measured
    memory: memory.Finding | None


class Case(NamedTuple):
    """The whole SDP and the paper's procedure, by the same solver on the same points."""

    backend: str
    model: str
    steps: int
    pilot: str
    whole: Record
    staged: Record

    @property
    def gain(self) -> float:
        return self.whole.median / self.staged.median


def stored(path: Path) -> Payoff | None:
    """What the results in `path` say, if there are any on this question."""
    results = store.load(path) if path.exists() else None
    if results is None or not cases(results):
        return None
    setting = (
        f"Medians from the benchmark, with Clarabel on {results.environment['processor']}. "
        "The paper's times are for MATLAB and SeDuMi on another computer."
    )
    timings = dict(_papers_timings(results))
    return Payoff(headline(results), answer(results), timings, setting, memory.finding(results))


def cases(results: Results) -> list[Case]:
    """Those in which both sides finished."""
    return [
        Case(backend, model, steps, pilot, whole, staged)
        for backend, grids in GRIDS.items()
        for (model, steps), name in grids.items()
        for pilot in PILOTS
        if (whole := results.done(name, f"whole-{backend}"))
        and (staged := results.done(name, f"{pilot}-{backend}"))
    ]


def elfving_seconds(results: Results, model: str, steps: int) -> float | None:
    """n times the mean time of the linear programs in the sample."""
    r = results.done(DELETION[model, steps], "elfving")
    return r.n * statistics.mean(r.seconds) if r and r.n else None


def headline(results: Results) -> str:
    """How often deletion saves time with each solver, over all the grids, models and pilots."""
    counts = []
    for backend, title in TITLES.items():
        if own := [case for case in cases(results) if case.backend == backend]:
            paid = sum(case.gain > CLEAR for case in own)
            best = f" (up to {max(case.gain for case in own):.2g} times)" if paid else ""
            counts.append(f"in {paid or 'none'} of {len(own)} cases with {title}{best}")
    return f"Deletion makes the solve over {CLEAR} times as fast {'; '.join(counts)}."


def answer(results: Results) -> str:
    """The times on the paper's grid. SeDuMi's largest whole SDP is there too, for its gain."""
    head = ["Solver", "Model", "Points", "Whole SDP", "Random pilot", "Coarse pilot"]
    finished = [case.steps for case in cases(results) if case.backend == "sedumi"]
    shown = [("sedumi", "quadratic", steps) for steps in finished[-1:] if steps != STEPS]
    shown += [(backend, model, STEPS) for backend in TITLES for model in MODELS]
    rows = [row for key in shown if (row := _comparison(results, *key))]
    caption = (
        "A pilot's time covers the pilot, the deletion and the final solve, all by the same "
        "solver; in brackets is how many times as fast that is as the whole SDP. SeDuMi (a Python "
        "port, held to 4 GB) and Clarabel get the SDP with a variable for each weight, and QICS "
        "its whitened dual. Times are medians on one thread, and \\* marks a single timing."
    )
    return f"{table(head, rows)}\n\n{caption}"


def _comparison(results: Results, backend: str, model: str, steps: int) -> Row | None:
    name = GRIDS[backend].get((model, steps), "")
    whole, *staged = (results.records.get((name, f"{x}-{backend}")) for x in ("whole", *PILOTS))
    sizes = [r.n for r in (whole, *staged) if r and r.n]
    if whole is None or not sizes:
        return None
    cells = [_time(whole)]
    for r in staged:
        both = r and r.status == whole.status == "done"
        cells.append(f"{_time(r)} ({whole.median / r.median:.2g}×)" if r and both else _time(r))
    return TITLES[backend], model, sizes[0], *cells


def _time(r: Record | None) -> str:
    if r is None:
        return "not run"
    if r.status != "done":
        return "out of memory" if r.status == "memory cap" else outcome(r)
    digits = f"{float(f'{r.median:.2g}'):g} s"
    return digits if len(r.seconds) > 1 else f"{digits}\\*"


def _papers_timings(results: Results) -> Iterator[tuple[str, str]]:
    for pilot in PILOTS:
        if r := results.done(DELETION["quadratic", STEPS], f"{pilot}-clarabel"):
            port = results.done(MEMORY["quadratic", STEPS], f"{pilot}-sedumi")
            yield pilot, _stages(r) + (f" (the port of SeDuMi: {_stages(port)})" if port else "")
    if total := elfving_seconds(results, "quadratic", STEPS):
        yield "elfving", f"about {_duration(total)}, from a sample of the points"
    if r := results.done(DELETION["interaction", STEPS], "coarse-clarabel"):
        yield "interaction", f"{_duration(r.details['final'])} on {r.details['kept']:.0f} points"


def _stages(r: Record) -> str:
    return ", ".join(_duration(r.details[stage]) for stage in STAGES)


def _duration(time: float) -> str:
    size, unit = (1, "s") if time < 99 else (60, "min") if time < 99 * 60 else (3600, "h")
    return f"{float(f'{time / size:.2g}'):g} {unit}"


def tables(results: Results) -> Iterator[str]:
    """Every timing behind the answer."""
    yield "### A port of SeDuMi in the paper's memory, without the interaction"
    if found := memory.finding(results):
        yield f"{found.summary} {found.growth} {found.form}"
    yield memory.every_run(results)
    head = ["Route", "Seconds", "Repeats", "Pilot, deletion, final", "Kept", "Gain", "Extra MB"]
    for model in MODELS:
        yield f"### The paper's model {MODEL_WORDS[model]}"
        grids = [steps for each, steps in DELETION if each == model]
        yield table(["n", *head], (row for s in grids for row in _rows(results, model, s)))


def _rows(results: Results, model: str, steps: int) -> Iterator[Row]:
    name = DELETION[model, steps]
    records = results.on(name)
    n = next((r.n for r in records if r.n), "")
    gains = {c.staged.solver: c for c in cases(results) if c.staged.problem == name}
    for r in records:
        title, time = SOLVERS[r.solver].title, seconds(r) if r.status == "done" else outcome(r)
        stages = kept = gain = ""
        if r.solver == "elfving" and (total := elfving_seconds(results, model, steps)):
            title, time = "Elfving method, n × one point", f"about {total:.0f}"
        if "kept" in r.details:
            stages = ", ".join(rounded(r.details[stage]) for stage in STAGES)
            kept = f"{r.details['kept']:.0f}"
        if r.solver in gains:
            gain = times(gains[r.solver].whole, r)
        memory = "" if r.extra_mb is None else f"{r.extra_mb:.0f}"
        yield n, title, time, len(r.seconds) or "", stages, kept, gain, memory
