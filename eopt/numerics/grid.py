"""The feasible points of a factorial grid, held as one bit a point."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices, finite

MAX_GRID = 2 * 10**9  # 250 MB of bits
SLAB = 2**14  # grid positions tested, and unpacked, at a time


class FeasiblePoints:
    def __init__(
        self, levels: Sequence[ArrayLike], where: Callable[[Floats], ArrayLike] | None
    ) -> None:
        self._levels = [finite(values, f"levels[{i}]") for i, values in enumerate(levels)]
        if not self._levels or any(v.ndim != 1 or not v.size for v in self._levels):
            raise InputError("levels must hold one non-empty list of values for each factor")
        self._size = size = math.prod(len(values) for values in self._levels)
        if size > MAX_GRID:
            raise InputError(f"the grid has {size:,} points, and the limit is {MAX_GRID:,}")
        self._bits: list[np.ndarray] = []
        if where is None:
            return
        counts = [0]
        for start in range(0, size, SLAB):
            points = self._points(np.arange(start, min(start + SLAB, size)))
            allowed = np.asarray(where(points))
            if allowed.dtype != bool or allowed.shape != (len(points),):
                raise InputError("where(points) must return one boolean for each point")
            self._bits.append(np.packbits(allowed))
            counts.append(int(np.count_nonzero(allowed)))
        self._before = np.cumsum(counts)  # feasible points before each slab
        self._size = int(self._before[-1])
        if not self._size:
            raise InputError("the region is empty: no point of the grid meets the constraints")

    def __len__(self) -> int:
        return self._size

    def at(self, indices: Indices) -> Floats:
        """The feasible points with these numbers."""
        if not self._bits or not len(indices):
            return self._points(indices)
        positions = np.empty_like(indices)
        order = np.argsort(indices)
        slabs = self._slab_of(indices[order])
        used, firsts = np.unique(slabs, return_index=True)
        for slab, group in zip(used, np.split(order, firsts[1:]), strict=True):
            positions[group] = self._positions(slab)[indices[group] - self._before[slab]]
        return self._points(positions)

    def between(self, start: int, stop: int) -> Floats:
        """The feasible points numbered from `start` up to `stop`."""
        if not self._bits:
            return self._points(np.arange(start, stop))
        first, last = self._slab_of(np.array([start, stop - 1]))
        positions = np.concatenate([self._positions(slab) for slab in range(first, last + 1)])
        return self._points(positions[start - self._before[first] : stop - self._before[first]])

    def _slab_of(self, indices: Indices) -> Indices:
        return np.searchsorted(self._before, indices, side="right") - 1

    def _positions(self, slab: int) -> Indices:
        return slab * SLAB + np.flatnonzero(np.unpackbits(self._bits[slab]).view(bool))

    def _points(self, positions: Indices) -> Floats:
        points = np.empty((len(self._levels), len(positions)))
        for row, values in zip(points[::-1], self._levels[::-1], strict=True):
            rest = positions // len(values)
            row[:] = values[positions - rest * len(values)]
            positions = rest
        return points.T
