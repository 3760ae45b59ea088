"""Candidates given as regressors, which have only their index for a name."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, Values
from eopt.models.regions.region import Region, Which
from eopt.models.terms.model import Model

INDEX = "index"


class Array(Region):
    """The region whose candidates are the rows of an array of regressors.

    Its one column, `index`, numbers them from 0.
    """

    name = "an array of regressors"

    def __init__(self, regressors: Candidates) -> None:
        super().__init__()
        self._regressors = regressors
        self.columns = [INDEX]

    @property
    def size(self) -> int:
        return len(self._regressors)

    def model(self) -> Model:
        """The model that looks a point's regressors up."""

        def look_up(points: Points) -> np.ndarray:
            indices: np.ndarray = np.asarray(points[INDEX])
            wrong = (indices != np.round(indices)) | (indices < 0) | (indices >= self.size)
            if wrong.any():
                raise InputError(
                    f"the index {indices[wrong][0]:g} is not one of 0 to {self.size - 1}"
                )
            return self._regressors.take(indices.astype(np.intp))

        names = [f"f{j}" for j in range(self._regressors.parameters)]
        description = ["regressors as given; rows and parameters are counted from 0"]
        return Model([self.factor(INDEX)], names, names, description, look_up)

    def rows(self, which: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({INDEX: which}, index=which)

    def candidates(self, model: Model) -> Candidates:
        return self._regressors

    def matches(self, factors: Sequence[Factor], points: Points) -> list[list[int]]:
        return [[int(index)] for index in points[INDEX]]  # the model refuses a wrong one

    def settings(self, name: str) -> Values:
        return np.array([0.0, self.size - 1])  # only their range is of use

    def unrounded(self, points: Points, most: float) -> Points:
        return points

    def _values(self, names: Sequence[str], which: Which) -> dict[str, Values]:
        indices = np.arange(which.start, which.stop) if isinstance(which, slice) else which
        return {INDEX: indices.astype(np.float64)}
