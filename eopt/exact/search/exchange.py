"""Update formulas for a determinant under every exchange of a run for a candidate, all at once.

They are Fedorov's formula, and its extensions to blocks and to trials with several responses.

Trials are first taken to coordinates in which the information M is I and C = KKᵀ is diagonal. There
each matrix S whose determinant the search needs, such as M or M - tC, is diagonal too. The argument
`d` has one row for each such S, which holds the diagonal of its inverse.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, triangle

SMALL = 24  # up to this order, the plain eigenvalue routine beats divide and conquer


class Spectrum(NamedTuple):
    """The simultaneous diagonalisation of a design's information M and of C = KKᵀ.

    WᵀMW = I and WᵀCW = diag(variances). The variances rise, and the last is 1 / value.
    """

    W: Floats
    variances: Floats
    value: float
    pivots: Floats  # the diagonal of M's triangular factor

    def whiten(self, rows: Floats) -> Floats:
        """These (k, r, m) trials, transformed to the coordinates where M = I."""
        return (flat(rows) @ self.W).reshape(rows.shape)


def spectrum(X: Floats, target: Floats) -> Spectrum:
    """The `Spectrum` of the nonsingular M = XᵀX.

    target: the last rows of K. Its other rows, those of the nuisance parameters, are zero.
    """
    R, nuisance = triangle(X), X.shape[1] - len(target)
    W = lapack.dtrtri(R)[0]
    own = W[:, nuisance:]
    Kt = target.T @ own[nuisance:]
    variances, V, _ = (lapack.dsyev if len(target) <= SMALL else lapack.dsyevd)(Kt.T @ Kt)
    own[:] = own @ V
    value = 1 / float(variances[-1])
    if nuisance:
        variances = np.concatenate([np.zeros(nuisance), variances])
    return Spectrum(W, variances, value, R.diagonal())


def exchange_ratios(trials: Floats, leaving: Indices, d: Floats) -> Floats:
    """det(S after) / det(S before) for each exchange of a run at a `leaving` trial for any trial.

    The result is (rows of d, leaving, trials). A ratio is positive only if S stays definite.

    trials: the (n, r, m) regressors, in the coordinates where M = I.
    leaving: indices into `trials`.
    """
    if trials.shape[1] > 1:
        return np.array([_general_ratios(trials[leaving], trials, diagonal) for diagonal in d])
    b = trials[:, 0]
    ratios, variances = _products(b.take(leaving, axis=0), b, d), d @ (b * b).T
    ratios *= ratios  # Fedorov's formula
    # One matrix at a time: a second array as large as `ratios` can cost more than all the rest.
    for each, out, into in zip(ratios, 1 - variances[:, leaving], 1 + variances, strict=True):
        each += np.einsum("a,b->ab", out, into)
    return ratios


# In blocks, M adds up each block's scatter about its own mean. Let a be a run in a block of n runs,
# q its difference from their mean, and c = 1 - 1/n. Replacing a by b then changes M by
# pqᵀ + qpᵀ + c·ppᵀ with p = b - a, which multiplies a determinant by (1 + p·q)² + p·p (c - q·q).


def block_ratios(b: Floats, leaving: Indices, q: Floats, sizes: Indices, d: Floats) -> Floats:
    """det(S after) / det(S before) for each exchange of a run for any point, within its block.

    The result is (rows of d, leaving, points).

    b: the (n, m) regressors of the points, in the coordinates where M = I.
    leaving: the index into b of each run that may leave.
    q, sizes: each such run's regressors minus the mean of its block, and the size of that block.
    """
    a, squares = b.take(leaving, axis=0), d @ (b * b).T
    pq = _products(q, b, d) + (1 - d @ (q * a).T)[:, :, None]
    pp = squares.take(leaving, axis=1)[:, :, None] + squares[:, None] - _products(2 * a, b, d)
    return pq * pq + pp * (1 - 1 / sizes - d @ (q * q).T)[:, :, None]


def swap_ratios(a: Floats, q: Floats, sizes: Indices, d: Floats) -> Floats:
    """det(S after) / det(S before) for each swap of two runs between their blocks.

    The result is (rows of d, runs, runs). It means nothing for two runs in the same block.

    a: the (runs, m) regressors, in the coordinates where M = I.
    q, sizes: each run's regressors minus the mean of its block, and the size of that block.
    """
    means = a - q
    pq, pp, qq = (_of_differences(u, v, d) for u, v in ((a, means), (a, a), (means, means)))
    return (1 + pq) ** 2 - pp * (1 / sizes + 1 / sizes[:, None] + qq)


def _products(u: Floats, v: Floats, d: Floats) -> Floats:
    """uᵢᵀ diag(d) vⱼ for each row of d."""
    return ((u * d[:, None]).reshape(-1, u.shape[1]) @ v.T).reshape(len(d), len(u), len(v))


def _of_differences(u: Floats, v: Floats, d: Floats) -> Floats:
    """(uᵢ - uⱼ)ᵀ diag(d) (vᵢ - vⱼ) for each row of d."""
    cross = _products(u, v, d)
    half = np.einsum("kii->ki", cross)[:, :, None] - cross
    return half + half.transpose(0, 2, 1)


def _general_ratios(A: Floats, B: Floats, d: Floats) -> Floats:
    """det(S - AᵀA + BᵀB) / det(S) for each pair of trials, where S⁻¹ = diag(d)."""
    (a, r, m), b = A.shape, len(B)
    A = (A * np.sqrt(d)).transpose(1, 0, 2)
    # Add B by Woodbury's identity, with [B I]ᵀ = QR by Gram-Schmidt, for all the trials at once.
    Q, added = np.zeros((r, m + r, b)), np.ones(b)
    Q[:, :m], Q[range(r), range(m, m + r)] = (B * np.sqrt(d)).transpose(1, 2, 0), 1
    for i, column in enumerate(Q):
        square = np.einsum("jb,jb->b", column, column)
        column /= np.sqrt(square)
        Q[i + 1 :] -= np.einsum("ijb,jb->ib", Q[i + 1 :], column)[:, None] * column
        added *= square
    ratios, cross = np.tile(added, (a, 1)), (A.reshape(-1, m) @ Q[:, :m]).reshape(r, r, a, b)
    # Then remove A: eliminate in I - A(I + BᵀB)⁻¹Aᵀ, and stop at a pivot that is not positive.
    rest = np.einsum("kiab,kjab->ijab", cross, cross)
    rest += (np.eye(r)[:, :, None] - np.einsum("iam,jam->ija", A, A))[..., None]
    for _ in range(r):
        pivot = np.where(ratios > 0, rest[0, 0], 1)
        ratios *= pivot
        column = rest[1:, 0] / np.where((ratios > 0) & (pivot > 1e-30), pivot, np.inf)
        rest = rest[1:, 1:] - column[:, None] * rest[0, 1:]
    return ratios
