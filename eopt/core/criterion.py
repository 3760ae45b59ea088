"""The value of a design: the largest t with M ⪰ t·KKᵀ, which is λ1(M) for K = I."""

import numpy as np
from numpy.linalg import norm
from scipy.linalg import eigh, lapack, qr

from eopt.numerics.checks import EPS, Floats, Indices
from eopt.numerics.linalg import column_norms, divide, triangle

RANK_TOLERANCE = 1e-12  # of a singular value, once the columns have unit length
ROUNDING = 16 * EPS  # the relative change in the data that counts as none


def criterion(
    X: Floats, K: Floats, scale: Floats | None = None, rounding: float = ROUNDING
) -> tuple[float, Floats]:
    """The value of M = XᵀX, and the unit z for which zᵀKᵀθ is estimated worst.

    It comes from X = QR as 1/‖KᵀR⁻¹‖², so the columns' units cost no accuracy. A singular M has
    value 0 unless it estimates Kᵀθ to within `rounding`, judged against the columns' typical
    sizes in `scale`.
    """
    R = triangle(X)
    if singular(R):
        scale = column_norms(R) if scale is None else scale
        independent, null = split_columns(R, scale)
        lost = inestimable(R, K, independent, null, scale, rounding)
        if lost.any() or only_nearly(R, null, scale, rounding):
            return 0.0, leading(lost if lost.any() else K.T @ null)[1]
        R, K = triangle(R[:, independent]), K[independent]
    size, direction = leading(divide(K.T, R))
    return 1 / size**2, direction


def singular(R: Floats) -> bool:
    """Whether R's columns, at unit length, depend on each other to within RANK_TOLERANCE."""
    if reciprocal_condition(R) > 1e3 * RANK_TOLERANCE:
        return False
    return bool(split_columns(R, column_norms(R))[1].size)


def only_nearly(R: Floats, null: Floats, scale: Floats, rounding: float) -> bool:
    """Whether some null vector misses by more than `rounding` can explain."""
    return bool((norm(R @ null, axis=0) > rounding * norm(R / scale) * _lengths(null, scale)).any())


def reciprocal_condition(R: Floats) -> float:
    """An estimate of 1/cond(R), for a triangular R whose columns are brought to unit length."""
    return lapack.dtrcon(R / column_norms(R))[0]


def split_columns(R: Floats, scale: Floats) -> tuple[Indices, Floats]:
    """A largest independent set of R's columns, and a null vector for each other column."""
    m = len(R)
    U, order = qr(R / scale, mode="r", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(np.diag(U)) > RANK_TOLERANCE * abs(U[0, 0])))
    null = np.zeros((m, m - rank))
    null[order[rank:], np.arange(m - rank)] = 1
    if 0 < rank < m:
        null[order[:rank]] = -lapack.dtrtrs(U[:rank, :rank], U[:rank, rank:])[0]
    return np.sort(order[:rank]).astype(np.intp), null / scale[:, None]


def inestimable(
    R: Floats, K: Floats, independent: Indices, null: Floats, scale: Floats, rounding: float
) -> Floats:
    """Kᵀ·null, less the entries that a relative change of `rounding` in R and K would remove.

    It is all zero if Kᵀθ can be estimated.
    """
    product = K.T @ null
    if not len(independent):
        return product
    size = column_norms(K / scale[:, None])
    coefficients = divide(K[independent].T, triangle(R[:, independent]))  # Kᵀ in terms of the rows
    allowed = rounding * (size + norm(coefficients, axis=1) * norm(R / scale))
    allowed = np.outer(np.minimum(allowed, 1e-6 * size), _lengths(null, scale))
    return np.where(np.abs(product) > allowed, product, 0)


def leading(A: Floats) -> tuple[float, Floats]:
    """A's largest singular value and its left vector, with the largest entry positive."""
    if min(A.shape) < 32 or not A.any():
        U, values, _ = np.linalg.svd(A, full_matrices=False)
        size, z = values[0], U[:, 0]
    else:  # several times quicker, and squaring costs the largest value no digits
        unit = np.abs(A).max()
        A = A / unit
        squares, U = eigh(A @ A.T, subset_by_index=[len(A) - 1] * 2, driver="evx")
        if not len(squares):  # bisection can lose its place among equal eigenvalues
            squares, U = np.linalg.eigh(A @ A.T)
        size, z = np.sqrt(squares[-1]) * unit, U[:, -1]
    return float(size), z * np.sign(z[np.abs(z).argmax()])


def _lengths(null: Floats, scale: Floats) -> Floats:
    return column_norms(null * scale[:, None])
