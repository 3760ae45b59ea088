"""The best approximate design on a region stated by its factors, with support between the levels.

The weights come from column generation; see working.py. That leaves a cluster of points around
each point of the true support, and clusters are merged at their centres of mass.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from eopt.candidates import Candidates
from eopt.core.reduced import Span
from eopt.design import Design
from eopt.errors import InputError
from eopt.exact.bounds.bound import Scope, ScopedBound
from eopt.exact.bounds.upper import UpperBound
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.exact.spec import DesignSpec
from eopt.exact.working import WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.numerics.threads import one_thread

CLUSTER = 1.01  # support points are merged if they are within so many level steps on every range
NEGLIGIBLE = 0.05  # a weight under this share of the mean weight is dropped if it can be
LOSS = 10  # merging and dropping points may cost a share of the value of LOSS times the tolerance
# A merged support of up to MAX_MOVED points is refined by local moves of each size in STEPS, in
# coded units. A setting has only half the value's correct digits, so the weights for those moves
# are solved to the tighter gap SHARP.
MAX_MOVED, STEPS, SHARP = 60, 0.02 / 5.0 ** np.arange(6), 1e-11


class Weights(NamedTuple):
    """An approximate design, the settings of its support, and a bound on any design's value."""

    design: Design
    settings: Floats
    bound: ScopedBound
    span: Span  # what the region can estimate


@one_thread()
def best_weights(spec: DesignSpec, start: Floats, tol: float, deadline: Deadline) -> Weights:
    """The best approximate design on a region stated by its factors, and a bound for the region.

    If no method bounds the whole region, the bound covers only the points examined.

    spec: the problem with one run, so that total values are values per run.
    start: the settings of points to add to the first working set, such as a subgrid's support.
    tol: the relative gap to solve for.
    """
    working = WorkingSet.of(spec, deadline, tol).plus(start)
    bounds = UpperBound(working)
    grown = working.grown(bounds.least.value)
    best = _simplified(grown, grown.reached * (1 - LOSS * tol))
    settings = from_keys(best.points[best.approximate.support])
    bound = bounds.final(best.reached, settings)
    if bound.scope is Scope.NONE:
        bound = ScopedBound(grown.plus(settings).bound, Scope.EXAMINED)
    return Weights(best.approximate, settings, bound, working.span)


def _clusters(space: Space, settings: Floats) -> Indices:
    """Each point's cluster number, by single linkage.

    Two points are linked if they are within CLUSTER level steps on every range, and have the same
    levels of the other factors.
    """
    places = space.positions(settings) / np.where(space.is_range, CLUSTER, 0.5)
    return connected_components(cdist(places, places, "chebyshev") <= 1)[1]


def _simplified(working: WorkingSet, least: float) -> WorkingSet:
    """A working set with one point for each cluster of the support, if its value reaches `least`.

    Otherwise `working` itself is returned. The clusters of negligible weight are left out at first,
    and put back if the value falls short without them.
    """
    space, best = working.space, working.approximate
    settings = from_keys(working.points[best.support])
    labels = _clusters(space, settings)
    masses = np.bincount(labels, best.weights)[labels]
    for kept in (masses >= NEGLIGIBLE / (labels.max() + 1), masses > 0):
        centres = _centres(space, settings[kept], best.weights[kept], labels[kept])
        with suppress(InputError):  # they cannot estimate the parameters, or meet the constraints
            if len(centres) <= MAX_MOVED and not working.deadline.passed:
                for step in STEPS:
                    centres = _moved(working, space, centres, step)
            if (simpler := _on(working, _tidy(space, centres))).reached >= least:
                return simpler
    return working


def _moved(working: WorkingSet, space: Space, settings: Floats, step: float) -> Floats:
    """The support points' settings after one step of local refinement.

    The best weights are found on all the points and their neighbours at the distance `step` along
    each range. Each point moves to the centre of mass of its own neighbours, or is dropped if those
    get no weight.
    """
    near = space.compass(settings, np.full(len(settings), step))
    local = replace(_on(working, near.reshape(-1, settings.shape[1])), tol=SHARP)
    support, weights = local.approximate.support, local.approximate.weights
    return _centres(space, from_keys(local.points[support]), weights, support // near.shape[1])


def _centres(space: Space, settings: Floats, weights: Floats, labels: Indices) -> Floats:
    """Each cluster's centre of mass, or its heaviest point where that centre is not allowed."""
    members = (labels == np.unique(labels)[:, None]) * weights
    heaviest = settings[members.argmax(axis=1)]
    shifts = np.einsum("ck,ckd->cd", members, settings - heaviest[:, None])
    return space.where_allowed(heaviest + shifts / members.sum(axis=1, keepdims=True), heaviest)


def _tidy(space: Space, settings: Floats) -> Floats:
    """The settings with each range's rounded to four more decimals than its level step has.

    A setting that is on a level stays, as does a point that rounding would take out of the region.
    """
    tidy = settings.copy()
    for j, axis in enumerate(space.axes):
        if axis.continuous and len(axis.levels) > 1:
            steps = np.interp(settings[:, j], axis.levels, np.gradient(axis.levels))
            scale = 10.0 ** (4 - np.floor(np.log10(steps) + 1e-9))
            on_level = np.isin(settings[:, j], axis.levels)
            tidy[:, j] = np.where(on_level, settings[:, j], np.rint(settings[:, j] * scale) / scale)
    return space.where_allowed(tidy.clip(*space.ends) + 0.0, settings)


def _on(working: WorkingSet, settings: Floats) -> WorkingSet:
    """A working set for the same problem that holds only the points with these settings."""
    trials = Candidates(working.spec.take(keys(settings)))
    return replace(working, trials=trials, settings=settings, complete=False)
