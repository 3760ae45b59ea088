"""Rounds of first-order descent, until the tolerance is met or Newton steps would cost less."""

import numpy as np

from eopt.core.reduced import MAX_MEMORY, Reduced
from eopt.numerics.linalg import packed_size
from eopt.solver.descent import Descent
from eopt.solver.frame import Frame
from eopt.solver.interior import NEWTON_STEPS, step_fits, step_work
from eopt.solver.pricing import Prices, price_all, sample, union
from eopt.solver.state import Best, Clock
from eopt.solver.thinning import is_diffuse, sample_size

FIRST_POINTS = 8  # times p = m(m+1)/2, the most that an optimal design needs
FIRST_ENTRIES = 2**24  # but no more rows than fill this, 130 MB
LONGEST_ROUND = 40  # steps between passes; the first rounds are shorter, for an early bound
SHORT_ROUND, LACKING = 10, 1.5  # so few, while the true gap is so many times the round's own
AHEAD = 10  # a round ends early once its own gap is this many times below the true one
MARGIN = 0.95, 0.6  # of the tolerance: the aim, and the aim if the support must be sampled later
NEARLY = 3, 0.1  # a point with no weight stays if it scores within so many gaps, up to this much
WHOLE = 0.7  # a working set of all the candidates stays so while it needs this share of them
FLOOR = 1e-2  # times the gap: the weight that the anchors keep where the optimum may be singular

# The choice between the two methods.
SAMPLE_FROM = 2e-2  # the gap from which the weights of a diffuse support mean enough to sample it
STEPS_A_DIGIT = 40  # the least that descent is expected to take to cut the gap tenfold
ROUNDS = (-4, -2, 0), (0.5, 1.5, 5.5)  # from gaps of these powers of ten, so many Newton solves
BEYOND_SAMPLE = 1e-4  # below this tolerance, only Newton steps can tune a sample's weights
HASTE = 4  # Newton steps run their flops faster than descent, and help before they are all done
PATIENCE = 600  # steps that do not halve the gap, after which descent has stalled


class DescentRounds:
    """Rounds that are solved, roughly, by descent. They count flops and not seconds in choosing
    when to hand over, so that a solve can be repeated."""

    def __init__(self, problem: Reduced, best: Best, tol: float, clock: Clock) -> None:
        self._problem, self._best, self._tol, self._clock = problem, best, tol, clock
        self._began, self._steps = clock.elapsed, 1
        self._history: list[tuple[int, float, float]] = []  # steps, flops and gap after each round
        n, r, m = self._shape = problem.trials.split()[0].shape
        count = min(FIRST_POINTS * packed_size(m), max(FIRST_ENTRIES // (r * m), 16 * m // r))
        indices = union(best.support, sample(n, n if n <= 2 * count else count))
        if best.presolved is not None:
            indices = indices[best.presolved.allowed[indices]]
        self._indices, self._rows = indices, best.among(indices)
        room = np.ones(len(indices)) if self._rows is None else self._rows.prepared.caps
        self._frame = frame = Frame(problem, best.span, indices)
        even = room / room.sum()
        try:
            self._descent = Descent(frame.trials(indices), frame.K, even, rows=self._rows)
        except np.linalg.LinAlgError:  # some rows dwarf those that the frame was fitted to
            frame.whiten(indices, even)
            self._descent = Descent(frame.trials(indices), frame.K, even, rows=self._rows)

    def ready(self) -> bool:
        """Descent needs little memory, and looks at the clock as it goes."""
        return True

    def solve(self) -> None:
        """Descend on the working set, and offer the design."""
        descent, whole = self._descent, len(self._indices) == self._shape[0]
        gap = max(self._best.gap / AHEAD ** (1 + whole), self._aim())
        descent.run(gap, self._steps, self._clock)
        self._steps = min(2 * self._steps + 4, LONGEST_ROUND)
        weights = descent.weights if self._rows is None else self._rows.restored(descent.weights)
        if weights is not None:
            self._best.offer_design(self._indices, weights, descent.value_of(weights))

    def price(self) -> Prices:
        best, descent, m = self._best, self._descent, self._shape[2]
        L, multipliers = descent.dual
        intake = m + min(int((descent.weights > 0).sum()), packed_size(m)) // 2
        dual = self._frame.factor(L), multipliers
        prices = price_all(self._problem.trials, best, dual, intake, intake, self._clock.tick)
        if 1 - best.value / prices.top > LACKING * descent.gap:
            self._steps = min(self._steps, SHORT_ROUND)
        self._history.append((descent.steps, descent.work, best.gap))
        return prices

    def finished(self, prices: Prices) -> bool:
        """Whether the tolerance is met, Newton steps would end sooner, or descent has stalled."""
        now, _, gap = self._history[-1]
        if gap <= (self._aim() + self._tol) / 2 or not self._clock.allows():
            return True
        if self._favours_newton():
            return True
        return any(now > then + PATIENCE and gap > before / 2 for then, _, before in self._history)

    def exchange(self, prices: Prices) -> None:
        """Move descent to the points that have weight or a high score, and those found."""
        (n, r, m), best, descent, old = self._shape, self._best, self._descent, self._indices
        point, anchors = descent.point, best.span.anchors
        kept = (point.weights > 0) | (point.gradient < min(NEARLY[0] * best.gap, NEARLY[1]))
        room = max(int(MAX_MEMORY / (16 * r * m)) - int(kept.sum()), 0)
        new = union(old[kept], anchors, prices.found[:room])
        if len(old) == n and len(new) > WHOLE * n:
            new = old
        if not np.array_equal(new, old):
            del descent.trials  # before its successor is built
            descent.trials, self._rows = self._frame.trials(new), best.among(new)
        places = np.minimum(np.searchsorted(old, new), len(old) - 1)
        places[old[places] != new] = -1
        floor = np.zeros(len(new))
        if self._frame.K.shape[1] < len(self._frame.K):  # descent needs M⁻¹
            floor[np.searchsorted(new, anchors)] = FLOOR * best.gap / len(anchors)
        descent.restart(point.weights[places] * (places >= 0), self._rows, floor, places)
        self._indices = new

    def _aim(self) -> float:
        return self._tol * MARGIN[is_diffuse(self._best)]

    def _favours_newton(self) -> bool:
        (n, r, m), best, clock = self._shape, self._best, self._clock
        k = min(n, min(best.free, sample_size(best)) * 3 // 2 + m)
        if not is_diffuse(best):
            k = max(k, best.free)
        best.out_of_memory = not step_fits(k, r, m, best.rows)
        rounds = min(np.interp(np.log10(best.gap), *ROUNDS), 1 if k == n else np.inf)
        newton = rounds * NEWTON_STEPS * step_work(k, r, m, best.rows)
        seconds = newton * (clock.elapsed - self._began) / self._descent.work
        if best.out_of_memory or clock.elapsed + seconds / HASTE > clock.limit:
            return False
        if is_diffuse(best):  # then a sample of the support must be solved on in any case
            if best.gap > SAMPLE_FROM and self._descent.work < newton / HASTE:
                return False
            newton /= 10 if self._tol < BEYOND_SAMPLE else 1
        return self._work_left() > newton

    def _work_left(self) -> float:
        """Descent's flops to the tolerance, at the rate of the last three rounds once the short
        first ones are past."""
        (then, _, before), (now, work, gap) = self._history[-4:][0], self._history[-1]
        rate = (now - then) / max(np.log10(before / gap), 0.03) if now > 2 * LONGEST_ROUND else 0
        last, spent, _ = [(0, 0.0, 1.0), *self._history][-2]
        step = (work - spent) / max(now - last, 1)
        return float(step * max(rate, STEPS_A_DIGIT) * np.log10(gap / self._tol))
