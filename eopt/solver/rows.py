"""The constraints on a working set: their standard form, and restoring feasibility.

A constraint counts as met within a relative `LEEWAY`, and every bound allows for that. Where rows
have a large common part or nearly depend on each other, the allowance moves the optimum by more
than the tolerance. So the standard form is of the widened constraints, which also gives every
equality a slack variable and the feasible set an interior.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from eopt.core.constraints import LEEWAY, Constraints
from eopt.numerics.checks import EPS, Floats, Indices

ROUNDING = 1.5 * EPS  # of a row's sum, relative to its terms: kept back from the allowance
NEARLY_DEPENDENT = 1e-7  # a row's squared distance from the span of the others, at unit length
ELIMINATIONS = 6  # passes, each of which resolves about seven more digits of a dependence
RESTORING_STEPS = 30
SLACK_FIRST = 1e3  # how much more readily a slack is moved than a weight, for the room that it has
SPARSE_FROM = 100  # rows; from so many, products of rows are quicker in sparse form


@dataclass(frozen=True, eq=False)
class Rows:
    """low ≤ Aw ≤ high and w ≤ caps for k candidates. The first row says that Σw = 1."""

    prepared: Constraints  # the other rows in sparse form, with implied bounds among the caps
    A: Floats
    low: Floats
    high: Floats
    offset: Floats  # what centring took from each row
    unit: Floats  # a multiplier here is that of the row as given, times this
    caps: Floats
    stretch: float  # by which those exceed the caps as given

    @cached_property
    def sizes(self) -> Floats:
        """The sizes of the entries before they were centred, to which the allowance is relative."""
        return np.vstack([0 * self.A[0], np.abs(self.A + self.offset[:, None])[1:]])

    def allowances(self, weights: Floats) -> tuple[Floats, Floats]:
        """How far each sum may miss its limit, and its rounding error. That is kept back twice:
        once for the sum that is aimed at, and once for the sum that is checked."""
        allowed = LEEWAY * (self.sizes @ weights)
        rounding = ROUNDING * np.append(1, abs(self.prepared.A) @ weights)
        return np.maximum(allowed - 2 * rounding, allowed / 2), rounding

    def sums(self, weights: Floats) -> Floats:
        """Aw for the weights as shares, by pairwise summation."""
        return (self.A * weights).sum(axis=1) / weights.sum()

    def restored(self, weights: Floats, sums: Floats | None = None) -> Floats | None:
        """Nearby weights that meet the constraints, or None if none are found.

        Each step is a least-squares projection that moves a weight in proportion to its distance
        from 0 and from its cap, so those at either stay there. It aims at the rows' given `sums`,
        or else at the nearest that lie within the limits.
        """
        k, scale = len(weights), self.prepared.caps
        w = np.where(scale > 0, np.minimum(weights, self.caps), 0)
        leeway = min(LEEWAY / 64, 1 + LEEWAY - self.stretch - 2 * EPS)  # of Σw
        for step in range(RESTORING_STEPS):
            if not w.any():
                break
            now, (slop, rounding) = self.sums(w), self.allowances(w)
            missed = np.maximum(self.low - now, now - self.high) - np.minimum(rounding, slop / 2)
            if abs(w.sum() - 1) <= leeway and (missed <= slop)[1:].all():
                return w
            form = StandardForm(self, w)
            z = form.slacks(now.clip(self.low, self.high) if sums is None else sums)
            distance = SLACK_FIRST * np.minimum(z, form.widths - z) + rounding[form.loose]
            d = np.append(np.sqrt(w * (1 - w / self.caps) * scale / scale.max()), distance)
            used, U = form.separate(d)
            if not len(used):
                break
            E, x = form.E[used], np.append(w, z)
            short = blas.dtrsv(U, form.b[used] - (E * x).sum(axis=1), trans=1)
            if not step:  # in nearly dependent rows, chasing mere rounding would move weights far
                short[abs(short * U.diagonal()) < abs(form.combinations[used]) @ rounding] = 0
            x += d * d * (blas.dtrsv(U, short) @ E)
            w = np.where(x[:k] > 1e-9 * w, np.minimum(x[:k], self.caps), 0)
            sums = form.sums(x[k:])
        return None


class StandardForm:
    """E·(w, z) = b with 0 ≤ z ≤ widths, where z has a slack for each of the `loose` rows.

    The limits are widened by their allowance at the given weights. Where `sides` says which limit
    binds, with 1 for the upper and -1 for the lower, that allowance is exact for all weights.
    Row i of E is the combination `combinations[i]` of the rows of A.
    """

    def __init__(self, rows: Rows, weights: Floats, sides: Floats | float = 0.0) -> None:
        slop = rows.allowances(weights)[0]
        rates = sides * (LEEWAY + 2 * ROUNDING)  # as in `charges`
        A = rows.A - (rows.sizes.T * rates).T if np.any(sides) else rows.A
        self._tilt = rates * (rows.sizes @ weights)
        low, high = rows.low - slop - self._tilt, rows.high + slop - self._tilt
        binds = np.isfinite(low) | np.isfinite(high)
        binds &= rows.A.any(axis=1) | (low > 0) | (high < 0)
        kept = np.flatnonzero(binds)
        self.loose = kept[1:]
        ends, signs = np.where(low > -np.inf, low, high), np.where(low > -np.inf, 1.0, -1.0)
        self._ends, self._signs = ends[self.loose], signs[self.loose]
        self.widths = np.maximum((high - low)[self.loose], EPS * np.abs(self._ends) + 1e-100)
        identity = np.eye(len(low))[kept]
        self.E = np.hstack([A[kept], -identity[:, self.loose] * self._signs])
        self.b, self.combinations = ends[kept], identity
        self._operator: Any = None

    def slacks(self, sums: Floats) -> Floats:
        """The z for these values of Aw, within its bounds."""
        return (self._signs * ((sums - self._tilt)[self.loose] - self._ends)).clip(0, self.widths)

    def sums(self, slacks: Floats) -> Floats:
        """The values of Aw for this z."""
        sums = np.bincount(self.loose, self._ends + self._signs * slacks, len(self._tilt))
        return sums + self._tilt

    def simplify(self, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Separate the rows, and drop any equality that the others imply.

        Returns the multipliers `y` to match, and how large each slack can be for weights of about
        these sizes. Rows that nearly depend on each other leave their slacks very little room.
        """
        k = len(weights)
        given = np.abs(self.E[:, :k]) @ weights + np.abs(self.b)
        alone, kept = np.minimum(self.widths, given[1:]), np.append(0, self.loose)
        self.separate(np.append(np.sqrt(weights), ROUNDING * given[1:]), y)
        Z, terms = self.E[:, k:], np.abs(self.E[:, :k]) @ weights
        rising, falling = Z.clip(0) @ alone, (-Z).clip(0) @ alone
        room = (terms + np.abs(self.b))[:, None] + np.where(
            Z > 0, falling[:, None], rising[:, None]
        )
        sizes = np.minimum(alone, 1 / (np.abs(Z) / (room + 1e-100)).max(axis=0))

        scale = np.abs(self.combinations[:, kept]) @ given
        implied = (terms < LEEWAY / 32 * scale) & (rising + falling < 1e3 * LEEWAY * scale)
        needed = ~implied | (self.b < -falling) | (self.b > rising)
        self.E, self.b, self.combinations = (x[needed] for x in (self.E, self.b, self.combinations))
        self._operator = None
        return y[needed], sizes

    def separate(self, d: Floats, y: Floats | None = None) -> tuple[Indices, Floats]:
        """Make the rows of E·diag(d) well conditioned: replace each that nearly depends on the
        others by what is left of it. Multipliers `y` are changed in place to match.

        Returns the independent rows, and the Cholesky factor of their products.
        """
        for _ in range(ELIMINATIONS):
            if sparse.issparse(self.operator):
                X = self.operator @ sparse.diags_array(d)
                G = (X @ X.T).toarray()
            else:
                X = self.E * d
                G = X @ X.T
            sizes = np.sqrt(np.where(G.diagonal() > 0, G.diagonal(), 1))
            sizes[0] /= 1.001  # so that Σw = 1 is the first pivot, and stays as it is
            U, order, rank, _ = lapack.dpstrf(G / sizes / sizes[:, None], tol=NEARLY_DEPENDENT)
            used, rest = order[:rank] - 1, order[rank:] - 1
            U = U[:rank, :rank] * sizes[used]
            if not G.diagonal()[rest].any():
                break
            for _ in range(2):  # the second time, for rounding
                C = np.zeros((len(G), len(rest)))
                C[used] = lapack.dpotrs(U, (X @ (self.E[rest] * d).T)[used])[0]
                for part in self.E, self.b, self.combinations:
                    part[rest] -= C.T @ part
                if y is not None:
                    y += C @ y[rest]
            self._operator = None
        return used, U

    @property
    def operator(self) -> Any:
        """E, as a sparse matrix if that makes its products quicker."""
        if self._operator is None:
            self._operator, at = self.E, np.flatnonzero(self.E != 0)
            if len(self.E) >= SPARSE_FROM and len(at) < self.E.size / 20:
                places = divmod(at, self.E.shape[1])
                self._operator = sparse.csr_array((self.E.flat[at], places), self.E.shape)
        return self._operator
