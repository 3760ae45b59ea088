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
SAMPLE, SAMPLE_EACH = 2500, 12  # a larger grid is sampled at SAMPLE + SAMPLE_EACH·m points
# Pairs of a largest number of parameters and the relative gap asked of the solver. An efficiency
# is printed to only a few digits, so larger models, for which more are costly, get a looser gap.
FINE = 1e-7
GAPS = (24, FINE), (50, 1e-4), (120, 1e-3), (math.inf, 1e-2)
SAMPLE_GAPS = (24, FINE), (40, 1e-3), (math.inf, 5e-3)  # if the set is not the whole region
MAX_GROUPS = 1500  # of a quota, up to which the general solver takes over if decomposition stalls
SOLVER_TIME = 0.5  # the share of the time left that a solve may take
# The most rounds of column generation, for an exact design and for an approximate one. Both are
# divided by 1 + (m / SMALL_MODEL)². Constraints that bind make a round dearer, and halve ROUNDS.
ROUNDS, ROUNDS_FOR_WEIGHTS, SMALL_MODEL = 6, 30, 30
CLIMBERS = 48  # about so many points start a local search of the sensitivity function in a round


@dataclass(frozen=True)
class Sensitivity:
    """The function ‖Lᵀf(x)‖² of the equivalence theorem, on a region stated by its factors.

    With Lagrange `multipliers` y for the constraints, it is ‖Lᵀf(x)‖² - yᵀa(x) + `offset`, where
    a(x) holds their coefficients at x and the offset is yᵀ(their limits). Either way, the mean of
    ‖Lᵀf‖² over an allowed design is at most the function's maximum.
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
    """Finitely many points of a region, with the best approximate design on them and its bound.

    Those are computed when first asked for. Under a budget, the null point is one of the points.

    trials: the points' regressors.
    settings: the points' (n, d) settings, if the region is stated by its factors.
    complete: whether the set holds every point at the region's levels.
    tol: a relative gap to solve for in place of the default. If it is given, column generation may
        also add points between the levels.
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
        """The first working set: all the region's points if few, or else a fixed sample."""
        space, repeats, m = spec.region, spec.constraints.repeats, spec.parameters
        if isinstance(space, Candidates):
            return WorkingSet(spec, deadline, space, tol=tol)
        most = max(MAX_LISTED / m, 0 if repeats else spec.runs / DENSE)
        if spec.constraints and not space.continuous:
            most = MAX_CONSTRAINED if spec.constraints.budget else max(most, MAX_CONSTRAINED)
        count = SAMPLE + SAMPLE_EACH * m + (0 if repeats else 2 * spec.runs)
        settings = space.listed() if space.size <= most else space.covering_sample(count)
        if spec.constraints.budget is not None:
            settings = np.concatenate([settings, np.full_like(settings[:1], np.nan)])
        trials = Candidates(spec.take(keys(settings)))
        return WorkingSet(spec, deadline, trials, settings, space.size <= most, tol)

    @property
    def points(self) -> Points:
        """The points' indices if the region is a list, and otherwise the keys of their settings."""
        return np.arange(len(self.trials)) if self.settings is None else keys(self.settings)

    @property
    def rows(self) -> Floats:
        """The (n, r, m) regressors of all the points."""
        return self.trials.take(np.arange(len(self.trials)))

    @property
    def space(self) -> Space:
        """The region as a `Space`. It must not be a list of candidates."""
        assert isinstance(self.spec.region, Space)
        return self.spec.region

    @cached_property
    def real(self) -> Indices:
        """The indices of all the points but a budget's null point."""
        return np.flatnonzero(self.spec.constraints.is_real(self.points))

    @property
    def sample(self) -> Floats:
        """The settings of all the points but a budget's null point."""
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
        """Whether a ban on repeats caps each weight at 1/runs.

        It does so only if the set is the whole region. Otherwise a point's weight may stand for
        runs at other points close by.
        """
        return self.exhaustive and not self.spec.constraints.repeats

    @property
    def gap(self) -> float:
        """The relative gap between value and bound to which the weights are solved."""
        gaps = GAPS if self.exhaustive else SAMPLE_GAPS
        return self.tol or next(gap for most, gap in gaps if self.spec.parameters <= most)

    @cached_property
    def constraints(self) -> Constraints:
        """The caps and linear constraints on the counts of new runs at these points."""
        return self.spec.constraints.on(self.points)

    @cached_property
    def shares(self) -> Constraints | None:
        """The constraints on the points' weights, or None if there is at most a ban on repeats.

        The caps are left out unless the set is the whole region.
        """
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
        """The trials, each with 1/runs of the information of the prior and the runs made added."""
        fixed = self.spec.fixed
        return Folded(self.trials, fixed / np.sqrt(self.spec.runs)) if len(fixed) else self.trials

    @cached_property
    def span(self) -> Span:
        """What the points can estimate together.

        Raises InputError if they cannot estimate the parameters, or are too few for a design
        without repeats.
        """
        runs, n = self.spec.runs, len(self.trials)
        if not self.spec.constraints.repeats and self.spec.constraints.budget is None and runs > n:
            raise InputError(
                f"{runs} runs without repeats need as many candidates, but there are {n}"
            )
        return find_span(reduce_problem(self.folded, subsystem=self.spec.subsystem))

    @cached_property
    def unconstrained(self) -> "WorkingSet":
        """The same points without constraints. A ban on repeats stays, unless there is a budget."""
        constraints = self.spec.constraints
        if not constraints:
            return self
        free = CountConstraints(constraints.repeats or constraints.budget is not None)
        return replace(self, spec=replace(self.spec, constraints=free))

    @cached_property
    def approximate(self) -> Design:
        """The best approximate design on these points. Its value is the total divided by `runs`.

        The unconstrained optimum is taken if it meets the constraints. A quota with many levels is
        tried by Dantzig-Wolfe decomposition, and the rest goes to the general solver.
        """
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
        """Whether the constraints lower the best weights' value. It is always true for a budget."""
        if not self.spec.constraints or self.spec.constraints.budget is not None:
            return bool(self.spec.constraints)
        return self.approximate.value < self.unconstrained.approximate.value * (1 - 2 * self.gap)

    @property
    def reached(self) -> float:
        """The total value of the best weights, or 0 if they may break a ban on repeats."""
        if self.distinct and not self._capped:
            return 0.0
        return self.approximate.value * self.spec.runs

    @property
    def converged(self) -> bool:
        """Whether the solver reached its gap, or at least the digits that are reported."""
        return self.approximate.converged or self.approximate.gap < 1e-4

    @cached_property
    def bound(self) -> float:
        """An upper bound on the total value of any allowed design that uses only these points."""
        if self.spec.constraints and not self.binding:
            return self.unconstrained.bound
        best, distinct = self.approximate, self.spec.runs if self.distinct else 1
        how = {"distinct": distinct, "multipliers": best.multipliers}
        return self.spec.bound(self.trials, best.dual_factor, self.shares, **how)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The sensitivity function from the dual solution of the best approximate design."""
        L, prices = self.approximate.dual_factor, self.approximate.multipliers
        if self.shares is None or prices is None:
            return Sensitivity(self.spec, L)
        offset = self.shares.ceiling(np.zeros(len(self.trials)), prices)[0]
        return Sensitivity(self.spec, L, prices, offset)

    def sensitivities(self, sensitivity: Sensitivity) -> Floats:
        """The values of a sensitivity function at the set's points."""
        return sensitivity.of(self.rows, self.points)

    def plus(self, settings: Floats) -> "WorkingSet":
        """The set with any new points among these settings appended. Its own keep their indices."""
        new = np.setdiff1d(keys(settings), self.points)
        if not len(new):
            return self
        rows = np.concatenate([self.rows, self.spec.take(new)])
        settings = from_keys(np.concatenate([self.points, new]))
        return replace(self, trials=Candidates(rows), settings=settings)

    def grown(self, bound: float = math.inf) -> "WorkingSet":
        """The set after column generation, which adds local maxima of the sensitivity function.

        The result is computed once, so only the first call's `bound` has any effect.

        bound: a known upper bound on the total value. The rounds stop if the weights reach it.
        """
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
        """Whether the solver is given a cap of 1/runs on each weight, for a ban on repeats."""
        return self.distinct and len(self.trials) <= MAX_CANDIDATES

    def _peaks(self, rng: np.random.Generator) -> Floats | None:
        """The settings of local maxima of the sensitivity function, climbed to from high points.

        Returns None if none exceeds the function's maximum on the set by more than a tolerance.
        """
        sensitivity, weights = self.sensitivity, self.tol is not None
        heights = self.sensitivities(sensitivity)
        highest = np.argsort(-heights)[: 8 * CLIMBERS]
        chosen = np.union1d(highest[: CLIMBERS // 4], rng.choice(highest, CLIMBERS))
        chosen = np.union1d(chosen, self.approximate.support) if weights else chosen
        starts = from_keys(self.points[np.intersect1d(chosen, self.real)])
        peaks = self.space.local_maxima(
            partial(sensitivity, quick=not weights), starts, rng, weights
        )
        gain = sensitivity(peaks).max() / heights.max() - 1
        return peaks if gain > (self.tol or max(self.gap, 1e-5)) else None
