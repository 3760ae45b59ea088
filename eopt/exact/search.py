"""Many short walks, from fresh starts and from the best design, on a pool renewed each round."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eopt.exact.exchange import gains
from eopt.exact.task import Runs, Task
from eopt.exact.walk import MAX_LEAVING, PATIENCE, Walker
from eopt.numerics.checks import Floats, Indices
from eopt.solver.pricing import price, union

# How long the search is.
STEPS = 9000  # at effort 1, on a problem small enough for a step's fixed cost to dominate
STEP_WORK = 3e5  # that fixed cost, in multiplications
STEPS_AN_EXCHANGE = 20  # the most for each possible exchange; more would only revisit designs
LEAST_STEPS = 4 * PATIENCE  # that a walk may take, even when its round has run out
ROUNDS, POLISHING_ROUNDS = 12, 4  # at effort 1; more effort adds rounds of the first kind

# Where a walk starts, and what it looks for.
EXPLORE, POLISH = (0.02, 0.4), (2e-4, 0.05)  # ranges of sharpness; see `Walker.look`
FRESH, SMALL_FRESH = 0.5, 0.8  # the share of exploring walks that start afresh
FRESH_MOVES = 6  # runs moved for a fresh start, a parameter: a large design keeps the rest
EXPLORE_MOVES, POLISH_MOVES = 0.6, 0.2  # the most moved for other walks, as a share of that
SHARP = 0.5  # the share of a polishing round's walks that use POLISH

# Which candidates the walks see.
WHOLE_POOL = 700  # up to this many candidates, the pool is all of them
SHARE = 128  # otherwise, about this many from each source
SCAN_ENTRIES = 2**21  # of the candidates scanned in an ordinary round
FULL_SCANS = 2  # the last rounds, which scan every candidate
CHUNK_GAINS = 2**16  # gains computed at a time, few enough to stay in the cache


class _Round(NamedTuple):
    share: float  # of a whole search's steps
    fresh: float  # the share of walks that start afresh
    polishing: bool
    full_scan: bool


def search(
    task: Task,
    starts: list[Runs],
    goal: float,
    rng: np.random.Generator,
    effort: float,
    report: Callable[[Runs], None],
) -> Runs:
    """The best design found from `starts`. A value of `goal` ends the search."""
    state = _Search(task, starts, goal, rng)
    report(state.best)
    for now in state.schedule(effort):
        if state.finished:
            break
        state.renew_pool(now)
        state.walk_from_starts(now)
        while state.steps_left > 0 and not state.finished:
            state.walk_from_shaken_best(now)
        report(state.best)
    return state.best


class _Search:
    """The best design so far, the pool, and what is left of the round."""

    def __init__(self, task: Task, starts: list[Runs], goal: float, rng: np.random.Generator):
        n = len(task.trials)
        only_design = n == 1 or (n == task.runs and not task.repeats)
        self.task, self.rng, self.goal = task, rng, 0.0 if only_design else goal
        self.best = max(starts, key=_value)
        self.starts = starts  # not yet walked from
        self.found = starts  # by the latest round
        self.steps_left = 0
        self.core = _core(task)
        self.walker = self._walker(self.core)

    @property
    def finished(self) -> bool:
        return self.best.value >= self.goal

    def schedule(self, effort: float) -> Iterator[_Round]:
        """Rounds that explore, and then rounds that polish."""
        exploring, fresh = math.ceil(ROUNDS * max(effort, 1)), FRESH
        share = effort / (exploring + POLISHING_ROUNDS)
        if len(self.task.trials) <= WHOLE_POOL and _work(self.walker) <= STEP_WORK:
            # A small problem's best designs are isolated, and what finds them is many fresh starts.
            exploring, fresh = 2 * exploring, SMALL_FRESH
        for left in range(exploring + POLISHING_ROUNDS, 0, -1):
            yield _Round(share, fresh, left <= POLISHING_ROUNDS, left <= FULL_SCANS)

    def renew_pool(self, now: _Round) -> None:
        """Keep the core and the points of good designs; add likely and random newcomers."""
        n = len(self.task.trials)
        if n > WHOLE_POOL:
            likely = _replacements(self.walker, self.best, now)
            kept = union(self.core, _proven(self.found), self.best.support)
            self.walker = self._walker(union(kept, likely, self.rng.integers(n, size=SHARE)))

    def walk_from_starts(self, now: _Round) -> None:
        """Open a round with the walks that it finishes however few steps it has."""
        self.steps_left, self.found = int(now.share * _steps(self.walker)), []
        for plan, sharpness in [*((plan, EXPLORE) for plan in self.starts), (self.best, POLISH)]:
            if not self.finished:
                self._walk(self.walker.counts(plan), sharpness)
        self.starts = []

    def walk_from_shaken_best(self, now: _Round) -> None:
        counts = self.walker.shake(self.walker.counts(self.best), self._moves(now))
        self._walk(counts, POLISH if now.polishing and self.rng.random() < SHARP else EXPLORE)

    def _walk(self, counts: Indices, sharpness: tuple[float, float]) -> None:
        plan, taken = self.walker.walk(counts, sharpness, max(self.steps_left, LEAST_STEPS))
        self.steps_left -= taken
        self.found.append(plan)
        if plan.value >= self.best.value:  # a tie moves on, to cross a plateau
            self.best = plan

    def _moves(self, now: _Round) -> int:
        """How many runs to move at random before a walk."""
        most = min(self.task.runs, FRESH_MOVES * self.task.trials.parameters)
        if not now.polishing and self.rng.random() < now.fresh:
            return most
        share = POLISH_MOVES if now.polishing else EXPLORE_MOVES
        return 1 + int(self.rng.random() * most * share)

    def _walker(self, pool: Indices) -> Walker:
        return Walker(self.task, union(pool, *(plan.support for plan in self.starts)), self.rng)


def _value(plan: Runs) -> float:
    return plan.value


def _steps(walker: Walker) -> float:
    """The steps in a whole search: fewer where a step is dear or there are few designs.

    As a step grows dearer, the whole search's work grows as its square root, up to fourfold.
    """
    cost = _work(walker) / STEP_WORK
    return min(STEPS / max(1, math.sqrt(cost), cost / 4), STEPS_AN_EXCHANGE * _exchanges(walker))


def _work(walker: Walker) -> float:
    """The time of one step, in multiplications. The coefficients are rough."""
    size, r, m = walker.rows.shape
    scoring = _exchanges(walker) * (m + 20) * (1 if r == 1 else 4 * r * r)
    turning, factoring = 2 * size * r * m * m, 30 * m**3
    return scoring + turning + factoring


def _exchanges(walker: Walker) -> int:
    return len(walker.pool) * min(walker.task.runs, len(walker.pool), MAX_LEAVING)


def _core(task: Task) -> Indices:
    """The candidates that are always in the pool: those that the approximate optimum favours."""
    if len(task.trials) <= WHOLE_POOL:
        return np.arange(len(task.trials))
    peaks = price(task.trials, task.approximate.dual_factor, SHARE // 8, SHARE // 2)[1]
    return union(peaks, task.approximate.support, task.span.anchors)


def _proven(found: list[Runs]) -> Indices:
    """The points of the last round's best designs."""
    points = np.empty(0, dtype=np.intp)
    for plan in sorted(found, key=_value, reverse=True):
        if len(points) < SHARE:
            points = union(points, plan.support)
    return points


def _replacements(walker: Walker, plan: Runs, now: _Round) -> Indices:
    """For each run that might leave `plan`, the best few candidates to take its place."""
    task = walker.task
    sharpness = math.sqrt(math.prod(POLISH if now.polishing else EXPLORE))
    spectrum, turned, leaving, stretch = walker.look(walker.counts(plan), sharpness)
    # Where only some runs may leave, the same newcomers must serve the others too.
    each = -(-SHARE // len(leaving)) * (1 if len(plan.support) <= MAX_LEAVING else 4)
    best, best_gain = np.empty((len(leaving), 0), dtype=np.intp), np.empty((len(leaving), 0))
    for points in _scan(walker, len(leaving), now.full_scan):
        entering = spectrum.turn(task.framed(task.trials.take(points)))
        gain = gains(turned[leaving], entering, stretch)
        if not task.repeats:
            gain[:, plan.support.take(plan.support.searchsorted(points), mode="clip") == points] = 0
        best, best_gain = _keep_best(best, best_gain, points, gain, each)
    return best.ravel()


def _scan(walker: Walker, leaving: int, everywhere: bool) -> Iterator[Indices]:
    """Chunks of the candidates, or of a sample of them."""
    n, r, m = walker.task.trials.shape
    size = SCAN_ENTRIES // (r**3 * m) + SHARE
    some = None if everywhere or n <= size else np.sort(walker.rng.integers(n, size=size))
    chunk = max(MAX_LEAVING, CHUNK_GAINS // (leaving * r * r))
    for start in range(0, n if some is None else size, chunk):
        yield np.arange(start, min(start + chunk, n)) if some is None else some[start:][:chunk]


def _keep_best(
    best: Indices, best_gain: Floats, points: Indices, gain: Floats, each: int
) -> tuple[Indices, Floats]:
    """The `each` highest gains in every row, among the old and the new, and their points."""
    if best.shape[1] == each:  # most candidates beat nothing found so far
        hopeful = (gain > best_gain.min(axis=1, keepdims=True)).any(axis=0)
        points, gain = points[hopeful], gain[:, hopeful]
    best = np.hstack([best, np.broadcast_to(points, gain.shape)])
    best_gain = np.hstack([best_gain, gain])
    if best.shape[1] <= each:
        return best, best_gain
    top = np.argpartition(best_gain, -each, axis=1)[:, -each:]
    return np.take_along_axis(best, top, axis=1), np.take_along_axis(best_gain, top, axis=1)
