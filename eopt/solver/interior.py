"""A primal-dual interior-point method for the problem on a few trials.

It takes Mehrotra's predictor-corrector steps under Nesterov-Todd scaling, with Gondzio's centring
corrections. A `Form` states the problem and solves its Newton equations. Without constraints that
is `HomogeneousForm`:

    min Σx  s.t.  S = Σ x_j H_j - KKᵀ ⪰ 0, x ≥ 0
    max tr(KᵀNK)  s.t.  s_j = 1 - tr(H_j N) ≥ 0, N ⪰ 0

S and N are never formed: they are held as a basis T and a vector λ with TᵀST = diag(λ) and
N = T diag(λ) Tᵀ, so their small eigenvalues keep their relative accuracy.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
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

NEWTON_STEPS, MAX_STEPS = 12, 80  # of one solve: as a rule, and at most
CORRECTIONS, CORRECT_FROM = 3, 16  # extra centring solves a step, from this many parameters
STALL, STALLS_BELOW = 0.8, 1e-6  # three steps that leave this much of so small a gap are the last
BLOCKED = 32  # the order from which divide and conquer finds eigenvectors sooner
RELIABLE = 1e-10  # below this gap, rounding may have pushed an iterate off the constraints
DIVERGED = 1e30  # a gap from which the iterates are taken to show that no design is feasible

NO_ROWS = np.empty(0)


class Solution(NamedTuple):
    """Weights and a dual factor L, with N = LLᵀ, for a working set."""

    weights: Floats
    factor: Floats
    gap: float  # as the method sees it; the caller recomputes the true one
    multipliers: Floats = NO_ROWS  # of the constraints as given, for that L
    sums: Floats | None = None  # of the prepared rows, which the weights are converging to


class Point(NamedTuple):
    """An iterate. The last three fields are used only under constraints."""

    x: Floats
    s: Floats
    T: Floats
    lam: Floats
    y: Floats = NO_ROWS
    t: float = 1.0
    infeasibility: float = 0.0  # what is left of the start's distance from the equations

    def products(self) -> float:
        """The duality gap, xᵀs + tr(SN)."""
        return float(self.x @ self.s + self.lam @ self.lam)

    def factor(self) -> Floats:
        return self.T * np.sqrt(self.lam)


class Direction(NamedTuple):
    """A Newton direction, in the scaled variables: x and s are both √(xs), and S and N diag(λ)."""

    x: Floats
    s: Floats
    N: Floats
    y: Floats = NO_ROWS
    t: float = 0.0


# Takes what dx + ds and dS + dN should add to the direction that aims at a gap of 0.
Solver = Callable[[Floats, Floats], Direction]


class _Move(NamedTuple):
    direction: Direction
    S: Floats
    primal: float  # the longest steps that keep (x, S) and (s, N) in their cones
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual, 1.0)


class Form(ABC):
    """A problem on trials of full rank, whitened so that M(weights) = I and ‖K‖ = 1."""

    start: Point

    def __init__(self, trials: Trials, K: Floats, weights: Floats) -> None:
        self.R = trials.root(weights)
        self.Q, self.Kt = trials.divided(self.R), divide(K.T, self.R)
        self.Kt /= np.abs(self.Kt).max()
        self.Kt /= np.sqrt(eigenvalues(self.Kt.T @ self.Kt)[-1])
        self._Y = by_parameter(self.Q.rows).reshape(len(K), -1)

    def system(self, T: Floats, d: Floats, precise: bool, clock: Clock) -> NewtonSystem:
        """The Newton system for the trials in the basis T, with each H scaled by its d."""
        rows = (T.T @ self._Y).reshape(len(T), -1, len(d)) * np.sqrt(d)
        return NewtonSystem(rows, self.Q.shared @ T, d, precise, clock)

    def unwhitened(self, L: Floats) -> Floats:
        return lapack.dtrtrs(self.R, L)[0]

    @abstractmethod
    def gap(self, point: Point) -> float:
        """The relative distance from the optimum."""

    @abstractmethod
    def linearise(
        self, point: Point, d: Floats, v: Floats, Lam: Floats, precise: bool, clock: Clock
    ) -> Solver:
        """Factor the Newton equations at this point, where d = √(x/s), v = √(xs), Lam = diag(λ)."""

    @abstractmethod
    def solution(self, path: list[Point]) -> Solution:
        """The answer that these iterates give."""


class HomogeneousForm(Form):
    """The problem without constraints, from a strictly feasible start.

    A `guess` at about a relative distance of `guess.gap` from the optimum shortens the path.
    """

    def __init__(self, trials: Trials, K: Floats, guess: Solution | None = None) -> None:
        k, m = len(trials.rows), len(K)
        cold = 1.0 if guess is None else min(1.0, guess.gap)
        weights = np.full(k, cold / k)
        if guess is not None:
            weights += (1 - cold) * guess.weights
        super().__init__(trials, K, weights)

        leverage = self.Q.scores(np.eye(m))
        share = cold / (2 * leverage.max())
        N, s = share * np.eye(m), 1 - share * leverage
        if guess is not None:
            L = self.R @ guess.factor
            used = self.Q.scores(L)
            share = (1 - cold) / used.max()
            N += share * (L @ L.T)
            s -= share * used
        S = (1 + cold) * np.eye(m) - self.Kt.T @ self.Kt
        self.start = Point((1 + cold) * weights, s, *diagonalise(np.eye(m), S, N))

    def gap(self, point: Point) -> float:
        return point.products() / float(point.x.sum())

    def linearise(
        self, point: Point, d: Floats, v: Floats, Lam: Floats, precise: bool, clock: Clock
    ) -> Solver:
        KT, system = self.Kt @ point.T, self.system(point.T, d, precise, clock)
        a = system.traces(system.vector(Lam)) - d  # a and b undo any drift
        b = system.vector(KT.T @ KT) - system.total(v)

        def solve(extra: Floats, Extra: Floats) -> Direction:
            dx, y = system.solve(a + extra, b + system.vector(Extra))
            ds = -v - a - system.traces(y) if system.shifted else extra - v - dx
            return Direction(dx, ds, system.matrix(y))

        return solve

    def solution(self, path: list[Point]) -> Solution:
        """The last iterate, unless rounding has spoilt it: then the best weights and factor."""
        x, L, gap = path[-1].x, path[-1].factor(), self.gap(path[-1])
        if gap <= RELIABLE:
            value, bound = 0.0, np.inf
            for point in reversed(path):
                F, root = point.factor(), self.Q.root(point.x / point.x.sum())
                if (reached := criterion(root, self.Kt.T)[0]) > value:
                    x, value = point.x, reached
                if (top := self.Q.scores(F).max() / np.square(self.Kt @ F).sum()) < bound:
                    L, bound = F, top
                if 1 - value / bound <= 2 * self.gap(point):
                    break
            gap = max(1 - value / bound, gap)
        return Solution(x / x.sum(), self.unwhitened(L), gap)


def step_work(k: int, r: int, m: int, q: int = 0) -> float:
    """The flops of one step on k trials under q rows, with Python's share as flops too."""
    order = min(k, packed_size(m))
    system = k * order**2 / 2 + k * order * r * r * (m + 100) + 30 * k * r * m * m + 80 * m**3
    return system + q * (4 * k * order + 500 * k + 2 * q * q) + 2e7


def step_fits(k: int, r: int, m: int, q: int = 0) -> bool:
    """Whether such a step stays within the limit on memory."""
    p = packed_size(m)
    formed = k >= p or 4 * r * r > m
    entries = min(k, p) ** 2 * min(r, 3) + formed * 2 * k * p + 6 * k * r * m + 40 * m * m
    return 8 * (entries + q * (8 * (k + q) + 3 * m * m)) <= MAX_MEMORY


def interior_point(
    trials: Trials | Floats,
    K: Floats,
    tol: float,
    clock: Clock | float,
    guess: Solution | None = None,
) -> Solution:
    """Solve without constraints, on trials of full rank.

    Plain (k, r, m) rows may stand for the trials, and a `time.perf_counter` deadline for the clock.
    """
    trials = trials if isinstance(trials, Trials) else Trials(trials, np.empty((0, len(K))))
    clock = clock if isinstance(clock, Clock) else Clock(clock - time.perf_counter())
    return follow_path(HomogeneousForm(trials, K, guess), tol, clock)


def follow_path(form: Form, tol: float, clock: Clock) -> Solution:
    """Follow the central path to a relative gap of `tol`, or as far as time and rounding allow.
    A second call goes on from where the first ended."""
    path, gaps = [form.start], [form.gap(form.start)]
    k, r, m = form.Q.rows.shape
    work = step_work(k, r, m, len(form.start.y))
    lasted = work / (4 * FLOPS)
    while len(path) <= MAX_STEPS and tol < gaps[-1] < DIVERGED and clock.allows(lasted):
        began = clock.elapsed
        clock.work += work
        try:
            point = _step(path[-1], form, bool(tol < RELIABLE), clock)
        except np.linalg.LinAlgError:
            break
        growth = 1 if gaps[-1] < RELIABLE else 2 if gaps[-1] < STALLS_BELOW else np.inf
        if not (gap := form.gap(point)) < growth * gaps[-1]:  # rounding has taken over
            break
        path.append(point)
        gaps.append(gap)
        if len(path) > 3 and gaps[-4] * STALL < gap < STALLS_BELOW:
            break
        lasted = clock.elapsed - began
    form.start = path[-1]
    return form.solution(path)


def _step(point: Point, form: Form, precise: bool, clock: Clock) -> Point:
    """One step. In its scaled variables x and s are both v, and S and N are both diag(λ)."""
    d, lam = np.sqrt(point.x / point.s), point.lam
    v, k, m = d * point.s, len(d), len(lam)
    identity, column = np.eye(m), lam[:, None]
    Lam, unit, sums = identity * lam, (column * lam) ** -0.5, column + lam
    solve = form.linearise(point, d, v, Lam, precise, clock)

    def aim(products: Floats, Products: Floats, centring: bool = True) -> _Move:
        """The Newton direction that brings x·s and SN + NS to these, cut off at the boundary."""
        clock.tick()
        Extra = Products / sums
        to = solve(products / v, Extra)
        dS = Extra - Lam - to.N
        changes = eigenvalues(to.N * unit)
        least = eigenvalues(dS * unit)[0] if centring else -1 - changes[-1]
        primal = 1 / max(1e-9, -(to.x / v).min(), -least)
        dual = 1 / max(1e-9, -(to.s / v).min(), -changes[0])
        return _Move(to, dS, primal, dual)

    def after(move: _Move, primal: float, dual: float) -> tuple[Floats, Floats, Floats, Floats]:
        to, primal, dual = move.direction, min(primal, 1), min(dual, 1)
        return v + primal * to.x, v + dual * to.s, Lam + primal * move.S, Lam + dual * to.N

    # Predict how far the gap can fall, then aim at the central point for that gap.
    move = aim(np.zeros(k), np.zeros((m, m)), centring=False)
    x, s, S, N = after(move, move.primal, move.dual)
    size = point.products()
    mu = (max(float(x @ s + np.vdot(S, N)), 0.0) / size) ** 3 * size / (k + m)
    reach = 0.9 + 0.099 * move.length
    cross = move.S @ move.direction.N
    products = mu - move.direction.x * move.direction.s
    Products = 2 * mu * identity - cross - cross.T
    move = aim(products, Products)

    # Where a factorisation is dear, reuse it: pull in the products that block a longer step.
    for _ in range(CORRECTIONS if m >= CORRECT_FROM else 0):
        if move.length > 0.9:
            break
        x, s, S, N = after(move, move.primal + 0.25, move.dual + 0.25)
        values, V = np.linalg.eigh(S @ N + N @ S)
        products = products + _towards(x * s, mu)
        Products = Products + (V * _towards(values, 2 * mu)) @ V.T
        if (corrected := aim(products, Products)).length < move.length + 0.01:
            break
        move = corrected

    primal, dual = min(reach * move.primal, 1), min(reach * move.dual, 1)
    x, s, S, N = after(move, primal, dual)
    y, t = point.y + dual * move.direction.y, point.t + primal * move.direction.t
    infeasibility = point.infeasibility * (1 - min(primal, dual))
    return Point(x * d, s / d, *diagonalise(point.T, S, N), y, t, infeasibility)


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
    values, _, failed = lapack.dsyev(S, compute_v=0, lower=1, lwork=40 * len(S))
    if failed:
        raise np.linalg.LinAlgError("no eigenvalues")
    return values
