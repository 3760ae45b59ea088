"""The earlier rules that the paper builds on, for Kiefer's Φ_p with -∞ < p ≤ 0.

p = 0 is D-optimality (Harman and Pronzato 2007); p < 0 is Pronzato (2013), with A at p = -1.
With a(x) = tr(H(x) M^(p-1)) and t = tr M^p, a design is optimal exactly when max a(x) = t.
"""

import numpy as np
from numpy.typing import ArrayLike

from eopt.errors import InputError
from eopt.reference.checks import EPS, checked_design
from eopt.reference.model import elementary, spectrum
from eopt.reference.theorem import projections


def kiefer_value(points: ArrayLike, weights: ArrayLike, p: float) -> float:
    """Φ_p(M) = (tr(M^p) / m)^(1/p), and det(M)^(1/m) at p = 0, for a nonsingular design."""
    _check(p)
    lam, _, _ = spectrum(elementary(points), weights)
    if p == 0:
        return float(np.exp(np.log(lam).mean()))
    return float(lam[0] * np.mean((lam / lam[0]) ** p) ** (1 / p))


def multiplicative(points: ArrayLike, weights: ArrayLike, p: float, steps: int) -> np.ndarray:
    """The design after `steps` updates ξ(x) ← ξ(x) a(x)^(1/(1-p)), each normalised."""
    _check(p)
    H = elementary(points)
    w = checked_design(weights, len(H))
    for _ in range(steps):
        lam, U, _ = spectrum(H, w)
        a = projections(H, U).clip(0) @ (lam / lam[0]) ** (p - 1)
        w = w * a ** (1 / (1 - p))
        w /= w.sum()
    return w


def kiefer_keep(points: ArrayLike, weights: ArrayLike, p: float) -> np.ndarray:
    """The indices of the points that may support a Φ_p-optimal design.

    With r = max a / t and α = λ_min(M^p) / t, a support point has a(x) ≥ ω^(1-p) t r^p, where ω
    is the root in (α^(1/(1-p)), 1] of α / ω^(1-p) + (1 - α)^(2-p) / (r - αω)^(1-p) = 1.
    """
    _check(p)
    H = elementary(points)
    lam, U, delta = spectrum(H, weights)
    q, lam, delta = projections(H, U) / lam[0], lam / lam[0], delta / lam[0]
    # As in Theorem 1, each quantity moves by its rounding error in the direction that keeps points.
    a = q @ lam ** (p - 1) + (2 - p) * delta * q.sum(axis=1) * (1 - delta) ** (p - 2)
    t = ((lam + delta) ** p).sum()
    alpha = (lam[-1] + delta) ** p / ((lam - delta) ** p).sum()
    r = a.max() / t

    omega = alpha ** (1 / (1 - p))
    step = 1 - omega
    for _ in range(48):  # bisection, from below
        step /= 2
        o = omega + step
        left = alpha / o ** (1 - p) + (1 - alpha) * ((1 - alpha) / (r - alpha * o)) ** (1 - p)
        if left > 1 + 4 * (2 - p) * EPS:
            omega = o
    return np.flatnonzero(~(a < omega ** (1 - p) * t * r**p))


def _check(p: float) -> None:
    if not -np.inf < p <= 0:
        raise InputError(f"p must be finite and at most 0, not {p}; for p = -∞ use theorem_1")
