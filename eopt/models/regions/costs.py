"""The cost of a trial, at any point."""

from typing import Any

import numpy as np

from eopt.errors import InputError
from eopt.models.factors.expression import Expression
from eopt.models.factors.factor import Points, describe_point
from eopt.models.regions.array import INDEX, Array
from eopt.models.regions.region import Region
from eopt.numerics.checks import one_each

MAX_CANDIDATES = 10**8  # costs are held in memory, at 8 bytes each


class Costs:
    """The cost of a trial, from an expression in the region's columns.

    For an array of regressors, `given` is instead one number for each row. The attribute `factors`
    lists the columns that the cost depends on.
    """

    def __init__(self, given: Any, region: Region) -> None:
        if isinstance(given, str) == isinstance(region, Array):
            raise InputError(
                "costs are a column or an expression for a table or a grid, "
                "and an array with one number a row for regressors"
            )
        self._expression = None
        if not isinstance(given, str):
            self.factors = [region.factor(INDEX)]
            self._given = one_each(given, region.size, "costs")
            return
        if region.exceeds(MAX_CANDIDATES):
            raise InputError(f"with costs, the limit is {MAX_CANDIDATES:,} candidates")
        self._expression = Expression(given, region.columns, region.name)
        self.factors = [region.factor(name) for name in self._expression.columns]
        if not self.factors:
            raise InputError(f"the costs {given!r} name no column, so all trials cost the same")

    def of_candidates(self, region: Region) -> np.ndarray:
        """The cost of each of the region's numbered candidates, in order."""
        if self._expression is None:
            return self._given
        return np.concatenate([self.at(block) for block in region.blocks(self.factors)])

    def at(self, points: Points) -> np.ndarray:
        """The cost at each of these points. One that is not positive and finite is an error."""
        if self._expression is None:
            return self._given[np.asarray(points[INDEX], dtype=np.intp)]
        costs = self._expression.values(points)
        wrong = ~(np.isfinite(costs) & (costs > 0))
        if wrong.any():
            first = int(wrong.argmax())
            raise InputError(
                f"a cost must be positive and finite, but {self._expression.text!r} is "
                f"{costs[first]:g} at {describe_point(points, first)}"
            )
        return costs
