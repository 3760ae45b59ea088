"""The search on a space: first on its coarse subgrids, and then on all its levels.

The search on a subgrid is the very one that would be made if only that subgrid were given, so the
result on the finer grid cannot be worse.
"""

import math

import numpy as np

from eopt.core.judge import design_value
from eopt.errors import InputError
from eopt.exact.aims import Aim
from eopt.exact.listed import CLOSE_ENOUGH, Ceiling, Listed
from eopt.exact.pools import WHOLE_POOL
from eopt.exact.request import Request
from eopt.exact.spaces.bound import full_bound, quick_bound
from eopt.exact.spaces.lattice import from_keys
from eopt.exact.spaces.rung import Rung
from eopt.exact.spaces.space import Space
from eopt.exact.task import Runs
from eopt.exact.watch import Watch
from eopt.numerics.checks import Floats

COARSE = 2, 3, 5  # levels of the subgrids
COARSE_TIME = 0.15  # the share of a time limit for each


class Ladder:
    """If the space was recognised in a list, that is `whole`, and it gives the bound."""

    def __init__(
        self, space: Space, request: Request, watch: Watch, whole: Listed | None = None
    ) -> None:
        self.space, self.request, self.watch, self.whole = space, request, watch, whole
        self.top = Rung(space, request, watch)
        self.task, self.known_bound = self.top.task, Ceiling(math.inf, scope="none")
        self._settled = False

    def bound(self, known: float = 0.0) -> Ceiling:
        """No more is tried once the bound meets a `known` value, or the best one found."""
        if not self._settled:
            quick, known = self.known_bound, max(known, self.watch.value / self.request.total)
            if quick.value == math.inf:
                quick = quick_bound(self.top)
            if known >= quick.value * (1 - CLOSE_ENOUGH):
                self.known_bound = quick._replace(reached=known)
            elif self.whole is not None and not self.top.complete:
                self.known_bound = self.whole.bound()
            else:
                self.known_bound = full_bound(self.top, quick)
            self._settled = True
        return self.known_bound

    def search(self, aim: Aim, effort: float) -> None:
        """Offer the watch the best designs found for this aim."""
        watch = self.watch
        if not watch.front:
            _ = self.top.listed.cover  # refuses too few runs
            self.known_bound = min(self.known_bound, quick_bound(self.top))
            watch.goal = self.request.total * self.known_bound.value * (1 - CLOSE_ENOUGH)
            for rung in self._coarse_rungs():
                if aim.floor is not None or watch.value < watch.goal:
                    with watch.portion(COARSE_TIME):
                        rung.search(aim, effort)
        if aim.floor is not None or watch.value < watch.goal:
            self.top.search(aim, effort)

    def rows(self, runs: Runs) -> Floats:
        return from_keys(runs.points)

    def regressors(self, runs: Runs) -> Floats:
        return self.space.rows(from_keys(runs.support))

    def judge(self, runs: Runs) -> tuple[float, Floats]:
        """As `Listed.judge`, from the model's own code."""
        own, each = self.request.problem(self.regressors(runs)), np.arange(len(runs.counts))
        return design_value(own, self.task.span, each, runs.counts, self.request.earlier)

    def _coarse_rungs(self) -> list[Rung]:
        """The coarsest subgrid that can estimate the model, and any others that are small."""
        rungs: list[Rung] = []
        sizes = {self.space.size}
        for grid in map(self.space.coarse, COARSE):
            if grid.size in sizes or (rungs and grid.size > WHOLE_POOL):
                continue
            sizes.add(grid.size)
            try:
                rung = Rung(grid, self.request, self.watch)
                _ = rung.listed.cover
            except InputError:  # it has too few points, or too few levels
                continue
            rungs.append(rung)
        return rungs
