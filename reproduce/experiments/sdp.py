"""The SDP of the experiments, in a form that the chosen solver can hold in memory."""

import numpy as np

from eopt import reference
from eopt.reference.sdp import Solution, optimise, recomputed


def solve(points: np.ndarray, solver: str, tol: float | None = None) -> Solution:
    """`reference.solve_sdp`, but in standard form for SeDuMi, which then has no n × n matrix."""
    form = standard_form if solver == "sedumi" else reference.solve_sdp
    return form(points, solver, tol)


def standard_form(points: np.ndarray, solver: str, tol: float | None = None) -> Solution:
    """Minimise Σ u(x) subject to Σ u(x) H(x) - S = I, u ≥ 0 and S ⪰ 0. Then ξ = u / Σu.

    This has an equation for each distinct entry of M, whatever n is. cvxpy hands its problem to
    SeDuMi as SeDuMi's dual, so we state the dual: maximise tr N with tr(H(x) N) ≤ 1 and N ⪰ 0.
    """
    import cvxpy as cp

    H = reference.elementary(points)
    n, m, _ = H.shape
    N = cp.Variable((m, m), PSD=True)
    scores = H.reshape(n, -1) @ cp.vec(N, order="C") <= 1
    optimise(cp.Problem(cp.Maximize(cp.trace(N)), [scores]), solver, tol)
    return recomputed(H, scores.dual_value, N.value)
