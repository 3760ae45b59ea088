"""The one judge of every answer. It uses NumPy and the data, and nothing of any solver."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from reproduce.benchmark.data import Cube, Experiment, LazyGrid, Limited, Listed, matrix

GOAL = 1e-6  # the true relative gap that counts as solved


class Answer(NamedTuple):
    support: np.ndarray  # indices into the candidates
    weights: np.ndarray  # at any scale; negative ones count as zero
    factor: np.ndarray  # L at any scale, for the bound max ‖Lᵀf‖² / ‖L‖²
    claimed: bool  # whether the solver reported success
    details: dict[str, float] | None = None  # the solver's own account; stored, and not judged
    trace: list[tuple[float, float]] | None = None  # likewise: seconds and gap, as it went


class Verdict(NamedTuple):
    n: int
    value: float  # λ1 of the design, at most the optimum
    bound: float  # at least the optimum


def blocks(F: np.ndarray) -> Iterator[np.ndarray]:
    """Rows few enough to stay in the cache."""
    return (F[start : start + 8192] for start in range(0, len(F), 8192))


def highest_score(block: np.ndarray, L: np.ndarray) -> float:
    Y = block @ L
    return float(np.einsum("ij,ij->i", Y, Y).max(initial=0))


def judge(data: Iterable[np.ndarray], answer: Answer) -> Verdict:
    """The value and the bound that `answer` attains on the candidates, given in blocks."""
    L, order = answer.factor, np.argsort(answer.support)
    support, weights = answer.support[order], answer.weights[order].clip(0)
    if not (np.isfinite(weights).all() and weights.any() and np.isfinite(L).all() and L.any()):
        raise ValueError("the answer has a NaN, or is all zero")
    n, top, rows = 0, 0.0, []
    for block in data:
        first, last = np.searchsorted(support, [n, n + len(block)])
        rows.append(block[support[first:last] - n])
        n, top = n + len(block), max(top, highest_score(block, L))
    if not 0 <= support[0] <= support[-1] < n:
        raise ValueError("the design has a point that is not a candidate")
    X = np.concatenate(rows) * np.sqrt(weights / weights.sum())[:, None]
    return Verdict(n, smallest_eigenvalue(X), top / float(np.square(L).sum()))


def judge_design(data: Listed | LazyGrid, answer: Answer) -> Verdict:
    """`judge`, for any problem in weights.

    Weights that pass a limit by the factor 1 + δ are divided by it. What is left can be made up to
    an allowed design, so the value stays at most the optimum, and the breach counts in the gap.
    """
    verdict = judge(data.blocks() if isinstance(data, LazyGrid) else blocks(matrix(data)), answer)
    if not isinstance(data, Limited):
        return verdict
    weights = answer.weights.clip(0)
    fullest = np.bincount(data.groups[answer.support], weights).max() / weights.sum()
    # No allowed design scores more than one that fills the best groups, each at its best point.
    best = np.zeros(data.groups.max() + 1)
    np.maximum.at(best, data.groups, np.square(data.F @ answer.factor).sum(axis=1))
    shares = (1 - data.limit * np.arange(len(best))).clip(0, data.limit)
    bound = np.sort(best)[::-1] @ shares / np.square(answer.factor).sum()
    return Verdict(verdict.n, verdict.value / max(1, float(fullest) / data.limit), float(bound))


def judge_sheet(cube: Cube, chosen: np.ndarray) -> float:
    """`judge_exact`, on a grid that may be too large to list."""
    if chosen.shape[1:] != (cube.factors,):
        raise ValueError(f"the design has shape {chosen.shape}, for {cube.factors} factors")
    points = cube.axis[cube.nearest(chosen)]
    return judge_exact(points, cube.runs, chosen, cube.regressors(points))


def judge_experiment(experiment: Experiment, sheet: pd.DataFrame) -> float:
    """λ1 of a sheet that meets its rules: per run, within blocks, or under a budget in total."""
    options, factors = experiment.options, experiment.candidates
    for name, levels in factors.items() if isinstance(factors, dict) else ():
        allowed = (
            sheet[name].between(*levels) if isinstance(levels, tuple) else sheet[name].isin(levels)
        )
        if not allowed.all():
            raise ValueError("the design has a point that is not a candidate")
    sizes = sorted(sheet["block"].value_counts()) if "blocks" in options else None
    if sizes != options.get("blocks") or len(sheet) != options.get("runs", len(sheet)):
        raise ValueError("the design lacks the runs or the blocks that were asked for")
    if not experiment.obeys(sheet):
        raise ValueError("the design breaks a rule")
    X = experiment.regressors(sheet)
    if sizes:
        X = X - pd.DataFrame(X).groupby(sheet["block"].to_numpy()).transform("mean").to_numpy()
    total = smallest_eigenvalue(X.reshape(-1, X.shape[-1]))
    return total if "budget" in options else total / len(sheet)


def judge_exact(points: np.ndarray, runs: int, chosen: np.ndarray, F: np.ndarray) -> float:
    """λ1 per run of the `chosen` settings, which must be `runs` of the candidate `points`."""
    if chosen.shape != (runs, points.shape[1]):
        raise ValueError(f"the design has shape {chosen.shape}, and {runs} runs were asked for")
    rows = [np.abs(points - x).max(axis=1).argmin() for x in chosen]
    if not np.abs(points[rows] - chosen).max() <= 1e-9:
        raise ValueError("the design has a point that is not a candidate")
    return smallest_eigenvalue(F[rows]) / runs


def smallest_eigenvalue(X: np.ndarray) -> float:
    """λ1(XᵀX), without forming the product."""
    return float(np.linalg.svd(X, compute_uv=False)[-1] ** 2) if len(X) >= X.shape[1] else 0.0


def is_false_claim(claimed: bool, gap: float, tolerance: float) -> bool:
    """Success was reported, yet the design misses the goal and ten times the tolerance asked."""
    return claimed and gap > max(GOAL, 10 * tolerance)
