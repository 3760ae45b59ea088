"""The search on a space: first on its coarse subgrids, and then on all its levels.

The search on a subgrid is the very one that would be made if only that subgrid were given, so the
result on the finer grid cannot be worse. That holds for the subgrids that `_coarse_rungs` gives.
"""

from collections.abc import Iterator
from functools import cached_property

from eopt.errors import InputError
from eopt.exact.bounds.region import full_bound, quick_bound
from eopt.exact.listed import CLOSE_ENOUGH, UNKNOWN, Ceiling, Listed
from eopt.exact.regions.lattice import from_keys
from eopt.exact.regions.space import Space
from eopt.exact.request import Request
from eopt.exact.search.archive import Watch
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.neighbourhoods import WHOLE_POOL
from eopt.exact.search.objective import Aim
from eopt.exact.spaces.rung import Rung
from eopt.numerics.checks import Floats

COARSE = 2, 3, 5  # levels of the subgrids
COARSE_TIME = 0.15  # the share of a time limit for each


class Ladder:
    """If the space was recognised in a list, that is `whole`, and it gives the bound."""

    def __init__(
        self, space: Space, request: Request, watch: Watch, whole: Listed | None = None
    ) -> None:
        self.space, self.request, self.watch = space, request, watch
        self.top = Rung(space, request, watch)
        self.task, self.known_bound = self.top.task, UNKNOWN
        self.listed = self.top.listed if self.top.exhaustive else whole

    def bound(self, known: float) -> Ceiling:
        """No more is tried once the bound meets a `known` value per run."""
        if known >= self._quick.value * (1 - CLOSE_ENOUGH):
            self.known_bound = self._quick._replace(reached=known)
        elif self.listed is None:
            self.known_bound = self._full
        else:
            own = self.listed.bound(known)
            self.known_bound = own._replace(value=min(own.value, self._quick.value))
        return self.known_bound

    def search(self, aim: Aim, effort: float) -> None:
        """Offer the watch the best designs found for this aim."""
        watch = self.watch
        if not watch.front:
            _ = self.top.listed.cover  # refuses too few runs
            self._set_goal()
            for rung in self._coarse_rungs():
                with watch.portion(COARSE_TIME):
                    rung.search(aim, effort)
                if watch.ends(aim.floor):
                    break
        if not watch.ends(aim.floor):
            self.top.search(aim, effort)

    def rows(self, runs: Runs) -> Floats:
        return from_keys(runs.points)

    def regressors(self, runs: Runs) -> Floats:
        return self.space.rows(from_keys(runs.support))

    @cached_property
    def _quick(self) -> Ceiling:
        return quick_bound(self.top)

    @cached_property
    def _full(self) -> Ceiling:
        return full_bound(self.top, self._quick)

    def _set_goal(self) -> None:
        """From a bound that costs little, or that will be needed anyway."""
        self.known_bound = min(self.known_bound, self._quick)
        if self.known_bound is UNKNOWN and self.listed is not None:
            self.bound(0.0)
        self.watch.aim_at(self.request.total * self.known_bound.value * (1 - CLOSE_ENOUGH))

    def _coarse_rungs(self) -> Iterator[Rung]:
        """The coarsest subgrid that can estimate the model, and any others that are small."""
        sizes, any_found = {self.space.size}, False
        for grid in map(self.space.coarse, COARSE):
            if grid.size in sizes or (any_found and grid.size > WHOLE_POOL):
                continue
            sizes.add(grid.size)
            try:
                rung = Rung(grid, self.request, self.watch)
                _ = rung.listed.cover
            except InputError:  # it has too few points, or too few levels
                continue
            any_found = True
            yield rung
