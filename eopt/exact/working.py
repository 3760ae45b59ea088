"""A working set: finitely many points of a region, and the best approximate design on them.

For a list, or a small grid, it is the whole region. Otherwise it is a sample, which grows by column
generation: the points at which the dual solution's sensitivity function peaks are added.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from eopt.candidates import Candidates
from eopt.core.constraints import MAX_CANDIDATES, Constraints
from eopt.core.reduced import Folded, Span, reduce_problem
from eopt.design import Design, solve_quietly
from eopt.errors import InputError
from eopt.exact.constraints import MAX_CONSTRAINED, CountConstraints, Points
from eopt.exact.partition import best_in_groups, groups_of
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.exact.spec import DesignSpec
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.numerics.linalg import scores
from eopt.solver.span import find_span

MAX_LISTED = 4e6  # entries of regressors, up to which a grid is listed
DENSE = 0.1  # without repeats, a grid of which a sheet takes more than this share is listed too
SAMPLE, SAMPLE_EACH = 2500, 12  # otherwise, the points in the sample, and more for each parameter
# The gap asked of the solver, up to each number of parameters. A sheet's efficiency is printed to
# a few digits, and only for small models do more of them cost nothing.
FINE = 1e-7
GAPS = (24, FINE), (50, 1e-4), (120, 1e-3), (math.inf, 1e-2)
SAMPLE_GAPS = (24, FINE), (40, 1e-3), (math.inf, 5e-3)  # if the set is not the whole region
MAX_GROUPS = 1500  # of a quota, up to which the general solver takes over if decomposition stalls
SOLVER_TIME = 0.5  # the share of the time left that a solve may take
# Column generation. With many more than SMALL_MODEL parameters it has fewer rounds, and under
# constraints that bind, which make a round dearer, half as many.
ROUNDS, ROUNDS_FOR_WEIGHTS, SMALL_MODEL = 6, 30, 30
CLIMBERS = 48  # points that are moved to peaks in a round


@dataclass(frozen=True)
class Sensitivity:
    """The function ‖Lᵀf(x)‖² of the equivalence theorem, on a region stated by its factors.

    With `multipliers` it is the Lagrangian: the constraints' terms at x are taken off at those
    prices, and `offset`, the price of their limits, is added. Either way, the mean of ‖Lᵀf‖² over
    an allowed design is at most the function's maximum.
    """

    spec: DesignSpec
    L: Floats
    multipliers: Floats | None = None
    offset: float = 0.0

    def __call__(self, settings: Floats, quick: bool = False) -> Floats:
        return self.of(self.spec.take(keys(settings), quick), keys(settings))

    def of(self, rows: Floats, points: Points) -> Floats:
        """The function at these points, whose regressors are known."""
        if self.multipliers is None:
            return scores(rows, self.L)
        prices = self.spec.constraints.on(points).charges(self.multipliers)
        return scores(rows, self.L) - prices + self.offset


@dataclass(eq=False)
class WorkingSet:
    """Numbered points. Under a budget, the null point is one of them.

    settings: the points' (n, d) settings, if the region is stated by its factors.
    complete: whether they are all the points at the region's levels.
    tol: the gap to solve for, if weights are the result. Points may then lie between the levels.
    """

    spec: DesignSpec
    deadline: Deadline
    trials: Candidates
    settings: Floats | None = None
    complete: bool = True
    tol: float | None = None
    _grown: "WorkingSet | None" = field(default=None, init=False)

    @staticmethod
    def of(spec: DesignSpec, deadline: Deadline, tol: float | None = None) -> "WorkingSet":
        """All the points of the region if they are few enough, and otherwise a fixed sample."""
        space, repeats, m = spec.region, spec.constraints.repeats, spec.parameters
        if isinstance(space, Candidates):
            return WorkingSet(spec, deadline, space, tol=tol)
        most = max(MAX_LISTED / m, 0 if repeats else spec.runs / DENSE)
        if spec.constraints and not space.continuous:
            most = MAX_CONSTRAINED if spec.constraints.budget else max(most, MAX_CONSTRAINED)
        count = SAMPLE + SAMPLE_EACH * m + (0 if repeats else 2 * spec.runs)
        settings = space.listed() if space.size <= most else space.spread(count)
        if spec.constraints.budget is not None:
            settings = np.concatenate([settings, np.full_like(settings[:1], np.nan)])
        trials = Candidates(spec.take(keys(settings)))
        return WorkingSet(spec, deadline, trials, settings, space.size <= most, tol)

    @property
    def points(self) -> Points:
        """The points as the specification names them."""
        return np.arange(len(self.trials)) if self.settings is None else keys(self.settings)

    @property
    def rows(self) -> Floats:
        """The (n, r, m) regressors of all the points."""
        return self.trials.take(np.arange(len(self.trials)))

    @property
    def space(self) -> Space:
        """The region, where it is known to be stated by its factors."""
        assert isinstance(self.spec.region, Space)
        return self.spec.region

    @cached_property
    def real(self) -> Indices:
        """The indices of all the points but a budget's null point."""
        return np.flatnonzero(self.spec.constraints.is_real(self.points))

    @property
    def sample(self) -> Floats:
        """The settings of those points."""
        return from_keys(self.points[self.real])

    @property
    def has_ranges(self) -> bool:
        return isinstance(self.spec.region, Space) and self.spec.region.continuous

    @property
    def exhaustive(self) -> bool:
        """Whether the set is the whole region, which it never is for a range."""
        return self.complete and not self.has_ranges

    @property
    def distinct(self) -> bool:
        """Whether a ban on repeats limits the weights. On a range, runs may be very close."""
        return self.exhaustive and not self.spec.constraints.repeats

    @property
    def gap(self) -> float:
        gaps = GAPS if self.exhaustive else SAMPLE_GAPS
        return self.tol or next(gap for most, gap in gaps if self.spec.parameters <= most)

    @cached_property
    def constraints(self) -> Constraints:
        """On the counts of runs at these points."""
        return self.spec.constraints.on(self.points)

    @cached_property
    def shares(self) -> Constraints | None:
        """The same on the weights, or None if there is at most a ban on repeats."""
        if not self.spec.constraints:
            return None
        shares = self.constraints.per(self.spec.runs)
        return shares if self.exhaustive else replace(shares, caps=shares.caps + np.inf)

    @cached_property
    def groups(self) -> Indices | None:
        """Each point's group, if the only constraint is a quota with many levels."""
        return groups_of(self.constraints, self.spec.runs) if self.spec.constraints else None

    @cached_property
    def folded(self) -> Candidates:
        """Each trial with one run's share of the fixed information."""
        fixed = self.spec.fixed
        return Folded(self.trials, fixed / np.sqrt(self.spec.runs)) if len(fixed) else self.trials

    @cached_property
    def span(self) -> Span:
        """What the points can estimate. It refuses a set that cannot estimate the parameters."""
        runs, n = self.spec.runs, len(self.trials)
        if not self.spec.constraints.repeats and self.spec.constraints.budget is None and runs > n:
            raise InputError(
                f"{runs} runs without repeats need as many candidates, but there are {n}"
            )
        return find_span(reduce_problem(self.folded, subsystem=self.spec.subsystem))

    @cached_property
    def unconstrained(self) -> "WorkingSet":
        """The same points, with no constraint but a ban on repeats."""
        constraints = self.spec.constraints
        if not constraints:
            return self
        free = CountConstraints(constraints.repeats or constraints.budget is not None)
        return replace(self, spec=replace(self.spec, constraints=free))

    @cached_property
    def approximate(self) -> Design:
        """The best weights. Their value is per new run."""
        _ = self.span  # its errors come first
        if self.shares is not None and self.spec.constraints.budget is None:
            free = self.unconstrained.approximate
            if not self.shares.broken(free.support, free.weights):
                return free
        if self.groups is not None and self.shares is not None:
            rows, fixed = self.rows, self.spec.fixed
            quota = self.spec.subsystem, self.groups, self.shares.low, self.deadline
            best = best_in_groups(rows, fixed / np.sqrt(self.spec.runs), *quota)
            if best.converged or len(self.shares.low) > MAX_GROUPS:
                return best
        seconds = SOLVER_TIME * self.deadline.seconds_left
        best = solve_quietly(
            self.folded,
            self.gap,
            time_limit=seconds if seconds < math.inf else None,
            subsystem=self.spec.subsystem,
            caps=1 / self.spec.runs if self.shares is None and self._capped else None,
            constraints=self.shares,
        )
        self.deadline.stopped |= seconds < math.inf and not best.converged
        return best

    @cached_property
    def binding(self) -> bool:
        """Whether the constraints lower the value of the best weights."""
        if not self.spec.constraints or self.spec.constraints.budget is not None:
            return bool(self.spec.constraints)
        return self.approximate.value < self.unconstrained.approximate.value * (1 - 2 * self.gap)

    @property
    def reached(self) -> float:
        """The total value of the best weights, or 0 if they may break a ban on repeats."""
        if self.distinct and not self._capped:
            return 0.0
        return self.approximate.value * self.spec.runs

    @cached_property
    def bound(self) -> float:
        """On the total value of any allowed design that uses only these points."""
        if self.spec.constraints and not self.binding:
            return self.unconstrained.bound
        best, distinct = self.approximate, self.spec.runs if self.distinct else 1
        how = {"distinct": distinct, "multipliers": best.multipliers}
        return self.spec.bound(self.trials, best.dual_factor, self.shares, **how)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """That of the best weights' dual solution."""
        L, prices = self.approximate.dual_factor, self.approximate.multipliers
        if self.shares is None or prices is None:
            return Sensitivity(self.spec, L)
        offset = self.shares.ceiling(np.zeros(len(self.trials)), prices)[0]
        return Sensitivity(self.spec, L, prices, offset)

    def heights(self, sensitivity: Sensitivity) -> Floats:
        """A sensitivity function at each of the points."""
        return sensitivity.of(self.rows, self.points)

    def plus(self, settings: Floats) -> "WorkingSet":
        """The set with these points too, after its own."""
        new = np.setdiff1d(keys(settings), self.points)
        if not len(new):
            return self
        rows = np.concatenate([self.rows, self.spec.take(new)])
        settings = from_keys(np.concatenate([self.points, new]))
        return replace(self, trials=Candidates(rows), settings=settings)

    def grown(self, bound: float = math.inf) -> "WorkingSet":
        """The set after column generation, which ends early if it reaches a known `bound`."""
        if self._grown is None:
            self._grown, rng = self, np.random.default_rng(0)
            most = ROUNDS_FOR_WEIGHTS if self.tol else ROUNDS // 2 if self.binding else ROUNDS
            for _ in range(math.ceil(most / (1 + (self.spec.parameters / SMALL_MODEL) ** 2))):
                now = self._grown
                if self.exhaustive or (self.complete and self.tol is None):
                    break
                if now.reached * (1 + 2 * self.gap) >= bound or self.deadline.passed:
                    break
                if (peaks := now._peaks(rng)) is None:
                    break
                self._grown = now.plus(peaks)
        return self._grown

    @property
    def _capped(self) -> bool:
        """Whether the solver is told that runs may not repeat."""
        return self.distinct and len(self.trials) <= MAX_CANDIDATES

    def _peaks(self, rng: np.random.Generator) -> Floats | None:
        """Local maxima of the sensitivity function, unless none is above the set's own points."""
        sensitivity, weights = self.sensitivity, self.tol is not None
        heights = self.heights(sensitivity)
        highest = np.argsort(-heights)[: 8 * CLIMBERS]
        chosen = np.union1d(highest[: CLIMBERS // 4], rng.choice(highest, CLIMBERS))
        chosen = np.union1d(chosen, self.approximate.support) if weights else chosen
        starts = from_keys(self.points[np.intersect1d(chosen, self.real)])
        peaks = self.space.peaks(partial(sensitivity, quick=not weights), starts, rng, weights)
        gain = sensitivity(peaks).max() / heights.max() - 1
        return peaks if gain > (self.tol or max(self.gap, 1e-5)) else None
