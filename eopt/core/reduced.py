"""Reduce a prior, costs and a subsystem to the one core problem.

The core problem is to find shares w and the largest t with Σ w(x) H(x) ⪰ t·KKᵀ. Costs replace
H(x) by H(x)/c(x), which makes w the shares of the budget. A prior adds P to every H(x).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates, CandidatesLike, as_candidates
from eopt.errors import InputError
from eopt.numerics.checks import (
    MAX_ENTRY,
    MIN_COLUMN,
    Floats,
    Indices,
    finite,
    one_each,
    square_roots,
)
from eopt.numerics.linalg import packed_size
from eopt.numerics.rational import rational_root

MAX_MEMORY = 4e9  # bytes


class Span(NamedTuple):
    """What the candidates can estimate together. `solver.span` finds it."""

    anchors: Indices  # at most m trials whose rows span those of all the candidates
    columns: Indices  # independent columns: all of them, unless a subsystem needs fewer
    whitener: Floats  # (m, len(columns)): makes those columns orthonormal on some of the trials
    scale: Floats  # each column's typical size


@dataclass(frozen=True)
class Reduced:
    """A problem as given, and as the core problem that it reduces to."""

    given: Candidates
    prior: Floats | None
    costs: Floats | None
    subsystem: Floats | None
    trials: Candidates  # with the costs and the prior folded in
    K: Floats  # (m, s); the identity unless there is a subsystem
    prior_rows: Floats  # (rank, m), with Σ f fᵀ = P to within the error of `trials`

    def fold(self, rows: Floats, start: int) -> Floats:
        """The block of `trials` that stands for the given `rows` from index `start` on."""
        if isinstance(self.trials, Folded) and self.trials is not self.given:
            return self.trials.fold(rows, slice(start, start + len(rows)))
        return rows

    def budget_shares(self, support: Indices, weights: Floats) -> Floats:
        """The core problem's weights for these shares of trials."""
        return weights if self.costs is None else _shares(weights * self.costs[support])

    def trial_shares(self, support: Indices, weights: Floats) -> Floats:
        """The shares of trials for these weights of the core problem."""
        return weights if self.costs is None else _shares(weights / self.costs[support])


def reduce_problem(
    candidates: CandidatesLike,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
) -> Reduced:
    given = as_candidates(candidates)
    m = given.parameters
    P = None if prior is None else _prior(prior, m)
    c = None if costs is None else _costs(costs, len(given))
    K = None if subsystem is None else _subsystem(subsystem, m)
    prior_rows, error = (np.empty((0, m)), 0.0) if P is None else rational_root(P)
    trials = given if P is None and c is None else Folded(given, prior_rows, error, c)
    _check_memory(*trials.shape)
    return Reduced(given, P, c, K, trials, np.eye(m) if K is None else K, prior_rows)


class Folded(Candidates):
    """The candidates H(x)/c(x) + P, for P given by its rows and their `error`."""

    def __init__(
        self, given: Candidates, prior_rows: Floats, error: float = 0, costs: Floats | None = None
    ) -> None:
        n, r, m = given.shape
        self.given, self._costs, self.names = given, costs, given.names
        self._prior_rows, self.error = prior_rows, max(given.error, error)
        self.shape = (n, r + len(prior_rows), m)

    def unchecked(self, which: Indices | slice) -> Floats:
        return self.fold(self.given.unchecked(which), which)

    def fold(self, rows: np.ndarray, which: Indices | slice) -> Floats:
        """These candidates, from their rows as given."""
        k, r, _ = rows.shape
        folded = np.empty((k, *self.shape[1:]))
        folded[:, :r], folded[:, r:] = rows, self._prior_rows
        if self._costs is not None:
            folded[:, :r] /= np.sqrt(self._costs[which])[:, None, None]
        return folded


def _check_memory(n: int, r: int, m: int) -> None:
    """Refuse a problem whose working set, with its Newton system and pool, would not fit."""
    p = packed_size(m)
    working, pool = min(n, 4 * p + 600), min(n, 3 * max(4096, 8 * p))
    needed = 8 * (working * (3 * p + 5 * r * m) + 2 * pool * r * m)
    if needed > MAX_MEMORY:
        raise InputError(
            f"{n} candidates with {m} parameters and {r} rows each (a prior's rank included) need "
            f"about {needed / 1e9:.1f} GB to solve, and the limit is {MAX_MEMORY / 1e9:.0f} GB"
        )


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum()


def _prior(prior: ArrayLike, m: int) -> Floats:
    P = finite(prior, "prior")
    if P.shape != (m, m):
        raise InputError(f"prior must have shape ({m}, {m}), not {P.shape}")
    square_roots(P[None], "prior")  # for its checks
    return P


def _costs(costs: ArrayLike, n: int) -> Floats:
    c = one_each(costs, n, "costs")
    if c.min() <= 0:
        raise InputError(f"costs must be positive; cost {c.argmin()} is {c.min()}")
    if c.min() < MIN_COLUMN or c.max() > MAX_ENTRY:
        raise InputError(f"costs must be from {MIN_COLUMN:.0e} to {MAX_ENTRY:.0e}")
    return c


def _subsystem(subsystem: ArrayLike, m: int) -> Floats:
    K = finite(subsystem, "subsystem")
    if K.ndim not in (1, 2) or len(K) != m or not K.size:
        raise InputError(f"subsystem must have shape ({m},) or ({m}, s), not {K.shape}")
    if not MIN_COLUMN <= np.abs(K).max() <= MAX_ENTRY:
        raise InputError(
            f"subsystem must not be zero: its largest entry must be from {MIN_COLUMN:.0e} to "
            f"{MAX_ENTRY:.0e} in size"
        )
    return K.reshape(m, -1)
