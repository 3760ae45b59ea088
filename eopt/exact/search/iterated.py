"""Iterated local search: many short tabu searches, from the starts and from the perturbed best."""

import math
from collections.abc import Iterator

from eopt.exact.search import tuning
from eopt.exact.search.archive import SAME, Archive
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.neighbourhoods import AllPoints, Round
from eopt.exact.search.objective import Objective
from eopt.exact.search.tabu import Margins


class IteratedSearch:
    """Offers the archive the best designs found from the valued `starts`, which come best first."""

    def __init__(
        self,
        neighbourhood: AllPoints,
        archive: Archive,
        starts: list[Runs],
        objective: Objective,
        effort: float,
    ) -> None:
        self.neighbourhood, self.archive, self.rng = neighbourhood, archive, neighbourhood.rng
        self.spec, self.objective, self.effort = neighbourhood.evaluator.spec, objective, effort
        self.starts, self.found, self.best = starts, starts, max(starts, key=objective.rank)
        self.steps_left = self.least_steps = self.returns = 0
        self.polished: Runs | None = None
        tight = (objective.floor or 0) > tuning.CLOSE * archive.value
        self.explore = tuning.TIGHT if tight else tuning.EXPLORE
        self.broad_helps = bool(self.spec.blocks)

    def run(self) -> None:
        for now in self._schedule():
            if self._finished:
                break
            found = sorted(self.found, key=self.objective.rank, reverse=True)
            self.neighbourhood.renew([self.best, *self.starts], found, self.objective, now)
            self.found = []
            self._from_starts(now)
            while self.steps_left > 0 and not self._finished:
                self._from_perturbed_best(now)
            self.archive.report()

    @property
    def _finished(self) -> bool:
        settled = self.returns >= max(tuning.RETURNS * self.effort, tuning.LEAST_RETURNS)
        return settled or self.archive.finished(self.objective.floor)

    def _schedule(self) -> Iterator[Round]:
        """Rounds that explore, and then rounds that polish. A short search has fewer of both."""
        affordable = self.effort * self._steps / (2 * tuning.LEAST_STEPS)
        kept = min(1.0, affordable / (tuning.ROUNDS + tuning.POLISHING_ROUNDS))
        exploring = math.ceil(tuning.ROUNDS * max(self.effort, 1) * kept)
        polishing = math.ceil(tuning.POLISHING_ROUNDS * kept)
        share = self.effort / (exploring + polishing)
        restarts = 0.0 if self.neighbourhood.local else tuning.RESTARTS
        if self.neighbourhood.whole and self._work <= tuning.STEP_WORK:
            # A small problem's best designs are isolated, and what finds them is many restarts.
            exploring, restarts = 2 * exploring, tuning.SMALL_RESTARTS
        thorough = self.objective.floor is None or self.effort > 0.5
        scans = min(tuning.FULL_SCANS, polishing) if thorough else 0
        for left in range(exploring + polishing, 0, -1):
            yield Round(share, restarts, left <= polishing, left <= scans)

    def _from_starts(self, now: Round) -> None:
        """Open a round with a search from the best design, and from the starts that fit in it."""
        steps = math.ceil(now.share * self._steps)
        self.steps_left = min(self.steps_left, 0) + steps
        # Where steps are dear, even one search's patience is more than a round can pay for.
        self.least_steps = tuning.LEAST_STEPS if self._work < 100 * tuning.STEP_WORK else steps
        if not self.neighbourhood.whole or self.polished is not self.best:
            self._improve(self.best, tuning.POLISH)
            self.polished = self.best
        while self.starts and not self._finished:
            self._improve(self.starts.pop(0), self.explore)
            if self.steps_left <= 0 and self.objective.rank(self.best) > -math.inf:
                break

    def _from_perturbed_best(self, now: Round) -> None:
        neighbourhood, rng = self.neighbourhood, self.rng
        moves = min(self.spec.runs, tuning.RESTART_MOVES * self.spec.parameters)
        restart = not now.polishing and rng.random() < now.restarts
        if not restart:
            few = now.polishing or neighbourhood.local
            moves = 1 + int(
                rng.random() * moves * (tuning.POLISH_MOVES if few else tuning.EXPLORE_MOVES)
            )
        margins = tuning.POLISH if now.polishing and rng.random() < tuning.SHARP else self.explore
        if margins is tuning.EXPLORE and rng.random() < tuning.BROAD_SHARES[self.broad_helps]:
            margins = tuning.BROAD
        gain = self._improve(neighbourhood.perturb(self.best, moves), margins)
        self.broad_helps |= margins is tuning.BROAD and gain > SAME
        self.returns += neighbourhood.whole and restart and abs(gain) <= SAME

    def _improve(self, start: Runs, margins: Margins) -> float:
        """Run a tabu search. Returns by how much its result outranks the best design before it."""
        most = max(self.steps_left, self.least_steps, 2)
        runs, taken = self.neighbourhood.improve(start, self.objective, margins, most)
        self.steps_left -= taken
        self.found.append(self.archive.offer(runs))
        gain = self.objective.rank(runs) - self.objective.rank(self.best)
        if not gain < 0:  # a tie moves on, to cross a plateau
            self.best = runs
        if gain > SAME:
            self.returns = 0
        return gain

    @property
    def _steps(self) -> float:
        """The steps in a whole search: fewer where a step is dear or there are few designs.

        As a step grows dearer, the whole search's work grows as its square root, up to fourfold.
        With hundreds of parameters that would leave too few steps to repair a start.
        """
        cost = self._work / tuning.STEP_WORK
        steps = tuning.STEPS / max(1, math.sqrt(cost), cost / 4)
        steps = max(steps, min(tuning.FEW_STEPS, tuning.MOST_WORK / self._work))
        return min(steps, tuning.STEPS_AN_EXCHANGE * self._exchanges)

    @property
    def _work(self) -> float:
        """The time of one step, in multiplications. The coefficients are rough."""
        size, r, m = self.neighbourhood.shape
        scoring = self._exchanges * (m + 20) * (1 if r == 1 else 4 * r * r)
        whitening, factoring = 2 * size * r * m * m, min(30, 8 + 1000 / m) * m**3
        return scoring + whitening + factoring

    @property
    def _exchanges(self) -> int:
        size, blocks = self.neighbourhood.shape[0], len(self.neighbourhood.evaluator.sizes)
        return size * min(self.spec.runs, size * blocks, tuning.MAX_LEAVING)
