"""The bound from a sensitivity function: its maximum over a region stated by its factors.

It comes from a polytope's vertices, branch and bound, a pass over the levels, or a dense table. A
method whose result lies under the function at a known point has missed a peak, and is passed over.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eopt.errors import InputError
from eopt.exact.bounds.bound import ROUNDING, Scope, ScopedBound
from eopt.exact.bounds.branch import branch_and_bound
from eopt.exact.bounds.vertices import vertices
from eopt.exact.regions.lattice import CHUNK, Axis
from eopt.exact.regions.products import is_interpolated
from eopt.exact.regions.space import Space
from eopt.exact.working import Sensitivity, WorkingSet
from eopt.numerics.checks import Floats

MAX_PASS = 4e8  # entries of regressors that one pass over all the levels may read
QUICK_PASS = 3e7  # up to this many, such a pass is preferred to branching
DENSE = 2**20  # the most points in a table of the sensitivity function
LEAST_DENSE = 17  # the least number of settings of each range for such a table to be used
ROUGH = 0.25  # a second difference of this share of the maximum shows a table to be too coarse


def bound_from(sensitivity: Sensitivity, working: WorkingSet, settings: Floats) -> ScopedBound:
    """The upper bound on any design's total value, from the maximum of this sensitivity function.

    It uses the first method whose maximum is finite and no less than the function at the working
    set's points and at `settings`. If there is none, the bound is infinite.
    """

    def highest(points: Floats) -> float:
        return float(sensitivity(points).max()) if len(points) else 0.0

    seen = max(float(working.sensitivities(sensitivity).max()), highest(settings))
    maxima = _maxima(sensitivity, working, seen)
    if not (found := next((x for x in maxima if seen <= x[0] * (1 + ROUNDING) < math.inf), None)):
        return ScopedBound()
    top, scope = found
    value = sensitivity.spec.bound_from(sensitivity.L, max(top, seen))
    return ScopedBound(value, scope, lambda points: highest(points) > top * (1 + ROUNDING))


def scope_of_products(space: Space) -> Scope:
    """The scope of a maximum computed from `space.products`, the tables of one-factor functions.

    It is SAMPLED if any function that may not be a polynomial is interpolated, and else REGION.
    """
    sampled = any(is_interpolated(space.axes[j]) for j in space.nonpolynomial)
    return Scope.SAMPLED if sampled else Scope.REGION


def _maxima(
    sensitivity: Sensitivity, working: WorkingSet, seen: float
) -> Iterator[tuple[float, Scope]]:
    """Yield each applicable method's bound on the sensitivity function, and its scope, best first.

    The methods run only as they are reached, and one that fails gives infinity.

    seen: the function's highest value at a known point.
    """
    space, L, deadline = working.space, sensitivity.L, working.deadline
    plain = sensitivity.multipliers is None
    separable = plain and space.separable and space.products is not None

    def branched(space: Space) -> tuple[float, Scope]:
        return branch_and_bound(space, L, seen, deadline), scope_of_products(space)

    one_pass = not space.continuous and space.size * len(L) <= QUICK_PASS and L.any(axis=1).all()
    several_terms = L.any(axis=1).sum() > 2
    if separable and several_terms and not one_pass and (corners := vertices(space)) is not None:
        yield float(sensitivity(corners).max()) * (1 + ROUNDING), Scope.REGION
    if separable and (not one_pass or deadline.passed):
        yield branched(space)
    if space.continuous:
        yield tabulated(sensitivity, space), Scope.SAMPLED
    else:
        yield _on_levels(sensitivity, working, space), Scope.REGION
    if separable and one_pass:  # time ran out during the pass
        yield branched(space)
    if plain and space.envelope and (outer := replace(space, regressors=space.envelope)).products:
        yield branched(outer)
    if plain and space.continuous:
        yield max(_on_levels(sensitivity, working, space), seen), Scope.LEVELS


def _on_levels(sensitivity: Sensitivity, working: WorkingSet, space: Space) -> float:
    """The function's maximum over all allowed points at the levels, by enumeration.

    It is infinite if they are too many to read, or if time runs out.
    """
    if working.complete:
        return float(working.sensitivities(sensitivity).max())
    if space.size * len(sensitivity.L) > MAX_PASS:
        return math.inf
    most = sensitivity.offset  # at a budget's null point
    for points in space.chunks():
        if working.deadline.passed:
            return math.inf
        most = max(most, float(sensitivity(points).max()))
    return most


def tabulated(sensitivity: Sensitivity, space: Space) -> float:
    """An estimate from above of the function's maximum, from a dense grid over the ranges.

    Each entry is raised by what its second differences allow between grid points. The result is
    infinite for a mixture, and where the grid would be too coarse for the function.
    """
    dense = [i for i, axis in enumerate(space.axes) if axis.continuous and len(axis.levels) > 1]
    others = math.prod(np.delete(space.lengths, dense).tolist())
    count = int(min(DENSE // others, 4097 ** len(dense)) ** (1 / max(len(dense), 1)))
    if count < LEAST_DENSE or space.mixture:
        return math.inf
    axes = [
        Axis(np.linspace(axis.levels[0], axis.levels[-1], count)) if i in dense else axis
        for i, axis in enumerate(space.axes)
    ]
    box = Space(axes, space.regressors)
    points = box.listed()
    try:
        parts = [sensitivity(points[i : i + CHUNK]) for i in range(0, len(points), CHUNK)]
    except InputError:
        return math.inf
    table = np.concatenate(parts).reshape(box.lengths)
    near = space.holds(points).reshape(box.lengths)  # allowed points; the loop adds neighbours
    raised, bends = table.copy(), []
    for i in dense:
        pad = [(int(j == i),) * 2 for j in range(len(axes))]
        # A parabola passes its chord by an eighth of its second difference. Twice that is allowed.
        bends.append(np.pad(-np.diff(table, 2, axis=i), pad, mode="edge"))
        raised += bends[-1].clip(0) / 4
        wider = np.pad(near, pad)
        near = np.logical_or.reduce([wider.take(range(k, k + count), axis=i) for k in range(3)])
    if not near.any() or any(np.abs(x[near]).max() > ROUGH * table[near].max() for x in bends):
        return math.inf
    return float(raised[near].max())
