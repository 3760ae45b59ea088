"""What a run sheet or a check asks for besides its runs, as the search on arrays takes it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.errors import ConflictError, InputError, RankError
from eopt.exact import RunSheet, Space, rate_sheet
from eopt.models.regions.grid import Grid
from eopt.models.regions.space import decode
from eopt.models.results import Plan
from eopt.models.setup import Setup
from eopt.models.sheets.blocks import in_words
from eopt.models.sheets.diagnostics import diagnose
from eopt.models.sheets.rules import Rules
from eopt.tables.warning import pandas_turn

_OVERTIME = 0.1  # the share of a time limit by which the bound for a whole region may pass it
_ALIKE = 1e-3  # two figures this close are not both worth stating


@dataclass(frozen=True)
class Conditions:
    """The conditions on which whole runs are chosen, or judged."""

    whole: Setup
    rules: Rules
    budget: float | None = None
    made: np.ndarray | None = None  # regressors
    made_blocks: np.ndarray | None = None
    search: dict[str, Any] = field(default_factory=dict)  # passed on as they are

    @cached_property
    def setup(self) -> Setup:
        """Rules and costs are given candidate by candidate, so they need a list."""
        keep = [quota.column for quota in self.rules.quotas]
        return self.whole.listed(keep) if self.needs_list else self.whole

    @property
    def needs_list(self) -> bool:
        return bool(self.rules) or self.budget is not None

    @property
    def grid(self) -> str:
        """The subgrid that stands in for the region, if one does."""
        return self.setup.region.stand_in if self.needs_list else ""

    @property
    def region(self) -> Space | Candidates:
        return self.setup.candidates if self.needs_list else self.setup.searched

    @property
    def held(self) -> dict[str, Any]:
        """The keywords that a search and its diagnostics share."""
        general = {"prior": self.whole.prior, "subsystem": self.whole.K}
        return general | {"made": self.made, "made_blocks": self.made_blocks}

    def options(
        self, runs: int | None, made: pd.DataFrame | None = None, free: np.ndarray | None = None
    ) -> dict[str, Any]:
        """The keywords of `find_sheet` and `rate_sheet`, for all candidates or the `free` ones."""
        options = self.held | self.search
        if self.rules:
            options["constraints"] = self.rules.constraints(self.setup.region, runs, made, free)
        if self.budget is not None and (costs := self.setup.core.costs) is not None:
            options |= {"budget": self.budget, "costs": costs if free is None else costs[free]}
        return options

    def plan(
        self,
        table: pd.DataFrame,
        shares: np.ndarray,
        region: Space | Candidates,
        sheet: RunSheet,
        rows: np.ndarray,
        blocks: np.ndarray | None,
        weights: np.ndarray | None = None,
        surveyed: Callable[[], RunSheet] | None = None,
    ) -> Plan:
        """The result of a search of `region`. `rows` are the runs' regressors.

        For the diagnostics, `surveyed` gives the sheet with its survey if it lacks one.
        """
        setup, grid = self.setup, self.grid
        bound, caveat = sheet.bound, _caveat(sheet)
        if grid:
            bound, caveat = self._widened(sheet, rows, blocks)
        keywords = {"blocks": blocks, "targets": setup.targets} | self.held
        keywords |= {"over": self.whole.searched, "prior_runs": self.budget, "weights": weights}
        rules = [] if blocks is None else [f"blocks: {in_words(np.unique_counts(blocks).counts)}"]
        rules += self.rules.texts + ([] if self.budget is None else [f"budget {self.budget:.10g}"])
        return Plan(
            table,
            shares,
            sheet.value,
            bound,
            setup.named(sheet.worst_direction, blocks is not None),
            sheet.converged,
            rules=tuple(rules),
            grid=grid,
            caveat=caveat,
            stopped=sheet.stopped,
            _diagnose=lambda: diagnose(
                region, setup.model, rows, surveyed() if surveyed else sheet, **keywords
            ),
        )

    def _widened(
        self, sheet: RunSheet, rows: np.ndarray, blocks: np.ndarray | None
    ) -> tuple[float, str]:
        """A bound for the whole region, in place of the one for the subgrid that stood in."""
        space, unit = self.whole.searched, 1
        limit = self.search.get("time_limit")
        seconds = 0 if sheet.stopped else limit and _OVERTIME * limit
        options = self.held | {"blocks": blocks, "time_limit": seconds}
        if self.budget is not None and isinstance(space, Space):
            space = _per_cost(self.whole, space, self.budget / len(rows))
            unit = len(rows) + (0 if self.made is None else len(self.made))
            if options["prior"] is not None:  # it is per unit of budget
                options["prior"] = np.asarray(options["prior"]) * self.budget / unit
        with self.whole.in_our_names():
            wide = rate_sheet(space, rows, **options)
        if wide.scope not in ("region", "smooth"):
            return sheet.bound, "holds for the grid; none is known for the whole region"
        if wide.bound * unit <= sheet.bound * (1 + _ALIKE):
            return max(wide.bound * unit, sheet.bound), _holds(wide) * (wide.scope == "smooth")
        rules = ", but does not allow for the limits" * bool(self.rules)
        least = math.floor(1000 * sheet.efficiency) / 10
        on_grid = f"; among allowed sheets on the grid, the efficiency is at least {least:g}%"
        return wide.bound * unit, f"{_holds(wide)}{rules}{on_grid}"


def refuse_blocks_for_weighted(setup: Setup) -> None:
    """A block's effect would be weighted like the intercept, which centring does not allow for."""
    if setup.model.guess is not None:
        raise InputError(
            "blocks need errors of constant variance, so they cannot go with a logistic or Poisson "
            "model; make the block a factor, and name the other terms as the subsystem"
        )


@contextmanager
def naming_conflicts(rules: Rules, *others: str, grid: str = "") -> Iterator[None]:
    """Put the rules' own words, and the `others` that bind the runs, in the error of a conflict.

    grid: the subgrid that stood in for the region, which may itself have no such conflict.
    """
    only = f"; that is for {grid}, so give the factors the levels that are needed" * bool(grid)
    try:
        yield
    except RankError as error:
        if not rules:
            raise
        keeping = f"no design that keeps {' and '.join(map(repr, rules.texts))} can"
        message = str(error).replace("no design can", keeping, 1) + only
        raise RankError(message, error.columns, error.nearly) from None
    except ConflictError as error:
        names = [repr(rules.texts[i]) for i in error.constraints]
        met = f"{', '.join(names[:-1])} and {names[-1]} together" if names[1:] else "".join(names)
        given = " ".join(filter(None, others))
        if not names:
            raise
        raise InputError(f"no design {given} can meet {met}{only}".replace("  ", " ")) from None


def _holds(sheet: RunSheet) -> str:
    condition = ", if the model has no feature that a dense grid misses"
    return "holds for the whole region" + condition * (sheet.scope == "smooth")


def _caveat(sheet: RunSheet) -> str:
    if sheet.scope == "none" or sheet.bound == math.inf:
        return "none is known for this region"
    if sheet.scope == "levels":
        return "holds for settings at this resolution; none is known between them"
    if not sheet.loose:
        return _holds(sheet) * (sheet.scope == "smooth")
    if (best := max(sheet.reached, sheet.best_value)) <= sheet.value * (1 + _ALIKE):
        return f"{_holds(sheet)}, but may be far above any design"
    found = f"{best:.4g}, and this one has {math.floor(100 * sheet.value / best)}% of that"
    return f"{_holds(sheet)}, but may be loose: the best design found has λ1 = {found}"


def _per_cost(setup: Setup, space: Space, each: float) -> Space:
    """The space with what this much money buys at each point."""
    region, costs = setup.region, setup.costs
    assert isinstance(region, Grid) and costs is not None

    def regressors(x: np.ndarray) -> np.ndarray:
        with pandas_turn():
            bought = each / costs.at(decode(region.outline, x))
        return space.rows(x) * np.sqrt(bought)[:, None, None]

    return replace(space, regressors=regressors, products=False, envelope=None)
