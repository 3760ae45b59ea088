"""The Newton system of one interior-point step, by Cholesky on the smaller Schur complement."""

import numpy as np
from scipy.linalg import blas, lapack

from eopt.numerics.checks import EPS, Floats
from eopt.numerics.linalg import pack, pack_trials, packed_size, unpack
from eopt.numerics.threads import threads_for
from eopt.solver.state import Clock
from eopt.solver.working import gram

USABLE_PIVOT = 1e-10  # the least share of its diagonal entry that a Cholesky pivot must keep
RESIDUAL = 1e-4  # relative to the solution; a step then stays feasible to well within the gap
THREADED = 800  # the order from which a factorisation gains from several threads
CACHED = 2**16  # entries of B up to which its products are quicker than those of the rows
DEAREST_QR = 2e8, 1e11  # flops: in an ordinary solve, and in one that must be precise
SHIFTS = 3e-14, 1e-12  # of the diagonal: about what rounding takes from a pivot, and surely more
EVEN = 10  # entries within this factor of the largest share one shift, which keeps steps centred
IN_PANELS, PANEL = 4000, 384  # from this order, a factorisation looks at the clock as it goes

_NONE = np.empty((0, 0))


class NewtonSystem:
    """Solves x - By = a and Bᵀx + y = b, where row j of B is trial j's H, and y and b are matrices.

    Eliminating x leaves I + BᵀB, and eliminating y leaves I + BBᵀ; the cheaper is factored. The
    second needs only the rows, so B is not formed unless it is small.

    Near a degenerate optimum the I drowns in the rounding of either product, which would stall
    the method at gaps near 1e-8. A QR factorisation of B stacked on I then takes over. Where that
    is too dear, a shift of the diagonal holds back the directions that rounding would decide,
    which serves down to gaps near 1e-9.
    """

    def __init__(
        self,
        Y: Floats,
        shared: Floats = _NONE,
        d: Floats = _NONE,
        precise: bool = True,
        clock: Clock | None = None,
    ) -> None:
        """Trial j has the rows Y[:, :, j] of the (m, r, k) array, and d[j] times a shared SᵀS."""
        m, r, k = Y.shape
        p = packed_size(m)
        self._Y, self._d, self._P = Y, d, shared.T @ shared if len(shared) else None
        self._shared, self._clock = shared, clock or Clock()
        self._by_trial = k < (1.6 * p if r == 1 else p)
        formed = not self._by_trial or k * p <= CACHED or 4 * r * r > m
        self._B = self._packed() if formed else None
        self.shifted = 2 * k * p * min(k, p) > DEAREST_QR[precise]  # then x - By = a only nearly
        with threads_for(np.inf if min(k, p) >= THREADED else 0):
            if not self.shifted:
                self._factorise_exactly()
            elif not any(self._factorise(shift) for shift in SHIFTS):
                raise np.linalg.LinAlgError("rounding has left the Newton system indefinite")

    def vector(self, S: Floats) -> Floats:
        """A symmetric matrix in the form that y and b take."""
        return S.ravel() if self._B is None else pack(S)

    def matrix(self, y: Floats) -> Floats:
        m = len(self._Y)
        return y.reshape(m, m) if self._B is None else unpack(y, m)

    def traces(self, y: Floats) -> Floats:
        """The product B·y: tr(H_j Y) for each trial, where y holds the matrix Y."""
        if self._B is not None:
            return y @ self._B.T
        Y = self._Y
        own = np.einsum("irk,irk->k", Y, (self.matrix(y) @ Y.reshape(len(Y), -1)).reshape(Y.shape))
        return own if self._P is None else own + self._d * (self._P.ravel() @ y)

    def total(self, x: Floats) -> Floats:
        """The product Bᵀx: the matrix Σ x_j H_j, in the form that y takes."""
        if self._B is not None:
            return x @ self._B
        m = len(self._Y)
        S = (self._Y * (x / 2)).reshape(m, -1) @ self._Y.reshape(m, -1).T
        return (S + S.T if self._P is None else S + S.T + (x @ self._d) * self._P).ravel()

    def solve(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        x, y = self._eliminate(a, b)
        for _ in range(self._refinements):
            ra, rb = a - x + self.traces(y), b - self.total(x) - y
            if np.all(_squares(ra, rb) <= RESIDUAL**2 * _squares(x, y)):
                break
            dx, dy = self._eliminate(ra, rb)
            x, y = x + dx, y + dy
        return x, y

    def solve_each(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """`solve` for each row of `a` and `b`."""
        if self._B is not None:
            return self.solve(a, b)
        x, y = zip(*map(self.solve, a, b), strict=True)
        return np.array(x), np.array(y)

    def _packed(self) -> Floats:
        B = pack_trials(self._Y)
        if self._P is not None:
            B += np.outer(pack(self._P), self._d)
        return B.T

    def _factorise(self, shift: float) -> float:
        """By Cholesky. Returns the least share of its diagonal entry that a pivot kept, or 0."""
        self._factor = np.empty((0, 0))  # frees an earlier attempt
        if self._B is None or (self._by_trial and self._Y.shape[1] == 1):
            G = gram(self._Y, self._shared, self._d)
        else:
            G = blas.dsyrk(1.0, self._B, trans=not self._by_trial, lower=1)
        diagonal = np.einsum("ii->i", G)
        diagonal += 1 + shift * np.minimum(diagonal, diagonal.max() / EVEN) if shift else 1
        before = diagonal.copy()
        # Refinement cannot undo a shift, so one step does what can be done.
        self._refinements = (1 if shift else 4) if EPS * before.sum() > RESIDUAL else 0
        self._factor, failed = _cholesky(G, self._clock)
        return 0.0 if failed else float((self._factor.diagonal() ** 2 / before).min())

    def _factorise_exactly(self) -> None:
        if not self._factorise(0) > USABLE_PIVOT:
            B, order = self._packed() if self._B is None else self._B, len(self._factor)
            block, tall = min(order, max(32, order // 24)), B.T if self._by_trial else B
            R = lapack.dtpqrt(0, block, np.eye(order, order="F"), tall, overwrite_a=1)[0]
            self._factor = R.T.copy("F")

    def _eliminate(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        if self._by_trial:
            x = self._inverse(a + self.traces(b))
            return x, b - self.total(x)
        y = self._inverse(b - self.total(a))
        return a + self.traces(y), y

    def _inverse(self, v: Floats) -> Floats:
        if v.ndim > 1:
            return lapack.dpotrs(self._factor, v.T, lower=1)[0].T
        half = blas.dtrsv(self._factor, v, lower=1)
        return blas.dtrsv(self._factor, half, lower=1, trans=1)


def _squares(x: Floats, y: Floats) -> Floats:
    return np.vecdot(x, x) + np.vecdot(y, y)


def _cholesky(G: Floats, clock: Clock) -> tuple[Floats, int]:
    """LAPACK's factor and status, in the place of G's lower triangle."""
    if len(G) < IN_PANELS:
        return lapack.dpotrf(G, lower=1, overwrite_a=1, clean=0)
    for start in range(0, len(G), PANEL):
        if not clock.allows():
            raise np.linalg.LinAlgError("the time is up")
        panel, done = G[start:, start : start + PANEL], G[start:, :start]
        panel -= (done[:PANEL] @ done.T).T
        panel[:PANEL], failed = lapack.dpotrf(panel[:PANEL], lower=1)
        if failed:
            break
        if len(panel) > PANEL:
            panel[PANEL:] = blas.dtrsm(1, panel[:PANEL], panel[PANEL:], side=1, lower=1, trans_a=1)
    return G, failed
