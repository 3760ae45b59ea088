"""What every phase of a solve shares: the best answer so far, and the clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eopt.core.reduced import Span
from eopt.numerics.checks import Floats, Indices

FLOPS = 1e10  # a second: a low guess, for what must not start unless it can end in time
HEARTBEAT = 2.0  # seconds without a report, after which the last one is repeated


@dataclass
class Best:
    """The best design and the best bound so far, both recomputed from the data."""

    span: Span
    support: Indices
    weights: Floats  # positive, but maybe tiny, and on more points than are needed
    value: float
    factor: Floats  # L with ‖KᵀL‖ = 1 and bound = max tr(H(x) LLᵀ)
    bound: float
    multipliers: Floats | None = None  # of any constraints, which go with `factor`
    cramped: bool = False  # whether memory, not rounding, is what holds the gap open

    @staticmethod
    def unknown(span: Span) -> "Best":
        return Best(span, span.anchors, np.empty(0), 0.0, span.whitener, np.inf)

    @property
    def gap(self) -> float:
        return 1 - self.value / self.bound

    def offer_design(self, support: Indices, weights: Floats, value: float) -> None:
        if value >= self.value:
            self.support, self.weights, self.value = support, weights, value

    def offer_bound(self, factor: Floats, bound: float) -> None:
        if bound < self.bound:
            self.factor, self.bound = factor, bound


class Clock:
    """The time limit, and the reports of progress. With no limit it changes no result."""

    def __init__(
        self, limit: float = np.inf, listener: Callable[[Best], None] | None = None
    ) -> None:
        self.limit, self._listener = limit, listener
        self._start = self._reported = time.perf_counter()
        self.ran_out = False  # whether anything was left undone for want of time
        self._best: Best | None = None
        self._reserved = 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def report(self, best: Best) -> None:
        if self._listener:
            self._listener(best)
            self._best, self._reported = best, time.perf_counter()

    def reserve(self, seconds: float) -> None:
        """Keep so much of the limit, but at most half, for what must follow the last step."""
        self._reserved = min(seconds, self.limit / 2)

    def tick(self) -> None:
        """Keep the reports coming."""
        if self._best and time.perf_counter() > self._reported + HEARTBEAT:
            self.report(self._best)

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether so much time is left. Every loop asks, so this also ticks."""
        self.tick()
        self.ran_out |= (late := self.elapsed + seconds + self._reserved > self.limit)
        return not late
