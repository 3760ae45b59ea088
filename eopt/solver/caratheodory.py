"""Carathéodory's reduction: the same M from points whose (H, 1) are linearly independent."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import by_parameter, column_norms, pack_trials, packed_size
from eopt.numerics.threads import threads_for
from eopt.solver.state import Clock
from eopt.solver.working import gram

DEPENDENT = 1e-12  # the squared distance of a unit (H, 1) from the span of the others
MANY_EQUATIONS = 200  # up to here NNLS is quicker, and it keeps more digits
BATCH = 48  # points whose pivots reach the rest of the tableau in one product
CALIBRATING_STEPS = 10
LEAST_PIVOT = 1e-9  # smaller entries of the tableau are rounding error


def reduce(
    rows: Floats,
    weights: Floats,
    clock: Clock | None,
    sums: Floats | None = None,
    caps: Floats | None = None,
) -> Floats:
    """The new weights for whitened (k, r, m) trials. If time runs out, more points are left.

    sums: rows whose sums must not change either.
    caps: upper bounds on the weights, at which points may then be left.
    """
    k, _, m = rows.shape
    sums = np.empty((0, k)) if sums is None else sums
    caps = np.full(k, np.inf) if caps is None else caps
    equations = packed_size(m) + 1 + len(sums)
    if equations <= MANY_EQUATIONS and caps.min() >= 1:
        A = np.concatenate([pack_trials(by_parameter(rows)), np.ones((1, k)), sums])
        target, norms = A @ weights, column_norms(A)
        A /= norms
        if k <= equations and lapack.dpstrf(A.T @ A, tol=DEPENDENT)[2] == k:
            return weights
        return nnls(A, target, maxiter=30 * k)[0] / norms

    with threads_for(k**3 / 3):
        C, order, norms = coordinates(rows, sums)
        if (rank := min(C.shape[1], equations)) == k:
            return weights
        tableau = blas.dtrsm(1.0, C[:rank, :rank], C[rank:, :rank].T, lower=1, trans_a=1)
    x = weights * norms
    _eliminate(tableau, order[:rank], order[rank:], x, caps * norms, clock)
    return np.where(x < caps * norms, x / norms, caps)


def calibrated(rows: Floats, weights: Floats) -> Floats:
    """Weights near these for which whitened trials have M = I and Σw = 1, if their span allows.

    Each step is a least-squares projection that moves the weights in proportion to themselves.
    """
    C, order, norms = coordinates(rows, np.empty((0, len(rows))))
    rank, A, x = C.shape[1], np.tril(C), (weights * norms)[order]
    products = (np.square(rows).sum(axis=(1, 2)) + rows.shape[2]) / norms  # with (I, 1)
    target = blas.dtrsv(C[:rank], products[order[:rank]], lower=1)
    for _ in range(CALIBRATING_STEPS):
        change = A @ lapack.dposv((A.T * x) @ A, target - x @ A)[1]
        x *= np.maximum(1 + change, 0.1)
        if not -1e3 < change.min() < -0.9:
            break
    return x[np.argsort(order)] / norms


def coordinates(rows: Floats, sums: Floats) -> tuple[Floats, Indices, Floats]:
    """Each trial's (H, 1, sums) at unit length, in an orthonormal basis of their span.

    Returns the lower trapezoid of a pivoted Cholesky factor of their products, which has a row for
    each trial; the order of those rows; and the trials' lengths.
    """
    m = rows.shape[2]
    G = gram(by_parameter(rows), np.empty(0), np.empty(0))
    G += m * (1 + sums.T @ sums) if len(sums) else m
    norms = np.sqrt(G.diagonal())
    G /= norms
    G /= norms[:, None]
    C, order, rank, _ = lapack.dpstrf(G, tol=DEPENDENT, lower=1, overwrite_a=1)
    return C[:, :rank], order - 1, norms


def _eliminate(
    tableau: Floats,
    basis: np.ndarray,
    others: np.ndarray,
    x: Floats,
    caps: Floats,
    clock: Clock | None,
) -> None:
    """Move the x of the `others` onto the `basis`, in whose terms the `tableau` gives them. Where
    a basic x reaches 0 or its cap first, the two points change places, as in the simplex method."""
    held = x[basis]
    x[basis] = 0
    while len(others) and (clock is None or clock.allows()):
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
