"""Starts from the best approximate design, by efficient rounding or by integer programming."""

import numpy as np

from eopt.exact.partition import balanced_rounding
from eopt.exact.starts.integer import whole_runs
from eopt.exact.working import WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.solver.pricing import price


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


def rounded(working: WorkingSet, cover: Indices) -> list[Indices]:
    """One or two exact designs near the set's best weights, each as a point's index for each run.

    A quota with many levels is rounded group by group, and other constraints by an integer program.
    Otherwise the method is efficient rounding, or without repeats the heaviest points, and there is
    a second design that contains the `cover`.

    cover: at most `runs` points that together estimate the parameters.
    """
    best, runs = working.approximate, working.spec.runs
    if working.groups is not None:
        return [balanced_rounding(working.rows, best, working.groups, working.constraints.low)]
    if working.spec.constraints:
        return [whole_runs(working.constraints, runs, best.support, best.weights, working.deadline)]
    if not working.distinct:
        counts = (efficient_rounding(best.weights, n) for n in (runs, runs - len(cover)))
        nearest, rest = (np.repeat(best.support, each) for each in counts)
        return [nearest, np.concatenate([cover, rest])]
    nearest = best.support[np.argsort(-best.weights, kind="stable")[:runs]]
    if len(nearest) < runs:
        high = price(working.trials, best.dual_factor, runs, 1)[1]
        nearest = np.append(nearest, np.setdiff1d(high, nearest))[:runs]
    return [nearest, np.concatenate([cover, nearest[~np.isin(nearest, cover)]])[:runs]]
