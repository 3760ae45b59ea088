"""Many short walks, from fresh starts and from the best design, on a pool that keeps changing."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from eopt.exact.search.archive import SAME, Watch
from eopt.exact.search.evaluator import Runs, Task
from eopt.exact.search.objective import Aim
from eopt.exact.search.tabu import MAX_LEAVING, PATIENCE, Sharpness

# How long the search is.
STEPS = 7500  # at effort 1, on a problem small enough for a step's fixed cost to dominate
STEP_WORK = 3e5  # that fixed cost, in multiplications
FEW_STEPS, MOST_WORK = 300, 2e11  # the steps that a large problem gets, within that much work
WITH_SUMS = 0.5  # the share of them under limits on sums, which double the cost of each
STEPS_AN_EXCHANGE = 20  # the most for each possible exchange; more would only revisit designs
LEAST_STEPS = 4 * PATIENCE  # that a walk may take, even when its round has run out
ROUNDS, POLISHING_ROUNDS = 12, 4  # at effort 1; more effort adds rounds of the first kind
RETURNS, LEAST_RETURNS = 30, 2  # fresh starts that lead back to the best design, to settle on it

# Where a walk starts, and what it looks for.
EXPLORE, POLISH = (0.02, 0.4), (2e-4, 0.05)  # ranges of sharpness; see `Walker.look`
TIGHT, CLOSE = (1e-4, 0.1), 0.999  # for exploring above a floor that is this share of the best
# Where the best design is balanced, as in small blocks, a broad look at all the eigenvalues finds
# it far sooner. These shares of the exploring walks take one: before it has helped, and after.
BROAD, BROAD_SHARES = (2.0, 4.0), (0.06, 0.5)
FRESH, SMALL_FRESH = 0.5, 0.8  # the share of exploring walks that start afresh
FRESH_MOVES = 6  # runs moved for a fresh start, a parameter: a large design keeps the rest
EXPLORE_MOVES, POLISH_MOVES = 0.6, 0.2  # the most moved for other walks, as a share of that
SHARP = 0.5  # the share of a polishing round's walks that use POLISH
FULL_SCANS = 2  # the last rounds, which look at every candidate; a tie or a survey has none


class Round(NamedTuple):
    share: float  # of a whole search's steps
    fresh: float  # the share of walks that start afresh
    polishing: bool
    full_scan: bool


class Pools(Protocol):
    """The points that walks may use: from a list, or from around a design in a space."""

    task: Task
    rng: np.random.Generator
    watch: Watch
    whole: bool  # whether the pool holds every point
    local: bool  # whether it holds only points near the design, so that fresh starts are wasted

    @property
    def shape(self) -> tuple[int, ...]:
        """About (points, r, m) for a pool."""

    def renew(self, keep: list[Runs], found: list[Runs], aim: Aim, now: Round) -> None:
        """Prepare a round of walks from `keep`, best first. The last round's led to `found`."""

    def shake(self, runs: Runs, moves: int) -> Runs:
        """Move that many runs, chosen at random, to random points."""

    def walk(self, start: Runs, aim: Aim, sharpness: Sharpness, limit: int) -> tuple[Runs, int]:
        """As `Walker.walk`."""


def search(pools: Pools, starts: list[Runs], aim: Aim, effort: float) -> None:
    """Offer the watch the best designs that walks find from the valued `starts`."""
    state = _Search(pools, starts, aim, effort)
    for now in state.schedule():
        if state.finished:
            break
        state.renew_pool(now)
        state.walk_from_starts(now)
        while state.steps_left > 0 and not state.finished:
            state.walk_from_shaken_best(now)
        pools.watch.report()


class _Search:
    """The best design so far, and what is left of the round."""

    def __init__(self, pools: Pools, starts: list[Runs], aim: Aim, effort: float) -> None:
        self.pools, self.aim, self.effort, self.rng = pools, aim, effort, pools.rng
        self.starts = sorted(map(pools.watch.offer, starts), key=self._rank, reverse=True)
        self.best, self.found = self.starts[0], self.starts
        self.steps_left = self.least_steps = self.returns = 0
        self.polished: Runs | None = None
        self.explore = TIGHT if (aim.floor or 0) > CLOSE * pools.watch.value else EXPLORE
        self.broad_helps = pools.task.blocked

    @property
    def finished(self) -> bool:
        settled = self.returns >= max(RETURNS * self.effort, LEAST_RETURNS)
        return settled or self.pools.watch.ends(self.aim.floor)

    def schedule(self) -> Iterator[Round]:
        """Rounds that explore, and then rounds that polish. A short search has fewer of both."""
        affordable = self.effort * _steps(self.pools) / (2 * LEAST_STEPS)
        kept = min(1.0, affordable / (ROUNDS + POLISHING_ROUNDS))
        exploring = math.ceil(ROUNDS * max(self.effort, 1) * kept)
        polishing = math.ceil(POLISHING_ROUNDS * kept)
        share, fresh = self.effort / (exploring + polishing), FRESH * (not self.pools.local)
        if self.pools.whole and _work(self.pools) <= STEP_WORK:
            # A small problem's best designs are isolated, and what finds them is many fresh starts.
            exploring, fresh = 2 * exploring, SMALL_FRESH
        scans = min(FULL_SCANS, polishing) if self.aim.floor is None or self.effort > 0.5 else 0
        for left in range(exploring + polishing, 0, -1):
            yield Round(share, fresh, left <= polishing, left <= scans)

    def renew_pool(self, now: Round) -> None:
        found = sorted(self.found, key=self._rank, reverse=True)
        self.pools.renew([self.best, *self.starts], found, self.aim, now)
        self.found = []

    def walk_from_starts(self, now: Round) -> None:
        """Open a round with a walk from the best design, and from the starts that fit in it."""
        steps = math.ceil(now.share * _steps(self.pools))
        self.steps_left = min(self.steps_left, 0) + steps
        # Where steps are dear, even one walk's patience is more than a round can pay for.
        self.least_steps = LEAST_STEPS if _work(self.pools) < 100 * STEP_WORK else steps
        if not self.pools.whole or self.polished is not self.best:
            self._walk(self.best, POLISH)
            self.polished = self.best
        while self.starts and not self.finished:
            self._walk(self.starts.pop(0), self.explore)
            if self.steps_left <= 0 and self.best.value > 0:
                break

    def walk_from_shaken_best(self, now: Round) -> None:
        task = self.pools.task
        moves = min(task.runs, FRESH_MOVES * task.request.parameters)
        fresh = not now.polishing and self.rng.random() < now.fresh
        if not fresh:
            share = POLISH_MOVES if now.polishing or self.pools.local else EXPLORE_MOVES
            moves = 1 + int(self.rng.random() * moves * share)
        sharpness = POLISH if now.polishing and self.rng.random() < SHARP else self.explore
        if sharpness is EXPLORE and self.rng.random() < BROAD_SHARES[self.broad_helps]:
            sharpness = BROAD
        gain = self._walk(self.pools.shake(self.best, moves), sharpness)
        self.broad_helps |= sharpness is BROAD and gain > SAME
        self.returns += self.pools.whole and fresh and abs(gain) <= SAME

    def _walk(self, start: Runs, sharpness: Sharpness) -> float:
        """Returns by how much the walk's result outranks the best design before it."""
        limit = max(self.steps_left, self.least_steps, 2)
        runs, taken = self.pools.walk(start, self.aim, sharpness, limit)
        self.steps_left -= taken
        self.found.append(self.pools.watch.offer(runs))
        gain = self._rank(runs) - self._rank(self.best)
        if not gain < 0:  # a tie moves on, to cross a plateau
            self.best = runs
        if gain > SAME:
            self.returns = 0
        return gain

    def _rank(self, runs: Runs) -> float:
        return self.aim.rank(runs.value, runs.volume)


def _steps(pools: Pools) -> float:
    """The steps in a whole search: fewer where a step is dear or there are few designs.

    As a step grows dearer, the whole search's work grows as its square root, up to fourfold. With
    hundreds of parameters that would leave too few steps to mend a start.
    """
    cost = _work(pools) / STEP_WORK
    steps = max(STEPS / max(1, math.sqrt(cost), cost / 4), min(FEW_STEPS, MOST_WORK / _work(pools)))
    steps *= WITH_SUMS if pools.task.limits.has_sums else 1
    return min(steps, STEPS_AN_EXCHANGE * _exchanges(pools))


def _work(pools: Pools) -> float:
    """The time of one step, in multiplications. The coefficients are rough."""
    size, r, m = pools.shape
    scoring = _exchanges(pools) * (m + 20) * (1 if r == 1 else 4 * r * r)
    turning, factoring = 2 * size * r * m * m, min(30, 8 + 1000 / m) * m**3
    return scoring + turning + factoring


def _exchanges(pools: Pools) -> int:
    size, task = pools.shape[0], pools.task
    return size * min(task.runs, size * len(task.sizes), MAX_LEAVING)
