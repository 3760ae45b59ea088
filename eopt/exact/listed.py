"""A list of candidates: the best design with split runs, the starts from it, and the bound."""

import math
import warnings
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.core.criterion import reciprocal_condition
from eopt.core.judge import design_value, dual_bound
from eopt.core.reduced import Folded
from eopt.design import Design, solve
from eopt.errors import ConvergenceWarning, InputError
from eopt.exact.aims import Aim
from eopt.exact.apportion import efficient_rounding
from eopt.exact.cover import find_cover
from eopt.exact.distinct import distinct_start
from eopt.exact.limits import Limits
from eopt.exact.pools import SHARE, WHOLE_POOL, PartialPool, WholePool
from eopt.exact.request import Request
from eopt.exact.search import search
from eopt.exact.task import Runs, Task
from eopt.exact.watch import Watch
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, triangle, weighted
from eopt.solver.pricing import price, sample, union
from eopt.solver.span import find_span

MAX_DOUBT = 1e-4  # a bound on the relative error that factoring the matrices H may cause
# The gap asked of the solver, up to each number of parameters. A sheet's efficiency is printed to
# a few digits, and only for small models do more of them cost nothing.
GAPS = (20, 1e-7), (50, 1e-4), (120, 1e-3), (math.inf, 1e-2)
CLOSE_ENOUGH = 2e-7  # to the bound, for a search to end
SOLVER_TIME = 0.5  # the share of a time limit that the solver may take


class Ceiling(NamedTuple):
    """What is known of the best value per run."""

    value: float  # that no design exceeds
    reached: float = 0.0  # by some design with split runs
    scope: str = "region"  # see `RunSheet`
    converged: bool = True


class Listed:
    def __init__(self, trials: Candidates, request: Request, watch: Watch) -> None:
        self.trials, self.request, self.watch = trials, request, watch
        if not request.repeats and request.runs > len(trials):
            raise InputError(
                f"{request.runs} runs without repeats need as many candidates, but there are "
                f"{len(trials)}"
            )
        self.limits = Limits(math.inf if request.repeats else 1.0)
        self.problem, self.relaxed = request.problem(trials), trials
        if len(request.held):  # as a prior, these rows would lose half their digits
            self.relaxed = Folded(trials, request.held / np.sqrt(request.runs))
        self.span = find_span(replace(self.problem, trials=self.relaxed))
        self.gap = next(gap for most, gap in GAPS if trials.parameters <= most)

    @cached_property
    def approximate(self) -> Design:
        """The optimum if runs could be split. Its value is per new run."""
        with warnings.catch_warnings():
            if self.watch.deadline < math.inf:  # the sheet says that it was stopped
                warnings.simplefilter("ignore", ConvergenceWarning)
            return self._solve(SOLVER_TIME * self.watch.seconds_left)

    @cached_property
    def task(self) -> Task:
        # The approximate optimum may be singular, or nearly so: a little of the rest makes up.
        best, span = self.approximate, self.span
        rest = self.relaxed.take(union(span.anchors, best.support, sample(len(self.trials), 64)))
        optimal = weighted(self.relaxed.take(best.support), best.weights)
        good = np.concatenate([optimal, flat(rest) * np.sqrt(1e-4 / len(rest))])
        if (
            self.trials.error
            > MAX_DOUBT * reciprocal_condition(triangle(good[:, span.columns])) ** 2
        ):
            raise InputError(
                "the matrices H are too ill conditioned to compare exact designs; centre the "
                "factors, or give the regressors themselves"
            )
        return Task(self.request, self.trials.take, span, good, self.limits)

    @cached_property
    def cover(self) -> Indices:
        """Few enough candidates to estimate the parameters. Refuses too few runs."""
        return find_cover(self.trials, self.request, self.span, lambda: self.approximate.support)

    def bound(self, known: float = 0.0) -> Ceiling:
        return self._bound

    @cached_property
    def _bound(self) -> Ceiling:
        request, best = self.request, self.approximate
        if request.repeats:
            bound = self.bound_from(best.dual_factor)
            return Ceiling(
                bound, best.value * request.runs / request.total, converged=best.converged
            )
        bound = self.bound_from(self._distinct[2])
        return Ceiling(bound, self._distinct[1] / request.total, converged=best.converged)

    def bound_from(self, L: Floats) -> float:
        distinct = 1 if self.request.repeats else self.request.runs
        return dual_bound(self.problem, L, distinct=distinct, made=self.request.earlier)

    def starts(self) -> list[Indices]:
        """The rounded optimum, and a design that is nonsingular if it is not put in blocks."""
        cover, best, runs = self.cover, self.approximate, self.request.runs
        if self.request.repeats:
            rounded, rest = (
                np.repeat(best.support, efficient_rounding(best.weights, count))
                for count in (runs, runs - len(cover))
            )
        else:
            rounded = self._distinct[0]
            rest = rounded[~np.isin(rounded, cover)][: runs - len(cover)]
        return [rounded, np.concatenate([cover, rest])]

    def search(self, aim: Aim, effort: float) -> None:
        """Offer the watch the best designs found for this aim."""
        watch, task = self.watch, self.task
        starts = watch.above(aim.floor)
        if not (aim.floor and starts):
            shuffle = self.pools.rng.permutation if task.blocked else np.asarray
            starts += [watch.offer(task.valued(task.gather(shuffle(x)))) for x in self.starts()]
        watch.goal = min(watch.goal, self.request.total * self._bound.value * (1 - CLOSE_ENOUGH))
        watch.report()
        search(self.pools, starts, aim, effort)

    @cached_property
    def pools(self) -> WholePool:
        n, best = len(self.trials), self.approximate
        if n <= WHOLE_POOL:
            return WholePool(self.task, np.arange(n), self.watch)
        peaks = price(self.trials, best.dual_factor, SHARE // 8, SHARE // 2)[1]
        heaviest = best.support[np.argsort(-best.weights, kind="stable")[:WHOLE_POOL]]
        return PartialPool(self.task, n, union(peaks, heaviest, self.span.anchors), self.watch)

    @property
    def known_bound(self) -> Ceiling:
        """The bound if it has been computed, so that an interrupt waits for nothing."""
        return self.__dict__.get("_bound", Ceiling(math.inf, scope="none"))

    def rows(self, runs: Runs) -> np.ndarray:
        return runs.points

    def regressors(self, runs: Runs) -> Floats:
        return self.trials.take(runs.support)

    def judge(self, runs: Runs) -> tuple[float, Floats]:
        """The value per run, and the worst direction, of a design that is not in blocks."""
        return design_value(
            self.problem, self.span, runs.support, runs.counts, self.request.earlier
        )

    def _solve(self, seconds: float) -> Design:
        limit = None if seconds == math.inf else seconds
        return solve(self.relaxed, self.gap, time_limit=limit, subsystem=self.request.subsystem)

    @cached_property
    def _distinct(self) -> tuple[Indices, float, Floats]:
        return distinct_start(self.trials, self.task, self.approximate.dual_factor)
