"""Prepare caps and linear constraints once, as the presolve of a linear program does.

Each row loses its common part, which Σw = 1 allows, and is scaled. Limits that cannot bind are
dropped. A tight row implies an upper bound on each weight, which gives that weight its scale, and
a forcing row excludes candidates. `Presolved.postsolve` turns multipliers back into a bound for
the constraints as given.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eopt.core.constraints import LEEWAY, Constraints
from eopt.numerics.checks import EPS, Floats, Indices
from eopt.solver.rows import Rows

TIGHT = 1e-2  # a limit within this share of a row's range from its end implies useful bounds
STRETCH = 1 + LEEWAY - 6 * EPS  # the caps with all their allowance, less the rounding in Σw
NEGLIGIBLE = 1e-9  # a candidate is excluded if the constraints force its weight under this


class DualBound(NamedTuple):
    """A bound on Σ w·score over the allowed designs."""

    value: float
    multipliers: Floats  # of the rows as given
    reduced_costs: Floats  # positive where more weight would pay; -inf for excluded candidates


@dataclass(frozen=True)
class Presolved:
    """The constraints as given, and as prepared: row i has become (row - shift[i]) / unit[i].

    The prepared caps include the implied bounds, and are 0 for excluded candidates. Each of the
    `exclusions` holds multipliers, and by how much they overcharge each candidate excluded.
    """

    given: Constraints
    prepared: Constraints
    shift: Floats
    unit: Floats
    stretch: float  # times the caps: 1, unless their allowance is needed
    exclusions: tuple[tuple[Floats, Floats], ...] = ()

    @property
    def allowed(self) -> np.ndarray:
        """Whether each candidate may have weight."""
        return self.prepared.caps > 0

    def among(self, indices: Indices) -> Rows:
        """The prepared rows for these candidates, as a dense matrix."""
        part, caps = self.prepared.among(indices), self.given.caps[indices] * self.stretch
        A = np.vstack([np.ones(len(indices)), part.A.toarray()])
        low, high = np.append(1, part.low), np.append(1, part.high)
        return Rows(
            part, A, low, high, np.append(0, self.shift / self.unit), self.unit, caps, self.stretch
        )

    def excluding(self, multipliers: Floats) -> "Presolved":
        """Without the candidates whose weight these multipliers show to be negligible."""
        spare, multipliers, gains = self.postsolve(0.0, multipliers)
        overcharge = np.where(self.allowed, -gains, 0)
        excluded = overcharge * NEGLIGIBLE * self.prepared.caps > max(spare, 0)
        prepared = replace(self.prepared, caps=np.where(excluded, 0, self.prepared.caps))
        exclusion = multipliers, overcharge * excluded
        return replace(self, prepared=prepared, exclusions=(exclusion, *self.exclusions))

    def postsolve(self, scores: Floats | float, multipliers: Floats) -> DualBound:
        """The bound from multipliers that were found without the excluded candidates. Each
        exclusion's multipliers are added, in the least amount that prices its candidates out."""
        given, counted = self.given, self.allowed
        net = scores - given.charges(multipliers)
        value, level = given.ceiling(np.where(counted, net, net.min()), multipliers)
        reduced_costs = np.where(counted, net - level, -np.inf)
        for direction, overcharge in self.exclusions:
            at = overcharge > 0
            amount = ((net[at] - level) / overcharge[at]).max(initial=0)
            multipliers, counted = given.usable(multipliers + amount * direction), counted | at
            net = scores - given.charges(multipliers)
            value, level = given.ceiling(np.where(counted, net, net.min()), multipliers)
        return DualBound(value, multipliers, reduced_costs)


def presolve(given: Constraints) -> Presolved:
    """Centre and scale the rows, and find the bounds that single rows imply."""
    A, (least, most) = given.A.copy(), given.ranges
    low = np.where(given.low > least, given.low, -np.inf)
    high = np.where(given.high < most, given.high, np.inf)
    implied, forcing = _implied_bounds(given, low, high)

    entries = np.diff(A.indptr)
    limit = np.where(high < np.inf, high, low)
    shift = np.where(limit > (least + most) / 2, most, least)  # an entry, so whole numbers stay so
    shift[(least <= 0) & (most >= 0)] = 0  # no common part; and a sparse row stays sparse
    A.data -= np.repeat(shift, entries)
    largest = np.zeros(len(shift))
    np.maximum.at(
        largest, np.repeat(np.arange(len(shift)), entries), abs(A.data) * implied[A.indices]
    )
    unit = np.ldexp(1.0, np.frexp(largest)[1])  # powers of two, which divide exactly
    A.data /= np.repeat(unit, entries)

    low, high = (low - shift) / unit, (high - shift) / unit
    prepared = replace(given, caps=np.minimum(given.caps, implied), A=A, low=low, high=high)
    stretch = STRETCH if given.caps.sum() < 1 - LEEWAY / 64 else 1.0
    presolved = Presolved(given, prepared, shift, unit, stretch)
    return presolved.excluding(forcing) if forcing.any() else presolved


def _implied_bounds(given: Constraints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The bounds w ≤ (high - min a) / (a - min a), and likewise from each lower limit. Also a
    multiplier for each forcing row: one whose limit is at the very end of its range."""
    A, (least, most) = given.A, given.ranges
    bounds, forcing = np.ones(A.shape[1]), np.zeros(A.shape[0])
    for sign, limits, ends in (1, high, least), (-1, low, most):
        for row in np.flatnonzero(sign * (limits - ends) < TIGHT * (most - least)):
            end, at = ends[row], slice(*A.indptr[row : row + 2])
            if (spare := sign * (limits[row] - end)) <= 4 * EPS * abs(end):
                forcing[row] = sign / max(most[row] - least[row], abs(end), 1e-300)
                continue
            members = slice(None) if end else A.indices[at]
            entries = A[[row]].toarray()[0] if end else A.data[at]
            spare += LEEWAY * abs(end)
            implied = spare / np.maximum(sign * (entries - end), spare)
            bounds[members] = np.minimum(bounds[members], implied)
    return bounds, forcing
