"""Computation of a design's `Diagnostics`: D-efficiency, variances, standard errors and power."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eopt.exact.sheet import TradeOff
from eopt.exact.spec import Allocation, DesignSpec
from eopt.models.setup import Setup
from eopt.models.sheets.diagnostics.covariance import Covariance
from eopt.models.sheets.diagnostics.determinant import against_best_weights
from eopt.models.sheets.diagnostics.figures import Detail, Diagnostics
from eopt.models.sheets.diagnostics.points import EXAMPLES, EvaluationPoints
from eopt.models.sheets.diagnostics.power import power, standard_effects
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import column_norms, flat
from eopt.numerics.threads import one_thread


@one_thread()
def diagnose(
    setup: Setup,
    spec: DesignSpec,
    design: Allocation,
    compared: Callable[[], TradeOff | None] | None = None,
) -> Diagnostics:
    """The diagnostics of a design for this specification.

    compared: for an exact design, a function that returns its comparison with the other sheets
        found, or None if there are none. Without it the design is weights, and its D-efficiency is
        against D-optimal weights. Such weights count runs if `spec.runs` is over 1.
    """
    m, guess = len(setup.model.parameters), setup.model.guess
    K = np.eye(m) if setup.K is None else setup.K.reshape(m, -1)
    counted = compared is not None or spec.runs > 1
    total = round(design.counts.sum()) + len(spec.made)
    per_cost = compared is None and setup.costs is not None
    points, X = EvaluationPoints(setup.searched, m), _information(spec, design)
    scale = column_norms(np.concatenate([flat(points.some(max(EXAMPLES // m, 4 * m))), X]))
    own = Covariance(X, scale)
    variance, errors = points.distribution(own.variances), np.sqrt(own.variances(K.T[:, None]))

    trade_off, d_efficiency, best, sure = compared and compared(), None, None, True
    if trade_off is not None:
        d_efficiency, sure = trade_off.d_efficiency, not trade_off.stopped
        best = _information(spec, trade_off.reference)
    if np.isinf(errors).any():
        d_efficiency, sure = 0.0, True
    elif compared is None:
        among = EvaluationPoints(spec.region, m) if per_cost else points
        d_efficiency, best, sure = against_best_weights(spec, own, design.rows, among, scale)
    reference = None
    if best is not None and setup.K is None and not points.large:
        reference = points.distribution(Covariance(best, scale).variances).quantiles

    error_df = None
    if counted and points.trials.information is None:
        rank = Covariance(_information(replace(spec, prior=None), design), scale).rank
        error_df = total * design.rows.shape[1] - rank - spec.blocks.degrees
    effects = standard_effects(K, variance.ends) if guess is None else K.T @ guess
    test_df = (error_df or 0) if guess is None else 0  # a guess fixes σ, so the test is a z test
    curve = trade_off.curve.tolist() if trade_off else []
    estimated = ["mean_variance", "max_variance"] if points.sampled else []

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(setup.targets, values.tolist(), strict=True))

    return Diagnostics(
        d_efficiency=d_efficiency,
        d_reference="sheets" if compared else "weights",
        mean_variance=variance.mean,
        max_variance=float(variance.quantiles[-1]),
        estimated=tuple(estimated if sure else [*estimated, "d_efficiency"]),
        runs=total if counted else None,
        error_df=error_df,
        standard_errors=named(errors),
        effects=named(effects),
        power=named(power(effects, errors, test_df)) if counted else None,
        traded=trade_off and 1 - trade_off.value,
        trade_curve=tuple((1 - value, d) for value, d in curve),
        _detail=Detail(
            root=own.root.T @ K,
            quantiles=variance.quantiles,
            reference_quantiles=reference,
            sampled=len(points.trials) if points.sampled else 0,
            known_variance=guess is not None,
            blocks=spec.blocks.count,
            made=len(spec.made),
            prior=spec.prior is not None,
            costs=per_cost,
        ),
    )


def _information(spec: DesignSpec, design: Allocation) -> Floats:
    """X such that XᵀX is the information on the user's parameters.

    In blocks, the blocks' effects are taken to average 0 over all the runs.
    """
    if spec.blocks.appended:
        return spec.information(design, spec.blocks.anchor[:0])[:, :-1]
    if not spec.blocks:
        return spec.information(design)
    sums = spec.blocks.made_sum + design.counts @ flat(design.rows)
    return spec.information(design, sums[None] / np.sqrt(spec.total))
