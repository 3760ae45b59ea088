"""A tabu search among the designs on a pool of candidates."""

import numpy as np

from eopt.exact.exchange import Spectrum, gains, spectrum
from eopt.exact.task import Runs, Task
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import weighted

PATIENCE = 25  # steps without a new best before a walk ends
MAX_LEAVING = 64  # runs considered for exchange in one step
BAN_ENTRY, BAN_EXIT = (2, 7), (1, 4)  # steps before a point may come back, or leave again


class Walker:
    """Designs here are counts over the sorted `pool`."""

    def __init__(self, task: Task, pool: Indices, rng: np.random.Generator) -> None:
        self.task, self.pool, self.rng = task, pool, rng
        self.rows = task.framed(task.trials.take(pool))
        self.floor, self.K = task.floor(), task.frame.T @ task.K

    def counts(self, plan: Runs) -> Indices:
        counts = np.zeros(len(self.pool), dtype=np.intp)
        counts[np.searchsorted(self.pool, plan.support)] = plan.counts
        return counts

    def shake(self, counts: Indices, moves: int) -> Indices:
        """Move that many runs, chosen at random, to random points."""
        counts = counts - self.rng.multivariate_hypergeometric(counts, moves)
        free = np.arange(len(counts)) if self.task.repeats else np.flatnonzero(counts == 0)
        np.add.at(counts, self.rng.choice(free, moves, replace=self.task.repeats), 1)
        return counts

    def look(self, counts: Indices, sharpness: float) -> tuple[Spectrum, Floats, Indices, Floats]:
        """A design's spectrum, the turned pool, the points that might leave, and the stretch.

        The score's level lies under λ1 by `sharpness` times the mean leverage of a run, which is
        about the share of λ1 that one exchange can move.
        """
        used = counts.nonzero()[0]
        X = weighted(self.rows[used], counts[used])
        now = spectrum(np.concatenate([self.floor, X]), self.K)
        turned, Y = now.turn(self.rows), X @ now.W
        leverage = min(float(np.vdot(Y, Y)) / self.task.runs, 1.0)
        stretch = now.stretch(max(sharpness * leverage, 1e-10))
        if len(used) > MAX_LEAVING:
            worth = np.square(turned[used]).sum(axis=1) @ (stretch - 1)
            used = used[np.argpartition(worth, MAX_LEAVING)[:MAX_LEAVING]]
        return now, turned, used, stretch

    def walk(self, counts: Indices, sharpness: tuple[float, float], limit: int) -> tuple[Runs, int]:
        """Make the best exchange that is not banned, good or bad, until none has helped for long.

        Each step draws its sharpness from the range given. Returns the best design met and the
        number of steps, which is at most `limit`.
        """
        counts, (low, high) = counts.copy(), sharpness
        best, best_value, best_step = counts.copy(), 0.0, 0
        may_enter, may_leave = np.zeros((2, len(counts)))
        for step in range(1, limit + 1):
            draws = self.rng.random(3).tolist()
            now, turned, leaving, stretch = self.look(counts, low * (high / low) ** draws[0])
            if now.value > best_value * (1 + 1e-9):
                best, best_value, best_step = counts.copy(), now.value, step
            if step - best_step >= PATIENCE:
                break
            gain = gains(turned[leaving], turned, stretch)
            gain[np.arange(len(leaving)), leaving] = -np.inf
            banned = may_enter > step
            gain[:, banned if self.task.repeats else banned | (counts > 0)] = -np.inf
            gain[may_leave[leaving] > step] = -np.inf
            place, entering = divmod(int(gain.argmax()), len(counts))
            if gain[place, entering] > -np.inf:
                counts[leaving[place]] -= 1
                counts[entering] += 1
                may_enter[leaving[place]] = step + _between(BAN_ENTRY, draws[1])
                may_leave[entering] = step + _between(BAN_EXIT, draws[2])
        used = best.nonzero()[0]
        return self.task.plan(self.pool[used], best[used]), step


def _between(ends: tuple[int, int], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])
