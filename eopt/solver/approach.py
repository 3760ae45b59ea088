"""The first phase: first-order descent, until the tolerance is met or Newton steps cost less."""

import numpy as np
from scipy import sparse

from eopt.core.criterion import reciprocal_condition
from eopt.core.reduced import MAX_MEMORY, Reduced, Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, packed_size
from eopt.solver.descent import Descent
from eopt.solver.interior import step_bytes, step_work
from eopt.solver.pricing import price, sample, union
from eopt.solver.state import Best, Clock
from eopt.solver.working import SparseTrials, Trials

FIRST_POINTS = 8  # times p = m(m+1)/2, the most that an optimal design needs
FIRST_ENTRIES = 2**24  # but no more rows than fill this, 130 MB
LONGEST_ROUND = 40  # steps between passes; the first rounds are shorter, for an early bound
MARGIN = 0.6  # of the tolerance: the aim of descent, which leaves room to drop points later
CROWD = 1.3  # a support so many times larger than `enough` is sampled,
SAMPLE_FROM = 2e-2  # once the gap is this small, so that its weights mean something
STEPS_A_DIGIT = 40  # the least that descent is expected to take to cut the gap tenfold
PATIENCE = 600  # steps that do not halve the gap, after which descent has stalled
NEWTON_STEPS = 12  # of one interior-point solve
SPARSE = 1 / 25  # the share of nonzero entries below which sparse products are quicker
SPARSE_CONDITION = 1e-4  # they cannot be whitened, so they lose the square of the condition number


def approach(problem: Reduced, best: Best, tol: float, clock: Clock) -> bool:
    """Improve `best` by rounds of descent and pricing. True if Newton steps should follow."""
    span, (n, r, m) = best.span, problem.trials.split()[0].shape
    p = packed_size(len(span.columns))
    count = min(FIRST_POINTS * p, max(FIRST_ENTRIES // (r * m), 16 * m))
    indices = union(span.anchors, sample(n, n if n <= 2 * count else count))
    frame, pace = Frame(problem, span, indices), _Forecast(clock)
    descent = Descent(frame.trials(indices), frame.K, np.full(len(indices), 1 / len(indices)))
    steps = 1
    while True:
        aim = tol * (MARGIN if is_crowded(best) else 0.95)
        descent.run(max(best.gap / (100 if len(indices) == n else 10), aim), steps, clock)
        used, L = descent.weights > 0, frame.basis @ descent.factor
        best.offer_design(indices[used], descent.weights[used], descent.value_of(descent.weights))
        intake = m + min(int(used.sum()), p) // 2
        top, found = price(problem.trials, L, intake, intake)
        best.offer_bound(L, top)
        clock.report(best)
        if best.gap <= (aim + tol) / 2 or not clock.allows():
            return False
        if pace.favours_newton(descent, best, tol, (n, r, m)) or pace.stalled:
            return best.gap > tol and not best.cramped
        indices = _exchange(descent, frame, indices, found, best, (n, r, m))
        steps = min(2 * steps + 4, LONGEST_ROUND)


def _exchange(
    descent: Descent,
    frame: "Frame",
    indices: Indices,
    found: Indices,
    best: Best,
    shape: tuple[int, int, int],
) -> Indices:
    """Move `descent` to the points that have weight or a high score, and those `found`."""
    (n, r, m), anchors, point = shape, best.span.anchors, descent.point
    kept = (point.weights > 0) | (point.scores > 1 - min(3 * best.gap, 0.1))
    room = max(int(MAX_MEMORY / (16 * r * m)) - np.count_nonzero(kept), 0)
    chosen = union(indices[kept], anchors, found[:room])
    if len(indices) == n and len(chosen) > 0.7 * n:
        chosen = indices
    if not np.array_equal(chosen, indices):
        del descent.trials  # before its successor is built
        descent.trials = frame.trials(chosen)
    places = np.minimum(np.searchsorted(indices, chosen), len(indices) - 1)
    places[indices[places] != chosen] = -1
    floor = np.zeros(len(chosen))
    if frame.K.shape[1] < len(frame.K):  # the optimum may be singular, and descent needs M⁻¹
        floor[np.searchsorted(chosen, anchors)] = 1e-2 * best.gap / len(anchors)
    descent.restart(point.weights[places] * (places >= 0), floor, places)
    return chosen


class _Forecast:
    """Which method would finish sooner. It counts flops, so that a solve can be repeated."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._began = clock, clock.elapsed
        self._gaps: list[tuple[int, float]] = []  # after so many steps

    @property
    def stalled(self) -> bool:
        now, gap = self._gaps[-1]
        return any(now > then + PATIENCE and gap > before / 2 for then, before in self._gaps)

    def favours_newton(
        self, descent: Descent, best: Best, tol: float, shape: tuple[int, int, int]
    ) -> bool:
        self._gaps.append((descent.steps, best.gap))
        n, r, m = shape
        k = min(n, min(len(best.support), enough(best.factor)) * 3 // 2 + m)
        best.cramped = step_bytes(k, r, m) > MAX_MEMORY
        # The wider the gap, the more of the support is wrong, and the more rounds it takes.
        rounds = 1 if k == n else 1.5 + 2 * max(0.0, np.log10(best.gap / 1e-2))
        newton = rounds * NEWTON_STEPS * step_work(k, r, m)
        seconds = newton * (self._clock.elapsed - self._began) / descent.work
        if best.cramped or not self._clock.allows(seconds):
            return False
        if is_crowded(best):  # then a sample of the support must be solved on in any case
            if best.gap > SAMPLE_FROM:
                return False
            newton /= 10 if tol < 1e-4 else 1
        return self._steps_left(tol) * descent.step_work > newton

    def _steps_left(self, tol: float) -> float:
        """At the pace of the last three rounds."""
        (then, before), (now, gap) = self._gaps[-4:][0], self._gaps[-1]
        pace = (now - then) / max(np.log10(before / gap), 0.03) if now > 2 * LONGEST_ROUND else 0
        return float(max(pace, STEPS_A_DIGIT) * np.log10(gap / tol))


def conditions(L: Floats) -> int:
    """The equations in M·L = λ·KKᵀL. More points than this leave the optimal weights free."""
    m, rank = L.shape
    return packed_size(m) - packed_size(max(m - rank, 0))


def enough(L: Floats) -> int:
    """The size of a sample that should hold an optimum. Random equations have a nonnegative
    solution from twice as many unknowns on, and the other eigenvalues need points too."""
    return min(2 * conditions(L) + 4 * len(L), packed_size(len(L)) + len(L))


def is_crowded(best: Best) -> bool:
    return len(best.support) > CROWD * enough(best.factor)


class Frame:
    """The coordinates in which descent works: whitened ones, unless the rows are sparse."""

    def __init__(self, problem: Reduced, span: Span, typical: Indices) -> None:
        self._candidates, self._columns = problem.trials, span.columns
        some = problem.trials.split()[0].take(typical[sample(len(typical), 64)])
        self._sparse = (
            np.count_nonzero(some) < SPARSE * some.size
            and reciprocal_condition((span.whitener * span.scale[:, None])[span.columns])
            > SPARSE_CONDITION
        )
        self.basis = np.eye(len(span.scale))[:, span.columns] if self._sparse else span.whitener
        self.K = problem.K[span.columns] if self._sparse else self.basis.T @ problem.K

    def trials(self, indices: Indices) -> Trials | SparseTrials:
        if not self._sparse:
            return Trials.of(self._candidates, indices, self.basis)
        own, shared = self._candidates.split()
        if own.sparse is not None:
            rows = own.sparse[indices]
        else:
            rows = sparse.vstack([sparse.csr_array(flat(X)) for _, X in own.batches(indices)])
        return SparseTrials(rows[:, self._columns], own.shape[1], shared[:, self._columns])


def thin(weights: Floats, count: int) -> Floats:
    """Weights on at most `count` points with about the same M: the large ones as they are, and a
    systematic sample of the rest."""
    ranked = np.sort(weights)[::-1]
    rest = np.cumsum(ranked[::-1])[::-1][:count] / np.arange(count, 0, -1)
    level = rest[np.argmax(ranked[:count] <= rest)]
    small = np.flatnonzero(weights < level)
    small = small[
        np.argsort((small * small * ((np.sqrt(5) - 1) / 2)) % 1)
    ]  # out of any grid's step
    thinned = weights.copy()
    thinned[small] = level * np.diff(np.floor(np.cumsum(weights[small]) / level + 0.5), prepend=0)
    return thinned / thinned.sum()
