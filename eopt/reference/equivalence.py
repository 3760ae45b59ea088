"""Lemma 1 and Corollary 1: the equivalence theorem, as checks of a witness E."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from eopt.errors import InputError
from eopt.reference.checks import EPS, finite
from eopt.reference.model import elementary, information, spectrum


def lemma_1(M: ArrayLike, matrices: ArrayLike, E: ArrayLike, tol: float = 1e-9) -> bool:
    """Does E show that M is E-optimal in the convex hull of `matrices`?

    It does if M is in that set, E is nonnegative definite, tr E = 1, and tr(AE) ≤ λ1(M) for
    every A in the set. `tol` is relative.
    """
    A, M = elementary(matrices), finite(M, "M")
    return _witness(M, A, E, tol) and _member(M, A, tol)


def corollary_1(points: ArrayLike, weights: ArrayLike, E: ArrayLike, tol: float = 1e-9) -> bool:
    """Does E show that the design is E-optimal? It is enough to try E on each H(x)."""
    M = information(points, weights)
    return _witness((M + M.T) / 2, elementary(points), E, tol)


def equality_points(
    points: ArrayLike, weights: ArrayLike, E: ArrayLike, tol: float = 1e-9
) -> np.ndarray:
    """The rest of Corollary 1: the x with tr(H(x)E) = λ1, which hold every optimal support."""
    if not corollary_1(points, weights, E, tol):
        raise InputError("E does not show that the design is E-optimal")
    lam, _, _ = spectrum(H := elementary(points), weights)
    return np.flatnonzero(np.tensordot(H, finite(E, "E")) >= lam[0] * (1 - tol))


def _witness(M: np.ndarray, A: np.ndarray, E: ArrayLike, tol: float) -> bool:
    E = finite(E, "E")
    if not M.shape == E.shape == A.shape[1:]:
        raise InputError(f"M and E must have shape {A.shape[1:]}, not {M.shape} and {E.shape}")
    lam, _, _ = spectrum(elementary([M]), [1])
    if not np.allclose(E, E.T, rtol=0, atol=tol) or abs(np.trace(E) - 1) > tol:
        return False
    e, V = np.linalg.eigh(E)
    Z = (V * e.clip(0)) @ V.T  # a negative eigenvalue within tol must not help the witness
    return bool(e[0] >= -tol and np.tensordot(A, Z).max() <= lam[0] * (1 + tol))


def _member(M: np.ndarray, A: np.ndarray, tol: float) -> bool:
    """Is the mixture of the A that is nearest to M within `tol` of it, in units where M = I?"""
    W = np.linalg.inv(np.linalg.cholesky(M))
    D = (W @ (A - M) @ W.T).reshape(len(A), -1).T
    w, _ = nnls(np.vstack([D, np.ones(len(A))]), np.r_[np.zeros(M.size), 1], maxiter=100 * M.size)
    rounding = 16 * EPS * np.square(np.abs(W) @ np.sqrt(M.diagonal())).sum()  # of M's entries
    return bool(np.linalg.norm(D @ w) < (tol + rounding) * w.sum())
