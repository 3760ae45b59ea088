"""The time limit that all stages of a search for whole runs share."""

import math
import numbers
import time
from collections.abc import Iterator
from contextlib import contextmanager

from eopt.errors import InputError


class Deadline:
    """`stopped` records whether the limit has cut anything short. With no limit it never does."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not (isinstance(seconds, numbers.Real) and seconds >= 0):
            raise InputError(f"time_limit must be a number of seconds, 0 or more, not {seconds!r}")
        self.start, self.stopped = time.perf_counter(), False
        self._end = math.inf if seconds is None else self.start + seconds

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._end - time.perf_counter())

    @property
    def passed(self) -> bool:
        """Whether time is up. Ask only where that would leave something undone."""
        passed = time.perf_counter() >= self._end
        self.stopped |= passed
        return passed

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Give a stage only this share of the time that is left."""
        end = self._end
        self._end = min(end, time.perf_counter() + share * self.seconds_left)
        try:
            yield
        finally:
            self._end = end
