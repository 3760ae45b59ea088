"""The paper's example, settled in rational arithmetic on the exact grid.

`derive` uses a numerical solution only to guess a design. `prove` takes nothing on trust.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import qr

from eopt.errors import CertificateError
from eopt.numerics.rational import rational_solve
from eopt.proof.checker import nonnegative_definite
from reproduce.experiments import example

Weights = dict[int, Fraction]  # by the index of the point


@dataclass(frozen=True)
class Proof:
    weights: Weights  # an optimal design; no other point supports any
    value: Fraction  # λ*
    c: np.ndarray  # the witness is E = ccᵀ / ‖c‖²
    masses: dict[Fraction, Fraction]  # the total weight at each value of x1

    @property
    def support(self) -> np.ndarray:
        return np.array(sorted(self.weights))


def prove(weights: Weights) -> Proof:
    """Show that the design is E-optimal, and that it uses every point that any optimal one does.

    If |cᵀf(x)| ≤ 1 everywhere, then E = ccᵀ/‖c‖² gives λ* ≤ 1/‖c‖². If M c = c/‖c‖² and no
    eigenvalue of M is smaller, the design attains that. By Corollary 1, a point with
    |cᵀf(x)| < 1 then supports no optimal design.
    """
    rows = sorted(weights)
    w = np.array([weights[row] for row in rows])
    _require(bool(rows) and min(w) > 0 and sum(w) == 1, "the weights are not a design")
    F, unit = example.integer_regressors("quadratic").astype(object), Fraction(example.STEPS**2)
    f = F[rows] / unit
    c = _alternating_quadratic(f[:, 1])
    value = 1 / (c @ c)

    heights = abs(F @ c)
    _require(max(heights) <= unit, "the witness exceeds the value at some point")
    _require(
        np.flatnonzero(heights == unit).tolist() == rows, "the tight points are not the support"
    )
    excess = (f.T * w) @ f - value * np.eye(5, dtype=int).astype(object)
    _require(not any(excess @ c), "c is not an eigenvector of M")
    _require(nonnegative_definite(excess.tolist()), "M has a smaller eigenvalue")
    masses = {level: sum(w[f[:, 1] == level]) for level in sorted(set(f[:, 1]))}
    return Proof(weights, value, c, masses)


def derive(numerical: np.ndarray) -> Proof:
    """Turn numerical weights from the interior of the optimal set into a proof."""
    k1 = example.lattice()[:, 0]
    levels = [level for level in np.unique(k1) if numerical[k1 == level].sum() > 0.01]
    rows = np.flatnonzero(np.isin(k1, levels))
    f = example.integer_regressors("quadratic")[rows].astype(object) / Fraction(example.STEPS**2)
    c = _alternating_quadratic(f[:, 1])
    w = np.array([Fraction(max(round(x * 10**6), 1), 10**6) for x in numerical[rows]])
    # M c = λ c is five linear equations A w = λ c. Meet them by adjusting five large weights.
    A = f.T * (f @ c)
    free = qr((A * w).astype(float), pivoting=True)[2][:5]
    w[free] += _solve(A[:, free], c / (c @ c) - A @ w)
    return prove(dict(zip(rows.tolist(), w, strict=True)))


def _alternating_quadratic(x1: np.ndarray) -> np.ndarray:
    """The c for which cᵀf(x) depends on x1 alone, and is 1, -1, 1 at its three values."""
    levels = sorted(set(x1))
    _require(len(levels) == 3, f"the design uses {len(levels)} values of x1, not three")
    V = np.array([[level**power for power in range(3)] for level in levels])
    a = _solve(V, np.array([1, -1, 1], dtype=object))
    return np.array([a[0], a[1], Fraction(0), a[2], Fraction(0)])


def _solve(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    x = rational_solve(A, b)
    _require(x is not None, "the equations are singular")
    return np.asarray(x)


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise CertificateError(f"the exact proof fails: {otherwise}")
