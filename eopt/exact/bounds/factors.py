"""Dual factors that involve few of a region's factors, and so give tight bounds cheaply.

Any matrix L gives a bound, from the maximum of ‖Lᵀf(x)‖² over the region. If L uses only the terms
in a few factors, then only those factors need be searched.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.bounds.bound import ScopedBound
from eopt.exact.bounds.maximum import bound_from, scope_of_products
from eopt.exact.regions.space import Space
from eopt.exact.working import Sensitivity, WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import column_norms

SINGLES = 2  # factors tried alone: those that a random design estimates worst
MAX_PARTIAL = 160  # parameters in the terms of one factor
NEGLIGIBLE = 1e-3  # the share of L under which a part of it does not count
DEGREE = 3  # the highest Chebyshev polynomial that is tried
MISFIT = 1e-9  # up to which the model holds a polynomial; the score allows a hundred times that
SPARE = 3  # points for each parameter, so that a fit cannot be chance


def quick_factors(working: WorkingSet) -> Iterator[ScopedBound]:
    """The bounds from the terms in no factor or in one, and from one component of a mixture."""
    spec, space = working.spec, working.spec.region
    if not (isinstance(space, Space) and space.separable and space.products):
        return
    settings, depends = working.sample, space.products.depends(len(space.axes))
    constant = np.flatnonzero(~depends.any(axis=1))
    alone = [np.flatnonzero(depends.sum(axis=1) == column) for column in depends.T]
    alone = [columns for columns in alone if len(columns) > len(constant)]
    whitener = working.span.whitener
    variances = np.square(whitener @ (whitener.T @ spec.K)).sum(axis=1)
    alone.sort(key=lambda columns: -variances[columns].sum())
    for columns in [constant, *alone[:SINGLES]]:
        if spec.K[columns].any() and len(columns) < min(len(depends), MAX_PARTIAL):
            with suppress(InputError):  # these levels of one factor are too few for its terms
                L = _partial_factor(working, space, settings, columns)
                yield bound_from(Sensitivity(spec, L), working, settings[:0])
    rows = working.trials.take(working.real if space.mixture else [])
    for L, score in component_factors(space, settings, rows):
        if np.linalg.norm(spec.K.T @ L) > NEGLIGIBLE * np.linalg.norm(L):
            yield ScopedBound(spec.bound_from(L, score), scope_of_products(space))


def without_idle_factors(working: WorkingSet) -> list[Floats]:
    """The set's dual factor without the terms of any factors that hardly count in it."""
    space, L = working.spec.region, working.approximate.dual_factor
    if not isinstance(space, Space) or space.products is None or working.spec.constraints:
        return []
    depends = space.products.depends(len(space.axes))
    sizes = np.linalg.norm(L, axis=1) * working.span.scale
    idle = (sizes[:, None] * depends).max(axis=0) < NEGLIGIBLE * sizes.max()
    dropped = depends @ idle
    return [L * ~dropped[:, None]] if dropped.any() and working.spec.K[~dropped].any() else []


def component_factors(space: Space, points: Floats, rows: Floats) -> Iterator[tuple[Floats, float]]:
    """Each L for which Lᵀf is a Chebyshev polynomial in one component, and a bound on ‖Lᵀf‖².

    The components have a constant sum, so a Scheffé model holds every polynomial in one of them up
    to its own degree. A narrow component needs large coefficients for that, and then the bound is
    nearly tight. `rows` are the regressors at these allowed points.
    """
    free = [j for j in space.mixture if space.coded.free[j]]
    if not free or rows.shape[1] > 1 or len(rows) < SPARE * rows.shape[2]:
        return
    F, scale = rows[:, 0], column_norms(rows[:, 0])
    wanted = chebvander(space.coded.code(points)[:, free], DEGREE).reshape(len(F), -1)
    fits, _, rank, _ = np.linalg.lstsq(F / scale, wanted)
    if rank < len(scale):  # the points do not pin the regressors down
        return
    # On a component with few levels, a polynomial of higher degree is matched only at those.
    seen = np.array([len(np.unique(points[:, j])) for j in free])
    clear = (seen[:, None] > 2 * DEGREE + 1).repeat(DEGREE + 1)
    held = np.abs(F / scale @ fits - wanted).max(axis=0) <= MISFIT
    for L in (fits / scale[:, None]).T[held & clear]:
        yield L[:, None], 1 + 100 * MISFIT


def _partial_factor(
    working: WorkingSet, space: Space, settings: Floats, columns: Indices
) -> Floats:
    """The best L that is zero outside these parameters, which involve at most one factor."""
    assert space.products is not None
    points = settings[:1]
    used = space.products.depends(len(space.axes))[columns].any(axis=0)
    for axis in np.flatnonzero(used).tolist():
        seen = settings[:, axis]  # constraints may keep a factor from the ends of its axis
        levels = np.union1d(space.axes[axis].spread(201), [seen.min(), seen.max()])
        levels = levels[(seen.min() <= levels) & (levels <= seen.max())]
        points = np.repeat(points, len(levels), axis=0)
        points[:, axis] = levels
    trials = Candidates(space.products.rows(points)[:, :, columns])
    small = WorkingSet.of(working.spec.restricted_to(columns, trials), working.deadline)
    factor = small.approximate.dual_factor
    L = np.zeros((working.spec.parameters, factor.shape[1]))
    L[columns] = factor
    return L
