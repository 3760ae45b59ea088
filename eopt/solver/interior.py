"""A primal-dual interior-point method for the problem on a few trials:

    min Σu  s.t.  S = Σ u_j H_j - KKᵀ ⪰ 0, u ≥ 0
    max tr(KᵀNK)  s.t.  s_j = 1 - tr(H_j N) ≥ 0, N ⪰ 0

It takes Mehrotra's predictor-corrector steps under Nesterov-Todd scaling. S and N are never
formed: they are held as a basis T and a vector λ with TᵀST = diag(λ) and N = T diag(λ) Tᵀ, so
their small eigenvalues keep their relative accuracy.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from eopt.core.criterion import criterion
from eopt.core.reduced import MAX_MEMORY
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import by_parameter, divide, packed_size
from eopt.solver.newton import NewtonSystem
from eopt.solver.state import FLOPS, Clock
from eopt.solver.working import Trials

NEWTON_STEPS, MAX_STEPS = 12, 60  # of one solve: as a rule, and at most
CORRECTIONS, CORRECT_FROM = 3, 16  # extra centring solves a step, from this many parameters
STALL, STALLS_BELOW = 0.8, 1e-6  # three steps that leave this much of so small a gap are the last
BLOCKED = 32  # the order from which divide and conquer finds eigenvectors sooner
RELIABLE = 1e-10  # below this gap, rounding may have pushed an iterate off the constraints


class Solution(NamedTuple):
    weights: Floats  # u/Σu
    factor: Floats  # L with N = LLᵀ
    gap: float  # as the method sees it; the caller recomputes the true one


class _Point(NamedTuple):
    u: Floats
    s: Floats
    T: Floats
    lam: Floats

    def gap(self) -> float:
        return float((self.u @ self.s + self.lam @ self.lam) / self.u.sum())

    def weights(self) -> Floats:
        return self.u / self.u.sum()

    def factor(self) -> Floats:
        return self.T * np.sqrt(self.lam)


class _Move(NamedTuple):
    u: Floats
    s: Floats
    S: Floats
    N: Floats
    primal: float  # the longest steps that keep (u, S) and (s, N) in their cones
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual, 1.0)


def step_work(k: int, r: int, m: int) -> float:
    """The flops of one step on k trials, with Python's share as flops too."""
    order = min(k, packed_size(m))
    return k * order**2 / 2 + k * order * r * r * (m + 100) + 30 * k * r * m * m + 80 * m**3 + 2e7


def step_fits(k: int, r: int, m: int) -> bool:
    return step_bytes(k, r, m) <= MAX_MEMORY


def step_bytes(k: int, r: int, m: int) -> float:
    p = packed_size(m)
    formed = k >= p or 4 * r * r > m
    return 8 * (min(k, p) ** 2 * min(r, 3) + formed * 2 * k * p + 6 * k * r * m + 40 * m * m)


def interior_point(
    trials: Trials | Floats,
    K: Floats,
    tol: float,
    clock: Clock | float,
    guess: Solution | None = None,
) -> Solution:
    """Solve on trials of full rank, to a relative gap of `tol` or as near as it gets.

    A `guess` at about a relative distance of `guess.gap` from the optimum shortens the path.
    Plain (k, r, m) rows may stand for the trials, and a `time.perf_counter` deadline for the clock.
    """
    trials = trials if isinstance(trials, Trials) else Trials(trials, np.empty((0, len(K))))
    clock = clock if isinstance(clock, Clock) else Clock(clock - time.perf_counter())
    k, r, m = trials.rows.shape
    cold = 1.0 if guess is None else min(1.0, guess.gap)
    weights = np.full(k, cold / k)
    if guess is not None:
        weights += (1 - cold) * guess.weights

    # Whiten, so that M(weights) = I and ‖K‖ = 1: the same problem, well conditioned.
    R = trials.root(weights)
    Q = trials.divided(R)
    Kt = divide(K.T, R)
    Kt /= np.abs(Kt).max()
    Kt /= np.sqrt(eigenvalues(Kt.T @ Kt)[-1])

    # A strictly feasible start: a well centred point, mixed with the guess.
    leverage = Q.scores(np.eye(m))
    share = cold / (2 * leverage.max())
    N, s = share * np.eye(m), 1 - share * leverage
    if guess is not None:
        L = R @ guess.factor
        used = Q.scores(L)
        share = (1 - cold) / used.max()
        N += share * (L @ L.T)
        s -= share * used
    S = (1 + cold) * np.eye(m) - Kt.T @ Kt
    path = [_Point((1 + cold) * weights, s, *diagonalise(np.eye(m), S, N))]

    Y, lasted = by_parameter(Q.rows).reshape(m, -1), step_work(k, r, m) / (4 * FLOPS)
    gaps = [path[0].gap()]
    while len(path) <= MAX_STEPS and gaps[-1] > tol and clock.allows(lasted):
        began = clock.elapsed
        try:
            point = _step(path[-1], Y, Q.shared, Kt, bool(tol < RELIABLE), clock)
        except np.linalg.LinAlgError:
            break
        growth = 1 if gaps[-1] < RELIABLE else 2 if gaps[-1] < STALLS_BELOW else np.inf
        if not (gap := point.gap()) < growth * gaps[-1]:  # rounding has taken over
            break
        path.append(point)
        gaps.append(gap)
        if len(path) > 3 and gaps[-4] * STALL < gap < STALLS_BELOW:
            break
        lasted = clock.elapsed - began
    weights, L, gap = _best_of(path, Q, Kt.T)
    return Solution(weights, lapack.dtrtrs(R, L)[0], gap)


def _best_of(path: list[_Point], Q: Trials, K: Floats) -> Solution:
    """The last iterate, unless rounding has spoilt it: then the best weights and best factor."""
    weights, L = path[-1].weights(), path[-1].factor()
    if path[-1].gap() > RELIABLE:
        return Solution(weights, L, path[-1].gap())
    value, bound = 0.0, np.inf
    for point in reversed(path):
        w, F = point.weights(), point.factor()
        if (reached := criterion(Q.root(w), K)[0]) > value:
            weights, value = w, reached
        if (top := Q.scores(F).max() / ((K.T @ F) ** 2).sum()) < bound:
            L, bound = F, top
        if 1 - value / bound <= 2 * point.gap():
            break
    return Solution(weights, L, max(1 - value / bound, path[-1].gap()))


def _step(
    point: _Point, Y: Floats, shared: Floats, Kt: Floats, precise: bool, clock: Clock
) -> _Point:
    """One step. In its scaled variables u and s are both v, and S and N are both diag(λ)."""
    u, s, T, lam = point
    k, m = len(u), len(lam)
    d = np.sqrt(u / s)
    v = d * s
    rows = (T.T @ Y).reshape(m, -1, k) * np.sqrt(d)
    system = NewtonSystem(rows, shared @ T, d, precise, clock)
    Lam, identity = np.diag(lam), np.eye(m)
    unit = np.outer(lam, lam) ** -0.5
    sums = lam[:, None] + lam
    KT = Kt @ T
    a = system.traces(system.vector(Lam)) - d  # these two undo any drift from feasibility
    b = system.vector(KT.T @ KT) - system.total(v)

    def aim(products: Floats, Products: Floats) -> _Move:
        """The Newton direction that brings u·s and SN + NS to these, cut off at the boundary."""
        clock.tick()
        extra, Extra = products / v, Products / sums
        du, y = system.solve(a + extra, b + system.vector(Extra))
        dN = system.matrix(y)
        ds = -v - a - system.traces(y) if system.shifted else extra - v - du
        dS = Extra - Lam - dN
        primal = 1 / max(1e-9, -(du / v).min(), -eigenvalues(dS * unit)[0])
        dual = 1 / max(1e-9, -(ds / v).min(), -eigenvalues(dN * unit)[0])
        return _Move(du, ds, dS, dN, primal, dual)

    def after(move: _Move, primal: float, dual: float) -> tuple[Floats, Floats, Floats, Floats]:
        primal, dual = min(primal, 1), min(dual, 1)
        return v + primal * move.u, v + dual * move.s, Lam + primal * move.S, Lam + dual * move.N

    # Predict how far the gap can fall, then aim at the central point for that gap.
    move = aim(np.zeros(k), np.zeros((m, m)))
    u, s, S, N = after(move, move.primal, move.dual)
    size = float(v @ v + lam @ lam)
    mu = (max(float(u @ s + np.vdot(S, N)), 0.0) / size) ** 3 * size / (k + m)
    reach = 0.9 + 0.099 * move.length
    cross = move.S @ move.N
    products, Products = mu - move.u * move.s, 2 * mu * identity - cross - cross.T
    move = aim(products, Products)

    # Where a factorisation is dear, reuse it: pull in the products that block a longer step.
    for _ in range(CORRECTIONS if m >= CORRECT_FROM else 0):
        if move.length > 0.9:
            break
        u, s, S, N = after(move, move.primal + 0.25, move.dual + 0.25)
        values, V = np.linalg.eigh(S @ N + N @ S)
        products = products + _towards(u * s, mu)
        Products = Products + (V * _towards(values, 2 * mu)) @ V.T
        if (corrected := aim(products, Products)).length < move.length + 0.01:
            break
        move = corrected

    u, s, S, N = after(move, reach * move.primal, reach * move.dual)
    return _Point(u * d, s / d, *diagonalise(T, S, N))


def _towards(products: Floats, mu: float) -> Floats:
    """Gondzio's correction: the change that brings outlying products within tenfold of mu."""
    return np.maximum(products.clip(mu / 10, 10 * mu) - products, -10 * mu)


def diagonalise(T: Floats, S: Floats, N: Floats) -> tuple[Floats, Floats]:
    """For S and N given in the basis T, the basis that makes both diagonal, and that diagonal."""
    squares, V, failed = (lapack.dsygv if len(S) < BLOCKED else lapack.dsygvd)(S, N, itype=3)
    if failed or not squares[0] > 0:
        raise np.linalg.LinAlgError("the step left the cone")
    lam = np.sqrt(squares)
    return T @ (V / np.sqrt(lam)), lam


def eigenvalues(S: Floats) -> Floats:
    values, _, failed = lapack.dsyev(S, compute_v=0, lwork=40 * len(S))
    if failed:
        raise np.linalg.LinAlgError("no eigenvalues")
    return values
