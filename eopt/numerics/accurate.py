"""Matrix products that cancellation cannot spoil, at the cost of about a dozen ordinary ones.

Each factor is cut into slices with so few bits that BLAS multiplies any two without rounding. The
partial products are added, largest first, with their rounding errors carried along.
"""

import numpy as np

from eopt.numerics.checks import Floats

SLICES = 8  # of 20 bits or more each, so terms may cancel to 1e-30 of their size at no loss


def product(A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """A @ B as high + low, where `high` is the rounded result."""
    inner = _exponents(B.T).T  # moved from B's rows to A's columns, so that units do not matter
    A, B = np.ldexp(A, inner) * B.any(axis=1), np.ldexp(B, -inner.T)
    rows, columns = _exponents(A.T), _exponents(B).T
    bits = (53 - len(B).bit_length()) // 2
    left, right = _slices(np.ldexp(A, -rows), bits), _slices(np.ldexp(B, -columns), bits)
    high, low = np.zeros((2, len(A), B.shape[1]))
    for level in range(SLICES):
        for i in range(max(0, level + 1 - len(right)), min(level + 1, len(left))):
            high, lost = _add(high, left[i] @ right[level - i])
            low += lost
    high, low = _add(high, low)
    return np.ldexp(high, rows + columns), np.ldexp(low, rows + columns)


def congruence(T: Floats, high: Floats, low: Floats | float = 0.0) -> Floats:
    """The symmetric part of Tᵀ(high + low)T, rounded."""
    half, rest = product(high, T)
    G = product(T.T, half)[0] + T.T @ (rest + np.broadcast_to(low, high.shape) @ T)
    return (G + G.T) / 2


def _exponents(A: Floats) -> np.ndarray:
    """For each column, the power of two above its largest entry, as a column."""
    return np.frexp(np.abs(A).max(axis=0, initial=0))[1][:, None]


def _slices(A: Floats, bits: int) -> list[Floats]:
    """For entries under 1 in size: the first `bits` binary places, then the next, and so on."""
    slices: list[Floats] = []
    while len(slices) < SLICES and A.any():
        unit = 2.0 ** (bits * (len(slices) + 1))
        slices.append(np.rint(A * unit) / unit)
        A = A - slices[-1]
    return slices


def _add(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded sum, and exactly what the rounding lost."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)
