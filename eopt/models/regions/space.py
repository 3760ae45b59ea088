"""A stated region as a `Space`: axes and functions of (k, d) settings, with nothing listed.

On a categorical axis, a point's setting is the code of its level.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eopt.exact.regions.lattice import Axis, keys
from eopt.exact.regions.space import Space
from eopt.models.factors.expression import Expression, columns_of
from eopt.models.factors.factor import Points, Values, with_levels
from eopt.models.regions.outline import Outline
from eopt.models.terms.model import Model
from eopt.numerics.linalg import column_norms, flat
from eopt.tables.warning import pandas_turn

_HIDDEN = 1e-6  # a term this small at the levels, beside its size between them, is not seen there


def decode(
    outline: Outline, settings: np.ndarray, names: Collection[str] | None = None
) -> dict[str, Values]:
    """The named columns, or all, of the points with these settings."""
    columns: dict[str, Values] = {}
    for (name, own), column in zip(outline.settings.items(), settings.T, strict=True):
        if names is not None and name not in names:
            continue
        if isinstance(own, pd.Categorical):
            columns[name] = pd.Categorical.from_codes(column.astype(np.intp), dtype=own.dtype)
        else:
            columns[name] = np.ascontiguousarray(column)
    return columns


def encode(outline: Outline, points: Points) -> tuple[list[int], np.ndarray]:
    """The indices of the axes that these points have columns for, and their settings on those."""
    columns = [
        pd.Categorical(own, dtype=outline.settings[name].dtype).codes
        if isinstance(own, pd.Categorical)
        else own
        for name, own in points.items()
    ]
    return [list(outline.settings).index(name) for name in points], np.column_stack(columns) + 0.0


def space_without_model(outline: Outline, where: Sequence[Expression]) -> Space:
    """The `Space` of an outline and its constraints, with the settings in place of regressors."""
    mixture, axes = outline.mixture, []
    for name, own in outline.settings.items():
        if isinstance(own, pd.Categorical):
            axes.append(Axis(np.arange(len(own), dtype=float), categorical=True))
        else:
            mixed = mixture is not None and name in mixture.counts
            levels = mixture.amounts(mixture.even[name]) if mixture and mixed else np.sort(own)
            axes.append(Axis(levels, continuous=name in outline.ranges))
    uneven = mixture.uneven if mixture else []
    used = [*uneven, *columns_of(where)]

    @pandas_turn()
    def allowed(x: np.ndarray) -> np.ndarray:
        points = decode(outline, x, used)
        on_levels = [np.isin(points[name], outline.settings[name]) for name in uneven]
        return np.logical_and.reduce([*on_levels, *(each.holds(points) for each in where)])

    @pandas_turn()
    def slack(x: np.ndarray) -> np.ndarray:
        points = decode(outline, x, used)
        margins = [margin for each in where for margin in each.margins(points)]
        return np.column_stack([np.zeros(len(x)), *margins])

    return Space(
        axes,
        np.asarray,
        allowed=allowed if used else None,
        slack=slack if where else None,
        mixture=range(len(mixture.counts)) if mixture else (),
        total=mixture.total if mixture else 1,
    )


def with_model(space: Space, outline: Outline, model: Model) -> Space:
    """The space with this model's regressors."""
    names = [factor.name for factor in model.factors]

    def at(function: Callable[[Points], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        return pandas_turn()(
            lambda x: function(with_levels(decode(outline, x, names), model.factors))
        )

    return replace(
        space,
        regressors=at(model.regressors),
        separable=model.separable,
        envelope=None if model.envelope is None else at(model.envelope),
        nonpolynomial=[j for j, name in enumerate(outline.settings) if name in model.nonpolynomial],
    )


def with_counted(space: Space, outline: Outline, names: Collection[str]) -> Space:
    """The space with these columns' axes marked so that its samples cover each of their levels.

    Quotas need that. A column that is a range is not marked.
    """
    counted = set(names) - outline.ranges
    pairs = zip(outline.settings, space.axes, strict=True)
    return replace(space, axes=[replace(axis, counted=name in counted) for name, axis in pairs])


def without(space: Space, outline: Outline, points: Points) -> Space:
    """The space without these points, which may give only some of its columns."""
    axes, used = encode(outline, points)
    return replace(
        space, allowed=lambda x: space.holds(x) & ~np.isin(keys(x[:, axes] + 0.0), keys(used))
    )


def levels_hide_a_term(space: Space, parameters: int) -> bool:
    """Whether some combination of the regressors vanishes at the ranges' levels, but not between.

    That happens if the constraints leave too few levels, or a term's period divides their step. The
    test compares the rank of the regressors at a sample of points on the levels with their rank
    once points moved by up to half a step are added.
    """
    on, rng = space.covering_sample(500 + 4 * parameters), np.random.default_rng(0)
    off = on.copy()
    for j, axis in enumerate(space.axes):
        if axis.continuous and j not in space.mixture:
            places = axis.position(on[:, j]) + rng.uniform(-0.5, 0.5, len(on))
            off[:, j] = np.interp(places, np.arange(len(axis.levels)), axis.levels)
    rows = space.rows(np.concatenate([on, off[space.holds(off)]]))
    U, sizes, _ = np.linalg.svd(flat(rows) / column_norms(flat(rows)), full_matrices=False)
    seen = U[: len(on) * rows.shape[1], sizes > 1e-9 * sizes[0]]
    return bool(np.linalg.matrix_rank(seen, _HIDDEN) < seen.shape[1])
