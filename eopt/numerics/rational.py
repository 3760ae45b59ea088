"""Rational arithmetic on floats, by FLINT, for the questions that rounding cannot decide."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from eopt.numerics.checks import EPS, Floats

BITS, NEGLIGIBLE_BITS = 192, 120  # of a root: its binary places, and where its pivots count as 0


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

    It is a pivoted Cholesky factorisation in integers, with `BITS` binary places. What those miss
    is far less than the square of a rounding, and counts as 0.

    If rounding has left P indefinite, the pivots of that size are dropped, and `error` has
    -error·diag(P) ⪯ P - Σ f fᵀ ⪯ error·diag(P). Otherwise `error` is 0.
    """
    m, one = len(P), 4**BITS
    sizes = np.ldexp(1.0, np.frexp(np.sqrt(P.diagonal()))[1])  # powers of two, which divide exactly
    S = np.asarray(np.frompyfunc(int, 1, 1)(P / sizes / sizes[:, None] * float(one // 2)))
    R: np.ndarray = np.zeros((m, m), dtype=object)
    S, order = S + S.T, np.arange(m)
    pivots, rank, clear = S.diagonal().copy(), 0, 0
    while rank < m and (pivot := pivots[order[rank:]].max()) > one >> NEGLIGIBLE_BITS:
        left = order[rank:]
        left[:] = left[np.argsort(-pivots[left], kind="stable")]
        R[rank, left] = (S[left[0], left] - R[:rank, left[0]] @ R[:rank, left]) // math.isqrt(pivot)
        pivots -= R[rank] ** 2
        rank, clear = rank + 1, clear + (pivot > m * EPS * one)

    def missed(count: int) -> float:
        """The norm of what the first `count` rows leave of the scaled P."""
        X, left = R[:count, order[count:]], np.ix_(order[count:], order[count:])
        return float(np.linalg.norm(((S[left] - X.T @ X) / one).astype(float)))

    rows = (R / 2**BITS).astype(float) * sizes
    if missed(rank) <= 2.0**-NEGLIGIBLE_BITS * m:
        return rows[:rank], 0.0
    return rows[:clear], 8 * missed(clear)  # 4 for the scaling, and 2 to spare


def _matrix(A: np.ndarray) -> fmpq_mat:
    return fmpq_mat(len(A), A.shape[1], [fmpq(x.numerator, x.denominator) for x in A.flat])


def _whole_rows(block: Floats) -> np.ndarray:
    """Each row, scaled to integers with no common factor."""
    mantissas, exponents = np.frexp(block)
    shifts = exponents - exponents.min(axis=1, keepdims=True)
    rows = np.ldexp(mantissas, 53).astype(np.int64).astype(object) << shifts.astype(object)
    return rows // np.maximum(np.gcd.reduce(np.abs(rows), axis=1, keepdims=True), 1)
