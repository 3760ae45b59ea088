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
from eopt.exact.listed import Ceiling, Listed
from eopt.exact.spaces.highest import highest
from eopt.exact.spaces.lattice import CHUNK, Axis
from eopt.exact.spaces.products import Products, find_products
from eopt.exact.spaces.rung import Rung
from eopt.exact.spaces.space import Space
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import scores

SINGLES = 2  # factors tried alone: those that a random design estimates worst
MAX_PASS = 4e8  # entries of regressors that one pass over all the levels may read
QUICK_PASS = 3e7  # up to this many, such a pass is preferred to branching
DENSE = 2**20  # points in the table of a score that is no product
LEAST_DENSE = 17  # settings of a continuous axis in that table
MAX_RELAXED = 160  # parameters; with more, the whole model is solved only if nothing else serves
NEGLIGIBLE = 1e-3  # an axis whose terms all have less than this share of L is dropped from it
CLOSE = 1e-4  # to what split runs reach, for no more to be tried


def quick_bound(top: Rung) -> Ceiling:
    """From the terms in no factor, or in one."""
    products, bound = top.products if top.space.products else None, Ceiling(math.inf, scope="none")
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
    return bound


def full_bound(top: Rung, known: Ceiling) -> Ceiling:
    """The best that can be shown, given a `known` one."""
    if top.complete and not top.space.continuous:
        own = top.listed.bound()
        return own._replace(value=min(own.value, known.value))
    if top.request.parameters > MAX_RELAXED and known.value < math.inf:
        return known
    listed, _, seen = top.relaxed
    best = listed.approximate
    reached = best.value * top.request.runs / top.request.total if top.request.repeats else 0.0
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
    request, (score, scope) = top.request, _highest_score(top.space, top.products, L, seen)
    total = request.runs * score + np.square(request.held @ L).sum()
    return Ceiling(float(total / np.square(request.K.T @ L).sum() / request.total), scope=scope)


def _highest_score(
    space: Space, products: Products | None, L: Floats, seen: float
) -> tuple[float, str]:
    """A bound on ‖Lᵀf(x)‖², and where it holds."""
    entries, vouched = space.size * len(L), products if space.products else None
    if not space.continuous and entries <= (
        QUICK_PASS * L.any(axis=1).all() if vouched else MAX_PASS
    ):
        return _on_levels(space, L), "region"
    if vouched:
        return highest(space, vouched, L, seen), "region"
    if space.continuous and (score := _tabulated(space, L)) < math.inf:
        return score, "region"
    if space.envelope is not None:
        outer = replace(space, regressors=space.envelope)
        if (found := find_products(outer)) is not None:
            return highest(outer, found, L, seen), "region"
    return (_on_levels(space, L), "levels") if entries <= MAX_PASS else (math.inf, "none")


def _on_levels(space: Space, L: Floats) -> float:
    return max(float(scores(space.rows(points), L).max()) for points in space.chunks())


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
    table, near = (
        np.concatenate(parts).reshape(box.lengths),
        space.holds(points).reshape(box.lengths),
    )
    raised = table.copy()
    for i in dense:
        pad = [(int(j == i),) * 2 for j in range(len(axes))]
        # A parabola passes its chord by an eighth of its second difference. Twice that is allowed.
        raised += np.pad(-np.diff(table, 2, axis=i), pad, mode="edge").clip(0) / 4
        wider = np.pad(near, pad)
        near = np.logical_or.reduce([wider.take(range(k, k + count), axis=i) for k in range(3)])
    return float(raised[near].max()) if near.any() else math.inf
