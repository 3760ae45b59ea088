"""The outer loop: solve on a working set, price the candidates, exchange points, repeat."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eopt.core.criterion import criterion
from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size, scores, weighted
from eopt.solver.interior import Solution, interior_point
from eopt.solver.pricing import Pool
from eopt.solver.span import Span, find_span
from eopt.solver.start import first_working_set

MAX_ROUNDS = 200

# The gaps asked of the interior-point method.
ROUGH = 3e-2  # in the first round, whose working set is only a guess
AHEAD = 50  # then this many times below the least gap so far,
ENDGAME = 2e-3  # and from this gap on, when few rounds are left, the finest:
SPARE = 200  # this many times below the tolerance, so that tiny weights can be dropped later,
FINEST = 1e-14  # or as far as rounding lets it go
WARMEST = 1e-7  # a start that is taken to be nearer than this hugs the boundary, and is slow

# Numbers of points, as (a, b) for a + b·p. An optimal design needs at most p = m(m+1)/2.
FEW = 256, 2  # so few candidates are solved on all at once
VIOLATORS = 32, 1 / 4  # a round adds the highest scores,
LEADERS = 192, 1 / 2  # and the leaders of this many runs of candidates,
KEPT = 96, 1  # to the best of the last working set
MAX_WORKING_ENTRIES = 2**26  # kept points times p: half a gigabyte
PATIENCE = 2  # from this many stalls on, points with slack are kept too


@dataclass
class Best:
    """The best design and the best bound so far, both recomputed from the data."""

    span: Span
    support: Indices
    weights: Floats  # interior-point weights: many are tiny, none is zero
    value: float
    factor: Floats  # L with ‖KᵀL‖ = 1 and bound = max tr(H(x) LLᵀ)
    bound: float

    @property
    def gap(self) -> float:
        return 1 - self.value / self.bound

    def offer_design(self, support: Indices, weights: Floats, value: float) -> None:
        if value >= self.value:
            self.support, self.weights, self.value = support, weights, value

    def offer_bound(self, factor: Floats, bound: float) -> None:
        if bound < self.bound:
            self.factor, self.bound = factor, bound


class _Working(NamedTuple):
    """The trials of a round, and a start for the interior-point method on them."""

    indices: Indices
    rows: Floats
    guess: Solution | None


class _Solved(NamedTuple):
    """A round's answer on its working set."""

    weights: Floats
    value: float
    factor: Floats
    scores: Floats  # of the working set, under `factor`
    gap: float  # as the interior-point method sees it


class _Prices(NamedTuple):
    top: float  # the largest score
    found: Indices  # the points to add
    complete: bool  # whether every candidate was priced, which makes `top` a bound


class _Pace:
    """How accurately to solve each round, judged by how the gap has been falling."""

    def __init__(self, tol: float, one_round: bool) -> None:
        self._tol, self._finest = tol, max(tol / SPARE, FINEST)
        self._least_gap = np.inf
        self.inner_tol = self._finest if one_round else ROUGH
        self.pool_tol = max(tol, ROUGH / 3)  # the gap within the pool that calls for a full pass
        self.stalls = 0  # rounds that did not halve the gap

    def settled(self, solved: _Solved) -> float:
        """With no score above this, new points cannot help: only rounding holds the gap open."""
        return solved.scores.max() * (1 + FINEST) if self.inner_tol <= self._finest else 0.0

    def note_new_pool(self) -> None:
        self.pool_tol, self._least_gap = self._tol, np.inf

    def note_gap(self, gap: float) -> None:
        self.stalls += gap > self._least_gap / 2
        self._least_gap = min(gap, self._least_gap)
        self.inner_tol = max(self._finest, 0 if gap < ENDGAME else self._least_gap / AHEAD)


def optimise(
    problem: Reduced,
    tol: float,
    deadline: float = np.inf,
    report: Callable[[Best], None] = lambda best: None,
) -> Best:
    """Work until the gap is at most `tol`, the `deadline` passes, or rounding stops progress."""
    span, pool = find_span(problem), Pool(problem.trials)
    few = len(problem.trials) <= _count(FEW, span)
    indices = np.arange(len(problem.trials)) if few else first_working_set(problem, span, pool)
    working = _Working(indices, problem.trials.take(indices), None)
    best = Best(span, indices, np.empty(0), 0.0, span.whitener, np.inf)
    pace = _Pace(tol, one_round=few)

    for count in range(1, MAX_ROUNDS + 1):
        solved = _solve(problem, span, working, pace.inner_tol, deadline)
        best.offer_design(working.indices, solved.weights, solved.value)
        last = count == MAX_ROUNDS or time.perf_counter() > deadline
        prices = _price(pool, working, solved, best, pace, last)
        if prices.complete:
            best.offer_bound(solved.factor, prices.top)
            report(best)
            if best.gap <= tol or prices.top <= pace.settled(solved) or last:
                break
        gap = max(1 - solved.value / prices.top, solved.gap)
        pace.note_gap(gap)
        kept = _worth_keeping(solved, span, pace.stalls)
        working = _exchange(problem, span, working, solved, kept, prices.found, gap)
    return best


def _solve(problem: Reduced, span: Span, working: _Working, tol: float, deadline: float) -> _Solved:
    rows, K, columns = working.rows, problem.K, span.columns
    inner = interior_point(rows[:, :, columns], K[columns], tol, deadline, working.guess)
    value = criterion(weighted(rows, inner.weights), K, span.scale)[0]
    L = _dual_factor(inner, K, span)
    return _Solved(inner.weights, value, L, scores(rows, L), inner.gap)


def _price(
    pool: Pool, working: _Working, solved: _Solved, best: Best, pace: _Pace, last: bool
) -> _Prices:
    """Price the pool, and then all the candidates if the pool has little left to give."""
    L, intake = solved.factor, (_count(VIOLATORS, best.span), _count(LEADERS, best.span))
    top, found = pool.price(L, *intake)
    spent = best.value >= top * (1 - pace.pool_tol) or top <= pace.settled(solved)
    if pool.whole or not (spent or last):
        return _Prices(top, found, pool.whole)
    top = pool.renew(L, working.indices)
    pace.note_new_pool()
    return _Prices(top, pool.price(L, *intake)[1], True)


def _worth_keeping(solved: _Solved, span: Span, stalls: int) -> Indices:
    """The points with most weight for their slack. Stalls keep ever more, which ends cycling."""
    merit = solved.weights / (1 - solved.scores / solved.scores.max() + solved.gap)
    room = MAX_WORKING_ENTRIES // packed_size(len(span.columns))
    ranked = np.argsort(-merit, kind="stable")[:room]
    if stalls >= PATIENCE:
        return ranked[: 2 * stalls * _count(KEPT, span)]
    carrying = np.count_nonzero(np.cumsum(solved.weights[ranked]) < 1 - solved.gap) + 1
    return ranked[merit[ranked] > solved.gap / len(merit)][: max(_count(KEPT, span), carrying)]


def _exchange(
    problem: Reduced,
    span: Span,
    working: _Working,
    solved: _Solved,
    kept: Indices,
    found: Indices,
    gap: float,
) -> _Working:
    """The `kept` part of the working set, the anchors and the points `found`, with no copies."""
    indices = np.concatenate([working.indices[kept], span.anchors, found])
    weights = np.concatenate([solved.weights[kept], np.zeros(len(indices) - len(kept))])
    rows = problem.trials.take(indices)
    first = _first_copies(rows)
    weights = weights[first]
    guess = Solution(weights / weights.sum(), solved.factor[span.columns], max(gap, WARMEST))
    return _Working(indices[first], rows[first], guess)


def _count(rule: tuple[int, float], span: Span) -> int:
    return rule[0] + int(rule[1] * packed_size(len(span.columns)))


def _first_copies(rows: Floats) -> Indices:
    """The first place at which each distinct trial stands."""
    whole = rows.reshape(len(rows), -1)
    return np.unique(whole.view(f"V{whole[0].nbytes}").ravel(), return_index=True)[1]


def _dual_factor(inner: Solution, K: Floats, span: Span) -> Floats:
    """The dual factor in all m columns, with ‖KᵀL‖ = 1 and without its negligible part."""
    L = np.zeros((len(K), inner.factor.shape[1]))
    L[span.columns] = inner.factor
    share = ((K.T @ L) ** 2).sum(axis=0)
    kept = share > share.sum() * min(inner.gap, 0.5) / len(share)
    return L[:, kept] / np.sqrt(share[kept].sum())
