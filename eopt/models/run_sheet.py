"""Exact designs for a `Problem`: its arguments go to the search, and the result becomes a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.exact.blocks import is_count
from eopt.exact.sheet import Interrupted, RunSheet, find_sheet
from eopt.exact.spec import DesignSpec
from eopt.models.diagnose import diagnose
from eopt.models.incomplete import formula_columns
from eopt.models.regions.table import Table
from eopt.models.results import Plan, SheetInterrupted, describe_bound, warn_if_above_bound
from eopt.models.setup import Setup
from eopt.models.sheets.added import free_name, refuse_weights, shares
from eopt.models.sheets.blocks import (
    block_sizes,
    checked_blocks,
    in_words,
    made_blocks,
    warn_of_blocks,
)
from eopt.models.sheets.made import warn_of_far_runs
from eopt.models.sheets.rows import RunTable
from eopt.models.sheets.rules import Rules
from eopt.models.specify import naming_conflicts, refuse_options, specify
from eopt.tables.warning import warn


def make_sheet(
    setup: Setup,
    rules: Rules,
    runs: int | None,
    table_made: pd.DataFrame | None,
    repeats: bool,
    **search: Any,
) -> Plan:
    """Search for an exact design, and return it as a `Plan` with its runs in a random order.

    In blocks, the order is random within each block. This implements `Problem.run_sheet`.

    runs: the number of new runs, or None if the blocks, the quotas or a budget set it.
    table_made: the runs already made, or None.
    repeats: whether a candidate may be used more than once.
    search: the keywords of `find_sheet`, which must include `seed`.
    """
    blocks = None if rules.blocks is None else checked_blocks(rules.blocks)
    refuse_options(setup, rules, sheet=True, runs=runs is not None)
    _warn_of_unit_factors(setup, rules)
    made, labels, first_block = None, None, 1
    if table_made is not None:
        table_made = setup.reader.table(table_made, rules)
        setup = setup.after(table_made)
        refuse_weights(table_made, setup.region.columns, [*setup.factors, *setup.recipe.ignore])
        made = setup.reader.read(table_made, rules, made=True)
        warn_of_far_runs(setup.model.factors, made.points, table_made)
        if blocks is None:
            warn_of_blocks(table_made, [*setup.region.columns, *setup.recipe.ignore], new_runs=True)
        else:
            labels, first_block = made_blocks(table_made, setup.region.columns)
    runs = _number_of_runs(runs, rules, made) if rules.budget is None else None
    sizes = None if blocks is None or runs is None else block_sizes(blocks, runs)
    spec, left = specify(
        setup, rules, runs, made, repeats=repeats, blocks=sizes, made_blocks=labels
    )

    def as_plan(sheet: RunSheet) -> Plan:
        assert sheet.rows is not None
        if not len(sheet.rows):
            raise InputError("no run within the budget and the limits was found to raise λ1")
        order, column = np.random.default_rng(search["seed"]).permutation(len(sheet.rows)), None
        if sheet.blocks is not None:
            order = order[np.argsort(sheet.blocks[order], kind="stable")]
        which = sheet.rows[order] if left is None else left[sheet.rows[order]]
        table = setup.rows(which)
        if sheet.blocks is not None:
            column = free_name("block", table.columns)
            table.insert(0, column, first_block + sheet.blocks[order])
        first = 1 if made is None else len(made.table) + 1
        table.insert(0, free_name("run", table.columns), first + np.arange(len(table)))
        spent = None if rules.budget is None else float(setup.costs_at(which).sum())
        plan = sheet_plan(setup, rules, spec, sheet, table, shares(table, None))
        return warn_if_above_bound(replace(plan, block_column=column, spent=spent))

    size = f"of {runs} runs" if rules.budget is None else f"within the budget of {rules.budget:g}"
    try:
        with naming_conflicts(setup, rules, size, "" if repeats else "without repeats"):
            sheet = find_sheet(spec, compare=True, **search)
    except Interrupted as stop:
        raise SheetInterrupted(as_plan(replace(stop.sheet, stopped=True))) from None
    return as_plan(sheet)


def sheet_plan(
    setup: Setup,
    rules: Rules,
    spec: DesignSpec,
    sheet: RunSheet,
    table: pd.DataFrame,
    weights: np.ndarray,
) -> Plan:
    """The `Plan` for an evaluated exact design, which `table` lists with these shares a row."""
    texts = [f"blocks: {in_words(spec.blocks.sizes)}"] if spec.blocks else []
    texts += rules.texts + ([] if rules.budget is None else [f"budget {rules.budget:.10g}"])
    names = setup.model.parameters if spec.blocks.contrasts else setup.targets
    return Plan(
        table,
        weights,
        sheet.value,
        sheet.bound,
        pd.Series(sheet.worst_direction, index=names, copy=True),
        sheet.converged,
        rules=tuple(texts),
        caveat=describe_bound(sheet.bound, sheet.scope, sheet.reached),
        stopped=sheet.stopped,
        _diagnose=lambda: diagnose(setup, spec, sheet.trials, sheet.trade_off),
        optimal=sheet.optimal,
        _merged=sheet.merged,
        _reached=sheet.reached,
    )


def _number_of_runs(runs: int | None, rules: Rules, made: RunTable | None) -> int:
    """The number of new runs. `runs`, the blocks' sizes and the quotas must agree on it."""
    if runs is not None and not is_count(runs):
        raise InputError(f"runs must be a whole number, 1 or more, not {runs!r}")
    totals = {} if runs is None else {f"{runs} runs are asked for": runs}
    if isinstance(rules.blocks, list):
        totals[f"the blocks' sizes sum to {sum(rules.blocks)}"] = sum(rules.blocks)
    for quota in rules.quotas:
        wanted = int(quota.wanted(made).sum())
        totals[f"{quota.text!r} makes {wanted} new runs"] = wanted
    if not totals:
        raise InputError("give the number of runs, the sizes of the blocks, or a budget")
    if len(set(totals.values())) > 1:
        first, *others = totals
        raise InputError(f"{first}, but {' and '.join(others)}")
    if not (total := next(iter(totals.values()))):
        quotas = " and ".join(repr(quota.text) for quota in rules.quotas)
        raise InputError(f"the runs already made fill {quotas}")
    return total


def _warn_of_unit_factors(setup: Setup, rules: Rules) -> None:
    """Warn of a column with a quota of one run a level that became a factor only by default."""
    if not isinstance(setup.region, Table) or setup.recipe.columns:
        return
    named = formula_columns(setup.recipe.model, setup.region.table)[0]
    for quota in rules.quotas:
        if quota.each == 1 and quota.column in setup.factors and quota.column not in named:
            warn(
                f"{quota.column!r} is taken as a factor, though it has one run at each level; "
                "if it only names the units, leave it out with --ignore"
            )
