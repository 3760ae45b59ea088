"""Reduce the support: turn the solver's weights into a design with few points, none negligible.

Every step keeps the constraints and the tolerance. Beyond what it takes to reach m(m+1)/2 + 1
points, the reduction spends no more flops than the solve did, plus `QUICK`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eopt.core.criterion import split_columns
from eopt.core.judge import ACCURACY, design_value
from eopt.core.reduced import MAX_MEMORY, Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import column_norms, packed_size, triangle
from eopt.solver import caratheodory
from eopt.solver.bordered import form_for
from eopt.solver.caratheodory import MANY_EQUATIONS as MANY_EQUATIONS
from eopt.solver.descent import Descent
from eopt.solver.frame import Frame
from eopt.solver.interior import NEWTON_STEPS, Solution, follow_path, step_fits, step_work
from eopt.solver.pricing import sample
from eopt.solver.rows import StandardForm
from eopt.solver.schedule import FINEST
from eopt.solver.state import FLOPS, Best, Clock
from eopt.solver.thinning import SAMPLE_GAP, conditions, sample_size, scrambled, thin
from eopt.solver.working import Trials

NEGLIGIBLE = 1e-4, 1e-6, 1e-8  # of the mean weight: cuts under which points go, if they can
DUST = NEGLIGIBLE[0]  # its name in 0.1.0
GRACE = 0.1  # of the time limit: what the reduction may take beyond it
QUICK = 1e9  # flops that are spent without asking whether they pay
SPECULATIVE = 0.1  # of the solve's flops: spent on seeking dependences that may not exist
MOMENT = 3e8  # flops that are spent, in all, without looking at the clock
PIVOT = 3e5  # the flops that BLAS could do while Python pivots on one point
BATCH = 400  # the fewest points that Carathéodory's reduction takes in at a time
CALIBRATED, MAX_CALIBRATED = 3, 2000  # a sample that can match M: times the dimension, and at most
GROWTH = 1.5  # of the sample, each time that a sample of the support falls short
RETUNING_STEPS = 80  # of descent, which is tried first if the tolerance is over LOOSE,
LOOSE, DEAR = 1e-5, 3e10  # or if Newton steps would take more flops than DEAR


class _Design(NamedTuple):
    support: Indices
    weights: Floats


def sparsify(problem: Reduced, best: Best, tol: float, clock: Clock) -> tuple[Indices, Floats]:
    """A design that still meets `tol`, or loses little if `best` does not. Besides points at their
    caps, it has at most m(m+1)/2 + 1, and one more for each row of the constraints."""
    reduction = _Reduction(problem, best, tol, clock)
    design = reduction.trimmed(_Design(best.support, best.weights), retune=False)
    for step in reduction.decimated, reduction.calibrated, reduction.sampled, reduction.independent:
        design = step(design)
    if best.presolved is None and len(design.support) > reduction.most:
        design = reduction.cut_short(design)
    while (trimmed := reduction.trimmed(design, retune=True)) is not design:
        design = trimmed
    order = np.argsort(design.support)
    return design.support[order], design.weights[order]


class _Reduction:
    """Each step returns a design with fewer points that is good enough, or the one it was given."""

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._problem, self._best, self._clock = problem, best, clock
        self._allowed = tol if best.gap <= tol else min(1.1 * best.gap, (1 + best.gap) / 2)
        self._least = best.bound * (1 - self._allowed) * (1 + 4 * FINEST)  # the value to keep
        self._m, self._r = len(best.span.columns), problem.trials.split()[0].shape[1]
        self.most = packed_size(problem.trials.parameters) + 1 + best.rows
        self._budget, self._unclocked = 2 * clock.work + QUICK, clock.work + MOMENT

    def trimmed(self, design: _Design, retune: bool) -> _Design:
        """Without negligible weights. With `retune`, the others may be optimised again."""
        for weights in self._trimmings(design):
            if not self._affords(4 * len(weights) * self._r * self._m**2, design):
                break
            trimmed = self._reweighted(design, weights)
            value = self._value(trimmed)
            if retune and 0 < value < self._least and not weights.all():
                trimmed = self._retuned(trimmed, 1 - value / self._best.bound)
                value = self._value(trimmed)
            if value >= self._least and self._size(trimmed) < self._size(design):
                return trimmed
        return design

    def decimated(self, design: _Design) -> _Design:
        """Every so many points of a support with even weights. On a periodic grid, such a subgrid
        has the same M, and about half the points that Carathéodory's theorem leaves."""
        k, weights = len(design.support), design.weights
        if k > conditions(self._best) and weights.min() > 0.99 * weights.max():
            ranks = np.argsort(np.argsort(design.support))
            for count in range(-(-self._m // self._r), conditions(self._best)):
                if k % count == 0 and self._affords(20 * count * self._r * self._m**2):
                    trial = self._reweighted(design, (ranks % (k // count) == 0) / count)
                    if self._value(trial) >= self._least:
                        return trial
        return design

    def calibrated(self, design: _Design) -> _Design:
        """Where the matrices H span few dimensions, a stratified sample can be given the same M."""
        count, (support, weights) = CALIBRATED * self._best.dimension, design
        small = BATCH < count < min(len(support) / GROWTH, MAX_CALIBRATED)
        if not small or self._best.presolved is not None or not self._affords(count**3, design):
            return design
        order, weights = np.argsort(support), np.zeros(len(support))
        drawn = np.searchsorted(np.cumsum(design.weights[order]), sample(2**30, count) / 2**30)
        np.add.at(weights, order[drawn], 1 / count)
        rows, used = self._whitened(design), weights > 0
        weights[used] = caratheodory.calibrated(rows[used], weights[used])
        trial = self._reweighted(design, weights)
        return trial if self._value(trial) >= self._least else design

    def sampled(self, design: _Design) -> _Design:
        """Where the optimum is far from unique, a sample of a large support holds one too."""
        k, count = len(design.support), sample_size(self._best)
        worthwhile = GROWTH if self._allowed > LOOSE else GROWTH**2  # Newton steps must tune it
        if self._best.presolved is not None or self._best.dimension <= BATCH:
            return design
        while k**3 > 3 * QUICK and count * worthwhile < k and self._affords(QUICK, design):
            trial = self._thinned(design, count)
            if self._value(trial) >= self._least:
                return self.trimmed(trial, retune=False)
            count = int(count * GROWTH)
        return design

    def independent(self, design: _Design) -> _Design:
        """The same M and sums from independent points, found a batch of points at a time."""
        best, (support, weights) = self._best, design
        caps, sums = best.caps(support), np.empty((0, len(support)))
        if rows := best.among(support):
            form = StandardForm(rows, weights)
            form.separate(np.append(np.sqrt(weights), np.minimum(form.widths, 1e-14)))
            sums = form.E[:, : len(support)]
            sums = sums / np.sqrt(np.square(sums) @ weights + 1e-26)[:, None]
        waiting = scrambled(np.flatnonzero(weights < caps))  # neighbours are nearly dependent
        k = len(waiting)
        work: float = k * min(k, self.most) * (k + self._r**2 * self._m)
        if k < 2 or (work > max(QUICK, SPECULATIVE * self._clock.work) and k <= conditions(best)):
            return design
        if not self._affords(4 * len(support) * self._r * self._m**2, design):
            return design
        Y, weights, free = self._whitened(design), weights.copy(), waiting[:0]
        while len(waiting):
            intake = max(BATCH, conditions(best), len(free))
            intake = intake if len(waiting) > 2 * intake else len(waiting)
            free, waiting = np.append(free, waiting[:intake]), waiting[intake:]
            work = len(free) ** 2 * (min(len(free), self.most) / 3 + self._r**2 * self._m)
            work += PIVOT * max(len(free) - conditions(best), 0)
            if 16 * len(free) ** 2 > MAX_MEMORY or not self._affords(work, design):
                break
            clock = self._clock if work > MOMENT else None
            weights[free] = caratheodory.reduce(
                Y[free], weights[free], clock, sums[:, free], caps[free]
            )
            free = free[(weights[free] > 0) & (weights[free] < caps[free])]
        if np.array_equal(weights, design.weights):
            return design
        reduced = self._reweighted(design, weights)
        if (value := self._value(reduced)) >= self._least:
            return reduced
        # Points that were only nearly dependent have moved M.
        retuned = self._retuned(reduced, 1 - value / best.bound)
        if (again := self._value(retuned)) >= self._least:
            return retuned
        if k <= self.most or best.presolved is not None:
            return design
        return retuned if again > value else reduced

    def cut_short(self, design: _Design) -> _Design:
        """With no time or memory to keep M as it is, the best that a sample gives in a moment."""
        self._clock.limit *= 1 + GRACE
        self._clock.reserve(0)
        self._budget = np.inf
        return self._thinned(design, self.most - self._m)

    def _reweighted(self, design: _Design, weights: Floats) -> _Design:
        """With these weights, moved onto the constraints; or as it was, if that fails."""
        moved: Floats | None = weights / weights.sum()
        if rows := self._best.among(design.support):
            moved = rows.restored(weights, rows.sums(design.weights))
        return design if moved is None else _Design(design.support[moved > 0], moved[moved > 0])

    def _thinned(self, design: _Design, count: int) -> _Design:
        """A sample of `count` points, retuned. The anchors make up for any direction it lacks."""
        trial = self._reweighted(design, thin(design.weights, count))
        added = np.setdiff1d(self._best.span.anchors, trial.support)
        weights = np.concatenate([trial.weights, np.full(len(added), 0.01 / count)])
        trial = _Design(np.concatenate([trial.support, added]), weights / weights.sum())
        return self._retuned(trial, SAMPLE_GAP)

    def _retuned(self, design: _Design, gap: float) -> _Design:
        """Better weights on the same points, for a design about `gap` from the optimum."""
        problem, best, k = self._problem, self._best, len(design.support)
        newton = NEWTON_STEPS * step_work(k, self._r, self._m, best.rows)
        if best.presolved is None and newton > (QUICK if self._allowed > LOOSE else DEAR):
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
                design = self._reweighted(design, descent.weights)
                if descent.value > self._least or descent.bound < self._least:
                    return design
        if not step_fits(k, self._r, self._m, best.rows) or not self._affords(newton, spend=False):
            return design
        trials = Trials.of(problem.trials, design.support)
        columns = _independent(trials.root(np.ones(len(design.support))))
        trials, K = trials.in_columns(columns), problem.K[columns]
        regular = np.array_equal(columns, best.span.columns)  # else the factor is of no use
        y, rows = best.multipliers, best.among(design.support)
        guess = Solution(design.weights, best.factor[columns], max(gap, 1e-6) if regular else 1.0)
        form = form_for(trials, K, guess if y is None else guess._replace(multipliers=y), rows)
        solved = follow_path(form, max(self._allowed / 16, FINEST), self._clock)
        return self._reweighted(design, solved.weights)

    def _trimmings(self, design: _Design) -> Iterator[Floats]:
        """The weights with those near 0 or their caps moved right there, boldest first."""
        weights, caps = design.weights, self._best.caps(design.support)
        mean, influence = weights @ weights, None
        for cut in NEGLIGIBLE:
            full = caps - weights < np.minimum(cut * mean, weights)
            moved = np.where(full, caps, weights)
            kept = full | (weights > cut * mean)
            if np.array_equal(moved * kept, weights):
                return
            yield moved * kept
            influence = self._influence(design) if influence is None else influence
            needed = kept | (influence > cut)
            if np.count_nonzero(kept) < np.count_nonzero(needed) < len(weights):
                yield moved * needed

    def _influence(self, design: _Design) -> Floats:
        """Each point's leverage, or its share of a row's terms if that is larger. A tiny weight
        on a huge row may carry a whole direction."""
        Y = self._whitened(design)
        influence = design.weights * np.square(Y).sum(axis=(1, 2))
        if rows := self._best.among(design.support):
            terms = np.abs(rows.A) * design.weights
            shares = terms / (terms.sum(axis=1, keepdims=True) + 1e-300)
            influence = np.maximum(influence, shares.max(axis=0))
        return influence

    def _size(self, design: _Design) -> tuple[int, int]:
        """The number of points, and of those that are not at their caps."""
        free = design.weights < self._best.caps(design.support)
        return len(free), int(free.sum())

    def _whitened(self, design: _Design) -> Floats:
        """The trials' own rows, in coordinates where they give M = I. Beside a large prior they
        would all look alike, so it is left out. So are any directions that M lacks."""
        trials = Trials.of(self._problem.trials, design.support)
        if trials.rows.any():
            trials = Trials(trials.rows, trials.shared[:0])
        R = trials.root(design.weights)
        columns = _independent(R)
        return trials.in_columns(columns).divided(triangle(R[:, columns])).rows

    def _value(self, design: _Design) -> float:
        shares = self._problem.trial_shares(*design)
        span, accuracy = self._best.span, max(self._allowed / 1000, ACCURACY)
        return design_value(self._problem, span, design.support, shares, accuracy=accuracy)[0]

    def _affords(self, flops: float, design: _Design | None = None, spend: bool = True) -> bool:
        """Whether the time and the budget allow so much work, which is then counted. The budget
        does not hold for a `design` that still has too many points."""
        needed = design is not None and len(design.support) > self.most
        if self._clock.work + flops > self._budget and not needed:
            return False
        quick = self._clock.work + flops <= self._unclocked
        if not (quick or self._clock.allows(flops / FLOPS)):
            return False
        self._clock.work += flops if spend else 0
        return True


def _independent(R: Floats) -> Indices:
    return split_columns(R, column_norms(R))[0]
