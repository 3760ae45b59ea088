"""An upper bound on ‖Lᵀf(x)‖² over a region stated by its factors, by branch and bound on boxes.

Each regressor must be a product of functions of one factor. On a box, each such function lies
within some error of a line. Multiplied out, that makes Lᵀf = y + Yt + ρ for t in [-1, 1]^d, with ρ
of the second order in the box's width. The linear part of the square is bounded under the
constraints by Lagrange multipliers. The rest is bounded term by term.
"""

from functools import cache

import numpy as np

from eopt.exact.regions.products import Curves
from eopt.exact.regions.space import Space
from eopt.numerics.checks import Floats
from eopt.numerics.deadline import Deadline

TOLERANCE = 1e-8  # a box is not split if its bound is within this share of the highest value seen
MAX_WORK = 4e7  # the limit on work over all boxes, counted in entries of Jacobians
LINE_WORK = 5000  # the work of fitting lines on a new interval, in the same units
NARROW = 1e-5  # a box this narrow, in coded units, is not split, since that gains no more
MAX_BATCH = 256  # a round splits at most MAX_BATCH·d² boxes, if Lᵀf depends on d axes
MAX_ROUNDS = 200
ROUNDING = 1e-13  # the rounding error allowed for in each one-factor function, of largest size 1
SAMPLES = 9  # points at which a spline is evaluated to fit a line on an interval


def branch_and_bound(space: Space, L: Floats, seen: float, deadline: Deadline) -> float:
    """An upper bound on ‖Lᵀf(x)‖² over the space, which must have `products`.

    Each round halves the boxes with the highest bounds along their widest axes. If the work or the
    time runs out, the result is looser but still a bound.

    seen: the function's value at some allowed point. Boxes bounded by it are not split.
    """
    boxes = _Boxes(space, L)
    ends, (tops, score) = space.ends[None], boxes.bounds(space.ends[None])
    settled, batch = 0.0, max(8, int(MAX_WORK / boxes.cost / 80))
    batch = min(batch, MAX_BATCH * max(1, int(boxes.active.sum())) ** 2)
    work = 0.0
    for _ in range(MAX_ROUNDS):
        seen = max(seen, score)
        widths = (ends[:, 1] - ends[:, 0]) / space.coded.half * boxes.active
        open_ = (tops > seen * (1 + TOLERANCE)) & (widths.max(axis=1) > NARROW)
        settled = max(settled, tops[~open_].max(initial=0))
        ends, tops, widths = ends[open_], tops[open_], widths[open_]
        if not len(tops) or work + LINE_WORK * boxes.fitted > MAX_WORK or deadline.passed:
            break
        chosen, rest = np.split(np.argsort(-tops), [batch])
        halves = _halves(space, ends[chosen], widths[chosen].argmax(axis=1))
        new, score = boxes.bounds(halves)
        ends = np.concatenate([ends[rest], halves])
        tops = np.concatenate([tops[rest], np.minimum(new, np.tile(tops[chosen], 2))])
        work += len(halves) * boxes.cost
    return float(max(settled, tops.max(initial=0)))


def _halves(space: Space, ends: Floats, axes: np.ndarray) -> Floats:
    """Bisect each of the (k, 2, d) boxes along its entry of `axes`; the lower halves come first.

    An axis that is not continuous is split between two adjacent levels.
    """
    lower, upper = ends.copy(), ends.copy()
    for i in np.unique(axes):
        cut, axis = axes == i, space.axes[i]
        if axis.continuous:
            lower[cut, 1, i] = upper[cut, 0, i] = ends[cut, :, i].mean(axis=1)
        else:
            middle = axis.levels.searchsorted(ends[cut, :, i]).sum(axis=1) // 2
            lower[cut, 1, i], upper[cut, 0, i] = axis.levels[middle], axis.levels[middle + 1]
    return np.concatenate([lower, upper])


class _Boxes:
    """Computes upper bounds on ‖Lᵀf(x)‖² over boxes, each given by its lowest and highest corner.

    matters: for each axis, whether Lᵀf depends on it.
    cost: the work of bounding one box, in the units of MAX_WORK.
    """

    def __init__(self, space: Space, L: Floats) -> None:
        products = space.products
        assert products is not None
        self.space, self.products, d = space, products, len(space.axes)
        weights = np.kron(np.eye(products.shape[0]), L) * products.scale[:, None]
        used = weights.any(axis=1)
        self.L, self.which, self.weights = L, products.which[:, used], weights[used]
        self.owners = products.owners[self.which]
        self.active = np.isin(np.arange(d), self.owners)
        rank, rows = weights.shape[1], len(space.coded.c)
        self.cost = 100 + d * (len(self.weights) * (1 + rank / 20) + d * (rank / 20 + rows))
        self._line = cache(lambda axis, low, high: _line(products.curves[axis], low, high))

    @property
    def fitted(self) -> int:
        """The number of intervals on which lines have been fitted so far."""
        return self._line.cache_info().misses

    def bounds(self, ends: Floats) -> tuple[Floats, float]:
        """The upper bound on each of the (k, 2, d) boxes, and the highest value at some corners.

        The corners tried are one each of the 64 boxes with the highest bounds.
        """
        count, _, d = ends.shape
        centre, slope, error = self._lines(ends)[:, :, self.which].transpose(0, 2, 1, 3)
        jacobian = np.zeros((count, d + 1, len(self.weights)))  # the last row is the constant's
        for k, owners in enumerate(self.owners):
            others = np.delete(centre, k, axis=0).prod(axis=0)
            jacobian[:, owners, np.arange(len(owners))] = slope[k] * others
        middle, jacobian = centre.prod(axis=0), jacobian[:, :d]
        rest = (np.abs(centre) + np.abs(slope) + error).prod(axis=0)
        rest = rest - np.abs(middle) - np.abs(jacobian).sum(axis=1)
        y, Y = middle @ self.weights, jacobian @ self.weights
        rise, corner = self._linear_bound(2 * np.einsum("kdj,kj->kd", Y, y), ends)
        square = np.square(y).sum(axis=1) + rise + np.abs(Y @ Y.mT).sum(axis=(1, 2))
        tops = (np.sqrt(square.clip(0)) + np.linalg.norm(rest @ np.abs(self.weights), axis=1)) ** 2
        tops[rise == -np.inf] = 0
        best = np.argsort(-tops)[:64]
        return tops, self._score(np.where(corner[best] > 0, ends[best, 1], ends[best, 0]))

    def _lines(self, ends: Floats) -> Floats:
        """Each one-factor function's centre, slope and error on each box, as (3, k, functions)."""
        parts = [np.broadcast_to(np.array([1.0, 0, 0])[:, None, None], (3, len(ends), 1))]
        for axis, curves in self.products.curves.items():
            if not self.active[axis]:
                parts.append(np.zeros((3, len(ends), curves.values.shape[1])))
                continue
            intervals, places = np.unique(ends[:, :, axis] @ [1, 1j], return_inverse=True)
            lines = [self._line(axis, z.real, z.imag) for z in intervals.tolist()]
            parts.append(np.stack(lines, axis=1)[:, places])
        return np.concatenate(parts, axis=2)

    def _linear_bound(self, gradient: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """An upper bound on gradientᵀt over the allowed t of each box, or -inf if none is allowed.

        Each constraint is relaxed on the box to a + bᵀt ≥ 0. For any μ ≥ 0, the maximum is then at
        most μa + ‖gradient + μb‖₁, and two sweeps of coordinate descent choose the μ. The second
        result is gradient + Σ μb, whose signs give the corner that maximises the Lagrangian.
        """
        coded, x = self.space.coded, self.space.coded.code(ends)
        middle, half, lines = x.mean(axis=1), (x[:, 1] - x[:, 0]) / 2, []
        constant = np.zeros(len(x))
        for row, Q in enumerate(coded.Q):
            a, b = coded.at(middle, row)
            most = np.abs(Q) - np.diag((-Q.diagonal()).clip(0))
            lines.append((a + np.einsum("kd,kd->k", half @ most, half), b * half))
        multipliers = np.zeros((len(lines), len(x)))
        for row in list(range(len(lines))) * 2:
            (a, b), old = lines[row], multipliers[row]
            gradient, constant = gradient - old[:, None] * b, constant - old * a
            kinks = np.divide(-gradient, b, out=np.zeros_like(b), where=np.abs(b) > 1e-9).clip(0)
            kinks = np.column_stack([np.zeros(len(x)), kinks])
            totals = np.abs(gradient[:, None] + kinks[:, :, None] * b[:, None]).sum(axis=2)
            new = kinks[np.arange(len(x)), (totals + kinks * a[:, None]).argmin(axis=1)]
            gradient, constant = gradient + new[:, None] * b, constant + new * a
            multipliers[row] = new
        rise = constant + np.abs(gradient).sum(axis=1)
        for a, b in lines:
            rise[a + np.abs(b).sum(axis=1) < 0] = -np.inf
        return rise, gradient

    def _score(self, points: Floats) -> float:
        """The highest ‖Lᵀf‖² at these points, of those that meet the fitted constraints, or 0.

        On a region with ranges, the points are first moved towards the constraints that they break.
        """
        coded = self.space.coded
        x = coded.code(points)
        if self.space.continuous:
            x = coded.project(x, sweeps=4)
        inside = coded.inside(x, range(len(coded.c)))
        if not inside.any():
            return 0.0
        rows = self.products.rows(self.space.between(x[inside]))
        return float(np.square(rows @ self.L).sum(axis=(1, 2)).max())


def _line(curves: Curves, low: float, high: float) -> Floats:
    """Enclose each function g of one axis on [low, high] by a line and an error.

    Returns the centres, slopes and errors, as (3, functions), with
    |g(x) - centre - slope·t| ≤ error as t runs from -1 at `low` to 1 at `high`.
    """
    first, last = curves.nodes.searchsorted(low, "right") - 1, curves.nodes.searchsorted(high)
    if curves.error is None:
        x, values, error = curves.nodes[first : last + 1], curves.values[first : last + 1], 0.0
    else:
        x = np.linspace(low, high, SAMPLES)
        bend = np.abs(curves.spline(curves.nodes[first : last + 1], 2)).max(axis=0)
        near = curves.error[max(first - 1, 0) : last + 1].max(axis=0)
        values, error = curves.spline(x), bend * (x[1] - x[0]) ** 2 / 8 + near
    slope = (values[-1] - values[0]) / 2
    off = values - np.outer((2 * x - low - high) / (high - low or 1), slope)
    return np.array(
        [(off.max(axis=0) + off.min(axis=0)) / 2, slope, np.ptp(off, axis=0) / 2 + error + ROUNDING]
    )
