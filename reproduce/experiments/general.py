"""The wider problems that the paper says its general H(x) covers, and a subsystem.

Each is solved by `eopt.solve` and by a plain cvxpy model of the problem as a user would state
it, and then solved again on the points that survive deletion.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import eopt
from eopt import reference
from eopt.reference.sdp import optimise
from reproduce.experiments import example, sdp


class Comparison(NamedTuple):
    name: str
    points: int
    value: float  # by eopt.solve
    plain: float  # by cvxpy
    kept: int  # by eopt.screen
    after: float  # the optimum on those points
    kept_by_theorem: int | None  # by Theorem 1 on the general H(x), where there is one
    after_theorem: float | None


def measure(solver: str) -> Iterator[Comparison]:
    x = example.grid(10)
    f = example.regressors(x)
    H = reference.elementary(f)

    prior = reference.information(f[x[:, 0] <= -0.5], np.ones(np.sum(x[:, 0] <= -0.5)))
    yield _compare(
        "augmentation", f, H + prior, _plain(H, solver, prior=prior), solver, prior=prior
    )

    costs = 1 + 3 * (x[:, 1] + 1) + (x[:, 0] + 1)
    plain = _plain(H, solver, costs=costs)
    yield _compare("costs", f, H / costs[:, None, None], plain, solver, costs=costs)

    # Two responses share an intercept: one is quadratic in x1, and the other in x2.
    responses = f[:, None, :] * np.array([[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]])
    both = responses.mT @ responses
    yield _compare("responses", responses, both, _plain(both, solver), solver)

    # Half of the trials must have x2 = -1, 30% x2 = 0 and 20% x2 = 1. A point of the general
    # problem is a choice of one trial from each stratum.
    shares = {-1: 0.5, 0: 0.3, 1: 0.2}
    strata = [np.flatnonzero(x[:, 1] == level) for level in shares]
    choices = f[np.array(list(itertools.product(*strata)))] * np.sqrt([*shares.values()])[:, None]
    plain = _plain(H, solver, strata=list(zip(strata, shares.values(), strict=True)))
    general = eopt.Candidates.from_information(choices.mT @ choices)
    yield _compare("strata", general, choices.mT @ choices, plain, solver)

    K = np.eye(5)[:, 3:]  # the two curvatures
    yield _compare("subsystem", f, None, _plain(H, solver, K=K), solver, subsystem=K)


def _compare(
    name: str, candidates: Any, H: np.ndarray | None, plain: float, solver: str, **options: Any
) -> Comparison:
    design = eopt.solve(candidates, **options)
    keep = eopt.screen(candidates, **options).keep
    if "costs" in options:
        options["costs"] = options["costs"][keep]
    rows = candidates.take(keep) if isinstance(candidates, eopt.Candidates) else candidates[keep]
    ours = (
        name,
        len(candidates),
        design.value,
        plain,
        len(keep),
        eopt.solve(rows, **options).value,
    )
    if H is None:
        return Comparison(*ours, None, None)
    keep = reference.theorem_1(H, sdp.solve(H, solver).weights).keep
    return Comparison(*ours, len(keep), sdp.solve(H[keep], solver).value)


def _plain(
    H: np.ndarray,
    solver: str,
    prior: np.ndarray | float = 0.0,
    costs: np.ndarray | float = 1.0,
    K: np.ndarray | None = None,
    strata: list[tuple[np.ndarray, float]] | None = None,
) -> float:
    """max t subject to prior + Σ w H ⪰ t KKᵀ, Σ costs·w = 1, and each stratum's share."""
    import cvxpy as cp

    n, m, _ = H.shape
    w, t = cp.Variable(n, nonneg=True), cp.Variable()
    M = prior + cp.reshape(H.reshape(n, -1).T @ w, (m, m), order="C")
    constraints = [
        M >> t * (np.eye(m) if K is None else K @ K.T),
        cp.sum(cp.multiply(costs, w)) == 1,
    ]
    constraints += [cp.sum(w[rows]) == share for rows, share in strata or []]
    optimise(problem := cp.Problem(cp.Maximize(t), constraints), solver)
    return float(problem.value)
