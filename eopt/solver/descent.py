"""A first-order method for the problem on some trials. A step costs about one pass over them.

The best design minimises Σw + λmax(V), where V = t·KᵀM(w)⁻¹K and t is any positive number. λmax
has a kink wherever it is repeated, so the method of multipliers puts in its place

    max  tr(ZV) - ‖Z - Z₀‖² / 2β    over Z ⪰ 0 with tr Z = 1,

which is smooth. Projected L-BFGS takes a few steps in w ≥ 0, and then Z₀ moves to Z. As Z₀ nears
the optimal Z the smoothing stops costing accuracy, so β can stay small and the gap falls linearly.
The gradient is 1 - tr(H LLᵀ) with L = M⁻¹K√(tZ), so every step also gives a dual factor.

Caps are a second bound on w. Under constraints, the term Σw gives way to the augmented Lagrangian
of Σw = 1 and the other rows, whose multipliers move whenever Z₀ does.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from eopt.numerics.checks import Floats, Indices
from eopt.solver.rows import Rows
from eopt.solver.state import Clock
from eopt.solver.working import SparseTrials, Trials

STEPS = 4  # of L-BFGS between moves of Z₀; from 3 to 8 do about equally well
MEMORY = 16  # earlier steps that L-BFGS learns from
SHARPNESS = 1.0, 1e4  # the range of β / ‖Z₀‖², which starts at its low end
SHARPEN = 1.5  # the factor by which that changes, to keep the two parts of the gap in balance
TRIES = 8  # step lengths, each a third of the last
LIFT = 1.0  # a weight moves in proportion to itself plus so many mean weights, so 0 can grow
SPARE_VECTORS = 6  # eigenvectors that are followed beyond Z's rank
FOLLOW_FROM = 128  # the order of V from which following them beats finding them afresh
PENALTY = 10.0  # of the augmented Lagrangian, for a row of unit variance under the weights
OVERHEAD = 1.2e7  # the flops that BLAS could do while Python runs one step


class Iterate(NamedTuple):
    """Weights, and all that one evaluation of the smooth function finds for them."""

    weights: Floats
    height: float  # of the smooth function
    gradient: Floats
    scores: Floats  # tr(H LLᵀ)
    multipliers: Floats  # of the prepared rows
    factor: Floats  # L
    root: Floats  # of Z, with orthogonal columns
    cholesky: Floats  # of M
    variance: Floats  # KᵀM⁻¹K, within the subspace that holds Z
    trace: float  # tr(KᵀLLᵀK), likewise
    bound: float  # on the designs for these trials


class Descent:
    """Holds the iterate. `weights` and `dual` are the best since the trials were last set."""

    def __init__(
        self,
        trials: Trials | SparseTrials,
        K: Floats,
        weights: Floats,
        dual: Floats | None = None,
        rows: Rows | None = None,
    ) -> None:
        """`dual` is KᵀL for a factor L that is thought to be nearly optimal."""
        self.steps, self.work = 0, 0.0  # evaluations so far, and their flops
        self._unit = float(np.abs(K).max())
        self._K = np.asfortranarray(K / self._unit)
        self._plain = K.shape[0] == K.shape[1] and np.array_equal(self._K, np.eye(len(K)))
        self._sharpness = self._beta = SHARPNESS[0]
        self._centre = np.zeros((K.shape[1], 0))  # the root of Z₀
        if dual is not None:
            self._centre = dual
            self._beta *= float(np.square(dual.T @ dual).sum())
        self._followed: Floats | None = None
        self.trials = trials
        self._t = self.value_of(weights) * self._unit**2
        self._y = np.empty(0) if rows is None else np.eye(1, len(rows.A))[0]
        self.restart(weights, rows)

    def restart(
        self,
        weights: Floats,
        rows: Rows | None,
        floor: Floats | float = 0.0,
        places: Indices | None = None,
    ) -> None:
        """Go on from these weights, on `trials` that may have changed. `places` says where each
        trial stood before, or is -1 for a new one."""
        self._floor, self._rows, self._caps = floor, rows, np.inf if rows is None else rows.caps
        if rows is not None:
            self._means = np.append(0, rows.sums(weights)[1:])
            self._centred = rows.A - self._means[:, None]
            variances = np.square(self._centred) @ (weights + 1 / len(weights)) / 2
            self._penalties = PENALTY / np.where(variances > 0, variances, 1)
        if places is None:
            self._history = np.empty((2, 0, len(weights)))  # changes in w, and in the gradient
        else:
            self._history = self._history[:, :, places] * (places >= 0)
        self.point = self._at(self._clipped(weights))
        self._best, self.weights, self._value = self.point, weights, 0.0

    @property
    def dual(self) -> tuple[Floats, Floats]:
        """L with ‖KᵀL‖ = 1, and the multipliers of the rows as given."""
        L, y = self._best.factor, self._best.multipliers[1:]
        size = np.linalg.norm(L if self._plain else self._K.T @ L) * self._unit
        return L / size, y if self._rows is None else y / (self._rows.unit * size**2)

    @property
    def value(self) -> float:
        """The best value found, which may be too high while it follows eigenvectors."""
        return self._value / self._unit**2

    @property
    def bound(self) -> float:
        """An upper bound on the value of any design on these trials."""
        return self._best.bound / self._unit**2

    @property
    def gap(self) -> float:
        return 1 - self.value / self.bound

    def run(self, gap: float, steps: int, clock: Clock, goal: float = np.nan) -> None:
        """Descend to this `gap`, or until the `goal` for the value is met or out of reach."""
        stop, before = self.steps + steps, self.work
        while True:
            for _ in range(STEPS):
                if clock.allows():
                    self._step()
            self._recentre()
            reached = self.gap <= gap or self.value >= goal or self.bound < goal
            if reached or self.steps >= stop or not clock.allows():
                break
        clock.work += self.work - before

    def value_of(self, weights: Floats) -> float:
        """The value of shares that sum to 1."""
        half = blas.dtrsm(1.0, _cholesky(self.trials.moment(weights)), self._K, lower=1)
        return 1 / (_largest(half.T @ half) * self._unit**2)

    def _step(self) -> None:
        """One step of L-BFGS on the weights that are free to move, cut off at their bounds."""
        here = self.point
        w, gradient = here.weights, here.gradient
        direction = self._direction(
            gradient, np.where(gradient < 0, w < self._caps, w > self._floor)
        )
        for length in 3.0 ** -np.arange(TRIES):
            try:
                there = self._at(self._clipped(w + length * direction))
            except np.linalg.LinAlgError:
                continue
            move, change = there.weights - w, there.gradient - gradient
            slope, rise = float(gradient @ move), there.height - here.height
            if rise < 1e-11 - slope:  # rounding may hide a fall this small; the gradients show it
                rise = min(rise, slope + float(change @ move) / 2)
            if rise < 1e-4 * slope < 0:
                latest = np.stack([move, change])[:, None]
                self._history = np.concatenate([self._history[:, 1 - MEMORY :], latest], axis=1)
                self.point = there
                self._best = min(self._best, there, key=lambda point: point.bound)
                return
        self._history = self._history[:, :0]

    def _clipped(self, weights: Floats) -> Floats:
        return np.minimum(np.maximum(weights, self._floor), self._caps)

    def _direction(self, gradient: Floats, free: np.ndarray) -> Floats:
        """L-BFGS's two loops, written as triangular solves."""
        w = self.point.weights
        scale = (w + LIFT * w.sum() / np.count_nonzero(w > self._floor)) * free
        S, Y = self._history
        S = S * free
        products = S @ Y.T
        if not (curved := products.diagonal() > 0).all():
            S, Y, products = S[curved], Y[curved], products[np.ix_(curved, curved)]
        if not len(S):
            return -scale * gradient / (3 * (1 + LIFT) * max(1, np.abs(gradient).max()))
        a = blas.dtrsv(products, S @ gradient)
        d = scale * (gradient - a @ Y) * (products[-1, -1] / (Y[-1] ** 2 @ scale))
        return -d - blas.dtrsv(products, products.diagonal() * a - Y @ d, trans=1) @ S

    def _recentre(self) -> None:
        """Move Z₀ to Z and the multipliers likewise, set β, and choose t so that the two terms of
        the function balance where the weights sum to 1."""
        point, rows = self.point, self._rows
        total = float(point.weights.sum()) if rows is None else 1.0
        value = 1 / (total * _largest(point.variance))
        t, missed = self._t / total**2, 0.0
        if rows is not None:  # the weights miss the constraints, which may flatter the value
            misses = np.abs(point.multipliers - self._y) / self._penalties
            missed = float(np.abs(point.multipliers) @ misses)
            t, self._y = value, point.multipliers * (value / self._t)
        if value > self._value or rows is not None:
            self.weights, self._value = point.weights / total, value / (1 + missed)
        mean = point.weights @ point.scores / (total * point.trace)
        smoothing, unsolved = 1 - value / mean, point.bound / mean - 1
        change = (
            SHARPEN if unsolved < 2 * smoothing else 1 / SHARPEN if unsolved > 20 * smoothing else 1
        )
        self._sharpness = float(np.clip(self._sharpness * change, *SHARPNESS))
        self._centre = point.root
        self._beta = self._sharpness * float((np.square(point.root).sum(axis=0) ** 2).sum())
        self._t = t
        if abs(total - 1) > 0.1:
            self._history = self._history[:, :0]
        self.point = self._at(point.weights / total, point.cholesky / np.sqrt(total))

    def _at(self, weights: Floats, cholesky: Floats | None = None) -> Iterate:
        self.steps += 1
        C = _cholesky(self.trials.moment(weights)) if cholesky is None else cholesky
        X, half = self._subspace(C)
        variance, seen = half.T @ half, self._centre if X is None else X.T @ self._centre
        values, vectors = np.linalg.eigh(seen @ seen.T + self._beta * self._t * variance)
        values, vectors = values[::-1], vectors[:, ::-1]
        z = _on_simplex(values)  # Z is the projection of Z₀ + βV
        rank, count = len(z), len(z) + SPARE_VECTORS
        leading = vectors[:, :count] if X is None else X @ vectors[:, :count]
        follow = len(leading) >= max(FOLLOW_FROM, 4 * count) and rank < len(values)
        self._followed = leading if follow else None
        inner = half @ (vectors[:, :rank] * np.sqrt(z * self._t))
        L = blas.dtrsm(1.0, C, inner, lower=1, trans_a=1)
        height = (z @ values[:rank] - z @ z / 2) / self._beta
        self.step_work = self.trials.work(rank) + OVERHEAD + len(C) ** 3 * (2 if follow else 14)
        self.work += self.step_work
        root, trace = leading[:, :rank] * np.sqrt(z), float(np.square(half.T @ inner).sum())
        scores = self.trials.scores(L)
        cost, gradient, y, top = self._lagrangian(weights, scores)
        return Iterate(
            weights, cost + height, gradient, scores, y, L, root, C, variance, trace, top / trace
        )

    def _lagrangian(self, weights: Floats, scores: Floats) -> tuple[float, Floats, Floats, float]:
        """The function's other term, the whole gradient, multipliers, and a bound on Σ w·score."""
        if (rows := self._rows) is None:
            return weights.sum(), 1 - scores, self._y, scores.max()
        sums = self._centred @ weights + self._means + self._y / self._penalties
        y = self._penalties * (sums - sums.clip(rows.low, rows.high))
        top = rows.prepared.ceiling(scores - y[1:] @ rows.A[1:], y[1:])[0]
        return y @ (y / self._penalties) / 2, y @ self._centred - scores, y, top

    def _subspace(self, C: Floats) -> tuple[Floats | None, Floats]:
        """An orthonormal X in which to look for Z, or None for everywhere; and C⁻¹KX.

        Where Z has low rank, X holds the last step's leading eigenvectors of Z₀ + βV and their
        residuals. They catch up as the steps shrink.
        """
        centre, X = self._centre, self._followed
        if X is None:
            return None, blas.dtrsm(1.0, C, self._K, lower=1)
        half = self._half(C, X)
        back = blas.dtrsm(self._beta * self._t, C, half, lower=1, trans_a=1)
        image = (back if self._plain else (back.T @ self._K).T) + centre @ (centre.T @ X)
        extra = _orthonormal(np.hstack([X, image]))[:, X.shape[1] :]
        return np.hstack([X, extra]), np.hstack([half, self._half(C, extra)])

    def _half(self, C: Floats, X: Floats) -> Floats:
        # BLAS is twice as quick with the narrow factor on the left.
        return blas.dtrsm(1.0, C, X if self._plain else (X.T @ self._K.T).T, lower=1)


def _on_simplex(values: Floats) -> Floats:
    """The positive entries of the nearest shares to these falling values."""
    values = values - values[0]  # or the 1 could be lost beside them
    cuts = (np.cumsum(values) - 1) / np.arange(1, len(values) + 1)
    rank = max(1, int((values > cuts).sum()))
    return np.maximum(values[:rank] - cuts[rank - 1], 0)


def _cholesky(M: Floats) -> Floats:
    C, failed = lapack.dpotrf(M.T, lower=1, overwrite_a=1, clean=0)
    if failed:
        raise np.linalg.LinAlgError("the design is singular")
    return C


def _largest(V: Floats) -> float:
    return float(np.linalg.eigvalsh(V)[-1])


def _orthonormal(X: Floats) -> Floats:
    return lapack.dorgqr(*lapack.dgeqrf(X)[:2], overwrite_a=1)[0]
