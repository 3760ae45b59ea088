"""Iterated local search: many short tabu searches, from given starts and from the perturbed best.

The search goes in rounds, each with a new candidate list. Early rounds explore, with restarts. The
last ones polish: they perturb only a few runs, and score moves by a barrier that lies closer to λ1.

Its length is set as a number of steps and not as a time, so that a seed fixes the result.
"""

import math

from eopt.exact.search import tuning
from eopt.exact.search.archive import SAME, Archive
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.neighbourhoods import AllPoints
from eopt.exact.search.objective import Objective
from eopt.exact.search.tabu import Margins


class IteratedSearch:
    """Runs tabu searches from the valued `starts`, and offers every result to the archive.

    effort: multiplies the number of steps.
    best: the design of highest rank so far, which is the one that is perturbed.
    found: the best results so far, whose points stay in the candidate list.
    polished: the best design as it was after the last polishing search that opened a round.
    restarts: the rank that each restart reached, and its margins. The best are drawn more often.
    returns: the number of restarts that have led back to the best rank since it was reached.
    """

    def __init__(
        self,
        neighbourhood: AllPoints,
        archive: Archive,
        starts: list[Runs],
        objective: Objective,
        effort: float,
    ) -> None:
        self.neighbourhood, self.archive, self.objective = neighbourhood, archive, objective
        # Starts are sorted without regard to the constraints, as a search may repair a good one.
        starts = sorted(starts, key=lambda runs: -objective.merit(runs.value, runs.log_det))
        self.starts, self.best = starts[: tuning.KEPT_STARTS], max(starts, key=objective.rank)
        self.found: list[Runs] = []
        self.restarts: list[tuple[float, Margins]] = []
        self.polished: Runs | None = None
        self.effort, self.returns = effort, 0
        self.round_steps = self.steps_left = 0

    def run(self) -> None:
        """Make rounds that explore, and then rounds that polish. A short search has fewer."""
        affordable = self.effort * self._steps() / (2 * tuning.LEAST_STEPS)
        rounds = math.ceil(min(affordable, tuning.ROUNDS * max(self.effort, 1)))
        polishing = math.ceil(min(rounds, tuning.ROUNDS) * tuning.POLISHING)
        thorough = self.objective.floor is None or self.effort > 0.5
        for left in range(rounds, 0, -1):
            if self._finished():
                break
            self.found = sorted(self.found, key=self.objective.rank)[-tuning.KEPT_STARTS :]
            self.neighbourhood.renew(
                [self.best, *self.starts, *self.found],
                self.objective,
                margins=tuning.POLISH if left <= polishing else tuning.MODERATE,
                everywhere=thorough and left <= min(tuning.FULL_SCANS, polishing),
            )
            self.round_steps = math.ceil(self.effort * self._steps() / rounds)
            self.steps_left = min(self.steps_left, 0) + self.round_steps
            self._from_starts()
            while self.steps_left > 0 and not self._finished():
                self._from_perturbed_best(polishing=left <= polishing)
            self.archive.report()

    def _finished(self) -> bool:
        """Whether to stop: enough restarts agree on the best design, or the archive is finished."""
        settled = self.returns >= max(tuning.RETURNS * self.effort, 2)
        return settled or self.archive.finished(self.objective.floor)

    def _from_starts(self) -> None:
        """Open a round with a search from the best design, and from the starts that fit in it."""
        if self.polished is not self.best or not self.neighbourhood.whole:
            self._improve(self.best, tuning.POLISH)
            self.polished = self.best
        while self.starts and not self._finished():
            self._improve(self.starts.pop(0), self._margins())
            if self.steps_left <= 0 and self.objective.rank(self.best) > -math.inf:
                break

    def _margins(self) -> Margins:
        """The range of the barrier's distance under λ1, for one tabu search that explores."""
        if (self.objective.floor or 0) > tuning.CLOSE * self.archive.value:
            return tuning.TIGHT
        rng, choices = self.neighbourhood.rng, list(tuning.EXPLORE)
        choices += [margins for _, margins in sorted(self.restarts)[-len(choices) :]]
        return choices[rng.integers(len(choices))]

    def _from_perturbed_best(self, polishing: bool) -> None:
        """Perturb the best design at random, and run a tabu search from there.

        A restart moves all the runs, up to RESTART_MOVES for each parameter. Otherwise a few move.
        """
        neighbourhood, rng = self.neighbourhood, self.neighbourhood.rng
        spec = neighbourhood.evaluator.spec
        moves = min(spec.runs, tuning.RESTART_MOVES * spec.parameters)
        restart = not (polishing or neighbourhood.local) and rng.random() < tuning.RESTARTS
        if not restart:
            moves = 1 + int(rng.random() * moves * tuning.MOVES)
        margins = tuning.POLISH if polishing else self._margins()
        gain = self._improve(neighbourhood.perturb(self.best, moves), margins)
        if restart:
            self.restarts.append((self.objective.rank(self.found[-1]), margins))
            self.returns += neighbourhood.whole and abs(gain) <= SAME

    def _improve(self, start: Runs, margins: Margins) -> float:
        """Run a tabu search from `start`, record its result, and count its steps.

        Returns the result's rank minus that of the best design before it.
        """
        # Where steps are very costly, LEAST_STEPS could be more than a whole round has.
        least = tuning.LEAST_STEPS if self._work() < 100 * tuning.STEP_WORK else self.round_steps
        most = max(self.steps_left, least, 2)
        runs, taken = self.neighbourhood.improve(start, self.objective, margins, most)
        self.steps_left -= taken
        self.found.append(self.archive.offer(runs))
        gain = self.objective.rank(runs) - self.objective.rank(self.best)
        if not gain < 0:  # a tie is accepted too, so that the search can cross a plateau
            self.best = runs
        if gain > SAME:
            self.returns = 0
        return gain

    def _steps(self) -> float:
        """The number of steps for the whole search at effort 1.

        It is smaller where a step is costly or there are few possible exchanges. The total work
        grows as the square root of a step's cost, up to fourfold. With hundreds of parameters that
        would leave too few steps to repair a start, so FEW_STEPS is a minimum, within MOST_WORK.
        """
        cost = self._work() / tuning.STEP_WORK
        steps = tuning.STEPS / max(1, math.sqrt(cost), cost / 4)
        steps = max(steps, min(tuning.FEW_STEPS, tuning.MOST_WORK / self._work()))
        steps = min(steps, tuning.STEPS_AN_EXCHANGE * self._exchanges())
        # A small problem's best designs are isolated, and what finds them is many restarts.
        return steps * tuning.SMALL if self.neighbourhood.whole and cost <= 1 else steps

    def _work(self) -> float:
        """A rough estimate of the cost of one tabu step, in multiplications."""
        size, r, m = self.neighbourhood.shape
        scoring = self._exchanges() * (m + 20) * (1 if r == 1 else 4 * r * r)
        whitening, factoring = 2 * size * r * m * m, min(30, 8 + 1000 / m) * m**3
        return scoring + whitening + factoring

    def _exchanges(self) -> int:
        """The number of moves that a step compares."""
        size, evaluator = self.neighbourhood.shape[0], self.neighbourhood.evaluator
        return size * min(evaluator.spec.runs, size * len(evaluator.sizes), tuning.MAX_LEAVING)
