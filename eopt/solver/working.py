"""Some of the trials, held in memory, and the products that the methods need of them.

No H is ever formed, and a prior is held once, not with each trial.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from eopt.candidates import Candidates
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import divide, flat, per_trial, scores, triangle, triangle_of, weighted
from eopt.numerics.threads import threads_for

BLOCK_ENTRIES = 2**19  # of a temporary array: small beside the data, and enough for BLAS


class Trials(NamedTuple):
    """k trials with H_j = Σ f fᵀ over trial j's own rows and the shared ones."""

    rows: Floats  # (k, r, m)
    shared: Floats  # (q, m): the rows of a prior

    @staticmethod
    def of(candidates: Candidates, indices: Indices, basis: Floats | None = None) -> "Trials":
        """The candidates at `indices`, with each row f replaced by basisᵀf."""
        own, shared = candidates.split()
        if basis is None:
            return Trials(own.take(indices), shared)
        rows = np.empty((len(indices), own.shape[1], basis.shape[1]))
        for at in _blocks(rows):
            part = flat(own.take(indices[at]))
            with threads_for(part.size * len(basis)):
                np.matmul(part, basis, out=flat(rows[at]))
        return Trials(rows, shared @ basis)

    def subset(self, kept: np.ndarray) -> "Trials":
        return Trials(self.rows[kept], self.shared)

    def in_columns(self, columns: Indices) -> "Trials":
        if len(columns) == self.rows.shape[2]:
            return self
        return Trials(self.rows[:, :, columns], self.shared[:, columns])

    def divided(self, R: Floats) -> "Trials":
        """Each row f as fᵀR⁻¹."""
        shared = divide(self.shared, R) if len(self.shared) else self.shared
        return Trials(divide(flat(self.rows), R).reshape(self.rows.shape), shared)

    def root(self, weights: Floats) -> Floats:
        """The triangular R with RᵀR = Σ w H, by QR, so it keeps the digits that `moment` loses."""
        parts = (weighted(self.rows[at], weights[at]) for at in _blocks(self.rows))
        if len(self.shared) or self.rows.size > BLOCK_ENTRIES:
            return triangle_of(self.shared * np.sqrt(weights.sum()), parts)
        return triangle(weighted(self.rows, weights))

    def moment(self, weights: Floats) -> Floats:
        """Σ w H."""
        M = self.shared.T @ (self.shared * weights.sum())
        used = np.flatnonzero(weights)
        with threads_for(self.rows.size * len(M)):
            for at in _blocks(self.rows[: len(used)], least=len(M)):
                X = self.rows.take(used[at], axis=0)
                X *= np.sqrt(weights[used[at]])[:, None, None]
                M += flat(X).T @ flat(X)
        return M

    def scores(self, L: Floats) -> Floats:
        """tr(H LLᵀ) for each trial."""
        if self.rows.size <= BLOCK_ENTRIES:
            own = scores(self.rows, L)
        else:
            with threads_for(self.rows.size * L.shape[1]):
                own = np.concatenate([scores(self.rows[at], L) for at in _blocks(self.rows)])
        return own + np.square(self.shared @ L).sum() if len(self.shared) else own

    def work(self, rank: int) -> float:
        """The flops of a `moment`, and of `scores` for a factor of this rank."""
        return self.rows.size * (self.rows.shape[2] + 2.0 * rank + 100)


class SparseTrials:
    """The same products for rows that are mostly zeros."""

    def __init__(self, rows: Any, responses: int, shared: Floats) -> None:
        self._rows, self._columns = sparse.csr_array(rows), sparse.csr_array(rows.T)
        self._responses, self._shared = responses, shared
        self._prior = shared.T @ shared if len(shared) else None

    def moment(self, weights: Floats) -> Floats:
        scaled = self._columns.copy()
        scaled.data *= weights[scaled.indices // self._responses]
        M = (scaled @ self._rows).toarray()
        if self._prior is not None:
            M += weights.sum() * self._prior
        return M

    def scores(self, L: Floats) -> Floats:
        Y = self._rows @ L
        own = per_trial(np.einsum("ij,ij->i", Y, Y), len(Y) // self._responses)
        return own + np.square(self._shared @ L).sum()

    def work(self, rank: int) -> float:
        return 100.0 * self._rows.nnz * (self._rows.nnz / self._rows.shape[0] + rank / 4)


def gram(Y: Floats, shared: Floats, d: Floats) -> Floats:
    """The lower triangle of tr(H_i H_j), for rows laid out as (m, r, k) and d times the shared."""
    G = blas.dsyrk(1.0, Y[:, 0].T, lower=1)
    G *= G  # tr(ffᵀ ggᵀ) = (fᵀg)²
    for a, b in itertools.product(range(Y.shape[1]), repeat=2):
        if a or b:
            G += blas.dgemm(1.0, Y[:, a].T, Y[:, b].T, trans_b=1) ** 2
    if len(shared):
        seen = (shared @ Y.reshape(len(Y), -1)).reshape(-1, len(d))
        cross = np.einsum("ij,ij->j", seen, seen) + d * (np.square(shared @ shared.T).sum() / 2)
        G = blas.dsyr2(1.0, cross, d, lower=1, a=G, overwrite_a=1)
    return G


def _blocks(rows: Floats, least: int = 1) -> Iterator[slice]:
    step = max(least // rows.shape[1], BLOCK_ENTRIES // (rows.shape[1] * rows.shape[2]), 1)
    return (slice(start, start + step) for start in range(0, len(rows), step))
