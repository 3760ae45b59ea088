"""Write each regressor as a product of functions of one factor, by probing the model's values.

Nearly every linear model has this form. With each function in a table, the regressors and their
gradients cost little however slow the model's own code is, and their range on a box can be bounded.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from eopt.errors import InputError
from eopt.exact.regions.lattice import Axis, Lattice
from eopt.numerics.checks import Floats, Indices

NODES = 512  # a spline has from NODES to 4·NODES pieces, before those at the ends are subdivided
DEPTH = 6.5  # times that the end pieces are halved; with more, rounding would bend the spline
MAX_PROBE = 2e8  # the most entries of regressors to read in all
# The products must agree with the model at CHECKS random points, and 4 more for each regressor, to
# within TOLERANCE times the regressor's largest size.
CHECKS = 300
TOLERANCE = 1e-11
CLEAR = 1e-3  # a regressor's base point must give it at least this share of its largest size


@dataclass(frozen=True)
class Curves:
    """The distinct functions of one factor that occur in the regressors, as a table and a spline.

    error: an allowance for the spline's error on each piece, or None if the nodes are all the
        settings that the factor can take.
    """

    nodes: Floats
    values: Floats  # (nodes, functions)
    error: Floats | None  # (pieces, functions)

    @cached_property
    def spline(self) -> CubicSpline:
        return CubicSpline(self.nodes, self.values)

    def at(self, settings: Floats) -> Floats:
        """The functions' values, as (k, functions): from the table if all settings are nodes."""
        places = self.nodes.searchsorted(settings).clip(max=len(self.nodes) - 1)
        on_nodes = (self.nodes[places] == settings).all()
        return self.values[places] if on_nodes else self.spline(settings)


class Products(NamedTuple):
    """Entry e of the regressors is scale[e] times the product of the functions which[:, e].

    Function 0 is the constant 1; then come those of each axis in `curves`.
    """

    curves: dict[int, Curves]
    which: Indices  # (order, r·m)
    scale: Floats
    shape: tuple[int, ...]  # (r, m)

    @property
    def owners(self) -> Indices:
        """The axis of each function, with -1 for the constant."""
        counts = [curves.values.shape[1] for curves in self.curves.values()]
        return np.repeat([-1, *self.curves], [1, *counts])

    def depends(self, axes: int) -> np.ndarray:
        """Whether each parameter's regressors depend on each axis, as (m, axes)."""
        uses = (self.owners[self.which][:, :, None] == np.arange(axes)).any(axis=0)
        return uses.reshape(*self.shape, axes).any(axis=0)

    def rows(self, points: Floats) -> Floats:
        """The (k, r, m) regressors at these settings, computed from the tables."""
        parts = [curves.at(points[:, axis]).T for axis, curves in self.curves.items()]
        functions = np.concatenate([np.ones((1, len(points))), *parts])
        entries = functions[self.which[0]] * self.scale[:, None]
        for which in self.which[1:]:
            entries *= functions[which]
        return np.ascontiguousarray(entries.T).reshape(len(points), *self.shape)


def find_products(space: Lattice) -> Products | None:
    """The regressors as products of one-factor functions, or None if they seem not to be."""
    try:
        return _find(space)
    except InputError:  # they are not defined on the whole box
        return None


def is_interpolated(axis: Axis) -> bool:
    """Whether this factor's functions are read at only a sample of the settings that matter."""
    count = len(axis.levels)
    return (axis.continuous and count > 1) or (count > 4 * NODES and not axis.categorical)


def _find(space: Lattice) -> Products | None:
    """Tabulate the one-factor functions, and return their products if those match the model.

    If f is such a product and f(b) ≠ 0 at a base point b, then f(x)/f(b) is the product over j of
    f(b with xⱼ in place of bⱼ)/f(b). So each axis is read along a line through b. The functions are
    scaled to a largest size of 1, and equal ones are stored once. The result is None if it differs
    from the model at random points, or if no base points are found.
    """
    rng, nodes = np.random.default_rng(0), [_nodes(axis) for axis in space.axes]
    shape = space.rows(space.ends[:1]).shape[1:]
    count = CHECKS + 4 * shape[0] * shape[1]
    checks = np.column_stack([rng.choice(x[:: 1 + between], count) for x, between in nodes])
    corners = np.where(rng.random((CHECKS // 3, len(nodes))) < 0.5, *space.ends)
    checks = np.concatenate([checks, corners])
    seen = space.rows(checks).reshape(len(checks), -1)
    largest = np.abs(seen).max(axis=0)
    most = int(MAX_PROBE / (len(largest) * sum(len(x) for x, _ in nodes)))
    bases = _bases(np.abs(seen) > CLEAR * largest, most) if largest.all() else None
    if bases is None:
        return None

    scale, factors, curves, first = seen[bases, range(len(bases))], [], {}, 1
    for axis, (x, between) in enumerate(nodes):
        along = np.empty((len(x), len(bases)))
        for base in np.unique(bases):
            line = np.tile(checks[base], (len(x), 1))
            line[:, axis] = x
            along[:, bases == base] = space.rows(line).reshape(len(x), -1)[:, bases == base]
        along /= scale
        varying = np.flatnonzero(np.abs(along - 1).max(axis=0) > TOLERANCE / 100)
        if len(varying):
            peaks = along[np.abs(along[:, varying]).argmax(axis=0), varying]
            shapes = along[:, varying] / peaks
            _, kept, kind = np.unique(
                shapes.round(13) + 0.0, axis=1, return_index=True, return_inverse=True
            )
            curves[axis] = _curves(x, shapes[:, kept], between)
            factors.append((varying, first + kind.ravel(), peaks))
            first += len(kept)
    which, filled = np.zeros((len(nodes), len(bases)), dtype=np.intp), np.zeros_like(bases)
    for varying, functions, peaks in factors:
        which[filled[varying], varying] = functions
        filled[varying] += 1
        scale[varying] *= peaks
    found = Products(curves, which[: max(1, filled.max())], scale, shape)
    agree = np.abs(found.rows(checks).reshape(seen.shape) - seen) <= TOLERANCE * largest
    return found if agree.all() else None


def _nodes(axis: Axis) -> tuple[Floats, bool]:
    """The settings at which to read an axis, and whether its functions are interpolated.

    If they are, the even-numbered settings are a spline's knots and the others measure its error.
    """
    levels = axis.levels
    if not is_interpolated(axis):
        return levels, False
    if len(levels) > 4 * NODES:
        return _graded(np.linspace(levels[0], levels[-1], 4 * NODES + 1)), True
    parts = -(-NODES // (len(levels) - 1))
    inner = levels[:-1, None] + np.diff(levels)[:, None] * (np.arange(parts) / parts)
    return _graded(np.append(inner, levels[-1])), True


def _graded(x: Floats) -> Floats:
    """Refine the nodes x near both ends, and then insert the midpoint of every piece.

    The ends are where functions such as logarithms and roots bend most.
    """
    shares, places = 2.0 ** -np.arange(1 / 8, DEPTH, 1 / 8), np.arange(len(x))
    near = np.concatenate([shares, *(j + np.arange(8 // j) / (8 // j) for j in (1, 2, 3, 4))])
    x = np.interp(np.unique(np.concatenate([places, near, places[-1] - near])), places, x)
    x = np.unique(x)
    return np.insert(x, np.arange(1, len(x)), (x[1:] + x[:-1]) / 2)


def _bases(clear: np.ndarray, most: int) -> Indices | None:
    """For each regressor, the index of a base point at which it is well away from zero.

    `clear` says where that holds, as (points, regressors). Points are chosen greedily to serve many
    regressors each. Returns None if `most` points do not serve them all.
    """
    bases = np.full(clear.shape[1], -1)
    for _ in range(most):
        point = clear[:, bases < 0].sum(axis=1).argmax()
        bases[clear[point] & (bases < 0)] = point
        if (bases >= 0).all():
            return bases
    return None


def _curves(x: Floats, values: Floats, between: bool) -> Curves:
    """The `Curves` for functions with these values at x.

    between: whether to interpolate. The spline then goes through every other point, and a piece's
        error is four times the largest miss at the midpoints of it and its two neighbours.
    """
    if not between:
        return Curves(x, values, None)
    spline = CubicSpline(x[::2], values[::2])
    # A spline errs most near the middle of a piece. The rest of the allowance is for kinks.
    missed = np.pad(np.abs(spline(x[1::2]) - values[1::2]), ((1, 1), (0, 0)))
    error = 4 * np.maximum.reduce([missed[:-2], missed[1:-1], missed[2:]])
    return Curves(x[::2], values[::2], error)
