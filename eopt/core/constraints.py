"""Caps and linear constraints on the weights, and the bound that multipliers give under them.

Floats cannot say "a third each", so a constraint counts as met if a relative change of `LEEWAY` in
its terms would meet it. Values and bounds are both for that slightly wider set of designs.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import LinearConstraint

from eopt.errors import ConflictError, InputError
from eopt.numerics.checks import EPS, MAX_ENTRY, Floats, Indices, numeric
from eopt.proof.checker import LEEWAY as EXACT_LEEWAY

LEEWAY = float(EXACT_LEEWAY)
COARSE = 1e-3  # a leeway over this share of the spread of a row's entries calls for a warning
MOST_NAMED = 12  # rows in a message
MAX_TRIES = 60  # smaller sets that are tried for a conflict among more rows than that
MAX_CANDIDATES = 2 * 10**7  # several numbers are held for each


@dataclass(frozen=True, eq=False)
class Constraints:
    """w ≤ caps and low ≤ Aw ≤ high. A limit that is not set is infinite."""

    caps: Floats  # (n,)
    A: sparse.csr_array  # (q, n)
    low: Floats
    high: Floats
    names: tuple[str, ...]  # of the rows, for messages
    owners: tuple[int, ...]  # each row's place in the list that was given, or -1
    caps_name: str = "the caps"

    @cached_property
    def capped(self) -> bool:
        return bool(np.isfinite(self.caps).any())

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """Each row's least and largest entry."""
        return self.A.min(axis=1).toarray().ravel(), self.A.max(axis=1).toarray().ravel()

    def per(self, runs: float) -> "Constraints":
        """Constraints on the counts of so many runs, as constraints on their shares."""
        return replace(self, caps=self.caps / runs, low=self.low / runs, high=self.high / runs)

    def among(self, indices: Indices) -> "Constraints":
        """The constraints on designs that use only these candidates, numbered anew."""
        return replace(self, caps=self.caps[indices], A=self._by_column[:, indices].tocsr())

    def only(self, rows: Sequence[int], caps: bool = True) -> "Constraints":
        """These rows alone, with or without the caps."""
        at, limit = np.array(rows, dtype=np.intp), self.caps if caps else self.caps + np.inf
        names, owners = (tuple(self.names[i] for i in rows), tuple(self.owners[i] for i in rows))
        A, low, high = self.A[at], self.low[at], self.high[at]
        return Constraints(limit, A, low, high, names, owners, self.caps_name)

    def conflict(self, rows: Sequence[int], caps: bool) -> ConflictError:
        """The error that names these rows, and perhaps the caps, as the ones in conflict."""
        names = [self.names[row] for row in rows[:MOST_NAMED]]
        if len(rows) > MOST_NAMED:
            names.append(f"{len(rows) - MOST_NAMED} more")
        *others, last = [*names, self.caps_name] if caps else names
        listed = f"{', '.join(others)} and {last} together" if others else last
        owners = sorted({self.owners[row] for row in rows} - {-1})
        return ConflictError(f"no design can meet {listed}", tuple(owners), caps)

    def least_conflict(self, clash: Callable[["Constraints"], bool]) -> ConflictError:
        """The error for constraints that are known to `clash`. Rows are left out, by halves, for
        as long as the others are still shown to clash."""
        rows = list(range(len(self.names)))
        parts, tries = [rows], MAX_TRIES
        while parts and (tries > 0 or len(rows) <= MOST_NAMED):
            part, tries = parts.pop(), tries - 1
            if (rest := sorted(set(rows) - set(part))) and clash(self.only(rest)):
                rows = rest
            elif len(part) > 1:
                parts += [part[: len(part) // 2], part[len(part) // 2 :]]
        return self.conflict(rows, self.capped and not clash(self.only(rows, caps=False)))

    def broken(self, support: Indices, amounts: Floats, leeway: float = LEEWAY / 2) -> list[str]:
        """The names of the constraints that these shares or counts break."""
        w = np.bincount(support, amounts, len(self.caps))
        sums, slop = self.A @ w, leeway * (self._sizes @ w)
        rows = np.flatnonzero((sums + slop < self.low) | (sums - slop > self.high))
        names = [self.names[row] for row in rows]
        return [*names, self.caps_name] if (w > self.caps * (1 + leeway)).any() else names

    def charges(self, multipliers: Floats) -> Floats:
        """Aᵀy for multipliers y, less the most that the leeway and rounding can take from it.
        A candidate's score, net of this charge, is its reduced cost up to a constant."""
        if not multipliers.any():
            return np.zeros(len(self.caps))
        given_back = (LEEWAY + 2 * EPS * self._most_terms) * np.abs(multipliers)
        if self._sizes is self.A:
            return self.A.T @ (multipliers - given_back)
        return self.A.T @ multipliers - self._sizes.T @ given_back

    def usable(self, multipliers: Floats) -> Floats:
        """The multipliers, with 0 for any that leans on a limit that is not set."""
        return np.where(np.isfinite(self._limits(multipliers)), multipliers, 0)

    def ceiling(self, net: Floats, multipliers: Floats) -> tuple[float, float]:
        """A bound on Σ w·score over the allowed w, given each score `net` of its charges.

        For any level, Σ w·net ≤ level + Σ cap·max(0, net - level). The best level, which is
        returned too, is where the highest candidates' caps first add up to 1.
        """
        level, above = float(net.max()), 0.0
        if self.capped:
            top = self.filling(net)
            level = float(net[top[-1]])
            above = float(np.minimum(self.caps[top] * (1 + LEEWAY), 1) @ (net[top] - level))
        used = np.flatnonzero(multipliers)
        paid = multipliers[used] * self._limits(multipliers)[used]
        rounding = 4 * EPS * (abs(level) + above + np.abs(paid).sum())
        return level + above + float(paid.sum() + rounding), level

    def filling(self, scores: Floats, total: float = 1 - 1e-9, extra: int = 0) -> Indices:
        """From the top down, the candidates whose caps add up to `total`, and `extra` more."""
        n, count = len(scores), extra + 1 + int(min(total / max(self.caps.max(), 1e-300), 1e9))
        while True:
            top = np.argpartition(scores, -count)[-count:] if count < n else np.arange(n)
            top = top[np.argsort(-scores[top], kind="stable")]
            needed = int(np.searchsorted(np.cumsum(self.caps[top]), total)) + 1 + extra
            if needed <= count or count >= n:
                return top[:needed]
            count = 2 * needed

    def _limits(self, multipliers: Floats) -> Floats:
        return np.where(multipliers > 0, self.high, self.low)

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.A.tocsc()

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        return abs(self.A) if self.A.data.min(initial=0) < 0 else self.A

    @cached_property
    def _most_terms(self) -> int:
        return int(np.bincount(self.A.indices).max(initial=0))


ConstraintsLike: TypeAlias = LinearConstraint | Sequence[LinearConstraint] | Constraints


def as_constraints(
    caps: ArrayLike | None, constraints: ConstraintsLike | None, n: int
) -> Constraints | None:
    """Checked constraints on n candidates, or None if there are none."""
    if isinstance(constraints, Constraints) and caps is None:
        return constraints
    one = isinstance(constraints, LinearConstraint)
    parts: Any = [] if constraints is None else [constraints] if one else constraints
    if not isinstance(parts, Sequence) or not all(isinstance(p, LinearConstraint) for p in parts):
        raise InputError("constraints must be a scipy.optimize.LinearConstraint, or a list of them")
    if caps is None and not parts:
        return None
    if n > MAX_CANDIDATES:
        raise InputError(f"caps and constraints take at most {MAX_CANDIDATES} candidates, not {n}")
    blocks, names, owners = [sparse.csr_array((0, n))], [], []
    for i, part in enumerate(parts):
        name = "constraints" if one else f"constraints[{i}]"
        blocks.append(_matrix(part.A, n, name))
        q = blocks[-1].shape[0]
        names += [f"row {row} of {name}" for row in range(q)] if q > 1 or one else [name] * q
        owners += [i] * q
    low = np.concatenate([[], *(part.lb for part in parts)])
    high = np.concatenate([[], *(part.ub for part in parts)])
    if not (valid := (low < np.inf) & (high > -np.inf)).all():
        row = valid.argmin()
        raise InputError(f"{names[row]} must not have the limits {low[row]} and {high[row]}")
    A = blocks[-1] if len(parts) < 2 else sparse.vstack(blocks, "csr")
    limits = Constraints(_caps(caps, n), A, low, high, tuple(names), tuple(owners))
    least, most = limits.ranges
    spread, size = most - least, np.abs(most)
    if len(rows := np.flatnonzero((spread > 64 * EPS * size) & (COARSE * spread < LEEWAY * size))):
        warnings.warn(
            f"the entries of {names[rows[0]]} are nearly equal, and each is allowed to be off by a "
            "relative 2⁻⁴⁰ (9e-13), which may change the answer; subtract their common part from "
            "them, and adjust the limits",
            stacklevel=2,
        )
    return limits


def _matrix(given: ArrayLike, n: int, name: str) -> sparse.csr_array:
    A = sparse.csr_array(given, copy=True)
    if A.ndim != 2 or A.shape[1] != n:
        raise InputError(
            f"{name} must have {n} columns, one for a candidate; its shape is {A.shape}"
        )
    A.data = numeric(A.data, name).astype(float, copy=False)
    A.sum_duplicates()
    A.eliminate_zeros()
    if not (np.abs(A.data) <= MAX_ENTRY).all():
        raise InputError(f"the entries of {name} must be finite, and at most {MAX_ENTRY:.0e}")
    return A


def _caps(caps: ArrayLike | None, n: int) -> Floats:
    given = numeric(np.inf if caps is None else caps, "caps").astype(float)
    if given.shape not in ((), (n,)):
        raise InputError(f"caps must be one number or {n}, not of shape {given.shape}")
    if not (given >= 0).all():
        raise InputError(f"caps must be 0 or more, not {given[~(given >= 0)].flat[0]}")
    return np.full(n, given)
