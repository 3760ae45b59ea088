"""Small dense linear algebra. LAPACK is called directly where a wrapper would cost more."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from eopt.numerics.checks import Floats, Indices
from eopt.numerics.threads import threads_for

ROOT2 = float(np.sqrt(2))
SMALL = 2**16  # entries up to which gathering the factors beats a loop over the parameters
RECURSIVE_QR = 48  # its block size, and the order from which it is up to twice as quick


def flat(rows: Floats) -> Floats:
    """(k, r, m) trials as (k·r, m) rows."""
    return rows.reshape(-1, rows.shape[-1])


def weighted(rows: Floats, weights: Floats | Indices) -> Floats:
    """X with XᵀX = Σ w H for (k, r, m) trials."""
    return flat(rows * np.sqrt(weights)[:, None, None])


def triangle(X: Floats) -> Floats:
    """The square R of X = QR."""
    m = X.shape[1]
    with threads_for(X.size * m / 4):
        if min(X.shape) < RECURSIVE_QR:
            top = lapack.dgeqrf(X, lwork=64 * m)[0][:m]
        else:
            top = lapack.dgeqrt(RECURSIVE_QR, X)[0][:m]
    R = np.zeros((m, m))
    R[: len(top)] = top
    R[_below(m)] = 0
    return R


def triangle_of(first: Floats, blocks: Iterable[Floats]) -> Floats:
    """The R of a QR factorisation of the rows `first` and then the `blocks`, a few at a time."""
    held = [first]
    for block in blocks:
        if sum(map(len, held)) > 4 * first.shape[1]:  # enough to make carrying R along cheap
            held = [triangle(np.concatenate(held))]
        held.append(block)
    return triangle(np.concatenate(held))


def divide(X: Floats, R: Floats) -> Floats:
    """X R⁻¹ for an upper triangular R."""
    return blas.dtrsm(1.0, R, X, side=1)


def column_norms(X: Floats) -> Floats:
    """The length of each column, with 1 in place of 0 so that it can divide."""
    norms = np.sqrt(np.einsum("ij,ij->j", X, X))
    norms[norms == 0] = 1
    return norms


def scores(rows: Floats, L: Floats) -> Floats:
    """tr(H L Lᵀ) for each of the (k, r, m) trials."""
    Y = L.T @ flat(rows).T
    return per_trial(np.einsum("ij,ij->j", Y, Y), len(rows))


def per_trial(values: Floats, k: int) -> Floats:
    """Add up values given by row into values for the k trials."""
    return values if len(values) == k else values.reshape(k, -1).sum(axis=1)


# A symmetric matrix is packed as its diagonal, then √2 times the entries above it, row by row.
# The dot product of two packed matrices is the trace of their product.


def packed_size(m: int) -> int:
    return m * (m + 1) // 2


def pack(S: Floats) -> Floats:
    entries, scale, _ = _packing(len(S))
    return S.take(entries) * scale


def unpack(x: Floats, m: int) -> Floats:
    _, scale, places = _packing(m)
    return (x / scale).take(places)


def pack_trials(Y: Floats) -> Floats:
    """Each trial's packed H as a column, from rows laid out as (m, r, k)."""
    m, r, k = Y.shape
    if r == 1 and k * m * m < SMALL:
        i, j = divmod(_packing(m)[0], m)
        packed = Y[:, 0].take(i, 0)
        packed[m:] *= ROOT2
        return np.multiply(packed, Y[:, 0].take(j, 0), out=packed)
    packed = np.empty((packed_size(m), k))
    np.einsum("irk,irk->ik", Y, Y, out=packed[:m])
    scaled, at = Y * ROOT2, m
    for i in range(1, m):
        out = packed[at : at + m - i]
        if r == 1:
            np.multiply(scaled[i - 1], Y[i:, 0], out=out)
        else:
            np.einsum("rk,irk->ik", scaled[i - 1], Y[i:], out=out)
        at += m - i
    return packed


def by_parameter(rows: Floats) -> Floats:
    """(k, r, m) trials laid out as (m, r, k)."""
    return np.ascontiguousarray(rows.T)


@lru_cache(8)
def _below(m: int) -> np.ndarray:
    return np.tri(m, k=-1, dtype=bool)


@lru_cache(8)
def _packing(m: int) -> tuple[Indices, Floats, Indices]:
    i, j = (np.concatenate([np.arange(m), above]) for above in np.triu_indices(m, 1))
    places = np.empty((m, m), dtype=np.intp)
    places[i, j] = places[j, i] = np.arange(len(i))
    return i * m + j, np.where(i == j, 1, ROOT2), places
