"""A tabu search among the designs on a pool of points."""

import math
from typing import NamedTuple

import numpy as np

from eopt.exact.search.archive import SAME, Watch
from eopt.exact.search.evaluator import Points, Runs, Task, centred
from eopt.exact.search.exchange import (
    Spectrum,
    block_ratios,
    exchange_ratios,
    spectrum,
    swap_ratios,
)
from eopt.exact.search.objective import Aim
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import weighted

PATIENCE = 25  # steps without a new best before a walk ends
MAX_LEAVING = 64  # runs considered for exchange in one step
BAN_ENTRY, BAN_EXIT = (2, 7), (1, 4)  # steps before a point may come back, or leave again
# A walk may cross a floor or a limit. What that costs grows by this factor with each step outside
# and shrinks with each step inside, so that the walk keeps to the border, where the best lie.
OSCILLATION = 1.4
WEIGHTS = 1e-3, 1e6  # the range of those costs
MARGINS = 1e-10, 0.9  # the range of the share of λ1 by which the barrier lies under it
RIDGE_DOUBT = 1e-7  # the share of a value seen in a walk that may be due to the ridge

Sharpness = tuple[float, float]


class View(NamedTuple):
    """A design as one step sees it. The arrays are for the runs that might leave."""

    now: Spectrum
    d: Floats  # see `Aim.diagonals`
    blocks: Indices
    places: Indices  # in the pool
    rows: Floats  # turned
    means: Floats  # of their blocks, turned; empty where there are no blocks


class Walker:
    """A design here is a table of counts, with a row a block and a column a point of `pool`."""

    def __init__(self, task: Task, pool: Points, rng: np.random.Generator, watch: Watch) -> None:
        self.task, self.pool, self.rng, self.watch = task, pool, rng, watch
        self.rows = task.framed(task.take(pool))
        self.informative = np.asarray(self.rows.any(axis=(1, 2)))

    def counts(self, runs: Runs) -> Indices:
        counts = np.zeros((len(self.task.sizes), len(self.pool)), dtype=np.intp)
        counts[runs.blocks, np.searchsorted(self.pool, runs.support)] = runs.counts
        return counts

    def walk(self, start: Runs, aim: Aim, sharpness: Sharpness, limit: int) -> tuple[Runs, int]:
        """Make the best move that is not banned, good or bad, until none has helped for long.

        Each step draws its sharpness from the range given. Returns the best design met and the
        number of steps, which is at most `limit`.
        """
        counts, (low, high) = self.counts(start), sharpness
        best, best_rank, best_step, least_excess = counts.copy(), -math.inf, 0, math.inf
        tabu, pull, fine = _Tabu(counts.shape), 1.0, 1.0
        for step in range(1, limit + 1):
            draws = self.rng.random(3).tolist()
            view = self.look(counts, aim, low * (high / low) ** draws[0])
            excess = self.task.limits.excess(self.pool, counts)
            rank = -math.inf if excess else self._rank(view.now, aim)
            if rank > best_rank + SAME or excess < least_excess:
                best, best_rank, best_step, least_excess = counts.copy(), rank, step, excess
            if step - best_step >= PATIENCE or self.watch.late:
                break
            pull = _oscillate(pull, view.now.value < (aim.floor or 0))
            fine = _oscillate(fine, excess > 0)
            for block, leaving, entering in self._best_move(view, counts, aim, pull, fine, tabu):
                counts[block, leaving] -= 1
                counts[block, entering] += 1
                tabu.ban(block, leaving, entering, draws[1:])
            tabu.step += 1
        blocks, places = best.nonzero()
        return self.task.valued(Runs(self.pool[places], best[blocks, places], blocks)), step

    def look(self, counts: Indices, aim: Aim, sharpness: float) -> View:
        """The barrier's level lies under λ1 by `sharpness` times the mean leverage of a run, which
        is about the share of λ1 that one exchange can move."""
        task = self.task
        blocks, places = counts.nonzero()
        rows, amounts = self.rows[places], counts[blocks, places]
        about = centred(rows, amounts, blocks) if task.blocked else rows
        X = weighted(about, amounts)
        now = spectrum(np.concatenate([task.floor, X]), task.target)
        Y, real = X @ now.W, max(1, int(amounts @ self.informative[places]))
        margin = sharpness * min(float(np.vdot(Y, Y)) / real, 1.0)
        margin = min(max(margin, MARGINS[0]), MARGINS[1])
        d = aim.diagonals(now, margin, len(now.W) - len(task.target))
        some = slice(None) if len(places) <= MAX_LEAVING else self._leaving(now.turn(about), d, aim)
        means = now.turn((rows - about)[some])[:, 0] if task.blocked else X[:0]
        return View(now, d, blocks[some], places[some], now.turn(rows[some]), means)

    def ratios(self, view: View, entering: Floats) -> Floats:
        """For each exchange of a run in view for one of these framed trials."""
        entering = view.now.turn(entering)
        if not self.task.blocked:
            return exchange_ratios(view.rows, entering, view.d)
        sizes = self.task.sizes[view.blocks]
        return block_ratios(view.rows[:, 0], view.means, sizes, entering[:, 0], view.d)

    def _rank(self, now: Spectrum, aim: Aim) -> float:
        volume = 0.0 if aim.floor is None else self.task.volume_of(now.pivots)
        return aim.rank(now.value * (1 - RIDGE_DOUBT), volume)

    def _leaving(self, about: Floats, d: Floats, aim: Aim) -> Indices:
        """Half of them the runs that are worth least, and half chosen at random."""
        worth = np.square(about).sum(axis=1) @ (d[0] - (aim.floor is None))
        order, half = np.argsort(worth), MAX_LEAVING // 2
        return np.concatenate([order[:half], self.rng.choice(order[half:], half, replace=False)])

    def _best_move(
        self, view: View, counts: Indices, aim: Aim, pull: float, fine: float, tabu: "_Tabu"
    ) -> list[tuple[int, int, int]]:
        """One exchange, two that swap runs between blocks, or none: block, leaving, entering."""
        limits, blocks, places = self.task.limits, view.blocks, view.places
        scores = aim.scores(self.ratios(view, self.rows), pull, limits.has_sums)
        if limits.has_sums:
            scores -= fine * limits.added_excess(self.pool, counts, self.pool[places], self.pool)
        limits.bar(scores, self.pool[places], self.pool, counts)
        closed, stuck = tabu.closed(blocks), tabu.stuck(blocks, places)
        np.copyto(scores, -np.inf, where=closed)
        scores[stuck] = scores[np.arange(len(places)), places] = -np.inf
        i, entering = divmod(int(scores.argmax()), len(self.pool))
        top, move = scores[i, entering], [(blocks[i], places[i], entering)]
        if len(counts) > 1:
            ratios = swap_ratios(view.rows[:, 0], view.means, self.task.sizes[blocks], view.d)
            swaps = aim.scores(ratios, pull, limits.has_sums)
            barred = closed[:, places] | stuck | (blocks == blocks[:, None])
            swaps[barred | barred.T | (places == places[:, None])] = -np.inf
            i, j = divmod(int(swaps.argmax()), len(places))
            if swaps[i, j] > top:
                return [(blocks[i], places[i], places[j]), (blocks[j], places[j], places[i])]
        return move if top > -np.inf else []


class _Tabu:
    """For each block and point, the step from which a run may enter there, or leave."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.step = 0
        self._may_enter, self._may_leave = np.zeros((2, *shape))

    def ban(self, block: int, leaving: int, entering: int, draws: list[float]) -> None:
        self._may_enter[block, leaving] = self.step + _between(BAN_ENTRY, draws[0])
        self._may_leave[block, entering] = self.step + _between(BAN_EXIT, draws[1])

    def closed(self, blocks: Indices) -> np.ndarray:
        """The points that may not enter each of these blocks; one row if there is only one."""
        return (
            self._may_enter[blocks] if len(self._may_enter) > 1 else self._may_enter
        ) > self.step

    def stuck(self, blocks: Indices, places: Indices) -> np.ndarray:
        return self._may_leave[blocks, places] > self.step


def _between(ends: tuple[int, int], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])


def _oscillate(weight: float, outside: bool) -> float:
    if outside:
        return min(weight * OSCILLATION, WEIGHTS[1])
    return max(weight / OSCILLATION, WEIGHTS[0])
