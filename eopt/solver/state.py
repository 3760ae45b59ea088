"""What every phase of a solve shares: the best answer so far, and the clock."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eopt.core.reduced import Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.numerics.linalg import packed_size
from eopt.solver.presolve import Presolved
from eopt.solver.rows import Rows

FLOPS = 1e10  # a second: a low guess, for what must not start unless it can end in time
HEARTBEAT = 2.0  # seconds without a report, after which the last one is repeated


@dataclass
class Best:
    """The best design and the best bound so far, both recomputed from the data."""

    span: Span
    support: Indices
    weights: Floats  # positive, but maybe tiny, and on more points than are needed
    presolved: Presolved | None = None  # the constraints, which the weights meet
    value: float = 0.0
    bound: float = np.inf
    factor: Floats = field(init=False)  # L with ‖KᵀL‖ = 1, which gives the bound
    multipliers: Floats | None = None  # of any constraints, which go with `factor`
    dimension: int = field(init=False)  # of the span of the matrices H(x), as far as is known
    out_of_memory: bool = False  # whether memory, not rounding, is what holds the gap open

    def __post_init__(self) -> None:
        self.factor, self.dimension = self.span.whitener, packed_size(len(self.span.columns))

    @staticmethod
    def starting(span: Span) -> "Best":
        """Even weights on the anchors."""
        return Best(span, span.anchors, np.full(len(span.anchors), 1 / len(span.anchors)))

    @property
    def gap(self) -> float:
        return 1 - self.value / self.bound

    @property
    def rows(self) -> int:
        """The number of linear constraints."""
        return 0 if self.presolved is None else len(self.presolved.unit)

    @property
    def free(self) -> int:
        """The number of support points that are not at their caps."""
        return int(np.count_nonzero(self.weights < self.caps(self.support)))

    def among(self, indices: Indices) -> Rows | None:
        """The constraints, if there are any, on these candidates."""
        return None if self.presolved is None else self.presolved.among(indices)

    def caps(self, indices: Indices) -> Floats:
        if self.presolved is None:
            return np.full(len(indices), np.inf)
        return self.presolved.given.caps[indices] * self.presolved.stretch

    def offer_design(self, indices: Indices, weights: Floats, value: float) -> None:
        if value >= self.value:
            used = weights > 0
            self.support, self.weights, self.value = indices[used], weights[used], value

    def offer_bound(self, factor: Floats, bound: float, multipliers: Floats | None = None) -> None:
        if bound < self.bound:
            self.factor, self.bound, self.multipliers = factor, bound, multipliers


class Clock(Deadline):
    """The time limit, and the reports of progress. With no limit it changes no result."""

    def __init__(
        self, limit: float = np.inf, listener: Callable[[Best], None] | None = None
    ) -> None:
        super().__init__(limit)
        self._listener, self._reported = listener, 0.0
        self.work = 0.0  # flops so far, by which the solver compares costs repeatably
        self._best: Best | None = None
        self._reserved = 0.0

    def report(self, best: Best) -> None:
        if self._listener:
            self._listener(best)
            self._best, self._reported = best, self.elapsed

    def reserve(self, seconds: float) -> None:
        """Keep so much of the limit, but at most half, for what must follow the last step."""
        self._reserved = min(seconds, self.limit / 2)

    def tick(self) -> None:
        """Keep the reports coming."""
        if self._best and self.elapsed > self._reported + HEARTBEAT:
            self.report(self._best)

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether so much time is left. Every loop asks, so this also ticks."""
        self.tick()
        self.stopped |= (late := self.elapsed + seconds + self._reserved > self.limit)
        return not late
