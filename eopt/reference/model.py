"""Section 1: the information matrix of a design, and how well floating point knows it."""

import numpy as np
from numpy.typing import ArrayLike

from eopt.errors import InputError
from eopt.reference.checks import EPS, checked_design, checked_points


def elementary(points: ArrayLike) -> np.ndarray:
    """The (n, m, m) matrices H(x): as given, or f(x) f(x)ᵀ for regressors."""
    x = checked_points(points)
    return x if x.ndim == 3 else np.einsum("xi,xj->xij", x, x)


def information(points: ArrayLike, weights: ArrayLike) -> np.ndarray:
    """Equation (1): M(ξ) = Σ ξ(x) H(x)."""
    H = elementary(points)
    return np.tensordot(checked_design(weights, len(H)), H, axes=1)


def spectrum(H: np.ndarray, weights: ArrayLike) -> tuple[np.ndarray, np.ndarray, float]:
    """The eigenvalues λ1 ≤ … ≤ λm of a nonsingular M(ξ), its eigenvectors (columns), and δ.

    δ bounds the rounding error in each λ_i and in each uᵀH(x)u with ‖u‖ = 1. It allows one
    rounding for each support point summed into M, and 16m² for the eigenproblem and the products.
    """
    n, m, _ = H.shape
    w = checked_design(weights, n)
    lam, U = np.linalg.eigh(np.tensordot(w, H, axes=1))
    delta = (np.count_nonzero(w) + 16 * m**2) * EPS * np.einsum("xii->x", H).max()
    if lam[0] <= 2 * delta:
        raise InputError(
            "the design's information matrix is singular, or too nearly so for floating point: "
            f"λ1 = {lam[0]:.3g}, with a rounding error of up to {delta:.3g}"
        )
    return lam, U, float(delta)
