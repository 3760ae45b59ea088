"""The search driver: coarse-to-fine over a region's levels, first for λ1 and then for determinants.

The search on a coarse subgrid is the very one that would be made if only that subgrid were given,
so the result on the finer grid cannot be worse. Under constraints that bind, it is shorter.
"""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from eopt.candidates import Candidates
from eopt.errors import InputError, SolverError
from eopt.exact.bounds.bound import TIE
from eopt.exact.bounds.upper import CLOSE_ENOUGH, UpperBound
from eopt.exact.constraints import Points
from eopt.exact.regions.lattice import from_keys
from eopt.exact.regions.recognise import Recognised, recognise
from eopt.exact.regions.space import Space
from eopt.exact.search import tuning
from eopt.exact.search.archive import Archive
from eopt.exact.search.complete import CompleteSearch
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.iterated import IteratedSearch
from eopt.exact.search.levels import GridLevel, ListLevel
from eopt.exact.search.objective import Objective
from eopt.exact.spec import Allocation
from eopt.exact.working import DENSE, WorkingSet
from eopt.numerics.checks import Indices
from eopt.solver.pricing import price

PROVED = 1e-6  # a complete search looks for designs that are better by this share
MAX_CONDITION = 1e5  # of the regressors, up to which its tests are safe from rounding
EQUAL = 1e-7  # the share within which eigenvalues are
SINGULAR = 1e-12  # an efficiency that is rounding error


class Search:
    """The search for one specification. Its results gather in `archive`.

    proved_bound: a value that a complete search has shown no design of whole runs to exceed.
    """

    def __init__(self, bounds: UpperBound, seed: int, effort: float) -> None:
        self.bounds, self.working, self.spec = bounds, bounds.working, bounds.working.spec
        self.seed, self.effort, self.archive = seed, effort, Archive(self.working.deadline)
        self._grid: Recognised | None = None
        self.proved_bound = math.inf

    @cached_property
    def finest(self) -> ListLevel:
        """The whole region, in the form that gives the better search."""
        working, spec, constraints = self.working, self.spec, self.spec.constraints
        dense = not constraints.repeats and spec.runs / DENSE > len(working.trials)
        as_list = working.exhaustive and dense
        if working.complete and constraints:
            given = working.constraints
            capped = bool((given.caps != (np.inf if constraints.repeats else 1)).any())
            as_list = as_list or capped or len(given.low) > tuning.MAX_GRID_ROWS or working.binding
        if isinstance(spec.region, Candidates) and not as_list:
            self._grid = recognise(spec.region)
            working = working if self._grid is None else _on_grid(working, self._grid)
        as_grid = isinstance(working.spec.region, Space) and not as_list
        return (GridLevel if as_grid else ListLevel)(working, self.archive, self.seed)

    def for_value(self, effort: float, share_of_time: float) -> None:
        """Search for the largest λ1. Raises an error if no nonsingular design is found."""
        archive, finest, deadline = self.archive, self.finest, self.working.deadline
        finest.require_enough_runs()
        archive.goal = self.bounds.least.value * (1 - CLOSE_ENOUGH)
        free = self.spec.constraints.repeats and not self.spec.constraints
        share = tuning.COARSE_UNDER_LIMITS if self.working.binding else 1.0
        with deadline.portion(share_of_time):
            if replicated := free and len(self.spec.blocks.sizes) >= 3 * tuning.FEW_BLOCKS:
                with suppress(InputError), deadline.portion(0.5):  # fewer blocks may be too few
                    archive.offer(self._replicated(effort))
            for level in () if replicated else self._coarse_levels():
                with deadline.portion(tuning.COARSE_TIME):
                    self._run(level, Objective(), effort * share)
                if archive.finished(None):
                    break
            if not archive.finished(None):
                self._run(finest, Objective(), effort)
        self._require_a_design()

    def prove(self, value: float, improve: bool) -> None:
        """Try to show, by a complete search, that no design's value is over this one or the best.

        If that succeeds, `proved_bound` is lowered. A better design on the way is archived.
        improve: whether to go on after finding one.
        """
        spec, working, archive = self.spec, self.working, self.archive
        caps_only = not (spec.constraints and len(working.constraints.low))
        small = np.prod(working.trials.shape) <= tuning.MAX_COMPLETE and not working.trials.error
        if not (working.exhaustive and caps_only and small and not spec.blocks and value):
            return
        level, evaluator = self.finest, self.finest.evaluator
        if np.linalg.cond(evaluator.basis * working.span.scale[:, None]) > MAX_CONDITION:
            return
        basis, best = evaluator.basis / np.sqrt(spec.runs), working.unconstrained.approximate
        rows = working.trials.take(np.arange(len(working.trials))) @ basis
        fixed, K, L = (
            spec.fixed @ basis,
            basis.T @ spec.K,
            np.linalg.lstsq(basis, best.dual_factor)[0],
        )
        caps = working.constraints.caps
        search = CompleteSearch(rows, caps, spec.runs, fixed.T @ fixed, K @ K.T, L)

        def better(indices: Indices) -> float:
            archive.offer(level.valued(level.points[indices]))
            return max(value, archive.value) * (1 + PROVED)

        def stop() -> bool:
            return (not improve and archive.value > value) or working.deadline.passed

        if search.run(value * (1 + PROVED), self.effort, better, stop):
            self.proved_bound = max(value, archive.value) * (1 + PROVED)

    def for_determinant(self, trade: float, effort: float) -> None:
        """Search for the largest determinant that costs at most this share of the best λ1."""
        if not self._nothing_to_gain() and not self.working.deadline.passed:
            self._run(self.finest, Objective(self.archive.value * (1 - trade)), effort)

    def break_ties(self) -> None:
        """Most problems have no ties, so the search goes on only while it finds some."""
        for effort in tuning.TIE_EFFORTS:
            before = self.chosen(TIE).log_det
            self.for_determinant(TIE, effort)
            if self.chosen(TIE).log_det < before + tuning.TIE_GAIN:
                break

    def chosen(self, trade: float) -> Runs:
        """The design of largest determinant among those within `trade` of the best λ1 found."""
        return self.archive.above(self.archive.value * (1 - trade))[0]

    def trials(self, runs: Runs) -> Allocation:
        """A design's real runs, with their regressors from the model itself."""
        level, real = self.finest, self._real(runs.support)
        take = level.spec.take if isinstance(level, GridLevel) else level.working.trials.take
        return Allocation(take(runs.support[real]), runs.counts[real], runs.blocks[real])

    def located(self, runs: Runs) -> np.ndarray:
        """Each run's settings in a stated region, or its index in a list, sorted within blocks."""
        rows = self.finest.located(runs.points[self._real(runs.points)])
        rows = rows if self._grid is None else self._grid.indices(rows)
        slots = self.finest.evaluator.slots[: len(rows)]
        return rows[np.lexsort((*np.atleast_2d(rows.T)[::-1], slots))]

    def _real(self, points: Points) -> np.ndarray:
        """Which of these points are not a budget's null point."""
        if (budget := self.spec.constraints.budget) is None:
            return np.ones(len(points), dtype=bool)
        rows = self.finest.located(points)
        return rows != budget.null if rows.ndim == 1 else ~np.isnan(rows[:, 0])

    def _run(self, level: ListLevel, objective: Objective, effort: float) -> None:
        """Search one level, from its own starts and from the best design so far."""
        archive, effort, goal = self.archive, effort * self.effort, self.archive.goal
        known, starts = archive.above(objective.floor), []
        for start in level.starts(objective, effort):
            starts.append(archive.offer(start))
            if archive.finished(objective.floor):
                break
        else:
            archive.report()
            # A good design that breaks a limit may be repaired, but the best allowed one is kept.
            starts = sorted(
                known + starts, key=lambda runs: -objective.merit(runs.value, runs.log_det)
            )
            best, starts = max(starts, key=objective.rank), starts[: tuning.KEPT_STARTS]
            starts = [best, *(runs for runs in starts if runs is not best)]
            neighbourhood = level.neighbourhood
            IteratedSearch(neighbourhood, archive, starts, objective, effort * level.effort).run()
        archive.goal = goal  # the level may have lowered it to its own bound

    def _replicated(self, effort: float) -> Runs:
        """A design in many blocks, as copies of the best one found in about FEW_BLOCKS of them."""
        spec, sizes = self.spec, self.spec.blocks.sizes
        copies, order = round(len(sizes) / tuning.FEW_BLOCKS), np.argsort(sizes, kind="stable")
        few = sizes[order[::copies]]
        made, blocks = spec.fixed[:, None] / np.sqrt(copies), replace(spec.blocks, sizes=few)
        small = replace(spec, runs=int(few.sum()), made=made, prior=None, blocks=blocks)
        search = Search(
            UpperBound(WorkingSet.of(small, self.working.deadline)), self.seed, self.effort
        )
        search.for_value(effort, 1.0)
        originals = np.split(search.chosen(0).points, np.cumsum(few)[:-1])
        pairs = zip(np.argsort(order) // copies, sizes, strict=True)
        return self.finest.valued(
            np.concatenate([np.resize(originals[i], size) for i, size in pairs])
        )

    def _coarse_levels(self) -> Iterator[GridLevel]:
        """The coarsest subgrid that has a design, and any other coarse ones that are small."""
        if not isinstance(finest := self.finest, GridLevel):
            return
        sizes, any_found = {finest.space.size}, False
        for grid in map(finest.space.coarse, tuning.COARSE):
            if grid.size in sizes or (any_found and grid.size > tuning.ALL_POINTS):
                continue
            sizes.add(grid.size)
            try:
                working = WorkingSet.of(replace(finest.spec, region=grid), self.working.deadline)
                level = GridLevel(working, self.archive, self.seed)
                level.require_enough_runs()
            except InputError:  # it has too few points or levels, or cannot meet the constraints
                continue
            any_found = True
            yield level

    def _nothing_to_gain(self) -> bool:
        """Whether no design can have a larger determinant than the best.

        That is so if there is one eigenvalue, or if all are equal and have the largest sum that
        runs can give, as in an orthogonal design.
        """
        (best,) = self.archive.above(None)
        if len(self.finest.evaluator.target) == 1:
            return True
        if best.log_det > math.log(best.value) + EQUAL:
            return False
        L: np.ndarray = np.linalg.pinv(self.spec.K).T
        score = price(self.working.trials, L, 1, 1)[0]
        return best.value >= self.spec.bound_from(L, score) * (1 - EQUAL)

    def _require_a_design(self) -> None:
        musts = ["has these blocks"] if self.spec.blocks else []
        if constraints := self.spec.constraints:
            musts.append("is within the budget" if constraints.budget else "meets the constraints")
        if not musts and not self.archive.front:
            raise SolverError("rounding error made every design found singular; rescale the model")
        if musts and self.archive.value < SINGULAR * self.finest.evaluator.typical:
            cure = (
                "more time" if self.working.deadline.stopped else "more runs or looser conditions"
            )
            raise InputError(
                f"no sheet was found that {', '.join(musts)} and can estimate the parameters; "
                f"it may take {cure}"
            )


def _on_grid(working: WorkingSet, grid: Recognised) -> WorkingSet:
    """A list's working set, with its points named by their settings on the grid that it is."""
    constraints, stated = working.spec.constraints, working.spec.constraints.stated
    if stated is not None:
        constraints = replace(constraints, stated=lambda at: stated(grid.indices(from_keys(at))))
    renamed = copy.copy(working)  # which keeps what has been solved
    renamed.spec = replace(working.spec, region=grid.space, constraints=constraints)
    renamed.settings = grid.settings
    return renamed
