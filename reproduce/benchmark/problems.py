"""The problem set. Changing a problem's data means a new VERSION; adding a problem does not."""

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
    tolerance: float = TOLERANCE
    passes: float | None = None  # the target for eopt's time, in pricing passes
    floor: float | None = None  # the target for an exact design's λ1 per run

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
_ALL = ("eopt", *_GENERAL)
_SMALL = ("eopt", "eopt-default-threads", *_GENERAL)
_PRICED = ("eopt", "pricing-pass")
_WATCHED = (*_PRICED, "eopt-default-threads", "eopt-stopped")
_DENSE = ("qics", "cvxopt")  # the only peers that finish on dense data with m > 10

PROBLEMS: dict[str, Problem] = {}


def _add(name: str, title: str, build: Callable[[], Data], *more: Any, **options: Any) -> str:
    PROBLEMS[name] = Problem(name, title, build, *more, **options)
    return name


# fmt: off
# Many candidates.
_add("paper", "the paper's example", partial(paper, 80, "quadratic"), _SMALL, speedup=3)
_add("interaction", "the same with x1·x2", partial(paper, 80), _SMALL, speedup=3)
_add("natural-units", "with x1·x2, natural units", natural_units, _ALL, "interaction")
_add("interaction-1e5", "with x1·x2, 421^2 grid", partial(paper, 210), _ALL, "interaction")
_add("interaction-1e6", "with x1·x2, 1601^2 grid", partial(paper, 800),
     (*_PRICED, "eopt-screen", "eopt-certify", *_GENERAL), "interaction-1e5",
     long_cap=75, speedup=100, patience=240)
_add("interaction-1e7", "with x1·x2, 4001^2 grid", partial(paper, 2000), _PRICED)
_add("lazy-1e8", "with x1·x2, lazy 13301^2 grid", partial(LazyGrid, 6650), ("eopt",))
_add("quadratic-41^3", "quadratic, 41^3 grid", partial(quadratic_cube, 3, 41), _SMALL,
     "interaction", speedup=15)
_add("gaussian-1e5", "Gaussian", partial(gaussian, 10**5, 10), _SMALL, speedup=15)
_add("quadratic-7^5", "quadratic, 7^5 grid", partial(quadratic_cube, 5, 7), _SMALL,
     "interaction", speedup=2)
_add("gaussian-m30", "Gaussian", partial(gaussian, 10**4, 30), _SMALL, speedup=1)

# Many parameters.
_add("quadratic-3^8", "quadratic, 3^8 grid", partial(quadratic_cube, 8, 3),
     ("eopt", "eopt-stopped", *_GENERAL), "quadratic-7^5", long_cap=15, speedup=5, patience=40)
_add("cut-3^8", "the same, cut by two constraints", partial(cut_cube, 8), ("eopt", *_DENSE),
     long_cap=15, speedup=5, patience=40)
_add("quadratic-3^10", "quadratic, 3^10 grid", partial(quadratic_cube, 10, 3),
     (*_WATCHED, *_GENERAL), "quadratic-3^8", long_cap=60, passes=400)
_add("quadratic-3^10-loose", "quadratic, 3^10 grid", partial(quadratic_cube, 10, 3),
     (*_PRICED, "qics"), long_cap=30, tolerance=1e-3, passes=200)
_add("cut-3^10", "the same, cut by two constraints", partial(cut_cube, 10),
     (*_PRICED, "eopt-stopped"), passes=400)
_add("cut-3^10-loose", "the same, cut by two constraints", partial(cut_cube, 10), _PRICED,
     tolerance=1e-3, passes=200)
_add("quadratic-3^12-loose", "quadratic, 3^12 grid", partial(quadratic_cube, 12, 3), _PRICED,
     tolerance=1e-3, passes=200)
_add("gaussian-m100-loose", "Gaussian", partial(gaussian, 10**4, 100), (*_WATCHED, "qics"),
     long_cap=30, tolerance=1e-2, passes=500)
_add("gaussian-m300-loose", "Gaussian", partial(gaussian, 2 * 10**4, 300), _WATCHED,
     tolerance=2e-2, passes=500)
_add("graph", "edge weights, 500 nodes and 2000 edges", partial(Graph, 500, 2000),
     ("eopt", "eopt-default-threads", "eopt-stopped", "sdpa", "dsdp", "qics", "scs"),
     long_cap=60, speedup=3, patience=100)
WIDENING = tuple(
    _add(f"gaussian-2000x{m}", "Gaussian", partial(gaussian, 2000, m), ("eopt", *_DENSE, "dsdp"),
         smaller and f"gaussian-2000x{smaller}", long_cap=20, patience=5)
    for smaller, m in [(None, 10), (10, 25), (25, 50), (50, 100), (100, 200)]
)

# Constraints on the weights. With caps, the other peers would factorise an n × n matrix.
_add("caps", "Gaussian, no weight over 1/1000", partial(capped, 10**5, 10, 1e-3),
     ("eopt", "cutting-plane", "clarabel", "scs", "mosek"), long_cap=30, speedup=10, patience=60)
_add("strata", "Gaussian, equal shares in 20 strata", partial(stratified, 10**5, 10, 20),
     ("eopt", *_DENSE, "cutting-plane", "clarabel", "scs", "mosek"), "gaussian-1e5",
     long_cap=30, speedup=10, patience=40)

# Does deletion pay? The paper's grid is repeated five times, and the finer one once.
DELETION = {
    (model, steps): _add(
        f"deletion-{model}-{steps}", f"the paper's {model} model, {2 * steps + 1}^2 grid",
        partial(Example, model, steps), ("eopt", *_ROUTES, "elfving"),
        long_cap=60, patience=40 if steps == STEPS else 5)
    for model in MODELS for steps in (STEPS // 2, STEPS, 2 * STEPS)
}

_add("table-numbers", "10^6 rows of 5 full floats", partial(TableFile, 10**6), READERS)
_add("table-text", "10^6 rows of 3 numbers, an id and a level",
     partial(TableFile, 10**6, text=True), READERS)
_add("table-european", "the same with a title, semicolons and decimal commas",
     partial(TableFile, 10**6, text=True, european=True), READERS)
# fmt: on


def _exact(factors: int, levels: int, runs: int, **options: Any) -> None:
    name, title = f"{levels}^{factors}-{runs}", f"quadratic, {levels}^{factors} grid, {runs} runs"
    _add(f"exact-{name}", title, partial(Cube, factors, levels, runs), EXACT, **options)


def _sheet(name: str, title: str, build: Callable[[], Data], floor: float) -> None:
    """The patience is for five seeds at the time that the target allows."""
    _add(f"sheet-{name}", title, build, ("eopt-sheet",), patience=150, floor=floor)


_exact(3, 5, 14, patience=30)
_exact(3, 5, 20, patience=30, floor=0.178)
_exact(4, 3, 24, patience=30)
_exact(5, 3, 40, patience=60, long_cap=40)
_exact(3, 41, 20, patience=30, long_cap=40)
for _k, _runs, _floor in [
    (3, 20, 0.2),
    (4, 24, 0.164),
    (6, 36, 0.138),
    (8, 60, 0.137),
    (10, 80, 0.116),
    (12, 110, 0.111),
]:
    _title = f"quadratic, {_k} factors at 21 levels, {_runs} runs"
    _sheet(f"21^{_k}-{_runs}", _title, partial(Cube, _k, 21, _runs), _floor)
_sheet("2^10-16", "linear, 10 factors at 2 levels, 16 runs", partial(Cube, 10, 2, 16, "linear"), 1)
_sheet("two-level", "linear, N = 4, 8, …, 48 runs, N/2 and N - 1 factors", two_level, 1)
_sheet("5^8-125", "8 factors of 5 categories, 125 runs", partial(Cube, 8, 5, 125, "categorical"), 1)

QUICK = ("paper", "interaction", "interaction-1e5", "exact-5^3-20")
SCALING = ("interaction", "interaction-1e5", "interaction-1e6", "interaction-1e7", "lazy-1e8")
