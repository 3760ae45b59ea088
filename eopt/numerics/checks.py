"""Turn what a caller passed into arrays, or say why it cannot be used."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eopt.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)
MAX_PARAMETERS = 2000
MAX_ENTRY = 1e50  # with MIN_COLUMN, keeps products of four entries inside float64's range
MIN_COLUMN = 1e-50
MATRIX_TOLERANCE = 1e-12  # asymmetry or negative curvature put down to rounding


def numeric(values: ArrayLike, name: str) -> NDArray[Any]:
    """`values` as an array whose entries are all float64 values, without a copy if possible."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} must not have masked entries")
    if hasattr(values, "toarray"):
        raise InputError(f"{name} must be dense; call .toarray() on a sparse matrix")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biufO":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}")
    if array.dtype.kind == "O" or array.dtype.itemsize > 8:
        return _exact_floats(array, name)
    wide = array.dtype.kind in "iu" and array.dtype.itemsize == 8 and array.size
    if wide and max(int(array.max()), -int(array.min())) > 2**53:
        raise InputError(f"float64 cannot hold the integers in {name}; convert them first")
    return array


def _exact_floats(array: NDArray[Any], name: str) -> Floats:
    try:
        floats = array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from error
    changed = np.argwhere((floats != array) & ~np.isnan(floats))
    if len(changed):
        value = array[tuple(changed[0])]
        raise InputError(f"{value!r} in {name} is not a float64 value; convert it first")
    return floats


def finite(values: ArrayLike, name: str) -> Floats:
    """`values` as a float64 array with no NaN or infinity."""
    array = numeric(values, name).astype(float, copy=False)
    if not np.isfinite(array).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(array))[0]]
        raise InputError(f"{name} must be finite, but entry {where} is {array[tuple(where)]}")
    return array


def one_each(values: ArrayLike, n: int, name: str) -> Floats:
    """`values` as n finite numbers, one for each candidate."""
    array = finite(values, name)
    if array.shape != (n,):
        raise InputError(f"{name} must have shape ({n},), one for a candidate, not {array.shape}")
    return array


def support_and_weights(weights: ArrayLike, n: int) -> tuple[Indices, Floats]:
    """The points that n nonnegative weights or counts use, and their shares."""
    array = one_each(weights, n, "weights")
    if array.min() < 0:
        raise InputError(f"weights must not be negative; weight {array.argmin()} is {array.min()}")
    support = np.flatnonzero(array)
    if not len(support):
        raise InputError("weights must not all be zero")
    shares = array[support] / array.max()
    return support, shares / shares.sum()


def check_parameters(m: int) -> None:
    if m > MAX_PARAMETERS:
        raise InputError(
            f"the model has {m} parameters, and the limit is {MAX_PARAMETERS} "
            "(candidates are rows and parameters are columns)"
        )


def square_roots(matrices: Floats, name: str, first: int = 0) -> tuple[Floats, float]:
    """Factor (k, m, m) nonnegative definite matrices as H = AᵀA.

    Returns the (k, r, m) factors and an `error` with -error·diag(H) ⪯ H - AᵀA ⪯ error·diag(H).
    Each matrix is scaled to a unit diagonal first, so units cost no accuracy. `name` is
    formatted with a bad matrix's index, counted from `first`.
    """

    def refuse(bad: NDArray[np.bool_], fault: str) -> None:
        if bad.any():
            index = first + int(np.argwhere(bad)[0, 0])
            raise InputError(f"{name.format(index)} {fault}")

    m = matrices.shape[1]
    refuse(~(np.abs(matrices) <= MAX_ENTRY**2), f"has a NaN, or an entry over {MAX_ENTRY**2:.0e}")
    diagonal = np.einsum("kii->ki", matrices)
    refuse(diagonal < 0, "is not nonnegative definite: its diagonal has a negative entry")
    scale = np.sqrt(diagonal)
    outer = scale[:, :, None] * scale[:, None, :]
    transposed = matrices.transpose(0, 2, 1)
    refuse(np.abs(matrices - transposed) > MATRIX_TOLERANCE * outer, "is not symmetric")
    refuse(np.abs(matrices) > 2 * outer, "is not nonnegative definite")
    unit = (matrices + transposed) / np.where(outer > 0, 2 * outer, 1)
    values, vectors = np.linalg.eigh(unit)
    refuse(values < -m * MATRIX_TOLERANCE, "is not nonnegative definite")
    values[values < 4 * m * EPS] = 0
    rank = max(1, int(np.count_nonzero(values, axis=1).max()))
    roots = (vectors * np.sqrt(values)[:, None, :]).transpose(0, 2, 1)[:, m - rank :]
    residual = np.linalg.norm(unit - roots.transpose(0, 2, 1) @ roots, axis=(1, 2)).max()
    return roots * scale[:, None, :], float(residual) + m * (rank + 8) * EPS
