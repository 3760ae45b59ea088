"""The candidate lists from which a tabu search takes its entering points.

A small region is its own candidate list. A long list of points is scanned each round for the most
promising ones. On a region stated by its factors, the list is drawn around the design's runs.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eopt.exact.constraints import Points
from eopt.exact.deadline import Deadline
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.exact.search import tuning
from eopt.exact.search.archive import SAME
from eopt.exact.search.evaluator import Evaluator, Runs
from eopt.exact.search.limits import Limits
from eopt.exact.search.objective import Objective
from eopt.exact.search.tabu import Margins, TabuSearch
from eopt.numerics.checks import Floats, Indices
from eopt.solver.pricing import union

CHUNK_SCORES = 2**16  # computed at a time in a scan, few enough to stay in the cache


class Round(NamedTuple):
    """One round of the iterated search."""

    share: float  # of the whole search's steps
    restarts: float  # the share of its tabu searches that start afresh
    polishing: bool
    full_scan: bool


class AllPoints:
    """The candidate list is always these sorted `points`. `limits` gives those on any points."""

    whole = True  # whether the list holds every point
    local = False  # whether it holds only points near the design, so that restarts are wasted

    def __init__(
        self,
        evaluator: Evaluator,
        limits: Callable[[Points], Limits],
        points: Points,
        seed: int,
        deadline: Deadline,
    ) -> None:
        self.evaluator, self.limits, self.deadline = evaluator, limits, deadline
        self.core, self.rng = points, np.random.default_rng(seed)
        self.tabu = self._on(points)

    @property
    def shape(self) -> tuple[int, ...]:
        """About (points, r, m) for the candidate list."""
        return self.tabu.rows.shape

    def renew(self, keep: list[Runs], found: list[Runs], objective: Objective, now: Round) -> None:
        """Prepare a round of searches from `keep`, best first. The last round's led to `found`."""

    def perturb(self, runs: Runs, moves: int) -> Runs:
        """The design with that many runs, chosen at random, moved to random points."""
        counts, own = self.tabu.counts(runs), self.tabu.points.searchsorted(runs.support)
        taken = self.rng.multivariate_hypergeometric(runs.counts, moves)
        blocks, places = np.repeat([runs.blocks, own], taken, axis=1)
        np.subtract.at(counts, (blocks, places), 1)
        new = self.tabu.limits.refill(counts.sum(axis=0), places, self.rng)
        np.add.at(counts, (blocks, new), 1)
        blocks, places = counts.nonzero()
        return Runs(self.tabu.points[places], counts[blocks, places], blocks)

    def improve(
        self, start: Runs, objective: Objective, margins: Margins, most: int
    ) -> tuple[Runs, int]:
        """The result of a tabu search of about `most` steps or fewer, and its steps."""
        return self.tabu.run(start, objective, margins, most)

    def _on(self, points: Points) -> TabuSearch:
        return TabuSearch(self.evaluator, points, self.limits(points), self.rng, self.deadline)


class Scanned(AllPoints):
    """Of `size` points: the given ones, those of good designs, their replacements, and others."""

    whole = False
    size: int

    def renew(self, keep: list[Runs], found: list[Runs], objective: Objective, now: Round) -> None:
        kept = union(self.core, *(runs.support for runs in keep))
        self.tabu = self._on(kept)
        likely, recent = self._replacements(keep[0], objective, now), kept[:0]
        for runs in found:
            recent = union(recent, runs.support) if len(recent) < tuning.EACH_SOURCE else recent
        anywhere = self.rng.integers(self.size, size=tuning.EACH_SOURCE)
        self.tabu = self._on(union(kept, likely, recent, anywhere))

    def _replacements(self, runs: Runs, objective: Objective, now: Round) -> Indices:
        """For each run that might leave, the best few points to take its place."""
        tabu, counts = self.tabu, self.tabu.counts(runs)
        margins = tuning.POLISH if now.polishing else tuning.EXPLORE
        step = tabu.look(counts, objective, math.sqrt(math.prod(margins)))
        leaving, totals, near = step.places, counts.sum(axis=0), tabu.limits.excess(counts)[1]
        # Where only some runs may leave, the same newcomers must serve the others too.
        each = -(-tuning.EACH_SOURCE // len(leaving))
        each *= 1 if len(runs.support) <= tuning.MAX_LEAVING else 4
        best, best_score = np.empty((len(leaving), 0), dtype=np.intp), np.empty((len(leaving), 0))
        for points in self._scan(len(leaving), now.full_scan):
            scores = objective.scores(tabu.ratios(step, self.evaluator.in_basis(points)), 1.0, near)
            entering = self.limits(points)
            if near:
                scores -= tabu.limits.added_excess(counts, leaving, entering)
            at = tabu.points.searchsorted(points).clip(max=len(totals) - 1)
            tabu.limits.bar(scores, leaving, entering, totals[at] * (tabu.points[at] == points))
            best, best_score = _keep_best(best, best_score, points, scores, each)
            if self.deadline.passed:
                break
        return best.ravel()

    def _scan(self, leaving: int, everywhere: bool) -> Iterator[Indices]:
        """Chunks of the points, or of a sample of them."""
        n, (_, r, m) = self.size, self.shape
        size = tuning.SCAN_ENTRIES // (r**3 * m) + tuning.EACH_SOURCE
        some = None if everywhere or n <= size else np.sort(self.rng.integers(n, size=size))
        chunk = max(tuning.MAX_LEAVING, CHUNK_SCORES // (leaving * r * r))
        for start in range(0, n if some is None else size, chunk):
            yield np.arange(start, min(start + chunk, n)) if some is None else some[start:][:chunk]


class Nearby(AllPoints):
    """The given points, those a setting or two away from the runs, and some of `sample`."""

    whole, local = False, True
    space: Space
    sample: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return tuning.NEAR + tuning.ANYWHERE, *self.tabu.rows.shape[1:]

    def perturb(self, runs: Runs, moves: int) -> Runs:
        points, rng = from_keys(runs.points), self.rng
        repeats = self.evaluator.spec.constraints.repeats
        for _ in range(1 if repeats else moves):
            which = rng.choice(len(points), moves if repeats else 1, replace=False)
            new = self._neighbours(points[which])
            far = (rng.random(len(new)) < tuning.FAR) | ~self.space.holds(new)
            new[far] = rng.choice(self.sample, far.sum())
            if repeats or not (new == points).all(axis=1).any():
                points[which] = new
        return self.evaluator.gather(keys(points))

    def improve(
        self, start: Runs, objective: Objective, margins: Margins, most: int
    ) -> tuple[Runs, int]:
        """Search one candidate list after another, each drawn around the best design so far."""
        moves = self.evaluator.spec.runs * np.minimum(self.space.lengths - 1, 2).sum()
        patience = min(tuning.MAX_MISSES, math.ceil(moves / tuning.NEAR))
        best, rank, steps, misses = start, -math.inf, 0, 0
        while misses < patience and steps < most:
            best, taken = self._on(self._around(best)).run(best, objective, margins, most - steps)
            before, rank = rank, objective.rank(best)
            misses = 0 if rank > before + SAME else misses + 1
            steps += taken + tuning.LIST_STEPS
        return best, steps

    def _around(self, runs: Runs) -> Points:
        near = self._neighbours(self.rng.choice(from_keys(runs.support), tuning.NEAR))
        anywhere = self.rng.choice(self.sample, tuning.ANYWHERE)
        return union(self.core, runs.support, keys(near[self.space.holds(near)]), keys(anywhere))

    def _neighbours(self, points: Floats) -> Floats:
        """A point near each. Any point is near a budget's null point."""
        if (null := np.isnan(points[:, 0])).any():
            points[null] = self.rng.choice(self.sample, null.sum())
        return self.space.neighbours(points, self.rng)


def _keep_best(
    best: Indices, best_score: Floats, points: Indices, scores: Floats, each: int
) -> tuple[Indices, Floats]:
    """The `each` highest scores in every row, among the old and the new, and their points."""
    if best.shape[1] == each:  # most points beat nothing found so far
        hopeful = (scores > best_score.min(axis=1, keepdims=True)).any(axis=0)
        points, scores = points[hopeful], scores[:, hopeful]
    best = np.hstack([best, np.broadcast_to(points, scores.shape)])
    best_score = np.hstack([best_score, scores])
    if best.shape[1] <= each:
        return best, best_score
    top = np.argpartition(best_score, -each, axis=1)[:, -each:]
    return np.take_along_axis(best, top, axis=1), np.take_along_axis(best_score, top, axis=1)
