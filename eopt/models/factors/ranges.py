"""A continuous factor, and the settings of it that a run sheet may use."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from numbers import Real
from typing import NamedTuple

import numpy as np

from eopt.errors import InputError
from eopt.tables.cells import label

FEWEST_STEPS = 80  # with fewer, rounding a sheet's settings starts to cost over 1% of λ1
MOST_STEPS = 1000  # the most steps taken to put the range's ends and centre on multiples of one
DECADES = 2  # powers of ten below the step that graded settings reach, if the range starts at 0


@dataclass(frozen=True)
class Range:
    """A continuous factor: any setting from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        ends = self.low, self.high
        if not all(isinstance(end, Real) and abs(end) < 1e300 for end in ends):
            raise InputError(f"a range needs two finite numbers, not {self.low!r}, {self.high!r}")
        if not self.low < self.high:
            raise InputError(f"a range runs from low to high, not {self.low:g} to {self.high:g}")


class RangeLevels(NamedTuple):
    """The sorted settings of a range that a run sheet may use, and their spacing in words."""

    settings: np.ndarray
    words: str


def range_levels(span: Range, graded: bool) -> RangeLevels:
    """The settings that a run sheet may use: the range's ends, and the multiples of a round step.

    graded: for a range with no negative part, use every number of two significant digits near 0,
        where those are finer than the step. A dose or a time may need that.
    """
    low, high = Fraction(repr(float(span.low))), Fraction(repr(float(span.high)))
    step = _step(low, high)
    settings = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    words = f"in steps of {label(float(step))}"
    if graded and low >= 0:
        unit = Fraction(10) ** (math.ceil(math.log10(step) - 1e-9) - 1)
        least, top = low or step / 10**DECADES, 100 * unit
        if least < top:
            settings = [setting for setting in settings if setting >= top]
            words += f", and to two digits below {label(float(top))}"
        while 100 * unit > least:
            settings += [k * unit for k in range(10, 100) if least <= k * unit <= high]
            unit /= 10
    return RangeLevels(np.unique([float(setting) for setting in (low, high, *settings)]), words)


def _step(low: Fraction, high: Fraction) -> Fraction:
    """The coarsest round step that divides the range into `FEWEST_STEPS` or more.

    A finer one, of up to `MOST_STEPS`, is preferred if the ends and the centre are multiples of it.
    """
    fine = []
    for step in _round_numbers(high - low):
        if (high - low) / step > MOST_STEPS:
            break
        if (high - low) / step >= FEWEST_STEPS:
            fine.append(step)
    exact = (step for step in fine if not any(x % step for x in (low, high, (low + high) / 2)))
    return next(exact, fine[0])


def _round_numbers(start: Fraction) -> Iterator[Fraction]:
    """…, 10, 5, 1, 0.5, 0.1, … from about `start` down."""
    for power in count(math.ceil(math.log10(start)), -1):
        yield Fraction(10) ** power
        yield Fraction(10) ** power / 2
