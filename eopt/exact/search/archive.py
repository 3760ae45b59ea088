"""The archive of best designs: the Pareto front of λ1 and the determinant."""

import math
from collections.abc import Callable

from eopt.exact.search.evaluator import Runs
from eopt.numerics.deadline import Deadline

SAME = 1e-9  # logarithms of values or of determinants that differ by less count as equal


class Archive:
    """What all stages of a search share.

    front: the allowed designs that no other beats in both value and determinant.
    goal: a value that no design can beat by more than a tolerance.
    report: called after each round.
    """

    def __init__(self, deadline: Deadline) -> None:
        self.deadline, self.goal = deadline, math.inf
        self.front: list[Runs] = []
        self.report: Callable[[], None] = lambda: None

    def offer(self, runs: Runs) -> Runs:
        """Keep an allowed, nonsingular design, unless a known one is as good on both counts."""
        if runs.allowed and runs.value > 0 and not any(_dominates(x, runs) for x in self.front):
            self.front = [*(other for other in self.front if not _dominates(runs, other)), runs]
        return runs

    @property
    def value(self) -> float:
        """The largest found, or 0."""
        return max((runs.value for runs in self.front), default=0.0)

    def above(self, floor: float | None) -> list[Runs]:
        """The design of largest determinant with at least this value, or else of largest value.

        The list is empty until there is a design.
        """
        floor = self.value if floor is None else min(floor, self.value)
        enough = [runs for runs in self.front if runs.value >= floor]
        return sorted(enough, key=lambda runs: runs.log_det)[-1:]

    def finished(self, floor: float | None) -> bool:
        """Whether a search is over: one for λ1 that has met the goal, or any out of time."""
        met = floor is None and self.value >= self.goal
        return bool(self.front) and (met or self.deadline.passed)


def _dominates(a: Runs, b: Runs) -> bool:
    return a.value >= b.value * (1 - SAME) and a.log_det >= b.log_det - SAME
