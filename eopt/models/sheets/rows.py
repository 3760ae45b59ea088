"""What is known of each row of a plan, or of the runs already made."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eopt.models.factors.factor import Factor, Points


@dataclass(frozen=True)
class RunTable:
    """A table of runs, read against the region and its model.

    factors: the model's factors, then the other columns that the costs and limits need.
    points: their values, with the last digits restored where a spreadsheet has rounded them.
    costs: of each row; 1 if there are no costs, or they were not asked for.
    places: for each quota's column, each row's index among its levels, or -1.
    retired: for each row, whether it has a level that the constraints rule out.
    """

    table: pd.DataFrame
    factors: list[Factor]
    points: Points
    regressors: np.ndarray
    costs: np.ndarray
    places: dict[str, np.ndarray]
    retired: np.ndarray
