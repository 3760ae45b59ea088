"""A time limit, which all the stages of a solve or a search share."""

import math
import numbers
import time
from collections.abc import Iterator
from contextlib import contextmanager

from eopt.errors import InputError


class Deadline:
    """`limit` seconds from now. `stopped` records whether it has cut anything short."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit, self.stopped, self._start = limit, False, time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    @property
    def passed(self) -> bool:
        """Whether time is up. Ask only where that would leave something undone."""
        passed = self.elapsed >= self.limit
        self.stopped |= passed
        return passed

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Give a stage only this share of the time that is left."""
        limit = self.limit
        self.limit = min(limit, self.elapsed + share * self.seconds_left)
        try:
            yield
        finally:
            self.limit = limit


def checked_seconds(time_limit: float | None) -> float:
    """A user's time limit, which is infinite if there is none."""
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit >= 0):
        raise InputError(f"time_limit must be a number of seconds, 0 or more, not {time_limit!r}")
    return math.inf if time_limit is None else float(time_limit)
