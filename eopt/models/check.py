"""Judge anyone's plan: as whole runs against the whole region, or as weights against a list."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eopt.core.judge import design_value
from eopt.core.reduced import reduce_problem
from eopt.errors import ConflictError, InputError
from eopt.exact import rate_sheet
from eopt.models.conditions import Conditions, refuse_blocks_for_weighted
from eopt.models.factors.factor import Points
from eopt.models.results import Plan
from eopt.models.setup import Setup
from eopt.models.sheets.added import shares
from eopt.models.sheets.blocks import Blocks, plan_blocks, warn_of_blocks
from eopt.models.sheets.rules import Rules
from eopt.models.weights import best_weights, diagnosed
from eopt.numerics.linalg import weighted
from eopt.solver.span import find_span
from eopt.tables.columns import numeric_values
from eopt.tables.warning import pandas_turn

# Up to each number of parameters, the digits of an efficiency that are worth their time.
_DIGITS = (20, 6), (50, 4), (120, 3), (np.inf, 2)
_MOST_RUNS = 10**6  # up to which a column of whole numbers is taken to count runs


def digits(parameters: int) -> int:
    """How many digits of the efficiency of a run sheet or a checked plan are sought and shown."""
    return next(count for most, count in _DIGITS if parameters <= most)


@dataclass(frozen=True)
class _Given:
    """The plan, read."""

    table: pd.DataFrame
    points: Points
    regressors: np.ndarray
    column: str | None
    amounts: np.ndarray  # the weights as they are typed
    retired: np.ndarray  # which rows have a level that the constraints rule out

    @property
    def shares(self) -> np.ndarray:
        return shares(self.table, self.column)

    @property
    def counts_runs(self) -> bool:
        return not (self.amounts % 1).any() and self.amounts.sum() <= _MOST_RUNS


def check_plan(
    setup: Setup,
    table: pd.DataFrame,
    weights: str | None,
    tol: float | None,
    blocks: Blocks | str | None,
    rules: Rules,
    budget: float | None,
) -> Plan:
    """See `Problem.check`."""
    table = setup.reader.table(table, rules.columns)
    setup = setup.after(table)
    given = _read(setup, table, weights, blocks)
    if blocks is None:
        warn_of_blocks(table, [*setup.region.columns, *setup.recipe.ignore])
    else:
        refuse_blocks_for_weighted(setup)
    if given.amounts[given.retired].any() and (blocks is not None or rules or budget is not None):
        raise InputError(
            "a plan with a level that the constraints rule out cannot be judged under "
            "blocks, limits or a budget; drop that constraint"
        )
    priced = setup.costs is not None and budget is None
    of_runs = blocks is not None or budget is not None or (rules and given.counts_runs)
    if of_runs and not given.counts_runs:
        raise InputError(f"blocks and budgets count runs, but column {given.column!r} holds shares")
    if of_runs and (priced or tol is not None):
        option = "costs without a budget are" if priced else "tol is"
        raise InputError(f"{option} for weights, and cannot go with blocks, limits or a budget")
    # Weights have no D-optimal sheet to be compared with, so a list is the shorter way.
    listed = given.column is not None and (rules or given.retired.any() or not setup.region.slow)
    if not of_runs and (priced or tol is not None or listed):
        plan = _as_weights(setup, given, rules, tol)
    else:
        plan = _as_runs(setup, given, blocks, rules, budget)
    # A coarsely rounded run counts as its candidate, unless the rounding beats the optimum.
    outside = setup.reader.outside(table, given.points, exactly=plan.value > plan.bound)
    covered = not (outside or plan.broken) and (
        (setup.region.whole and not plan.grid) or plan.efficiency < 1 + 1e-9
    )
    if covered:  # then it can only be above the bound by rounding
        plan = replace(plan, value=min(plan.value, plan.bound))
    return replace(plan, weight_column=given.column, outside=outside)


def _read(setup: Setup, table: pd.DataFrame, weights: str | None, blocks: object) -> _Given:
    points, column = setup.reader.meant(table), setup.reader.weight_column(table, weights, blocks)
    shares(table, column)  # refuses bad weights
    amounts = np.ones(len(table)) if column is None else numeric_values(table, column)
    retired, region = np.zeros(len(table), dtype=bool), setup.region
    for factor in (factor for factor in setup.model.factors if factor.levels and region.where):
        gone = np.array(region.declared(factor.name).levels)[~region.present(factor.name)]
        retired |= np.isin(points[factor.name], gone)
    if retired.any() and not amounts[~retired].any():
        raise InputError("every run of the plan has a level that the constraints rule out")
    return _Given(table, points, setup.model.regressors(points), column, amounts, retired)


def _as_weights(setup: Setup, given: _Given, rules: Rules, tol: float | None) -> Plan:
    """Rows with a retired level stay as they are, and the best design shares out the rest."""
    weights, rows = given.shares, given.regressors
    costs = None if setup.costs is None else setup.costs.of_plan(given.table)
    own = reduce_problem(rows, **(setup.keywords | {"costs": costs}))
    core, prior, rest = setup.core, setup.core.prior, 1.0
    if given.retired.any():
        spending = weights if costs is None else weights * costs
        rest = spending[~given.retired].sum() / spending.sum()
        fixed = np.flatnonzero(given.retired)
        held = weighted(own.given.take(fixed), weights[fixed] / spending.sum())
        prior = (held.T @ held + (0 if prior is None else prior)) / rest
        core = reduce_problem(core.given, **(setup.keywords | {"prior": prior}))
    if tol is None:  # weights are often the optimum itself, so more digits tell
        tol = 10.0 ** -(7 if rows.shape[-1] <= 50 else digits(rows.shape[-1]))
    best = best_weights(setup, rules, tol, prior=prior)
    with pandas_turn(False):
        value, direction = design_value(own, find_span(core), np.arange(len(rows)), weights)
    broken = tuple(rules.broken(setup.region, given.table, weights))
    worst = setup.named(direction)
    plan = Plan(given.table, weights, value, best.bound * rest, worst, best.converged)
    return diagnosed(
        replace(plan, rules=tuple(rules.texts), broken=broken), setup, rows, given.amounts, costs
    )


def _as_runs(
    setup: Setup, given: _Given, blocks: Blocks | str | None, rules: Rules, budget: float | None
) -> Plan:
    """Runs with a retired level count as already made."""
    table, weights, runs = given.table, None, np.arange(len(given.table))
    if given.counts_runs:
        runs = np.repeat(runs, given.amounts.astype(int))
    else:
        weights = given.amounts
    column, labels, broken, spent, made = None, None, list[str](), None, None
    if given.retired[runs].any():
        made, runs = given.regressors[runs[given.retired[runs]]], runs[~given.retired[runs]]
    if blocks is not None:
        column, labels, broken = plan_blocks(table, blocks, setup.region.columns, runs)
    conditions = Conditions(setup, rules, budget, made)
    broken += rules.broken(conditions.setup.region, table, given.amounts)
    if budget is not None and setup.costs is not None:
        spent = float(setup.costs.of_plan(table) @ given.amounts)
        broken += [f"budget {budget:g}: the plan costs {spent:.10g}"] * (
            spent > budget * (1 + 1e-12)
        )
    rows = given.regressors[runs]

    def rated(conditions: Conditions) -> Plan:
        region, options = conditions.region, conditions.options(None if budget else len(runs))
        options |= {"weights": weights, "blocks": labels}
        rate = partial(rate_sheet, region, rows, **options)
        with setup.in_our_names():
            sheet = rate()
        # The search for sheets to compare with is long, and only the diagnostics need it.
        later: dict[str, Any] = {"weights": weights, "surveyed": partial(rate, survey=True)}
        return conditions.plan(table, given.shares, region, sheet, rows, labels, **later)

    try:
        plan = rated(conditions)
    except ConflictError:
        plan = rated(replace(conditions, rules=Rules([], [])))
        on_grid = f" on {conditions.grid}" * bool(conditions.grid)
        without = f"leaves the limits out: no design of this size{on_grid} meets them"
        plan = replace(plan, caveat="; ".join(filter(None, [without, plan.caveat])))
    return replace(plan, block_column=column, broken=tuple(broken), spent=spent)
