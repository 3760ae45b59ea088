"""Caps and linear constraints on the counts, in the form that a walk can test at every step.

A constraint that fixes the number of runs in a set of candidates makes that set a group, and a run
is exchanged only within its group. Caps are never passed either. The other constraints are sums,
which a walk may break for a while, at a price.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eopt.core.constraints import Constraints
from eopt.numerics.checks import Floats, Indices

ROUNDING = 1e-12  # of the sum of its terms' sizes, by which a sum may seem to pass its limit
BREACH = 0.2  # added to the excess of any broken sum, so that a slight one is mended too


class Limits:
    """With no constraints `given`, points may be keys as well as indices."""

    def __init__(self, repeats: bool, given: Constraints | None = None) -> None:
        self.given = given
        self.caps = given.caps if given else math.inf if repeats else 1.0
        self.capped = bool(np.isfinite(self.caps).any())
        self.groups, rest = _groups(given) if given else (None, [])
        self.has_sums = bool(rest)
        if given and rest:
            A = given.A[rest]
            unit = abs(A).sum(axis=1) / np.diff(A.indptr)
            self._rows, self._terms = _by_column(sparse.diags_array(1 / unit) @ A)
            self._low, self._high = given.low[rest] / unit, given.high[rest] / unit

    def cap(self, points: NDArray[Any]) -> float | Floats:
        return self.caps[points] if isinstance(self.caps, np.ndarray) else self.caps

    def allow(self, support: NDArray[Any], counts: Indices) -> bool:
        """Whether a design keeps every limit as it was given. A point may be listed twice."""
        if self.capped:
            points, places = np.unique(support, return_inverse=True)
            if (np.bincount(places, counts) > self.cap(points)).any():
                return False
        return not (self.given and self.given.broken(support, counts.astype(float), ROUNDING))

    def bar(self, scores: Floats, leaving: Any, entering: Any, counts: Indices) -> None:
        """Strike out exchanges that pass a cap or leave a group. `counts` are of `entering`."""
        if self.capped:
            scores[:, counts.sum(axis=0) >= self.cap(entering)] = -np.inf
        if self.groups is not None:
            scores[self.groups[leaving][:, None] != self.groups[entering]] = -np.inf

    def refill(
        self, pool: Any, totals: Indices, left: Indices, rng: np.random.Generator
    ) -> Indices:
        """Random places in the pool, within the caps, for runs that have `left` these places."""
        if self.groups is None and not self.capped:
            return rng.integers(len(pool), size=len(left))
        room, new = self.cap(pool) - totals, left.copy()
        groups = np.zeros(len(pool)) if self.groups is None else self.groups[pool]
        for run, draw in enumerate(rng.random(len(left))):
            free = np.flatnonzero((room > 0) & (groups == groups[left[run]]))
            new[run] = free[int(draw * len(free))]
            room[new[run]] -= 1
        return new

    def excess(self, pool: Indices, counts: Indices) -> float:
        """By how much a table of counts breaks the sums, in units of a typical run's term."""
        if not self.has_sums:
            return 0.0
        sums, slop = self._sums(pool, counts)
        return float(_excess(sums, self._low - slop, self._high + slop).sum())

    def added_excess(
        self, pool: Indices, counts: Indices, leaving: Indices, entering: Indices
    ) -> Floats:
        """The change in that under each exchange, as (leaving, entering)."""
        sums, slop = self._sums(pool, counts)
        low, high = self._low - slop, self._high + slop
        without = np.tile(sums, (len(leaving), 1))
        np.subtract.at(
            without, (np.arange(len(leaving)), self._rows[:, leaving]), self._terms[:, leaving]
        )
        before = _excess(without, low, high)
        change = before.sum(axis=1, keepdims=True) - _excess(sums, low, high).sum()
        for rows, terms in zip(self._rows[:, entering], self._terms[:, entering], strict=True):
            after = _excess(without[:, rows] + terms, low[rows], high[rows])
            change = change + after - before[:, rows]
        return change

    def _sums(self, pool: Indices, counts: Indices) -> tuple[np.ndarray, np.ndarray]:
        """Each sum, and its allowance for rounding."""
        rows, terms = self._rows[:, pool].ravel(), (self._terms[:, pool] * counts.sum(0)).ravel()
        sums, sizes = (np.bincount(rows, x, len(self._low)) for x in (terms, np.abs(terms)))
        return sums, ROUNDING / 2 * sizes


def _excess(sums: Floats, low: Floats, high: Floats) -> Floats:
    over = np.maximum(low - sums, sums - high)
    return np.where(over > 0, over + BREACH, 0)


def _groups(given: Constraints) -> tuple[Indices | None, list[int]]:
    """Each candidate's group, or -1, and the rows that make no group. Small sets come first."""
    A, low, high = given.A, given.low, given.high
    groups, rest = np.full(A.shape[1], -1), []
    for row in np.argsort(np.diff(A.indptr), kind="stable").tolist():
        members, terms = (x[A.indptr[row] : A.indptr[row + 1]] for x in (A.indices, A.data))
        if not len(members):
            continue
        if low[row] == high[row] and (terms == terms[0]).all() and (groups[members] < 0).all():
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
