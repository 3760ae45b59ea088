"""Score every exchange of a run for a candidate at once, with no eigenvalue problem for each.

λ1 is a poor guide: where it is repeated, no single exchange raises it. So for a level t just under
λ1, a design is scored by det(M - tC) / det(M) = Π (1 - t/λ_i), with C = KKᵀ. That rewards raising
any eigenvalue near the bottom, and it has a closed form under an exchange.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from eopt.numerics.checks import Floats
from eopt.numerics.linalg import divide, flat, triangle


class Spectrum(NamedTuple):
    """W with WᵀMW = I and WᵀCW = diag(relative) / value. `relative` rises to 1."""

    W: Floats
    relative: Floats
    value: float

    def turn(self, rows: Floats) -> Floats:
        """(k, r, m) trials in the coordinates where M = I."""
        return (flat(rows) @ self.W).reshape(rows.shape)

    def stretch(self, margin: float) -> Floats:
        """The diagonal of (M - tC)⁻¹ in those coordinates, for t = (1 - margin)·value."""
        return 1 / (1 - (1 - margin) * self.relative)


def spectrum(X: Floats, K: Floats) -> Spectrum:
    """The spectrum of the nonsingular M = XᵀX."""
    inverse = divide(np.eye(len(K)), triangle(X))
    Kt = K.T @ inverse
    variances, V, _ = lapack.dsyev(Kt.T @ Kt)
    return Spectrum(inverse @ V, variances / variances[-1], 1 / variances[-1])


def gains(leaving: Floats, entering: Floats, stretch: Floats) -> Floats:
    """The factor by which each exchange multiplies the score, as (leaving, entering).

    Both are turned trials. The factor is not positive where λ1 would fall to t or below.
    """
    d = np.ones((2, len(stretch)))
    d[0] = stretch
    if leaving.shape[1] == 1:
        shifted, plain = _rank_one_ratios(leaving[:, 0], entering[:, 0], d)
    else:
        shifted, plain = (_ratios(leaving, entering, diagonal) for diagonal in d)
    shifted /= np.maximum(plain, 1e-14, out=plain)
    return shifted


def _rank_one_ratios(a: Floats, b: Floats, d: Floats) -> Floats:
    """`_ratios` for one row a trial, which is Fedorov's formula, for each row of d."""
    ratios = ((a * d[:, None]).reshape(-1, a.shape[1]) @ b.T).reshape(len(d), len(a), len(b))
    ratios *= ratios
    ratios += (1 - d @ (a * a).T)[:, :, None] * (1 + d @ (b * b).T)[:, None]
    return ratios


def _ratios(A: Floats, B: Floats, d: Floats) -> Floats:
    """det(S - AᵀA + BᵀB) / det(S) for each pair of trials, where S⁻¹ = diag(d).

    The ratio is positive only if the new matrix is positive definite.
    """
    r = A.shape[1]
    # Add B by Woodbury's identity, with I + BBᵀ = RᵀR.
    A, B = A * np.sqrt(d), B * np.sqrt(d)
    B = np.concatenate([B, np.broadcast_to(np.eye(r), (len(B), r, r))], axis=2)
    Q, R = np.linalg.qr(B.transpose(0, 2, 1))
    ratios = np.tile(np.einsum("kii->ki", R).prod(axis=1) ** 2, (len(A), 1))
    cross = A.transpose(1, 0, 2)[:, None] @ Q[:, : len(d)].T.copy()  # (r, r, len(A), len(B))
    # Then remove A: eliminate in I - A(I + BᵀB)⁻¹Aᵀ, and stop at a pivot that is not positive.
    rest = np.einsum("ikab,jkab->ijab", cross, cross)
    rest += (np.eye(r) - A @ A.transpose(0, 2, 1)).transpose(1, 2, 0)[..., None]
    for _ in range(r):
        pivot = np.where(ratios > 0, rest[0, 0], 1)
        ratios *= pivot
        column = rest[1:, 0] / np.where((ratios > 0) & (pivot > 1e-30), pivot, np.inf)
        rest = rest[1:, 1:] - column[:, None] * rest[0, 1:]
    return ratios
