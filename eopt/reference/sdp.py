"""Section 3: the E-optimal design as a plain semidefinite program, through cvxpy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eopt.errors import InputError, SolverError
from eopt.reference.model import elementary, spectrum

TOLERANCE_OPTIONS = {
    "clarabel": ["tol_gap_abs", "tol_gap_rel", "tol_feas"],
    "scs": ["eps_abs", "eps_rel"],
    "mosek": ["eps"],
}


class Solution(NamedTuple):
    weights: np.ndarray  # one for each point
    value: float  # λ1 of that design, at most the optimum
    bound: float  # max tr(H(x) E), at least the optimum
    E: np.ndarray  # the witness of Corollary 1


def solve_sdp(points: ArrayLike, solver: str = "clarabel", tol: float | None = None) -> Solution:
    """Maximise t subject to M(ξ) ⪰ tI. `tol` replaces the solver's own tolerances.

    The solver's status is not trusted: `value` and `bound` are recomputed, and show how good the
    answer is.
    """
    import cvxpy as cp

    if solver not in TOLERANCE_OPTIONS:
        raise InputError(f"solver must be one of {', '.join(TOLERANCE_OPTIONS)}, not {solver!r}")
    H = elementary(points)
    n, m, _ = H.shape
    spectrum(H, np.ones(n))  # the paper assumes that some design is nonsingular

    w, t = cp.Variable(n, nonneg=True), cp.Variable()
    M = cp.reshape(H.reshape(n, -1).T @ w, (m, m), order="C")
    definite = M >> t * np.eye(m)
    problem = cp.Problem(cp.Maximize(t), [definite, cp.sum(w) == 1])
    options = {} if tol is None else dict.fromkeys(TOLERANCE_OPTIONS[solver], tol)
    try:
        # The steps of problem.solve, less its warning about a status that is not trusted anyway.
        data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=options)
        answer = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    except Exception as error:  # each back end has exceptions of its own
        raise SolverError(_explain(solver, error)) from error
    if answer.status in cp.settings.SOLUTION_PRESENT:
        problem.unpack(answer)
    if w.value is None or definite.dual_value is None:
        raise SolverError(f"{solver} returned no design (status: {answer.status})")

    weights = w.value.clip(0) / w.value.clip(0).sum()
    e, V = np.linalg.eigh(definite.dual_value)
    E = (V * e.clip(0)) @ V.T / e.clip(0).sum()
    value = np.linalg.eigvalsh(np.tensordot(weights, H, axes=1))[0]
    return Solution(weights, float(value), float(np.tensordot(H, E).max()), E)


def _explain(solver: str, error: Exception) -> str:
    reason = " ".join(str(error).split())
    if solver == "mosek" and "not installed" in reason:
        return "MOSEK is not installed: install eopt's `mosek` extra, or use the solver clarabel"
    if solver == "mosek" and "license" in reason.lower():
        return "MOSEK is installed but has no valid licence: add one, or use the solver clarabel"
    return f"{solver} failed: {reason}"
