"""What every stage of a search shares: the designs worth keeping, the goal and the clock."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from eopt.exact.search.evaluator import Runs

SAME = 1e-9  # volumes, or logarithms of values, that differ by less count as equal


class Watch:
    def __init__(self, seed: int, time_limit: float | None) -> None:
        self.seed, self.start = seed, time.perf_counter()
        self.deadline = math.inf if time_limit is None else self.start + time_limit
        self.stopped = False  # whether the clock has cut anything short
        self.goal = math.inf  # a total value that no design can beat by more than a tolerance
        self.front: list[Runs] = []  # those that no other beats in both value and volume
        self.report: Callable[[], None] = lambda: None

    def offer(self, runs: Runs) -> Runs:
        """Keep a valued design unless one is known that is as good on both counts."""
        if runs.value > 0 and not any(_covers(other, runs) for other in self.front):
            self.front = [*(other for other in self.front if not _covers(runs, other)), runs]
        return runs

    def aim_at(self, goal: float) -> None:
        self.goal = min(self.goal, goal)

    @property
    def value(self) -> float:
        return max((runs.value for runs in self.front), default=0.0)

    def above(self, floor: float | None) -> list[Runs]:
        """The design of largest volume with at least this value, if any. None asks for the best."""
        floor = self.value if floor is None else floor
        enough = [runs for runs in self.front if runs.value >= floor]
        return sorted(enough, key=lambda runs: runs.volume)[-1:]

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.perf_counter())

    @property
    def late(self) -> bool:
        late = time.perf_counter() >= self.deadline
        self.stopped |= late
        return late

    def ends(self, floor: float | None) -> bool:
        """Whether a search is over: one for λ1 that has met the goal, or any that is late."""
        return bool(self.front) and ((floor is None and self.value >= self.goal) or self.late)

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Give a stage only this share of the time that is left."""
        deadline = self.deadline
        self.deadline = min(deadline, time.perf_counter() + share * self.seconds_left)
        try:
            yield
        finally:
            self.deadline = deadline


def _covers(a: Runs, b: Runs) -> bool:
    return a.value >= b.value * (1 - SAME) and a.volume >= b.volume - SAME
