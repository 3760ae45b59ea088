"""The search driver: a coarse-to-fine search for the largest λ1, then searches for determinants.

A grid is searched first on subgrids with 2, 3 or 5 levels of each factor, and then as a whole. Each
search is an iterated tabu search, which has the best design so far among its starts. A subgrid gets
the same seed and effort as if it were the whole region. So unless constraints or a time limit
intervene, the search of the finer grid ends no worse than that of the subgrid alone.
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
from eopt.exact.regions.lattice import from_keys
from eopt.exact.regions.recognise import Recognised, recognise
from eopt.exact.search import tuning
from eopt.exact.search.archive import Archive
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.iterated import IteratedSearch
from eopt.exact.search.levels import GridLevel, Level, ListLevel
from eopt.exact.search.objective import Objective
from eopt.exact.working import DENSE, WorkingSet
from eopt.solver.pricing import price

EQUAL = 1e-7  # eigenvalues that differ by less than this share count as equal
SINGULAR = 1e-12  # a value under this share of a good design's is taken for rounding error


class Search:
    """The stages of the search for one specification. The designs found gather in `archive`.

    `for_value` must be called first. A method's `effort` multiplies the one that is given here.
    """

    def __init__(self, bounds: UpperBound, seed: int, effort: float) -> None:
        self.bounds, self.working, self.spec = bounds, bounds.working, bounds.working.spec
        self.seed, self.effort, self.archive = seed, effort, Archive(self.working.deadline)

    @cached_property
    def finest(self) -> Level:
        """The `Level` for the whole region: a list or a grid, whichever gives the better search."""
        if self._grid is not None:
            return GridLevel(_on_grid(self.working, self._grid), self.archive, self.seed)
        as_list = isinstance(self.spec.region, Candidates) or _suits_a_list(self.working)
        return (ListLevel if as_list else GridLevel)(self.working, self.archive, self.seed)

    def for_value(self, effort: float, share_of_time: float) -> None:
        """Search for the largest λ1, within this share of the time that is left.

        Raises InputError or SolverError if no allowed, nonsingular design is found.
        """
        archive, deadline, constraints = self.archive, self.working.deadline, self.spec.constraints
        self.finest.require_enough_runs()
        archive.goal = self.bounds.least.value * (1 - CLOSE_ENOUGH)
        many_blocks = len(self.spec.blocks.sizes) >= 3 * tuning.FEW_BLOCKS
        with deadline.portion(share_of_time):
            if many_blocks and constraints.repeats and not constraints:
                with suppress(InputError), deadline.portion(0.5):  # fewer blocks may be too few
                    archive.offer(self._replicated(effort))
            else:
                self._on_subgrids(effort)
            if not archive.finished(None):
                self._run(self.finest, Objective(), effort)
        self._require_a_design()

    def for_determinant(self, trade: float, effort: float) -> None:
        """Search for the largest determinant, giving up at most the share `trade` of λ1."""
        if not self._nothing_to_gain() and not self.working.deadline.passed:
            self._run(self.finest, Objective(self.archive.value * (1 - trade)), effort)

    def break_ties(self) -> None:
        """Search for the largest determinant among the designs whose λ1 is within TIE of the best.

        Most problems have no such ties, so each further search is made only if the last one gained.
        """
        for effort in tuning.TIE_EFFORTS:
            before = self.chosen(TIE).log_det
            self.for_determinant(TIE, effort)
            if self.chosen(TIE).log_det < before + tuning.TIE_GAIN:
                break

    def chosen(self, trade: float) -> Runs:
        """The design of largest determinant among those within the share `trade` of the best λ1.

        Its points are named as in the specification, whichever form was searched: by their indices
        for a list of candidates, and by the keys of their settings for a `Space`.
        """
        (runs,) = self.archive.above(self.archive.value * (1 - trade))
        if self._grid is not None:
            return runs._replace(support=self._grid.indices(from_keys(runs.support)))
        return runs._replace(support=self.finest.in_spec(runs.support))

    @cached_property
    def _grid(self) -> Recognised | None:
        """The grid that a list of candidates turns out to be, if it should be searched as one."""
        if isinstance(self.spec.region, Candidates) and not _suits_a_list(self.working):
            return recognise(self.spec.region)
        return None

    def _run(self, level: Level, objective: Objective, effort: float) -> None:
        """Run the iterated search on one level, from the level's starts and the best design so far.

        It is skipped if one of the starts reaches the archive's goal, or if time runs out first.
        """
        archive, effort, goal = self.archive, effort * self.effort, self.archive.goal
        starts = archive.above(objective.floor)
        for start in level.starts(objective, effort):
            starts.append(archive.offer(start))
            if archive.finished(objective.floor):
                break
        else:
            archive.report()
            effort *= level.effort
            IteratedSearch(level.neighbourhood, archive, starts, objective, effort).run()
        archive.goal = goal  # the level may have lowered it to its own bound

    def _on_subgrids(self, effort: float) -> None:
        """Search each coarse subgrid for the largest λ1, until the goal is met or time is up."""
        for level in self._coarse_levels():
            with self.working.deadline.portion(tuning.COARSE_TIME):
                self._run(level, Objective(), effort)
            if self.archive.finished(None):
                break

    def _coarse_levels(self) -> Iterator[GridLevel]:
        """Yield the coarsest subgrid that can estimate the parameters, then any small finer ones.

        There are none if the region is searched as a list.
        """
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

    def _replicated(self, effort: float) -> Runs:
        """A start for very many blocks: copies of the best design found for about FEW_BLOCKS."""
        sizes = self.spec.blocks.sizes
        copies, order = round(len(sizes) / tuning.FEW_BLOCKS), np.argsort(sizes, kind="stable")
        few = sizes[order[::copies]]
        small = WorkingSet.of(self.spec.in_fewer_blocks(few), self.working.deadline)
        search = Search(UpperBound(small), self.seed, self.effort)
        search.for_value(effort, 1.0)
        originals = np.split(search.archive.above(None)[0].points, np.cumsum(few)[:-1])
        pairs = zip(np.argsort(order) // copies, sizes, strict=True)
        points = np.concatenate([np.resize(originals[i], size) for i, size in pairs])
        return self.finest.evaluator.at(points)

    def _nothing_to_gain(self) -> bool:
        """Whether the design of largest λ1 is known to have the largest determinant too.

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
        """Raise an error that gives the likely cause, if no usable design has been found."""
        musts = ["has these blocks"] if self.spec.blocks else []
        if constraints := self.spec.constraints:
            musts.append("is within the budget" if constraints.budget else "meets the constraints")
        if not musts and not self.archive.front:
            raise SolverError("rounding error made every design found singular; rescale the model")
        if musts and self.archive.value < SINGULAR * self.finest.evaluator.typical:
            stopped = self.working.deadline.stopped
            raise InputError(
                f"no sheet was found that {', '.join(musts)} and can estimate the parameters; "
                f"it may take {'more time' if stopped else 'more runs or looser conditions'}"
            )


def _suits_a_list(working: WorkingSet) -> bool:
    """Whether to search the working set as a list, even if its points form a grid.

    That is so if it has all the points, and a ban on repeats or the constraints would forbid many
    of the moves to neighbouring points on which the search of a grid relies.
    """
    spec, repeats = working.spec, working.spec.constraints.repeats
    if working.distinct and spec.runs > DENSE * len(working.trials):
        return True
    if not (working.complete and spec.constraints):
        return False
    capped = bool((working.constraints.caps != (np.inf if repeats else 1)).any())
    return capped or len(working.constraints.low) > tuning.MAX_GRID_ROWS or working.binding


def _on_grid(working: WorkingSet, grid: Recognised) -> WorkingSet:
    """A copy of a list's working set, restated for the grid that its candidates form.

    The copy's region is a `Space`, and its points are named by the keys of their settings.
    """
    constraints, stated = working.spec.constraints, working.spec.constraints.stated
    if stated is not None:
        constraints = replace(constraints, stated=lambda at: stated(grid.indices(from_keys(at))))
    renamed = copy.copy(working)  # which keeps what has been solved
    renamed.spec = replace(working.spec, region=grid.space, constraints=constraints)
    renamed.settings = grid.settings
    return renamed
