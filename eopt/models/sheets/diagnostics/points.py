"""The evaluation points of a region: all of them, or a uniform sample with corners and edges."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, scores
from eopt.solver.pricing import price

Score = Callable[[Floats], Floats]  # of (k, r, m) trials

LISTED_ENTRIES, LISTED_WORK = 2**23, 2e9  # n·m and n·m², up to which a stated region is listed
SAMPLE = 8192  # uniform points, which put the mean within about 1%
EXTREMES, CLIMBERS = 2000, 16  # corners, edges and centres tried; the best points climbed from
EXAMPLES = 2**19  # entries of the rows that show the regressors' sizes
PEAKS = 500  # points of a list that are taken as its peaks
EVEN = 1001  # settings of a range whose own are unevenly spaced
QUANTILES = 201


class Distribution(NamedTuple):
    """The distribution over the region of a function of the trials, such as a variance."""

    mean: float
    quantiles: Floats  # the last is the largest found
    ends: Floats  # the least and the largest value seen of each regressor


class EvaluationPoints:
    """The points of a region over which a model of m parameters has its variance evaluated.

    trials: the regressors at all the region's points, or if `sampled` at a uniform sample of them.
    extremes: the regressors at corners, edges and centres, which such a sample would miss.
    large: whether the list is so long that passes over it must be few.
    """

    def __init__(self, region: Space | Candidates, m: int) -> None:
        self._rng, self._space = np.random.default_rng(0), None
        region = _evened(region) if isinstance(region, Space) else region
        if isinstance(region, Candidates):
            self.trials = region
        elif region.size <= min(LISTED_ENTRIES / m, LISTED_WORK / m**2):
            self.trials = Candidates(np.concatenate([region.rows(p) for p in region.chunks()]))
        else:
            self._space, sample = region, region.sample(SAMPLE, self._rng)
            self._settings = np.concatenate([sample, region.extreme_sample(EXTREMES, self._rng)])
            self._rows = region.rows(self._settings)
            self.trials = Candidates(self._rows[:SAMPLE])
        self.sampled = self._space is not None
        self.large = np.prod(self.trials.shape) > LISTED_ENTRIES
        self.extremes = self._rows[SAMPLE:] if self.sampled else self.trials.take([])

    def some(self, most: int) -> Floats:
        """The regressors of the extremes, and of about so many of the trials."""
        return np.concatenate([self.trials.take(self._spread(most)), self.extremes])

    def distribution(self, score: Score) -> Distribution:
        """The mean and quantiles of a score over the region, from one pass over the trials.

        In a sampled region, the maximum comes from a local search from the highest points.
        """
        shown, kept, total = self._spread(8 * SAMPLE), [], 0.0
        least, largest, ends = np.inf, 0.0, flat(self.extremes)
        for start, rows in self.trials.blocks():
            values = score(rows)
            total += values.sum()
            least, largest = min(least, values.min()), max(largest, values.max())
            first, last = shown.searchsorted([start, start + len(rows)])
            kept.append(values[shown[first:last] - start])
            ends = np.concatenate([ends, flat(rows)])
            ends = np.array([ends.min(axis=0), ends.max(axis=0)])
        if self.sampled and np.isfinite(total):
            largest = score(self._climbed(score)).max()
        shares = np.linspace(0, 1, QUANTILES)
        quantiles = np.quantile(np.concatenate(kept), shares, method="nearest")
        quantiles[[0, -1]] = least, largest
        return Distribution(float(total / len(self.trials)), quantiles, ends)

    def peaks(self, L: Floats) -> Floats:
        """The regressors of points from all over the region at which ‖Lᵀf‖² is high."""
        if self.sampled:
            return self._climbed(lambda rows: scores(rows, L))
        return self.trials.take(price(self.trials, L, 1, PEAKS)[1])

    def _spread(self, most: int) -> Indices:
        """The indices of all the trials, or of the first, the last and about so many others."""
        n = len(self.trials)
        if n <= most:
            return np.arange(n)
        return np.unique(np.append(self._rng.integers(n, size=most), [0, n - 1]))

    def _climbed(self, score: Score) -> Floats:
        """The regressors at local maxima of the score, found from the sample's highest points."""
        space = self._space
        assert space is not None
        best = self._settings[np.argsort(score(self._rows))[-CLIMBERS:]]
        return space.rows(
            space.local_maxima(lambda points: score(space.rows(points)), best, self._rng)
        )


def _evened(space: Space) -> Space:
    """The space with evenly spaced settings for each range, so that a mean favours no part."""

    def even(axis: Axis) -> Axis:
        steps = np.diff(axis.levels)[1:-1]  # an end may lie between two steps
        if not axis.continuous or not len(steps) or steps.max() < 1.5 * steps.min():
            return axis
        return replace(axis, levels=np.linspace(axis.levels[0], axis.levels[-1], EVEN))

    axes = [axis if i in space.mixture else even(axis) for i, axis in enumerate(space.axes)]
    return replace(space, axes=axes)
