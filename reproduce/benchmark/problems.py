"""The problem set. Changing a problem's data means a new VERSION; adding a problem does not."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from reproduce.benchmark import experiments
from reproduce.benchmark.data import (
    SEED,
    Cube,
    Data,
    Example,
    Graph,
    LazyGrid,
    TableFile,
    capped,
    chebyshev,
    cube,
    cut_cube,
    gaussian,
    natural_units,
    paper,
    quadratic,
    quadratic_cube,
    stratified,
    trigonometric,
    two_level,
)
from reproduce.benchmark.judge import GOAL
from reproduce.experiments.example import MODELS, PILOTS, STEPS

__all__ = ["PROBLEMS", "SEED", "cube", "quadratic"]  # the last three were first defined here

NAME, VERSION = "eopt-benchmark", 2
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
    repeat_time: float = 0  # seconds for the repeats of eopt, and of a peer that may be the fastest
    behind: float = 4  # a peer that many times slower than the fastest on `smaller` is not run
    compared: bool = True  # whether an earlier release runs it too, if one is given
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
OWN_SHEETS = ("eopt-exact", "eopt-sheet", "eopt-experiment")
READERS = ("eopt-read", "pandas-read")
BACKENDS = ("clarabel", "qics")
_ROUTES = tuple(f"{route}-{backend}" for backend in BACKENDS for route in ("whole", *PILOTS))
SEDUMI_ROUTES = ("whole-sedumi", "coarse-sedumi", "standard-sedumi")
PAPER_GB = 4  # the memory of the paper's computer
_ALL = ("eopt", *_GENERAL)
_SMALL = ("eopt", "eopt-default-threads", *_GENERAL)
_PRICED = ("eopt", "pricing-pass")
_TRACED = (*_PRICED, "eopt-default-threads", "eopt-stopped")
_DENSE = ("qics", "cvxopt")  # the only peers that finish on dense data with m > 10
_SPARSE = ("sdpa", "dsdp", "qics", "scs")
_CAPPED = ("eopt", "cutting-plane", "clarabel", "scs", "mosek")

PROBLEMS: dict[str, Problem] = {}


def _add(name: str, title: str, build: Callable[[], Data], *more: Any, **options: Any) -> str:
    PROBLEMS[name] = Problem(name, title, build, *more, **options)
    return name


def _exact(
    factors: int, levels: int, runs: int, solvers: tuple[str, ...] = EXACT, **options: Any
) -> None:
    name, title = f"{levels}^{factors}-{runs}", f"quadratic, {levels}^{factors} grid, {runs} runs"
    build = partial(Cube, factors, levels, runs)
    _add(f"exact-{name}", title, build, solvers, repeat_time=100, **options)


def _sheet(
    name: str, title: str, build: Callable[[], Data], floor: float, time: float = 100, **more: Any
) -> None:
    _add(f"sheet-{name}", title, build, ("eopt-sheet",), repeat_time=time, floor=floor, **more)


def _experiment(
    name: str, title: str, build: Callable[[], Data], time: float = 0, **more: Any
) -> None:
    _add(f"sheet-{name}", title, build, ("eopt-experiment",), repeat_time=time, **more)


# fmt: off
# Many candidates.
_add("paper", "the paper's example", partial(paper, 80, "quadratic"), _SMALL, speedup=3)
_add("interaction", "the same with x1·x2", partial(paper, 80), _SMALL, speedup=3)
_add("natural-units", "with x1·x2, natural units", natural_units, _ALL, "interaction")
_add("interaction-1e5", "with x1·x2, 421^2 grid", partial(paper, 210), _ALL, "interaction",
     long_cap=10, repeat_time=20)
_add("interaction-1e6", "with x1·x2, 1601^2 grid", partial(paper, 800),
     (*_PRICED, "eopt-screen", "eopt-certify", *_GENERAL), "interaction-1e5",
     long_cap=30, speedup=100, behind=1)  # only n grows, so the order is unlikely to change
_add("interaction-1e7", "with x1·x2, 4001^2 grid", partial(paper, 2000), _PRICED, compared=False)
_add("lazy-1e8", "with x1·x2, lazy 13301^2 grid", partial(LazyGrid, 6650), ("eopt",),
     compared=False)
_add("quadratic-41^3", "quadratic, 41^3 grid", partial(quadratic_cube, 3, 41), _SMALL,
     "interaction", long_cap=10, speedup=15)
_add("gaussian-1e5", "Gaussian", partial(gaussian, 10**5, 10), _SMALL,
     long_cap=10, speedup=15, repeat_time=20)
_add("quadratic-7^5", "quadratic, 7^5 grid", partial(quadratic_cube, 5, 7), _SMALL,
     "interaction", long_cap=10, speedup=2)
_add("gaussian-m30", "Gaussian", partial(gaussian, 10**4, 30), _SMALL, "quadratic-7^5",
     long_cap=10, speedup=1)

# Does deletion pay? On the paper's own grid, every route is repeated five times.
DELETION = {
    (model, steps): _add(
        f"deletion-{model}-{steps}", f"the paper's {model} model, {2 * steps + 1}^2 grid",
        partial(Example, model, steps), ("eopt", *_ROUTES, "elfving"),
        long_cap=40, repeat_time=15 if steps == STEPS else 0, compared=False)
    for model in MODELS for steps in (40, STEPS, 120)
}
# The paper's own solver, in the paper's memory. It is slow, so most runs are not repeated.
MEMORY = {
    ("quadratic", steps): _add(
        f"memory-{steps}", f"the paper's quadratic model, {2 * steps + 1}^2 grid, in {PAPER_GB} GB",
        partial(Example, "quadratic", steps), ("eopt", *SEDUMI_ROUTES),
        long_cap=1200, memory_gb=PAPER_GB, compared=False)
    for steps in (14, 20, 28, 40, STEPS)
}

# Whole runs.
_exact(3, 5, 14)
_exact(3, 5, 20, floor=0.178)
_exact(4, 3, 24, long_cap=15)
_exact(5, 3, 40, EXACT[:2], long_cap=80)
_exact(3, 41, 20, EXACT[:1])
for _k, _runs, _floor in [(3, 20, 0.2), (4, 24, 0.164), (6, 36, 0.138), (8, 60, 0.137),
                          (10, 80, 0.116), (12, 110, 0.111)]:
    _sheet(f"21^{_k}-{_runs}", f"quadratic, {_k} factors at 21 levels, {_runs} runs",
           partial(Cube, _k, 21, _runs), _floor, 100 if _k <= 6 else 50, compared=_k <= 8)
_sheet("2^10-16", "linear, 10 factors at 2 levels, 16 runs", partial(Cube, 10, 2, 16, "linear"), 1)
_sheet("two-level", "linear, N = 4, 8, …, 48 runs, N - 1 factors", two_level, 1)
_sheet("5^8-125", "8 factors of 5 categories, 125 runs", partial(Cube, 8, 5, 125, "categorical"), 1)

# Whole runs under options, with five seeds.
_experiment("blocks", "quadratic, 5^2 grid, 3 blocks of 4", experiments.in_blocks, 60)
_experiment("budget", "quadratic, 11^2 grid, a budget", experiments.under_a_budget, 60)
_experiment("mixture", "three bounded components, 10 runs", experiments.mixture, 60)
_experiment("ranges", "quadratic, two ranges and a constraint, 12 runs", experiments.on_ranges, 60)
_experiment("pairs", "linear, 3000 blocks of 2", partial(experiments.in_pairs, 3000), 30, floor=1,
            compared=False)

# What is slow, or small enough for a complete search. These get the seeds that fit in the cap.
_experiment("ode", "8 sampling times, a mean from an ODE",
            partial(experiments.sampling_times, True))
_experiment("responses", "8 sampling times, three responses",
            partial(experiments.sampling_times, False))
for _units in (300, 3000):
    _experiment(f"units-{_units}", f"three diets for {_units} units with a covariate",
                partial(experiments.treatments_for_units, _units), compared=_units == 300)
for _name, _F, _runs in [("3^2", quadratic_cube(2, 3), 7), ("5^2", quadratic_cube(2, 5), 8),
                         ("3^3", quadratic_cube(3, 3), 10), ("50x5", gaussian(50, 5), 8),
                         ("200x5", gaussian(200, 5), 6)]:
    _experiment(f"small-{_name}-{_runs}", f"{_runs} runs from a list of {len(_F)}",
                partial(experiments.from_a_list, _F, _runs), compared=False)
_add("check-11^5", "checking 30 runs, quadratic, 11^5 grid",
     partial(experiments.plan_to_check, 5, 30), ("eopt-check",))

# Reading.
_add("table-numbers", "10^6 rows of 5 full floats", partial(TableFile, 10**6), READERS)
_add("table-text", "10^6 rows of 3 numbers, an id and a level",
     partial(TableFile, 10**6, text=True), READERS)
_add("table-european", "the same with a title, semicolons and decimal commas",
     partial(TableFile, 10**6, text=True, european=True), READERS, compared=False)

# Constraints on the weights. With caps, QICS and CVXOPT would factorise an n × n matrix.
_add("caps-1e4", "Gaussian, no weight over 1/100", partial(capped, 10**4, 10, 1e-2), _CAPPED,
     repeat_time=0)
_add("caps", "Gaussian, no weight over 1/1000", partial(capped, 10**5, 10, 1e-3), _CAPPED,
     "caps-1e4", long_cap=45, speedup=10)
_add("strata", "Gaussian, equal shares in 20 strata", partial(stratified, 10**5, 10, 20),
     ("eopt", "qics", *_CAPPED[1:]), "gaussian-1e5", long_cap=30, speedup=10)
_add("caps-m100", "Gaussian, no weight over 1/500", partial(capped, 1500, 100, 1 / 500), ("eopt",))

# Many parameters.
_add("quadratic-3^8", "quadratic, 3^8 grid", partial(quadratic_cube, 8, 3),
     ("eopt", "eopt-stopped", *_DENSE), "quadratic-7^5", long_cap=25, speedup=5, repeat_time=20)
_add("cut-3^8", "the same, cut to have no symmetry", partial(cut_cube, 8), ("eopt", *_DENSE),
     long_cap=20, speedup=5)
_add("graph-150", "edge weights, 150 nodes and 600 edges", partial(Graph, 150, 600),
     ("eopt", *_SPARSE))
_add("graph", "edge weights, 500 nodes and 2000 edges", partial(Graph, 500, 2000),
     ("eopt", "eopt-default-threads", "eopt-stopped", "sdpa"),
     long_cap=60, speedup=3, repeat_time=20)
_add("quadratic-3^10", "quadratic, 3^10 grid", partial(quadratic_cube, 10, 3), _TRACED, passes=400)
_add("quadratic-3^10-loose", "quadratic, 3^10 grid", partial(quadratic_cube, 10, 3), _PRICED,
     tolerance=1e-3, passes=200, compared=False)
_add("cut-3^10", "the same, cut to have no symmetry", partial(cut_cube, 10),
     (*_PRICED, "eopt-stopped"), passes=400)
_add("cut-3^10-loose", "the same, cut to have no symmetry", partial(cut_cube, 10), _PRICED,
     tolerance=1e-3, passes=200, compared=False)
_add("quadratic-3^12-loose", "quadratic, 3^12 grid", partial(quadratic_cube, 12, 3), _PRICED,
     tolerance=1e-3, passes=200, compared=False)
_add("gaussian-m100-loose", "Gaussian", partial(gaussian, 10**4, 100), _TRACED,
     tolerance=1e-2, passes=500)
_add("gaussian-m300-loose", "Gaussian", partial(gaussian, 2 * 10**4, 300), _TRACED,
     tolerance=2e-2, passes=500)
BY_PARAMETERS = tuple(
    _add(f"gaussian-2000x{m}", "Gaussian", partial(gaussian, 2000, m),
         ("eopt", *_DENSE, *(["dsdp"] if m >= 100 else [])),
         f"gaussian-2000x{m // 2}", long_cap=12, behind=math.inf, speedup=4 if m <= 25 else None)
    for m in (12, 25, 50, 100, 200, 400)
)

# Optima that are far from unique, so that a small support has to be sought.
for _n in (2000, 3000, 4000):
    _add(f"chebyshev-{_n}", "Chebyshev polynomials", partial(chebyshev, _n, 100), ("eopt",))
_add("trigonometric", "trigonometric regression", partial(trigonometric, 5000, 60), ("eopt",))
# fmt: on

QUICK = ("paper", "interaction", "interaction-1e5", "exact-5^3-20")
SCALING = ("interaction", "interaction-1e5", "interaction-1e6", "interaction-1e7", "lazy-1e8")
