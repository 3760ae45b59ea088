"""Everything that the benchmark times, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

import eopt
from eopt.tables import read_table
from reproduce.benchmark import peers
from reproduce.benchmark.judge import Answer, blocks, highest_score
from reproduce.benchmark.problems import Cube, LazyGrid, quadratic


@dataclass(frozen=True)
class Solver:
    """`run(data, setting)` is what gets timed; an exact solver takes a seed too.

    An approximate solver's settings are tolerances, tried in turn until one reaches the goal. An
    exact solver's are methods, of which the best counts. A task or a reader has no answer to judge.
    """

    title: str
    run: Callable[..., Any]
    kind: Literal["approximate", "exact", "task", "reader"] = "approximate"
    settings: tuple[Any, ...] = (1e-7, 1e-8, 1e-10)
    needs: tuple[str, ...] = ()  # distributions
    default_threads: bool = False


def solve(data: np.ndarray | LazyGrid, tol: float) -> Answer:
    candidates: Any = data
    if isinstance(data, LazyGrid):
        candidates = eopt.Candidates.from_grid([data.levels] * 2, data.regressors, data.where)
    design = eopt.solve(candidates, tol=tol)
    return Answer(design.support, design.weights, design.dual_factor, design.converged)


def pricing_pass(F: np.ndarray, _: None) -> float:
    """max ‖Lᵀf‖² for a full m × m factor: the least that checking any bound takes."""
    L = np.tri(F.shape[1])
    return max(highest_score(block, L) for block in blocks(F))


def exact(cube: Cube, _: None, seed: int) -> np.ndarray:
    points = cube.points
    return points[eopt.exact_design(quadratic(points), cube.runs, seed=seed).rows]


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
    "eopt": Solver("eopt", solve, settings=(1e-7,)),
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
    "eopt-default-threads": Solver(
        "eopt, default threads", solve, settings=(1e-7,), default_threads=True
    ),
    "pricing-pass": Solver("plain pricing pass", pricing_pass, "task", (None,)),
    "eopt-screen": Solver("eopt.screen", lambda F, _: eopt.screen(F), "task", (None,)),
    "eopt-certify": Solver("eopt.certify", lambda F, _: eopt.certify(F), "task", (None,)),
    "eopt-read": Solver("read_table", lambda file, _: read_table(file.path), "reader", (None,)),
    "pandas-read": Solver(
        "pandas.read_csv", lambda file, _: pd.read_csv(file.path, **file.options), "reader", (None,)
    ),
    "eopt-exact": Solver("eopt.exact_design", exact, "exact", (None,)),
    "process-improve": Solver(
        "process-improve", process_improve, "exact", (None,), ("process-improve",)
    ),
    "pydoe3": Solver(
        "pyDOE3", pydoe3, "exact", ("modified_fedorov", "detmax", "fedorov"), ("pyDOE3",)
    ),
}
