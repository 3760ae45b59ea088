"""A picture of a design on its region."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points
from eopt.models.regions.array import Array
from eopt.models.regions.region import Region

MAX_FACTORS = 10
_MOST_POINTS = 200_000  # of each kind; beyond that a sample fills the picture just as well
_REMOVED, _KEPT, _DESIGN = "0.82", "0.35", "#c8401e"


def require_drawable(region: Region, factors: Sequence[Factor]) -> None:
    if isinstance(region, Array):
        raise InputError("an array of regressors has no factors to plot; use a table or a grid")
    if len(factors) > MAX_FACTORS:
        raise InputError(f"a plot holds at most {MAX_FACTORS} factors, not {len(factors)}")


def draw(
    region: Region,
    factors: Sequence[Factor],
    keep: np.ndarray,
    design: Points,
    weights: np.ndarray,
    title: str,
) -> Figure:
    """A figure of a design over the candidates: a stem plot, or a panel for each pair of factors.

    keep: the numbers of the candidates that screening keeps. The others are drawn as removed.
    design, weights: the design's points, and each one's share of the trials.
    """
    removed = np.setdiff1d(_sample(region.size), keep, assume_unique=True)
    layers = [
        (_coordinates(region.points(factors, indices)), colour)
        for indices, colour in ((removed, _REMOVED), (keep[_sample(len(keep))], _KEPT))
    ]
    chosen = _coordinates(design)
    side = max(len(factors) - 1, 1)
    inches = max(5.0, 2.7 * side)
    figure = Figure(
        (inches + 1.4, 3.8 if len(factors) == 1 else inches + 0.6), layout="constrained"
    )
    if len(factors) == 1:
        _stems(figure.add_subplot(), factors[0], layers, chosen, weights)
    for (i, x), (j, y) in combinations(enumerate(factors), 2):
        axes = figure.add_subplot(side, side, (j - 1) * side + i + 1)
        _pair(axes, [x.name, y.name], layers, chosen, weights, 2.5 if side > 1 else 5.0)
        _scale(axes, "x", x, labelled=j == side)
        _scale(axes, "y", y, labelled=i == 0)

    measure = "height" if len(factors) == 1 else "area"
    entries: dict[str, dict[str, Any]] = {
        f"removed ({region.size - len(keep):,})": {"color": _REMOVED},
        f"kept ({len(keep):,})": {"color": _KEPT},
        f"design ({measure}: share)": {"color": _DESIGN, "markerfacecolor": "none"},
    }
    handles = [Line2D([], [], marker="o", linestyle="", **style) for style in entries.values()]
    figure.legend(handles, list(entries), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title)
    return figure


def _sample(n: int) -> np.ndarray:
    if n <= _MOST_POINTS:
        return np.arange(n)
    return np.unique(np.random.default_rng(0).integers(n, size=_MOST_POINTS))


def _coordinates(points: Points) -> pd.DataFrame:
    """The points, with each level at its position on the axis."""
    return pd.DataFrame({name: getattr(values, "codes", values) for name, values in points.items()})


def _totals(chosen: pd.DataFrame, names: list[str], weights: np.ndarray) -> list[np.ndarray]:
    """The distinct points in these factors, a column each, then the weight on each."""
    used = weights > 0
    points, which = np.unique(chosen[names].to_numpy(float)[used], axis=0, return_inverse=True)
    return [*points.T, np.bincount(which.ravel(), weights[used])]


def _stems(
    axes: Axes,
    factor: Factor,
    layers: list[tuple[pd.DataFrame, str]],
    chosen: pd.DataFrame,
    weights: np.ndarray,
) -> None:
    for points, colour in layers:
        x = points[factor.name].unique()
        axes.scatter(
            x, np.zeros(len(x)), s=20, color=colour, linewidths=0, rasterized=True, zorder=2
        )
    x, share = _totals(chosen, [factor.name], weights)
    axes.vlines(x, 0, share, color=_DESIGN, zorder=1)
    axes.scatter(x, share, facecolors="white", edgecolors=_DESIGN, linewidths=1.5, zorder=3)
    axes.set_ylabel("share of trials")
    _scale(axes, "x", factor, labelled=True)


def _pair(
    axes: Axes,
    names: list[str],
    layers: list[tuple[pd.DataFrame, str]],
    chosen: pd.DataFrame,
    weights: np.ndarray,
    inches: float,
) -> None:
    """Draw the candidates and the design, projected on the two named factors.

    A position shows as kept if any candidate that projects onto it is. `inches` is about the
    panel's side, which sets the markers' sizes.
    """
    distinct = [(points[names].drop_duplicates(), colour) for points, colour in layers]
    room = (72 * inches) ** 2
    size = float(np.clip(room / sum(len(points) for points, _ in distinct) / 3, 1.5, 22))
    for points, colour in distinct:
        # A few kept points on a fine grid would otherwise be too small to see.
        area = max(size, 10) if colour == _KEPT and len(points) < 100 else size
        x, y = points.to_numpy().T
        axes.scatter(x, y, s=area, color=colour, linewidths=0, rasterized=True)
    x, y, share = _totals(chosen, names, weights)
    axes.scatter(
        x, y, s=share * 450 * inches, facecolors="none", edgecolors=_DESIGN, linewidths=1.4
    )
    axes.margins(0.12)


def _scale(axes: Axes, which: str, factor: Factor, labelled: bool) -> None:
    """Name the axis and its levels. The user's text is never read as mathematics."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if factor.levels:
        slanted = which == "x" and sum(map(len, factor.levels)) > 24
        style: dict[str, Any] = {"rotation": 45, "ha": "right"} if slanted else {}
        axis.set_ticks(range(len(factor.levels)), factor.levels, parse_math=False, **style)
    if labelled:
        axis.set_label_text(factor.name, parse_math=False)
    else:
        axis.set_tick_params(label1On=False)
