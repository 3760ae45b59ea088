"""The power of the two-sided t or z test of each parameter, and the effects that it assumes."""

import numpy as np
from scipy import special

from eopt.numerics.checks import Floats

LEVEL = 0.05  # of the two-sided tests
CERTAIN = 100  # standard errors: an effect that is found at any degrees of freedom


def standard_effects(K: Floats, ends: Floats) -> Floats:
    """The effect size, in units of σ, at which to give the power for each column of K.

    For a single parameter it is the size at which its term changes by 2 across the region, or
    equals 1 if the term is constant. For a combination of parameters it is 1.

    ends: (2, m), the least and the largest value of each regressor in the region.
    """
    low, high = ends
    constant = high - low <= 1e-9 * np.abs(ends).max(axis=0)
    half = np.where(constant, np.abs(high), (high - low) / 2)
    single = np.count_nonzero(K, axis=0) == 1
    return np.where(single, np.abs(K.T) @ (1 / np.where(half > 0, half, 1)), 1.0)


def power(effects: Floats, errors: Floats, df: int) -> Floats:
    """The power of the two-sided test at `LEVEL`, for these effects and their standard errors.

    The test is a t test with `df` degrees of freedom, from the noncentral F distribution, or a z
    test if `df` is 0. The power is 0 where the standard error is infinite.
    """
    ratios = np.abs(effects / np.where(errors > 0, errors, np.inf)).clip(max=CERTAIN)
    if df:
        missed = special.ncfdtr(1, df, ratios**2, special.fdtri(1, df, 1 - LEVEL))
        chance = 1 - np.nan_to_num(missed)  # which is NaN where it underflows
    else:
        critical = special.ndtri(1 - LEVEL / 2)
        chance = special.ndtr(ratios - critical) + special.ndtr(-ratios - critical)
    return np.where(np.isinf(errors), 0.0, chance)
