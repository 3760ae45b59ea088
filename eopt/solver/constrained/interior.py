"""The interior-point method for a few trials under caps and linear constraints:

    max t  s.t.  S = Σ w_j H_j - t·KKᵀ ⪰ 0,  Ax = b,  0 ≤ x ≤ c

where x holds the weights w and a slack for each inequality. The dual has N ⪰ 0 with tr(KᵀNK) = 1,
multipliers y, and s - r = Aᵀy - tr(H_j N) with s, r ≥ 0. Steps and scaling are those of the plain
method, but the constraints need hold only in the limit. They form a border of its Newton system.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from eopt.core.constraints import Constraints
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import by_parameter, divide
from eopt.solver.constrained.feasible import DEPENDENT, Rows, independent
from eopt.solver.interior import RELIABLE, diagonalise, eigenvalues
from eopt.solver.newton import NewtonSystem
from eopt.solver.state import Clock
from eopt.solver.working import Trials

MAX_STEPS = 100


class Answer(NamedTuple):
    weights: Floats  # which meet the constraints only nearly
    factor: Floats  # L with N = LLᵀ
    multipliers: Floats  # of the rows as given, for that L
    gap: float  # as the method sees it


class _Form(NamedTuple):
    """The whitened problem. `capped` indexes the x with a finite c."""

    Y: Floats
    shared: Floats
    Kt: Floats
    A: sparse.csr_array
    transposed: sparse.csc_array
    b: Floats
    capped: np.ndarray


class _Point(NamedTuple):
    x: Floats  # x, then c - x where it is capped
    s: Floats  # s, then r likewise
    y: Floats
    t: float
    T: Floats
    lam: Floats

    def gap(self) -> float:
        return float(self.x @ self.s + self.lam @ self.lam) / max(self.t, 1e-30)


def bounded_point(
    trials: Trials, K: Floats, limits: Constraints, tol: float, clock: Clock, guess: Answer
) -> Answer:
    """Solve to a relative gap of `tol`, from a `guess` that is about `guess.gap` away."""
    (k, _, m), cold, rows = trials.rows.shape, min(guess.gap, 1.0), Rows.of(limits)
    caps = np.where(limits.caps < 1, limits.caps, np.inf)
    room = np.minimum(caps, 1)
    w = (1 - cold) * guess.weights + cold * np.minimum(caps / 2, (room / room.sum()).clip(1 / k))

    # Whiten, so that M(w) = I and the value is 1.
    R = trials.root(w)
    Q, Kt = trials.divided(R), divide(K.T, R)
    Kt /= np.abs(Kt).max()
    Kt /= np.sqrt(eigenvalues(Kt.T @ Kt)[-1])
    L = R @ guess.factor
    warm, even = (1 - cold) / np.square(Kt @ L).sum(), cold / np.square(Kt).sum()
    N, y = warm * (L @ L.T) + even * np.eye(m), warm * guess.multipliers
    scores = warm * Q.scores(L) + even * Q.scores(np.eye(m))
    bound, level = limits.ceiling(scores - limits.charges(y), y)
    margin = cold * max(bound, 1)
    y = np.append(level + margin + y @ rows.shift, y * rows.unit)

    A, b, c, x = _standard_form(rows, caps, w, cold)
    capped, charges, (used, U) = np.flatnonzero(c < np.inf), y @ A, independent(A @ A.T)
    A, slack = sparse.csr_array(A[used]), charges - np.pad(scores, (0, len(x) - k))
    y = lapack.dpotrs(U, A @ charges)[0]  # the same charges, without the redundant rows
    form = _Form(by_parameter(Q.rows).reshape(m, -1), Q.shared, Kt, A, A.T, b[used], capped)
    S = np.eye(m) - (1 - cold) * Kt.T @ Kt
    point = _Point(
        *_centred(x, c, slack, capped, margin, k), y, 1 - cold, *diagonalise(np.eye(m), S, N)
    )

    lasted, unmet = 0.0, cold  # how much is left of the start's distance from the constraints
    for _ in range(MAX_STEPS):
        if max(point.gap(), unmet) <= tol or not clock.allows(lasted):
            break
        began = clock.elapsed
        try:
            following, length = _step(point, form, k, precise=bool(tol < RELIABLE))
        except np.linalg.LinAlgError:
            break
        if not following.gap() < (point.gap() if point.gap() < 100 * RELIABLE else np.inf):
            break
        point, unmet, lasted = following, unmet * (1 - length), clock.elapsed - began
    L = lapack.dtrtrs(R, point.T * np.sqrt(point.lam))[0]
    y = np.bincount(used, point.y, len(rows.A))
    y[np.where(y > 0, rows.high > 1, rows.low < -1)] = 0  # such a limit cannot bind
    return Answer(point.x[:k], L, y[1:] / rows.unit, min(point.gap(), 1.0))


def _standard_form(
    rows: Rows, caps: Floats, w: Floats, cold: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A, b and c with a slack for each inequality, and an x strictly between 0 and c."""
    low, high = rows.low.clip(-3, 2), rows.high.clip(-2, 3)  # every sum lies in [-1, 1]
    loose = np.flatnonzero(low < high)
    from_below = np.isfinite(rows.low) & (low > -3)
    b, sign = np.where(from_below, low, high), np.where(from_below, -1.0, 1.0)[loose]
    slacks = np.zeros((len(b), len(loose)))
    slacks[loose, np.arange(len(loose))] = sign
    room = np.where(from_below & (high < 3), high - low, np.inf)[loose]
    least = cold * np.minimum(room / 2, np.abs(rows.A[loose]) @ w + 1 / len(w))
    z = (sign * (b - rows.A @ w)[loose]).clip(least, room - least)
    return np.hstack([rows.A, slacks]), b, np.append(caps, room), np.append(w, z)


def _centred(
    x: Floats, c: Floats, slack: Floats, capped: np.ndarray, margin: float, k: int
) -> tuple[Floats, Floats]:
    """A `_Point`'s x and s. For the weights s - r is `slack`, and no product is far too small."""
    room = (c - x)[capped]
    r = (margin - slack[capped]).clip(0) + margin * np.minimum(x[capped] / room, 1)
    s = slack + np.bincount(capped, r, len(x))
    s[k:] = np.maximum(s[k:], x[:k] @ s[:k] / k / x[k:])
    return np.append(x, room), np.append(np.maximum(s, margin / k), r)


def _step(point: _Point, form: _Form, k: int, precise: bool) -> tuple[_Point, float]:
    x, s, y, t, T, lam = point
    m, n, capped = len(lam), form.A.shape[1], form.capped

    def folded(v: Floats, sign: float) -> Floats:
        """Add each cap's entry to its variable's."""
        total = v[:n].copy()
        total[capped] += sign * v[n:]
        return total

    d = folded(s / x, 1) ** -0.5
    Y = (T.T @ form.Y).reshape(m, -1, k) * np.sqrt(d[:k])
    system = NewtonSystem(Y, form.shared @ T, d[:k], precise)
    KT, Lam, identity = form.Kt @ T, np.diag(lam), np.eye(m)
    C, unit, sums = system.vector(KT.T @ KT), np.outer(lam, lam) ** -0.5, lam[:, None] + lam
    solve = _Bordered(system, form.A, C, d, k).solve
    a = -d * (form.transposed @ y)
    a[:k] += system.traces(system.vector(Lam))
    b = t * C - system.total(x[:k] / d[:k])
    e, f = form.b - form.A @ x[:n], float(1 - C @ system.vector(Lam))

    def aim(products: Floats, Products: Floats) -> tuple[_Point, Floats, float, float]:
        """The direction, with dS and dN for T and lam, and the longest primal and dual steps."""
        extra, Extra = products / x, Products / sums
        dx, dN, dy, dt = solve(a + d * folded(extra, -1), b + system.vector(Extra), e, f)
        dx, dN = np.append(d * dx, -(d * dx)[capped]), system.matrix(dN)
        ds, dS = extra - s - s * dx / x, Extra - Lam - dN
        primal = 1 / max(1e-9, -(dx / x).min(), -eigenvalues(dS * unit)[0])
        dual = 1 / max(1e-9, -(ds / s).min(), -eigenvalues(dN * unit)[0])
        return _Point(dx, ds, dy, dt, dS, dN), dS @ dN, primal, dual

    def after(move: _Point, primal: float, dual: float) -> _Point:
        """The point after these steps, with S and N for T and lam."""
        p, q = min(primal, 1), min(dual, 1)
        S, N = Lam + p * move.T, Lam + q * move.lam
        return _Point(x + p * move.x, s + q * move.s, y + q * move.y, t + p * move.t, S, N)

    # Predict how far the gap can fall, then aim at the central point for that gap.
    move, cross, primal, dual = aim(np.zeros(len(x)), np.zeros((m, m)))
    there, size = after(move, primal, dual), float(x @ s + lam @ lam)
    left = max(float(there.x @ there.s + np.vdot(there.T, there.lam)), 0.0) / size
    mu, reach = left**3 * size / (len(x) + m), 0.9 + 0.09 * min(primal, dual, 1)
    move, _, primal, dual = aim(mu - move.x * move.s, 2 * mu * identity - cross - cross.T)
    there = after(move, reach * primal, reach * dual)
    return _Point(*there[:4], *diagonalise(T, there.T, there.lam)), min(
        reach * min(primal, dual), 1
    )


class _Bordered:
    """Solves x - By + Aᵀη = a, Bᵀx + y - τC = b, Ax = e and Cᵀy = f. Slacks have no row in B.

    The solutions for each η and τ are used as computed, so the last two hold despite their errors.
    """

    def __init__(
        self, system: NewtonSystem, A: sparse.csr_array, C: Floats, d: Floats, k: int
    ) -> None:
        self._system, self._A, self._C, self._d, self._k = system, A, C, d, k
        self._X, b = np.zeros((A.shape[0] + 1, len(d))), np.zeros((A.shape[0] + 1, len(C)))
        A.toarray(out=self._X[:-1])
        self._X *= d
        b[-1] = C
        self._X[:, :k], self._Y = system.solve_each(self._X[:, :k], b)
        G = np.vstack([A @ (self._X * d).T, self._Y @ C])
        self._scale = np.abs(G.diagonal()) ** -0.5
        G *= self._scale * self._scale[:, None]
        self._factor = lapack.dgetrf(G + DEPENDENT * np.eye(len(G)))[:2]

    def solve(
        self, a: Floats, b: Floats, e: Floats, f: float
    ) -> tuple[Floats, Floats, Floats, float]:
        x, y = self._system.solve(a[: self._k], b)
        x, total = np.append(x, a[self._k :]), np.zeros(len(e) + 1)
        for _ in range(2):  # the second time, for rounding
            short = np.append(e - self._A @ (self._d * x), f - self._C @ y)
            amounts = self._scale * lapack.dgetrs(*self._factor, self._scale * short)[0]
            x, y, total = x + amounts @ self._X, y + amounts @ self._Y, total + amounts
        return x, y, -total[:-1], total[-1]
