"""A budget, as a constraint on a fixed number of runs.

Take as many runs as the cheapest trials allow, and add one candidate that costs nothing and says
nothing. The runs at that candidate are the ones not made.
"""

import math
import numbers
from dataclasses import replace

import numpy as np
from scipy import sparse

from eopt.candidates import Candidates
from eopt.core.constraints import Constraints
from eopt.errors import InputError
from eopt.exact.request import MAX_RUNS
from eopt.exact.search.limits import ROUNDING
from eopt.numerics.checks import Floats, Indices


class WithBlank(Candidates):
    """The candidates, and after them one whose regressors are 0."""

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


def most_runs(costs: Floats, budget: float, caps: Floats) -> int:
    """The number of runs that the budget buys, cheapest first."""
    if isinstance(budget, bool) or not (isinstance(budget, numbers.Real) and 0 < budget < math.inf):
        raise InputError(f"the budget must be a positive number, not {budget!r}")
    order, money = np.argsort(costs), budget * (1 + ROUNDING)
    each = np.minimum(caps[order], MAX_RUNS + 1)
    left = money - np.append(0, np.cumsum(each * costs[order])[:-1])
    runs = int(np.floor(left / costs[order]).clip(0, each).sum())
    if not runs:
        raise InputError(f"a budget of {budget:g} buys no run that is allowed")
    if runs > MAX_RUNS:
        raise InputError(f"a budget of {budget:g} could buy over {MAX_RUNS} runs, the limit")
    return runs


def within_budget(limits: Constraints, costs: Floats, budget: float) -> Constraints:
    """The constraints on the candidates and the blank, with a last row for the budget."""
    A = sparse.vstack([limits.A, sparse.csr_array(costs[None])], "csr")
    A.resize(A.shape[0], len(costs) + 1)
    return replace(
        limits,
        caps=np.append(limits.caps, np.inf),
        A=A,
        low=np.append(limits.low, -np.inf),
        high=np.append(limits.high, budget),
        names=(*limits.names, "the budget"),
        owners=(*limits.owners, -1),
    )
