"""The outer loop: solve on a working set, price the candidates, exchange points, repeat."""

from typing import NamedTuple

import numpy as np

from eopt.core.criterion import criterion
from eopt.core.reduced import MAX_MEMORY, Reduced, Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size
from eopt.solver.approach import approach, enough, is_crowded, thin
from eopt.solver.interior import RELIABLE, Solution, interior_point, step_bytes
from eopt.solver.pricing import Pool
from eopt.solver.span import find_span
from eopt.solver.start import first_working_set
from eopt.solver.state import Best, Clock
from eopt.solver.working import Trials

MAX_ROUNDS = 200
DESCENT_FROM = 25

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
PATIENCE = 2  # from this many stalls on, points with slack are kept too


class _Working(NamedTuple):
    """The trials of a round, and a start for the interior-point method on them."""

    indices: Indices
    trials: Trials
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

    def give_up(self) -> bool:
        """Not before the interior-point method has been asked to be precise."""
        tried, self._finest = self._finest < RELIABLE, min(self._finest, RELIABLE / 2)
        return tried

    def note_new_pool(self) -> None:
        self.pool_tol, self._least_gap = self._tol, np.inf

    def note_gap(self, gap: float) -> None:
        self.stalls += gap > self._least_gap / 2
        self._least_gap = min(gap, self._least_gap)
        self.inner_tol = max(self._finest, 0 if gap < ENDGAME else self._least_gap / AHEAD)


def optimise(problem: Reduced, tol: float, clock: Clock | None = None) -> Best:
    """Work until the gap is at most `tol`, the time is up, or rounding stops progress."""
    clock, span = clock or Clock(), find_span(problem)
    best = Best(span, span.anchors, np.empty(0), 0.0, span.whitener, np.inf)
    if len(span.columns) < DESCENT_FROM or approach(problem, best, tol, clock):
        refine(problem, best, tol, clock)
    return best


def refine(problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
    """Improve `best` by rounds of the interior-point method."""
    span, n, clock.ran_out = best.span, len(problem.trials), False
    need = packed_size(len(span.columns))
    if best.value:
        need = min(need, len(best.support), enough(best.factor))
    pool, few = Pool(problem.trials, need), n <= _count(FEW, need) and not best.value
    pace = _Pace(tol, one_round=few)
    if best.value:
        pace.note_gap(best.gap)
        if not pool.whole:
            pool.renew(best.factor, best.support)
        found = pool.price(best.factor, _count(VIOLATORS, need), _count(LEADERS, need))[1]
        weights, gap = best.weights, best.gap
        if is_crowded(best):
            weights, gap, found = thin(weights, enough(best.factor)), 0.05, found[:0]
            pace.note_gap(0)
        used = weights > 0
        start = Solution(weights[used], best.factor, gap)
        working = _exchange(problem, span, best.support[used], start, found)
        if len(working.indices) == n:
            pace.note_gap(0)
    else:
        indices = np.arange(n) if few else first_working_set(problem, span, pool)
        working = _Working(indices, Trials.of(problem.trials, indices), None)

    for count in range(1, MAX_ROUNDS + 1):
        solved = _solve(problem, span, working, pace.inner_tol, clock)
        best.offer_design(working.indices, solved.weights, solved.value)
        last = count == MAX_ROUNDS or not clock.allows() or clock.ran_out
        prices = _price(pool, working, solved, best, pace, need, last)
        if prices.complete:
            best.offer_bound(solved.factor, prices.top)
            clock.report(best)
            if best.gap <= tol or last or (prices.top <= pace.settled(solved) and pace.give_up()):
                break
        gap = max(1 - solved.value / prices.top, solved.gap)
        pace.note_gap(gap)
        kept = _worth_keeping(solved, need, pace.stalls)
        start = Solution(solved.weights[kept], solved.factor, gap)
        working = _exchange(problem, span, working.indices[kept], start, prices.found)
        if step_bytes(*working.trials.rows.shape) > MAX_MEMORY and best.bound < np.inf:
            best.cramped = True
            break


def _solve(problem: Reduced, span: Span, working: _Working, tol: float, clock: Clock) -> _Solved:
    trials, K = working.trials.in_columns(span.columns), problem.K[span.columns]
    inner = interior_point(trials, K, tol, clock, working.guess)
    value = criterion(trials.root(inner.weights), K, span.scale[span.columns])[0]
    L = _dual_factor(inner, problem.K, span)
    return _Solved(inner.weights, value, L, working.trials.scores(L), inner.gap)


def _price(
    pool: Pool, working: _Working, solved: _Solved, best: Best, pace: _Pace, need: int, last: bool
) -> _Prices:
    """Price the pool, and then all the candidates if the pool has little left to give."""
    L, intake = solved.factor, (_count(VIOLATORS, need), _count(LEADERS, need))
    top, found = pool.price(L, *intake)
    spent = best.value >= top * (1 - pace.pool_tol) or top <= pace.settled(solved)
    if pool.whole or not (spent or last):
        return _Prices(top, found, pool.whole)
    top = pool.renew(L, working.indices)
    pace.note_new_pool()
    return _Prices(top, pool.price(L, *intake)[1], True)


def _worth_keeping(solved: _Solved, need: int, stalls: int) -> Indices:
    """The points with most weight for their slack. Stalls keep ever more, which ends cycling."""
    merit = solved.weights / (1 - solved.scores / solved.scores.max() + solved.gap)
    ranked = np.argsort(-merit, kind="stable")
    if stalls >= PATIENCE:
        return ranked[: 2 * stalls * _count(KEPT, need)]
    carrying = np.count_nonzero(np.cumsum(solved.weights[ranked]) < 1 - solved.gap) + 1
    return ranked[merit[ranked] > solved.gap / len(merit)][: max(_count(KEPT, need), carrying)]


def _exchange(
    problem: Reduced, span: Span, kept: Indices, start: Solution, found: Indices
) -> _Working:
    """The `kept` points with their `start`, the anchors and the points `found`, with no copies."""
    indices = np.concatenate([kept, span.anchors, found])
    weights = np.concatenate([start.weights, np.zeros(len(indices) - len(kept))])
    trials = Trials.of(problem.trials, indices)
    first = _first_copies(trials.rows)
    weights = weights[first]
    guess = Solution(weights / weights.sum(), start.factor[span.columns], max(start.gap, WARMEST))
    return _Working(indices[first], trials.subset(first), guess)


def _count(rule: tuple[int, float], need: int) -> int:
    return rule[0] + int(rule[1] * need)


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
