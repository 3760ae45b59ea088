"""The levels of the coarse-to-fine search: a region or a subgrid, searched as a list or as a grid.

Each of the two forms supplies its own starting designs and neighbourhood to the tabu search. A list
names its points by their indices in the working set, even if the region is stated by its factors. A
grid names them by the keys of their settings.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from eopt.core.constraints import Constraints
from eopt.core.criterion import reciprocal_condition
from eopt.errors import InputError
from eopt.exact.bounds.upper import CLOSE_ENOUGH
from eopt.exact.constraints import Points
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.search import tuning
from eopt.exact.search.archive import Archive
from eopt.exact.search.evaluator import Evaluator, Runs
from eopt.exact.search.limits import Limits
from eopt.exact.search.neighbourhoods import AllPoints, Nearby, Scanned
from eopt.exact.search.objective import Objective
from eopt.exact.starts import fedorov
from eopt.exact.starts.anneal import annealed
from eopt.exact.starts.apportion import rounded
from eopt.exact.starts.arrays import constructed
from eopt.exact.starts.block_designs import block_designs
from eopt.exact.starts.cover import find_cover, require_degrees_of_freedom
from eopt.exact.working import SAMPLE, SAMPLE_EACH, SMALL_MODEL, WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, triangle, weighted
from eopt.solver.pricing import all_scores, price, sample, union

MAX_DOUBT = 1e-4  # the largest relative error in a value that factoring the matrices H may cause
MOST_TRIES = 21  # attempts to move a repeated run of a start to an unused point


class Level(ABC):
    """A region or one of its subgrids, with all that the iterated search needs to run on it.

    effort: the share of the search's effort that this level's tabu searches get.
    """

    effort = 1.0

    def __init__(self, working: WorkingSet, archive: Archive, seed: int) -> None:
        self.working, self.spec, self.archive = working, working.spec, archive
        self.rng = np.random.default_rng(seed)

    @cached_property
    @abstractmethod
    def evaluator(self) -> Evaluator: ...

    @cached_property
    @abstractmethod
    def neighbourhood(self) -> AllPoints: ...

    @abstractmethod
    def starts(self, objective: Objective, effort: float) -> Iterator[Runs]:
        """Yield valued designs to search from, those that are cheapest to find first."""

    @abstractmethod
    def named(self, indices: Indices) -> Points:
        """This level's names for the working set's points with these indices."""

    @abstractmethod
    def in_spec(self, points: Points) -> Points:
        """Convert this level's names for points to those that its specification uses."""

    def require_enough_runs(self) -> None:
        """Raise InputError if the runs are too few to estimate the parameters in their blocks.

        It is also raised if the constraints are in conflict.
        """
        require_degrees_of_freedom(self.working)
        _ = self._rounded if self.spec.constraints else self._cover

    @cached_property
    def _cover(self) -> Indices:
        """The working set's indices of at most `runs` points that can estimate the parameters."""
        return find_cover(self.working)

    @cached_property
    def _rounded(self) -> list[Indices]:
        """Exact designs that come from rounding the best approximate design.

        Each gives every run's index in the working set as it is after column generation.
        """
        return rounded(self.working.grown(self.archive.goal), self._cover)

    def _listed_starts(self, objective: Objective) -> Iterator[Runs]:
        """Yield the starts that treat the points as a plain list, and so suit either form.

        For λ1 they are known block designs, with the points as treatments. For a determinant they
        come from the modified Fedorov exchange, where that applies.
        """
        spec, evaluator, (n, r, m) = self.spec, self.evaluator, self.working.trials.shape
        if objective.floor is None:
            for treatments in block_designs(n, spec.blocks.sizes):
                yield evaluator.at(self.named(treatments))
            return
        pays = n * m <= fedorov.MAX_ENTRIES or spec.runs > 4 * tuning.MAX_LEAVING
        if pays and r == 1 and not spec.blocks and spec.constraints.budget is None:
            known = self.archive.above(0.0)[0].points
            points = union(known, self.named(sample(n, max(spec.runs, fedorov.MAX_ENTRIES // m))))
            F, base = evaluator.in_basis(points)[:, 0], evaluator.base.T @ evaluator.base
            start, repeats = points.searchsorted(known), spec.constraints.repeats
            for runs in fedorov.exchanged(F, base, start, repeats, self.rng):
                yield evaluator.at(points[runs])

    def _shuffled(self, points: np.ndarray) -> np.ndarray:
        """The runs in random order if there are blocks, which assigns them to blocks at random."""
        return self.rng.permutation(points) if self.spec.blocks else points


class ListLevel(Level):
    """A level that is searched as a plain list. Its working set must hold all the points."""

    @cached_property
    def evaluator(self) -> Evaluator:
        # The approximate optimum may be nearly singular, so other points get a little weight too.
        working, best, span = self.working, self.working.approximate, self.working.span
        some = union(span.anchors, best.support, sample(len(working.trials), 64))
        rest = flat(working.folded.take(some)) * np.sqrt(1e-4 / len(some))
        good = np.concatenate([weighted(working.folded.take(best.support), best.weights), rest])
        error = working.trials.error
        if error and error > MAX_DOUBT * reciprocal_condition(triangle(good[:, span.columns])) ** 2:
            raise InputError(
                "the matrices H are too ill conditioned to compare exact designs; centre the "
                "factors, or give the regressors themselves"
            )
        return Evaluator(self.spec, working.trials.take, self._constraints, span, good)

    @cached_property
    def neighbourhood(self) -> AllPoints:
        working, best, n = self.working, self.working.approximate, len(self.working.trials)
        if n <= tuning.ALL_POINTS or (n <= tuning.ALL_GROUPED and self._has_groups()):
            return AllPoints(self.evaluator, np.arange(n), self.rng, working.deadline)
        heaviest = best.support[np.argsort(-best.weights, kind="stable")[: tuning.ALL_POINTS]]
        core = union(heaviest, self._peaks(), working.span.anchors)
        return Scanned(self.evaluator, core, self.rng, working.deadline, n)

    def starts(self, objective: Objective, effort: float) -> Iterator[Runs]:
        if not objective.floor:
            yield from self._listed_starts(objective)
            yield from (self.evaluator.at(self._shuffled(points)) for points in self._rounded)

    def named(self, indices: Indices) -> Points:
        return indices

    def in_spec(self, points: Points) -> Points:
        return points if self.working.settings is None else self.working.points[points]

    def _constraints(self, points: Points) -> Constraints:
        return self.working.constraints.among(points)

    def _peaks(self) -> Indices:
        """Points at which the sensitivity function of the best approximate design is high."""
        working, best, each = self.working, self.working.approximate, tuning.EACH_SOURCE
        if working.shares is None or best.multipliers is None:
            return price(working.trials, best.dual_factor, each // 8, each // 2)[1]
        net = all_scores(working.trials, best.dual_factor)
        net -= working.shares.charges(best.multipliers)
        return np.append(np.argpartition(net, -each)[-each:], len(net) - 1)  # and any null point

    def _has_groups(self) -> bool:
        """Whether some constraint fixes the number of runs in a set of points."""
        return Limits(np.inf, self.working.constraints).groups is not None


class GridLevel(Level):
    """A level that is searched as a grid of its factors' settings, which need not be listed.

    sample: the settings of the working set's points, without a budget's null point.
    """

    def __init__(self, working: WorkingSet, archive: Archive, seed: int) -> None:
        super().__init__(working, archive, seed)
        self.space, self.sample = working.space, working.sample
        gradients = self.space.most_levels > 2 and self.spec.constraints.budget is None
        self.effort = tuning.BESIDE_GRADIENTS if gradients else tuning.ALONE

    @cached_property
    def evaluator(self) -> Evaluator:
        spec, span = self.spec, self.working.span
        some = self.rng.permutation(len(self.sample))[: SAMPLE + SAMPLE_EACH * spec.parameters]
        typical = flat(self.working.trials.take(np.union1d(some, span.anchors)))
        good = np.concatenate([typical / np.sqrt(len(some)), spec.fixed / np.sqrt(spec.runs)])
        return Evaluator(spec, self._take, spec.constraints.on, span, good)

    @cached_property
    def neighbourhood(self) -> AllPoints:
        working, deadline = self.working, self.working.deadline
        if self._is_small:
            return AllPoints(self.evaluator, working.points, self.rng, deadline)
        core = working.points[-1:]  # the null point, if there is one
        if working.binding:
            grown = working.grown(self.archive.goal)
            core = union(core, grown.points[grown.approximate.support][: tuning.EACH_SOURCE])
        return Nearby(self.evaluator, core, self.rng, deadline, self.space, self.sample)

    def starts(self, objective: Objective, effort: float) -> Iterator[Runs]:
        """Yield valued designs to search from, of each kind that suits the problem and objective.

        In order: a random design that can estimate the parameters; block designs or Fedorov's
        exchange; constructed arrays; the rounded approximate design; annealed gradient descent.
        On the way, the archive's goal may be lowered to this level's own upper bound.
        """
        spec, working, archive = self.spec, self.working, self.archive
        fixed_size = spec.constraints.budget is None
        if fixed_size and not objective.floor:
            yield self._start(self._shuffled(self._filled(self.sample[self._cover])))
            yield from self._listed_starts(objective)
            for array in constructed(self.space, spec.runs, spec.blocks.sizes, self.rng):
                yield self._start(self._filled(array))
                if spec.blocks:
                    yield self._start(self._shuffled(self._filled(array)))
        if not objective.floor and self._rounding_pays(effort):
            if working.complete:  # no design on these levels can do better
                archive.goal = min(archive.goal, working.bound * (1 - CLOSE_ENOUGH))
            for indices in self._rounded:
                yield self._start(self._shuffled(from_keys(working.grown().points[indices])))
        if fixed_size and not self._exchanges_beat_gradients(objective):
            best = [from_keys(runs.points) for runs in archive.above(objective.floor)]
            how = self.evaluator, objective, effort, self.rng, working.deadline
            yield from map(self._start, annealed(self.space, self.sample, best, *how))

    def named(self, indices: Indices) -> Points:
        return self.working.points[indices]

    def in_spec(self, points: Points) -> Points:
        return points

    @property
    def _is_small(self) -> bool:
        """Whether the grid is small enough for the candidate list to hold every point."""
        return self.working.complete and len(self.working.trials) <= tuning.ALL_POINTS

    def _rounding_pays(self, effort: float) -> bool:
        """Whether it is worth solving for the best approximate design, to round it for a start.

        That start is poor for few runs, so it is then made only if cheap, or under constraints.
        """
        spec, m = self.spec, self.spec.parameters
        cheap = m <= SMALL_MODEL and len(self.sample) * m * m <= tuning.SOLVE_WORK * effort
        return cheap or spec.runs >= tuning.MANY_RUNS * m or bool(spec.constraints)

    def _exchanges_beat_gradients(self, objective: Objective) -> bool:
        """Whether tabu search alone does well enough here to skip annealed gradient descent."""
        few = self.space.most_levels <= 2 or len(self.sample) <= tuning.FEW_POINTS
        one_factor = self.space.coded.free.sum() == 1
        return self._is_small and (few or one_factor or objective.floor is not None)

    def _take(self, points: Points) -> Floats:
        """The (k, r, m) regressors at these keys, without calling the model if that is possible."""
        if not self.working.complete or self.space.separable:
            return self.spec.take(points, quick=True)
        order, known = self._sorted
        return self.working.trials.take(order[known.searchsorted(points)])

    @cached_property
    def _sorted(self) -> tuple[Indices, Points]:
        """The order that sorts the working set's keys, and the sorted keys."""
        order = np.argsort(self.working.points)
        return order, self.working.points[order]

    def _filled(self, settings: Floats) -> Floats:
        """These settings, followed by enough random points of `sample` to give one for each run."""
        more = self.rng.choice(self.sample, self.spec.runs - len(settings))
        return np.concatenate([settings, more])

    def _start(self, settings: Floats) -> Runs:
        """The valued design with a run at each of these settings.

        Under a ban on repeats, each repeated run first moves to an unused point, preferably nearby.
        """
        chosen, real = keys(settings).copy(), np.flatnonzero(~np.isnan(settings[:, 0]))
        for left in range(MOST_TRIES, 0, -1):
            again = np.delete(real, np.unique(chosen[real], return_index=True)[1])
            if self.spec.constraints.repeats or not len(again):
                break
            near = self.space.neighbours(from_keys(chosen[again]), self.rng, landmarks=0)
            if left == 1:  # then anywhere will do
                unused = np.setdiff1d(keys(self.sample), chosen)
                near = from_keys(self.rng.permutation(unused)[: len(again)])
            free = self.space.holds(near) & ~np.isin(keys(near), chosen)
            chosen[again[free]] = keys(near[free])
        return self.evaluator.at(chosen)
