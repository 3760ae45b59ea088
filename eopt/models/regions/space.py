"""A grid as the search for a run sheet takes it: axes and functions, with nothing listed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eopt.exact import Axis, Space
from eopt.exact.regions.lattice import keys
from eopt.models.factors.expression import Expression
from eopt.models.factors.factor import Points, Values
from eopt.models.regions.outline import Outline
from eopt.models.regions.region import with_levels
from eopt.models.terms.model import Model
from eopt.tables.warning import pandas_turn


def decode(
    outline: Outline, x: np.ndarray, names: Sequence[str] | None = None
) -> dict[str, Values]:
    """The columns of a space's points. On a categorical axis, a point has its level's code."""
    columns: dict[str, Values] = {}
    for (name, own), column in zip(outline.settings.items(), x.T, strict=True):
        if names is not None and name not in names:
            continue
        if isinstance(own, pd.Categorical):
            columns[name] = pd.Categorical.from_codes(column.astype(np.intp), dtype=own.dtype)
        else:
            columns[name] = np.ascontiguousarray(column)
    return columns


def bare_space(
    outline: Outline, where: Sequence[Expression], codes: Mapping[str, np.ndarray]
) -> Space:
    """The region alone, with settings for regressors. `codes` may leave categorical levels out."""
    mixture, axes = outline.mixture, []
    for name, own in outline.settings.items():
        if isinstance(own, pd.Categorical):
            axes.append(Axis(codes.get(name, np.arange(len(own))), categorical=True))
        else:
            mixed = mixture is not None and name in mixture.counts
            levels = mixture.amounts(mixture.even[name]) if mixture and mixed else np.sort(own)
            axes.append(Axis(levels, continuous=name in outline.ranges))
    uneven = mixture.uneven if mixture else []
    used = [*uneven, *(name for constraint in where for name in constraint.columns)]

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

    envelope = None if model.envelope is None else at(model.envelope)
    return replace(
        space, regressors=at(model.regressors), products=model.products, envelope=envelope
    )


def without(space: Space, outline: Outline, points: Points) -> Space:
    """The space without these points, which may give only some of its columns."""
    axes = [list(outline.settings).index(name) for name in points]
    columns = [
        pd.Categorical(own, dtype=outline.settings[name].dtype).codes
        if isinstance(own, pd.Categorical)
        else own
        for name, own in points.items()
    ]
    used = keys(np.column_stack(columns) + 0.0)
    return replace(space, allowed=lambda x: space.holds(x) & ~np.isin(keys(x[:, axes] + 0.0), used))
