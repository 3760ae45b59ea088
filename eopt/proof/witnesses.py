"""Suggest proofs of removal in floating point. Nothing here is trusted."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from eopt.core.given import information
from eopt.core.reduced import Reduced, Span
from eopt.design import Design
from eopt.numerics.checks import EPS, Floats, Indices
from eopt.numerics.linalg import ROOT2, column_norms, pack_trials, packed_size
from eopt.numerics.rational import fractions, rational_solve
from eopt.proof import checker
from eopt.proof.document import MAX_DIGITS
from eopt.proof.removal_checker import BITS, Proof
from eopt.screening.chain import settle
from eopt.screening.ellipsoid import enclose
from eopt.screening.limits import PILOT_GAP
from eopt.screening.pilot import Pilot, information_root, make_pilot, proved_bound
from eopt.screening.screen import find_pilot
from eopt.screening.spectral import paper_bound, sharper_witnesses
from eopt.solver.rounds import optimise
from eopt.solver.span import find_span

# The checker's ellipsoid is up to twice as wide as the rule's; a closer optimum makes up for it.
GAPS = (PILOT_GAP, 1e-13)
SHIFTS = BITS, 2 * BITS, 8 * BITS
BATCH = 2000  # points of a large pilot that are thinned at once


class Attempt(NamedTuple):
    proof: Proof  # so far without levels
    pilot: Pilot | None  # its design, if levels are worth seeking

    @property
    def uses_slack(self) -> bool:
        """Whether a point can pass without a level."""
        return self.proof.shift is not None or self.proof.value.lower == self.proof.value.upper


def attempts(
    problem: Reduced, described: dict[str, object], design: Design | ArrayLike | None, rule: str
) -> Iterator[Attempt]:
    """Proofs to try in turn, the likeliest first. Each is computed only when it is asked for."""
    given, L = (None, None) if design is None and rule == "best" else find_pilot(problem, design)
    if given is not None and rule == "paper":
        yield from _from_pilot(described, _thinned(given), paper_bound(given)[1], ellipsoid=False)
    for gap in GAPS:
        best = optimise(problem, gap)
        if (pilot := make_pilot(problem, best.span, best.support, best.weights)) is not None:
            yield from _from_exact_optimum(described, pilot, best.factor)
            yield from _from_pilot(described, pilot, best.factor, ellipsoid=True)
    if given is not None:
        L = best.factor if L is None else L
        yield from _from_exact_optimum(described, given, L)
        yield from _from_pilot(described, _thinned(given), L, ellipsoid=rule == "best")


def levels(attempt: Attempt, points: set[int]) -> dict[Fraction, tuple[int, ...]]:
    """The levels at which the spectral rule removes some of the `points`.

    The rule bisects from one interval for all of them, so a few levels serve many points.
    """
    pilot, h = attempt.pilot, attempt.proof.value.upper
    if pilot is None or not points:
        return {}
    among = np.array(sorted(points))
    blocks = pilot.problem.trials.batches(among)
    t = np.concatenate([sharper_witnesses(pilot, pilot.see(rows), float(h)) for _, rows in blocks])
    return {
        h * Fraction(s) / (1 + Fraction(s)): tuple(among[t == s].tolist())
        for s in np.unique(t[~np.isnan(t)]).tolist()
    }


def exactly_estimable(problem: Reduced) -> bool:
    """Whether the subsystem, as the floats that it is, vanishes on the model's null vectors."""
    null = _null_vectors(problem, find_span(problem))
    return not any((np.array(z) @ fractions(problem.K)).any() for z in null)


def _from_pilot(
    described: dict[str, object], pilot: Pilot, L: Floats, ellipsoid: bool
) -> Iterator[Attempt]:
    problem = pilot.problem
    h = proved_bound(problem.trials, problem.K, L)
    if h == np.inf:
        return
    # One gap under the value, so that M - lower·C confines N in every direction.
    lower = pilot.floor * max(min(pilot.floor / h, 1 - 16 * EPS), 0.5)
    shares = fractions(problem.trial_shares(pilot.support, pilot.weights))
    value = _claim(described, pilot.support, shares, fractions(L), Fraction(lower), Fraction(h))
    null = _null_vectors(problem, pilot.span)
    for shift in _shifts(pilot, lower, h, null) if ellipsoid else [None]:
        yield Attempt(Proof(value, null, shift, {}), pilot)


def _from_exact_optimum(described: dict[str, object], pilot: Pilot, L: Floats) -> Iterator[Attempt]:
    problem = pilot.problem
    h = proved_bound(problem.trials, problem.K, L)
    optimum = settle(pilot, L, h, enclose(pilot, h)) if h < np.inf else None
    if optimum is not None:
        _, support, u, N = optimum
        shares = u if problem.costs is None else u / fractions(problem.costs[support])
        value = _claim(described, support, shares, _rational_factor(N), 1 / u.sum(), 1 / u.sum())
        numbers = (value.lower, *value.weights, *chain.from_iterable(value.dual_factor))
        if max(abs(x.numerator) + x.denominator for x in numbers) < 10**MAX_DIGITS:
            yield Attempt(Proof(value, (), None, {}), None)


def _claim(
    described: dict[str, object],
    support: Indices,
    shares: np.ndarray,
    L: np.ndarray,
    lower: Fraction,
    upper: Fraction,
) -> checker.Claim:
    weights: dict[int, Fraction] = {}
    for index, share in sorted(zip(support.tolist(), shares / shares.sum(), strict=True)):
        weights[index] = weights.get(index, 0) + share  # a pilot may list a point twice
    factor = tuple(map(tuple, L))
    return checker.Claim(described, tuple(weights), tuple(weights.values()), factor, lower, upper)


def _thinned(pilot: Pilot) -> Pilot:
    """A design with the same M, to rounding, on few points (Carathéodory): a smaller file."""
    if len(pilot.support) <= 4 * packed_size(len(pilot.kappa)):
        return pilot
    support, weights = pilot.support[:0], pilot.weights[:0]
    for start in range(0, len(pilot.support), BATCH):
        support = np.concatenate([support, pilot.support[start : start + BATCH]])
        weights = np.concatenate([weights, pilot.weights[start : start + BATCH]])
        Y = pilot.see(pilot.problem.trials.take(support)).Y
        A = np.vstack([pack_trials(Y.transpose(0, 2, 1).copy()), np.ones(len(support))])
        sizes = column_norms(A)
        weights = nnls(A / sizes, A @ weights, maxiter=30 * len(support))[0] / sizes
        support, weights = support[weights > 0], weights[weights > 0]
    return make_pilot(pilot.problem, pilot.span, support, weights) or pilot


def _null_vectors(problem: Reduced, span: Span) -> tuple[tuple[Fraction, ...], ...]:
    """For each redundant column, how it depends on the others, scaled to about M's size."""
    m, columns = problem.trials.parameters, span.columns
    if len(columns) == m:
        return ()
    A = information(problem, span.anchors).sum(axis=0)
    vectors = []
    for j in np.delete(np.arange(m), columns):
        z = fractions(np.eye(m)[j])
        if (x := rational_solve(A[np.ix_(columns, columns)], A[columns, j])) is not None:
            z[columns] = -x
        ratio = max((a * a / d for a, d in zip(z, A.diagonal(), strict=True) if d > 0), default=0)
        vectors.append(tuple(z / Fraction(2) ** round(math.log2(ratio or 1) / 2)))
    return tuple(vectors)


def _shifts(
    pilot: Pilot, lower: float, h: float, null: tuple[tuple[Fraction, ...], ...]
) -> list[int]:
    """An exponent with Q ⪰ 4·diag(Q)/2^shift, for the checker's Q. If floating point cannot tell
    so small an eigenvalue, ever larger ones to try."""
    problem, m = pilot.problem, pilot.problem.trials.parameters
    R = information_root(problem, pilot.support, pilot.weights)
    B = np.sqrt(1 - lower * pilot.kappa)[:, None] * (R @ pilot.T).T @ R
    B = np.vstack([B, np.array(null, dtype=float).reshape(-1, m)])  # the checker's S is BᵀB
    heavy = pilot.weights > 2 * (1 - lower / h)
    rows, scale = problem.trials.take(pilot.support[heavy]), column_norms(B)
    rows, B = rows / scale, B / scale
    i, j = np.tril_indices(m)
    G = 2 * np.einsum("kri,krj->kij", rows, rows)[:, i, j] * pilot.weights[heavy, None]
    SS = (B[i][:, i] * B[j][:, j] + B[i][:, j] * B[j][:, i]) * np.where(i == j, 1, ROOT2)[:, None]
    A = np.vstack([G, SS])  # Q is AᵀA
    least = np.linalg.svd(A / column_norms(A), compute_uv=False)[-1]
    return [math.ceil(2 * math.log2(2 / least))] if least > 100 * m * EPS else list(SHIFTS)


def _rational_factor(N: np.ndarray) -> np.ndarray:
    """A rational L with LLᵀ = N ⪰ 0. Each pivot p/q is pq/q², and pq is a short sum of squares."""
    columns = []
    for j in range(len(N)):
        if pivot := N[j, j]:
            column, rest = N[j] / pivot, pivot.numerator * pivot.denominator
            N = N - np.outer(N[j], column)
            while rest:
                root = math.isqrt(rest)
                columns.append(column * Fraction(root, pivot.denominator))
                rest -= root * root
    return np.array(columns).T
