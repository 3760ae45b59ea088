"""Turn the weights found under constraints into a design with few points and no dust."""

import numpy as np

from eopt.core.constraints import Constraints
from eopt.core.judge import design_value
from eopt.core.reduced import MAX_MEMORY, Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size
from eopt.solver import caratheodory
from eopt.solver.constrained.feasible import Rows, mend
from eopt.solver.sparse import least_value, whitened
from eopt.solver.state import Best, Clock
from eopt.solver.working import Trials

BATCH = 400  # points that the reduction takes in at a time
DUST = 1e-3, 1e-5, 1e-7, 1e-11, 0.0  # of the mean weight: cuts under which a weight is taken as 0


def sparsify_within(
    problem: Reduced, best: Best, tol: float, clock: Clock
) -> tuple[Indices, Floats]:
    """The best design without its dust, and with few points that are not at their caps."""
    assert problem.constraints is not None
    support, weights, least = best.support, best.weights, least_value(best, tol)
    for reducing in (False, True):
        limits = problem.constraints.among(support)
        moved = _reduced(problem, limits, support, weights, clock) if reducing else weights
        for cut in DUST:
            if (mended := without_dust(limits, moved, cut)) is not None:
                trimmed = support[mended > 0], mended[mended > 0]
                if design_value(problem, best.span, *trimmed)[0] >= least:
                    support, weights = trimmed
                    break
    return support, weights


def _reduced(
    problem: Reduced, limits: Constraints, support: Indices, weights: Floats, clock: Clock
) -> Floats:
    """Weights with the same M and the same sums, found a batch of points at a time."""
    trials, A, weights = Trials.of(problem.trials, support), Rows.of(limits).A[1:], weights.copy()
    rows, done = whitened(trials, weights).rows, 0
    batch = max(BATCH, packed_size(rows.shape[2]) + len(A))
    while done < len(support) and (done + batch <= 4 * BATCH or clock.allows()):
        done += batch
        free = np.flatnonzero(((weights > 0) & (weights < limits.caps))[:done])
        if len(free) > 1 and 16 * len(free) ** 2 < MAX_MEMORY:
            kept = A[:, free], limits.caps[free]
            weights[free] = caratheodory.reduce(rows[free], weights[free], Clock(), kept)
    return weights


def without_dust(limits: Constraints, weights: Floats, cut: float) -> Floats | None:
    """The weights mended, after moving those within `cut` of 0 or of their caps right there."""
    dust = cut * (weights @ weights)
    weights = np.where(limits.caps - weights < np.minimum(dust, weights), limits.caps, weights)
    return mend(limits, np.where((weights > dust) | (weights == limits.caps), weights, 0))
