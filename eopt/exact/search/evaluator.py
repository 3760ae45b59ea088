"""The problem that the search works on, and the one way that it compares designs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from eopt.core.criterion import criterion
from eopt.core.reduced import Span
from eopt.exact.request import Request
from eopt.exact.search.limits import Limits
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import divide, flat, triangle, weighted

# Indices into a list, or the keys of a space's settings. The search only sorts and compares them.
Points = NDArray[Any]

RIDGE = 1e-8  # information added in every direction, as a share of a good design's
FAINT_RIDGE = 1e-20  # the same for a determinant, where it need only keep a factor regular


class Runs(NamedTuple):
    """The new runs of an exact design: so many at each of some points, each in some block."""

    support: Points
    counts: Indices
    blocks: Indices  # sorted; all 0 where there are no blocks
    value: float = 0.0  # of the total information, not yet divided by the number of runs
    volume: float = -math.inf  # the mean logarithm of that information's eigenvalues

    @property
    def points(self) -> Points:
        """One for each run."""
        return np.repeat(self.support, self.counts)


class Task:
    """A request, the regressors of its points, and coordinates to work in.

    In the `frame`, the rows `good` are orthonormal and the parameters that do not matter come
    first. `target` is K there, without its leading rows of zeros.
    """

    def __init__(
        self,
        request: Request,
        take: Callable[[Points], Floats],
        span: Span,
        good: Floats,
        limits: Limits,
    ) -> None:
        self.request, self.take, self.span, self.limits = request, take, span, limits
        self.runs, self.blocked = request.runs, request.sizes is not None
        self.sizes = np.array([self.runs]) if request.sizes is None else request.sizes
        self.slots = np.repeat(np.arange(len(self.sizes)), self.sizes)  # each run's block
        self.held = request.held
        if request.anchor is not None:
            self.held = np.concatenate([self.held, request.anchor])
        self.frame, self.target, self._log_unit = _frame(good, span.columns, request.K)
        self.typical = self.runs / np.square(self.target).sum()  # about the value of those rows
        ridge = np.sqrt(RIDGE * self.runs) * np.eye(self.frame.shape[1])
        # What every design starts with, in the frame. The ridge ranks singular designs.
        self.floor = triangle(np.concatenate([self.held @ self.frame, ridge]))

    def gather(self, points: Points) -> Runs:
        """The design with a run at each point, which fill the blocks in order. It has no value."""
        distinct, places = np.unique(points, return_inverse=True)
        cells, counts = np.unique(self.slots * len(distinct) + places, return_counts=True)
        return Runs(distinct[cells % len(distinct)], counts, cells // len(distinct))

    def valued(self, runs: Runs) -> Runs:
        """The design with its value and volume. One that breaks a limit has neither."""
        if not self.limits.allow(runs.support, runs.counts):
            return Runs(*runs[:3])
        rows = self.take(runs.support)
        if self.blocked:
            rows = centred(rows, runs.counts, runs.blocks)
        X = np.concatenate([self.held, weighted(rows, runs.counts.astype(float))])
        value = criterion(X, self.request.K, self.span.scale)[0]
        return Runs(*runs[:3], value, self.volume(X) if value else -math.inf)

    def volume(self, X: Floats) -> float:
        """The mean logarithm of the eigenvalues of the information that XᵀX has on Kᵀθ."""
        ridge = np.sqrt(FAINT_RIDGE * self.runs) * np.eye(self.frame.shape[1])
        return self.volume_of(triangle(np.concatenate([X @ self.frame, ridge])).diagonal())

    def volume_of(self, pivots: Floats) -> float:
        """The same, from the diagonal of a triangular factor in the frame."""
        s = len(self.target)
        return 2 * float(np.log(np.abs(pivots[-s:])).sum() - self._log_unit) / s

    def framed(self, rows: Floats) -> Floats:
        """(k, r, m) trials in the frame's coordinates."""
        return (flat(rows) @ self.frame).reshape(*rows.shape[:2], -1)


def centred(rows: Floats, counts: Indices | Floats, blocks: Indices) -> Floats:
    """(k, 1, m) trials, sorted by block, less their blocks' means. No block is empty."""
    firsts = np.searchsorted(blocks, np.arange(blocks[-1] + 1))
    rows = rows - rows[firsts][blocks]  # so that a column constant in a block gives exact zeros
    sums = np.add.reduceat(rows * counts[:, None, None], firsts)
    return rows - (sums / np.add.reduceat(counts, firsts)[:, None, None])[blocks]


def _frame(good: Floats, columns: Indices, K: Floats) -> tuple[Floats, Floats, float]:
    """The frame, the target, and the logarithm of the target's determinant."""
    rank = len(columns)
    frame = np.zeros((len(K), rank))
    frame[columns] = divide(np.eye(rank), triangle(good[:, columns]))
    target = frame.T @ K
    lengths = np.linalg.norm(K, axis=0)
    R, order = qr(K / np.where(lengths > 0, lengths, 1), mode="r", pivoting=True)
    s = min(rank, int(np.count_nonzero(np.abs(R.diagonal()) > 1e-12)))
    if s == rank:
        return frame, target, float(np.linalg.slogdet(target[:, np.sort(order[:s])])[1])
    Q, R = qr(target[:, order[:s]])
    Q = np.roll(Q, -s, axis=1)
    return frame @ Q, Q[:, -s:].T @ target, float(np.log(np.abs(R.diagonal())).sum())
