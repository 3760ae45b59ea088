"""Dual factors for a mixture whose score depends on one component alone.

The components have a constant sum, so a Scheffé model holds every polynomial in one of them up to
its own degree. If Lᵀf(x) is a Chebyshev polynomial on a component's range, the highest score is 1.
A narrow component needs large coefficients for that, and then the bound is nearly tight.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from eopt.exact.regions.space import Space
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import column_norms

DEGREE = 3  # the highest that is tried
MISFIT = 1e-9  # up to which the model holds a polynomial; the score allows a hundred times that
SPARE = 3  # points for each parameter, so that a fit cannot be chance


def component_factors(space: Space, points: Floats, rows: Floats) -> Iterator[tuple[Floats, float]]:
    """Each such L, and a bound on its score. `rows` are the regressors at these allowed points."""
    free = [j for j in space.mixture if space.fences.free[j]]
    if not free or rows.shape[1] > 1 or len(rows) < SPARE * rows.shape[2]:
        return
    F, scale = rows[:, 0], column_norms(rows[:, 0])
    wanted = chebvander(space.fences.code(points)[:, free], DEGREE).reshape(len(F), -1)
    fits, _, rank, _ = np.linalg.lstsq(F / scale, wanted)
    if rank < len(scale):  # the points do not pin the regressors down
        return
    # On a component with few levels, a polynomial of higher degree is matched only at those.
    seen = np.array([len(np.unique(points[:, j])) for j in free])
    clear = (seen[:, None] > 2 * DEGREE + 1).repeat(DEGREE + 1)
    held = np.abs(F / scale @ fits - wanted).max(axis=0) <= MISFIT
    for L in (fits / scale[:, None]).T[held & clear]:
        yield L[:, None], 1 + 100 * MISFIT
