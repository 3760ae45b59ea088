"""The pool that walks use on a list: all of it, or its most promising candidates each round."""

import math
from collections.abc import Iterator

import numpy as np

from eopt.exact.search.archive import Watch
from eopt.exact.search.evaluator import Points, Runs, Task
from eopt.exact.search.iterated import EXPLORE, POLISH, Round
from eopt.exact.search.objective import Aim
from eopt.exact.search.tabu import MAX_LEAVING, Sharpness, Walker
from eopt.numerics.checks import Floats, Indices
from eopt.solver.pricing import union

WHOLE_POOL = 700  # up to this many candidates, the pool is all of them
GROUPED_POOL = 4000  # the same if runs keep to groups, each of which needs its own candidates
SHARE = 128  # otherwise, about this many from each source
SCAN_ENTRIES = 2**21  # of the candidates scanned in an ordinary round
CHUNK_GAINS = 2**16  # scores computed at a time, few enough to stay in the cache


class WholePool:
    """Every point, always."""

    whole, local = True, False

    def __init__(self, task: Task, points: Points, watch: Watch) -> None:
        self.task, self.watch, self.rng = task, watch, np.random.default_rng(watch.seed)
        self.walker = Walker(task, points, self.rng, watch)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.walker.rows.shape

    def renew(self, keep: list[Runs], found: list[Runs], aim: Aim, now: Round) -> None:
        pass

    def shake(self, runs: Runs, moves: int) -> Runs:
        pool, counts = self.walker.pool, self.walker.counts(runs)
        taken = self.rng.multivariate_hypergeometric(runs.counts, moves)
        blocks, places = np.repeat([runs.blocks, pool.searchsorted(runs.support)], taken, axis=1)
        np.subtract.at(counts, (blocks, places), 1)
        new = self.task.limits.refill(pool, counts.sum(axis=0), places, self.rng)
        np.add.at(counts, (blocks, new), 1)
        blocks, places = counts.nonzero()
        return Runs(pool[places], counts[blocks, places], blocks)

    def walk(self, start: Runs, aim: Aim, sharpness: Sharpness, limit: int) -> tuple[Runs, int]:
        return self.walker.walk(start, aim, sharpness, limit)


class PartialPool(WholePool):
    """A fixed `core` of n candidates, the points of good designs, and likely and random others."""

    whole = False

    def __init__(self, task: Task, n: int, core: Indices, watch: Watch) -> None:
        super().__init__(task, core, watch)
        self.n, self.core = n, core

    def renew(self, keep: list[Runs], found: list[Runs], aim: Aim, now: Round) -> None:
        kept = union(self.core, *(runs.support for runs in keep))
        self.walker = Walker(self.task, kept, self.rng, self.watch)
        likely = self._replacements(keep[0], aim, now)
        pool = union(kept, likely, _proven(found), self.rng.integers(self.n, size=SHARE))
        self.walker = Walker(self.task, pool, self.rng, self.watch)

    def _replacements(self, runs: Runs, aim: Aim, now: Round) -> Indices:
        """For each run that might leave, the best few candidates to take its place."""
        task, walker, counts = self.task, self.walker, self.walker.counts(runs)
        view = walker.look(counts, aim, math.sqrt(math.prod(POLISH if now.polishing else EXPLORE)))
        leaving, limits, totals = walker.pool[view.places], task.limits, counts.sum(axis=0)
        # Where only some runs may leave, the same newcomers must serve the others too.
        each = -(-SHARE // len(leaving)) * (1 if len(runs.support) <= MAX_LEAVING else 4)
        best, best_score = np.empty((len(leaving), 0), dtype=np.intp), np.empty((len(leaving), 0))
        for points in self._scan(len(leaving), now.full_scan):
            ratios = walker.ratios(view, task.framed(task.take(points)))
            scores = aim.scores(ratios, 1.0, limits.has_sums)
            if limits.has_sums:
                scores -= limits.added_excess(walker.pool, counts, leaving, points)
            at = walker.pool.searchsorted(points).clip(max=len(totals) - 1)
            limits.bar(scores, leaving, points, (totals[at] * (walker.pool[at] == points))[None])
            best, best_score = _keep_best(best, best_score, points, scores, each)
            if self.watch.late:
                break
        return best.ravel()

    def _scan(self, leaving: int, everywhere: bool) -> Iterator[Indices]:
        """Chunks of the candidates, or of a sample of them."""
        n, (_, r, m) = self.n, self.shape
        size = SCAN_ENTRIES // (r**3 * m) + SHARE
        some = None if everywhere or n <= size else np.sort(self.rng.integers(n, size=size))
        chunk = max(MAX_LEAVING, CHUNK_GAINS // (leaving * r * r))
        for start in range(0, n if some is None else size, chunk):
            yield np.arange(start, min(start + chunk, n)) if some is None else some[start:][:chunk]


def _proven(found: list[Runs]) -> Indices:
    """The points of the first few designs."""
    points = np.empty(0, dtype=np.intp)
    for runs in found:
        if len(points) < SHARE:
            points = union(points, runs.support)
    return points


def _keep_best(
    best: Indices, best_score: Floats, points: Indices, scores: Floats, each: int
) -> tuple[Indices, Floats]:
    """The `each` highest scores in every row, among the old and the new, and their points."""
    if best.shape[1] == each:  # most candidates beat nothing found so far
        hopeful = (scores > best_score.min(axis=1, keepdims=True)).any(axis=0)
        points, scores = points[hopeful], scores[:, hopeful]
    best = np.hstack([best, np.broadcast_to(points, scores.shape)])
    best_score = np.hstack([best_score, scores])
    if best.shape[1] <= each:
        return best, best_score
    top = np.argpartition(best_score, -each, axis=1)[:, -each:]
    return np.take_along_axis(best, top, axis=1), np.take_along_axis(best_score, top, axis=1)
