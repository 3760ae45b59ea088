"""Tabu search over exchanges of one run for one point of a candidate list.

A search may cross a limit on a sum, or a floor on λ1, at a penalty that rises while it is outside
and falls while it is inside. This strategic oscillation keeps it near the border, where the best
designs lie.
"""

import math
from typing import NamedTuple

import numpy as np

from eopt.exact.blocks import centred
from eopt.exact.constraints import Points
from eopt.exact.deadline import Deadline
from eopt.exact.search import tuning
from eopt.exact.search.archive import SAME
from eopt.exact.search.evaluator import Evaluator, Runs
from eopt.exact.search.exchange import (
    Spectrum,
    block_ratios,
    exchange_ratios,
    spectrum,
    swap_ratios,
)
from eopt.exact.search.limits import Limits
from eopt.exact.search.objective import Objective
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import weighted

RIDGE_DOUBT = 1e-7  # the share of a value seen in a step that may be due to the evaluator's ridge

Margins = tuple[float, float]  # the range of the barrier's distance under λ1; see tuning.py


class Step(NamedTuple):
    """A design as one step sees it. The arrays are for the runs that might leave."""

    now: Spectrum
    d: Floats  # see `Objective.diagonals`
    blocks: Indices
    places: Indices  # in the candidate list
    rows: Floats  # in the coordinates where M = I
    means: Floats  # of their blocks, likewise; empty where there are no blocks


class TabuSearch:
    """A design here is a table of counts, with a row for each block and a column for each point.

    points: the candidate list, sorted.
    limits: the constraints on those points, in the same order.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        points: Points,
        limits: Limits,
        rng: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        self.evaluator, self.points, self.limits = evaluator, points, limits
        self.rng, self.deadline, self.blocked = rng, deadline, bool(evaluator.spec.blocks)
        self.rows = evaluator.in_basis(points)
        self.informative = np.asarray(self.rows.any(axis=(1, 2)))

    def counts(self, runs: Runs) -> Indices:
        counts = np.zeros((len(self.evaluator.sizes), len(self.points)), dtype=np.intp)
        counts[runs.blocks, np.searchsorted(self.points, runs.support)] = runs.counts
        return counts

    def runs(self, counts: Indices) -> Runs:
        """The design with these counts, not yet valued."""
        blocks, places = counts.nonzero()
        allowed = self.limits.allow(counts.sum(axis=0))
        return Runs(self.points[places], counts[blocks, places], blocks, allowed)

    def run(
        self, start: Runs, objective: Objective, margins: Margins, most: int
    ) -> tuple[Runs, int]:
        """Make the best move that is not tabu, good or bad, until none has helped for long.

        Returns the best design met and the number of steps, which is about `most` or fewer. A step
        near a limit on a sum takes twice as long, and counts as two.
        """
        counts, (low, high) = self.counts(start), margins
        limits = self.limits.for_start(counts.sum(axis=0))
        best, best_rank, best_step, least_excess = counts.copy(), -math.inf, 0, math.inf
        tabu, steps, floor_penalty, sum_penalty = _Tabu(counts.shape), 0, 1.0, 1.0
        while steps < most:
            draws = self.rng.random(3).tolist()
            step = self.look(counts, objective, low * (high / low) ** draws[0])
            excess, near = limits.excess(counts)
            rank = -math.inf if excess else self._rank(step.now, objective)
            steps += 1 + near
            if rank > best_rank + SAME or excess < least_excess:
                best, best_rank, best_step, least_excess = counts.copy(), rank, tabu.step, excess
            if tabu.step - best_step >= tuning.PATIENCE or self.deadline.passed:
                break
            floor_penalty = _oscillate(floor_penalty, step.now.value < (objective.floor or 0))
            sum_penalty = _oscillate(sum_penalty, excess > 0)
            scores = objective.scores(self.ratios(step, self.rows), floor_penalty, near)
            if near:
                scores -= sum_penalty * limits.added_excess(counts, step.places, limits)
            limits.bar(scores, step.places, limits, counts.sum(axis=0))
            swaps = self._swap_scores(step, objective, floor_penalty, near)
            for block, leaving, entering in tabu.best_move(step, scores, swaps):
                counts[block, leaving] -= 1
                counts[block, entering] += 1
                tabu.ban(block, leaving, entering, draws[1:])
            tabu.step += 1
        return self.evaluator.valued(self.runs(best)), steps

    def look(self, counts: Indices, objective: Objective, margin: float) -> Step:
        """The step from this design, with the barrier `margin` mean leverages of a run under λ1.

        A mean leverage is about the share of λ1 that one exchange can move.
        """
        blocks, places = counts.nonzero()
        rows, amounts = self.rows[places], counts[blocks, places]
        about = centred(rows, amounts, blocks) if self.blocked else rows
        X, target = weighted(about, amounts), self.evaluator.target
        now = spectrum(np.concatenate([self.evaluator.base, X]), target)
        Y, real = X @ now.W, max(1, int(amounts @ self.informative[places]))
        margin *= min(float(np.vdot(Y, Y)) / real, 1.0)
        margin = min(max(margin, tuning.MARGINS[0]), tuning.MARGINS[1])
        d = objective.diagonals(now, margin, len(now.W) - len(target))
        few = len(places) <= tuning.MAX_LEAVING
        some = slice(None) if few else self._leaving(now.whiten(about), d, objective)
        means = now.whiten((rows - about)[some])[:, 0] if self.blocked else X[:0]
        return Step(now, d, blocks[some], places[some], now.whiten(rows[some]), means)

    def ratios(self, step: Step, entering: Floats) -> Floats:
        """The determinants' ratios for each exchange of a run for one of these trials."""
        entering = step.now.whiten(entering)
        if not self.blocked:
            return exchange_ratios(step.rows, entering, step.d)
        sizes = self.evaluator.sizes[step.blocks]
        return block_ratios(step.rows[:, 0], step.means, sizes, entering[:, 0], step.d)

    def _swap_scores(
        self, step: Step, objective: Objective, penalty: float, logarithmic: bool
    ) -> Floats | None:
        """The merit of each swap of two runs between blocks, if there are several."""
        if len(sizes := self.evaluator.sizes) == 1:
            return None
        ratios = swap_ratios(step.rows[:, 0], step.means, sizes[step.blocks], step.d)
        return objective.scores(ratios, penalty, logarithmic)

    def _rank(self, now: Spectrum, objective: Objective) -> float:
        log_det = 0.0 if objective.floor is None else self.evaluator.log_det_of(now.pivots)
        return objective.merit(now.value * (1 - RIDGE_DOUBT), log_det)

    def _leaving(self, about: Floats, d: Floats, objective: Objective) -> Indices:
        """The runs that might leave: half those that are worth least, and half chosen at random."""
        worth = np.square(about).sum(axis=1) @ (d[0] - (objective.floor is None))
        order, half = np.argsort(worth), tuning.MAX_LEAVING // 2
        return np.concatenate([order[:half], self.rng.choice(order[half:], half, replace=False)])


class _Tabu:
    """For each block and point, the step from which a run may enter there, or leave."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.step = 0
        self._may_enter, self._may_leave = np.zeros((2, *shape))

    def ban(self, block: int, leaving: int, entering: int, draws: list[float]) -> None:
        self._may_enter[block, leaving] = self.step + _between(tuning.TENURE_ENTRY, draws[0])
        self._may_leave[block, entering] = self.step + _between(tuning.TENURE_EXIT, draws[1])

    def best_move(
        self, step: Step, scores: Floats, swaps: Floats | None
    ) -> list[tuple[int, int, int]]:
        """The best exchange or swap that is not tabu, if any, as (block, leaving, entering)."""
        blocks, places = step.blocks, step.places
        closed = (self._may_enter if swaps is None else self._may_enter[blocks]) > self.step
        stuck = self._may_leave[blocks, places] > self.step
        np.copyto(scores, -np.inf, where=closed)
        scores[stuck] = scores[np.arange(len(places)), places] = -np.inf
        i, entering = divmod(int(scores.argmax()), scores.shape[1])
        top, move = scores[i, entering], [(blocks[i], places[i], entering)]
        if swaps is not None:
            barred = closed[:, places] | stuck | (blocks == blocks[:, None])
            swaps[barred | barred.T | (places == places[:, None])] = -np.inf
            i, j = divmod(int(swaps.argmax()), len(places))
            if swaps[i, j] > top:
                return [(blocks[i], places[i], places[j]), (blocks[j], places[j], places[i])]
        return move if top > -np.inf else []


def _between(ends: tuple[int, int], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])


def _oscillate(penalty: float, outside: bool) -> float:
    if outside:
        return min(penalty * tuning.OSCILLATION, tuning.PENALTIES[1])
    return max(penalty / tuning.OSCILLATION, tuning.PENALTIES[0])
