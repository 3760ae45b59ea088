"""Count, list, sample and round to the blends of a mixture whose components have bounds.

The components' levels have one common step. So a blend is a row of indices among those levels, its
places, and every blend's places have the same sum.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices

TOLERANCE = 1e-6  # the share of a step by which the levels' spacing and the total may be off


class Blends:
    """The ways to take one of each component's `levels` so that they sum to `total`.

    tops: the index of each component's highest level.
    steps: the sum of the indices in any blend.
    size: the number of blends, counted by dynamic programming.
    """

    def __init__(self, levels: Sequence[Floats], total: float) -> None:
        self.tops = np.array([len(values) - 1 for values in levels])
        gaps = np.concatenate([np.diff(values) for values in levels])
        step = gaps.mean() if len(gaps) else 1.0
        if (np.abs(gaps - step) > TOLERANCE * step).any():
            raise InputError("the levels of a mixture's components must have one common step")
        steps = (total - sum(values[0] for values in levels)) / step
        self.steps = round(steps)
        if abs(steps - self.steps) > TOLERANCE or not 0 <= self.steps <= self.tops.sum():
            raise InputError(f"no blend of the components' levels sums to {total:g}")
        # ways[j, s]: in how many ways the components from j on can sum to s steps.
        self.ways = np.zeros((len(levels) + 1, self.steps + 1))
        self.ways[-1, 0] = 1
        for j in reversed(range(len(levels))):
            ways = np.convolve(self.ways[j + 1], np.ones(self.tops[j] + 1))
            self.ways[j] = ways[: self.steps + 1]
        self.size = int(self.ways[0, -1])

    @cached_property
    def listed(self) -> Indices:
        """The level indices of every blend, a row each, in rising lexicographic order."""
        blends = compositions([np.arange(top + 1) for top in self.tops], self.steps, np.inf)
        assert blends is not None
        return blends[::-1]

    def sample(self, count: int, rng: np.random.Generator) -> Indices:
        """The level indices of `count` blends, drawn uniformly and with replacement."""
        places, left = np.empty((count, len(self.tops)), dtype=np.intp), np.full(count, self.steps)
        for j, top in enumerate(self.tops):
            for now in np.unique(left):
                odds, same = self.ways[j + 1, now::-1][: top + 1], left == now
                places[same, j] = rng.choice(len(odds), same.sum(), p=odds / odds.sum())
            left = left - places[:, j]
        return places

    def round(self, at: Floats) -> Indices:
        """The level indices of a blend near each row of fractional indices.

        Bisection finds the common shift that gives a row the right sum within the bounds. The row
        is then rounded by largest remainders.
        """
        low, high = -at.max(axis=1, keepdims=True), (self.tops - at).max(axis=1, keepdims=True)
        for _ in range(int(np.log2(self.tops.sum() + 1)) + 12):
            middle = (low + high) / 2
            short = (at + middle).clip(0, self.tops).sum(axis=1, keepdims=True) < self.steps
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        at = (at + high).clip(0, self.tops)
        places = np.floor(at).astype(np.intp)
        order = np.argsort(np.argsort(places - at, axis=1, kind="stable"), axis=1)
        return places + (order < self.steps - places.sum(axis=1, keepdims=True))


def compositions(levels: Sequence[np.ndarray], steps: int, most: float) -> np.ndarray | None:
    """All ways to sum to `steps` with one of each component's sorted whole-number `levels`.

    They are rows in falling lexicographic order, built up a component at a time. A partial row is
    kept only if the remaining components' bounds let it be finished. Returns None if there are over
    `most` rows at any stage.
    """
    blends, left = np.empty((1, 0), dtype=np.int32), np.array([steps])
    for j, own in enumerate(levels):
        least, largest = (sum(rest[end] for rest in levels[j + 1 :]) for end in (0, -1))
        stop = own.searchsorted(left - least, "right")
        choices = stop - own.searchsorted(left - largest)
        if choices.sum() > most:
            return None
        parent = np.repeat(np.arange(len(left)), choices)
        chosen = own[(stop - 1 + choices.cumsum() - choices)[parent] - np.arange(len(parent))]
        blends = np.column_stack([blends[parent], chosen.astype(np.int32)])
        left = left[parent] - chosen
    return blends
