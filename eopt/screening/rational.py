"""Settle the support with one exactly optimal dual solution, where a rational one exists.

If the dual optimum is not unique, no enclosure of all of them is sharp. One exact optimum is:
by Corollary 1 it is tight on every support point. Symmetric problems, such as factorial grids,
have rational optima near the computed one. The search is a heuristic; the check is exact.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from eopt.core.given import information
from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import column_norms
from eopt.numerics.rational import fractions, rational_solve
from eopt.numerics.rounding import score_ceilings, trace_floor
from eopt.proof.checker import integers, nonnegative_definite
from eopt.screening.pilot import Pilot
from eopt.screening.slack import tight_points

MAX_ENTRIES = 200_000  # tight points times m²
MAX_COSTS = 16  # different ones among those points: each lengthens the common denominator
MAX_BITS = 4000  # in the numbers that exact elimination would build
DENOMINATORS = (200, 10)  # a degenerate optimum is known only to the square root of the gap


class Optimum(NamedTuple):
    core: Indices  # holds every optimal support
    support: Indices
    u: np.ndarray  # fractions: an optimal design on `support`, divided by λ*
    N: np.ndarray  # fractions: a dual optimum


def exact_optimum(pilot: Pilot, L: Floats, h: float) -> Optimum | None:
    """A pair that is proved optimal, or None. L and the pilot are near optimal."""
    problem = pilot.problem
    # Guess the range V of N, and the null space W of S = Σ u H - KKᵀ, which may be larger.
    U, values, _ = np.linalg.svd(L / np.sqrt(h * trace_floor(problem.K, L)), full_matrices=False)
    N_root = (U * values)[:, values > 1e-2 * values[0]]
    V = _simple_basis(N_root)
    W = _simple_basis(pilot.T[:, pilot.kappa > 0.999 * pilot.kappa.max()])
    if V is None or W is None:
        return None
    core = tight_points(pilot, L, h, gaps=1000)[0]
    _, used, places = np.intersect1d(core, pilot.support, return_indices=True)
    if not len(used) or len(core) * len(V) ** 2 > MAX_ENTRIES:
        return None
    if problem.costs is not None and len(np.unique(problem.costs[core])) > MAX_COSTS:
        return None

    # Optimality is then linear in u and in X, for N = V X Vᵀ: S W = 0, and tr(H N) = 1.
    H, K = information(problem, core), fractions(problem.K)
    G = np.linalg.lstsq(V.astype(float), N_root)[0]
    ones = fractions(np.ones(len(core)))
    x = _solve_near(_times(V.T, _times(H, V)).reshape(len(core), -1), ones, (G @ G.T).ravel())
    if x is None:
        return None
    HW = _times(H[used], W).reshape(len(used), -1)
    u = _solve_near(HW.T, (K @ (K.T @ W)).ravel(), pilot.weights[places] / h)
    X = x.reshape(len(G), -1)
    N = V @ ((X + X.T) / 2) @ V.T
    if u is not None and _optimal(H, K, used, u, N) and _slack_off(problem, core, N):
        return Optimum(core, core[used], u, N)
    return None


def exact_support(pilot: Pilot, L: Floats, h: float) -> Indices | None:
    """Only the points that hold every optimal support, as 0.1.0 gave them."""
    optimum = exact_optimum(pilot, L, h)
    return None if optimum is None else optimum.core


def _optimal(H: np.ndarray, K: np.ndarray, used: Indices, u: np.ndarray, N: np.ndarray) -> bool:
    """Whether u and N are feasible on the core and have the same objective, exactly."""
    C = K @ K.T
    S = _times(H[used].T, u) - C
    primal = min(u) >= 0 and nonnegative_definite(S.tolist())
    dual = max(_times(H.reshape(len(H), -1), N.ravel())) <= 1 and nonnegative_definite(N.tolist())
    return bool(primal and dual and u.sum() == (C * N).sum())


def _slack_off(problem: Reduced, core: Indices, N: np.ndarray) -> bool:
    """Whether tr(H N) < 1 off `core`, shown through a floating-point factor with LLᵀ ⪰ N."""
    near = N.astype(float)
    try:
        L = np.linalg.cholesky(near + np.diag(1e-12 * near.diagonal() + 1e-200))
    except np.linalg.LinAlgError:
        return False
    trials = problem.trials
    return nonnegative_definite((_times(fractions(L), fractions(L.T)) - N).tolist()) and all(
        np.isin(indices[~(score_ceilings(rows, L, trials.error) < 1)], core).all()
        for indices, rows in trials.indexed(None)
    )


def _simple_basis(L: Floats) -> np.ndarray | None:
    """Columns of simple fractions that span nearly what L's do, if there are such."""
    pivots = qr(L.T, mode="r", pivoting=True)[1][: L.shape[1]]
    near = np.linalg.lstsq(L[pivots].T, L.T)[0].T
    for limit in DENOMINATORS:
        V = np.array([[Fraction(x).limit_denominator(limit) for x in row] for row in near])
        if np.abs(V.astype(float) - near).max() < 0.25 / limit**2:
            return V
    return None


def _times(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A @ B for fractions, multiplied as integers, which is far quicker."""
    (a, p), (b, q) = integers(A.ravel().tolist()), integers(B.ravel().tolist())
    product = np.array(a, dtype=object).reshape(A.shape) @ np.array(b, dtype=object).reshape(
        B.shape
    )
    return np.frompyfunc(Fraction, 2, 1)(product, p * q)


def _solve_near(A: np.ndarray, b: np.ndarray, near: Floats) -> np.ndarray | None:
    """An x close to `near` that solves exactly a largest independent set of Ax = b."""
    floats = A.astype(float)
    floats /= column_norms(floats.T)[:, None]
    R, order = qr(floats * (np.abs(near) + 1e-3 * np.abs(near).max()), mode="r", pivoting=True)
    free = order[: np.count_nonzero(np.abs(R.diagonal()) > 1e-10 * abs(R[0, 0]))]
    rows = qr(floats[:, free].T, mode="r", pivoting=True)[1][: len(free)]
    x = fractions(near)
    x[free] = Fraction(0)
    square = A[np.ix_(rows, free)]
    if not len(free) or _bits(square) > MAX_BITS:
        return None
    if (solved := rational_solve(square, b[rows] - _times(A[rows], x))) is None:
        return None
    x[free] = solved
    return x


def _bits(A: np.ndarray) -> int:
    """About the length of A's determinant, once each row is in integers."""
    return sum(max(map(abs, integers(row.tolist())[0])).bit_length() for row in A)
