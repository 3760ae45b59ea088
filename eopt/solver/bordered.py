"""The interior-point method's form of the problem under caps and linear constraints:

    max t  s.t.  S = Σ w_j H_j - t·KKᵀ ⪰ 0,  Ex = b,  0 ≤ x ≤ c

where x holds the weights w and a slack for each row. The dual has N ⪰ 0 with tr(KᵀNK) = 1,
multipliers y, and s - r = Eᵀy - tr(H_j N) with s, r ≥ 0. The start need not meet the equations.
They form a border of the Newton system of the problem without constraints.
"""

import numpy as np
from scipy.linalg import lapack

from eopt.numerics.checks import Floats
from eopt.numerics.linalg import triangle
from eopt.solver.interior import (
    Direction,
    Form,
    HomogeneousForm,
    Point,
    Solution,
    Solver,
    diagonalise,
)
from eopt.solver.newton import NewtonSystem
from eopt.solver.rows import Rows, StandardForm
from eopt.solver.state import Clock
from eopt.solver.working import Trials

WARMEST = 1e-4  # a start that is taken to be nearer than this hugs the boundary, and is slow
CENTRED = 0.1  # at the start, no product x·s is under this share of a typical one
REGULARISATION = 2e-15  # of the border's diagonal


def form_for(
    trials: Trials, K: Floats, guess: Solution, rows: Rows | None, held: np.ndarray | None = None
) -> Form:
    """The form that suits these constraints: without any, there is no border."""
    if rows is None:
        return HomogeneousForm(trials, K, guess if guess.gap < 1 else None)
    return BorderedForm(trials, K, guess, rows, held)


class BorderedForm(Form):
    """A `Point`'s x is followed by c - x wherever c is finite, and its s by r.

    The `guess` is about `guess.gap` from the optimum. Trials that are `held` stay at their caps,
    and count as a prior.
    """

    def __init__(
        self, trials: Trials, K: Floats, guess: Solution, rows: Rows, held: np.ndarray | None = None
    ) -> None:
        self._free = free = np.ones(len(rows.caps), bool) if held is None else ~held
        self._rows, self._fixed = rows, np.where(free, 0, rows.caps)
        share, cold = 1 - self._fixed.sum(), float(np.clip(guess.gap, WARMEST, 1))
        caps, room = rows.caps[free], rows.prepared.caps[free]
        w = np.minimum(room * share / room.sum(), caps / 2)
        w = cold * w + (1 - cold) * np.minimum(guess.weights[free], caps)
        if not free.all():
            fixed = Trials(trials.rows[~free], trials.shared[:0]).root(rows.caps[~free])
            prior = triangle(np.vstack([fixed, trials.shared])) / np.sqrt(share)
            trials = Trials(trials.rows[free], prior)
        super().__init__(trials, K, w)

        k, m = len(w), len(K)
        sides = np.sign(np.append(0, guess.multipliers))
        self._form = form = StandardForm(rows, self._with_fixed(w), sides)
        y = form.combinations[:, 1:] @ (guess.multipliers * rows.unit)
        form.b -= form.E[:, : len(free)] @ self._fixed
        form.E = form.E[:, np.append(free, np.ones(len(form.loose), bool))]
        y, sizes = form.simplify(w + room / k, y)

        # The dual start mixes the guess with a multiple of I, and sets y[0] above every net score.
        L = self.R @ guess.factor
        warm, even = (1 - cold) / np.square(self.Kt @ L).sum(), cold / np.square(self.Kt).sum()
        N = warm * (L @ L.T) + even * np.eye(m)
        scores = warm * self.Q.scores(L) + even * self.Q.scores(np.eye(m))
        y *= warm
        slack = y @ form.E - np.pad(scores, (0, len(sizes)))
        order = np.argsort(slack[:k])
        level = -slack[order[min(np.searchsorted(np.cumsum(room[order]), share), k - 1)]]
        margin = cold * max(
            1, scores[order] @ np.diff(np.cumsum(room[order]).clip(0, share), prepend=0)
        )
        y[0] += level + margin
        slack[:k] += level + margin

        # Each slack variable starts inside its bounds, but no further than its price allows.
        mu = margin * share / k
        least = 1 / np.maximum(2 / np.minimum(sizes, cold), np.abs(slack[k:]) / mu)
        z = form.slacks(rows.sums(guess.weights) if guess.sums is None else guess.sums)
        x = np.append(w, np.maximum(z.clip(0, form.widths - least), least))
        c = np.append(np.where(caps < 1, caps, np.inf), form.widths)
        self._capped = capped = np.flatnonzero(c < np.inf)
        left = np.maximum(c - x, np.append(0 * w, least))[capped]
        r = (margin - slack[capped]).clip(0) + margin * np.minimum(x[capped] / left, 1)
        r = np.maximum(r, CENTRED * mu / left)
        s = np.maximum(slack + np.bincount(capped, r, len(x)), CENTRED * mu / x)
        S = np.eye(m) - (1 - cold) * self.Kt.T @ self.Kt
        basis = diagonalise(np.eye(m), S, N)
        self.start = Point(np.append(x, left), np.append(s, r), *basis, y, 1 - cold, cold)

    def gap(self, point: Point) -> float:
        wrong = self._multipliers(point)[1]
        return max((point.products() + wrong) / max(point.t, 1e-6), point.infeasibility)

    def solution(self, path: list[Point]) -> Solution:
        """The last iterate. Its weights meet the constraints only nearly."""
        point, k, rows = path[-1], len(self.Q.rows), self._rows
        y = self._multipliers(point)[0]
        weights, L = self._with_fixed(point.x[:k]), self.unwhitened(point.factor())
        sums = self._form.sums(point.x[k : self._form.E.shape[1]])
        return Solution(weights, L, min(self.gap(point), 1.0), y[1:] / rows.unit, sums)

    def linearise(
        self, point: Point, each: Floats, v: Floats, Lam: Floats, precise: bool, clock: Clock
    ) -> Solver:
        x, s, T, _, y, t, _ = point
        form, capped, k = self._form, self._capped, len(self.Q.rows)
        n = form.E.shape[1]

        def folded(v: Floats, sign: float) -> Floats:
            """Add each cap's entry to its variable's."""
            return v[:n] + sign * np.bincount(capped, v[n:], n)

        d = folded(s / x, 1) ** -0.5
        form.separate(d, y)
        system = self.system(T, d[:k], precise, clock)
        KT, Lam = self.Kt @ T, system.vector(Lam)
        C = system.vector(KT.T @ KT)
        border = _Border(system, form, C, d, k)
        a = -d * (y @ form.operator)
        a[:k] += system.traces(Lam)
        b = t * C - system.total(x[:k] / d[:k])
        e, f = form.b - form.operator @ x[:n], float(1 - C @ Lam)

        def solve(extra: Floats, Extra: Floats) -> Direction:
            dx, dN, dy, dt = border.solve(
                a + d * folded(extra / each, -1), b + system.vector(Extra), e, f
            )
            dx = np.append(d * dx, -(d * dx)[capped]) / each
            return Direction(dx, extra - v - dx, system.matrix(dN), dy, dt)

        return solve

    def _multipliers(self, point: Point) -> tuple[Floats, float]:
        """For the prepared rows; and the size of any that lean on no limit, which are set to 0."""
        y = point.y @ self._form.combinations
        wrong = np.isinf(np.where(y > 0, self._rows.high, self._rows.low))
        return np.where(wrong, 0, y), float(np.abs(y[wrong]).sum())

    def _with_fixed(self, free_weights: Floats) -> Floats:
        weights = self._fixed.copy()
        weights[self._free] = free_weights
        return weights


class _Border:
    """Solves x - By + DEᵀη = a, Bᵀx + y - τC = b, EDx = e and Cᵀy = f, by block elimination.

    D is diag(d), and only the first k entries of x have a row in B. The solutions for each η and τ
    are used as computed, so the last two equations hold despite their errors.
    """

    def __init__(
        self, system: NewtonSystem, form: StandardForm, C: Floats, d: Floats, k: int
    ) -> None:
        self._system, self._E, self._C, self._d, self._k = system, form.operator, C, d, k
        self._X, b = np.vstack([form.E * d, 0 * d]), np.zeros((len(form.E) + 1, len(C)))
        b[-1] = C
        self._X[:, :k], self._Y = system.solve_each(self._X[:, :k], b)
        G = np.vstack([self._E @ (self._X * d).T, self._Y @ C])
        self._scale = (np.abs(G.diagonal()) + 1e-300) ** -0.5
        G = G * self._scale * self._scale[:, None]
        self._factor = lapack.dgetrf(G + REGULARISATION * np.eye(len(G)))[:2]

    def solve(
        self, a: Floats, b: Floats, e: Floats, f: float
    ) -> tuple[Floats, Floats, Floats, float]:
        """x, y, η and τ."""
        x, y = self._system.solve(a[: self._k], b)
        x, total = np.append(x, a[self._k :]), np.zeros(len(e) + 1)
        for _ in range(2):  # the second time, for rounding
            short = np.append(e - self._E @ (self._d * x), f - self._C @ y)
            amounts = self._scale * lapack.dgetrs(*self._factor, self._scale * short)[0]
            x, y, total = x + amounts @ self._X, y + amounts @ self._Y, total + amounts
        return x, y, -total[:-1], total[-1]
