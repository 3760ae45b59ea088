"""Section 2: Theorem 1, the linear program for α, and Lemmas 2 and 3.

Throughout, `lam` holds the eigenvalues λ1 ≤ … ≤ λm of M, and q[x, i] = u_iᵀ H(x) u_i.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from eopt.errors import InputError, SolverError
from eopt.reference.checks import finite
from eopt.reference.model import elementary, spectrum


class Deletion(NamedTuple):
    keep: np.ndarray  # indices of the points that may support an E-optimal design
    value: float  # λ1(M)
    h: float  # max tr(H(x) Z), an upper bound on the optimal λ1
    Z: np.ndarray


def theorem_1(
    points: ArrayLike, weights: ArrayLike, extra: int = 0, *, align: ArrayLike | None = None
) -> Deletion:
    """Delete each x with g_h(x, y) < 1 for some y, given any nonsingular design.

    Z is built from M's orthonormal eigenvectors and, if λ1 is repeated, `extra` more for λ1.
    Any orthonormal basis of a repeated λ1 will do. `align` picks the one that diagonalises this
    m × m matrix, such as the witness `Solution.E`. Without it, rounding errors pick one.
    """
    H = elementary(points)
    lam, U, delta = spectrum(H, weights)
    if align is not None:
        lam, U = aligned(lam, U, align)
    V = np.hstack([U, more_eigenvectors(lam, U, extra)])
    q = projections(H, V)
    alpha = best_alpha(q / lam[0])
    Z = (V * alpha) @ V.T
    h = (q @ alpha).max()
    # Near the optimum y is huge and magnifies rounding, so move every input of g by its error
    # bound δ in the direction that keeps points. This also covers h = λ1.
    lowest = G(q[:, : len(lam)] + delta, lam - delta, h + delta)
    return Deletion(np.flatnonzero(~(lowest < 1)), float(lam[0]), float(h), Z)


def projections(H: np.ndarray, V: np.ndarray) -> np.ndarray:
    """v_iᵀ H(x) v_i for each point x (rows) and each column v_i of V."""
    return np.tensordot(H, np.einsum("ai,bi->abi", V, V))


def aligned(lam: np.ndarray, U: np.ndarray, E: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """M's spectrum, with the basis of λ1's eigenspace in which E is diagonal there.

    Eigenvalues within a relative 1e-5 of λ1 are lowered to it. That gives a matrix no larger than
    M, which is all that the proof needs, so the rule is safe whatever E is.
    """
    E = finite(E, "align")
    if E.shape != U.shape:
        raise InputError(f"align must have shape {U.shape}, not {E.shape}")
    E = E / (np.abs(E).max() or 1)  # so that no product overflows
    tied = lam <= lam[0] * (1 + 1e-5)
    B = U[:, tied]
    _, rotation = np.linalg.eigh(B.T @ (E + E.T) @ B)
    return np.where(tied, lam[0], lam), np.hstack([B @ rotation, U[:, ~tied]])


def more_eigenvectors(lam: np.ndarray, U: np.ndarray, extra: int) -> np.ndarray:
    """`extra` seeded random unit vectors in the eigenspace of λ1 (equal to within 1e-6)."""
    if not isinstance(extra, int | np.integer) or extra < 0:
        raise InputError(f"extra must be a nonnegative whole number, not {extra!r}")
    basis = U[:, lam <= lam[0] * (1 + 1e-6)]
    V = basis @ np.random.default_rng(0).standard_normal((basis.shape[1], extra))
    return V / np.linalg.norm(V, axis=0)


def best_alpha(q: np.ndarray) -> np.ndarray:
    """The linear program (4): the weights α that minimise h = max_x Σ α_i q[x, i]."""
    n, s = q.shape
    unit = (q.max(axis=0) / 1e4).clip(1)  # HiGHS fails on huge columns, so it finds α·unit
    result = linprog(
        c=np.r_[np.zeros(s), 1],  # the variables are α and h, all nonnegative
        A_ub=np.c_[q / unit, -np.ones(n)],
        b_ub=np.zeros(n),
        A_eq=[np.r_[unit.min() / unit, 0]],
        b_eq=[1],
        options={"presolve": False, "primal_feasibility_tolerance": 1e-10},
    )
    if result.x is None:
        raise SolverError("rounding error stopped the linear program for α; rescale the model")
    alpha = result.x[:s].clip(0) / unit
    return alpha / alpha.sum()


def g(q: np.ndarray, lam: np.ndarray, h: float, y: np.ndarray | float) -> np.ndarray:
    """g_h(x, y) = Σ q[x, i] / ((λ_i - h) y + λ1), for one y or one y a point."""
    return (q / (np.outer(y, lam - h) + lam[0])).sum(axis=1)


def best_y(q: np.ndarray, lam: np.ndarray, h: float) -> np.ndarray:
    """For each point, the y in [0, λ1 / (h - λ1)) that minimises g_h(x, y)."""
    if not 0 < lam[0] < h:
        raise InputError(f"g needs 0 < λ1 < h, but λ1 = {lam[0]} and h = {h}")
    y = np.zeros(len(q))
    falls = q @ (h - lam) < 0  # elsewhere g does not fall at y = 0, so y = 0 is best
    slopes, low = q[falls] * (h - lam), y[falls]
    step = lam[0] / (h - lam[0])
    # g is convex (Lemma 2), so bisect on the sign of its derivative. The steps add up to just
    # under the open upper end.
    for _ in range(48):
        step /= 2
        derivative = (slopes / (np.outer(low + step, lam - h) + lam[0]) ** 2).sum(axis=1)
        low += step * (derivative < 0)
    y[falls] = low
    return y


def G(q: np.ndarray, lam: np.ndarray, h: float) -> np.ndarray:
    """G(x, h) = min over y of g_h(x, y). It never falls as h grows (Lemma 3)."""
    return g(q, lam, h, best_y(q, lam, h))
