"""The best weights under a quota with many levels, by Dantzig-Wolfe decomposition.

Each point is in one group, whose total weight is fixed. The general solver's work grows as the cube
of the number of groups. Here the master problem mixes whole assignments, each by its information
matrix, and pricing takes each group's best point, so the work is linear.
"""

import numpy as np

from eopt.candidates import Candidates
from eopt.core.constraints import Constraints
from eopt.design import Design, solve_quietly
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.numerics.linalg import scores, triangle, weighted

MANY_GROUPS = 200  # the least number of groups for which the decomposition is used
ROUNDS, GAP = 60, 1e-6  # the most master problems to solve, and the relative gap at which to stop
# Each round adds a column for each of these temperatures, given as shares of the current bound.
# The column's weights in a group are a softmax of the scores; the first picks the best point.
TEMPERATURES = 1e-12, 0.01, 0.3


def groups_of(limits: Constraints, runs: int) -> Indices | None:
    """Each point's group, if the constraints are one quota with many levels; otherwise None.

    The rows must partition the points into at least MANY_GROUPS groups, and fix each group's count
    at a whole number. Those must sum to `runs`, and no cap may be under its group's count.
    """
    A, totals = limits.A.tocsc(), limits.low
    if len(totals) < MANY_GROUPS or (totals != limits.high).any() or (A.data != 1).any():
        return None
    one_each = (np.diff(A.indptr) == 1).all() and np.diff(limits.A.indptr).all()
    one_each &= (totals >= 0).all() and not (totals % 1).any() and totals.sum() == runs
    return A.indices if one_each and (limits.caps >= totals[A.indices]).all() else None


def best_in_groups(
    rows: Floats,
    fixed: Floats,
    K: Floats | None,
    groups: Indices,
    shares: Floats,
    deadline: Deadline,
) -> Design:
    """The E-optimal weights on the (n, r, m) regressors `rows`, with a fixed total in each group.

    The result counts as converged if its relative gap is within 100·GAP. Its multipliers are each
    group's highest score ‖Lᵀf‖².

    fixed: X such that XᵀX is the information per run that every design has.
    K: the subsystem, or None for all the parameters.
    groups, shares: each point's group, and each group's total weight.
    """

    def column(odds: Floats) -> tuple[Floats, Floats]:
        """Weights proportional to `odds` within each group, and R with RᵀR their information."""
        weights = odds * (shares / np.bincount(groups, odds))[groups]
        return weights, triangle(np.concatenate([fixed, weighted(rows, weights)]))

    columns, best = [column(np.ones(len(rows)))], (np.inf, fixed, shares)
    for _ in range(ROUNDS):
        master = solve_quietly(Candidates(np.array([R for _, R in columns])), GAP / 10, subsystem=K)
        weights = master.weights @ np.array([columns[i][0] for i in master.support])
        own, tops = scores(rows, master.dual_factor), np.zeros(len(shares))
        np.maximum.at(tops, groups, own)
        bound = shares @ tops + np.square(fixed @ master.dual_factor).sum()
        best = min(best, (bound, master.dual_factor, tops), key=lambda found: found[0])
        if master.value >= best[0] * (1 - GAP) or deadline.passed:
            break
        columns += [column(np.exp((own - tops[groups]) / (soft * bound))) for soft in TEMPERATURES]
    (bound, L, tops), support = best, np.flatnonzero(weights)
    close = master.value >= bound * (1 - 100 * GAP)
    return Design(
        support, weights[support], master.value, bound, L, master.worst_direction, close, tops
    )


def balanced_rounding(rows: Floats, design: Design, groups: Indices, totals: Floats) -> Indices:
    """Round an approximate design to `totals` runs in each group. Returns each run's point.

    The rounding is greedy, and keeps the information matrix M near the design's. Groups are taken
    in falling order of leverage per run. Each run takes the support point that leaves the least
    accumulated error in M, by the Frobenius norm in coordinates where the design's M is the
    identity.
    """
    X, weights, groups = rows[design.support], design.weights, groups[design.support]
    X = X @ np.linalg.pinv(triangle(weighted(X, weights)), rtol=1e-8)
    influence = np.bincount(groups, weights * np.square(X).sum(axis=(1, 2)), len(totals))
    members = np.split(
        np.argsort(groups, kind="stable"), np.bincount(groups, None, len(totals)).cumsum()
    )
    error, chosen = np.zeros((X.shape[2],) * 2), []
    for group in np.argsort(-influence / np.maximum(totals, 1)).tolist():
        own, H = members[group], X[members[group]].mT @ X[members[group]]
        for _ in range(int(totals[group])):
            errors = error + H - np.average(H, 0, weights[own])
            best = np.square(errors).sum(axis=(1, 2)).argmin()
            error = errors[best]
            chosen.append(own[best])
    return design.support[chosen]
