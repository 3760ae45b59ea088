"""The chance that a test finds an effect."""

import numpy as np
from scipy import special

from eopt.numerics.checks import Floats

LEVEL = 0.05  # of the two-sided tests
CERTAIN = 100  # standard errors: an effect that is found at any degrees of freedom


def standard_effects(K: Floats, ends: Floats) -> Floats:
    """For each parameter that K picks, the size at which its term spans 2 between these `ends`.

    A constant term is then 1, and so is a combination of parameters.
    """
    low, high = ends
    constant = high - low <= 1e-9 * np.abs(ends).max(axis=0)
    half = np.where(constant, np.abs(high), (high - low) / 2)
    single = np.count_nonzero(K, axis=0) == 1
    return np.where(single, np.abs(K.T) @ (1 / np.where(half > 0, half, 1)), 1.0)


def power(effects: Floats, errors: Floats, df: int) -> Floats:
    """Of the t test, or with no degrees of freedom the z test. 0 where the error is infinite."""
    ratios = np.abs(effects / np.where(errors > 0, errors, np.inf)).clip(max=CERTAIN)
    if df:
        missed = special.ncfdtr(1, df, ratios**2, special.fdtri(1, df, 1 - LEVEL))
        chance = 1 - np.nan_to_num(missed)  # which is NaN where it underflows
    else:
        critical = special.ndtri(1 - LEVEL / 2)
        chance = special.ndtr(ratios - critical) + special.ndtr(-ratios - critical)
    return np.where(np.isinf(errors), 0.0, chance)
