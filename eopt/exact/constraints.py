"""Constraints on the numbers of new runs: caps, linear constraints, a ban on repeats, a budget.

Their coefficients are functions of the points, so they apply to any points of a region.

A budget leaves the number of runs open. It becomes a constraint on a fixed number by a slack
variable: take as many runs as the cheapest trials allow, and add a null point that costs nothing
and has no information. The runs at the null point are the ones not made.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eopt.candidates import Candidates
from eopt.core.constraints import Constraints
from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices

# Indices into a list, or the keys of a stated region's settings. Both can be sorted and compared.
Points = NDArray[Any]

MAX_RUNS = 10**6
MAX_CONSTRAINED = 600_000  # points, up to which a grid without ranges is listed under constraints
ROUNDING = 1e-12  # a sum may pass its limit by this share of its terms' absolute values


@dataclass(frozen=True)
class Budget:
    """A limit on the total cost of the new runs.

    costs: gives the cost of one run at each of some points.
    null: the index or key of the null point, which stands for a run not made.
    """

    total: float
    costs: Callable[[Points], Floats]
    null: Any


@dataclass(frozen=True)
class CountConstraints:
    """The constraints on the numbers of new runs, in a form that applies to any points.

    The defaults impose none. An instance is true if it holds more than a ban on repeats.

    repeats: whether a point may have more than one new run.
    stated: given some points, returns the user's caps and linear constraints with a column for each
        of them.
    """

    repeats: bool = True
    stated: Callable[[Points], Constraints] | None = None
    budget: Budget | None = None

    def __bool__(self) -> bool:
        return self.stated is not None or self.budget is not None

    def is_real(self, points: Points) -> np.ndarray:
        """Which of these points are not a budget's null point."""
        return np.ones(len(points), bool) if self.budget is None else points != self.budget.null

    def on(self, points: Points) -> Constraints:
        """The caps and linear constraints on the counts at these distinct points.

        The caps are rounded down to whole runs, and are at most 1 without repeats. A budget is the
        last row. Its null point has no cap, and a coefficient of 0 in every row.
        """
        real = self.is_real(points)
        own = _none(int(real.sum())) if self.stated is None else self.stated(points[real])
        caps = np.full(len(points), np.inf)
        caps[real] = np.floor(own.caps * (1 + ROUNDING)).clip(max=np.inf if self.repeats else 1)
        if not self.repeats:
            name = "the caps and the ban on repeats" if own.capped else "the ban on repeats"
            own = replace(own, caps_name=name)
        if self.budget is None:
            return replace(own, caps=caps)
        costs = sparse.csr_array(self.budget.costs(points[real])[None])
        A = sparse.vstack([own.A, costs], "csr")
        columns = np.flatnonzero(real)[A.indices]  # the null point's column is empty
        return replace(
            own,
            caps=caps,
            A=sparse.csr_array((A.data, columns, A.indptr), (A.shape[0], len(points))),
            low=np.append(own.low, -np.inf),
            high=np.append(own.high, self.budget.total),
            names=(*own.names, "the budget"),
            owners=(*own.owners, -1),
        )


class WithNullPoint(Candidates):
    """A list of candidates followed by a budget's null point, whose regressors are 0."""

    def __init__(self, given: Candidates) -> None:
        self.given, self.error, self.names = given, given.error, given.names
        self.shape = (len(given) + 1, *given.shape[1:])
        if given.information is not None:
            self.information = np.pad(given.information, ((0, 1), (0, 0), (0, 0)))

    def unchecked(self, which: Indices | slice) -> Floats:
        at = np.arange(*which.indices(len(self))) if isinstance(which, slice) else which
        rows, real = np.zeros((len(at), *self.shape[1:])), at < len(self.given)
        rows[real] = self.given.take(at[real])
        return rows


def checked_budget(budget: Any) -> float:
    is_number = isinstance(budget, numbers.Real) and not isinstance(budget, bool)
    if not (is_number and 0 < budget < math.inf):
        raise InputError(f"the budget must be a positive number, not {budget!r}")
    return float(budget)


def most_runs(costs: Floats, budget: float, caps: Floats) -> int:
    """The most runs that the budget buys, taking the cheapest points first, each up to its cap.

    Raises InputError if that is 0 or over MAX_RUNS.
    """
    order, money = np.argsort(costs), budget * (1 + ROUNDING)
    each = np.minimum(caps[order], MAX_RUNS + 1)
    left = money - np.append(0, np.cumsum(each * costs[order])[:-1])
    runs = int(np.floor(left / costs[order]).clip(0, each).sum())
    if not runs:
        raise InputError(f"a budget of {budget:g} buys no run that is allowed")
    if runs > MAX_RUNS:
        raise InputError(f"a budget of {budget:g} could buy over {MAX_RUNS} runs, the limit")
    return runs


def _none(n: int) -> Constraints:
    """Constraints on n points that allow everything: infinite caps and no rows."""
    no_limits = np.empty(0)
    return Constraints(np.full(n, np.inf), sparse.csr_array((0, n)), no_limits, no_limits, (), ())
