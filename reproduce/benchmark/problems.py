"""The problem set. Changing a problem's data means a new VERSION; adding a problem does not."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from reproduce.benchmark.data import (
    SEED,
    Cube,
    Data,
    Example,
    Graph,
    LazyGrid,
    TableFile,
    capped,
    cube,
    cut_cube,
    gaussian,
    natural_units,
    paper,
    quadratic,
    quadratic_cube,
    stratified,
    two_level,
)
from reproduce.benchmark.judge import GOAL
from reproduce.experiments.example import MODELS, PILOTS, STEPS

__all__ = ["PROBLEMS", "SEED", "cube", "quadratic"]  # the last three were first defined here

NAME, VERSION = "eopt-benchmark", 1
TOLERANCE = 1e-7  # eopt's default


@dataclass(frozen=True)
class Problem:
    name: str
    title: str
    build: Callable[[], Data]
    solvers: tuple[str, ...]  # eopt first, so that its bound is there to judge the rest
    smaller: str | None = None  # a peer that hit a cap on that problem is not run on this one
    long_cap: float = 0  # seconds allowed until some peer has finished, if more than the usual cap
    speedup: float | None = None  # the target against the fastest peer
    patience: float = 15  # seconds for the repeats of eopt, and of a peer that may be the fastest
    behind: float = 4  # a peer that many times slower than the fastest on `smaller` is not run
    tolerance: float = TOLERANCE
    passes: float | None = None  # the target for eopt's time, in pricing passes
    floor: float | None = None  # the target for an exact design's λ1 per run
    memory_gb: float = math.inf  # a cap of its own, where that is under the run's

    @property
    def goal(self) -> float:
        """The true gap that counts as solved."""
        return max(GOAL, self.tolerance)


_GENERAL = ("qics", "cvxopt", "clarabel", "scs", "mosek", "pilot-delete-solve", "cutting-plane")
PEERS = (*_GENERAL, "dsdp", "sdpa")
EXACT = ("eopt-exact", "process-improve", "pydoe3")
READERS = ("eopt-read", "pandas-read")
BACKENDS = ("clarabel", "qics")
_ROUTES = tuple(f"{route}-{backend}" for backend in BACKENDS for route in ("whole", *PILOTS))
SEDUMI_ROUTES = ("whole-sedumi", "coarse-sedumi", "standard-sedumi")
PAPER_GB = 4  # the memory of the paper's computer
_ALL = ("eopt", *_GENERAL)
_SMALL = ("eopt", "eopt-default-threads", *_GENERAL)
_PRICED = ("eopt", "pricing-pass")
_WATCHED = (*_PRICED, "eopt-default-threads", "eopt-stopped")
_DENSE = ("qics", "cvxopt")  # the only peers that finish on dense data with m > 10
_SPARSE = ("sdpa", "dsdp", "qics", "scs")
_CAPPED = ("eopt", "cutting-plane", "clarabel", "scs", "mosek")

PROBLEMS: dict[str, Problem] = {}


def _add(name: str, title: str, build: Callable[[], Data], *more: Any, **options: Any) -> str:
    PROBLEMS[name] = Problem(name, title, build, *more, **options)
    return name


def _exact(factors: int, levels: int, runs: int, **options: Any) -> None:
    name, title = f"{levels}^{factors}-{runs}", f"quadratic, {levels}^{factors} grid, {runs} runs"
    _add(
        f"exact-{name}", title, partial(Cube, factors, levels, runs), EXACT, patience=100, **options
    )


def _sheet(name: str, title: str, build: Callable[[], Data], floor: float) -> None:
    _add(f"sheet-{name}", title, build, ("eopt-sheet",), patience=320, floor=floor)


# fmt: off
# Many candidates.
_add("paper", "the paper's example", partial(paper, 80, "quadratic"), _SMALL, speedup=3)
_add("interaction", "the same with x1·x2", partial(paper, 80), _SMALL, speedup=3)
_add("natural-units", "with x1·x2, natural units", natural_units, _ALL, "interaction")
_add("interaction-1e5", "with x1·x2, 421^2 grid", partial(paper, 210), _ALL, "interaction",
     long_cap=10, patience=30)
_add("interaction-1e6", "with x1·x2, 1601^2 grid", partial(paper, 800),
     (*_PRICED, "eopt-screen", "eopt-certify", *_GENERAL), "interaction-1e5",
     long_cap=40, speedup=100, behind=1)  # only n grows, so the order is unlikely to change
_add("interaction-1e7", "with x1·x2, 4001^2 grid", partial(paper, 2000), _PRICED)
_add("lazy-1e8", "with x1·x2, lazy 13301^2 grid", partial(LazyGrid, 6650), ("eopt",))
_add("quadratic-41^3", "quadratic, 41^3 grid", partial(quadratic_cube, 3, 41), _SMALL,
     "interaction", long_cap=10, speedup=15)
_add("gaussian-1e5", "Gaussian", partial(gaussian, 10**5, 10), _SMALL,
     long_cap=10, speedup=15, patience=30)
_add("quadratic-7^5", "quadratic, 7^5 grid", partial(quadratic_cube, 5, 7), _SMALL,
     "interaction", long_cap=10, speedup=2)
_add("gaussian-m30", "Gaussian", partial(gaussian, 10**4, 30), _SMALL, "quadratic-7^5",
     long_cap=10, speedup=1)

# Does deletion pay? On the paper's own grid, every route is repeated five times.
DELETION = {
    (model, steps): _add(
        f"deletion-{model}-{steps}", f"the paper's {model} model, {2 * steps + 1}^2 grid",
        partial(Example, model, steps), ("eopt", *_ROUTES, "elfving"),
        long_cap=40, patience=60 if steps == STEPS else 0)
    for model in MODELS for steps in (40, STEPS, 120)
}
# The paper's own solver, in the paper's memory. It is slow, so most runs are not repeated.
MEMORY = {
    ("quadratic", steps): _add(
        f"memory-{steps}", f"the paper's quadratic model, {2 * steps + 1}^2 grid, in {PAPER_GB} GB",
        partial(Example, "quadratic", steps), ("eopt", *SEDUMI_ROUTES),
        long_cap=1200, patience=0, memory_gb=PAPER_GB)
    for steps in (14, 20, 28, 40, STEPS)
}

# Whole runs.
_exact(3, 5, 14)
_exact(3, 5, 20, floor=0.178)
_exact(4, 3, 24, long_cap=15)
_exact(5, 3, 40, long_cap=80)
_exact(3, 41, 20)
for _k, _runs, _floor in [(3, 20, 0.2), (4, 24, 0.164), (6, 36, 0.138), (8, 60, 0.137),
                          (10, 80, 0.116), (12, 110, 0.111)]:
    _sheet(f"21^{_k}-{_runs}", f"quadratic, {_k} factors at 21 levels, {_runs} runs",
           partial(Cube, _k, 21, _runs), _floor)
_sheet("2^10-16", "linear, 10 factors at 2 levels, 16 runs", partial(Cube, 10, 2, 16, "linear"), 1)
_sheet("two-level", "linear, N = 4, 8, …, 48 runs, N - 1 factors", two_level, 1)
_sheet("5^8-125", "8 factors of 5 categories, 125 runs", partial(Cube, 8, 5, 125, "categorical"), 1)

# Reading.
_add("table-numbers", "10^6 rows of 5 full floats", partial(TableFile, 10**6), READERS, patience=0)
_add("table-text", "10^6 rows of 3 numbers, an id and a level",
     partial(TableFile, 10**6, text=True), READERS, patience=0)
_add("table-european", "the same with a title, semicolons and decimal commas",
     partial(TableFile, 10**6, text=True, european=True), READERS, patience=0)

# Constraints on the weights. With caps, QICS and CVXOPT would factorise an n × n matrix.
_add("caps-1e4", "Gaussian, no weight over 1/100", partial(capped, 10**4, 10, 1e-2), _CAPPED,
     patience=0)
_add("caps", "Gaussian, no weight over 1/1000", partial(capped, 10**5, 10, 1e-3), _CAPPED,
     "caps-1e4", long_cap=45, speedup=10)
_add("strata", "Gaussian, equal shares in 20 strata", partial(stratified, 10**5, 10, 20),
     ("eopt", *_DENSE, *_CAPPED[1:]), "gaussian-1e5", long_cap=30, speedup=10)

# Many parameters.
_add("quadratic-3^8", "quadratic, 3^8 grid", partial(quadratic_cube, 8, 3),
     ("eopt", "eopt-stopped", *_GENERAL), "quadratic-7^5", long_cap=25, speedup=5, patience=70)
_add("cut-3^8", "the same, cut by two constraints", partial(cut_cube, 8), ("eopt", *_DENSE),
     long_cap=20, speedup=5)
_add("graph-150", "edge weights, 150 nodes and 600 edges", partial(Graph, 150, 600),
     ("eopt", *_SPARSE), patience=0)
_add("graph", "edge weights, 500 nodes and 2000 edges", partial(Graph, 500, 2000),
     ("eopt", "eopt-default-threads", "eopt-stopped", *_SPARSE), "graph-150",
     long_cap=60, speedup=3, patience=125, behind=1.5)
_add("quadratic-3^10", "quadratic, 3^10 grid", partial(quadratic_cube, 10, 3),
     (*_WATCHED, *_GENERAL), "quadratic-3^8", long_cap=30, passes=400, behind=1)
_add("quadratic-3^10-loose", "quadratic, 3^10 grid", partial(quadratic_cube, 10, 3), _PRICED,
     tolerance=1e-3, passes=200)
_add("cut-3^10", "the same, cut by two constraints", partial(cut_cube, 10),
     (*_PRICED, "eopt-stopped"), passes=400)
_add("cut-3^10-loose", "the same, cut by two constraints", partial(cut_cube, 10), _PRICED,
     tolerance=1e-3, passes=200)
_add("quadratic-3^12-loose", "quadratic, 3^12 grid", partial(quadratic_cube, 12, 3), _PRICED,
     tolerance=1e-3, passes=200)
_add("gaussian-m100-loose", "Gaussian", partial(gaussian, 10**4, 100), (*_WATCHED, "qics"),
     long_cap=15, tolerance=1e-2, passes=500)
_add("gaussian-m300-loose", "Gaussian", partial(gaussian, 2 * 10**4, 300), _WATCHED,
     tolerance=2e-2, passes=500)
WIDENING = tuple(
    _add(f"gaussian-2000x{m}", "Gaussian", partial(gaussian, 2000, m),
         ("eopt", *_DENSE, *["dsdp"] * (m >= 100)),
         f"gaussian-2000x{m // 2}", long_cap=12, patience=0, behind=math.inf)
    for m in (12, 25, 50, 100, 200, 400)
)
# fmt: on

QUICK = ("paper", "interaction", "interaction-1e5", "exact-5^3-20")
SCALING = ("interaction", "interaction-1e5", "interaction-1e6", "interaction-1e7", "lazy-1e8")
