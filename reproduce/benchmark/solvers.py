"""Everything that the benchmark times, by name."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

import eopt
from eopt.tables import read_table
from reproduce.benchmark import deletion, peers
from reproduce.benchmark.data import (
    Cube,
    Experiment,
    Graph,
    LazyGrid,
    Limited,
    Listed,
    matrix,
    quadratic,
)
from reproduce.benchmark.judge import Answer, blocks, highest_score
from reproduce.benchmark.problems import TOLERANCE
from reproduce.experiments.example import PILOTS

TIME_LIMIT = 10.0  # seconds, for the runs that show the gap against time


@dataclass(frozen=True)
class Solver:
    """`run(data, setting)` is what gets timed; an exact or a seeded solver takes a seed too.

    An approximate solver's settings are tolerances, tried in turn until one reaches the goal. A
    stopped one is judged, but need not reach it. An exact solver's settings are methods, of which
    the best counts. A task or a reader has no answer to judge.
    """

    title: str
    run: Callable[..., Any]
    kind: Literal["approximate", "stopped", "exact", "task", "reader"] = "approximate"
    settings: tuple[Any, ...] = (1e-7, 1e-8, 1e-10)
    needs: tuple[str, ...] = ()  # distributions
    default_threads: bool = False
    seeded: bool = False
    baseline: bool = False  # whether its process imports an earlier release of eopt
    goal: float = 0  # the true gap that counts as solved, where that is looser than the problem's


def solve(data: Listed | LazyGrid, tol: float, **options: Any) -> Answer:
    candidates: Any
    if isinstance(data, LazyGrid):
        candidates = eopt.Candidates.from_grid([data.levels] * 2, data.regressors, data.where)
    elif isinstance(data, Graph):
        nodes = data.incidence.shape[1]
        candidates, options["subsystem"] = data.incidence, np.eye(nodes) - 1 / nodes
    else:
        candidates = matrix(data)
    if isinstance(data, Limited):
        if data.alone:
            options["caps"] = data.limit
        else:
            options["constraints"] = LinearConstraint(data.members, data.limit, data.limit)
    design = eopt.solve(candidates, tol=tol, **options)
    L = design.dual_factor
    if isinstance(data, Graph):  # into the judge's coordinates
        L = data.T @ (L[:-1] - L[-1])
    return Answer(
        design.support, design.weights, L, design.converged, {"support": len(design.support)}
    )


def stopped(data: Listed, tol: float) -> Answer:
    """A solve with a time limit, and the gaps that it reported on the way."""
    start, trace = time.perf_counter(), []

    def note(progress: eopt.Progress) -> None:
        trace.append((time.perf_counter() - start, progress.gap))

    answer = solve(data, tol, time_limit=TIME_LIMIT, progress=note)
    return answer._replace(details={"time_limit": TIME_LIMIT}, trace=trace)


def pricing_pass(F: np.ndarray, _: None) -> float:
    """max ‖Lᵀf‖² for a full m × m factor: the least that checking any bound takes."""
    L = np.tri(F.shape[1])
    return max(highest_score(block, L) for block in blocks(F))


def exact(cube: Cube, _: None, seed: int) -> np.ndarray:
    points = cube.points
    return points[eopt.exact_design(quadratic(points), cube.runs, seed=seed).rows]


def sheet(cube: Cube, _: None, seed: int) -> np.ndarray:
    """From the factors' levels to the finished sheet, as a user would ask for it."""
    from eopt.models import Problem

    categorical = cube.model == "categorical"
    levels = [f"level {i}" for i in range(cube.levels)] if categorical else cube.axis.tolist()
    factors = {f"x{i}": levels for i in range(cube.factors)}
    problem = Problem(factors, "linear" if categorical else cube.model)
    runs = problem.run_sheet(cube.runs, seed=seed).table[list(factors)]
    if categorical:
        runs = runs.astype(object).map(dict(zip(levels, cube.axis, strict=True)).get)
    return runs.to_numpy(dtype=float)


def experiment(data: Experiment | Cube, _: None, seed: int) -> Any:
    """The `Plan` for a problem with options. A `Cube` is the warm-up."""
    from eopt.models import Nonlinear, Problem, Range

    if isinstance(data, Cube):
        return sheet(data, None, seed)
    candidates, model = data.candidates, data.model
    if isinstance(candidates, dict):
        candidates = {k: Range(*x) if isinstance(x, tuple) else x for k, x in candidates.items()}
    posed = Nonlinear(model, data.guess or {}) if callable(model) else model
    return Problem(candidates, posed, **data.stated).run_sheet(seed=seed, **data.options)


def check(plan: pd.DataFrame, _: None) -> object:
    """All that the command `check` computes, for the quadratic model on 11 levels."""
    from eopt.models import Problem

    levels = (np.arange(-5, 6) / 5).tolist()
    return Problem(dict.fromkeys(plan, levels), "quadratic").check(plan).diagnostics


def process_improve(cube: Cube, _: None, seed: int) -> np.ndarray:
    from process_improve.experiments import Factor, generate_design

    names = [f"x{i}" for i in range(cube.factors)]
    result = generate_design(
        [Factor(name=name, low=-1, high=1) for name in names],
        "e_optimal",
        budget=cube.runs,
        model_type="quadratic",
        candidates=pd.DataFrame(cube.points, columns=names),
        random_state=seed,
    )
    return pd.DataFrame(result.design_actual)[names].to_numpy(dtype=float)


def pydoe3(cube: Cube, method: str, seed: int) -> np.ndarray:
    from pyDOE3.doe_optimal import optimal_design

    return optimal_design(cube.points, cube.runs, degree=2, criterion="E", method=method)[0]


SOLVERS = {
    "eopt": Solver("eopt", solve, settings=(TOLERANCE,)),
    "qics": Solver("QICS", peers.qics, needs=("qics",)),
    "cvxopt": Solver("CVXOPT", peers.cvxopt, needs=("cvxopt",)),
    "clarabel": Solver(
        "cvxpy + Clarabel", peers.clarabel, settings=(1e-7, 1e-9), needs=("cvxpy", "clarabel")
    ),
    "scs": Solver("cvxpy + SCS", peers.scs, settings=(1e-5, 1e-7, 1e-9), needs=("cvxpy", "scs")),
    "mosek": Solver("cvxpy + MOSEK", peers.mosek, needs=("cvxpy", "mosek")),
    "pilot-delete-solve": Solver("pilot, delete, solve", peers.pilot_delete_solve, needs=("qics",)),
    "cutting-plane": Solver(
        "cutting plane", peers.cutting_plane, settings=(9e-7,), needs=("highspy",)
    ),
    "dsdp": Solver("DSDP", peers.dsdp, needs=("cvxopt",)),
    "sdpa": Solver("SDPA", peers.sdpa, needs=("sdpa-python",)),
    "eopt-default-threads": Solver(
        "eopt, default threads", solve, settings=(TOLERANCE,), default_threads=True
    ),
    "eopt-stopped": Solver("eopt, with a time limit", stopped, "stopped", (TOLERANCE,)),
    "pricing-pass": Solver("plain pricing pass", pricing_pass, "task", (None,)),
    "eopt-screen": Solver("eopt.screen", lambda F, _: eopt.screen(F), "task", (None,)),
    "eopt-certify": Solver("eopt.certify", lambda F, _: eopt.certify(F), "task", (None,)),
    "eopt-read": Solver("read_table", lambda file, _: read_table(file.path), "reader", (None,)),
    "pandas-read": Solver(
        "pandas.read_csv", lambda file, _: pd.read_csv(file.path, **file.options), "reader", (None,)
    ),
    "eopt-exact": Solver("eopt.exact_design", exact, "exact", (None,)),
    "eopt-sheet": Solver("Problem.run_sheet", sheet, "exact", (None,)),
    "eopt-experiment": Solver("Problem.run_sheet", experiment, "exact", (None,)),
    "eopt-check": Solver("Problem.check", check, "task", (None,)),
    "process-improve": Solver(
        "process-improve", process_improve, "exact", (None,), ("process-improve",)
    ),
    "pydoe3": Solver(
        "pyDOE3", pydoe3, "exact", ("modified_fedorov", "detmax", "fedorov"), ("pyDOE3",)
    ),
    "elfving": Solver("Elfving method, one point", deletion.elfving, "task", (None,), seeded=True),
}
# One tolerance for all the routes of a backend, at which each reaches the goal from any pilot.
for _backend, _title, _tol, _needs in [
    ("clarabel", "Clarabel", 1e-9, ("cvxpy", "clarabel")),
    ("qics", "QICS", 1e-8, ("qics",)),
]:
    for _route in ("whole", *PILOTS):
        SOLVERS[f"{_route}-{_backend}"] = Solver(
            f"{_title}, " + ("whole SDP" if _route == "whole" else f"{_route} pilot"),
            partial(deletion.route, _route, _backend),
            settings=(_tol,),
            needs=_needs,
            seeded=True,
        )
for _name, _title, _route, _backend in [
    ("whole-sedumi", "whole SDP", "whole", "sedumi"),
    ("coarse-sedumi", "coarse pilot", "coarse", "sedumi"),
    ("standard-sedumi", "whole SDP in standard form", "whole", "sedumi, standard form"),
]:
    SOLVERS[_name] = Solver(
        f"SeDuMi, {_title}",
        partial(deletion.route, _route, _backend),
        settings=(1e-8,),  # its default, at which its true gap grows with n
        goal=1e-5,
        needs=("cvxpy", "sedumipy"),
        seeded=True,
    )

# For each way of calling eopt that leads a problem, the same call to an earlier release.
BASELINES = {
    name: name.replace("eopt", "baseline")
    for name in ("eopt", "eopt-exact", "eopt-sheet", "eopt-experiment", "eopt-check", "eopt-read")
}
for _own, _name in BASELINES.items():
    _title = f"{SOLVERS[_own].title}, earlier release"
    SOLVERS[_name] = replace(SOLVERS[_own], title=_title, baseline=True)
