"""Turn interior-point weights into a design with few points and no dust."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from eopt.core.criterion import criterion, split_columns
from eopt.core.judge import design_value
from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import (
    by_parameter,
    column_norms,
    divide,
    flat,
    pack_trials,
    packed_size,
    triangle,
    weighted,
)
from eopt.solver.interior import Solution, interior_point
from eopt.solver.rounds import FINEST, Best

MANY_EQUATIONS = 100
DUST = 1e-4  # of the mean weight: a point below this stays only if the tolerance needs it


def sparsify(problem: Reduced, best: Best, tol: float, deadline: float) -> tuple[Indices, Floats]:
    """At most m(m+1)/2 + 1 points that still meet `tol`, or lose little if `best` does not."""
    rows, K, scale = problem.trials.take(best.support), problem.K, best.span.scale
    allowed = tol if best.gap <= tol else min(1.1 * best.gap, (1 + best.gap) / 2)
    least = best.bound * (1 - allowed) * (1 + 4 * FINEST)

    def value(weights: Floats) -> float:
        if problem.subsystem is not None:  # only the judge can say if a singular design will do
            shares = problem.trial_shares(best.support, weights)
            if not design_value(problem, best.span, best.support, shares)[0]:
                return 0.0
        return criterion(weighted(rows, weights), K, scale)[0]

    def without_dust(weights: Floats, retune: bool) -> Floats:
        for kept in _trimmings(rows, weights):
            trimmed = np.where(kept, weights, 0) / weights[kept].sum()
            reached = value(trimmed)
            if retune and 0 < reached < least:
                guess = Solution(trimmed[kept], best.factor, max(1 - reached / best.bound, 1e-6))
                trimmed[kept] = _retune(rows[kept], K, max(tol / 16, FINEST), deadline, guess)
                reached = value(trimmed)
            if reached >= least:
                return trimmed
        return weights

    weights = without_dust(best.weights, retune=False)
    reduced = _caratheodory(rows, weights)
    if np.count_nonzero(weights) > packed_size(rows.shape[2]) + 1 or value(reduced) >= least:
        weights = reduced
    while (trimmed := without_dust(weights, retune=True)) is not weights:
        weights = trimmed
    used = np.flatnonzero(weights)
    used = used[np.argsort(best.support[used])]
    return best.support[used], weights[used]


def _trimmings(rows: Floats, weights: Floats) -> Iterator[np.ndarray]:
    """Masks of the points to keep, boldest first."""
    used = weights > 0
    tried = np.count_nonzero(used)
    mean = weights @ weights
    leverage = None
    for cut in DUST * mean * np.array([1, 1e-2, 1e-4]):
        kept = weights > cut
        if np.count_nonzero(kept) >= tried:
            continue
        yield kept
        # A tiny weight on a huge row may carry a whole direction.
        if leverage is None:
            leverage = np.zeros(len(weights))
            leverage[used] = weights[used] * (_whiten(rows[used], weights[used]) ** 2).sum((1, 2))
        needed = kept | (leverage > cut / mean)
        if np.count_nonzero(kept) < np.count_nonzero(needed) < tried:
            yield needed


def _caratheodory(rows: Floats, weights: Floats) -> Floats:
    """Weights with the same M on points whose (H, 1) are linearly independent."""
    used = np.flatnonzero(weights)
    A = pack_trials(by_parameter(_whiten(rows[used], weights[used])))
    A = np.concatenate([A, np.ones((1, len(used)))])
    target, norms = A @ weights[used], column_norms(A)
    A /= norms
    if len(used) <= len(A) and lapack.dpstrf(A.T @ A, tol=1e-12)[2] == len(used):
        return weights
    reduced = np.zeros(len(weights))
    reduced[used] = _nonnegative_solution(A, target) / norms
    return reduced / reduced.sum()


def _nonnegative_solution(A: Floats, b: Floats) -> Floats:
    """A basic x ≥ 0 with Ax = b. On grids most equations repeat others, so try without those."""
    if len(A) > MANY_EQUATIONS:
        order, rank = lapack.dpstrf(A @ A.T, tol=1e-10)[1:3]
        x = nnls(A[order[:rank] - 1], b[order[:rank] - 1], maxiter=30 * A.shape[1])[0]
        if np.abs(A @ x - b).max() < 1e-13:
            return x
    return nnls(A, b, maxiter=30 * A.shape[1])[0]


def _retune(rows: Floats, K: Floats, tol: float, deadline: float, guess: Solution) -> Floats:
    columns = _independent(triangle(flat(rows)))
    start = guess if len(columns) == len(K) else None  # its factor needs every column
    return interior_point(rows[:, :, columns], K[columns], tol, deadline, start).weights


def _whiten(rows: Floats, weights: Floats) -> Floats:
    """The trials in coordinates where M(weights) = I, without the directions that M lacks."""
    R = triangle(weighted(rows, weights))
    columns = _independent(R)
    white = divide(flat(rows)[:, columns], triangle(R[:, columns]))
    return white.reshape(*rows.shape[:2], -1)


def _independent(R: Floats) -> Indices:
    return split_columns(R, column_norms(R))[0]
