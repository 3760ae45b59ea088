"""Reduce a prior, costs and a subsystem to the one core problem.

The core problem is to find shares w and the largest t with Σ w(x) H(x) ⪰ t·KKᵀ. Costs replace
H(x) by H(x)/c(x), which makes w the shares of the budget. A prior adds P to every H(x).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from eopt.candidates import Candidates, CandidatesLike, as_candidates
from eopt.core.constraints import Constraints, ConstraintsLike, as_constraints
from eopt.errors import InputError
from eopt.numerics.checks import (
    EPS,
    MAX_ENTRY,
    MIN_COLUMN,
    Floats,
    Indices,
    finite,
    one_each,
    square_roots,
)
from eopt.numerics.rational import rational_root

MAX_MEMORY = 4e9  # bytes
# A prior is factored in long integers up to the first order, and up to the second if some pivot
# in floating point is under CLEAR_PIVOT. That takes under a tenth of a second at 100.
RATIONAL_ROOT, CLEAR_PIVOT = (24, 100), 1e-4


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
    constraints: Constraints | None = None

    def among(self, indices: Indices) -> "Reduced":
        """A problem without costs on these candidates alone, and free of its constraints."""
        given = trials = self.given.subset(indices)
        if self.prior is not None:
            trials = Folded(given, self.prior_rows, self.trials.error)
        return replace(self, given=given, trials=trials, constraints=None)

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
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
) -> Reduced:
    given = as_candidates(candidates)
    m = given.parameters
    _check_memory(*given.split()[0].shape)
    P = None if prior is None else _prior(prior, m)
    c = None if costs is None else _costs(costs, len(given))
    K = None if subsystem is None else _subsystem(subsystem, m)
    limits = as_constraints(caps, constraints, len(given))
    if limits is not None and c is not None:
        raise InputError(
            "costs cannot be combined with caps or constraints; to limit the mean cost of a trial, "
            "give the costs as a row of the constraints"
        )
    prior_rows, error = (np.empty((0, m)), 0.0) if P is None else _root(P)
    trials = given if P is None and c is None else Folded(given, prior_rows, error, c)
    return Reduced(given, P, c, K, trials, np.eye(m) if K is None else K, prior_rows, limits)


class Folded(Candidates):
    """The candidates H(x)/c(x) + P, for P given by its rows and their `error`."""

    _parts: tuple[Candidates, Floats] | None = None

    def __init__(
        self, given: Candidates, prior_rows: Floats, error: float = 0, costs: Floats | None = None
    ) -> None:
        n, r, m = given.shape
        self.given, self._costs, self.names = given, costs, given.names
        self._prior_rows, self.error = prior_rows, max(given.error, error)
        self.shape = (n, r + len(prior_rows), m)
        own, shared = given.split()
        if costs is None:
            self._parts = own, np.concatenate([shared, prior_rows])
        elif len(prior_rows):
            self._parts = Folded(given, prior_rows[:0], 0, costs), prior_rows
        elif given.sparse is not None:
            self.sparse = given.sparse.copy()
            self.sparse.data /= np.repeat(np.sqrt(costs), np.diff(self.sparse.indptr))

    def split(self) -> tuple[Candidates, Floats]:
        return self._parts or super().split()

    @property
    def reach(self) -> float:
        own, shared = self.split()
        return super().reach if own is self else float(np.hypot(own.reach, np.linalg.norm(shared)))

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
    """Refuse a problem whose least working set would not fit, with its copies."""
    needed = 8 * m * (3 * r * min(n, max(4096, 8 * m)) + 20 * m)
    if needed > MAX_MEMORY:
        raise InputError(
            f"{n} candidates with {m} parameters and {r} rows each need about "
            f"{needed / 1e9:.1f} GB to solve, and the limit is {MAX_MEMORY / 1e9:.0f} GB"
        )


def _root(P: Floats) -> tuple[Floats, float]:
    """Rows with Σ f fᵀ = P, and an `error` with -error·diag(P) ⪯ P - Σ f fᵀ ⪯ error·diag(P)."""
    m = len(P)
    if m <= RATIONAL_ROOT[0]:
        return rational_root(P)
    sizes = np.ldexp(1.0, np.frexp(np.sqrt(P.diagonal()))[1])  # powers of two, which divide exactly
    unit = P / np.outer(sizes, sizes)
    U, order, rank, _ = lapack.dpstrf((unit + unit.T) / 2, tol=m * EPS)
    if not rank:
        return np.empty((0, m)), 0.0
    if m <= RATIONAL_ROOT[1] and U[rank - 1, rank - 1] ** 2 < CLEAR_PIVOT:
        return rational_root(P)
    U = np.triu(U[:rank])[:, np.argsort(order)]
    # U's columns are shorter than 1, so its first 25 binary places multiply without rounding.
    high = np.rint(U * 2.0**25) / 2.0**25
    left = (unit - high.T @ high) - (U - high).T @ (U + high)
    rounding = m**2.5 * EPS / 2.0**24  # in the second product
    # The diagonal of `unit` is at least 1/4, and the sum is twice the symmetric part.
    return U * sizes, 2 * float(np.linalg.norm(left + left.T)) + 4 * rounding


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
