"""What a `Problem` returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eopt.design import Design
from eopt.errors import InputError
from eopt.exact.bounds.bound import LOOSE, TIE, Scope
from eopt.models.sheets.diagnostics import Diagnostics
from eopt.tables.warning import warn

_SCOPES = {
    Scope.REGION: "holds for the whole region",
    Scope.SAMPLED: (
        "holds for the whole region, if the model has no feature that a dense grid misses"
    ),
    Scope.LEVELS: "holds for settings at this resolution; none is known between them",
    Scope.EXAMINED: "holds for the points that were examined; none is known for the whole region",
    Scope.NONE: "none is known for this region",
}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A design in the user's units and names.

    table: the candidates' columns and `weight`, or `run` and one row a run, in the order to run
        them. For a plan under check, the table that was given.
    weights: each row's share of the trials in the table.
    value: λ1 of the information matrix per trial, or under a budget of the total information.
    bound: no design in the region has a larger value. It is infinite if none is known.
    worst: the unit combination of parameters that is estimated worst, by name.
    converged: whether the solver reached its tolerance. `value` and `bound` hold either way.
    weight_column: the table's column of weights, or None if each row is one run.
    outside: the index labels of the table's rows that are not in the region.
    block_column: the table's column of blocks, or None.
    rules: the blocks, quotas, limits and budget that were asked for, in words.
    broken: for a plan under check, each of those that it breaks, and how.
    spent: under a budget, what the runs cost.
    grid: always empty, since no plan is for a subgrid. `Problem.grid` names that of the proofs.
    caveat: what else to know of the bound, such as that it may be far above the best design.
    stopped: whether a time limit or an interrupt cut the search short.
    optimal: whether the plan reaches its bound, or a complete search has shown that no sheet is
        better by more than 0.01%. If false, it may still be the best.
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
    block_column: str | None = None
    rules: tuple[str, ...] = ()
    broken: tuple[str, ...] = ()
    spent: float | None = None
    grid: str = ""
    caveat: str = ""
    stopped: bool = False
    _diagnose: Callable[[], Diagnostics] | None = None
    optimal: bool = False
    _merged: float | None = None  # the share of λ1 that merging near replicates cost
    _reached: float = 0.0  # the value of the best approximate design found, if it is not the bound

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """D-efficiency, prediction variance and more. They are computed when first asked for."""
        if self._diagnose is None:
            raise InputError("only a Plan from design, run_sheet or check has diagnostics")
        return self._diagnose()

    def __getstate__(self) -> dict[str, Any]:
        """A stored plan holds its diagnostics, and not the problem that they need."""
        known = {} if self._diagnose is None else {"diagnostics": self.diagnostics}
        return vars(self) | known | {"_diagnose": None}

    @property
    def efficiency(self) -> float:
        """value / bound: the E-efficiency is at least this. Rows outside can take it past 1."""
        return self.value / self.bound

    @property
    def _estimate(self) -> float | None:
        """The efficiency against the best approximate design found, if the bound may be loose.

        It is None if the bound is close to that design, if the search did not finish, or if the
        plan is better than that design.
        """
        best = max(self._reached, self.value)
        found = self.converged and not self.stopped and self._reached > best * (1 - TIE)
        return self.value / best if found and _is_loose(self.bound, best) else None

    def __repr__(self) -> str:
        quality = f"value={self.value:.7g}, efficiency={self.efficiency:.4f}"
        return f"Plan({len(self.table)} rows, {quality})"


def describe_bound(bound: float, scope: Scope, reached: float) -> str:
    """The caveat to show with a bound: where it holds, and whether it may be loose.

    It is "" for a bound that holds for the whole region and is not known to be loose. `reached` is
    the value of the best approximate design found, or 0 if there is none to compare with.
    """
    if scope <= Scope.SAMPLED and reached and _is_loose(bound, reached):
        found = f"the best approximate design found has λ1 = {reached:.4g}"
        return f"{_SCOPES[scope]}, but may be loose: {found}"
    return "" if scope is Scope.REGION else _SCOPES[scope]


def warn_if_above_bound(plan: Plan) -> Plan:
    """The plan, with a warning and a caveat if its value exceeds its bound.

    It is for a plan that is in the region and keeps the rules, where that would be a fault in eopt.
    """
    if plan.value <= plan.bound:
        return plan
    fault = f"is contradicted: the plan's own λ1 is {plan.value / plan.bound - 1:.2g} of it higher"
    warn(f"the bound {fault}. Trust neither figure, and please report this")
    return replace(plan, caveat=fault)


def _is_loose(bound: float, reached: float) -> bool:
    return bound * (1 - LOOSE) > reached


def checked_plan(plan: Plan) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(
            f"give a Plan from design, run_sheet or check, not a {type(plan).__name__}"
        )
    return plan


class SheetInterrupted(KeyboardInterrupt):
    """Ctrl-C ended the search for a run sheet. `plan` is the best one found until then."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.plan = plan


@dataclass(frozen=True, eq=False, repr=False)
class Kept:
    """What screening leaves, under two separate guarantees.

    table: the candidates that may support an E-optimal approximate design. No other does.
    core: some of those rows. An optimal design may use others too, but with a total weight of
        at most `outside_weight`.
    skipped: the rules that were left out, as too dear for so many parameters.
    """

    table: pd.DataFrame
    core: pd.DataFrame
    outside_weight: float
    skipped: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Kept({len(self.table)} rows, core of {len(self.core)})"
