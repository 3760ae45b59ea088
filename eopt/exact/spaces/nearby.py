"""The pool that walks use in a space: points one or two settings away from the design's runs."""

import math

import numpy as np

from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.exact.search.archive import SAME, Watch
from eopt.exact.search.evaluator import Runs, Task
from eopt.exact.search.iterated import Round
from eopt.exact.search.objective import Aim
from eopt.exact.search.tabu import Sharpness, Walker
from eopt.numerics.checks import Floats
from eopt.solver.pricing import union

NEAR, ANYWHERE = 600, 60  # points drawn for a pool: from around the runs, and from the whole space
POOL_STEPS = 4  # making a pool takes about as long as this many steps
MAX_MISSES = 3  # pools in a row that fail to help before a walk ends, if one cannot hold every move
FAR = 0.3  # the share of shaken runs that go anywhere; the rest have a setting or two changed


class Nearby:
    whole, local = False, True

    def __init__(self, task: Task, space: Space, points: Floats, r: int, watch: Watch) -> None:
        self.task, self.space, self.points, self.watch = task, space, points, watch
        self.rng = np.random.default_rng(watch.seed)
        self.shape = NEAR + ANYWHERE, r, task.frame.shape[1]
        moves = task.runs * np.minimum(space.lengths - 1, 2).sum()
        self.misses = min(MAX_MISSES, math.ceil(moves / NEAR))

    def renew(self, keep: list[Runs], found: list[Runs], aim: Aim, now: Round) -> None:
        """Each walk makes its own pools."""

    def shake(self, runs: Runs, moves: int) -> Runs:
        points, rng = from_keys(runs.points), self.rng
        for _ in range(1 if self.task.request.repeats else moves):
            which = rng.choice(
                len(points), moves if self.task.request.repeats else 1, replace=False
            )
            new = self.space.neighbours(points[which], rng)
            far = (rng.random(len(new)) < FAR) | ~self.space.holds(new)
            new[far] = rng.choice(self.points, far.sum())
            if self.task.request.repeats or not (new == points).all(axis=1).any():
                points[which] = new
        return self.task.gather(keys(points))

    def walk(self, start: Runs, aim: Aim, sharpness: Sharpness, limit: int) -> tuple[Runs, int]:
        """Walk on one pool after another, each around the best design so far."""
        best, rank, steps, misses = start, -math.inf, 0, 0
        while misses < self.misses and steps < limit:
            walker = Walker(self.task, self._pool(best), self.rng, self.watch)
            best, taken = walker.walk(best, aim, sharpness, limit - steps)
            before, rank = rank, aim.rank(best.value, best.volume)
            misses, steps = 0 if rank > before + SAME else misses + 1, steps + taken + POOL_STEPS
        return best, steps

    def _pool(self, runs: Runs) -> np.ndarray:
        near = self.space.neighbours(self.rng.choice(from_keys(runs.support), NEAR), self.rng)
        anywhere = self.rng.choice(self.points, ANYWHERE)
        return union(runs.support, keys(near[self.space.holds(near)]), keys(anywhere))
