"""Turn weights into whole numbers of runs."""

import numpy as np

from eopt.numerics.checks import Floats, Indices


def efficient_rounding(weights: Floats, runs: int) -> Indices:
    """Counts that sum to `runs` and maximise min(count / weight) (Pukelsheim 1993, chapter 12).

    With fewer runs than points, the heaviest points get one each.
    """
    if runs <= len(weights):
        counts = np.zeros(len(weights), dtype=np.intp)
        counts[np.argsort(-weights, kind="stable")[:runs]] = 1
        return counts
    counts = np.ceil((runs - len(weights) / 2) * weights).astype(np.intp)
    while counts.sum() < runs:
        counts[(counts / weights).argmin()] += 1
    while counts.sum() > runs:
        counts[((counts - 1) / weights).argmax()] -= 1
    return counts
