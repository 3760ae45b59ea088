"""Section 3: the E-optimal design as a plain semidefinite program, through cvxpy."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eopt.errors import InputError, SolverError
from eopt.reference.model import elementary, spectrum

TOLERANCE_OPTIONS = {
    "clarabel": ["tol_gap_abs", "tol_gap_rel", "tol_feas"],
    "scs": ["eps_abs", "eps_rel"],
    # Not cvxpy's `eps`: it also sets MOSEK's simplex tolerances, which refuse values under 1e-9.
    "mosek": [f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP", "MU_RED")],
    "sedumi": ["eps"],
}
EXTRAS = {"mosek": "MOSEK", "sedumi": "SeDuMi"}  # the solvers that eopt does not install itself


class Solution(NamedTuple):
    weights: np.ndarray  # one for each point
    value: float  # λ1 of that design, at most the optimum
    bound: float  # max tr(H(x) E), at least the optimum
    E: np.ndarray  # the witness of Corollary 1


def solve_sdp(points: ArrayLike, solver: str = "clarabel", tol: float | None = None) -> Solution:
    """Maximise t subject to M(ξ) ⪰ tI. `tol` replaces the solver's own tolerances.

    The solver's status is not trusted: `value` and `bound` are recomputed, and show how good the
    answer is. In this form SeDuMi factors an n × n matrix, and needs 1 GB for 3717 points.
    """
    import cvxpy as cp

    H = elementary(points)
    n, m, _ = H.shape
    spectrum(H, np.ones(n))  # the paper assumes that some design is nonsingular

    w, t = cp.Variable(n, nonneg=True), cp.Variable()
    M = cp.reshape(H.reshape(n, -1).T @ w, (m, m), order="C")
    definite = M >> t * np.eye(m)
    optimise(cp.Problem(cp.Maximize(t), [definite, cp.sum(w) == 1]), solver, tol)
    return recomputed(H, w.value, definite.dual_value)


def recomputed(H: np.ndarray, w: Any, E: Any) -> Solution:
    """Make a design of w and a witness of E, each at any scale, and compute what they attain."""
    if not (np.isfinite(w).all() and np.isfinite(E).all() and w.max() > 0 and np.trace(E) > 0):
        raise SolverError("the solver returned no design: its answer is zero, or not finite")
    weights = w.clip(0) / w.clip(0).sum()
    e, V = np.linalg.eigh(E)
    E = (V * e.clip(0)) @ V.T / e.clip(0).sum()
    value = np.linalg.eigvalsh(np.tensordot(weights, H, axes=1))[0]
    return Solution(weights, float(value), float(np.tensordot(H, E).max()), E)


def optimise(problem: Any, solver: str, tol: float | None = None) -> None:
    """The steps of cvxpy's `problem.solve`, less its warning about an inaccurate status."""
    import cvxpy as cp

    if solver not in TOLERANCE_OPTIONS:
        raise InputError(f"solver must be one of {', '.join(TOLERANCE_OPTIONS)}, not {solver!r}")
    try:
        backend, options = _backend(solver, tol)
        data, chain, inverse = problem.get_problem_data(backend, solver_opts=options)
        answer = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    except Exception as error:  # each back end has exceptions of its own
        raise SolverError(_explain(solver, error)) from error
    if answer.status in cp.settings.SOLUTION_PRESENT:
        problem.unpack(answer)
    if any(constraint.dual_value is None for constraint in problem.constraints):
        raise SolverError(f"{solver} returned no design (status: {answer.status})")


def _backend(solver: str, tol: float | None) -> tuple[Any, dict[str, Any]]:
    """The solver as cvxpy knows it, and its options."""
    tolerances = {} if tol is None else dict.fromkeys(TOLERANCE_OPTIONS[solver], tol)
    if solver == "mosek":  # a solve that stalls has the status "unknown"; we judge its iterate
        return "MOSEK", {"mosek_params": tolerances, "accept_unknown": True}
    if solver == "sedumi":
        from sedumipy.cvxpy_interface import SEDUMIPY

        return SEDUMIPY(), tolerances | {"fid": 0}  # prints nothing
    return solver.upper(), tolerances


def _explain(solver: str, error: Exception) -> str:
    reason = " ".join(str(error).split())
    if solver in EXTRAS and (isinstance(error, ImportError) or "not installed" in reason):
        remedy = f"install eopt's `{solver}` extra, or use the solver clarabel"
        return f"{EXTRAS[solver]} is not installed: {remedy}"
    if solver == "mosek" and "license" in reason.lower():
        return "MOSEK is installed but has no valid licence: add one, or use the solver clarabel"
    if isinstance(error, MemoryError):
        return f"{solver} ran out of memory. {reason}".strip()
    return f"{solver} failed: {reason}"
