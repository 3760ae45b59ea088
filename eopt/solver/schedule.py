"""The tolerance schedule: how accurately to solve each round of the interior-point method."""

import numpy as np

from eopt.solver.interior import RELIABLE

ROUGH = 3e-2  # the gap asked of a first round, whose working set is only a guess
AHEAD = 50  # later rounds are asked for this many times less than the least gap so far,
ENDGAME = 2e-3  # and from this gap on, when few rounds are left, for the finest:
SPARE = 200  # this many times below the tolerance, so that tiny weights can be dropped later,
FINEST = 1e-14  # or as far as rounding lets it go
DEAR_STEPS = 1e-4, 8  # ENDGAME and SPARE after descent, until that spare proves too little


class Schedule:
    """The gaps to ask for, judged by how the true gap has been falling."""

    def __init__(self, tol: float, dear_steps: bool) -> None:
        self._tol, self._finest = tol, max(tol / SPARE, FINEST)
        self._first_finest = max(tol / DEAR_STEPS[1], FINEST) if dear_steps else 0.0
        self._endgame = DEAR_STEPS[0] if dear_steps else ENDGAME
        self._least_gap = np.inf
        self.inner_tol = ROUGH
        self.pool_tol = max(tol, ROUGH / 3)  # the gap within the pool that calls for a full pass
        self.stalls = 0  # rounds that did not halve the gap

    def note_gap(self, gap: float) -> None:
        self.stalls += gap > self._least_gap / 2
        self._least_gap = min(gap, self._least_gap)
        if self.inner_tol == self._first_finest and gap < self._tol * SPARE / 4:  # held open by it
            self._first_finest = 0.0
        self._ask(0 if gap < self._endgame else self._least_gap / AHEAD)

    def note_new_pool(self) -> None:
        self.pool_tol, self._least_gap = self._tol, np.inf

    def expect_last_round(self) -> None:
        self._ask(0)

    @property
    def at_finest(self) -> bool:
        """Whether the round was solved as accurately as any will be."""
        return self.inner_tol <= self._finest

    def give_up(self) -> bool:
        """Not before the interior-point method has been asked to be precise."""
        tried, self._finest = self._finest < RELIABLE, min(self._finest, RELIABLE / 2)
        return tried

    def _ask(self, gap: float) -> None:
        self.inner_tol = max(gap, self._finest, self._first_finest)
