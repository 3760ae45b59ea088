"""A region given by its axes and a test, and how to list it.

A point is a row of settings. Its places are the positions of those settings among the levels.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.regions.blends import Blends
from eopt.numerics.checks import Floats, Indices

Function = Callable[[Floats], ArrayLike]

CHUNK = 2**15  # points listed at a time


@dataclass(frozen=True, eq=False)
class Axis:
    """A factor. A run takes one of its sorted `levels`, which for a categorical one are codes.

    If it is `continuous`, weights may use the settings between the levels, and a bound covers them.
    If it is `counted`, a quota needs points at each of its levels.
    """

    levels: Floats
    categorical: bool = False
    continuous: bool = False
    counted: bool = False

    def __post_init__(self) -> None:
        levels = np.asarray(self.levels, dtype=float) + 0.0  # no -0.0, which would be another key
        if levels.ndim != 1 or not len(levels) or not (np.diff(levels) > 0).all():
            raise InputError("an axis needs one or more levels, in rising order")
        object.__setattr__(self, "levels", levels)

    def spread(self, most: int) -> Floats:
        """At most that many of a numeric axis's levels, about evenly spaced, with both ends."""
        if self.categorical or self.counted or len(self.levels) <= most:
            return self.levels
        at = self.position(np.linspace(self.levels[0], self.levels[-1], most))
        return self.levels[np.unique(np.rint(at).astype(np.intp))]

    def position(self, settings: Floats) -> Floats:
        """Places, with fractions between the levels."""
        return np.interp(settings, self.levels, np.arange(len(self.levels), dtype=float))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Every allowed combination of the axes' levels. The functions take (k, d) settings.

    regressors: gives (k, m) or (k, r, m). It may be called anywhere between the axes' ends, and
        raises InputError where it is not defined.
    allowed: gives k booleans, for every constraint but a mixture's sum.
    slack: gives (k, c) numbers, each an analytic function of the numeric settings that is at
        least 0 wherever a point is allowed. Those that are linear or quadratic guide the search and
        tighten the bound.
    mixture: the axes that sum to `total`. Their levels must have one common step.
    separable: whether each regressor is sure to be a product of functions of one factor each.
    envelope: if not, regressors that are, and whose information is nowhere less.
    curved: the axes whose functions may not be polynomials, so that a sample can miss a peak.
    """

    axes: Sequence[Axis]
    regressors: Function
    allowed: Function | None = None
    slack: Function | None = None
    mixture: Sequence[int] = ()
    total: float = 1.0
    separable: bool = False
    envelope: Function | None = None
    curved: Collection[int] = ()

    @cached_property
    def lengths(self) -> Indices:
        return np.array([len(axis.levels) for axis in self.axes])

    @cached_property
    def ends(self) -> Floats:
        """The lowest settings, and the highest."""
        return np.array([axis.levels[[0, -1]] for axis in self.axes]).T

    @cached_property
    def blends(self) -> Blends | None:
        levels = [self.axes[i].levels for i in self.mixture]
        return Blends(levels, self.total) if levels else None

    @cached_property
    def is_range(self) -> np.ndarray:
        """For each axis, whether it is continuous."""
        return np.array([axis.continuous for axis in self.axes])

    @property
    def continuous(self) -> bool:
        return bool(self.is_range.any())

    @cached_property
    def size(self) -> int:
        """The number of points before `allowed` is applied."""
        blends = self.blends.size if self.blends else 1
        return blends * math.prod(self.lengths[self._others].tolist())

    def coarse(self, most: int) -> Self:
        """The subgrid with at most that many levels of each numeric factor outside a mixture."""
        axes = []
        for i, axis in enumerate(self.axes):
            levels = axis.levels if i in self.mixture else axis.spread(most)
            axes.append(replace(axis, levels=levels, continuous=False))
        return replace(self, axes=axes)

    def rows(self, points: Floats) -> Floats:
        """The (k, r, m) regressors, checked."""
        return Candidates(self.regressors(points)).take(np.arange(len(points)))

    def holds(self, points: Floats) -> np.ndarray:
        if self.allowed is None or not len(points):
            return np.ones(len(points), dtype=bool)
        return np.asarray(self.allowed(points), dtype=bool)

    def settings(self, places: Indices) -> Floats:
        starts = np.cumsum(self.lengths) - self.lengths
        return self._levels[places + starts]

    def positions(self, points: Floats) -> Floats:
        return np.column_stack([a.position(x) for a, x in zip(self.axes, points.T, strict=True)])

    def chunks(self) -> Iterator[Floats]:
        """Every allowed point, with blends varying slowest and then the last axis fastest."""
        blends = self.blends.listed if self.blends else np.empty((1, 0), dtype=np.intp)
        shape = len(blends), *self.lengths[self._others]
        for start in range(0, self.size, CHUNK):
            numbers = np.arange(start, min(start + CHUNK, self.size))
            blend, *others = np.unravel_index(numbers, shape)
            places = np.empty((len(blend), len(self.axes)), dtype=np.intp)
            places[:, list(self.mixture)] = blends[blend]
            for axis, column in zip(self._others, others, strict=True):
                places[:, axis] = column
            if len(points := self._kept(places)):
                yield points

    def listed(self) -> Floats:
        """Every allowed point. An empty region is refused."""
        if not (parts := list(self.chunks())):
            raise InputError("the region is empty: no point of the grid meets the constraints")
        return np.concatenate(parts)

    @cached_property
    def _levels(self) -> Floats:
        return np.concatenate([axis.levels for axis in self.axes])

    @cached_property
    def _others(self) -> list[int]:
        return [i for i in range(len(self.axes)) if i not in self.mixture]

    def _kept(self, places: Indices) -> Floats:
        points = self.settings(places)
        return points[self.holds(points)]


def keys(points: Floats) -> np.ndarray:
    """One opaque value a point, which can be sorted and compared as an index can."""
    return np.ascontiguousarray(points).view(f"V{8 * points.shape[1]}")[:, 0]


def from_keys(keys: np.ndarray) -> Floats:
    return np.ascontiguousarray(keys).view(float).reshape(len(keys), keys.itemsize // 8)
