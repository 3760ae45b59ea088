"""The archive of the best designs found: their Pareto front in value (λ1) and determinant."""

import math
from collections.abc import Callable

from eopt.exact.search.evaluator import Runs
from eopt.numerics.deadline import Deadline

SAME = 1e-9  # logarithms of values or of determinants that differ by less count as equal


class Archive:
    """The best designs so far and the conditions for stopping, which all stages of a search share.

    front: the allowed designs that no other beats in both value and determinant.
    goal: the value at which the search for λ1 stops. It lies just under an upper bound.
    proved: a value that a complete search has shown no exact design to exceed, or infinity.
    report: a callback for progress, which is called after each round of the search.
    """

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.goal = self.proved = math.inf
        self.front: list[Runs] = []
        self.report: Callable[[], None] = lambda: None

    def offer(self, runs: Runs) -> Runs:
        """Add a valued design to the front if it is allowed, nonsingular and not dominated.

        Returns the design, whether or not it was added.
        """
        if runs.allowed and runs.value > 0 and not any(_dominates(x, runs) for x in self.front):
            self.front = [*(other for other in self.front if not _dominates(runs, other)), runs]
        return runs

    @property
    def value(self) -> float:
        """The largest value found, or 0 if there is no design yet."""
        return max((runs.value for runs in self.front), default=0.0)

    def above(self, floor: float | None) -> list[Runs]:
        """The design of largest determinant among those whose value is at least `floor`.

        If `floor` is None, or no design reaches it, this is the design of largest value. It comes
        in a list of one, which is empty until there is a design.
        """
        floor = self.value if floor is None else min(floor, self.value)
        enough = [runs for runs in self.front if runs.value >= floor]
        return sorted(enough, key=lambda runs: runs.log_det)[-1:]

    def finished(self, floor: float | None) -> bool:
        """Whether a search should stop, which it never does before there is a design.

        Any search stops when time is up. One for λ1, with `floor` None, also stops at the goal.
        """
        met = floor is None and self.value >= self.goal
        return bool(self.front) and (met or self.deadline.passed)


def _dominates(a: Runs, b: Runs) -> bool:
    """Whether a is at least as good as b in both value and determinant, to within SAME."""
    return a.value >= b.value * (1 - SAME) and a.log_det >= b.log_det - SAME
