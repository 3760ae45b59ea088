"""Greedy merging of runs at nearly equal settings of continuous factors into exact replicates.

Replicates let the experimenter estimate pure error.
"""

import numpy as np
from scipy.spatial.distance import cdist

from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.levels import GridLevel

NEAR = 0.025  # two points may be merged if they differ by at most this share of each range
LOSS = 0.005  # the share of λ1, and of the determinant's m-th root, that merging may cost in all
MOST_TRIES, PLACES = 100, 24  # the most pairs to try; the random points tried between each pair


def merged(level: GridLevel, runs: Runs, floor: float) -> Runs:
    """The design with nearly equal points merged, closest first, or `runs` itself if none are.

    A pair moves to the best of its two points and some random ones between them. The result must
    meet the constraints, lose at most LOSS in all, and have a value of at least `floor`.
    """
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
