"""Settings that a spreadsheet has rounded, matched with the candidates' own."""

from decimal import Decimal

import numpy as np

# The most that rounding may have moved a setting, as a share of its factor's range.
SAME = 1e-6  # so little that the run is judged as the candidate
NEAR = 5e-3  # the run is that candidate, but is judged as typed: 0.33 for a third


def unrounded(values: np.ndarray, levels: np.ndarray, most: float) -> np.ndarray:
    """The values, with the nearest of the sorted `levels` for each that is a rounding of it."""
    nearest = levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, values)]
    error, width = np.abs(values - nearest), levels[-1] - levels[0] or abs(levels[0])
    same = error <= 1e-9 * width
    for i in np.flatnonzero(~same & (error <= most * width)):
        # It may be the candidates that went through the spreadsheet.
        same[i] = error[i] <= max(_rounding(values[i], True), _rounding(nearest[i], False))
    return np.where(same, nearest, values)


def _rounding(value: float, few_digits: bool) -> float:
    """Half a unit of the last digit. Numbers such as 350 and 2.5 are taken to be meant exactly."""
    _, digits, exponent = Decimal(repr(float(value))).normalize().as_tuple()
    decimals = -int(exponent)
    short = decimals >= 2 or (decimals == 1 and len(digits) >= 4)
    if len(digits) >= 6 or (few_digits and short):
        return 0.5000001 * 10.0**-decimals
    return 5e-10 * abs(value)  # ten digits, of which the last were zeros
