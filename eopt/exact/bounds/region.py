"""A bound on the best value that holds for the whole of a space.

Any matrix L gives one, from the largest ‖Lᵀf(x)‖². If L uses only the terms in a few factors, then
only those need be searched. So L is taken from small problems first, and then from the whole model
on a sample of the space that grows where L scores highest.
"""

import math
from dataclasses import replace

import numpy as np

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.bounds.branch import highest
from eopt.exact.bounds.component import component_factors
from eopt.exact.listed import UNKNOWN, Ceiling, Listed
from eopt.exact.regions.lattice import CHUNK, Axis
from eopt.exact.regions.products import find_products
from eopt.exact.regions.space import Space
from eopt.exact.spaces.rung import Rung
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import scores

SINGLES = 2  # factors tried alone: those that a random design estimates worst
MAX_PASS = 4e8  # entries of regressors that one pass over all the levels may read
QUICK_PASS = 3e7  # up to this many, such a pass is preferred to branching
DENSE = 2**20  # points in the table of a score that is no product
LEAST_DENSE = 17  # settings of a continuous axis in that table
ROUGH = 0.25  # a second difference of this share of the highest score shows it to be too coarse
MAX_RELAXED = 160  # parameters; with more, the whole model is solved only if nothing else serves
NEGLIGIBLE = 1e-3  # an axis whose terms all have less than this share of L is dropped from it
CLOSE = 1e-4  # to what split runs reach, for no more to be tried


def quick_bound(top: Rung) -> Ceiling:
    """From the terms in no factor, or in one."""
    products, bound = top.products if top.space.products else None, UNKNOWN
    if products is None:
        return bound
    depends = products.depends(len(top.space.axes))
    constant = np.flatnonzero(~depends.any(axis=1))
    alone = [np.flatnonzero(depends.sum(axis=1) == column) for column in depends.T]
    alone = [columns for columns in alone if len(columns) > len(constant)]
    variances = np.square(top.task.frame @ top.task.frame.T @ top.request.K).sum(axis=1)
    alone.sort(key=lambda columns: -variances[columns].sum())
    for columns in [constant, *alone[:SINGLES]]:
        if top.request.K[columns].any() and len(columns) < min(len(depends), MAX_RELAXED):
            bound = min(bound, _bound_from(top, *_partial_factor(top, columns)))
    for L, score in component_factors(top.space, top.points, top.rows):
        if np.linalg.norm(top.request.K.T @ L) > NEGLIGIBLE * np.linalg.norm(L):
            bound = min(bound, Ceiling(top.request.bound_from(L, score)))
    return bound


def full_bound(top: Rung, known: Ceiling) -> Ceiling:
    """The best that can be shown where no list holds the whole region, given a `known` one."""
    if known.value < math.inf and (top.request.parameters > MAX_RELAXED or top.watch.late):
        return known
    listed, _, seen = top.relaxed
    best = listed.approximate
    reached = best.value * top.request.runs / top.request.total
    for L in _factors(top, best.dual_factor):
        if known.value > reached * (1 + max(CLOSE, 2 * listed.gap)):
            known = min(known, _bound_from(top, L, seen * (L is best.dual_factor)))
    return known._replace(reached=reached)


def _factors(top: Rung, L: Floats) -> list[Floats]:
    """L without the factors that hardly count in it, if there are any, and L."""
    if top.products is None:
        return [L]
    depends = top.products.depends(len(top.space.axes))
    sizes = np.linalg.norm(L, axis=1) * top.task.span.scale
    idle = (sizes[:, None] * depends).max(axis=0) < NEGLIGIBLE * sizes.max()
    dropped = depends @ idle
    return [L * ~dropped[:, None], L] if dropped.any() and top.request.K[~dropped].any() else [L]


def _partial_factor(top: Rung, columns: Indices) -> tuple[Floats, float]:
    """The best L that is zero outside these parameters, and its highest score on the sample."""
    request, space = top.request, top.space
    assert top.products is not None
    points = top.points[:1]
    for axis in np.flatnonzero(top.products.depends(len(space.axes))[columns].any(axis=0)).tolist():
        seen = top.points[:, axis]  # constraints may keep a factor from the ends of its axis
        levels = np.union1d(space.axes[axis].spread(201), [seen.min(), seen.max()])
        levels = levels[(seen.min() <= levels) & (levels <= seen.max())]
        points = np.repeat(points, len(levels), axis=0)
        points[:, axis] = levels
    rows, K = top.products.rows(points)[:, :, columns], request.K[columns]
    prior = None if request.prior is None else request.prior[np.ix_(columns, columns)]
    small = replace(
        request,
        repeats=True,
        made=request.made[:, :, columns],
        prior=prior,
        subsystem=K[:, K.any(axis=0)],
    )
    factor = Listed(Candidates(rows), small, top.watch).approximate.dual_factor
    L = np.zeros((request.parameters, factor.shape[1]))
    L[columns] = factor
    return L, float(scores(top.rows, L).max())


def _bound_from(top: Rung, L: Floats, seen: float) -> Ceiling:
    score, scope = _highest_score(top, L, seen)
    return Ceiling(top.request.bound_from(L, score), scope=scope) if score < math.inf else UNKNOWN


def _highest_score(top: Rung, L: Floats, seen: float) -> tuple[float, str]:
    """A bound on ‖Lᵀf(x)‖², and where it holds."""
    space, watch, entries = top.space, top.watch, top.space.size * len(L)
    quick = not space.continuous and entries <= QUICK_PASS and L.any(axis=1).all()
    if space.products and top.products and (watch.late or not quick):
        return highest(space, top.products, L, seen, watch), "region"
    if not space.continuous and (score := _on_levels(top, L)) < math.inf:
        return score, "region"
    if space.continuous and seen <= (score := _tabulated(space, L)) * (1 + 1e-9) < math.inf:
        return max(score, seen), "smooth"
    for outer in [replace(space, regressors=space.envelope)] if space.envelope else []:
        if (found := find_products(outer)) is not None:
            return highest(outer, found, L, seen, watch), "region"
    if space.products and top.products:  # time ran out during the pass
        return highest(space, top.products, L, seen, watch), "region"
    return _on_levels(top, L), "levels"


def _on_levels(top: Rung, L: Floats) -> float:
    """The highest score at any allowed levels; infinite if there is no time to read them all."""
    if top.complete:
        return float(scores(top.rows, L).max())
    if top.space.size * len(L) > MAX_PASS:
        return math.inf
    most = 0.0
    for points in top.space.chunks():
        if top.watch.late:
            return math.inf
        most = max(most, float(scores(top.space.rows(points), L).max()))
    return most


def _tabulated(space: Space, L: Floats) -> float:
    """The highest entry of a dense table, each raised by what its curvature allows between them."""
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
        parts = [scores(box.rows(points[i : i + CHUNK]), L) for i in range(0, len(points), CHUNK)]
    except InputError:
        return math.inf
    table = np.concatenate(parts).reshape(box.lengths)
    near = space.holds(points).reshape(box.lengths)  # and then, within a step of such a point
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
