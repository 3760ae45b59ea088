"""A region given by its factors' levels and a test of which points are allowed, and its listing.

A point is a row of settings, one for each factor. Its places are the indices of those settings
among each factor's levels.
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
        """At most `most` of the levels, about evenly spaced and with both ends.

        A categorical or counted axis keeps all its levels.
        """
        if self.categorical or self.counted or len(self.levels) <= most:
            return self.levels
        at = self.position(np.linspace(self.levels[0], self.levels[-1], most))
        return self.levels[np.unique(np.rint(at).astype(np.intp))]

    def position(self, settings: Floats) -> Floats:
        """Each setting's index among the levels, interpolated linearly between them."""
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
    envelope: for a model that is not separable, separable regressors whose information is at least
        the model's at every point. An upper bound for them holds for the model.
    nonpolynomial: the axes whose functions may be no polynomials, and so may hide a narrow peak.
    """

    axes: Sequence[Axis]
    regressors: Function
    allowed: Function | None = None
    slack: Function | None = None
    mixture: Sequence[int] = ()
    total: float = 1.0
    separable: bool = False
    envelope: Function | None = None
    nonpolynomial: Collection[int] = ()

    @cached_property
    def lengths(self) -> Indices:
        """The number of levels of each axis."""
        return np.array([len(axis.levels) for axis in self.axes])

    @cached_property
    def ends(self) -> Floats:
        """The lowest and the highest setting of each axis, as (2, d)."""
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
        """Whether any axis is continuous."""
        return bool(self.is_range.any())

    @cached_property
    def size(self) -> int:
        """The number of points before `allowed` is applied."""
        blends = self.blends.size if self.blends else 1
        return blends * math.prod(self.lengths[self._others].tolist())

    def coarse(self, most: int) -> Self:
        """The subgrid with at most `most` levels of each numeric factor, and no continuous axis.

        A mixture's components and counted axes keep all their levels.
        """
        axes = []
        for i, axis in enumerate(self.axes):
            levels = axis.levels if i in self.mixture else axis.spread(most)
            axes.append(replace(axis, levels=levels, continuous=False))
        return replace(self, axes=axes)

    def rows(self, points: Floats) -> Floats:
        """The (k, r, m) regressors at these settings. Raises InputError if any are not valid."""
        return Candidates(self.regressors(points)).take(np.arange(len(points)))

    def holds(self, points: Floats) -> np.ndarray:
        """Whether each point passes `allowed`, which leaves out a mixture's sum."""
        if self.allowed is None or not len(points):
            return np.ones(len(points), dtype=bool)
        return np.asarray(self.allowed(points), dtype=bool)

    def settings(self, places: Indices) -> Floats:
        """The settings of the points with these (k, d) indices among the levels."""
        starts = np.cumsum(self.lengths) - self.lengths
        return self._levels[places + starts]

    def positions(self, points: Floats) -> Floats:
        """Each setting's index among its axis's levels, with fractions between them, as (k, d)."""
        return np.column_stack([a.position(x) for a, x in zip(self.axes, points.T, strict=True)])

    def chunks(self) -> Iterator[Floats]:
        """Yield the settings of all allowed points, at most CHUNK at a time.

        A mixture's blend varies slowest, and the last of the other axes fastest.
        """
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
        """The settings of every allowed point. Raises InputError if there is none."""
        if not (parts := list(self.chunks())):
            raise InputError("the region is empty: no point of the grid meets the constraints")
        return np.concatenate(parts)

    @cached_property
    def _levels(self) -> Floats:
        return np.concatenate([axis.levels for axis in self.axes])

    @cached_property
    def _others(self) -> list[int]:
        """The axes that are not components of the mixture."""
        return [i for i in range(len(self.axes)) if i not in self.mixture]

    def _kept(self, places: Indices) -> Floats:
        """The settings of the allowed points among those with these places."""
        points = self.settings(places)
        return points[self.holds(points)]


def keys(points: Floats) -> np.ndarray:
    """Each row of (k, d) settings as one value of raw bytes, which can be sorted and compared."""
    return np.ascontiguousarray(points).view(f"V{8 * points.shape[1]}")[:, 0]


def from_keys(keys: np.ndarray) -> Floats:
    """The (k, d) settings from which `keys` made these values."""
    return np.ascontiguousarray(keys).view(float).reshape(len(keys), keys.itemsize // 8)
