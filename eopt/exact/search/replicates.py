"""Merging the runs on ranges that are nearly replicates, so that they estimate pure error."""

import numpy as np
from scipy.spatial.distance import cdist

from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.levels import GridLevel

NEAR = 0.025  # of each range, within which two settings may be merged
LOSS = 0.005  # the share of λ1, and of the determinant's m-th root, that merging may cost in all
MOST_TRIES, PLACES = 100, 24  # pairs that are tried; random places in the box that a pair spans


def merged(level: GridLevel, runs: Runs, floor: float) -> Runs:
    """The design with near settings made equal, closest pairs first. Its value keeps the floor."""
    space, rng, tried = level.space, level.rng, set()
    floor, least = max(floor, runs.value * (1 - LOSS)), runs.log_det - LOSS
    for _ in range(MOST_TRIES):
        settings = from_keys(np.unique(runs.support))
        x = np.where(space.is_range, space.coded.code(settings) / 2, space.positions(settings))
        apart = cdist(x, x, "chebyshev")
        close = np.argwhere(np.triu((apart <= NEAR + 1e-9) & ~np.isnan(x[:, :1] + x[:, 0]), 1))
        pairs = settings[close[np.argsort(apart[*close.T], kind="stable")]]
        pair = next((pair for pair in pairs if pair.tobytes() not in tried), None)
        if pair is None:
            break
        tried.add(pair.tobytes())
        between = space.snap(pair[0] + (pair[1] - pair[0]) * rng.random((PLACES, x.shape[1])), rng)
        targets, moving = np.union1d(keys(pair), keys(between)), np.isin(runs.points, keys(pair))
        options = [level.evaluator.at(np.where(moving, target, runs.points)) for target in targets]
        kept = [x for x in options if x.allowed and x.value >= floor and x.log_det >= least]
        runs = max(kept, key=lambda x: x.value, default=runs)
    return runs
