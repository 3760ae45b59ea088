"""Find the grid behind a list of candidates, so that the list gets the better search of a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.numerics.checks import Floats, Indices

MAX_ENTRIES = 6e7  # a list with more entries of regressors is not examined
# A column is not taken for a factor if over MAX_DISTINCT of its FIRST_ROWS values are distinct.
FIRST_ROWS, MAX_DISTINCT = 4096, 0.5


class Recognised(NamedTuple):
    """A list of candidates as a full factorial grid, with the maps between the two."""

    space: Space
    settings: Floats  # of each candidate
    indices: Callable[[Floats], Indices]  # of the candidates with these settings


def recognise(trials: Candidates) -> Recognised | None:
    """The full factorial grid of two or more factors that the candidates form, or None.

    The candidates may be in any order. The regressors' columns are taken in turn. One that the
    factors so far determine is skipped, and one that is fully crossed with them is a new factor.
    Any other may refine the last factor, as the indicator columns of a categorical one do.
    """
    n, r, m = trials.shape
    if trials.information is not None or n * r * m > MAX_ENTRIES:
        return None
    codes: list[Indices] = []  # of each candidate, on each axis
    axes: list[Axis] = []
    key, size = np.zeros(n, dtype=np.intp), 1
    for column in _columns(trials):
        known = np.empty(size)
        known[key] = column
        if size == n or (known[key] == column).all():
            continue
        levels, code = np.unique(column, return_inverse=True)
        axis, rest, others = Axis(levels), key, size
        if codes and not _crossed(key, size, code, len(levels)):
            # The column may be one more contrast of the last factor, or that factor itself.
            last = len(axes[-1].levels)
            rest, others = key // last, size // last
            pairs, both = np.unique(codes[-1] * len(levels) + code, return_inverse=True)
            if len(pairs) > len(levels):
                axis, code = Axis(np.arange(len(pairs), dtype=float), categorical=True), both
            nested = len(pairs) < last + len(levels)
            if not (nested and _crossed(rest, others, code, len(axis.levels))):
                continue
            del axes[-1], codes[-1]
        axes.append(axis)
        codes.append(code)
        key, size = rest * len(axis.levels) + code, others * len(axis.levels)
    if size < n or len(axes) < 2:
        return None
    order, shape = np.argsort(key), [len(axis.levels) for axis in axes]

    def indices(points: Floats) -> Indices:
        places = [axis.position(x) for axis, x in zip(axes, points.T, strict=True)]
        if (np.rint(places) != places).any():
            raise InputError("a list has no candidates between its levels")
        return order[np.ravel_multi_index(np.array(places, dtype=np.intp), shape)]

    settings = np.column_stack([axis.levels[code] for axis, code in zip(axes, codes, strict=True)])
    return Recognised(Space(axes, lambda points: trials.take(indices(points))), settings, indices)


def _columns(trials: Candidates) -> list[Floats]:
    """The first response's regressor columns that have few enough distinct values to be factors.

    The list is empty unless there are at least two.
    """
    n = len(trials)
    first = np.sort(trials.take(np.arange(min(n, FIRST_ROWS)))[:, 0], axis=0)
    few = np.count_nonzero(np.diff(first, axis=0), axis=0) < MAX_DISTINCT * len(first)
    if few.sum() < 2:
        return []
    columns = np.empty((few.sum(), n))
    for start, rows in trials.blocks():
        columns[:, start : start + len(rows)] = rows[:, 0, few].T
    return list(columns)


def _crossed(a: Indices, a_count: int, b: Indices, b_count: int) -> bool:
    """Whether every pair of codes occurs, equally often."""
    pairs = a_count * b_count
    return len(a) % pairs == 0 and np.bincount(a * b_count + b).max() == len(a) // pairs
