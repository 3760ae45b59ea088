"""The first phase: first-order descent, until the tolerance is met or Newton steps cost less."""

import numpy as np

from eopt.core.reduced import MAX_MEMORY, Reduced
from eopt.numerics.checks import Indices
from eopt.numerics.linalg import packed_size
from eopt.solver.descent import Descent
from eopt.solver.frame import Frame
from eopt.solver.interior import NEWTON_STEPS, step_fits, step_work
from eopt.solver.pricing import price, sample, union
from eopt.solver.state import FLOPS, Best, Clock
from eopt.solver.thinning import enough, is_crowded

FIRST_POINTS = 8  # times p = m(m+1)/2, the most that an optimal design needs
FIRST_ENTRIES = 2**24  # but no more rows than fill this, 130 MB
LONGEST_ROUND = 40  # steps between passes; the first rounds are shorter, for an early bound
SHORT_ROUND, LACKING = 10, 1.5  # so few, while the true gap is so many times the round's own
AHEAD = 10  # a round ends early once its own gap is this many times below the true one
MARGIN = 0.95, 0.6  # of the tolerance: the aim, and the aim if a crowd must be thinned afterwards
NEARLY = 3, 0.1  # a point with no weight stays if it scores within so many gaps, up to this much
WHOLE = 0.7  # a working set of all the candidates stays so while it needs this share of them
FLOOR = 1e-2  # times the gap: the weight that the anchors keep where the optimum may be singular

# The choice between the two methods.
SAMPLE_FROM = 2e-2  # the gap from which the weights of a crowd mean enough to sample it
STEPS_A_DIGIT = 40  # the least that descent is expected to take to cut the gap tenfold
ROUNDS = (-4, -2, 0), (0.5, 1.5, 5.5)  # from gaps of these powers of ten, so many Newton solves
BEYOND_SAMPLE = 1e-4  # below this tolerance, only Newton steps can tune a sample's weights
HASTE = 4  # Newton steps run their flops faster than descent, and help before they are all done
PATIENCE = 600  # steps that do not halve the gap, after which descent has stalled


def approach(problem: Reduced, best: Best, tol: float, clock: Clock) -> bool:
    """Improve `best` by rounds of descent and pricing. True if Newton steps should follow."""
    forecast = _Forecast(problem, best, tol, clock)
    try:
        rounds = _DescentRounds(problem, best, tol, clock)
        while True:
            rounds.descend()
            found = rounds.price()
            if rounds.finished():
                return False
            if forecast.favours_newton(rounds.descent) or forecast.stalled():
                break
            rounds.exchange(found)
    except np.linalg.LinAlgError:  # descent forms M, and so has half the digits that Newton has
        pass
    return best.gap > tol and not best.cramped


class _DescentRounds:
    """The steps of `approach`. They offer each design and bound that they find to `best`."""

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._problem, self._best, self._tol, self._clock = problem, best, tol, clock
        n, r, m = self._shape = problem.trials.split()[0].shape
        count = min(FIRST_POINTS * packed_size(m), max(FIRST_ENTRIES // (r * m), 16 * m // r))
        indices = union(best.span.anchors, sample(n, n if n <= 2 * count else count))
        frame, even = Frame(problem, best.span, indices), np.full(len(indices), 1 / len(indices))
        try:
            self.descent = Descent(frame.trials(indices), frame.K, even)
        except np.linalg.LinAlgError:  # some rows dwarf those that the frame was fitted to
            frame.whiten(indices, even)
            self.descent = Descent(frame.trials(indices), frame.K, even)
        self._indices, self._frame, self._steps = indices, frame, 1

    def descend(self) -> None:
        descent, whole = self.descent, len(self._indices) == self._shape[0]
        gap = max(self._best.gap / AHEAD ** (1 + whole), self._aim())
        descent.run(gap, self._steps, self._clock)
        self._steps = min(2 * self._steps + 4, LONGEST_ROUND)
        used, value = descent.weights > 0, descent.value_of(descent.weights)
        self._best.offer_design(self._indices[used], descent.weights[used], value)

    def price(self) -> Indices:
        (_, r, m), began = self._shape, self._clock.elapsed
        L = self._frame.factor(self.descent.factor)
        intake = m + min(int((self.descent.weights > 0).sum()), packed_size(m)) // 2
        top, found = price(self._problem.trials, L, intake, intake, self._clock.tick)
        self._best.offer_bound(L, top)
        judging = (2 * len(self._best.support) * r + 4 * m) * m * m / FLOPS  # a QR, and λ1
        self._clock.reserve(self._clock.elapsed - began + judging)
        if 1 - self._best.value / top > LACKING * self.descent.gap:
            self._steps = min(self._steps, SHORT_ROUND)
        self._clock.report(self._best)
        return found

    def finished(self) -> bool:
        return self._best.gap <= (self._aim() + self._tol) / 2 or not self._clock.allows()

    def exchange(self, found: Indices) -> None:
        """Move descent to the points that have weight or a high score, and those `found`."""
        (n, r, m), best, descent, old = self._shape, self._best, self.descent, self._indices
        point, anchors = descent.point, best.span.anchors
        kept = (point.weights > 0) | (point.scores > 1 - min(NEARLY[0] * best.gap, NEARLY[1]))
        room = max(int(MAX_MEMORY / (16 * r * m)) - int(kept.sum()), 0)
        new = union(old[kept], anchors, found[:room])
        if len(old) == n and len(new) > WHOLE * n:
            new = old
        if not np.array_equal(new, old):
            del descent.trials  # before its successor is built
            descent.trials = self._frame.trials(new)
        places = np.minimum(np.searchsorted(old, new), len(old) - 1)
        places[old[places] != new] = -1
        floor = np.zeros(len(new))
        if self._frame.K.shape[1] < len(self._frame.K):  # descent needs M⁻¹
            floor[np.searchsorted(new, anchors)] = FLOOR * best.gap / len(anchors)
        descent.restart(point.weights[places] * (places >= 0), floor, places)
        self._indices = new

    def _aim(self) -> float:
        return self._tol * MARGIN[is_crowded(self._best)]


class _Forecast:
    """Which method would finish sooner. It counts flops, so that a solve can be repeated."""

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._shape, self._best, self._tol = problem.trials.split()[0].shape, best, tol
        self._clock, self._began = clock, clock.elapsed
        self._gaps: list[tuple[int, float]] = []  # after so many steps
        self._spent = 0, 0.0  # the steps and flops before the last round

    def stalled(self) -> bool:
        now, gap = self._gaps[-1]
        return any(now > then + PATIENCE and gap > before / 2 for then, before in self._gaps)

    def favours_newton(self, descent: Descent) -> bool:
        (n, r, m), best, clock = self._shape, self._best, self._clock
        self._gaps.append((descent.steps, best.gap))
        step = (descent.work - self._spent[1]) / max(descent.steps - self._spent[0], 1)
        self._spent = descent.steps, descent.work
        k = min(n, min(len(best.support), enough(best.factor)) * 3 // 2 + m)
        best.cramped = not step_fits(k, r, m)
        rounds = min(np.interp(np.log10(best.gap), *ROUNDS), 1 if k == n else np.inf)
        newton = rounds * NEWTON_STEPS * step_work(k, r, m)
        seconds = newton * (clock.elapsed - self._began) / descent.work
        if best.cramped or clock.elapsed + seconds / HASTE > clock.limit:
            return False
        if is_crowded(best):  # then a sample of the support must be solved on in any case
            if best.gap > SAMPLE_FROM:
                return False
            newton /= 10 if self._tol < BEYOND_SAMPLE else 1
        return self._steps_left() * step > newton

    def _steps_left(self) -> float:
        """At the pace of the last three rounds, once the short first ones are past."""
        (then, before), (now, gap) = self._gaps[-4:][0], self._gaps[-1]
        pace = (now - then) / max(np.log10(before / gap), 0.03) if now > 2 * LONGEST_ROUND else 0
        return float(max(pace, STEPS_A_DIGIT) * np.log10(gap / self._tol))
