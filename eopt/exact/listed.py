"""A list of candidates: the best design with split runs, the starts from it, and the bound."""

import math
import warnings
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.core.constraints import MAX_CANDIDATES
from eopt.core.criterion import reciprocal_condition
from eopt.core.judge import dual_bound
from eopt.core.reduced import Folded
from eopt.design import Design, solve
from eopt.errors import ConvergenceWarning, InputError
from eopt.exact.request import Request
from eopt.exact.search.archive import Watch
from eopt.exact.search.evaluator import Runs, Task
from eopt.exact.search.iterated import search
from eopt.exact.search.limits import Limits
from eopt.exact.search.neighbourhoods import GROUPED_POOL, SHARE, WHOLE_POOL, PartialPool, WholePool
from eopt.exact.search.objective import Aim
from eopt.exact.starts.apportion import efficient_rounding
from eopt.exact.starts.cover import find_cover
from eopt.exact.starts.integer import whole_runs
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, triangle, weighted
from eopt.solver.pricing import all_scores, price, sample, union
from eopt.solver.span import find_span

MAX_DOUBT = 1e-4  # a bound on the relative error that factoring the matrices H may cause
# The gap asked of the solver, up to each number of parameters. A sheet's efficiency is printed to
# a few digits, and only for small models do more of them cost nothing.
FINE = 1e-7
GAPS = (24, FINE), (50, 1e-4), (120, 1e-3), (math.inf, 1e-2)
PARTIAL_GAPS = (24, FINE), (40, 1e-3), (math.inf, 5e-3)  # on a list that only stands for a region
MAX_REFINED = 120  # parameters, up to which a sheet that may be optimal gets a bound to FINE
CLOSE_ENOUGH = 2 * FINE  # to the bound, for a search to end
SOLVER_TIME = 0.5  # the share of a time limit that the solver may take


class Ceiling(NamedTuple):
    """What is known of the best value per run."""

    value: float  # that no design exceeds
    reached: float = 0.0  # by some design with split runs
    scope: str = "region"  # see `RunSheet`
    converged: bool = True


UNKNOWN = Ceiling(math.inf, scope="none")


class Listed:
    """`known_bound` is the bound so far, so that an interrupt waits for nothing."""

    def __init__(
        self, trials: Candidates, request: Request, watch: Watch, partial: bool = False
    ) -> None:
        request.require_room(len(trials))
        self.trials, self.request, self.watch = trials, request, watch
        self.limits = Limits(request.repeats, request.constraints)
        self.shares = request.constraints and request.constraints.per(request.runs)
        self.problem = replace(request.problem(trials), constraints=self.shares)
        self.relaxed = trials
        if len(request.held):  # as a prior, these rows would lose half their digits
            self.relaxed = Folded(trials, request.held / np.sqrt(request.runs))
        self.span = find_span(replace(self.problem, trials=self.relaxed))
        gaps = PARTIAL_GAPS if partial else GAPS
        self.gap = next(gap for most, gap in gaps if trials.parameters <= most)
        self.known_bound = UNKNOWN

    @cached_property
    def approximate(self) -> Design:
        """The optimum if runs could be split. Its value is per new run."""
        return self._solve(self.gap)

    @cached_property
    def task(self) -> Task:
        # The approximate optimum may be singular, or nearly so: a little of the rest makes up.
        best, span = self.approximate, self.span
        rest = self.relaxed.take(union(span.anchors, best.support, sample(len(self.trials), 64)))
        optimal = weighted(self.relaxed.take(best.support), best.weights)
        good = np.concatenate([optimal, flat(rest) * np.sqrt(1e-4 / len(rest))])
        error = self.trials.error
        if error and error > MAX_DOUBT * reciprocal_condition(triangle(good[:, span.columns])) ** 2:
            raise InputError(
                "the matrices H are too ill conditioned to compare exact designs; centre the "
                "factors, or give the regressors themselves"
            )
        return Task(self.request, self.trials.take, span, good, self.limits)

    @cached_property
    def cover(self) -> Indices:
        """Few enough candidates to estimate the parameters. Refuses too few runs."""
        return find_cover(self.trials, self.request, self.span, lambda: self.approximate.support)

    @cached_property
    def starts(self) -> list[Indices]:
        """The rounded optimum and, free of constraints and blocks, a design that is nonsingular."""
        best, request, runs = self.approximate, self.request, self.request.runs
        cover = self.cover
        if request.constraints is not None:
            return [whole_runs(request.constraints, runs, best.support, best.weights, self.watch)]
        if request.repeats:
            rounded, rest = (
                np.repeat(best.support, efficient_rounding(best.weights, count))
                for count in (runs, runs - len(cover))
            )
        else:
            rounded = best.support[np.argsort(-best.weights, kind="stable")[:runs]]
            if len(rounded) < runs:
                high = price(self.trials, best.dual_factor, runs, 1)[1]
                rounded = np.append(rounded, np.setdiff1d(high, rounded))[:runs]
            rest = rounded[~np.isin(rounded, cover)][: runs - len(cover)]
        return [rounded, np.concatenate([cover, rest])]

    @cached_property
    def pools(self) -> WholePool:
        n, best = len(self.trials), self.approximate
        if n <= (WHOLE_POOL if self.limits.groups is None else GROUPED_POOL):
            return WholePool(self.task, np.arange(n), self.watch)
        if self.shares is None or best.multipliers is None:
            peaks = price(self.trials, best.dual_factor, SHARE // 8, SHARE // 2)[1]
        else:
            net = all_scores(self.trials, best.dual_factor) - self.shares.charges(best.multipliers)
            peaks = np.append(np.argpartition(net, -SHARE)[-SHARE:], n - 1)  # a budget's blank
        heaviest = best.support[np.argsort(-best.weights, kind="stable")[:WHOLE_POOL]]
        return PartialPool(self.task, n, union(peaks, heaviest, self.span.anchors), self.watch)

    def bound(self, known: float = 0.0) -> Ceiling:
        """A closer one is sought if a `known` value per run may be the optimum."""
        if self.known_bound is UNKNOWN:
            self.known_bound = self._ceiling(self.approximate)
        value, reached, *_ = self.known_bound
        unsettled = reached * (1 - CLOSE_ENOUGH) <= known < value * (1 - CLOSE_ENOUGH)
        if unsettled and self.gap > FINE and self.trials.parameters <= MAX_REFINED:
            self.known_bound, self.gap = (
                min(self.known_bound, self._ceiling(self._solve(FINE))),
                FINE,
            )
        return self.known_bound

    def search(self, aim: Aim, effort: float) -> None:
        """Offer the watch the best designs found for this aim."""
        watch, task = self.watch, self.task
        starts = watch.above(aim.floor)
        if not (aim.floor and starts):
            shuffle = self.pools.rng.permutation if task.blocked else np.asarray
            starts += [watch.offer(task.valued(task.gather(shuffle(x)))) for x in self.starts]
        watch.aim_at(self.request.total * self.bound().value * (1 - CLOSE_ENOUGH))
        watch.report()
        search(self.pools, starts, aim, effort)

    def rows(self, runs: Runs) -> np.ndarray:
        return runs.points

    def regressors(self, runs: Runs) -> Floats:
        return self.trials.take(runs.support)

    @property
    def _capped(self) -> bool:
        """Whether the solver is told that runs may not repeat."""
        return not self.request.repeats and len(self.trials) <= MAX_CANDIDATES

    def _solve(self, gap: float) -> Design:
        seconds = SOLVER_TIME * self.watch.seconds_left
        with warnings.catch_warnings():
            if seconds < math.inf:  # the sheet says that it was stopped
                warnings.simplefilter("ignore", ConvergenceWarning)
            best = solve(
                self.relaxed,
                gap,
                time_limit=seconds if seconds < math.inf else None,
                subsystem=self.request.subsystem,
                caps=1 / self.request.runs if self._capped else None,
                constraints=self.shares,
            )
        self.watch.stopped |= seconds < math.inf and not best.converged
        return best

    def _ceiling(self, best: Design) -> Ceiling:
        request = self.request
        bound = dual_bound(
            self.problem,
            best.dual_factor,
            accuracy=request.accuracy,
            distinct=1 if request.repeats else request.runs,
            made=request.earlier,
            multipliers=best.multipliers,
        )
        reached = best.value * request.runs / request.total * (request.repeats or self._capped)
        return Ceiling(bound, reached, converged=best.converged)
