"""How many points each rule keeps, against the efficiency of its pilot design.

All rules get the same kind of pilot: the optimal design for the rule's own criterion, mixed with
just enough of the uniform design to lose a given share of its efficiency. The D and A rules are
also tried on iterates of the multiplicative algorithm, the pilots that they were made for.
Only `eopt.screen` uses more than its pilot: it takes its bound h from the solver.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, brentq, minimize

import eopt
from eopt import reference
from eopt.errors import SolverError
from reproduce.experiments.pipeline import regressors

LOSSES = tuple(float(f"{10 ** (-k / 2):.3g}") for k in range(1, 17))  # 1 - efficiency
SHARED_LOSSES = LOSSES[:8]  # for D and A, down to 1e-4
ITERATES = (2, 4, 8, 16, 32, 64, 128, 256)
KIEFER = {"D": 0.0, "A": -1.0}


class Point(NamedTuple):
    model: str
    rule: str  # "paper", "best", "D", "A", "D iterates" or "A iterates"
    loss: float
    kept: int
    support_lost: int


def measure(model: str, optimal: np.ndarray, support: np.ndarray) -> list[Point]:
    """The curves of one model, given an E-optimal design and the support of all such designs."""
    f = regressors(model)
    points = []

    def record(rule: str, loss: float, keep: np.ndarray, support: np.ndarray) -> None:
        points.append(Point(model, rule, loss, len(keep), len(np.setdiff1d(support, keep))))

    for rule, p in KIEFER.items():
        value = partial(reference.kiefer_value, p=p)
        best = _kiefer_optimum(f, p)
        used = np.flatnonzero(best > 1e-3)
        for loss in SHARED_LOSSES:
            record(rule, loss, reference.kiefer_keep(f, _pilot(f, best, loss, value), p), used)
        pilot = np.ones(len(f))
        for steps in np.diff(ITERATES, prepend=0).tolist():
            pilot = reference.multiplicative(f, pilot, p, steps)
            loss = float(f"{1 - value(f, pilot) / value(f, best):.3g}")
            record(f"{rule} iterates", loss, reference.kiefer_keep(f, pilot, p), used)
    for loss in LOSSES:
        pilot = _pilot(f, optimal, loss, smallest_eigenvalue)
        record("paper", loss, reference.theorem_1(f, pilot).keep, support)
        record("best", loss, eopt.screen(f, pilot).keep, support)
    return points


def kept(points: list[Point], model: str, rule: str) -> np.ndarray:
    """One curve, from the poorest pilot to the best."""
    return np.array([point.kept for point in points if point[:2] == (model, rule)])


def smallest_eigenvalue(points: np.ndarray, weights: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(reference.information(points, weights))[0])


def _kiefer_optimum(f: np.ndarray, p: float) -> np.ndarray:
    """The Φ_p-optimal design to an efficiency of 1 - 1e-6, with no help from the rules.

    SciPy's SLSQP optimises a few points, and the point with the largest a(x) then joins them.
    """

    def cost(w: np.ndarray, used: np.ndarray, tried: np.ndarray) -> tuple[float, np.ndarray]:
        """-log Φ_p up to a constant, and its gradient -a(x) / tr M^p at the points `tried`."""
        lam, U = np.linalg.eigh((used.T * w) @ used)
        lam = lam.clip(1e-12)  # a trial step may be singular
        value = np.log(lam).mean() if p == 0 else np.log((lam**p).sum()) / p
        return -value, -((tried @ U) ** 2) @ lam ** (p - 1) / (lam**p).sum()

    rows = np.arange(0, len(f), 499)
    w = np.full(len(rows), 1 / len(rows))
    total = {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like}
    for _ in range(500):
        settings = {"bounds": Bounds(0, 1), "constraints": total, "jac": True, "tol": 1e-15}
        w = minimize(cost, w, (f[rows], f[rows]), "SLSQP", **settings).x
        rows, w = rows[w > 1e-10], w[w > 1e-10] / w[w > 1e-10].sum()
        gradient = cost(w, f[rows], f)[1]
        if -gradient.min() <= 1 + 1e-6:
            return np.bincount(rows, w, len(f))
        rows, w = np.r_[rows, gradient.argmin()], np.r_[w, 0]
    raise SolverError(f"the search for the optimal design did not converge at p = {p}")


def _pilot(
    f: np.ndarray,
    optimal: np.ndarray,
    loss: float,
    value: Callable[[np.ndarray, np.ndarray], float],
) -> np.ndarray:
    designs = np.array([optimal, np.full(len(f), 1 / len(f))])
    ends = (f.T * designs[:, None]) @ f
    ends = (ends + ends.mT) / 2
    target = (1 - loss) * value(ends, np.array([1, 0]))
    t = brentq(lambda t: value(ends, np.array([1 - t, t])) - target, 0, 1, xtol=1e-14)
    return np.array([1 - t, t]) @ designs
