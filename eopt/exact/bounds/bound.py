"""An upper bound on the value of a design, with the scope in which it holds."""

import math
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import NamedTuple

from eopt.numerics.checks import Floats

ROUNDING = 1e-9  # the share by which rounding error can put a design's value over a true bound
TIE = 1e-4  # values within this share of the best count as equal, and the determinant decides
LOOSE = 0.02  # a bound further than this above the best approximate design found may be far off
SAME = 1e-6  # of two bounds this close, the one with the wider scope is taken


class Scope(IntEnum):
    """Where a bound holds, from the widest claim to none."""

    REGION = 0  # everywhere in the region
    SAMPLED = 1  # everywhere, if the model has no feature that a dense sample of its values misses
    LEVELS = 2  # at the levels that run sheets give to ranges, and at the design's own points
    EXAMINED = 3  # at the points of a working set
    NONE = 4  # there is no bound


class ScopedBound(NamedTuple):
    """An upper bound on the value, and where it holds. The default is no bound.

    refuted: given (k, d) settings, returns whether the sensitivity function at any of them exceeds
        the maximum on which the bound rests, which shows that the bound has missed a peak.
    """

    value: float = math.inf
    scope: Scope = Scope.NONE
    refuted: Callable[[Floats], bool] = lambda settings: False

    def is_reached(self, value: float) -> bool:
        """Whether this value is within TIE of the bound, and the bound is for the whole region."""
        close = self.value * (1 - TIE) <= value <= self.over(value)
        return bool(close and self.scope <= Scope.SAMPLED)

    def over(self, value: float) -> float:
        """The bound, raised to a design's value if only rounding error puts that above it."""
        return value if self.value < value <= self.value * (1 + ROUNDING) else self.value


def least(bounds: Iterable[ScopedBound]) -> ScopedBound:
    """The lowest of the bounds for the whole region, or else the lowest of the widest scope.

    Scope.REGION and Scope.SAMPLED both count as the whole region.
    """

    def order(bound: ScopedBound) -> tuple[Scope, float]:
        return max(bound.scope, Scope.SAMPLED), bound.value * (1 + SAME * bound.scope)

    return min(bounds, key=order, default=ScopedBound())
