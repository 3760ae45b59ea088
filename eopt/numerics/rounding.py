"""Products with the candidates, each with a proved bound on its rounding error.

The bounds assume IEEE double precision, and that a dot product of length k, summed in any order,
errs by at most about k·u·Σ|a_i b_i| with u = EPS/2 (Higham's standard model). Writing EPS for u
leaves a factor of two, which covers the rounding in the bounds themselves.
"""

from typing import NamedTuple

import numpy as np

from eopt.numerics.checks import EPS, Floats
from eopt.numerics.linalg import flat, per_trial

TINY = 1e-300  # more than underflow can lose


class Transformed(NamedTuple):
    """Trials in the basis T. With Ĥ = YYᵀ for one trial, ‖TᵀHT - Ĥ‖ ≤ slop in the nuclear norm.

    `slop` has room left for the rounding in forming Ĥ or its trace.
    """

    Y: Floats  # (columns of T, k, r)
    size: Floats  # tr Ĥ
    slop: Floats


def transform(rows: Floats, T: Floats, error: float = 0.0) -> Transformed:
    """`rows` are (k, r, m), and `error` is the `Candidates.error` of their source."""
    k, r, m = rows.shape
    F = flat(rows)
    Y = T.T @ F.T
    size = per_trial(np.einsum("ij,ij->j", Y, Y), k)
    # q = Σ H_ii ‖T_i‖². By Cauchy-Schwarz ‖|T|ᵀ|f|‖² ≤ m·q, whatever the columns' units.
    lengths = np.einsum("ij,ij->i", T, T) + TINY
    q = per_trial((F * F) @ lengths, k) + TINY * r * lengths.sum()
    # ‖computed Y - true Y‖ ≤ unit·√q. The 4 is for the roundings of a prior's or a costed row.
    unit = (m + 4) * EPS * np.sqrt(m)
    slop = 2 * unit * np.sqrt(size) * np.sqrt(q)
    slop += (unit**2 + 2 * error) * q
    slop += (len(Y) + r + 8) * EPS * size + TINY
    return Transformed(Y.reshape(-1, k, r), size, slop)


def score_ceilings(rows: Floats, L: Floats, error: float) -> Floats:
    """A proved upper bound on tr(H LLᵀ) for each trial."""
    seen = transform(rows, L, error)
    return seen.size + seen.slop


def trace_floor(K: Floats, L: Floats) -> float:
    """A proved lower bound on tr(KᵀLLᵀK)."""
    seen = transform(K.T[None], L)
    return float(seen.size[0] - seen.slop[0])
