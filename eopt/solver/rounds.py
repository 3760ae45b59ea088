"""The outer loop: solve on a working set, price the candidates, exchange points, repeat."""

from typing import NamedTuple

import numpy as np

from eopt.core.criterion import criterion
from eopt.core.reduced import Reduced, Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size
from eopt.solver.approach import approach
from eopt.solver.interior import Solution, interior_point, step_fits
from eopt.solver.pace import FINEST as FINEST
from eopt.solver.pace import ROUGH as ROUGH
from eopt.solver.pace import Pace
from eopt.solver.pricing import Pool
from eopt.solver.span import find_span
from eopt.solver.start import first_working_set
from eopt.solver.state import Best, Clock
from eopt.solver.thinning import SAMPLE_GAP, enough, is_crowded, thin
from eopt.solver.working import Trials

DESCENT_FROM = 25  # with fewer parameters, a Newton step costs little more than a first-order one
MAX_ROUNDS = 200  # a guard against cycling; ten or so are usual
WARMEST = 1e-7  # a start that is taken to be nearer than this hugs the boundary, and is slow
EASY_CROWD = 1e-2  # if descent brought a crowd to this gap, a sample most likely holds an optimum
PATIENCE = 2  # from this many stalls on, points with slack are kept too,
MAX_WORKING_ENTRIES = 2**26  # up to this many entries of a Newton system: half a gigabyte

# Numbers of points, as (a, b) for a + b·need, where an optimal design may `need` so many.
FEW = 256, 2  # so few candidates are solved on all at once
VIOLATORS = 32, 1 / 4  # a round adds the highest scores,
LEADERS = 192, 1 / 2  # and the leaders of this many runs of candidates,
KEPT = 96, 1  # to the best of the last working set


def optimise(problem: Reduced, tol: float, clock: Clock | None = None) -> Best:
    """Work until the gap is at most `tol`, or until time, memory or rounding stops progress."""
    clock, best = clock or Clock(), Best.unknown(find_span(problem))
    if len(best.span.columns) >= DESCENT_FROM:
        newton_pays = approach(problem, best, tol, clock)
        if not newton_pays:
            return best
    rounds = _Rounds(problem, best, tol, clock)
    working = rounds.first_working_set()
    while rounds.has_room_for(working):
        solved = rounds.solve(working)
        prices = rounds.price(solved)
        if rounds.finished(solved, prices):
            break
        working = rounds.exchange(solved, prices)
    return best


class _Working(NamedTuple):
    """The trials of a round, and a start for the interior-point method on them."""

    indices: Indices
    trials: Trials
    guess: Solution | None


class _Solved(NamedTuple):
    """A round's answer on its working set."""

    indices: Indices
    weights: Floats
    value: float
    factor: Floats
    scores: Floats  # of the working set, under `factor`
    gap: float  # as the interior-point method sees it
    last: bool  # whether the time or the rounds have run out


class _Prices(NamedTuple):
    top: float  # the largest score
    found: Indices  # the points to add
    complete: bool  # whether every candidate was priced, which makes `top` a bound


class _Rounds:
    """The steps of `optimise`. They offer each design and bound that they find to `best`."""

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._problem, self._best, self._tol, self._clock = problem, best, tol, clock
        self._need, self._done = packed_size(len(best.span.columns)), 0
        if best.value:
            self._need = min(self._need, len(best.support), enough(best.factor))
        self._pool = Pool(problem.trials, self._need, clock.tick)
        self._pace = Pace(tol, thrifty=best.value > 0)

    def first_working_set(self) -> _Working:
        problem, n = self._problem, len(self._problem.trials)
        if self._best.value:
            working = self._after_descent()
        else:
            few = n <= self._count(FEW)
            indices = (
                np.arange(n) if few else first_working_set(problem, self._best.span, self._pool)
            )
            working = _Working(indices, Trials.of(problem.trials, indices), None)
        if len(working.indices) == n:
            self._pace.expect_last_round()
        return working

    def has_room_for(self, working: _Working) -> bool:
        """Whether a Newton step fits in memory. Until there is a bound, it is tried regardless."""
        self._best.cramped = self._best.bound < np.inf and not step_fits(*working.trials.rows.shape)
        return not self._best.cramped

    def solve(self, working: _Working) -> _Solved:
        span, clock = self._best.span, self._clock
        trials, K = working.trials.in_columns(span.columns), self._problem.K[span.columns]
        inner = interior_point(trials, K, self._pace.inner_tol, clock, working.guess)
        value = criterion(trials.root(inner.weights), K, span.scale[span.columns])[0]
        self._best.offer_design(working.indices, inner.weights, value)
        self._done += 1
        last = self._done == MAX_ROUNDS or not clock.allows() or clock.ran_out
        L = _dual_factor(inner, self._problem.K, span)
        scores = working.trials.scores(L)
        return _Solved(working.indices, inner.weights, value, L, scores, inner.gap, last)

    def price(self, solved: _Solved) -> _Prices:
        """Price the pool, and then all the candidates if the pool has little left to give."""
        pool, pace, L = self._pool, self._pace, solved.factor
        top, found = self._price_pool(L)
        if not pool.whole:
            spent = self._best.value >= top * (1 - pace.pool_tol)
            if not (spent or solved.last or pace.settled(top, solved.scores.max())):
                return _Prices(top, found, complete=False)
            top, found = pool.renew(L, solved.indices), self._price_pool(L)[1]
            pace.note_new_pool()
        self._best.offer_bound(L, top)
        self._clock.report(self._best)
        return _Prices(top, found, complete=True)

    def finished(self, solved: _Solved, prices: _Prices) -> bool:
        if not prices.complete:
            return False
        if self._best.gap <= self._tol or solved.last:
            return True
        return self._pace.settled(prices.top, solved.scores.max()) and self._pace.give_up()

    def exchange(self, solved: _Solved, prices: _Prices) -> _Working:
        gap = max(1 - solved.value / prices.top, solved.gap)
        self._pace.note_gap(gap)
        kept = self._worth_keeping(solved)
        start = Solution(solved.weights[kept], solved.factor, gap)
        return self._working_set(solved.indices[kept], start, prices.found)

    def _after_descent(self) -> _Working:
        """The support and its violators; or a sample of a crowded support, which has none."""
        best = self._best
        self._pace.note_gap(best.gap)
        if not self._pool.whole:
            self._pool.renew(best.factor, best.support)
        if is_crowded(best):
            weights, gap = thin(best.weights, enough(best.factor)), SAMPLE_GAP
            found = best.support[:0]
            if best.gap < EASY_CROWD:
                self._pace.expect_last_round()
        else:
            weights, gap, found = best.weights, best.gap, self._price_pool(best.factor)[1]
        used = weights > 0
        return self._working_set(
            best.support[used], Solution(weights[used], best.factor, gap), found
        )

    def _worth_keeping(self, solved: _Solved) -> Indices:
        """The points with most weight for their slack. Stalls keep ever more, to end cycling."""
        merit = solved.weights / (1 - solved.scores / solved.scores.max() + solved.gap)
        ranked, stalls = np.argsort(-merit, kind="stable"), self._pace.stalls
        carrying = int((np.cumsum(solved.weights[ranked]) < 1 - solved.gap).sum()) + 1
        if stalls >= PATIENCE:
            count = min(2 * stalls * self._count(KEPT), MAX_WORKING_ENTRIES // self._need)
            return ranked[: max(count, carrying)]
        return ranked[merit[ranked] > solved.gap / len(merit)][: max(self._count(KEPT), carrying)]

    def _working_set(self, kept: Indices, start: Solution, found: Indices) -> _Working:
        """The `kept` points with their `start`, the anchors and those `found`, with no copies."""
        span = self._best.span
        indices = np.concatenate([kept, span.anchors, found])
        weights = np.concatenate([start.weights, np.zeros(len(indices) - len(kept))])
        trials = Trials.of(self._problem.trials, indices)
        first, copy_of = _first_copies(trials.rows)
        weights = np.bincount(copy_of, weights) / weights.sum()
        guess = Solution(weights, start.factor[span.columns], max(start.gap, WARMEST))
        return _Working(indices[first], trials.subset(first), guess)

    def _price_pool(self, L: Floats) -> tuple[float, Indices]:
        return self._pool.price(L, self._count(VIOLATORS), self._count(LEADERS))

    def _count(self, rule: tuple[int, float]) -> int:
        return rule[0] + int(rule[1] * self._need)


def _first_copies(rows: Floats) -> tuple[Indices, Indices]:
    """The first place at which each distinct trial stands, and which of them each trial is."""
    whole = rows.reshape(len(rows), -1)
    keys = whole.view(f"V{whole[0].nbytes}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _dual_factor(inner: Solution, K: Floats, span: Span) -> Floats:
    """The dual factor in all m columns, with ‖KᵀL‖ = 1 and without its negligible part."""
    L = np.zeros((len(K), inner.factor.shape[1]))
    L[span.columns] = inner.factor
    share = ((K.T @ L) ** 2).sum(axis=0)
    kept = share > share.sum() * min(inner.gap, 0.5) / len(share)
    return L[:, kept] / np.sqrt(share[kept].sum())
