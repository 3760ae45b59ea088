"""Caps and linear constraints on the counts, in the form that a tabu search tests at every step.

A constraint that fixes the number of runs in a set of points makes that set a group, and a run is
exchanged only within its group. No exchange may exceed a cap either. The other linear constraints
are called sums here. A search may break those for a while, at a penalty on their excess: the total
amount by which they are broken.
"""

import numpy as np
from scipy import sparse

from eopt.core.constraints import Constraints
from eopt.exact.constraints import ROUNDING
from eopt.numerics.checks import Floats, Indices

BREACH = 0.2  # added to the excess of any broken sum, so that a slight one is repaired too


class Limits:
    """The caps, groups and sums on the points of one candidate list.

    The methods take a design as its `totals`, the number of runs at each point over all blocks.

    cap: the most runs at any point. It is used only if `given` is None.
    given: the caps and linear constraints, with a column for each point.
    grouped: whether to look for groups. If not, every row of `given` is a sum.
    groups: the row of `given` that is each point's group, or -1. None if there are no groups.
    sums: the other rows, or None if there are none.
    """

    def __init__(self, cap: float, given: Constraints | None, grouped: bool = True) -> None:
        self.given, self.caps = given, cap if given is None else given.caps
        self.capped = bool(np.isfinite(self.caps).any())
        self.groups: Indices | None = None
        self.sums: Sums | None = None
        if given is None:
            return
        others = np.flatnonzero(np.diff(given.A.indptr))
        if grouped and (groups := _groups(given)).max() >= 0:
            self.groups, others = groups, np.setdiff1d(others, groups)
        if np.isfinite([given.low[others], given.high[others]]).any():
            self.sums = Sums(given, others)

    def for_start(self, totals: Indices) -> "Limits":
        """The limits for a search that starts from this design.

        Exchanges within groups cannot correct a group's number of runs. So if one is wrong, the
        result has no groups, and treats their constraints as sums.
        """
        if self.groups is None or self.given is None:
            return self
        rows, sums = self.groups[self.groups >= 0], self.given.A @ totals
        filled = np.allclose(sums[rows], self.given.low[rows], rtol=1e-9, atol=0)
        return self if filled else Limits(np.inf, self.given, grouped=False)

    def excess(self, totals: Indices, leaving: Indices) -> tuple[float, Floats | None]:
        """By how much a design breaks the sums, and the change in that under each exchange.

        The changes are (leaving, points), or None if no exchange can break a sum.
        """
        return (0.0, None) if self.sums is None else self.sums.excess(totals, leaving)

    def forbid(self, scores: Floats, leaving: Indices, totals: Indices) -> None:
        """Set to -inf the (leaving, points) scores of exchanges that break a cap or a group."""
        if self.capped:
            scores[:, totals >= self.caps] = -np.inf
        if self.groups is not None:
            scores[self.groups[leaving][:, None] != self.groups] = -np.inf

    def refill(self, totals: Indices, left: Indices, rng: np.random.Generator) -> Indices:
        """Random new points, within the caps and groups, for runs taken from the points `left`.

        `totals` must not count those runs. A run for which there is no room returns to its point.
        """
        if self.groups is None and not self.capped:
            return rng.integers(len(totals), size=len(left))
        room, new = self.caps - totals, left.copy()
        groups = np.zeros(len(totals)) if self.groups is None else self.groups
        for run, draw in enumerate(rng.random(len(left))):
            free = np.flatnonzero((room > 0) & (groups == groups[left[run]]))
            new[run] = free[int(draw * len(free))] if len(free) else left[run]
            room[new[run]] -= 1
        return new


class Sums:
    """The linear constraints that a search may break at a penalty, restated as A·totals ≤ limits.

    A row with two limits becomes two rows. Each is scaled so that a typical run's term is about 1.
    """

    def __init__(self, given: Constraints, rows: Indices) -> None:
        upper, lower = rows[np.isfinite(given.high[rows])], rows[np.isfinite(given.low[rows])]
        rows = np.concatenate([upper, lower])
        A, least, most = given.A[rows], given.ranges[0][rows], given.ranges[1][rows]
        # The unit leaves out any part that all the terms have in common.
        shifted = (least * most > 0) & (least < most)
        unit = np.where(shifted, (most - least) / 2, abs(A).sum(axis=1) / np.diff(A.indptr))
        self._reach = (most - least) / unit  # the most that one exchange can add
        unit[len(upper) :] *= -1
        self._limits = np.concatenate([given.high[upper], given.low[lower]]) / unit
        self._rows, terms = _by_column(sparse.diags_array(1 / unit) @ A)
        self._terms = terms - ROUNDING / 2 * np.abs(terms)

    def excess(self, totals: Indices, leaving: Indices) -> tuple[float, Floats | None]:
        """A design's excess over the limits, and its change if a `leaving` run moves to any point.

        The changes are (leaving, points), or None if no exchange can break a sum.
        """
        sums = np.bincount(self._rows.ravel(), (self._terms * totals).ravel(), len(self._limits))
        over = sums - self._limits
        if (over + self._reach <= 0).all():
            return 0.0, None
        now, each = float(_charged(over).sum()), np.arange(len(leaving))
        without = over + np.zeros((len(leaving), 1))  # once each run has left
        for rows, terms in zip(self._rows, self._terms, strict=True):
            without[each, rows[leaving]] -= terms[leaving]
        before = _charged(without)
        change = before.sum(axis=1, keepdims=True) - now
        for rows, terms in zip(self._rows, self._terms, strict=True):
            change = change + _charged(without[:, rows] + terms) - before[:, rows]
        return now, change


def _charged(over: Floats) -> Floats:
    """The excess for each sum, given its value minus its limit: that plus BREACH, or 0 if met."""
    return (over + BREACH) * (over > 0)


def _groups(given: Constraints) -> Indices:
    """For each point, the row of the constraints that defines its group, or -1 if it has none.

    Such a row is an equality whose nonzero coefficients are all the same. Groups must be disjoint,
    so a row is taken only if it has fewer points than any such row that it overlaps, or as many and
    comes first.
    """
    A, sizes = given.A, np.diff(given.A.indptr)
    row_of = np.repeat(np.arange(len(sizes)), sizes)  # for each entry of A
    unequal = np.bincount(row_of, A.data != A.data[A.indptr[row_of]], len(sizes))
    entries = np.flatnonzero(((given.low == given.high) & (unequal == 0))[row_of])
    entries = entries[np.argsort(sizes[row_of[entries]], kind="stable")]
    points, first = np.unique(A.indices[entries], return_index=True)
    smallest = row_of[entries[first]]
    whole = (np.bincount(smallest, minlength=len(sizes)) == sizes)[smallest]
    groups = np.full(A.shape[1], -1)
    groups[points[whole]] = smallest[whole]
    return groups


def _by_column(A: sparse.csr_array) -> tuple[Indices, Floats]:
    """A's entries as two (most entries in a column, columns) arrays: their rows and their values.

    Columns with fewer entries are padded with zeros.
    """
    A = sparse.csc_array(A)
    lengths = np.diff(A.indptr)
    columns = np.repeat(np.arange(A.shape[1]), lengths)
    at = np.arange(A.nnz) - A.indptr[columns], columns
    rows = np.zeros((lengths.max(), A.shape[1]), dtype=np.intp)
    terms = np.zeros(rows.shape)
    rows[at], terms[at] = A.indices, A.data
    return rows, terms
