"""Turn the solver's weights into a design with few points and no dust."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eopt.core.criterion import split_columns
from eopt.core.judge import ACCURACY, design_value
from eopt.core.reduced import MAX_MEMORY, Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import column_norms, packed_size, triangle
from eopt.solver import caratheodory
from eopt.solver.caratheodory import MANY_EQUATIONS as MANY_EQUATIONS
from eopt.solver.descent import Descent
from eopt.solver.frame import Frame
from eopt.solver.interior import NEWTON_STEPS, Solution, interior_point, step_fits, step_work
from eopt.solver.pace import FINEST
from eopt.solver.state import FLOPS, Best, Clock
from eopt.solver.thinning import SAMPLE_GAP, conditions, enough, thin
from eopt.solver.working import Trials

DUST = 1e-4  # of the mean weight: a point below this stays only if the tolerance needs it
GRACE = 0.1  # of the time limit: what the reduction may take beyond it
QUICK = 1e9  # flops that are spent without asking whether they pay, or looking at the clock
GROWTH = 1.5  # of the sample, each time that a sample of the support falls short
RETUNING_STEPS = 80  # of descent, which is tried first if the tolerance is over LOOSE,
LOOSE, DEAR = 1e-5, 3e10  # or if Newton steps would take more flops than DEAR


class _Design(NamedTuple):
    support: Indices
    weights: Floats

    def reweighted(self, weights: Floats) -> "_Design":
        used = weights > 0
        return _Design(self.support[used], weights[used] / weights.sum())


def sparsify(problem: Reduced, best: Best, tol: float, clock: Clock) -> tuple[Indices, Floats]:
    """At most m(m+1)/2 + 1 points that still meet `tol`, or lose little if `best` does not."""
    task = _Task(problem, best, tol, clock)
    design = task.without_dust(_Design(best.support, best.weights), retune=False)
    design = task.independent(task.sampled(design))
    if len(design.support) > task.most:
        design = task.cut_short(design)
    while (trimmed := task.without_dust(design, retune=True)) is not design:
        design = trimmed
    order = np.argsort(design.support)
    return design.support[order], design.weights[order]


class _Task:
    """Each step returns a design with fewer points that is good enough, or the one it was given."""

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._problem, self._best, self._tol, self._clock = problem, best, tol, clock
        self._allowed, self._least = _allowed_gap(best, tol), least_value(best, tol)
        self._m, self._r = len(best.span.columns), problem.trials.split()[0].shape[1]
        self.most = packed_size(problem.trials.parameters) + 1

    def without_dust(self, design: _Design, retune: bool) -> _Design:
        for kept in self._trimmings(design):
            if not self._affords(4 * len(kept) * self._r * self._m**2):
                break
            trimmed = design.reweighted(design.weights * kept)
            value = self._value(trimmed)
            if retune and 0 < value < self._least:
                trimmed = self._retuned(trimmed, 1 - value / self._best.bound)
                value = self._value(trimmed)
            if value >= self._least:
                return trimmed
        return design

    def sampled(self, design: _Design) -> _Design:
        """Where the optimum is far from unique, a sample of a large support holds one too."""
        k, count = len(design.support), enough(self._best.factor)
        worthwhile = GROWTH if self._allowed > LOOSE else GROWTH**2  # Newton steps must tune it
        while k**3 > 3 * QUICK and count * worthwhile < k and self._clock.allows():
            trial = self._thinned(design, count)
            if self._value(trial) >= self._least:
                return self.without_dust(trial, retune=False)
            count = int(count * GROWTH)
        return design

    def independent(self, design: _Design) -> _Design:
        k = len(design.support)
        work = k * min(k, self.most) * (k + self._r**2 * self._m)
        unlikely = work > QUICK and k <= conditions(self._best.factor)
        if unlikely or 16 * k * k > MAX_MEMORY or not self._affords(work / 3):
            return design
        clock = self._clock if work > QUICK else Clock()
        trials = Trials.of(self._problem.trials, design.support)
        if trials.rows.any():  # beside a large prior, they would all look alike
            trials = Trials(trials.rows, trials.shared[:0])
        rows = whitened(trials, design.weights).rows
        reduced = design.reweighted(caratheodory.reduce(rows, design.weights, clock))
        if len(reduced.support) == k:
            return design
        value = self._value(reduced)
        if value >= self._least:
            return reduced
        if k <= self.most:
            return design
        # Points that were only nearly dependent have moved M.
        retuned = self._retuned(reduced, 1 - value / self._best.bound)
        return retuned if self._value(retuned) > value else reduced

    def cut_short(self, design: _Design) -> _Design:
        """With no time or memory to keep M as it is, the best that a sample gives in a moment."""
        self._clock.limit *= 1 + GRACE
        self._clock.reserve(0)
        return self._thinned(design, self.most - self._m)

    def _thinned(self, design: _Design, count: int) -> _Design:
        """A sample of `count` points, retuned. The anchors make up for any direction it lacks."""
        trial, anchors = design.reweighted(thin(design.weights, count)), self._best.span.anchors
        added = np.setdiff1d(anchors, trial.support)
        weights = np.concatenate([trial.weights, np.full(len(added), 0.01 / count)])
        trial = _Design(np.concatenate([trial.support, added]), weights / weights.sum())
        return self._retuned(trial, SAMPLE_GAP)

    def _retuned(self, design: _Design, gap: float) -> _Design:
        """Better weights on the same points, for a design about `gap` from the optimum."""
        problem, best, k = self._problem, self._best, len(design.support)
        newton = NEWTON_STEPS * step_work(k, self._r, self._m)
        if newton > (QUICK if self._allowed > LOOSE else DEAR):
            frame = Frame(problem, best.span, design.support)
            try:
                trials, dual = frame.trials(design.support), problem.K.T @ best.factor
                descent = Descent(trials, frame.K, design.weights, dual)
            except np.linalg.LinAlgError:  # singular, which a subsystem allows
                pass
            else:
                steps = max(
                    newton / descent.step_work / 4, RETUNING_STEPS * (self._allowed > LOOSE)
                )
                descent.run(0, int(steps), self._clock, self._least * (1 + self._allowed / 20))
                if (
                    descent.value > self._least
                    or descent.bound < self._least
                    or not self._affords(newton)
                ):
                    return design.reweighted(descent.weights)
        if not step_fits(k, self._r, self._m) or not self._affords(newton):
            return design
        trials = Trials.of(problem.trials, design.support)
        columns = _independent(trials.root(np.ones(k)))
        guess = None  # its factor needs every column
        if np.array_equal(columns, best.span.columns):
            guess = Solution(design.weights, best.factor[columns], max(gap, 1e-6))
        tol = max(self._allowed / 16, FINEST)
        solved = interior_point(
            trials.in_columns(columns), problem.K[columns], tol, self._clock, guess
        )
        return design.reweighted(solved.weights)

    def _trimmings(self, design: _Design) -> Iterator[np.ndarray]:
        """Masks of the points to keep, boldest first."""
        weights = design.weights
        mean, tried, leverage = weights @ weights, len(weights), None
        for cut in DUST * mean * np.array([1, 1e-2, 1e-4]):
            kept = weights > cut
            if np.count_nonzero(kept) >= tried:
                continue
            yield kept
            # A tiny weight on a huge row may carry a whole direction.
            if leverage is None:
                leverage = weights * np.square(self._whitened(design).rows).sum(axis=(1, 2))
            needed = kept | (leverage > cut / mean)
            if np.count_nonzero(kept) < np.count_nonzero(needed) < tried:
                yield needed

    def _value(self, design: _Design) -> float:
        shares = self._problem.trial_shares(*design)
        span, accuracy = self._best.span, max(self._allowed / 1000, ACCURACY)
        return design_value(self._problem, span, design.support, shares, accuracy=accuracy)[0]

    def _whitened(self, design: _Design) -> Trials:
        return whitened(Trials.of(self._problem.trials, design.support), design.weights)

    def _affords(self, flops: float) -> bool:
        return flops <= QUICK or self._clock.allows(flops / FLOPS)


def least_value(best: Best, tol: float) -> float:
    """What a design with fewer points must reach."""
    return best.bound * (1 - _allowed_gap(best, tol)) * (1 + 4 * FINEST)


def whitened(trials: Trials, weights: Floats) -> Trials:
    """The trials in coordinates where M = I, without the directions that M lacks."""
    R = trials.root(weights)
    columns = _independent(R)
    return trials.in_columns(columns).divided(triangle(R[:, columns]))


def _allowed_gap(best: Best, tol: float) -> float:
    return tol if best.gap <= tol else min(1.1 * best.gap, (1 + best.gap) / 2)


def _independent(R: Floats) -> Indices:
    return split_columns(R, column_norms(R))[0]
