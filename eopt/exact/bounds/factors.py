"""Cheap upper bounds, from dual factors L that involve few of the experiment's factors.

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

SINGLES = 2  # so many factors are tried alone: those whose terms a random design estimates worst
MAX_PARTIAL = 160  # a factor is tried alone only if its terms have fewer parameters than this
NEGLIGIBLE = 1e-3  # a part of L counts as zero if it is under this share of L's size
DEGREE = 3  # the highest degree of Chebyshev polynomial that is tried
# The model spans a polynomial if it fits with residuals up to this. The bound on the polynomial's
# square is then 1 + 100·MISFIT.
MISFIT = 1e-9
SPARE = 3  # the least number of points per parameter, so that such a fit cannot be chance


def partial_model_bounds(working: WorkingSet) -> Iterator[ScopedBound]:
    """Yield the upper bounds that need no solve of the whole model.

    Their L uses only the constant terms, or those and the terms in one factor, or gives a Chebyshev
    polynomial in one component of a mixture. There are none unless the region is stated by its
    factors and each regressor is a product of functions of one factor.
    """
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


def sparser_dual_factors(working: WorkingSet) -> list[Floats]:
    """The set's dual factor L, with zeros for the terms of each factor that is negligible in it.

    Its sensitivity function depends on fewer factors, and so is easier to maximise. The result is a
    list of that one matrix, or is empty if there is nothing to drop or the method does not apply.
    """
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
    """The optimal dual factor L among those that are zero outside the parameters `columns`.

    Their terms involve at most one factor, so the problem is solved on about 200 of its levels at
    most, within the range that the `settings` cover.
    """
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
