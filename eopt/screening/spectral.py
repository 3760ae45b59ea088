"""Theorem 1 of Harman and Rosa, and its sharper form.

Both minimise g(t) = Σ Ĥ_ii / (1 + t·(1 - h·kappa_i)) in the pilot's basis. The paper's g_h(x, y)
is (h/λ1)·g(t) at t = yh/λ1 - 1, from t = -1. The sharper rule drops that factor, starts at t = 0,
and takes the largest eigenvalue of the weighted Ĥ in place of its trace.
"""

import numpy as np
from scipy.optimize import linprog

from eopt.numerics.checks import EPS, Floats
from eopt.numerics.rounding import Transformed, transform
from eopt.screening.limits import LP_VECTORS
from eopt.screening.pilot import Pilot, proved_bound
from eopt.solver.pricing import price, union

BISECTIONS = 30
LP_ROUNDS = 50


def paper_rule(pilot: Pilot, seen: Transformed, h: float) -> np.ndarray:
    """Which trials Theorem 1 keeps, given h ≥ λ*."""
    return np.isnan(_search(pilot, seen, h, start=-1.0, level=min(1.0, pilot.floor / h)))


def sharper_rule(pilot: Pilot, seen: Transformed, h: float, eigen: bool = False) -> np.ndarray:
    """Which trials the sharper rule keeps. `eigen` helps, at a price, where H has rank over 1."""
    return np.isnan(_search(pilot, seen, h, start=0.0, level=1.0, eigen=eigen))


def sharper_witnesses(pilot: Pilot, seen: Transformed, h: float) -> Floats:
    """For each trial, a t at which the sharper rule deletes it, or NaN."""
    return _search(pilot, seen, h, start=0.0, level=1.0, eigen=seen.Y.shape[2] > 1)


def paper_bound(pilot: Pilot, below: float = np.inf) -> tuple[float, Floats]:
    """The paper's h, proved, and a factor of its Z: the LP over the weights of the eigenvectors.

    The LP is solved on a few candidates, with violators added until none is left. Once it
    shows that h cannot be under `below`, the answer is infinity. Of many eigenvectors, it takes
    those of the least eigenvalues, which come first.
    """
    trials, T, kappa = pilot.problem.trials, pilot.T[:, :LP_VECTORS], pilot.kappa[:LP_VECTORS]
    objective, m = kappa / kappa.max(), len(kappa)
    L, chosen = T * np.sqrt(objective), union(pilot.span.anchors, pilot.support[:500])
    for _ in range(LP_ROUNDS):
        A = np.vstack([(transform(X, T).Y ** 2).sum(axis=2).T for _, X in trials.batches(chosen)])
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        lp = linprog(-objective, A, np.ones(len(A)), bounds=(0, 1), options=tight)
        if lp.x is None:
            break  # any weights give a valid h
        shares = lp.x.clip(min=0)
        L = T * np.sqrt(shares)
        if (A @ shares).max() > below * (1 + 1e-8) * (kappa @ shares):
            return np.inf, L
        top, found = price(trials, L, 32 + m, 128)
        if top <= (A @ shares).max() * (1 + 1e-13) or np.isin(found, chosen).all():
            break
        chosen = union(chosen, found)
    return proved_bound(trials, pilot.problem.K, L), L


def _search(
    pilot: Pilot, seen: Transformed, h: float, start: float, level: float, eigen: bool = False
) -> Floats:
    """For each trial, a t from `start` with g(t) < level·(1 - slop), or NaN to keep it.

    g is convex, so bisection on its slope finds the minimum. A trial leaves the search once it
    is deleted, or its tangent shows that it cannot be.
    """
    found = np.full(len(seen.size), np.nan)
    slope = (1 - h * pilot.kappa)[:, None]
    doubt = 4 * EPS * (1 + h * pilot.kappa)[:, None]  # in each denominator, per unit of |t|
    width = 1 / max(float((doubt - slope).max()), EPS) - start

    def place(z: Floats) -> Floats:  # t, resolved finely at both ends of its interval
        return start + width / (1 + np.exp(-z))

    target = level * (1 - seen.slop) * (1 - (len(slope) + 8) * EPS)
    squares = seen.Y if eigen else np.einsum("ikr,ikr->ik", seen.Y, seen.Y)
    open_ = np.arange(len(found))
    if not eigen:  # most trials that stay do so even with each denominator at its largest
        largest = 1 + np.maximum(start * slope, (start + width) * slope)[:, 0]
        open_ = np.flatnonzero((1 / largest) @ squares < target)
        target, squares = target[open_], squares.take(open_, axis=1)
    low, high = np.full(len(open_), -25 - np.log(max(width, 1))), np.full(len(open_), 30.0)
    for _ in range(BISECTIONS):
        z = (low + high) / 2
        t = place(z)
        denominators = 1 + t * slope - (1 + np.abs(t)) * doubt
        inside = denominators.min(axis=0) > 0
        inverse = 1 / np.where(inside, denominators, 1)
        terms, g = _largest_eigenvalue(squares, inverse) if eigen else _trace(squares, inverse)
        gradient = -((slope - np.sign(t) * doubt) * terms * inverse).sum(axis=0)
        deleted = inside & (g < target)
        found[open_[deleted]] = t[deleted]
        rising = np.where(inside, gradient > 0, t > 0)
        low, high = np.where(rising, low, z), np.where(rising, z, high)
        hopeless = inside & (g + gradient * (place(np.where(rising, low, high)) - t) >= target)
        left = np.flatnonzero(~(deleted | hopeless))
        if not len(left):
            break
        open_, target, low, high = open_[left], target[left], low[left], high[left]
        squares = squares.take(left, axis=1)
    return found


def _trace(squares: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    terms = squares * inverse
    return terms, terms.sum(axis=0)


def _largest_eigenvalue(Y: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """The terms of λ_max(Yᵀ diag(inverse) Y) along its eigenvector, and a bound on it."""
    m, _, r = Y.shape
    X = (Y * np.sqrt(inverse)[:, :, None]).transpose(1, 0, 2)
    A = X.transpose(0, 2, 1) @ X
    values, vectors = np.linalg.eigh(A)
    # Trust no eigenvalue: A = V diag(values) Vᵀ + E gives
    # λ_max ≤ max(values)·‖V‖² + ‖E‖, and both norms are measured.
    V, Vt = vectors, vectors.transpose(0, 2, 1)
    stretch = 1 + np.linalg.norm(Vt @ V - np.eye(r), axis=(1, 2))
    residual = np.linalg.norm(A - (V * values[:, None, :]) @ Vt, axis=(1, 2))
    rounding = (m + 2 * r * r + 8) * EPS * np.einsum("kii->k", A)
    terms = np.einsum("kir,kr->ik", X, vectors[:, :, -1]) ** 2
    return terms, values[:, -1] * stretch + residual + rounding
