"""Rational arithmetic on floats, by FLINT, for the questions that rounding cannot decide."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from eopt.numerics.checks import EPS, Floats


def fractions(array: Floats) -> np.ndarray:
    """The rational numbers that these floats are."""
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(array))


def rational_solve(A: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """A⁻¹b for fractions, or None if A is singular."""
    try:
        x = _matrix(A).solve(_matrix(b[:, None]))
    except ZeroDivisionError:
        return None
    return np.array([Fraction(int(entry.p), int(entry.q)) for entry in x.entries()])


def rational_nullity(blocks: Iterable[Floats], m: int) -> int:
    """The dimension of the vectors that are orthogonal to every row of the (k, m) blocks."""
    null = np.eye(m, dtype=int).astype(object)
    involved, basis = np.arange(m), fmpz_mat(null.tolist())
    for block in blocks:
        Y = fmpz_mat(_whole_rows(block[:, involved]).tolist()) * basis
        if not Y.is_zero():
            X, nullity = Y.nullspace()
            if not nullity:
                return 0
            kept = basis * fmpz_mat([row[:nullity] for row in X.tolist()])
            null = np.array([[int(x) for x in row] for row in kept.tolist()], dtype=object)
            used = (null != 0).any(axis=1)
            involved, null = involved[used], null[used] // np.gcd.reduce(null, axis=0)
            basis = fmpz_mat(null.tolist())
    return basis.ncols()


def rational_root(P: Floats) -> tuple[Floats, float]:
    """Rows with Σ f fᵀ = P, each entry correct to three roundings, however ill conditioned P is.

    If rounding has left P indefinite, the pivots of that size are dropped, and `error` has
    -error·diag(P) ⪯ P - Σ f fᵀ ⪯ error·diag(P). Otherwise `error` is 0.
    """
    m, exact = len(P), fractions(P)
    S, scale = _matrix((exact + exact.T) / 2).numer_denom()
    diagonal = [max(int(S[i, i]), 1) for i in range(m)]
    rows: list[list[float]] = []
    previous, rounded = 1, None
    # Bareiss's method: the Schur complement is S / (previous·scale), and each division is exact.
    while True:
        share, i = max((int(S[j, j]) / (previous * d), j) for j, d in enumerate(diagonal))
        if rounded is None and share < 4 * m * EPS:
            rounded = len(rows), S, previous * int(scale)
        if share <= 0:
            break
        pivot, row = int(S[i, i]), [S[i, j] for j in range(m)]
        rows.append([int(x) / pivot * math.sqrt(pivot / (previous * int(scale))) for x in row])
        S, previous = (S * pivot - fmpz_mat(m, 1, row) * fmpz_mat(1, m, row)) / previous, pivot
    assert rounded is not None
    rank, left, unit = (len(rows), S, 1) if S.is_zero() else rounded
    sizes = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1))
    error = np.reshape([int(x) / unit for x in left.entries()], (m, m)) / np.outer(sizes, sizes)
    return np.array(rows[:rank], dtype=float).reshape(rank, m), 2 * float(np.linalg.norm(error))


def _matrix(A: np.ndarray) -> fmpq_mat:
    return fmpq_mat(len(A), A.shape[1], [fmpq(x.numerator, x.denominator) for x in A.flat])


def _whole_rows(block: Floats) -> np.ndarray:
    """Each row, scaled to integers with no common factor."""
    mantissas, exponents = np.frexp(block)
    shifts = exponents - exponents.min(axis=1, keepdims=True)
    rows = np.ldexp(mantissas, 53).astype(np.int64).astype(object) << shifts.astype(object)
    return rows // np.maximum(np.gcd.reduce(np.abs(rows), axis=1, keepdims=True), 1)
