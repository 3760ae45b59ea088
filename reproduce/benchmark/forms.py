"""A problem as the conic program that a general solver takes.

The regressors are whitened, with Q = FT orthogonal and C = TᵀT. The two forms are duals:

    Dual     max tr(CN)  subject to  qᵀNq ≤ 1 for every row q,  N ⪰ 0:  m(m+1)/2 variables
    Primal   min Σu      subject to  Σ u·qqᵀ ⪰ C,  u ≥ 0:               n variables

Each is held as: min cᵀx subject to h - Gx in the cone, which is `n` nonnegative entries and then
an `m` × `m` matrix by rows. `answer` takes x and the multipliers z of that constraint.
"""

from typing import Any

import numpy as np
from scipy import sparse

from reproduce.benchmark.data import Graph, Limited, Listed, is_wide, matrix
from reproduce.benchmark.judge import Answer


def whiten(F: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, T and C, scaled so that Q's rows have a mean square of 1 and tr C = 1."""
    n, m = F.shape
    T = np.linalg.inv(np.linalg.qr(F, mode="r")) * np.sqrt(n / m)
    return F @ T, T, T.T @ T / np.square(T).sum()


class Dual:
    """`spare` is a number of further variables, whose columns are left at zero."""

    def __init__(self, F: np.ndarray, spare: int = 0) -> None:
        self.n, self.m = n, m = F.shape
        self.trials = n
        Q, self.T, C = whiten(F)
        i, j = np.triu_indices(m)
        scale, places = np.where(i == j, 1, np.sqrt(2)), np.arange(len(i))
        self.G: Any = np.zeros((n + m * m, len(i) + spare), order="F")
        Q = np.asfortranarray(Q)
        for k in places:
            np.multiply(Q[:, i[k]], Q[:, j[k]] * scale[k], out=self.G[:n, k])
        self.G[n + i * m + j, places] = self.G[n + j * m + i, places] = -1 / scale
        self.c = np.r_[-C[i, j] * scale, np.zeros(spare)]
        self.h = np.r_[np.ones(n), np.zeros(m * m)]

    def answer(self, x: Any, multipliers: Any, claimed: bool) -> Answer:
        _require(x, multipliers)
        N = -(self.G[self.n :] @ np.ravel(x))
        return _answer(np.ravel(multipliers)[: self.trials], self.T, N, claimed)


class StratifiedDual(Dual):
    """qᵀNq ≤ 1 + d(stratum), with Σd = 0. The last d is minus the sum of the others."""

    def __init__(self, data: Limited) -> None:
        members = data.members.toarray()
        super().__init__(data.F, spare=len(members) - 1)
        self.G[: self.n, 1 - len(members) :] = (members[-1] - members[:-1]).T


class CappedDual(Dual):
    """qᵀNq ≤ ν + μ(q), with ν + cap·Σμ ≤ 1 and μ ≥ 0. With n more variables, G must be sparse."""

    def __init__(self, data: Limited) -> None:
        super().__init__(data.F)
        n, one = self.n, sparse.eye_array(self.n)
        blocks = [
            [self.G[:n], -np.ones((n, 1)), -one],
            [None, np.ones((1, 1)), np.full((1, n), data.limit)],
            [None, None, -one],
            [self.G[n:], None, None],
        ]
        self.G = sparse.block_array(blocks, format="csr")
        self.n = 2 * n + 1
        self.c = np.r_[self.c, np.zeros(1 + n)]
        self.h = np.r_[np.zeros(n), 1, np.zeros(n + self.m**2)]


class Primal:
    """A graph is not whitened, since that would fill its sparse rows."""

    def __init__(self, data: Listed) -> None:
        self.n, self.m = n, m = matrix(data).shape
        if isinstance(data, Graph):
            Q, self.T, C = data.B, data.T, data.C
            i, j = np.divmod(np.arange(m * m), m)
            products = Q[:, i].multiply(Q[:, j])
            self.G = -sparse.vstack([sparse.eye_array(n), products.T], format="csr")
        else:
            Q, self.T, C = whiten(matrix(data))
            C = C * m
            self.G = -np.c_[np.eye(n), np.einsum("ki,kj->kij", Q, Q).reshape(n, -1)].T
        self.c = np.ones(n)
        self.h = np.r_[np.zeros(n), -C.ravel()]

    def answer(self, x: Any, multipliers: Any, claimed: bool) -> Answer:
        _require(x, multipliers)
        return _answer(np.ravel(x), self.T, np.ravel(multipliers)[self.n :], claimed)


def pose(data: Listed) -> Dual | Primal:
    """The form with fewer variables."""
    if isinstance(data, Limited):
        return CappedDual(data) if data.alone else StratifiedDual(data)
    return Primal(data) if is_wide(matrix(data)) else Dual(matrix(data))


def _require(*parts: Any) -> None:
    if any(part is None for part in parts):
        raise ValueError("the solver returned no solution")


def _answer(weights: np.ndarray, T: np.ndarray, N: np.ndarray, claimed: bool) -> Answer:
    values, V = np.linalg.eigh(N.reshape(T.shape), UPLO="U")  # DSDP fills only that triangle
    return Answer(np.arange(len(weights)), weights, T @ V * np.sqrt(values.clip(0)), claimed)
