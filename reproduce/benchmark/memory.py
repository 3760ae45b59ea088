"""The paper's claim on memory, judged from the stored runs of a port of SeDuMi under 4 GB."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from reproduce.benchmark.formatting import Row, outcome, rounded, seconds, table
from reproduce.benchmark.problems import MEMORY, PAPER_GB, SEDUMI_ROUTES
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record, Results
from reproduce.experiments.example import STEPS

SUPERLINEAR = 1.5  # a power of n over this is nearer to an n × n matrix than to n weights


class Finding(NamedTuple):
    holds: bool  # memory grows as n², the whole example does not fit, and the paper's route does
    summary: str  # each of these is a sentence or two
    growth: str
    form: str


def runs(results: Results, solver: str) -> list[tuple[int, Record]]:
    """The solver's records, each with its n. A run that was stopped takes n from eopt's."""
    return [
        (own.n, r)
        for name in MEMORY.values()
        if (own := results.done(name, "eopt")) and own.n
        for r in results.of(name, [solver])
    ]


def finding(results: Results) -> Finding | None:
    """None unless each run that decides the claim either finished or ran out of memory."""
    decisive = results.of(MEMORY["quadratic", STEPS], ["whole-sedumi", "coarse-sedumi"])
    sizes = [(n, r.extra_mb) for n, r in runs(results, "whole-sedumi") if r.extra_mb]
    if len([r for r in decisive if r.status in ("done", "memory cap")]) < 2 or len(sizes) < 2:
        return None
    if results.environment["memory_cap_gb"] < PAPER_GB:
        return None
    whole, staged = decisive
    (small, low), (large, high) = sizes[-2:]
    power = math.log(high / low) / math.log(large / small)
    summary = (
        f"Given {PAPER_GB} GB, a Python port of SeDuMi {_ending(whole)} on the whole example, and "
        f"{_ending(staged)} by the paper's route with the coarse pilot."
    )
    growth = f"Its extra memory grows as n^{power:.1f}, to {high / 1e3:.2g} GB for {large} points."
    if power > SUPERLINEAR:
        limit = large * (PAPER_GB * 1e3 / high) ** (1 / power)
        growth += f" At that rate {PAPER_GB} GB would hold about {round(limit, -3):.0f} points."
    smaller = [r for _, r in runs(results, "coarse-sedumi") if r.details and r is not staged]
    if idle := sum(r.details["kept"] == r.n for r in smaller):
        growth += (
            f" The saving needs a good pilot: on {idle} of {len(smaller)} smaller grids, the "
            "coarse one deletes nothing."
        )
    form = ""
    if standard := results.done(MEMORY["quadratic", STEPS], "standard-sedumi"):
        form = (
            "The n × n matrices come with the form in which the SDP is posed: in standard form, "
            f"with an equation for each entry of M, the same solver {_ending(standard)} on the "
            "whole example."
        )
    holds = power > SUPERLINEAR and (whole.status, staged.status) == ("memory cap", "done")
    return Finding(holds, summary, growth, form)


def _ending(r: Record) -> str:
    if r.status != "done":
        return "runs out of memory"
    return f"finds the optimum in {(r.peak_mb or 0) / 1e3:.2g} GB"


def every_run(results: Results) -> str:
    head = ["n", "Route", "Seconds", "Repeats", "Kept", "True gap", "Peak MB", "Extra MB"]
    return table(head, _rows(results))


def _rows(results: Results) -> Iterator[Row]:
    for solver in SEDUMI_ROUTES:
        for n, r in runs(results, solver):
            time = seconds(r) if r.status == "done" else outcome(r)
            kept = rounded(r.details["kept"]) if r.details else ""
            gap = "" if r.gap is None else f"{r.gap:.0e}"
            peak, extra = ("" if x is None else f"{x:.0f}" for x in (r.peak_mb, r.extra_mb))
            yield n, SOLVERS[solver].title, time, len(r.seconds) or "", kept, gap, peak, extra
