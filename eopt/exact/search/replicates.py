"""Merging the runs on ranges that are nearly replicates, so that they estimate pure error."""

import numpy as np
from scipy.spatial.distance import cdist

from eopt.exact.regions.space import Space
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.levels import ListLevel

NEAR = 0.025  # of each range, within which two settings may be merged
LOSS = 0.005  # the share of λ1, and of the determinant's m-th root, that merging may cost in all
MOST_TRIES, PLACES = 100, 24  # pairs that are tried; random places in the box that a pair spans


def merged(level: ListLevel, space: Space, runs: Runs, floor: float) -> Runs:
    """The design with near settings made equal, closest pairs first. Its value keeps the floor."""
    rng, tried = np.random.default_rng(0), set()
    floor, least = max(floor, runs.value * (1 - LOSS)), runs.log_det - LOSS
    on_range = np.array([axis.continuous for axis in space.axes])
    for _ in range(MOST_TRIES):
        points = runs.points
        distinct = np.unique(points)
        settings = level.located(distinct)
        x = np.where(on_range, space.coded.code(settings) / 2, space.positions(settings))
        apart = cdist(x, x, "chebyshev")
        close = np.argwhere(np.triu((apart <= NEAR + 1e-9) & ~np.isnan(x[:, :1] + x[:, 0]), 1))
        pairs = close[np.argsort(apart[*close.T], kind="stable")]
        pair = next((p for p in pairs if distinct[p].tobytes() not in tried), None)
        if pair is None:
            break
        tried.add(distinct[pair].tobytes())
        a, b = settings[pair]
        between = space.snap(a + (b - a) * rng.random((PLACES, len(a))), rng)
        targets = np.union1d(distinct[pair], level.named(between))
        moving = np.isin(points, distinct[pair])
        options = [level.valued(np.where(moving, target, points)) for target in targets]
        kept = [x for x in options if x.allowed and x.value >= floor and x.log_det >= least]
        runs = max(kept, key=lambda x: x.value, default=runs)
    return runs
