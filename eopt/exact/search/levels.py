"""The forms in which a region is searched: as a list of points, or as a grid of settings.

Each form has its own starts and neighbourhood. A list names its points by their indices in the
working set, and a grid by the keys of their settings.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from eopt.core.criterion import reciprocal_condition
from eopt.errors import InputError
from eopt.exact.bounds.upper import CLOSE_ENOUGH
from eopt.exact.constraints import Points
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.exact.search import tuning
from eopt.exact.search.archive import Archive
from eopt.exact.search.evaluator import Evaluator, Runs
from eopt.exact.search.limits import Limits
from eopt.exact.search.neighbourhoods import AllPoints, Nearby, Scanned
from eopt.exact.search.objective import Objective
from eopt.exact.starts.anneal import annealed
from eopt.exact.starts.apportion import rounded
from eopt.exact.starts.arrays import constructed
from eopt.exact.starts.block_designs import block_designs
from eopt.exact.starts.cover import find_cover, require_freedom
from eopt.exact.starts.fedorov import MAX_ENTRIES, exchanged
from eopt.exact.working import SAMPLE, SAMPLE_EACH, SMALL_MODEL, WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, triangle, weighted
from eopt.solver.pricing import all_scores, price, sample, union

MAX_DOUBT = 1e-4  # a bound on the relative error that factoring the matrices H may cause
# On a grid, rounded weights are a poor start unless there are so many runs for each parameter. With
# fewer they are tried only if n·m² is at most this much for each unit of effort.
MANY_RUNS, SOLVE_WORK = 4, 1.2e8


class ListLevel:
    """The points of a complete working set, as a list.

    effort: the share of the user's that goes to exchanges.
    """

    effort = 1.0

    def __init__(self, working: WorkingSet, archive: Archive, seed: int) -> None:
        self.working, self.spec, self.archive, self.seed = working, working.spec, archive, seed
        self.rng = np.random.default_rng(seed)
        self._cap = np.inf if self.spec.constraints.repeats else 1

    @cached_property
    def cover(self) -> Indices:
        """Few enough points of the working set to estimate the parameters. Refuses too few runs."""
        return find_cover(self.working)

    @cached_property
    def evaluator(self) -> Evaluator:
        # The approximate optimum may be singular, or nearly so: a little of the rest makes up.
        working, best, span = self.working, self.working.approximate, self.working.span
        rest = working.folded.take(
            union(span.anchors, best.support, sample(len(working.trials), 64))
        )
        optimal = weighted(working.folded.take(best.support), best.weights)
        good = np.concatenate([optimal, flat(rest) * np.sqrt(1e-4 / len(rest))])
        error = working.trials.error
        if error and error > MAX_DOUBT * reciprocal_condition(triangle(good[:, span.columns])) ** 2:
            raise InputError(
                "the matrices H are too ill conditioned to compare exact designs; centre the "
                "factors, or give the regressors themselves"
            )
        return Evaluator(self.spec, working.trials.take, span, good)

    @cached_property
    def neighbourhood(self) -> AllPoints:
        working, best, n = self.working, self.working.approximate, len(self.working.trials)
        tools = self.evaluator, self.limits
        if n <= (tuning.ALL_POINTS if self._limits.groups is None else tuning.ALL_GROUPED):
            return AllPoints(*tools, np.arange(n), self.seed, working.deadline)
        each = tuning.EACH_SOURCE
        if working.shares is None or best.multipliers is None:
            peaks = price(working.trials, best.dual_factor, each // 8, each // 2)[1]
        else:
            net = all_scores(working.trials, best.dual_factor) - working.shares.charges(
                best.multipliers
            )
            peaks = np.append(np.argpartition(net, -each)[-each:], n - 1)  # a budget's null point
        heaviest = best.support[np.argsort(-best.weights, kind="stable")[: tuning.ALL_POINTS]]
        core = union(peaks, heaviest, working.span.anchors)
        scanned = Scanned(*tools, core, self.seed, working.deadline)
        scanned.size = n
        return scanned

    def require_enough_runs(self) -> None:
        """Refuse too few runs for the parameters and the blocks, or constraints in conflict."""
        require_freedom(self.working)
        _ = self._rounded if self.spec.constraints else self.cover

    def starts(self, objective: Objective, effort: float) -> Iterator[Runs]:
        """Valued designs to search from, the cheapest to find first."""
        if not objective.floor:
            yield from self._for_any_form(objective)
            yield from (self.valued(self._shuffled(points)) for points in self._rounded)

    def limits(self, points: Points) -> Limits:
        """The limits on these distinct points."""
        return self._limits.among(points)

    def valued(self, points: Points) -> Runs:
        """The design with a run at each point, which fill the blocks in order."""
        distinct, totals = np.unique(points, return_counts=True)
        runs = self.evaluator.gather(points)._replace(allowed=self.limits(distinct).allow(totals))
        return self.evaluator.valued(runs)

    def located(self, points: Points) -> np.ndarray:
        """The points as the region names them: by their settings, or by their indices in a list."""
        settings = self.working.settings
        return points if settings is None else settings[points]

    def named(self, settings: Floats) -> Points:
        """The points with these settings in a stated region."""
        return np.flatnonzero(np.isin(self.working.points, keys(settings)))

    @property
    def points(self) -> Points:
        """Those of the working set."""
        return np.arange(len(self.working.trials))

    def _for_any_form(self, objective: Objective) -> Iterator[Runs]:
        """Block designs with the points as treatments, or Fedorov's exchange for a determinant."""
        spec, evaluator, (n, r, m) = self.spec, self.evaluator, self.working.trials.shape
        if objective.floor is None:
            for treatments in block_designs(n, spec.blocks.sizes):
                yield self.valued(self.points[treatments])
            return
        pays = n * m <= MAX_ENTRIES or spec.runs > 4 * tuning.MAX_LEAVING
        if pays and r == 1 and not spec.blocks and spec.constraints.budget is None:
            known = self.archive.above(0.0)[0].points
            points = union(known, self.points[sample(n, max(spec.runs, MAX_ENTRIES // m))])
            F, base = evaluator.in_basis(points)[:, 0], evaluator.base.T @ evaluator.base
            found = exchanged(
                F, base, points.searchsorted(known), spec.constraints.repeats, self.rng
            )
            yield from (self.valued(points[runs]) for runs in found)

    @cached_property
    def _limits(self) -> Limits:
        return Limits(self._cap, self.working.constraints if self.spec.constraints else None)

    @cached_property
    def _rounded(self) -> list[Indices]:
        return rounded(self.working, self.cover)

    def _shuffled(self, points: np.ndarray) -> np.ndarray:
        return self.rng.permutation(points) if self.spec.blocks else points


class GridLevel(ListLevel):
    """The points of a region that is stated by its factors, at their levels."""

    def __init__(self, working: WorkingSet, archive: Archive, seed: int) -> None:
        super().__init__(working, archive, seed)
        assert isinstance(self.spec.region, Space) and working.settings is not None
        self.space, self.sample = self.spec.region, working.settings[working.real]
        gradients = self.space.most_levels > 2 and self.spec.constraints.budget is None
        self.effort = tuning.BESIDE_GRADIENTS if gradients else tuning.ALONE

    @cached_property
    def evaluator(self) -> Evaluator:
        spec, span = self.spec, self.working.span
        some = self.rng.permutation(len(self.sample))[: SAMPLE + SAMPLE_EACH * spec.parameters]
        typical = flat(self.working.trials.take(np.union1d(some, span.anchors)))
        good = np.concatenate([typical / np.sqrt(len(some)), spec.fixed / np.sqrt(spec.runs)])
        return Evaluator(spec, self._take, span, good)

    @cached_property
    def neighbourhood(self) -> AllPoints:
        working, tools = self.working, (self.evaluator, self.limits)
        if working.complete and len(working.trials) <= tuning.ALL_POINTS:
            return AllPoints(*tools, np.sort(working.points), self.seed, working.deadline)
        core = working.points[-1:]  # the null point, if there is one
        if working.binding:
            grown = working.grown(self.archive.goal)
            core = union(core, grown.points[grown.approximate.support][: tuning.EACH_SOURCE])
        nearby = Nearby(*tools, core, self.seed, working.deadline)
        nearby.space, nearby.sample = self.space, self.sample
        return nearby

    def starts(self, objective: Objective, effort: float) -> Iterator[Runs]:
        spec, fixed_size = self.spec, self.spec.constraints.budget is None
        if fixed_size and not objective.floor:
            yield self._start(self._shuffled(self._filled(self.sample[self.cover])))
            yield from self._for_any_form(objective)
            for array in constructed(self.space, spec.runs, spec.blocks.sizes, self.rng):
                yield self._start(self._filled(array))
                if spec.blocks:
                    yield self._start(self._shuffled(self._filled(array)))
        m = spec.parameters
        cheap = m <= SMALL_MODEL and len(self.sample) * m * m <= SOLVE_WORK * effort
        if not objective.floor and (cheap or spec.runs >= MANY_RUNS * m or spec.constraints):
            if self.working.complete:  # no design on these levels can do better
                self.archive.goal = min(self.archive.goal, self.working.bound * (1 - CLOSE_ENOUGH))
            yield from (self._start(self._shuffled(settings)) for settings in self._rounded)
        few = self.working.complete and len(self.sample) <= tuning.ALL_POINTS
        if fixed_size and not (few and self._exchanges_do(objective)):
            best = [from_keys(runs.points) for runs in self.archive.above(objective.floor)]
            how = self.evaluator, objective, effort, self.rng, self.working.deadline
            yield from map(self._start, annealed(self.space, self.sample, best, *how))

    def limits(self, points: Points) -> Limits:
        return Limits(
            self._cap, self.spec.constraints.on(points) if self.spec.constraints else None
        )

    def located(self, points: Points) -> np.ndarray:
        return from_keys(points)

    def named(self, settings: Floats) -> Points:
        return keys(settings)

    @property
    def points(self) -> Points:
        return self.working.points

    @cached_property
    def _rounded(self) -> list[Floats]:  # type: ignore[override]
        grown = self.working.grown(self.archive.goal)
        return [from_keys(grown.points[indices]) for indices in rounded(grown, self.cover)]

    def _take(self, points: Points) -> Floats:
        """The regressors. A complete set has them already, however slow the model is."""
        if not self.working.complete or self.space.separable:
            return self.spec.take(points, quick=True)
        order, known = self._sorted
        return self.working.trials.take(order[known.searchsorted(points)])

    @cached_property
    def _sorted(self) -> tuple[Indices, Points]:
        return (order := np.argsort(self.points)), self.points[order]

    def _exchanges_do(self, objective: Objective) -> bool:
        """Whether exchanges over all the points of a small grid beat gradients."""
        few = self.space.most_levels <= 2 or len(self.sample) <= tuning.FEW_POINTS
        return few or self.space.coded.free.sum() == 1 or objective.floor is not None

    def _filled(self, settings: Floats) -> Floats:
        """With random runs added to make up the number."""
        return np.concatenate(
            [settings, self.rng.choice(self.sample, self.spec.runs - len(settings))]
        )

    def _start(self, settings: Floats) -> Runs:
        """The valued design. Under a ban on repeats, each moves to an unused point nearby."""
        chosen, real = keys(settings).copy(), np.flatnonzero(~np.isnan(settings[:, 0]))
        for tries in range(0 if self.spec.constraints.repeats else 21):
            again = np.delete(real, np.unique(chosen[real], return_index=True)[1])
            if not len(again):
                break
            near = self.space.neighbours(from_keys(chosen[again]), self.rng, landmarks=0)
            if tries == 20:  # then anywhere will do
                unused = np.setdiff1d(keys(self.sample), chosen)
                near = from_keys(self.rng.permutation(unused)[: len(again)])
            free = self.space.holds(near) & ~np.isin(keys(near), chosen)
            chosen[again[free]] = keys(near[free])
        return self.valued(chosen)
