"""The first working set, and a start on it, from the multiplicative algorithm.

Each step multiplies a weight by its score under L = M⁻¹K·Z^½, and multiplies Z^½ by a small power
of the variance KᵀM⁻¹K, so that Z gathers on the directions that are estimated worst. All its steps
cost about as much as three of the interior-point method, and bring the gap to about a tenth.
"""

import numpy as np
from scipy.linalg import lapack

from eopt.core.reduced import Reduced, Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import by_parameter, divide, flat, packed_size, triangle
from eopt.solver.interior import Solution
from eopt.solver.pricing import Pool, sample, union

FEW_PARAMETERS = 6  # up to here a round costs less than the start would save
STEPS = 6, 0.5  # a + b·m
POWER = 0.35
HALVING = 3  # after every so many steps the lighter half of the points goes,
LEAST = 140, 1.25  # down to a + b·m(m+1)/2 of them
START_GAP = 0.05


def first_working_set(problem: Reduced, span: Span, pool: Pool) -> tuple[Indices, Solution]:
    """Points, with weights and a dual factor that are about `gap` from their optimum."""
    n, columns, L = len(problem.trials), span.columns, span.whitener  # which scores the leverage
    p = packed_size(len(columns))
    if len(columns) <= FEW_PARAMETERS:
        some = union(span.anchors, sample(n, 64), pool.price(L, 48 + 3 * p // 2, 224 + p // 4)[1])
        return some, Solution(np.ones(len(some)), L, 1.0)
    part = p * max(1, 12 // problem.trials.shape[1])
    some = sample(n, n if n <= 3 * part else 2 * part)
    if len(some) < n:
        some = union(some, span.anchors, pool.price(L, part, part)[1])
    rows, L = problem.trials.take(some)[:, :, columns], np.zeros_like(L)
    kept, weights, L[columns] = _multiplicative(
        rows, problem.K[columns], LEAST[0] + int(LEAST[1] * p)
    )
    return some[kept], Solution(weights, L, START_GAP)


def _multiplicative(rows: Floats, K: Floats, least: int) -> tuple[Indices, Floats, Floats]:
    """For (k, r, m) trials of full rank: those that are kept, their weights, and a factor L."""
    k, r, m = rows.shape
    R = triangle(flat(rows))
    Q = by_parameter(divide(flat(rows), R).reshape(k, r, m))
    Kt = triangle(divide(K.T, R))  # square, with the same KKᵀ
    Kt /= np.abs(Kt).max()
    kept, weights, root, ridge = np.arange(k), np.full(k, 1 / k), np.eye(m), 1e-9 / k * np.eye(m)
    for step in range(1, STEPS[0] + int(STEPS[1] * m) + 1):
        M = (Q * weights).reshape(m, -1) @ Q.reshape(m, -1).T
        solved = lapack.dposv(M + ridge, Kt.T)[1]
        variances, V, _ = lapack.dsyev(Kt @ solved)
        root = (V * np.maximum(variances / variances[-1], 1e-3) ** POWER) @ (V.T @ root)
        root /= np.abs(root).max()
        L = solved @ root
        Y = (L.T @ Q.reshape(m, -1)).reshape(-1, len(kept))
        weights = weights * np.einsum("ij,ij->j", Y, Y)
        weights = weights / weights.sum() + 1e-12
        if step % HALVING == 0 and len(kept) > least:
            top = np.argsort(-weights)[: max(len(kept) // 2, least)]
            kept, weights, Q = kept[top], weights[top] / weights[top].sum(), Q.take(top, axis=2)
    return kept, weights, lapack.dtrtrs(R, L)[0]
