"""Input checks, kept apart so that the other files hold only the mathematics."""

import numpy as np
from numpy.typing import ArrayLike

from eopt.errors import InputError

EPS = float(np.finfo(float).eps)


def finite(values: ArrayLike, name: str) -> np.ndarray:
    """`values` as a nonempty array of finite floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if array.size == 0:
        raise InputError(f"{name} must not be empty")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must not hold NaN or infinity")
    return array


def checked_points(points: ArrayLike) -> np.ndarray:
    """(n, m) regressors, or (n, m, m) matrices that are nonnegative definite up to rounding."""
    x = finite(points, "points")
    if x.ndim != 2 and (x.ndim != 3 or x.shape[1] != x.shape[2]):
        raise InputError(f"points must have shape (n, m) or (n, m, m), not {x.shape}")
    size = np.abs(x).max()
    if size and not 1e-50 < size < 1e50:
        raise InputError(f"the largest entry, {size:.3g}, must be between 1e-50 and 1e50")
    if x.ndim == 3:
        allowed = 4 * x.shape[1] * EPS * np.abs(np.trace(x, axis1=1, axis2=2))
        for fault, amount in [
            ("symmetric", np.abs(x - x.mT).max(axis=(1, 2))),
            ("nonnegative definite", -np.linalg.eigvalsh(x)[:, 0]),
        ]:
            if (amount > allowed).any():
                raise InputError(f"H at point {np.argmax(amount > allowed)} is not {fault}")
    return x


def checked_design(weights: ArrayLike, n: int) -> np.ndarray:
    """n nonnegative weights, normalised to sum to 1."""
    w = finite(weights, "weights")
    if w.shape != (n,):
        raise InputError(f"weights must have shape ({n},), one for each point, not {w.shape}")
    if w.min() < 0 or w.max() == 0:
        raise InputError("weights must be nonnegative, and not all zero")
    w = w / w.max()
    return w / w.sum()
