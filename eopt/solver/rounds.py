"""Column generation: solve on a working set, price the candidates, exchange points, repeat.

There is one loop, with or without constraints. Its rounds are solved by first-order descent while
that is cheaper, and then by the interior-point method.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from eopt.core.criterion import criterion
from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.solver.bordered import form_for
from eopt.solver.feasible import first_design
from eopt.solver.first_order import DescentRounds
from eopt.solver.interior import Form, Solution, follow_path, step_fits, step_work
from eopt.solver.presolve import STRETCH
from eopt.solver.pricing import Pool, Prices, price_all, sample, union
from eopt.solver.schedule import FINEST as FINEST
from eopt.solver.schedule import ROUGH as ROUGH
from eopt.solver.schedule import Schedule
from eopt.solver.start import first_working_set
from eopt.solver.state import FLOPS, Best, Clock
from eopt.solver.thinning import SAMPLE_GAP, is_diffuse, probe_dimension, sample_size, thin
from eopt.solver.working import Trials

DESCENT_FROM = 25  # with fewer parameters, a Newton step costs little more than a first-order one
NEWTON_ALONE, TIGHT = range(25, 29), 1e-5  # nor here, for generic data and such a tolerance
MAX_ROUNDS = 200  # a guard against cycling; ten or so are usual
WARMEST = 1e-7  # a start that is taken to be nearer than this hugs the boundary, and is slow
EASY_SAMPLE = 1e-2  # from this gap, a sample of a diffuse support most likely holds an optimum
PATIENCE = 2  # from this many stalls on, points with slack are kept too,
MAX_WORKING_ENTRIES = 2**26  # up to this many entries of a Newton system: half a gigabyte
HOPELESS = 12  # from this many stalls on, a round that no candidate could improve is the last
RESUME_UP_TO = 120  # the dimension up to which going on with a path beats a smaller working set
TRIM_FROM = 60  # past this dimension, a step costs by the size of the working set. So that drops
NEAR, LIGHT = 0.8, 0.05  # points with slack over NEAR·√gap, and weight under LIGHT times the mean
AT_CAP = 0.9  # a weight from this share of its cap may be held there for the next round

# Numbers of points, as (a, b) for a + b·need, where an optimal design may `need` so many.
FEW = 256, 2  # so few candidates are solved on all at once
VIOLATORS = 32, 1 / 4  # a round adds the highest scores,
LEADERS = 192, 1 / 2  # and the leaders of this many runs of candidates,
KEPT = 96, 1  # to the best of the last working set
CONSTRAINED = 200, 2  # the highest that it adds under constraints, with only VIOLATORS leaders


def optimise(problem: Reduced, tol: float, clock: Clock | None = None) -> Best:
    """Work until the gap is at most `tol`, or until time, memory or rounding stops progress."""
    clock, best = clock or Clock(), first_design(problem)
    if best.presolved is not None:  # in case no round has the time to find a feasible design
        best.value = _value(problem, best, Trials.of(problem.trials, best.support), best.weights)
        clock.reserve(clock.elapsed)  # the last round must restore feasibility too
    if _descent_pays(problem, best, tol):
        with suppress(np.linalg.LinAlgError):  # descent forms M, and so has half the digits
            _iterate(DescentRounds(problem, best, tol, clock), problem, best, clock)
    if best.bound == np.inf or (best.gap > tol and not best.out_of_memory and clock.allows()):
        _iterate(NewtonRounds(problem, best, tol, clock), problem, best, clock)
    return best


def _descent_pays(problem: Reduced, best: Best, tol: float) -> bool:
    """Whether to begin with descent. With so many parameters, it also probes `best.dimension`."""
    if (m := len(best.span.columns)) < DESCENT_FROM:
        return False
    dimension, best.dimension = best.dimension, probe_dimension(problem, best)
    generic = best.dimension == dimension < len(problem.trials) / 4 and best.presolved is None
    return not (generic and m in NEWTON_ALONE and tol < TIGHT)


def _iterate(
    rounds: "DescentRounds | NewtonRounds", problem: Reduced, best: Best, clock: Clock
) -> None:
    """The loop. The `rounds` offer each design and bound that they find to `best`."""
    n, r, m = problem.trials.split()[0].shape
    while rounds.ready():
        rounds.solve()
        began = clock.elapsed
        prices = rounds.price()
        if prices.complete:
            judging = (2 * len(best.support) * r + 4 * m) * m * m / FLOPS  # a QR, and λ1
            clock.reserve(clock.elapsed - began + judging)
            clock.work += 2 * n * r * m * m
            clock.report(best)
            if rounds.finished(prices):
                return
        rounds.exchange(prices)


class NewtonRounds:
    """Rounds that are solved by the interior-point method."""

    _form: Form | None  # of the working set, once it has been solved on

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._problem, self._best, self._tol, self._clock = problem, best, tol, clock
        n, warm = len(problem.trials), best.bound < np.inf
        self._need, self._done = best.dimension + best.rows, 0
        if warm:
            self._need = min(self._need, max(best.free, 1), sample_size(best))
        self._pool = Pool(problem.trials, self._need, clock.tick)
        self._schedule = Schedule(tol, dear_steps=warm)
        self._indices, self._resumes = best.support, False
        multipliers = np.zeros(best.rows) if best.multipliers is None else best.multipliers
        self._solution = Solution(best.weights, best.factor, best.gap, multipliers)
        if warm:
            self._start_after_descent()
        elif n <= self._count(FEW):
            self._move_to(best.weights, np.arange(n))
        elif best.presolved is None:
            self._indices, self._solution = first_working_set(problem, best.span, self._pool)
            found = best.support
            if self._solution.gap < 1:
                found, self._schedule.inner_tol = self._price_pool().found, ROUGH / 10
                self._resumes = best.dimension <= RESUME_UP_TO
            self._move_to(self._solution.weights, found)
        else:
            self._move_to(best.weights, union(self._price_all().found, sample(n, 200)))
        if len(self._indices) == n:
            self._schedule.expect_last_round()

    def ready(self) -> bool:
        """Whether a step fits in the memory and the time. Until there is a bound, it is tried."""
        (k, r, m), best = self._trials.rows.shape, self._best
        size = k - np.count_nonzero(self._held), r, m, best.rows
        if best.bound == np.inf:
            return True
        best.out_of_memory = not step_fits(*size)
        return not best.out_of_memory and self._clock.allows(step_work(*size) / FLOPS / 2)

    def solve(self) -> None:
        """Solve on the working set, and offer the design."""
        problem, best, clock, guess = self._problem, self._best, self._clock, self._solution
        columns, tol = best.span.columns, self._schedule.inner_tol
        rows = best.among(self._indices)
        if self._form is None:
            trials, K = self._trials.in_columns(columns), problem.K[columns]
            guess = guess._replace(factor=guess.factor[columns])
            self._form = form_for(trials, K, guess, rows, self._held)
        found = follow_path(self._form, tol, clock)
        weights = found.weights if rows is None else rows.restored(found.weights, found.sums)
        self._value = 0.0
        if weights is not None:
            self._value = _value(problem, best, self._trials, weights)
            best.offer_design(self._indices, weights, self._value)
        self._solution, self._done = self._normalised(found), self._done + 1
        self._last = self._done == MAX_ROUNDS or not clock.allows() or clock.stopped

    def price(self) -> Prices:
        """Price the pool, and then all the candidates if the pool has little left to give."""
        pool, schedule, L = self._pool, self._schedule, self._solution.factor
        if pool.whole or self._best.presolved is not None:
            return self._price_all()
        prices = self._price_pool()
        spent = self._best.value >= prices.top * (1 - schedule.pool_tol)
        if not (spent or self._last or (schedule.at_finest and self._exhausted(prices))):
            return prices
        top = pool.renew(L, self._indices)
        self._best.offer_bound(L, top)
        schedule.note_new_pool()
        return Prices(top, self._price_pool().found)

    def finished(self, prices: Prices) -> bool:
        """Whether the tolerance is met, or only rounding holds the gap open."""
        schedule = self._schedule
        if self._best.gap <= self._tol or self._last or not self._clock.allows():
            return True
        if not self._exhausted(prices):
            return False
        if schedule.stalls < HOPELESS and not (schedule.at_finest and schedule.give_up()):
            return False
        presolved = self._best.presolved
        if presolved is None or presolved.stretch > 1 or not presolved.given.capped:
            return True
        self._best.presolved = replace(presolved, stretch=STRETCH)  # the bound allows for as much
        return False

    def exchange(self, prices: Prices) -> None:
        """Keep the points with most weight for their slack. Stalls keep more, to end cycling."""
        weights, inner = self._solution.weights, self._solution.gap
        gap = max(1 - (self._value or self._best.value) / prices.top, inner)
        self._schedule.note_gap(gap)
        if (self._resumes or self._schedule.stalls >= PATIENCE) and self._exhausted(prices):
            self._schedule.expect_last_round()
            if not self._schedule.stalls:
                return  # the path goes on from where it is
        merit = weights / (self._slacks(prices).clip(0) + inner)
        if self._best.presolved is not None:
            room = self._best.presolved.prepared.caps[self._indices]
            merit *= room.max() / room
        ranked, stalls = np.argsort(-merit, kind="stable"), self._schedule.stalls
        carrying = int((np.cumsum(weights[ranked]) < 1 - inner).sum()) + 1
        if stalls >= PATIENCE:
            count = min(2 * stalls * self._count(KEPT), MAX_WORKING_ENTRIES // self._need)
            dropped = (
                ranked[carrying + count :]
                if self._best.presolved
                else ranked[max(count, carrying) :]
            )
        else:
            useful = np.count_nonzero(merit > inner / len(merit))
            dropped = ranked[min(useful, max(self._count(KEPT), carrying)) :]
        weights = weights.copy()
        weights[dropped] = 0
        self._solution = self._solution._replace(gap=gap)
        self._move_to(weights, prices.found, prices.reduced_costs)

    def _start_after_descent(self) -> None:
        """The support and its violators; or a sample of a diffuse support, which has none."""
        best = self._best
        self._schedule.note_gap(best.gap)
        pooled = not self._pool.whole and best.presolved is None
        if pooled:
            self._pool.renew(best.factor, best.support)
        if is_diffuse(best):
            if best.gap < EASY_SAMPLE:
                self._schedule.expect_last_round()
            self._solution = self._solution._replace(gap=SAMPLE_GAP)
            self._move_to(thin(best.weights, sample_size(best)), best.support[:0])
        else:
            prices = self._price_pool() if pooled else self._price_all()
            self._move_to(best.weights, prices.found, prices.reduced_costs)

    def _move_to(
        self, weights: Floats, found: Indices, reduced_costs: Floats | None = None
    ) -> None:
        """The next working set is the points that have `weights`, the anchors and those `found`."""
        best, old, solution = self._best, self._indices, self._solution
        held = old[:0]
        if best.presolved is not None:
            found = found[best.presolved.allowed[found]]
            rows = best.presolved.among(old)
            if reduced_costs is not None and self._schedule.stalls < HOPELESS // 2:
                full = np.flatnonzero((weights > AT_CAP * rows.caps) & (reduced_costs[old] > 0))
                full = full[np.argsort(reduced_costs[old[full]])]
                full = full[self._count(KEPT) * (1 + self._schedule.stalls) :]
                weights, held = weights.copy(), old[full]
                weights[full] = rows.caps[full]
            if rows.restored(weights, solution.sums) is None:  # so keep a design that is feasible
                weights, held, found = solution.weights, old[:0], union(found, best.support)
        indices = np.concatenate([old[weights > 0], best.span.anchors, found])
        weights = np.append(weights[weights > 0], np.zeros(len(best.span.anchors) + len(found)))
        trials = Trials.of(self._problem.trials, indices)
        if (
            best.presolved is None
            and best.dimension > TRIM_FROM
            and solution.gap < 1
            and self._schedule.stalls < PATIENCE
        ):
            scores = trials.scores(solution.factor)
            near = scores >= scores[weights > 0].max() * (1 - NEAR * np.sqrt(solution.gap))
            near |= (weights * len(weights) > LIGHT) | np.isin(indices, best.span.anchors)
            indices, weights, trials = indices[near], weights[near], trials.subset(near)
        # Copies of a trial are merged, unless the constraints may tell them apart.
        keys = _row_keys(trials.rows) if best.presolved is None and solution.gap < 1 else indices
        first, copy_of = np.unique(keys, return_index=True, return_inverse=True)[1:]
        self._indices, self._trials = indices[first], trials.subset(first)
        self._form = None
        self._held = np.isin(self._indices, held) if len(held) else np.zeros(len(first), bool)
        weights = np.bincount(copy_of, weights) / weights.sum()
        self._solution = solution._replace(weights=weights, gap=max(solution.gap, WARMEST))

    def _slacks(self, prices: Prices) -> Floats:
        """How far each point of the working set is from being worth more weight."""
        if prices.reduced_costs is not None:
            return -prices.reduced_costs[self._indices]
        scores = self._trials.scores(self._solution.factor)
        return 1 - scores / scores.max()

    def _exhausted(self, prices: Prices) -> bool:
        """Whether no other working set could improve on this one."""
        if (gains := prices.reduced_costs) is None:
            return prices.top <= self._trials.scores(self._solution.factor).max() * (1 + FINEST)
        released = (gains[self._indices[self._held]] < 0).any()
        violators = prices.found[gains[prices.found] >= 0]
        return not released and bool(np.isin(violators, self._indices).all())

    def _normalised(self, found: Solution) -> Solution:
        """With the dual factor in all m columns, ‖KᵀL‖ = 1, and without its negligible part."""
        K = self._problem.K
        L = np.zeros((len(K), found.factor.shape[1]))
        L[self._best.span.columns] = found.factor
        share = ((K.T @ L) ** 2).sum(axis=0)
        kept = share > share.sum() * min(found.gap, 0.5) / len(share)
        trace = share[kept].sum()
        return found._replace(
            factor=L[:, kept] / np.sqrt(trace), multipliers=found.multipliers / trace
        )

    def _price_all(self) -> Prices:
        L, multipliers = self._solution.factor, self._solution.multipliers
        trace = np.square(self._problem.K.T @ L).sum()
        dual = L / np.sqrt(trace), multipliers / trace
        counts = self._count(VIOLATORS), self._count(LEADERS)
        if self._best.presolved is not None:
            counts = self._count(CONSTRAINED), self._count(VIOLATORS)
        return price_all(self._problem.trials, self._best, dual, *counts, self._clock.tick)

    def _price_pool(self) -> Prices:
        counts = self._count(VIOLATORS), self._count(LEADERS)
        return Prices(*self._pool.price(self._solution.factor, *counts), complete=False)

    def _count(self, rule: tuple[int, float]) -> int:
        return rule[0] + int(rule[1] * self._need)


def _value(problem: Reduced, best: Best, trials: Trials, weights: Floats) -> float:
    columns = best.span.columns
    root = trials.in_columns(columns).root(weights)
    return criterion(root, problem.K[columns], best.span.scale[columns])[0]


def _row_keys(rows: Floats) -> np.ndarray:
    """Each trial's bytes, as one item that can be sorted."""
    whole = rows.reshape(len(rows), -1)
    return whole.view(f"V{whole[0].nbytes}").ravel()
