"""From a plan's regressors and its region to its figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates
from eopt.exact.blocks import block_numbers
from eopt.exact.regions.space import Space
from eopt.exact.sheet import RunSheet
from eopt.models.sheets.diagnostics.covariance import Covariance
from eopt.models.sheets.diagnostics.determinant import against_best_weights
from eopt.models.sheets.diagnostics.figures import Detail, Diagnostics
from eopt.models.sheets.diagnostics.ground import Ground
from eopt.models.sheets.diagnostics.power import power, standard_effects
from eopt.models.sheets.diagnostics.setting import Setting
from eopt.models.terms.model import Model
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import column_norms, flat
from eopt.numerics.threads import one_thread


@one_thread()
def diagnose(
    region: Space | Candidates,
    model: Model,
    rows: Floats,
    sheet: RunSheet | None = None,
    *,
    over: Space | Candidates | None = None,
    weights: ArrayLike | None = None,
    costs: tuple[Floats, Floats] | None = None,
    blocks: Sequence[Any] | np.ndarray | None = None,
    made: Floats | None = None,
    made_blocks: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    prior_runs: float | None = None,
    subsystem: Floats | None = None,
    targets: Sequence[str] | None = None,
) -> Diagnostics:
    """The figures of the plan whose regressors are `rows`, from arguments that are checked.

    sheet: the surveyed result of a search of `region`, if there was one.
    over: where to predict, if that is more than `region`.
    weights: of the rows, if they are not one run each. Whole numbers count runs.
    costs: of the candidates, and of the rows.
    prior: information per run, for `prior_runs` runs or else for all of them.
    targets: names for the columns of `subsystem`.
    """
    m = len(model.parameters)
    K = np.eye(m) if subsystem is None else subsystem.reshape(m, -1)
    prices, own_prices = costs or (None, None)
    rows, amounts, counted = _amounts(rows.reshape(len(rows), -1, m), weights, own_prices)
    numbers = None if blocks is None else block_numbers(blocks, len(rows), "blocks")
    total = amounts.sum() + (0 if made is None else len(made)) if counted else 1.0
    held = None if prior is None else np.asarray(prior, dtype=float) * (prior_runs or total)

    ground = Ground(region if over is None else over, m)
    setting = Setting.of(ground.glimpse, made, made_blocks, held, blocks is not None)
    X = setting.information(rows, amounts, numbers)
    scale = column_norms(np.concatenate([flat(ground.glimpse), X]))
    own = Covariance(X, scale)
    variance = ground.sweep(own.variances, prices if over is None else None)
    errors = np.sqrt(own.variances(K.T[:, None]))
    estimated = ["mean_variance", "max_variance"] * ground.sampled

    d_efficiency, best = None if sheet is None else sheet.d_efficiency, None
    among_weights = weights is not None and d_efficiency is None
    if np.isinf(errors).any():
        d_efficiency = 0.0
    elif among_weights:
        among, peaks = ground, variance.peaks
        if over is not None and over is not region:
            among = Ground(region, m)
            peaks = among.sweep(own.variances, prices).peaks
        d_efficiency, best, sure = against_best_weights(
            own, rows, total, setting.prior, K, among, prices, peaks, scale
        )
        estimated += ["d_efficiency"] * (not sure)
    elif sheet is not None and sheet.stopped and d_efficiency is not None:
        estimated.append("d_efficiency")
    if sheet is not None and sheet.reference is not None:
        runs = (region.rows if isinstance(region, Space) else region.take)(sheet.reference)
        slots = None if sheet.blocks is None else np.sort(sheet.blocks)
        best = setting.information(runs, np.ones(len(runs)), slots)
    reference = None
    if best is not None and subsystem is None and not ground.large:
        reference = ground.sweep(Covariance(best, scale).variances).quantiles

    error_df = None
    if counted and ground.trials.information is None:
        fitted = own if prior is None else Covariance(X[len(setting.prior) :], scale)
        error_df = round(total) * rows.shape[1] - fitted.rank - setting.nuisance(numbers)
    if model.guess is None:
        effects, df = standard_effects(K, ground.ends(variance.peaks)), error_df or 0
    else:
        effects, df = K.T @ model.guess, 0
    traded, curve = _trades(sheet)

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(targets or model.parameters, values.tolist(), strict=True))

    return Diagnostics(
        d_efficiency=d_efficiency,
        d_reference="weights" if among_weights else "sheets",
        mean_variance=variance.mean,
        max_variance=float(variance.quantiles[-1]),
        estimated=tuple(estimated),
        runs=round(total) if counted else None,
        error_df=error_df,
        standard_errors=named(errors),
        effects=named(effects),
        power=named(power(effects, errors, df)) if counted else None,
        traded=traded,
        trade_curve=curve,
        _detail=Detail(
            root=own.root.T @ K,
            quantiles=variance.quantiles,
            reference_quantiles=reference,
            sampled=len(ground.trials) * ground.sampled,
            known_variance=model.guess is not None,
            blocks=0 if numbers is None else int(setting.all_blocks(numbers).max()) + 1,
            made=len(setting.made),
            prior=prior is not None,
            costs=costs is not None,
        ),
    )


def _amounts(
    rows: Floats, weights: ArrayLike | None, costs: Floats | None
) -> tuple[Floats, Floats, bool]:
    """The rows in use, how much of each, and whether that is a number of runs.

    Otherwise it is a share of one run; or with costs, of one unit of cost, as the rows are too.
    """
    amounts = np.ones(len(rows)) if weights is None else np.asarray(weights, dtype=float)
    whole = weights is None or (not (amounts % 1).any() and amounts.max() < 2**40)
    counted = costs is None and whole and (weights is None or amounts.sum() > 1)
    if not counted:
        amounts = amounts / amounts.max() * (1 if costs is None else costs)
        amounts /= amounts.sum()
    if costs is not None:
        rows = rows / np.sqrt(costs)[:, None, None]
    return rows[amounts > 0], amounts[amounts > 0], bool(counted)


def _trades(sheet: RunSheet | None) -> tuple[float | None, tuple[tuple[float, float], ...]]:
    if sheet is None or sheet.curve is None:
        return None, ()
    curve = tuple((max(1 - share, 0.0), d) for share, d in sheet.curve.tolist())
    return max(1 - sheet.value / sheet.best_value, 0.0), curve
