"""Caps and linear constraints on the counts, in the form that a tabu search tests at every step.

A constraint that fixes the number of runs in a set of points makes that set a group, and a run is
exchanged only within its group. Caps are never passed either. The other constraints are sums, which
a search may break for a while, at a penalty.
"""

import copy

import numpy as np
from scipy import sparse

from eopt.core.constraints import Constraints
from eopt.exact.constraints import ROUNDING
from eopt.numerics.checks import Floats, Indices

BREACH = 0.2  # added to the excess of any broken sum, so that a slight one is repaired too


class Limits:
    """The limits on numbered points: the constraints `given`, or else only one `cap` for all.

    `totals` are the numbers of runs at the points, and `counts` are those for each block.
    """

    def __init__(self, cap: float, given: Constraints | None = None, grouped: bool = True) -> None:
        self.given, self.caps = given, cap if given is None else given.caps
        self.capped = bool(np.isfinite(self.caps).any())
        self.groups, sums = (None, []) if given is None else _groups(given, grouped)
        self.has_sums = bool(sums)
        if given is not None and sums:
            A = given.A[sums]
            least, most = (x[sums] for x in given.ranges)
            # The unit is a typical run's term, less any part that all the terms have in common.
            unit = abs(A).sum(axis=1) / np.diff(A.indptr)
            unit = np.where((least * most > 0) & (least < most), (most - least) / 2, unit)
            self._rows, self._terms = _by_column(sparse.diags_array(1 / unit) @ A)
            self._low, self._high = given.low[sums] / unit, given.high[sums] / unit
            self._reach = (most - least) / unit  # of one exchange

    def among(self, indices: Indices) -> "Limits":
        """The limits on these points, numbered anew."""
        if self.given is None:
            return self
        some = copy.copy(self)
        some.given = self.given.among(indices)
        some.caps, some.groups = (
            some.given.caps,
            None if self.groups is None else self.groups[indices],
        )
        if self.has_sums:
            some._rows, some._terms = self._rows[:, indices], self._terms[:, indices]
        return some

    def allow(self, totals: Indices) -> bool:
        """Whether a design keeps every limit as it was given."""
        if self.given is None:
            return bool((totals <= self.caps).all())
        return not self.given.broken(np.arange(len(totals)), totals.astype(float), ROUNDING)

    def for_start(self, totals: Indices) -> "Limits":
        """The limits to search under from this design. If it misfills a group, all are sums."""
        if self.groups is None or self.given is None:
            return self
        rows, sums = np.unique(self.groups[self.groups >= 0]), self.given.A @ totals
        filled = np.allclose(sums[rows], self.given.low[rows], rtol=1e-9, atol=0)
        return self if filled else Limits(np.inf, self.given, grouped=False)

    def bar(self, scores: Floats, leaving: Indices, entering: "Limits", totals: Indices) -> None:
        """Strike out exchanges that pass a cap or leave a group. `totals` are for `entering`."""
        if self.capped:
            scores[:, totals >= entering.caps] = -np.inf
        if self.groups is not None:
            scores[self.groups[leaving][:, None] != entering.groups] = -np.inf

    def refill(self, totals: Indices, left: Indices, rng: np.random.Generator) -> Indices:
        """Random points, within the caps and groups, for runs that have `left` these points."""
        if self.groups is None and not self.capped:
            return rng.integers(len(totals), size=len(left))
        room, new = self.caps - totals, left.copy()
        groups = np.zeros(len(totals)) if self.groups is None else self.groups
        for run, draw in enumerate(rng.random(len(left))):
            free = np.flatnonzero((room > 0) & (groups == groups[left[run]]))
            new[run] = free[int(draw * len(free))] if len(free) else left[run]
            room[new[run]] -= 1
        return new

    def excess(self, counts: Indices) -> tuple[float, bool]:
        """By how much a design breaks the sums, and whether one exchange might break one."""
        if not self.has_sums:
            return 0.0, False
        sums, low, high = self._sums(counts)
        near = (np.minimum(sums - low, high - sums) < self._reach).any()
        return float(_excess(sums, low, high).sum()), bool(near)

    def added_excess(self, counts: Indices, leaving: Indices, entering: "Limits") -> Floats:
        """The change in the excess under each exchange, as (leaving, entering)."""
        sums, low, high = self._sums(counts)
        without, each = np.tile(sums, (len(leaving), 1)), np.arange(len(leaving))
        np.subtract.at(without, (each, self._rows[:, leaving]), self._terms[:, leaving])
        before = _excess(without, low, high)
        change = before.sum(axis=1, keepdims=True) - _excess(sums, low, high).sum()
        for rows, terms in zip(entering._rows, entering._terms, strict=True):
            after = _excess(without[:, rows] + terms, low[rows], high[rows])
            change = change + after - before[:, rows]
        return change

    def _sums(self, counts: Indices) -> tuple[np.ndarray, Floats, Floats]:
        """Each sum, and its limits with an allowance for rounding."""
        rows, terms = self._rows.ravel(), (self._terms * counts.sum(axis=0)).ravel()
        sums, sizes = (np.bincount(rows, x, len(self._low)) for x in (terms, np.abs(terms)))
        return sums, self._low - ROUNDING / 2 * sizes, self._high + ROUNDING / 2 * sizes


def _excess(sums: Floats, low: Floats, high: Floats) -> Floats:
    over = np.maximum(low - sums, sums - high)
    return np.where(over > 0, over + BREACH, 0)


def _groups(given: Constraints, wanted: bool) -> tuple[Indices | None, list[int]]:
    """The row that is each point's group, or -1, and the other rows. Small sets come first."""
    A, fixed = given.A, (given.low == given.high) & wanted
    groups, rest = np.full(A.shape[1], -1), []
    for row in np.argsort(np.diff(A.indptr), kind="stable").tolist():
        members, terms = (x[A.indptr[row] : A.indptr[row + 1]] for x in (A.indices, A.data))
        if not len(members):
            continue
        if fixed[row] and (terms == terms[0]).all() and (groups[members] < 0).all():
            groups[members] = row
        else:
            rest.append(row)
    return groups if (groups >= 0).any() else None, sorted(rest)


def _by_column(A: sparse.csr_array) -> tuple[Indices, Floats]:
    """The row and the value of each column's first, second, … entry, padded with zeros."""
    A = sparse.csc_array(A)
    lengths = np.diff(A.indptr)
    columns = np.repeat(np.arange(A.shape[1]), lengths)
    at = np.arange(A.nnz) - A.indptr[columns], columns
    rows = np.zeros((lengths.max(), A.shape[1]), dtype=np.intp)
    terms = np.zeros(rows.shape)
    rows[at], terms[at] = A.indices, A.data
    return rows, terms
