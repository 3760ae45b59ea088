"""Bound the weight that an optimal design can put on points with slack.

For any Z = LLᵀ with bound h, an optimal design's mean slack h - tr(HZ) is at most h - λ*. By
Markov's inequality it has at most (h - λ*)/δ of its weight on points whose slack is δ or more.
"""

import numpy as np

from eopt.numerics.checks import EPS, Floats, Indices
from eopt.numerics.rounding import score_ceilings, trace_floor
from eopt.screening.pilot import Pilot


def tight_points(
    pilot: Pilot, L: Floats, h: float, among: Indices | None = None, gaps: float = np.inf
) -> tuple[Indices, float]:
    """The nearly tight candidates, and the most weight an optimum puts on the others `among`.

    The relative slack that divides them is the square root of the gap, or `gaps` gaps if less.
    """
    problem = pilot.problem
    gap = 1 - pilot.floor / h + 4 * EPS
    top = h * trace_floor(problem.K, L)
    cut = top * (1 - min(np.sqrt(gap), gaps * gap))
    tight, highest = [], -1.0
    for indices, rows in problem.trials.indexed(among):
        ceilings = score_ceilings(rows, L, problem.trials.error)
        loose = ceilings < cut
        tight.append(indices[~loose])
        highest = ceilings.max(where=loose, initial=highest)
    if highest < 0:
        return np.concatenate(tight), 0.0
    weight = gap / (1 - highest / top - 4 * EPS)
    if problem.costs is not None:  # from shares of the budget to shares of the trials
        costs = problem.costs if among is None else problem.costs[among]
        weight *= costs.max() / costs.min()
    return np.concatenate(tight), min(1.0, float(weight) * (1 + 8 * EPS))
