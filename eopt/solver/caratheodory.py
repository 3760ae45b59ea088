"""Carathéodory's reduction: the same M from points whose (H, 1) are linearly independent."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from eopt.numerics.checks import Floats
from eopt.numerics.linalg import by_parameter, column_norms, pack_trials, packed_size
from eopt.numerics.threads import threads_for
from eopt.solver.state import Clock
from eopt.solver.working import gram

DEPENDENT = 1e-12  # the squared distance of a unit (H, 1) from the span of the others
MANY_EQUATIONS = 200  # up to here NNLS is quicker, and it keeps more digits
BATCH = 48  # points whose pivots reach the rest of the tableau in one product
LEAST_PIVOT = 1e-9  # smaller entries of the tableau are rounding error


def reduce(
    rows: Floats, weights: Floats, clock: Clock, kept: tuple[Floats, Floats] | None = None
) -> Floats:
    """The new weights for whitened (k, r, m) trials. If time runs out, more points are left.

    kept: rows whose sums must not change either, and caps. Points may then be left at their caps.
    """
    k, _, m = rows.shape
    sums, caps = kept or (np.empty((0, k)), np.full(k, np.inf))
    Y, equations = by_parameter(rows), packed_size(m) + 1 + len(sums)
    if equations <= MANY_EQUATIONS and caps.min() >= 1:
        A = np.concatenate([pack_trials(Y), np.ones((1, k)), sums])
        target, norms = A @ weights, column_norms(A)
        A /= norms
        if k <= equations and lapack.dpstrf(A.T @ A, tol=DEPENDENT)[2] == k:
            return weights
        return nnls(A, target, maxiter=30 * k)[0] / norms

    with threads_for(k**3 / 3):
        G = gram(Y, np.empty((0, m)), weights)
        G += m * (1 + sums.T @ sums) if len(sums) else m
        norms = np.sqrt(G.diagonal())
        G /= norms
        G /= norms[:, None]
        C, order, rank, _ = lapack.dpstrf(G, tol=DEPENDENT, lower=1, overwrite_a=1)
        rank, order = min(rank, equations), order - 1
        if rank == k:
            return weights
        tableau = blas.dtrsm(1.0, C[:rank, :rank], C[rank:, :rank].T, lower=1, trans_a=1)
    x = weights * norms
    _eliminate(tableau, order[:rank], order[rank:], x, caps * norms, clock)
    return np.where(x < caps * norms, x / norms, caps)


def _eliminate(
    tableau: Floats, basis: np.ndarray, others: np.ndarray, x: Floats, caps: Floats, clock: Clock
) -> None:
    """Move the x of the `others` onto the `basis`, in whose terms the `tableau` gives them. Where
    a basic x reaches 0 or its cap first, the two points change places, as in the simplex method."""
    held = x[basis]
    x[basis] = 0
    while len(others) and clock.allows():
        count = min(BATCH, len(others))
        # A column that is done holds, from then on, what its pivot does to any later column.
        batch, tableau = tableau[:, :count], tableau[:, count:]
        pivots = np.zeros(count, dtype=np.intp)
        for j, point in enumerate(others[:count]):
            column, amount, x[point] = batch[:, j].copy(), x[point], 0
            batch[:, j] = 0
            rates = np.where(column < -LEAST_PIVOT, column, 0) / (held + 1e-300)
            rates -= np.where(column > LEAST_PIVOT, column, 0) / (caps[basis] - held + 1e-300)
            i = pivots[j] = rates.argmin()
            moved = amount if amount * rates[i] >= -1 else -1 / rates[i]
            held = np.minimum(np.maximum(held + moved * column, 0), caps[basis])
            if moved < amount:
                x[basis[i]] = caps[basis[i]] if column[i] > 0 else 0
                basis[i], held[i] = point, amount - moved
                change = -column / column[i]
                change[i] = 1 / column[i] - 1
                blas.dger(1.0, change, batch[i].copy(), a=batch, overwrite_a=1)
                batch[:, j] = change
        if tableau.size:
            blas.dgemm(1.0, batch, tableau[pivots], 1.0, tableau, overwrite_c=1)
        others = others[count:]
    x[basis] = held
