"""The search on one grid: starts from arrays, split runs and gradients, and then exchanges."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.listed import CLOSE_ENOUGH, Listed
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.products import Products, find_products
from eopt.exact.regions.space import Space
from eopt.exact.request import Request
from eopt.exact.search.archive import Watch
from eopt.exact.search.evaluator import Points, Runs, Task
from eopt.exact.search.iterated import Pools, search
from eopt.exact.search.limits import Limits
from eopt.exact.search.neighbourhoods import WHOLE_POOL, WholePool
from eopt.exact.search.objective import Aim
from eopt.exact.spaces.nearby import Nearby
from eopt.exact.starts.anneal import anneal, plan
from eopt.exact.starts.arrays import arrays
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import flat, scores

MAX_LISTED = 4e6  # entries of regressors, up to which a grid is listed
SAMPLE, SAMPLE_EACH = 2500, 12  # otherwise, the points that stand for it, and more a parameter
CLIMBERS, GROWTH_ROUNDS = 48, 6  # points moved to peaks of the score in a round, and the rounds
# Rounding the best split runs is a poor start unless each parameter has several runs, so it is
# tried with fewer only where it is cheap.
CHEAP_PARAMETERS, MANY_RUNS = 30, 4
ARRAY_LEVELS = 2, 3, 16  # the most levels of a numeric factor in each family of arrays
SUBGRIDS = 3, 5, 11  # a gradient's result is also rounded to these, where the best often lie
KEPT_STARTS = 12
# The effort for exchanges, as a share of that on a list. Where a factor has three or more levels,
# gradients and the other rungs take the rest.
ALONE, SHARED = 0.9, 0.4
FEW_POINTS = 100  # on a grid up to this size, exchanges beat gradients


class Rung:
    def __init__(self, space: Space, request: Request, watch: Watch) -> None:
        self.space, self.request, self.watch = space, request, watch
        self.rng, m = np.random.default_rng(watch.seed), request.parameters
        self.complete = space.size * m <= MAX_LISTED
        if self.complete:
            self.points = space.listed()
        else:
            count = SAMPLE + SAMPLE_EACH * m + 2 * request.runs * (not request.repeats)
            self.points = space.scatter(count, np.random.default_rng(0))
        if not len(self.points):
            raise InputError("the region is empty: no point of the grid meets the constraints")
        self.rows = space.rows(self.points)
        request.require_room(len(self.points))
        # Whether the list is the whole region. If not, a ban on repeats cannot lower the bound.
        self.exhaustive = self.complete and not space.continuous
        relaxed = request if self.exhaustive else replace(request, repeats=True)
        self.listed = Listed(Candidates(self.rows), relaxed, watch, not self.exhaustive)
        some = self.rng.permutation(len(self.points))[: SAMPLE + SAMPLE_EACH * m]
        typical = flat(self.rows[np.union1d(some, self.listed.span.anchors)])
        good = np.concatenate([typical / np.sqrt(len(some)), request.held / np.sqrt(request.runs)])
        self.task = Task(request, self._take, self.listed.span, good, Limits(request.repeats))

    @cached_property
    def products(self) -> Products | None:
        return find_products(self.space)

    @cached_property
    def pools(self) -> Pools:
        if self.complete and len(self.points) <= WHOLE_POOL:
            return WholePool(self.task, np.sort(keys(self.points)), self.watch)
        return Nearby(self.task, self.space, self.points, self.rows.shape[1], self.watch)

    @cached_property
    def relaxed(self) -> tuple[Listed, Floats, float]:
        """A list that holds about the best split runs, its points, and its dual's highest score."""
        listed, points, rng = self.listed, self.points, np.random.default_rng(0)
        rounds = math.ceil(GROWTH_ROUNDS / (1 + (len(self.task.frame) / CHEAP_PARAMETERS) ** 2))
        for left in range(rounds, -1, -1):
            L = listed.approximate.dual_factor
            heights = scores(listed.trials.take(np.arange(len(points))), L)
            reached = listed.approximate.value * self.request.runs * (1 + 2 * listed.gap)
            if self.complete or reached >= self.watch.goal or self.watch.late:
                return listed, points, float(heights.max())
            tops = np.argsort(-heights)[: 8 * CLIMBERS]
            starts = points[np.union1d(tops[: CLIMBERS // 4], rng.choice(tops, CLIMBERS))]
            peaks = self.space.climb(partial(self._scores, L), starts, rng)
            top = float(self._scores(L, peaks).max())
            if not left or top <= heights.max() * (1 + max(listed.gap, 1e-5)):
                break
            points = from_keys(np.unique(keys(np.concatenate([points, peaks]))))
            trials = Candidates(self._take(keys(points)))
            listed = Listed(trials, listed.request, self.watch, partial=True)
        return listed, points, top

    def search(self, aim: Aim, effort: float) -> None:
        """Offer the watch the best designs found here, starting also from the best that it has."""
        watch, goal = self.watch, self.watch.goal
        starts = watch.above(aim.floor) or watch.above(None)
        stages = [self._annealed(aim, effort)] if aim.floor else self._stages(aim, effort)
        try:
            for stage in stages:
                for points in stage:
                    starts.append(watch.offer(self._valued(points)))
                    if watch.ends(aim.floor):
                        return
                if watch.front:
                    watch.report()
            starts.sort(key=lambda runs: aim.rank(runs.value, runs.volume), reverse=True)
            share = SHARED if self._most_levels > 2 else ALONE
            search(self.pools, starts[:KEPT_STARTS], aim, effort * share)
        finally:
            watch.goal = goal

    @property
    def _most_levels(self) -> int:
        """Of a numeric factor."""
        return int(self.space.lengths[self.space.fences.free].max(initial=0))

    def _stages(self, aim: Aim, effort: float) -> Iterator[Iterator[Floats]]:
        """Each kind of start, cheapest first. A start is a row of settings for each run."""
        yield iter([self._filled(self.points[self.listed.cover])])
        yield self._constructed()
        m = self.request.parameters
        if m <= CHEAP_PARAMETERS or self.request.runs >= MANY_RUNS * m:
            listed, points, _ = self.relaxed
            if self.complete:  # no design on this grid can do better
                bound = self.request.total * listed.bound().value
                self.watch.aim_at(bound * (1 - CLOSE_ENOUGH))
            yield (self._shuffled(points[start]) for start in listed.starts)
        yield self._annealed(aim, effort)

    def _constructed(self) -> Iterator[Floats]:
        space, runs, tried = self.space, self.request.runs, set()
        for most in () if space.mixture else ARRAY_LEVELS:
            grid = space.coarse(most)
            if (levels := tuple(grid.lengths.tolist())) not in tried:
                tried.add(levels)
                for array in arrays(levels, runs):
                    repeated = np.tile(array, (max(1, runs // len(array)), 1))[:runs]
                    yield self._filled(space.snap(grid.settings(repeated), self.rng))

    def _annealed(self, aim: Aim, effort: float) -> Iterator[Floats]:
        space, task, rng, watch = self.space, self.task, self.rng, self.watch
        levels = self._most_levels
        exchanges_do = levels <= 2 or len(self.points) <= FEW_POINTS or aim.floor is not None
        if not levels or (self.pools.whole and exchanges_do):
            return
        count, steps = plan(task, space, self.products, self.rows.shape[1], effort)
        if not count:
            return
        designs = rng.choice(self.points, (count, task.runs))
        # Gradients cannot change a categorical factor, so take those from the best design so far.
        warm = np.arange(count) < (count if aim.floor else count // 4)
        for known in watch.above(aim.floor) or watch.above(None):
            best = from_keys(known.points)
            designs[warm | (not space.fences.free.all())] = best
        try:
            with watch.portion(0.7):
                moved = anneal(task, space, self.products, designs, warm, aim, steps, rng, watch)
        except (InputError, np.linalg.LinAlgError):  # the model is not defined between the levels
            return
        for grid in [space, *(space.coarse(most) for most in SUBGRIDS if most < levels)]:
            points, found = grid.nearest(moved.reshape(-1, moved.shape[2]), rng)
            yield from np.where(found.reshape(count, -1, 1), points.reshape(moved.shape), designs)

    def _filled(self, points: Floats) -> Floats:
        """With random runs added to make up the number."""
        extra = self.rng.choice(self.points, self.request.runs - len(points))
        return self._shuffled(np.concatenate([points, extra]))

    def _shuffled(self, points: Floats) -> Floats:
        return self.rng.permutation(points) if self.task.blocked else points

    def _valued(self, points: Floats) -> Runs:
        chosen = keys(points) if self.request.repeats else self._distinct(points)
        return self.task.valued(self.task.gather(chosen))

    def _distinct(self, points: Floats) -> Points:
        """With each repeat moved to a point nearby that is not in use, or failing that to any."""
        chosen = keys(points).copy()
        for tries in range(20, -1, -1):
            again = np.setdiff1d(np.arange(len(chosen)), np.unique(chosen, return_index=True)[1])
            if not len(again):
                break
            if tries:
                near = self.space.neighbours(from_keys(chosen[again]), self.rng, landmarks=0)
                free = self.space.holds(near) & ~np.isin(keys(near), chosen)
                chosen[again[free]] = keys(near[free])
            else:
                unused = np.setdiff1d(keys(self.points), chosen)
                chosen[again] = self.rng.permutation(unused)[: len(again)]
        return chosen

    def _scores(self, L: Floats, points: Floats) -> Floats:
        return scores(self._take(keys(points)), L)

    def _take(self, points: Points) -> Floats:
        quick = self.products if self.space.products else None
        return (quick or self.space).rows(from_keys(points))
