"""Choose the first working set, from a cheap guess at the dual solution."""

import numpy as np
from scipy.linalg import lapack

from eopt.core.reduced import Reduced, Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import by_parameter, divide, flat, packed_size, triangle
from eopt.solver.pricing import Pool, sample, union

STEPS = 12
FEW_PARAMETERS = 6  # up to here a round costs less than the guess would save


def first_working_set(problem: Reduced, span: Span, pool: Pool) -> Indices:
    n, columns = len(problem.trials), span.columns
    p = packed_size(len(columns))
    L = span.whitener  # scores the leverage
    if len(columns) > FEW_PARAMETERS:
        part = p * max(1, 12 // problem.trials.shape[1])
        some = union(span.anchors, sample(n, 2 * part), pool.price(L, part, part)[1])
        L = np.zeros_like(L)
        L[columns] = _rough_dual(problem.trials.take(some)[:, :, columns], problem.K[columns])
    return union(span.anchors, sample(n, 64), pool.price(L, 48 + 3 * p // 2, 224 + p // 4)[1])


def _rough_dual(rows: Floats, K: Floats) -> Floats:
    """A factor L whose scores rank (k, r, m) trials of full rank about as the optimal ones do.

    The multiplicative algorithm for Φ_p with p = -3, a smooth stand-in for E-optimality, brings
    the bound within about 10% in a dozen steps that each cost two passes over the rows.
    """
    k, r, m = rows.shape
    R = triangle(flat(rows))
    Q = by_parameter(divide(flat(rows), R).reshape(k, r, m)).reshape(m, -1)
    Kt = divide(K.T, R)
    Kt /= np.abs(Kt).max()
    C = Kt.T @ Kt
    weights = np.ones(k)
    best, lowest = np.eye(m), np.inf
    for _ in range(STEPS):
        X = (Q.reshape(m, r, k) * np.sqrt(weights)).reshape(m, -1)
        variances, V, failed = lapack.dsygv(C, X @ X.T)
        if failed:
            break
        L = V * np.maximum(variances / variances[-1], 1e-3) ** 1.5
        Y = (L.T @ Q).reshape(-1, k)
        score = np.einsum("ij,ij->j", Y, Y)
        if (bound := score.max() / np.vdot(C @ L, L)) < lowest:
            best, lowest = L, bound
        weights *= np.sqrt(score)
        weights = weights / weights.max() + 1e-9
    return lapack.dtrtrs(R, best)[0]
