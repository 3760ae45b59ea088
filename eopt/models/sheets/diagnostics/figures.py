"""`Diagnostics`, which holds a plan's D-efficiency, variances, standard errors and power."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from eopt.exact.bounds.bound import TIE
from eopt.numerics.checks import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How good a plan is by other measures than λ1. Runs already made and a prior count.

    Variances are in units of σ², the variance of one run, and standard errors and effects in
    units of σ. For weights they are for one run, or one unit of cost: divide variances by N.
    What the plan cannot estimate has an infinite variance.

    d_efficiency: the geometric mean of the information's eigenvalues, as a share of the largest
        found. None if the search for that was interrupted.
    d_reference: where that was sought: among "sheets" of this size, or among all "weights".
    mean_variance, max_variance: of the predicted mean response, over the region.
    estimated: the names of those three that come from a sample of the region, or a search cut
        short. Such a largest variance may be too low, and such a D-efficiency too high.
    runs: their number, or None for weights.
    error_df: the degrees of freedom left to estimate σ. None for weights, and for candidates that
        are given as information matrices.
    standard_errors: by parameter, or by combination of a subsystem.
    effects: the sizes that `power` assumes. Each makes its term move the response by 2σ across
        the region; in a logistic or Poisson model, it is the guess.
    power: of the two-sided test at the 5% level: a t test, or a z test if σ is known or there are
        no degrees of freedom. None for weights.
    traded: the share of the best λ1 found that the plan lacks, or None if none was sought.
    trade_curve: that share and the D-efficiency, for each sheet found that no other beats on both.
    """

    d_efficiency: float | None
    d_reference: str
    mean_variance: float
    max_variance: float
    estimated: tuple[str, ...]
    runs: int | None
    error_df: int | None
    standard_errors: dict[str, float]
    effects: dict[str, float]
    power: dict[str, float] | None
    traded: float | None
    trade_curve: tuple[tuple[float, float], ...]
    _detail: "Detail"

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation matrix of the estimates, with NaN for any that is not estimable."""
        names, errors = list(self.standard_errors), np.array(list(self.standard_errors.values()))
        unit = self._detail.root / np.where(np.isfinite(errors) & (errors > 0), errors, np.nan)
        return pd.DataFrame((unit.T @ unit).clip(-1, 1), names, names)

    @property
    def variance_unit(self) -> str:
        """What the variances are multiples of."""
        return "σ²" if self.runs else "σ²/budget" if self._detail.costs else "σ²/N"

    def d_efficiency_at(self, trade: float) -> float:
        """The largest D-efficiency found among the sheets that give up at most this share of λ1."""
        return max((d for lost, d in self.trade_curve if lost <= max(trade, TIE)), default=0.0)

    def as_json(self) -> dict[str, Any]:
        """The fields, with None for a figure that is infinite."""
        return {f.name: _finite(getattr(self, f.name)) for f in fields(self) if f.name[0] != "_"}

    def __repr__(self) -> str:
        names = "d_efficiency", "mean_variance", "max_variance", "error_df"
        shown = ((name, getattr(self, name)) for name in names)
        return f"Diagnostics({', '.join(f'{n}={v:.4g}' for n, v in shown if v is not None)})"


@dataclass(frozen=True, eq=False)
class Detail:
    """What the summary and the page need beside the figures."""

    root: Floats  # its columns' dot products are the estimates' covariances
    quantiles: Floats  # of the variance over the region, at even steps from 0 to 1
    reference_quantiles: Floats | None  # of the variance for the best design by determinant
    sampled: int  # the size of the sample that the variances come from, or 0 if there is none
    known_variance: bool  # whether the model fixes σ
    blocks: int  # their number, with those of the runs made; 0 without blocks
    made: int  # the number of runs already made
    prior: bool  # whether there is one
    costs: bool  # whether the figures are for one unit of cost


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
