"""Does deletion pay? The answer, computed from the stored timings."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from reproduce.benchmark import store
from reproduce.benchmark.deletion import STAGES
from reproduce.benchmark.problems import BACKENDS, DELETION, PROBLEMS
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record, Results
from reproduce.benchmark.words import Row, outcome, rounded, seconds, table, times
from reproduce.experiments.example import MODELS, PILOTS, STEPS

FIGURE = "benchmark_deletion"
CLEAR = 1.2  # a smaller gain may be noise in the timing
TITLES = {"clarabel": "Clarabel", "qics": "QICS"}
FORMS = {"clarabel": "the SDP as the paper states it", "qics": "the whitened dual"}
MODEL_WORDS = {"quadratic": "without the interaction", "interaction": "with the interaction"}


class Payoff(NamedTuple):
    headline: str  # one sentence
    answer: str  # a paragraph of Markdown
    times: dict[str, str]  # ours, for the four timings that the paper gives
    setting: str  # how those were measured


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
    return Payoff(headline(results), answer(results), dict(_papers_timings(results)), setting)


def cases(results: Results) -> list[Case]:
    """Those in which both sides finished."""
    return [
        Case(backend, model, steps, pilot, whole, staged)
        for backend in BACKENDS
        for (model, steps), name in DELETION.items()
        for pilot in PILOTS
        if (whole := results.done(name, f"whole-{backend}"))
        and (staged := results.done(name, f"{pilot}-{backend}"))
    ]


def elfving_seconds(results: Results, model: str, steps: int) -> float | None:
    """n times the mean time of the linear programs in the sample."""
    r = results.done(DELETION[model, steps], "elfving")
    return r.n * statistics.mean(r.seconds) if r and r.n else None


def headline(results: Results) -> str:
    """The gains on the paper's own grid, or on all the grids if that one was not timed."""
    timed = [case for case in cases(results) if case.steps == STEPS]
    where = "On the paper's grid" if timed else "On the grids that were timed"
    clauses = []
    for backend in BACKENDS:
        own = [case for case in timed or cases(results) if case.backend == backend]
        spans = [
            f"{_span(gains)} times as fast {MODEL_WORDS[model]}"
            for model in MODELS
            if (gains := [case.gain for case in own if case.model == model])
        ]
        if spans:
            clauses.append(f"with {TITLES[backend]} on both sides, {' and '.join(spans)}")
    return (
        f"{where}, pilot, deletion and final solve compare with the whole SDP as follows: "
        f"{'; '.join(clauses)}."
    )


def _span(gains: list[float]) -> str:
    low, high = f"{min(gains):.2g}", f"{max(gains):.2g}"
    return low if low == high else f"{low} to {high}"


def answer(results: Results) -> str:
    sentences = [
        "The gain is the time of the whole SDP over that of pilot, deletion and final solve "
        f"together, by the same solver. Deletion counts as paying if that is over {CLEAR}."
    ]
    for backend in BACKENDS:
        if own := [case for case in cases(results) if case.backend == backend]:
            sentences += _verdict(backend, own)
    name = DELETION["quadratic", STEPS]
    plain, dual = (results.done(name, f"whole-{backend}") for backend in BACKENDS)
    if plain and dual:
        sentences.append(
            f"The paper's whole example takes {rounded(plain.median)} s in the first form, and "
            f"{rounded(dual.median)} s in the second."
        )
    if total := elfving_seconds(results, "quadratic", STEPS):
        sentences.append(f"The Elfving method would take about {_duration(total)} on it.")
    return " ".join(sentences)


def _verdict(backend: str, own: list[Case]) -> Iterator[str]:
    paid = sum(case.gain > CLEAR for case in own)
    yield (
        f"**With {TITLES[backend]} on {FORMS[backend]}, deletion pays in {paid or 'none'} of "
        f"{len(own)} cases**, with a gain of {_span([case.gain for case in own])}."
    )
    for model in MODELS if paid else ():
        if found := [c for c in own if (c.model, c.steps) == (model, STEPS)]:
            gains = " and ".join(f"{c.gain:.2g} from the {c.pilot} pilot" for c in found)
            yield f"On the paper's grid {MODEL_WORDS[model]}, the gain is {gains}."
    finest = [case for case in own if case.steps == max(c.steps for c in own) > STEPS]
    if finest:
        yield f"On {finest[0].whole.n} points it is {_span([case.gain for case in finest])}."


def _papers_timings(results: Results) -> Iterator[tuple[str, str]]:
    for pilot in PILOTS:
        if r := results.done(DELETION["quadratic", STEPS], f"{pilot}-clarabel"):
            yield pilot, ", ".join(_duration(r.details[stage]) for stage in STAGES)
    if total := elfving_seconds(results, "quadratic", STEPS):
        yield "elfving", f"about {_duration(total)}, from a sample of the points"
    if r := results.done(DELETION["interaction", STEPS], "coarse-clarabel"):
        yield "interaction", f"{_duration(r.details['final'])} on {r.details['kept']:.0f} points"


def _duration(time: float) -> str:
    size, unit = (1, "s") if time < 99 else (60, "min") if time < 99 * 60 else (3600, "h")
    return f"{float(f'{time / size:.2g}'):g} {unit}"


def tables(results: Results) -> Iterator[str]:
    """Every timing behind the answer."""
    head = ["Route", "Seconds", "Repeats", "Pilot, deletion, final", "Kept", "Gain", "Extra MB"]
    for model in MODELS:
        yield f"### The paper's model {MODEL_WORDS[model]}"
        grids = [steps for each, steps in DELETION if each == model]
        yield table(["n", *head], (row for s in grids for row in _rows(results, model, s)))


def _rows(results: Results, model: str, steps: int) -> Iterator[Row]:
    name = DELETION[model, steps]
    records = results.of(name, PROBLEMS[name].solvers)
    n = next((r.n for r in records if r.n), "")
    gains = {c.staged.solver: c for c in cases(results) if c.staged.problem == name}
    for r in records:
        title, time = SOLVERS[r.solver].title, seconds(r) if r.status == "done" else outcome(r)
        stages = kept = gain = ""
        if r.solver == "elfving" and (total := elfving_seconds(results, model, steps)):
            title, time = "Elfving method, n × one point", f"about {total:.0f}"
        if r.details:
            stages = ", ".join(rounded(r.details[stage]) for stage in STAGES)
            kept = f"{r.details['kept']:.0f}"
        if r.solver in gains:
            gain = times(gains[r.solver].whole, r)
        memory = "" if r.extra_mb is None else f"{r.extra_mb:.0f}"
        yield n, title, time, len(r.seconds) or "", stages, kept, gain, memory
