"""A start and a bound for designs without repeats, where no weight may exceed 1/runs.

The approximate optimum piles its weight on a few points, so it says little about choosing many
different ones. For any L, tr(M LLᵀ) is largest on the `runs` candidates that score highest. That
is a bound, and also the step of the Frank-Wolfe method for the capped weights.
"""

import numpy as np

from eopt.candidates import Candidates
from eopt.exact.exchange import spectrum
from eopt.exact.task import Task
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, scores, triangle
from eopt.solver.pricing import price

STEP_SIZES = 0.5 ** np.arange(1, 13)


def distinct_start(trials: Candidates, task: Task, factor: Floats) -> tuple[Indices, float, Floats]:
    """`runs` different candidates, best first; the total value reached with split runs; and the
    factor L that gave the lowest bound. It starts from the `factor` for runs that may repeat."""
    n, r, m = trials.shape
    passes = int(np.clip(3e8 / (n * r * m + 1e3 * m * m), 4, 60))
    floor, K = task.floor, task.target

    def root(chosen: Indices) -> Floats:
        return triangle(np.concatenate([floor, flat(trials.take(chosen)) @ task.frame]))

    chosen, lowest = _highest(trials, task, factor)
    R, visited, weights = root(chosen), [chosen], np.ones(1)
    # Follow Kiefer's Φ_p for a falling p = -power, which tends to λ1.
    for power in np.geomspace(2, 60, passes):
        now = spectrum(R, K)
        L = task.frame @ now.W * now.relative.clip(0) ** ((power + 1) / 2)
        chosen, bound = _highest(trials, task, L)
        if bound < lowest:
            factor, lowest = L, bound
        vertex = root(chosen)
        mixes = [np.concatenate([np.sqrt(1 - s) * R, np.sqrt(s) * vertex]) for s in STEP_SIZES]
        best = int(np.argmax([_kiefer(X, K, power) for X in mixes]))
        R, step = triangle(mixes[best]), STEP_SIZES[best]
        visited.append(chosen)
        weights = np.append((1 - step) * weights, step)
    points, places = np.unique(np.concatenate(visited), return_inverse=True)
    shares = np.bincount(places, np.repeat(weights, task.runs))
    return points[np.argsort(-shares, kind="stable")[: task.runs]], spectrum(R, K).value, factor


def _highest(trials: Candidates, task: Task, L: Floats) -> tuple[Indices, float]:
    """The `runs` candidates that L scores highest, and about the bound that they give."""
    found = price(trials, L, task.runs, 1)[1]
    score = scores(trials.take(found), L)
    top = np.argsort(-score, kind="stable")[: task.runs]
    total = score[top].sum() + np.square(task.request.held @ L).sum()
    return found[top], float(total / np.square(task.request.K.T @ L).sum())


def _kiefer(X: Floats, K: Floats, power: float) -> float:
    now = spectrum(X, K)
    return now.value / (now.relative.clip(0) ** power).sum() ** (1 / power)
