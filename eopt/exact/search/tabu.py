"""Tabu search over exchanges of one run for one point of a candidate list.

Each step makes the best move, even if it worsens the design. Undoing that move is then tabu for a
few steps. In blocks, a move may also swap two runs between their blocks.

A search may break a linear constraint, or a floor on λ1, at a penalty that rises while it is
infeasible and falls while it is feasible. This strategic oscillation keeps it near the boundary,
where the best designs lie.
"""

import math
import random
from typing import NamedTuple

import numpy as np

from eopt.exact.blocks import centred
from eopt.exact.constraints import Points
from eopt.exact.search import exchange, tuning
from eopt.exact.search.archive import SAME
from eopt.exact.search.evaluator import Evaluator, Runs
from eopt.exact.search.objective import Objective
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.numerics.linalg import weighted

RIDGE_DOUBT = 1e-7  # the share of a value seen in a step that may be due to the evaluator's ridge

# The least and largest distance of the objective's barrier under λ1, in mean leverages of a run.
# Each step draws a distance between them, uniformly on a logarithmic scale.
Margins = tuple[float, float]


class Step(NamedTuple):
    """What one step needs to know of the present design in order to score its moves.

    The last three arrays have an entry for each run that might leave.
    """

    now: exchange.Spectrum
    d: Floats  # the diagonals of the inverses of M - tC, M and perhaps M's nuisance block
    blocks: Indices
    places: Indices  # the indices of their points in the candidate list
    within: Floats  # their regressors, less any block's mean


class TabuSearch:
    """A tabu search whose candidate list is the sorted, distinct `points`.

    A design here is a table of `counts`, with a row for each block and a column for each point.
    """

    def __init__(self, evaluator: Evaluator, points: Points, rng: np.random.Generator) -> None:
        self.evaluator, self.points, self.rng = evaluator, points, rng
        self.rows, self.limits = evaluator.in_basis(points), evaluator.limits(points)
        self.blocked = bool(evaluator.spec.blocks)

    def counts(self, runs: Runs) -> Indices:
        """The table of counts for a design, all of whose points must be in the candidate list."""
        counts = np.zeros((len(self.evaluator.sizes), len(self.points)), dtype=np.intp)
        counts[runs.blocks, np.searchsorted(self.points, runs.support)] = runs.counts
        return counts

    def runs(self, counts: Indices) -> Runs:
        """The design with these counts, not yet valued."""
        blocks, places = counts.nonzero()
        return Runs(self.points[places], counts[blocks, places], blocks)

    def mean_leverage(self, runs: Runs) -> float:
        """About the mean leverage of a run, in a good design with as many informative runs as this.

        It is about the share by which one exchange can change λ1, and is the unit of `Margins`.
        """
        informative = self.rows[self.points.searchsorted(runs.support)].any(axis=(1, 2))
        return min(self.evaluator.leverage / max(int(runs.counts @ informative), 1), 1.0)

    def run(
        self, start: Runs, objective: Objective, margins: Margins, most: int, deadline: Deadline
    ) -> tuple[Runs, int]:
        """Search from `start` until PATIENCE steps in a row bring no new best design.

        Returns the best design met, valued, and the number of steps, which is at most about `most`.
        The design may break the constraints if none that met them was reached. A step near the
        limit of a linear constraint takes longer, and counts as more.
        """
        counts, leverage = self.counts(start), self.mean_leverage(start)
        totals, (low, high) = counts.sum(axis=0), margins
        limits = self.limits.for_start(totals)
        rng = random.Random(int(self.rng.integers(2**62)))  # quicker than NumPy for single numbers
        best, best_rank, best_step, least_excess = counts.copy(), -math.inf, 0, math.inf
        tabu, steps, floor_penalty, sum_penalty = _Tabu(counts.shape, rng), 0.0, 1.0, 1.0
        while steps < most:
            step = self.look(counts, objective, leverage * low * (high / low) ** rng.random())
            excess, change = limits.excess(totals, step.places)
            rank = -math.inf if excess else self._rank(step.now, objective)
            steps += 1 if change is None else tuning.NEAR_LIMIT
            if rank > best_rank + SAME or excess < least_excess:
                best, best_rank, best_step, least_excess = counts.copy(), rank, tabu.step, excess
            if tabu.step - best_step >= tuning.PATIENCE or deadline.passed:
                break
            floor_penalty = _oscillate(floor_penalty, step.now.value < (objective.floor or 0))
            sum_penalty = _oscillate(sum_penalty, excess > 0)
            charges = None if change is None else sum_penalty * change
            scores, swaps = self.scores(step, objective, floor_penalty, charges)
            limits.forbid(scores, step.places, totals)
            for block, leaving, entering in tabu.best_move(step, scores, swaps):
                counts[block, leaving] -= 1
                counts[block, entering] += 1
                totals[leaving] -= 1
                totals[entering] += 1
                tabu.ban(block, leaving, entering)
            tabu.step += 1
        return self.evaluator.valued(self.runs(best)), round(steps)

    def look(self, counts: Indices, objective: Objective, margin: float) -> Step:
        """Factor this design's information, and choose the runs that might leave in the next move.

        margin: the share by which the barrier of the objective lies under λ1.
        """
        blocks, places = counts.nonzero()
        rows, amounts = self.rows.take(places, axis=0), counts[blocks, places]
        within = centred(rows, amounts, blocks) if self.blocked else rows
        X, target = weighted(within, amounts), self.evaluator.target
        now = exchange.spectrum(np.concatenate([self.evaluator.base, X]), target)
        margin = min(max(margin, tuning.MARGINS[0]), tuning.MARGINS[1])
        d = objective.diagonals(now, margin, len(now.W) - len(target))
        if len(places) <= tuning.MAX_LEAVING:
            return Step(now, d, blocks, places, within)
        some = self._leaving(now.whiten(within), d, objective)
        return Step(now, d, blocks[some], places[some], within[some])

    def scores(
        self, step: Step, objective: Objective, penalty: float, charges: Floats | None
    ) -> tuple[Floats, Floats | None]:
        """The scores of the exchanges, (leaving, points), and of the swaps, (leaving, leaving).

        Without blocks there are no swaps, and None is returned for them.

        penalty: the weight of λ1 against the determinant, under a floor.
        charges: the penalty on each exchange for breaking linear constraints, or None. If they are
            given, all scores are logarithms, and the charges are subtracted.
        """
        trials, swaps, logarithmic = step.now.whiten(self.rows), None, charges is not None
        if self.blocked:
            q, sizes = step.within[:, 0] @ step.now.W, self.evaluator.sizes[step.blocks]
            ratios = exchange.block_ratios(trials[:, 0], step.places, q, sizes, step.d)
            swaps = exchange.swap_ratios(trials[step.places, 0], q, sizes, step.d)
            swaps = objective.scores(swaps, penalty, logarithmic)
        else:
            ratios = exchange.exchange_ratios(trials, step.places, step.d)
        scores = objective.scores(ratios, penalty, logarithmic)
        return scores if charges is None else scores - charges, swaps

    def _rank(self, now: exchange.Spectrum, objective: Objective) -> float:
        """The merit of the present design, with its value lowered to allow for the ridge."""
        log_det = 0.0 if objective.floor is None else self.evaluator.log_det_of(now.pivots)
        return objective.merit(now.value * (1 - RIDGE_DOUBT), log_det)

    def _leaving(self, within: Floats, d: Floats, objective: Objective) -> Indices:
        """The indices of MAX_LEAVING runs that might leave: half the least useful, half random."""
        worth = np.square(within).sum(axis=1) @ (d[0] - (objective.floor is None))
        order, half = np.argsort(worth), tuning.MAX_LEAVING // 2
        return np.concatenate([order[:half], self.rng.permutation(order[half:])[:half]])


class _Tabu:
    """The tabu list: for each block and point, the step from which a run may enter, or leave."""

    def __init__(self, shape: tuple[int, ...], rng: random.Random) -> None:
        self.step, self.rng = 0, rng
        self._may_enter, self._may_leave = np.zeros((2, *shape))

    def ban(self, block: int, leaving: int, entering: int) -> None:
        """Make it tabu, for a random number of steps, to undo either half of this exchange."""
        self._may_enter[block, leaving] = self.step + self.rng.uniform(*tuning.TENURE_ENTRY)
        self._may_leave[block, entering] = self.step + self.rng.uniform(*tuning.TENURE_EXIT)

    def best_move(
        self, step: Step, scores: Floats, swaps: Floats | None
    ) -> list[tuple[int, int, int]]:
        """The best move that is not tabu, as a list of (block, leaving point, entering point).

        An exchange has one entry and a swap has two. The list is empty if no move is possible.
        """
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


def _oscillate(penalty: float, outside: bool) -> float:
    """The penalty for the next step: larger if the design is `outside` its limit, else smaller."""
    if outside:
        return min(penalty * tuning.OSCILLATION, tuning.PENALTIES[1])
    return max(penalty / tuning.OSCILLATION, tuning.PENALTIES[0])
