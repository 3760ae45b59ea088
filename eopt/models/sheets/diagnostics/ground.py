"""The points at which a region is examined: all of them, or else a sample and its peaks."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.exact import Axis, Space
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat

Score = Callable[[Floats], Floats]  # of (k, r, m) trials

LISTED_ENTRIES, LISTED_WORK = 2**23, 2e9  # n·m and n·m², up to which a space is listed
SAMPLE = 8192  # uniform points, which put the mean within about 1%
LANDMARKS, CLIMBERS = 2000, 16  # corners, edges and centres tried; the best points climbed from
GLIMPSE = 2**19  # entries of the rows that show the regressors' sizes and ranges
STRETCHES = 1000  # parts of a list, each of which offers its highest point
EVEN = 1001  # settings of a range whose own are unevenly spaced
QUANTILES = 201


class Sweep(NamedTuple):
    """A score over the region."""

    mean: float
    quantiles: Floats  # the last is the largest found
    peaks: Indices  # of high points, from all over `Ground.trials`


class Ground:
    """`trials` are all the region's points, or if it is `sampled` a uniform sample of them."""

    def __init__(self, region: Space | Candidates, m: int) -> None:
        self._rng, self._space = np.random.default_rng(0), None
        self.landmarks: Floats | None = None
        region = _evened(region) if isinstance(region, Space) else region
        if isinstance(region, Candidates):
            self.trials = region
        elif region.size <= min(LISTED_ENTRIES / m, LISTED_WORK / m**2):
            self.trials = Candidates(np.concatenate([region.rows(p) for p in region.chunks()]))
        else:
            self._space, sample = region, region.sample(SAMPLE, self._rng)
            marks = region.scatter(LANDMARKS, self._rng)
            self._points, self.landmarks = np.concatenate([sample, marks]), region.rows(marks)
            self.trials = Candidates(region.rows(sample))
        self.sampled = self._space is not None
        n, r, m = self.trials.shape
        self.large = n * r * m > LISTED_ENTRIES  # then it is passed over only once
        self.glimpse = self.trials.take(self.spread(max(GLIMPSE // (r * m), 4 * m)))
        if self.landmarks is not None:
            self.glimpse = np.concatenate([self.glimpse, self.landmarks])

    def spread(self, most: int) -> Indices:
        """The indices of all the trials, or of the first, the last and about so many others."""
        n = len(self.trials)
        if n <= most:
            return np.arange(n)
        return np.unique(np.append(self._rng.integers(n, size=most), [0, n - 1]))

    def sweep(self, score: Score, costs: Floats | None = None) -> Sweep:
        """One pass over the trials. With `costs`, the peaks are those of the score per cost."""
        n = len(self.trials)
        stretch, shown = -(-n // STRETCHES), self.spread(8 * SAMPLE)
        heights, peaks = np.full(STRETCHES, -np.inf), np.zeros(STRETCHES, dtype=np.intp)
        total, least, largest, kept = 0.0, np.inf, 0.0, []
        for start, rows in self.trials.blocks():
            values, stop = score(rows), start + len(rows)
            total += values.sum()
            least, largest = min(least, values.min()), max(largest, values.max())
            kept.append(values[shown[slice(*shown.searchsorted([start, stop]))] - start])
            worth = values if costs is None else values / costs[start:stop]
            for part in range(start // stretch, (stop - 1) // stretch + 1):
                first = max(part * stretch - start, 0)
                best = first + worth[first : (part + 1) * stretch - start].argmax()
                if worth[best] > heights[part]:
                    heights[part], peaks[part] = worth[best], start + best
        values = np.concatenate(kept)
        if self.sampled and np.isfinite(total):
            largest = self._summit(score, values)
        quantiles = np.quantile(values, np.linspace(0, 1, QUANTILES), method="nearest")
        quantiles[[0, -1]] = least, largest
        return Sweep(float(total / n), quantiles, peaks[heights > -np.inf])

    def ends(self, peaks: Indices) -> Floats:
        """The least and the largest value seen of each regressor."""
        rows = flat(np.concatenate([self.glimpse, self.trials.take(peaks)]))
        return np.array([rows.min(axis=0), rows.max(axis=0)])

    def _summit(self, score: Score, values: Floats) -> float:
        space = self._space
        assert space is not None and self.landmarks is not None
        best = np.argsort(np.concatenate([values, score(self.landmarks)]))[-CLIMBERS:]
        tops = space.climb(lambda points: score(space.rows(points)), self._points[best], self._rng)
        return float(score(space.rows(tops)).max())


def _evened(space: Space) -> Space:
    """The space with evenly spaced settings for each range, so that a mean favours no part."""

    def even(axis: Axis) -> Axis:
        steps = np.diff(axis.levels)[1:-1]  # an end may lie off the dial
        if not axis.continuous or not len(steps) or steps.max() < 1.5 * steps.min():
            return axis
        return replace(axis, levels=np.linspace(axis.levels[0], axis.levels[-1], EVEN))

    return replace(
        space, axes=[a if i in space.mixture else even(a) for i, a in enumerate(space.axes)]
    )
