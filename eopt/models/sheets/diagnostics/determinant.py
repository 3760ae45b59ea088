"""The D-efficiency of an approximate design, against D-optimal weights that are computed here.

The criterion is -log det(KᵀM⁻K) / s for K of rank s: D-optimality, or Ds-optimality for a
subsystem. It is maximised by L-BFGS on a working set, to which trials of high sensitivity are added
between rounds.

The sensitivity of a trial with information H is tr(H LLᵀ), where L is the part of a root of M⁻ that
bears on K. The gap is the largest sensitivity less its mean under the weights. By concavity, as in
the equivalence theorem, no design's criterion is higher by more than the gap.
"""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from eopt.exact.spec import DesignSpec
from eopt.models.sheets.diagnostics.covariance import Covariance
from eopt.models.sheets.diagnostics.points import EvaluationPoints
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import column_norms, flat, scores, weighted

GAP = 0.01  # the reference then falls short by far less, since its error is of second order
STEPS, ROUNDS = (3, 40), (2, 4)  # the fewest and most: of L-BFGS, and of adding trials
WORK = 5e9  # k·m² over all the steps, about a second's
START = 500  # trials, beside 4 a parameter
RIDGE = 1e-10  # keeps M regular where the best design for a subsystem is singular


def against_best_weights(
    spec: DesignSpec, own: Covariance, rows: Floats, points: EvaluationPoints, scale: Floats
) -> tuple[float, Floats, bool]:
    """The D-efficiency of a design against the best weights found, and two facts about those.

    The second result is X such that XᵀX is their total information. The third is whether they were
    shown to be D-optimal to within `GAP`.

    own, rows: the covariance of the design under review, and its trials' (k, r, m) regressors.
    points: the points of the region that the best weights may use.
    scale: the regressors' typical sizes in the region.
    """
    m, runs, prior = spec.parameters, spec.runs, spec.fixed / np.sqrt(spec.runs)
    trials = np.concatenate([points.some(START + 4 * m), points.peaks(own.root), rows])
    frame = Covariance(np.concatenate([prior, flat(trials) / np.sqrt(len(trials))]), scale).root
    basis = _basis(spec.K / scale[:, None]) * scale[:, None]
    target, unit = qr(frame.T @ basis, mode="economic")
    weights, gap = np.full(len(trials), 1 / len(trials)), np.inf
    allowed = int(WORK / (trials.size * m))
    steps = np.clip(allowed // ROUNDS[1], *STEPS)
    for _ in range(np.clip(allowed // steps, *ROUNDS)):
        weights, best, L = _optimise(_times(trials, frame), prior @ frame, target, weights, steps)
        X, L = np.concatenate([prior, weighted(trials, weights)]), frame @ L
        if points.large:
            break
        high = points.peaks(L)
        slopes, mean = scores(high, L), weights @ scores(trials, L)
        if (gap := slopes.max() - mean) < GAP:
            break
        used, high = weights > 1e-3 / len(weights), high[slopes > mean]
        trials = np.concatenate([trials[used], high])
        weights = np.append(weights[used], np.full(len(high), 0.1 / len(high)))
    log_det = _log_determinant(unit) - _log_determinant(qr(own.root.T @ basis, mode="r")[0])
    log_det -= np.log(runs)
    # The weights under review may themselves be the best that were found.
    return float(np.exp(log_det - max(best, log_det))), X * np.sqrt(runs), gap < GAP


def _optimise(
    trials: Floats, prior: Floats, target: Floats, start: Floats, steps: int
) -> tuple[Floats, float, Floats]:
    """The weights after at most `steps` of L-BFGS from `start`, their criterion and their factor L.

    The weights are v²/‖v‖² for an unconstrained v. `prior` holds rows that carry the fixed
    information, and `target` is an orthonormal basis of the subsystem.
    """
    m, s = target.shape
    floor = prior.T @ prior + RIDGE * np.eye(m)

    def criterion(weights: Floats) -> tuple[float, Floats]:
        X = weighted(trials, weights)
        root = np.linalg.inv(np.linalg.cholesky(floor + X.T @ X))
        if s == m:
            return -_log_determinant(root), root.T / np.sqrt(s)
        Q, R = np.linalg.qr(root @ target)
        return -_log_determinant(R), root.T @ Q / np.sqrt(s)

    def loss(v: Floats) -> tuple[float, Floats]:
        weights = v**2 / (v @ v)
        log_det, L = criterion(weights)
        slopes = scores(trials, L)
        return -log_det, 2 * v / (v @ v) * (weights @ slopes - slopes)

    options = {"maxiter": steps, "ftol": 1e-5, "gtol": 0, "maxcor": 5}
    v = minimize(loss, np.sqrt(start), jac=True, method="L-BFGS-B", options=options).x
    return v**2 / (v @ v), *criterion(v**2 / (v @ v))


def _basis(K: Floats) -> Floats:
    """Independent columns that span K's."""
    R, order = qr(K / column_norms(K), mode="r", pivoting=True)
    return K[:, order[: np.count_nonzero(np.abs(R.diagonal()) > 1e-12)]]


def _log_determinant(R: Floats) -> float:
    """The mean logarithm of the eigenvalues of RᵀR, for a triangular R."""
    return 2 * float(np.log(np.abs(R.diagonal())).mean())


def _times(trials: Floats, frame: Floats) -> Floats:
    """The (k, r, m) trials with each row multiplied by the matrix `frame`."""
    return (flat(trials) @ frame).reshape(*trials.shape[:2], -1)
