"""Compute an exact design: check the input, round the approximate optimum, and search."""

import itertools
import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike
from eopt.core.judge import Earlier, design_value, dual_bound
from eopt.core.reduced import reduce_problem
from eopt.design import Progress
from eopt.errors import InputError, SolverError
from eopt.exact.apportion import efficient_rounding
from eopt.exact.cover import find_cover
from eopt.exact.distinct import distinct_start
from eopt.exact.search import search
from eopt.exact.task import Runs, Task, make_task
from eopt.numerics.checks import MAX_ENTRY, Floats, Indices, finite
from eopt.numerics.linalg import flat
from eopt.numerics.threads import one_thread

MAX_RUNS = 10**6
MAX_EFFORT = 10**4
CLOSE_ENOUGH = 2e-7  # twice the gap of the approximate solve


@dataclass(frozen=True, eq=False, repr=False)
class ExactDesign:
    """A design of whole runs, with value ≤ the best possible ≤ bound.

    rows: sorted indices into the candidates, one for each new run.
    value: λ1 of the information per run, over the new runs and those already made.
    bound: the same for the best design whose runs may be split. Whole runs seldom reach it.
    worst_direction: the unit z for which zᵀθ (zᵀKᵀθ for a subsystem) has the largest variance.
    converged: whether the search for the bound reached its tolerance. The bound holds either way.
    """

    rows: Indices
    value: float
    bound: float
    worst_direction: Floats
    converged: bool = True

    @property
    def efficiency(self) -> float:
        """value / bound: the design's efficiency among those of its size is at least this."""
        return self.value / self.bound

    def __repr__(self) -> str:
        return (
            f"ExactDesign({len(self.rows)} runs at {len(np.unique(self.rows))} points, "
            f"value={self.value:.7g}, efficiency={self.efficiency:.4f})"
        )


def exact_design(
    candidates: CandidatesLike,
    runs: int,
    *,
    seed: int = 0,
    repeats: bool = True,
    made: ArrayLike | None = None,
    effort: float = 1.0,
    progress: Callable[[Progress], object] | None = None,
    prior: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
) -> ExactDesign:
    """Search for the `runs` new runs that maximise λ1(Σ H / N), with N the number of all runs.

    candidates: (n, m) regressors, (n, r, m) for r responses a trial, or `Candidates`.
    seed: fixes the result.
    repeats: whether a candidate may be chosen more than once.
    made: the (k, m) or (k, r, m) regressors of runs already made, so that N = runs + k.
    effort: multiplies the number of steps in the search.
    progress: called after each round of the search.
    prior: an (m, m) matrix P of information per run; maximise λ1(P + Σ H / N).
    subsystem: K of shape (m,) or (m, s); maximise the t with Σ H / N ⪰ t·KKᵀ.
    """
    start = time.perf_counter()
    problem = reduce_problem(candidates, prior, None, subsystem)
    n, m = len(problem.given), problem.given.parameters
    _check_settings(n, runs, seed, repeats, effort)
    earlier = _made(made, m)
    total = int(runs) + len(earlier)
    held = np.concatenate([flat(earlier), np.sqrt(total) * problem.prior_rows])
    before = Earlier(earlier, len(earlier) / total)
    rounds = itertools.count(1)

    def judged(plan: Runs) -> ExactDesign:
        value, direction = design_value(problem, task.span, plan.support, plan.counts, before)
        rows = np.repeat(plan.support, plan.counts)
        rows.flags.writeable = direction.flags.writeable = False
        return ExactDesign(rows, value, max(bound, value), direction, task.approximate.converged)

    def report(best: Runs) -> None:
        if progress is not None:
            now, seconds = judged(best), time.perf_counter() - start
            progress(Progress(next(rounds), now.value, now.bound, 1 - now.efficiency, seconds))

    with one_thread():  # the search's matrices are small at any m
        task = make_task(problem, int(runs), bool(repeats), held)
        starts, L = _starts(task)
        bound = dual_bound(problem, L, distinct=1 if repeats else task.runs, made=before)
        rng, goal = np.random.default_rng(seed), total * bound * (1 - CLOSE_ENOUGH)
        design = judged(search(task, starts, goal, rng, float(effort), report))
    if not design.value > 0:
        raise SolverError("rounding error made every design found singular; rescale the model")
    return design


def _starts(task: Task) -> tuple[list[Runs], Floats]:
    """The rounded optimum and a design sure to be nonsingular, and the best dual factor."""
    cover, approximate = find_cover(task), task.approximate
    L, left = approximate.dual_factor, task.runs - len(cover)
    if task.repeats:
        rounded, rest = (
            np.repeat(approximate.support, efficient_rounding(approximate.weights, runs))
            for runs in (task.runs, left)
        )
    else:
        rounded, L = distinct_start(task)
        rest = rounded[~np.isin(rounded, cover)][:left]
    designs = rounded, np.concatenate([cover, rest])
    return [task.plan(*np.unique(rows, return_counts=True)) for rows in designs], L


def _check_settings(n: int, runs: int, seed: int, repeats: bool, effort: float) -> None:
    if not (_whole(runs) and 1 <= runs <= MAX_RUNS):
        raise InputError(f"runs must be a whole number from 1 to {MAX_RUNS}, not {runs!r}")
    if not (_whole(seed) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    if not isinstance(repeats, bool | np.bool_):
        raise InputError(f"repeats must be True or False, not {repeats!r}")
    if not (isinstance(effort, numbers.Real) and 0 < effort <= MAX_EFFORT):
        raise InputError(f"effort must be a number over 0 and up to {MAX_EFFORT}, not {effort!r}")
    if not repeats and runs > n:
        raise InputError(f"{runs} runs without repeats need as many candidates, but there are {n}")


def _whole(number: object) -> bool:
    return isinstance(number, numbers.Integral) and not isinstance(number, bool)


def _made(made: ArrayLike | None, m: int) -> Floats:
    """The runs already made, as (k, r, m) trials."""
    rows = finite([] if made is None else made, "made")
    if rows.ndim and not len(rows):
        return np.empty((0, 1, m))
    if rows.ndim not in (2, 3) or rows.shape[-1] != m or not rows.size:
        raise InputError(f"made must have shape (k, {m}) or (k, r, {m}), not {rows.shape}")
    if np.abs(rows).max() > MAX_ENTRY:
        raise InputError(f"the entries of made must be at most {MAX_ENTRY:.0e} in size")
    return rows.reshape(len(rows), -1, m)
