"""The one judge: every value and bound that eopt reports is computed here, from the data as given.

Plain floating point serves where its error is under `ACCURACY`. Elsewhere the data are first
brought, by products that lose nothing, to a basis in which the question is well conditioned.

Those products are dear with many parameters. A caller that needs fewer digits may pass a larger
`accuracy`: where floating point errs by less than that, its error is taken off the value or added
to the bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import lapack, qr

from eopt.core.constraints import LEEWAY, Constraints
from eopt.core.criterion import ROUNDING, leading, reciprocal_condition
from eopt.core.reduced import Reduced, Span
from eopt.errors import InputError
from eopt.numerics.accurate import congruence, product
from eopt.numerics.checks import EPS, Floats, Indices
from eopt.numerics.linalg import (
    column_norms,
    divide,
    flat,
    per_trial,
    triangle,
    triangle_of,
    weighted,
)
from eopt.numerics.rounding import transform

ACCURACY = 1e-11  # relative
MANY_PARAMETERS = 100  # past this, `accuracy_for` trades digits that the gap hides for speed
LARGEST_LOAN = 1e-6  # the share of weight that a singular design may be short of estimating K


class Earlier(NamedTuple):
    """Runs already made. With them, M = P + (1 - share)·Σ w H + share·(their mean H)."""

    rows: Floats  # (k, r, m)
    share: float

    @property
    def each(self) -> float:
        return self.share / max(len(self.rows), 1)


NONE_MADE = Earlier(np.empty((0, 1, 1)), 0.0)


def accuracy_for(m: int, gap: float) -> float:
    """The `accuracy` to ask for, with m parameters, when value and bound are about `gap` apart."""
    return ACCURACY if m <= MANY_PARAMETERS else float(np.clip(gap / 100, ACCURACY, 1e-6))


def design_value(
    problem: Reduced,
    span: Span,
    support: Indices,
    weights: np.ndarray,
    made: Earlier = NONE_MADE,
    accuracy: float = ACCURACY,
) -> tuple[float, Floats]:
    """The value of these shares of trials, and the unit z for which zᵀKᵀθ is estimated worst."""
    spent = weights.sum() if problem.costs is None else weights @ problem.costs[support]
    amounts = weights * ((1 - made.share) / spent)
    held = problem.prior_rows
    if made.share:
        held = np.concatenate([held, flat(made.rows) * np.sqrt(made.each)])
    R = triangle_of(held, (weighted(X, amounts[at]) for at, X in problem.given.batches(support)))
    core, K = R, problem.K
    if len(span.columns) < len(R) and not made.share:  # the others depend on these, exactly
        core, K = triangle(R[:, span.columns]), K[span.columns]
    # Rounding the rows moves the value by EPS·κ, and factoring matrices by their error times κ².
    least, error = reciprocal_condition(core), problem.trials.error
    allowance = 0.0 if EPS * least + error < ACCURACY * least**2 else np.inf
    if allowance and accuracy > ACCURACY and least > EPS:
        allowance = _allowance(core, error)
    if allowance <= accuracy:
        size, direction = leading(divide(K.T, core))
        return (1 - allowance) / size**2, direction

    T, inverse = _graded_basis(R, span)
    G = _information(problem, support, amounts, made, T)
    Kt, size = product(T.T, problem.K)[0], float(norm(R / span.scale))
    # Singular to the last digit counts as singular. Matrices H have only half as many digits, but
    # if that leaves no value they are taken at their word.
    for noise in dict.fromkeys([max(error, ROUNDING**2), ROUNDING**2]):
        root, lost = _eliminate(G, Kt, noise * size**2)
        terms = norm(problem.K / span.scale[:, None], axis=0) + norm(root, axis=0) * size
        missed = np.where(np.abs(lost) > 8 * ROUNDING * terms, lost, 0)
        if missed.any() or not root.any():
            continue
        # What rounding puts of K outside M's range is charged at the price of even weights. By
        # the triangle inequality for standard errors, some design then does reach the value.
        deviation, direction = leading(root.T)
        loan = float(norm(span.whitener.T @ (inverse.T @ lost)) * np.sqrt(len(problem.given)))
        if loan <= LARGEST_LOAN * deviation:
            return 1 / (deviation + loan) ** 2, direction
    return 0.0, leading((missed if missed.any() else lost).T)[1]


def dual_bound(
    problem: Reduced,
    L: Floats,
    estimate: float | None = None,
    accuracy: float = ACCURACY,
    distinct: int = 1,
    made: Earlier = NONE_MADE,
    multipliers: Floats | None = None,
) -> float:
    """The bound that any L puts on every design: the largest tr(M LLᵀ) / tr(KᵀLLᵀK).

    estimate: the solver's figure for it, which stands if rounding cannot have moved it.
    distinct: no candidate may have more than 1/distinct of the weight.
    multipliers: for the problem's constraints, which the bound then allows for.
    """
    K, trials = problem.K, problem.trials
    trace = float(np.square(L if problem.subsystem is None else product(K.T, L)[0]).sum())
    if estimate is not None:
        # A dot product of length m errs by at most m·EPS/2 times the product of the lengths.
        reach = max(trials.reach / np.sqrt(estimate), float(norm(K, axis=0).max()))
        condition = reach * float(norm(L)) / np.sqrt(trace)
        allowance = len(L) * EPS * condition + trials.error * condition**2
        if allowance <= accuracy:
            return estimate * (1 + 2 * allowance) if allowance > ACCURACY else estimate
    if problem.constraints is None or multipliers is None:
        total = (1 - made.share) * _highest_scores(problem, L, distinct, accuracy).mean()
    else:
        net = accurate_scores(problem, L) - problem.constraints.charges(multipliers)
        total = (1 - made.share) * problem.constraints.ceiling(net, multipliers)[0]
    if made.share:
        total += made.each * np.square(product(flat(made.rows), L)[0]).sum()
    if problem.prior is not None:
        total += _prior_trace(problem, L, accuracy * total * (accuracy > ACCURACY))
    if not total > 0:
        raise InputError(
            "rounding has left the prior or the matrices H indefinite by more than the optimal "
            "value; centre the factors, or give the regressors themselves"
        )
    return float(total / trace)


def proves_conflict(limits: Constraints, multipliers: Floats | None) -> bool:
    """Whether no design can meet the constraints, even with their allowance.

    The multipliers prove that if they bound Σ w·0 below 0 (Farkas' lemma). None are needed for a
    row whose limits cross, or lie beyond all its entries.
    """
    least, most = limits.ranges
    allowance = (LEEWAY + 4 * EPS) * np.maximum(-least, most)
    if (np.maximum(limits.low, least) - np.minimum(limits.high, most) > 2 * allowance).any():
        return True
    if multipliers is None:
        return False
    return limits.ceiling(-limits.charges(multipliers), multipliers)[0] < 0


def accurate_scores(problem: Reduced, L: Floats) -> Floats:
    """tr(H(x) LLᵀ) for every candidate as given."""
    blocks = problem.given.indexed(None)
    return np.concatenate([_scores(problem, at, rows, L) for at, rows in blocks])


def _allowance(R: Floats, error: float) -> float:
    """How far, relatively, RᵀR may lie above M in any direction. QR moves the columns, at unit
    length, by at most about m·EPS in all, and factored matrices by their `error`."""
    stretch = leading(lapack.dtrtri(R / column_norms(R))[0])[0]
    return 2 * len(R) * EPS * stretch + error * stretch**2


def _prior_trace(problem: Reduced, L: Floats, spare: float) -> float:
    """tr(P LLᵀ), or a number at most about `spare` above it."""
    P = problem.prior
    assert P is not None
    slop = 2 * len(P) * EPS * np.square(np.sqrt(P.diagonal()) @ np.abs(L)).sum()
    return float(((P @ L) * L).sum() + slop if slop < spare else _traces(P[None], L)[0])


def _graded_basis(R: Floats, span: Span) -> tuple[Floats, Floats]:
    """T and its inverse. T's columns have unit length in the columns' typical sizes, and TᵀRᵀRT is
    nearly diagonal. The columns that the model can do without come last."""
    m = len(R)
    priority = np.full(m, 2.0**-200)
    priority[span.columns] = 1
    U, order = qr(R / span.scale * priority, mode="r", pivoting=True, check_finite=False)
    U /= priority[order]
    pivots = U.diagonal().copy()
    clear = np.abs(pivots) > ROUNDING * np.abs(pivots).max()
    U = np.where(clear[:, None], U / np.where(clear, pivots, 1)[:, None], np.eye(m))
    V = lapack.dtrtri(U)[0]
    lengths, back = column_norms(V), np.argsort(order)
    return (V / lengths)[back] / span.scale[:, None], (U * lengths[:, None])[:, back] * span.scale


def _information(
    problem: Reduced, support: Indices, amounts: Floats, made: Earlier, T: Floats
) -> Floats:
    """TᵀMT, with each entry right relative to its two diagonal entries."""
    H, m = problem.given.information, len(T)
    G = np.zeros((m, m)) if problem.prior is None else congruence(T, problem.prior)
    parts = [(made.rows, np.full(len(made.rows), made.each))] if made.share else []
    if H is None:
        parts += [(rows, amounts[at]) for at, rows in problem.given.batches(support)]
    else:
        high, low = product(amounts[None], H[support].reshape(len(support), -1))
        G += congruence(T, high.reshape(m, m), low.reshape(m, m))
    for rows, weights in parts:
        X = weighted(product(flat(rows), T)[0].reshape(rows.shape), weights)
        G += X.T @ X
    return G


def _eliminate(G: Floats, K: Floats, floor: float) -> tuple[Floats, Floats]:
    """A root of KᵀG⁻K on G's range, and what is left of K. Pivots up to `floor` count as 0."""
    C, order, rank, _ = lapack.dpstrf(G, tol=floor, lower=1)
    order, rank = order - 1, rank * (G.diagonal().max() > floor)
    root = divide(K[order[:rank]].T, C[:rank, :rank].T).T
    lost = np.zeros_like(K)
    lost[order[rank:]] = K[order[rank:]] - C[rank:, :rank] @ root
    return root, lost


def _highest_scores(problem: Reduced, L: Floats, count: int, accuracy: float) -> Floats:
    """The `count` highest tr(H(x) LLᵀ) / c(x). Error bounds rule most candidates out."""
    given, highest = problem.given, np.full(count, -np.inf)
    for start, rows in given.blocks():
        at = slice(start, start + len(rows))
        costs = np.ones(len(rows)) if problem.costs is None else problem.costs[at]
        seen = transform(rows, L, given.error)
        cut = _top(np.concatenate([highest, (seen.size - seen.slop) / costs]), count).min()
        close = (seen.size + seen.slop) / costs >= cut
        if not close.any():
            continue
        if accuracy > ACCURACY and (seen.slop <= accuracy * seen.size)[close].all():
            scores = (seen.size + seen.slop)[close]
        else:
            scores = _scores(problem, start + np.flatnonzero(close), rows[close], L)
        highest = _top(np.concatenate([highest, scores / costs[close]]), count)
    return highest


def _scores(problem: Reduced, indices: Indices, rows: Floats, L: Floats) -> Floats:
    if problem.given.information is not None:
        return _traces(problem.given.information[indices], L)
    return per_trial(np.square(product(flat(rows), L)[0]).sum(axis=1), len(rows))


def _traces(H: Floats, L: Floats) -> Floats:
    """tr(H LLᵀ) for each matrix."""
    entries, (high, low) = H.reshape(len(H), -1), product(L, L.T)
    return product(entries, high.reshape(-1, 1))[0][:, 0] + entries @ low.ravel()


def _top(values: Floats, count: int) -> Floats:
    return np.partition(values, -count)[-count:]
