"""The other ways to an approximate design, each in the fastest accurate form that we found.

All work on the whitened problem, with Q = FT orthogonal and C = TᵀT, whose dual is

    max tr(CN)  subject to  qᵀNq ≤ 1 for every row q,  N ⪰ 0.

It has m(m+1)/2 variables, and its multipliers are the design's weights.
"""

import os
from typing import Any

import numpy as np
from scipy import linalg, sparse

from reproduce.benchmark.judge import Answer
from reproduce.benchmark.problems import SEED
from reproduce.experiments.example import RANDOM_PILOT_SIZE

CAREFUL = 1e-9  # at this tolerance and below, a peer gets a slower and more accurate method


def whiten(F: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, T and C, scaled so that Q's rows have a mean square of 1 and tr C = 1."""
    n, m = F.shape
    T = np.linalg.inv(np.linalg.qr(F, mode="r")) * np.sqrt(n / m)
    return F @ T, T, T.T @ T / np.square(T).sum()


class Dual:
    """min cᵀx subject to h - Gx in the cone: n nonnegative entries, then N by rows."""

    def __init__(self, F: np.ndarray) -> None:
        self.n, self.m = n, m = F.shape
        Q, self.T, C = whiten(F)
        i, j = np.triu_indices(m)
        scale, places = np.where(i == j, 1, np.sqrt(2)), np.arange(len(i))
        self.G = np.zeros((n + m * m, len(i)), order="F")
        Q = np.asfortranarray(Q)
        for k in places:
            np.multiply(Q[:, i[k]], Q[:, j[k]] * scale[k], out=self.G[:n, k])
        self.G[n + i * m + j, places] = self.G[n + j * m + i, places] = -1 / scale
        self.c = -C[i, j] * scale
        self.h = np.r_[np.ones(n), np.zeros(m * m)]

    def answer(self, x: Any, multipliers: Any, claimed: bool) -> Answer:
        if x is None or multipliers is None:
            raise ValueError("the solver returned no solution")
        values, V = np.linalg.eigh(-(self.G[self.n :] @ np.ravel(x)).reshape(self.m, self.m))
        factor = self.T @ V * np.sqrt(values.clip(0))
        return Answer(np.arange(self.n), np.ravel(multipliers)[: self.n], factor, claimed)


def qics(F: np.ndarray, tol: float) -> Answer:
    import qics

    dual = Dual(F)
    cones = [qics.cones.NonNegOrthant(dual.n), qics.cones.PosSemidefinite(dual.m)]
    model = qics.Model(c=dual.c[:, None], G=dual.G, h=dual.h[:, None], cones=cones)
    result = qics.Solver(
        model, verbose=0, tol_gap=tol, tol_feas=tol, ir=tol <= CAREFUL, max_iter=300
    ).solve()
    return dual.answer(result["x_opt"], result["z_opt"].vec, result["sol_status"] == "optimal")


def cvxopt(F: np.ndarray, tol: float) -> Answer:
    from cvxopt import matrix, solvers

    dual = Dual(F)
    result = solvers.conelp(
        *map(matrix, (dual.c, dual.G, dual.h)),
        dims={"l": dual.n, "q": [], "s": [dual.m]},
        kktsolver="qr" if tol <= CAREFUL else "chol",
        options={"show_progress": False, "abstol": tol, "reltol": tol, "feastol": tol},
    )
    return dual.answer(result["x"], result["z"], result["status"] == "optimal")


def clarabel(F: np.ndarray, tol: float) -> Answer:
    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tol)
    return _cvxpy(F, tol <= CAREFUL, solver="CLARABEL", direct_solve_method="qdldl", **tolerances)


def scs(F: np.ndarray, tol: float) -> Answer:
    return _cvxpy(F, False, solver="SCS", eps_abs=tol, eps_rel=tol)


def mosek(F: np.ndarray, tol: float) -> Answer:
    threads = {"MSK_IPAR_NUM_THREADS": _threads()}
    return _cvxpy(F, tol <= CAREFUL, solver="MOSEK", eps=tol, mosek_params=threads)


def _cvxpy(F: np.ndarray, primal: bool, **options: Any) -> Answer:
    """The dual form is the quicker. The primal one, in the weights, gives more accurate weights."""
    import cvxpy as cp

    dual = Dual(F)
    n, shape = dual.n, (dual.m, dual.m)
    scores, unpack = dual.G[:n], sparse.csc_array(-dual.G[n:])
    if primal:
        u = cp.Variable(n, nonneg=True)
        definite = cp.reshape(unpack @ (scores.T @ u + dual.c), shape, order="C") >> 0
        problem = cp.Problem(cp.Minimize(cp.sum(u)), [definite])
        problem.solve(**options)
        x = None if u.value is None else unpack.T @ definite.dual_value.ravel()
        return dual.answer(x, u.value, problem.status == "optimal")
    x = cp.Variable(len(dual.c))
    constraints = [scores @ x <= 1, cp.reshape(unpack @ x, shape, order="C") >> 0]
    problem = cp.Problem(cp.Minimize(dual.c @ x), constraints)
    problem.solve(**options)
    return dual.answer(x.value, constraints[0].dual_value, problem.status == "optimal")


def pilot_delete_solve(F: np.ndarray, tol: float) -> Answer:
    """The paper's method, with a random pilot set and QICS for both semidefinite programs."""
    from eopt.reference import theorem_1

    n = len(F)
    pilot = np.random.default_rng(SEED).choice(n, min(RANDOM_PILOT_SIZE, n // 4), replace=False)
    weights = np.zeros(n)
    weights[pilot] = qics(F[pilot], tol).weights.clip(0)
    keep = theorem_1(F, weights).keep
    return qics(F[keep], tol)._replace(support=keep)


def cutting_plane(F: np.ndarray, tol: float) -> Answer:
    """Kelley's method: min Σu subject to vᵀ(M(u) - C)v ≥ 0 for a growing set of vectors v.

    Each round cuts with every violated eigenvector, and HiGHS restarts from its last basis.
    The rows are dense, so the slackest are dropped once there are twice as many as can bind.
    """
    import highspy

    Q, T, C = whiten(F)
    n, m = Q.shape
    everyone = np.arange(n, dtype=np.int32)
    lp = highspy.Highs()
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("presolve", "off")
    lp.setOptionValue("simplex_scale_strategy", 0)  # the rows are well scaled already
    lp.setOptionValue("threads", _threads())
    lp.setOptionValue("primal_feasibility_tolerance", max(tol / 1000, 1e-10))
    lp.setOptionValue("dual_feasibility_tolerance", tol / 10)
    lp.addVars(n, np.zeros(n), np.full(n, highspy.kHighsInf))
    lp.changeColsCost(n, everyone, np.ones(n))

    cuts, new, best, best_u = np.empty((0, m)), np.linalg.eigh(C)[1].T, 0.0, np.ones(n)
    while True:
        for v in new:
            lp.addRow(v @ C @ v, highspy.kHighsInf, n, everyone, np.square(Q @ v))
        cuts = np.concatenate([cuts, new])
        lp.run()
        solution = lp.getSolution()
        u = np.array(solution.col_value).clip(0)
        M = (Q[u > 0].T * u[u > 0]) @ Q[u > 0]
        value = 1 / (linalg.eigvalsh(C, M + 1e-14 * np.eye(m))[-1] * u.sum())
        if value > best:
            best, best_u = value, u
        slack, V = np.linalg.eigh(M - C)
        new, done = V.T[slack < 0], bool(best * u.sum() >= 1 - tol)
        if done or not len(new) or lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            factor = T @ cuts.T * np.sqrt(np.array(solution.row_dual).clip(0))
            return Answer(np.flatnonzero(best_u), best_u[best_u > 0], factor, done)
        room = np.einsum("ki,ij,kj->k", cuts, M - C, cuts)
        slackest = np.argsort(room)[m * (m + 1) :]
        idle = np.sort(slackest[np.array(solution.row_dual)[slackest] == 0]).astype(np.int32)
        lp.deleteRows(len(idle), idle)
        cuts = np.delete(cuts, idle, axis=0)


def _threads() -> int:
    """The thread count that the runner set for this process."""
    return int(os.environ.get("OMP_NUM_THREADS", 1))
