"""Candidate list strategies: the rules that choose which points may enter in a tabu search.

A small region is its own candidate list. A long list of points is scanned each round for the most
promising ones. On a region stated by its factors, the list is drawn around the design's runs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eopt.exact.constraints import Points
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.exact.search import tuning
from eopt.exact.search.archive import SAME
from eopt.exact.search.evaluator import Evaluator, Runs
from eopt.exact.search.objective import Objective
from eopt.exact.search.tabu import Margins, TabuSearch
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.solver.pricing import union

CHUNK_SCORES = 2**16  # the scores that a scan computes at a time, few enough to stay in the cache


@dataclass
class AllPoints:
    """The neighbourhood for a small region, whose candidate list always holds every point.

    It is also the base class of the neighbourhoods for larger regions.

    core: the points that are always in the candidate list.
    tabu: the tabu search on the present list.
    """

    evaluator: Evaluator
    core: Points
    rng: np.random.Generator
    deadline: Deadline

    whole = True  # whether the list holds every point
    local = False  # whether it holds only points near the design, so that restarts are wasted

    def __post_init__(self) -> None:
        self.tabu = self._on(self.core)

    @property
    def shape(self) -> tuple[int, ...]:
        """About the shape (points, r, m) of the candidate list's regressors."""
        return self.tabu.rows.shape

    def renew(
        self, keep: list[Runs], objective: Objective, margins: Margins, everywhere: bool
    ) -> None:
        """Choose the candidate list for a new round. Only `Scanned` has anything to do.

        keep: the designs whose points must be in the list, with the best design first.
        margins: the range of the barrier's distance under λ1, for scoring the points.
        everywhere: whether to look at every point of a long list, and not only at a sample.
        """

    def perturb(self, runs: Runs, moves: int) -> Runs:
        """The design with `moves` random runs moved to random candidates, not yet valued.

        Caps and groups are kept.
        """
        counts, own = self.tabu.counts(runs), self.tabu.points.searchsorted(runs.support)
        taken = self.rng.multivariate_hypergeometric(runs.counts, moves)
        blocks, places = np.repeat([runs.blocks, own], taken, axis=1)
        np.subtract.at(counts, (blocks, places), 1)
        new = self.tabu.limits.refill(counts.sum(axis=0), places, self.rng)
        np.add.at(counts, (blocks, new), 1)
        return self.tabu.runs(counts)

    def improve(
        self, start: Runs, objective: Objective, margins: Margins, most: int
    ) -> tuple[Runs, int]:
        """Run a tabu search of up to about `most` steps. Returns its result and its steps."""
        return self.tabu.run(start, objective, margins, most, self.deadline)

    def _on(self, *parts: Points) -> TabuSearch:
        """A tabu search whose candidate list is the union of these sets of points."""
        return TabuSearch(self.evaluator, union(*parts), self.rng)


@dataclass
class Scanned(AllPoints):
    """The neighbourhood for a long list of `size` points, which is scanned once in each round.

    The candidate list holds the core, the points of the good designs so far, the points that score
    best as replacements for the best design's runs, and some random ones.
    """

    size: int

    whole = False

    def renew(
        self, keep: list[Runs], objective: Objective, margins: Margins, everywhere: bool
    ) -> None:
        margin = math.sqrt(math.prod(margins))
        likely = self._replacements(keep[0], objective, margin, everywhere)
        anywhere = self.rng.integers(self.size, size=tuning.EACH_SOURCE)
        self.tabu = self._on(self.core, likely, anywhere, *(runs.support for runs in keep))

    def _replacements(
        self, runs: Runs, objective: Objective, margin: float, everywhere: bool
    ) -> Indices:
        """The points that score best in an exchange, a few for each run that might leave."""
        tabu = self._on(runs.support)
        step = tabu.look(tabu.counts(runs), objective, margin * tabu.mean_leverage(runs))
        leaving = best = tabu.points[step.places]
        # If only some of the runs are scored, more points are kept, to serve the other runs too.
        each = math.ceil(tuning.EACH_SOURCE / len(leaving))
        each *= 1 if len(runs.support) <= tuning.MAX_LEAVING else 4
        for chunk in self._scan(len(leaving), everywhere):
            tabu = self._on(runs.support, best, chunk)
            step = step._replace(places=tabu.points.searchsorted(leaving))
            totals = tabu.counts(runs).sum(axis=0)
            charges = tabu.limits.excess(totals, step.places)[1]
            scores = tabu.scores(step, objective, 1.0, charges)[0]
            tabu.limits.forbid(scores, step.places, totals)
            top = min(each, len(tabu.points))
            best = tabu.points[np.argpartition(scores, -top, axis=1)[:, -top:].ravel()]
            if self.deadline.passed:
                break
        return best

    def _scan(self, leaving: int, everywhere: bool) -> Iterator[Indices]:
        """Yield the indices to scan, in chunks: all the points, or a random sample if too many.

        leaving: the number of runs that each point is scored against, which sets a chunk's size.
        """
        _, r, m = self.shape
        chunk = max(4 * tuning.EACH_SOURCE, CHUNK_SCORES // (leaving * r * r))
        count = tuning.SCAN_ENTRIES // (r**3 * m) + tuning.EACH_SOURCE
        if everywhere or self.size <= count:
            for start in range(0, self.size, chunk):
                yield np.arange(start, min(start + chunk, self.size))
        else:
            some = np.sort(self.rng.integers(self.size, size=count))
            yield from np.array_split(some, math.ceil(count / chunk))


@dataclass
class Nearby(AllPoints):
    """The neighbourhood for a large grid, whose candidate list is drawn anew for each tabu search.

    The list holds the core, the design's own points, random points that differ from those in a
    setting or two, and some points of `sample`, which holds settings from all over the region.
    """

    space: Space
    sample: Floats

    whole, local = False, True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuning.NEAR + tuning.ANYWHERE, *self.tabu.rows.shape[1:]

    def perturb(self, runs: Runs, moves: int) -> Runs:
        """The design with `moves` random runs moved to nearby points, not yet valued.

        A run whose new point is outside the region goes to a random point of `sample` instead.
        """
        points, rng = from_keys(runs.points), self.rng
        repeats = self.evaluator.spec.constraints.repeats
        for _ in range(1 if repeats else moves):
            which = rng.choice(len(points), moves if repeats else 1, replace=False)
            new = self._neighbours(points[which])
            outside = ~self.space.holds(new)
            new[outside] = rng.choice(self.sample, outside.sum())
            if repeats or not (new == points).all(axis=1).any():
                points[which] = new
        return self.evaluator.gather(keys(points))

    def improve(
        self, start: Runs, objective: Objective, margins: Margins, most: int
    ) -> tuple[Runs, int]:
        """Run tabu searches, each on a list drawn around the last result, until one gains nothing.

        Returns the last result and the number of steps, which is at most about `most`.
        """
        best, rank, steps = start, -math.inf, 0
        while steps < most:
            near = self._neighbours(self.rng.choice(from_keys(best.support), tuning.NEAR))
            near = keys(near[self.space.holds(near)])
            anywhere = keys(self.rng.choice(self.sample, tuning.ANYWHERE))
            self.tabu = self._on(self.core, best.support, near, anywhere)
            best, taken = super().improve(best, objective, margins, most - steps)
            steps += taken + tuning.LIST_STEPS
            before, rank = rank, objective.rank(best)
            if not rank > before + SAME:
                break
        return best, steps

    def _neighbours(self, points: Floats) -> Floats:
        """The settings of a random neighbour of each point, which may be outside the region.

        A budget's null point is first replaced, in `points` itself, by a random point of `sample`.
        """
        if (null := np.isnan(points[:, 0])).any():
            points[null] = self.rng.choice(self.sample, null.sum())
        return self.space.neighbours(points, self.rng)
