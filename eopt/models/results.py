"""What a `Problem` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eopt.design import Design


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A design in the user's units and names.

    table: the candidates' columns and `weight`, or `run` and one row a run, in the order to run
        them. For a plan under check, the table that was given.
    weights: each row's share of the trials in the table.
    value: λ1 of the information matrix per trial.
    bound: no design on the candidates has a larger value.
    worst: the unit combination of parameters that is estimated worst, by name.
    converged: whether the solver reached its tolerance. `value` and `bound` hold either way.
    weight_column: the table's column of weights, or None if each row is one run.
    outside: the index labels of the table's rows that are not candidates.
    """

    table: pd.DataFrame
    weights: np.ndarray
    value: float
    bound: float
    worst: pd.Series
    converged: bool
    weight_column: str | None = None
    outside: tuple[object, ...] = ()
    _design: Design | None = None

    @property
    def efficiency(self) -> float:
        """value / bound: the E-efficiency is at least this. Rows outside can take it past 1."""
        return self.value / self.bound

    def __repr__(self) -> str:
        quality = f"value={self.value:.7g}, efficiency={self.efficiency:.4f}"
        return f"Plan({len(self.table)} rows, {quality})"


@dataclass(frozen=True, eq=False, repr=False)
class Kept:
    """What screening leaves, under two separate guarantees.

    table: the candidates that may support an E-optimal approximate design. No other does.
    core: some of those rows. An optimal design may use others too, but with a total weight of
        at most `outside_weight`.
    """

    table: pd.DataFrame
    core: pd.DataFrame
    outside_weight: float

    def __repr__(self) -> str:
        return f"Kept({len(self.table)} rows, core of {len(self.core)})"
