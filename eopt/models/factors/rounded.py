"""Settings that a spreadsheet has rounded, matched with the candidates' own."""

from decimal import Decimal

import numpy as np

# The most that rounding may have moved a setting, as a share of its factor's range.
SAME = 1e-6  # the run is evaluated at the candidate's setting
NEAR = 5e-3  # the run counts as that candidate, but is evaluated as typed: 0.33 for a third


def unrounded(values: np.ndarray, levels: np.ndarray, most: float) -> np.ndarray:
    """The values, with each one that is a rounding of one of the sorted `levels` replaced by it.

    A value is a rounding of its nearest level if they differ by no more than the digits shown
    explain, and by no more than the share `most` of the levels' range.
    """
    nearest = levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, values)]
    error, width = np.abs(values - nearest), levels[-1] - levels[0] or abs(levels[0])
    same = error <= 1e-9 * width
    for i in np.flatnonzero(~same & (error <= most * width)):
        # It may be the candidates that went through the spreadsheet.
        same[i] = error[i] <= max(_rounding(values[i], True), _rounding(nearest[i], False))
    return np.where(same, nearest, values)


def _rounding(value: float, few_digits: bool) -> float:
    """The largest error that rounding to the digits shown may have put in this value.

    That is half a unit of the last digit for a number of six or more significant digits, and with
    `few_digits` also for one such as 0.33 or 333.3. Any other, such as 350 or 2.5, is taken to be
    correct to ten digits.
    """
    _, digits, exponent = Decimal(repr(float(value))).normalize().as_tuple()
    decimals = -int(exponent)
    short = decimals >= 2 or (decimals == 1 and len(digits) >= 4)
    if len(digits) >= 6 or (few_digits and short):
        return 0.5000001 * 10.0**-decimals
    return 5e-10 * abs(value)  # ten digits, of which the last were zeros
