"""The other ways to an approximate design, each in the fastest accurate form that we found."""

import os
from typing import Any

import numpy as np
from scipy import linalg, sparse

from eopt.reference.sdp import TOLERANCE_OPTIONS
from reproduce.benchmark.data import SEED, Limited, Listed, matrix
from reproduce.benchmark.forms import Dual, pose, whiten
from reproduce.benchmark.judge import Answer
from reproduce.experiments.example import RANDOM_PILOT_SIZE

CAREFUL = 1e-9  # at this tolerance and below, a peer gets a slower and more accurate method


def qics(F: Listed, tol: float) -> Answer:
    import qics

    form = pose(F)
    cones = [qics.cones.NonNegOrthant(form.n), qics.cones.PosSemidefinite(form.m)]
    c, h = form.c[:, None], form.h[:, None]
    options = {"verbose": 0, "tol_gap": tol, "tol_feas": tol, "ir": tol <= CAREFUL, "max_iter": 300}
    if sparse.issparse(form.G):  # its standard form is the one that makes use of sparsity
        model = qics.Model(c=h, A=sparse.csr_matrix(form.G.T), b=-c, cones=cones)
        result = qics.Solver(model, **options).solve()
        x, z = -result["y_opt"], result["x_opt"]
    else:
        result = qics.Solver(qics.Model(c=c, G=form.G, h=h, cones=cones), **options).solve()
        x, z = result["x_opt"], result["z_opt"].vec
    return form.answer(x, z, result["sol_status"] == "optimal")


def cvxopt(F: Listed, tol: float) -> Answer:
    from cvxopt import solvers

    form = pose(F)
    result = solvers.conelp(
        *map(_for_cvxopt, (form.c, form.G, form.h)),
        dims={"l": form.n, "q": [], "s": [form.m]},
        kktsolver="qr" if tol <= CAREFUL else "chol",
        options={"show_progress": False, "abstol": tol, "reltol": tol, "feastol": tol},
    )
    return form.answer(result["x"], result["z"], result["status"] == "optimal")


def dsdp(F: Listed, tol: float) -> Answer:
    """DSDP as CVXOPT carries it. It finds and uses the low rank of each variable's matrix."""
    from cvxopt import dsdp

    form = pose(F)
    n, G, h = form.n, form.G, form.h
    linear, definite = G[:n], G[n:]
    if isinstance(form, Dual):
        definite = sparse.coo_array(definite)
    else:
        linear = sparse.coo_array(linear)
    c, Gl, hl, Gs, hs = map(
        _for_cvxopt, (form.c, linear, h[:n], definite, h[n:].reshape(form.m, -1))
    )
    dsdp.options["DSDP_GapTolerance"] = tol
    status, x, _, zl, zs = dsdp.sdp(c, Gl, hl, [Gs], [hs])
    z = np.r_[np.ravel(zl), np.ravel(zs[0], order="F")]
    return form.answer(x, z, status == "DSDP_PDFEASIBLE")


def _for_cvxopt(A: Any) -> Any:
    import cvxopt

    if not sparse.issparse(A):
        return cvxopt.matrix(A)
    A = sparse.csc_array(A).tocoo()  # in the order in which it is stored
    return cvxopt.spmatrix(A.data, A.row.astype(int), A.col.astype(int), A.shape)


def sdpa(F: Listed, tol: float) -> Answer:
    """SDPA, called below `sdpap.solve`, which would add copies and checks of its own."""
    import sdpap
    from sdpap.sdpacall.sdpacall import solve_sdpa

    form = pose(F)
    options = {"print": "no", "epsilonStar": tol, "epsilonDash": tol, "numThreads": _threads()}
    A, b, c = map(sparse.csc_matrix, (form.G.T, -form.c[:, None], form.h[:, None]))
    z, x, _, info = solve_sdpa(A, b, c, sdpap.SymCone(l=form.n, s=(form.m,)), sdpap.param(options))
    return form.answer(x.toarray(), z.toarray(), info["phasevalue"] == "pdOPT")


def clarabel(F: Listed, tol: float) -> Answer:
    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tol)
    return _cvxpy(F, tol <= CAREFUL, solver="CLARABEL", direct_solve_method="qdldl", **tolerances)


def scs(F: Listed, tol: float) -> Answer:
    return _cvxpy(F, False, solver="SCS", eps_abs=tol, eps_rel=tol)


def mosek(F: Listed, tol: float) -> Answer:
    settings = dict.fromkeys(TOLERANCE_OPTIONS["mosek"], tol) | {"MSK_IPAR_NUM_THREADS": _threads()}
    return _cvxpy(F, tol <= CAREFUL, solver="MOSEK", mosek_params=settings, accept_unknown=True)


def _cvxpy(F: Listed, in_weights: bool, **options: Any) -> Answer:
    """The dual form is the quicker. Its own dual, in the weights, gives more accurate weights."""
    import cvxpy as cp

    form = pose(F)
    n, shape = form.n, (form.m, form.m)
    scores, unpack = form.G[:n], sparse.csc_array(-form.G[n:])
    if in_weights and isinstance(form, Dual):
        u = cp.Variable(n, nonneg=True)
        slack, packed = scores.T @ u + form.c, form.m * (form.m + 1) // 2
        definite = cp.reshape(unpack @ slack, shape, order="C") >> 0
        limits = [slack[packed:] == 0] if len(form.c) > packed else []
        problem = cp.Problem(cp.Minimize(form.h[:n] @ u), [definite, *limits])
        problem.solve(**options)
        x = None if u.value is None else unpack.T @ definite.dual_value.ravel()
        return form.answer(x, u.value, problem.status == "optimal")
    x = cp.Variable(len(form.c))
    definite = cp.reshape(form.h[n:] + unpack @ x, shape, order="C") >> 0
    constraints = [scores @ x <= form.h[:n], definite]
    problem = cp.Problem(cp.Minimize(form.c @ x), constraints)
    problem.solve(**options)
    z = np.concatenate([np.ravel(constraint.dual_value) for constraint in constraints])
    return form.answer(x.value, z, problem.status == "optimal")


def pilot_delete_solve(F: np.ndarray, tol: float) -> Answer:
    """The paper's method, with a random pilot set and QICS for both semidefinite programs."""
    from eopt.reference import theorem_1

    n = len(F)
    pilot = np.random.default_rng(SEED).choice(n, min(RANDOM_PILOT_SIZE, n // 4), replace=False)
    weights = np.zeros(n)
    weights[pilot] = qics(F[pilot], tol).weights.clip(0)
    keep = theorem_1(F, weights).keep
    return qics(F[keep], tol)._replace(support=keep)


def cutting_plane(F: Listed, tol: float) -> Answer:
    """Kelley's method: max t subject to vᵀ(M(w) - tC)v ≥ 0 for a growing set of vectors v.

    Each round cuts with every violated eigenvector, and HiGHS restarts from its last basis.
    The rows are dense, so the slackest are dropped once there are twice as many as can bind.
    """
    import highspy

    Q, T, C = whiten(matrix(F))
    n, m = Q.shape
    everyone = np.arange(n + 1, dtype=np.int32)
    lp = highspy.Highs()
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("presolve", "off")
    lp.setOptionValue("simplex_scale_strategy", 0)  # the rows are well scaled already
    lp.setOptionValue("threads", _threads())
    lp.setOptionValue("primal_feasibility_tolerance", max(tol / 1000, 1e-10))
    lp.setOptionValue("dual_feasibility_tolerance", tol / 10)
    upper = np.full(n + 1, highspy.kHighsInf)
    shares: Any = sparse.csr_array(np.ones((1, n)))
    total = 1.0
    if isinstance(F, Limited) and F.alone:
        upper[:n] = F.limit
    elif isinstance(F, Limited):
        shares, total = F.members, F.limit
    lp.addVars(n + 1, np.zeros(n + 1), upper)
    lp.changeColCost(n, -1)
    fixed = shares.shape[0]
    totals = np.full(fixed, total)
    lp.addRows(fixed, totals, totals, shares.nnz, shares.indptr[:-1], shares.indices, shares.data)

    cuts, new, best, best_w = np.empty((0, m)), np.linalg.eigh(C)[1].T, 0.0, np.ones(n)
    while True:
        for v in new:
            lp.addRow(0, highspy.kHighsInf, n + 1, everyone, np.r_[np.square(Q @ v), -v @ C @ v])
        cuts = np.concatenate([cuts, new])
        lp.run()
        solution = lp.getSolution()
        x, duals = np.array(solution.col_value).clip(0), np.array(solution.row_dual)[fixed:]
        w, t = x[:n], x[n]
        M = (Q[w > 0].T * w[w > 0]) @ Q[w > 0]
        value = 1 / linalg.eigvalsh(C, M + 1e-14 * np.eye(m))[-1]
        if value > best:
            best, best_w = value, w
        slack, V = np.linalg.eigh(M - t * C)
        new, done = V.T[slack < 0], bool(best >= t * (1 - tol))
        if done or not len(new) or lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            factor = T @ cuts.T * np.sqrt(duals.clip(0))
            return Answer(np.flatnonzero(best_w), best_w[best_w > 0], factor, done)
        room = np.einsum("ki,ij,kj->k", cuts, M - t * C, cuts)
        slackest = np.argsort(room)[m * (m + 1) :]
        idle = np.sort(slackest[duals[slackest] == 0]).astype(np.int32)
        lp.deleteRows(len(idle), idle + fixed)
        cuts = np.delete(cuts, idle, axis=0)


def _threads() -> int:
    """The thread count that the runner set for this process."""
    return int(os.environ.get("OMP_NUM_THREADS", 1))
