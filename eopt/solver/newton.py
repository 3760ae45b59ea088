"""The linear system of one interior-point step."""

from contextlib import nullcontext

import numpy as np
from scipy.linalg import blas, lapack

from eopt.numerics.checks import EPS, Floats
from eopt.numerics.linalg import pack_trials
from eopt.numerics.threads import callers_threads

THREADED = 800  # the order from which a factorisation gains from several threads
USABLE_PIVOT = 1e-10  # the least share of its diagonal entry that a Cholesky pivot must keep
RESIDUAL = 1e-4  # relative to the solution; a step then stays feasible to well within the gap


class NewtonSystem:
    """Solves x - By = a and Bᵀx + y = b, where row j of B is trial j's packed H.

    Eliminating x leaves I + BᵀB, and eliminating y leaves I + BBᵀ; the cheaper is factored.
    Near a degenerate optimum the I drowns in the rounding of either product, which would stall
    the method at gaps near 1e-8. A QR factorisation of B stacked on I then takes over.
    """

    def __init__(self, Y: Floats) -> None:
        """`Y` holds the scaled trials as (m, r, k)."""
        self.B = pack_trials(Y).T
        k, p = self.B.shape
        self._by_trial = k < (1.6 * p if Y.shape[1] == 1 else p)
        with callers_threads() if min(k, p) >= THREADED else nullcontext():
            self._factorise(Y)

    def _factorise(self, Y: Floats) -> None:
        tall = self.B.T if self._by_trial else self.B
        if self._by_trial and Y.shape[1] == 1:
            G = blas.dsyrk(1.0, Y[:, 0].T, lower=1)  # tr(ffᵀ ggᵀ) = (fᵀg)²
            G *= G
        else:
            G = blas.dsyrk(1.0, self.B, trans=not self._by_trial, lower=1)
        diagonal = np.einsum("ii->i", G)
        diagonal += 1
        before = diagonal.copy()
        self._refinements = 4 if EPS * before.sum() > RESIDUAL else 0
        self._factor, failed = lapack.dpotrf(G, lower=1, overwrite_a=1, clean=0)
        if failed or not (self._factor.diagonal() ** 2 / before).min() > USABLE_PIVOT:
            block = min(len(G), max(32, len(G) // 24))
            R = lapack.dtpqrt(0, block, np.eye(len(G), order="F"), tall, overwrite_a=1)[0]
            self._factor = R.T.copy("F")

    def solve(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        x, y = self._eliminate(a, b)
        for _ in range(self._refinements):
            ra, rb = a - x + self.B @ y, b - x @ self.B - y
            if ra @ ra + rb @ rb <= RESIDUAL**2 * (x @ x + y @ y):
                break
            dx, dy = self._eliminate(ra, rb)
            x, y = x + dx, y + dy
        return x, y

    def _eliminate(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        if self._by_trial:
            x = self._inverse(a + self.B @ b)
            return x, b - x @ self.B
        y = self._inverse(b - a @ self.B)
        return a + self.B @ y, y

    def _inverse(self, v: Floats) -> Floats:
        half = blas.dtrsv(self._factor, v, lower=1)
        return blas.dtrsv(self._factor, half, lower=1, trans=1)
