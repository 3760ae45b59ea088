"""From the experimenter's words to a search for whole runs, and from its result to a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact import Interrupted, RunSheet, Space, find_sheet
from eopt.models.conditions import Conditions, naming_conflicts, refuse_blocks_for_weighted
from eopt.models.regions.grid import Grid
from eopt.models.regions.space import without
from eopt.models.regions.table import Table
from eopt.models.regions.unlisted import MOST_POINTS
from eopt.models.results import Plan, SheetInterrupted
from eopt.models.setup import Setup
from eopt.models.sheets.added import free_name, shares
from eopt.models.sheets.blocks import Blocks, block_sizes, is_count, made_blocks, warn_of_blocks
from eopt.models.sheets.made import unused
from eopt.models.sheets.rules import Rules
from eopt.tables.warning import warn


def make_sheet(
    setup: Setup,
    runs: int | None,
    made: pd.DataFrame | None,
    blocks: Blocks | None,
    rules: Rules,
    budget: float | None,
    **search: Any,
) -> Plan:
    """See `Problem.run_sheet`. `search` holds the keywords that the search takes as they are."""
    _refuse_mismatches(setup, runs, blocks, budget)
    _warn_of_unit_factors(setup, rules)
    earlier, labels, first_block = None, None, 1
    if made is not None:
        made = setup.reader.table(made)
        setup = setup.after(made)
        earlier = setup.reader.made(made)
        if blocks is not None:
            labels, first_block = made_blocks(made, setup.region.columns)
        else:
            warn_of_blocks(made, [*setup.region.columns, *setup.recipe.ignore], new_runs=True)
    conditions = Conditions(setup, rules, budget, earlier, labels, search)
    if budget is None:
        runs = _number_of_runs(runs, blocks, rules.totals(conditions.setup.region, made))
    sizes = None if blocks is None or runs is None else block_sizes(blocks, runs)
    region, free = conditions.region, None
    if made is not None and not search["repeats"]:
        region, free = _unused(conditions, made)

    def as_plan(sheet: RunSheet) -> Plan:
        order = np.random.default_rng(search["seed"]).permutation(len(sheet.rows))
        if sheet.blocks is not None:
            order = order[np.argsort(sheet.blocks[order], kind="stable")]
        found, numbers = sheet.rows[order], None if sheet.blocks is None else sheet.blocks[order]
        table, column = conditions.setup.rows(found if free is None else free[found]), None
        spent = None if setup.costs is None else float(setup.costs.of_plan(table).sum())
        if numbers is not None:
            column = free_name("block", table.columns)
            table.insert(0, column, first_block + numbers)
        first = 1 if made is None else len(made) + 1
        table.insert(0, free_name("run", table.columns), first + np.arange(len(table)))
        rows = region.rows(found) if isinstance(region, Space) else region.take(found)
        plan = conditions.plan(table, shares(table, None), region, sheet, rows, numbers)
        return replace(plan, block_column=column, spent=spent)

    size = f"of {runs} runs" if budget is None else f"within the budget of {budget:g}"
    options = conditions.options(runs, made, free)
    repeats = "" if search["repeats"] else "without repeats"
    try:
        with naming_conflicts(rules, size, repeats, grid=conditions.grid), setup.in_our_names():
            sheet = find_sheet(region, runs, blocks=sizes, survey=True, **options)
    except Interrupted as stop:
        raise SheetInterrupted(as_plan(replace(stop.sheet, stopped=True))) from None
    return as_plan(sheet)


def _refuse_mismatches(
    setup: Setup, runs: int | None, blocks: Blocks | None, budget: float | None
) -> None:
    if blocks is not None:
        refuse_blocks_for_weighted(setup)
    if budget is None and setup.costs is not None:
        raise InputError(
            "costs cannot be combined with a fixed number of runs; give a budget in its place, "
            "or cap the cost with a limit such as 'sum(cost) <= 500'"
        )
    if budget is not None and runs is not None:
        raise InputError(
            "the number of runs follows from a budget, so give only one; to cap the cost of a "
            "fixed number, use a limit such as 'sum(cost) <= 500'"
        )
    if budget is not None and blocks is not None:
        raise InputError(
            "blocks fix the number of runs, and a budget leaves it open; to cap the cost of "
            "blocks, use a limit such as 'sum(cost) <= 500'"
        )


def _number_of_runs(runs: int | None, blocks: Blocks | None, implied: dict[str, int]) -> int:
    """The one number that the runs, the blocks' sizes and the quotas all come to."""
    if runs is not None and not is_count(runs):
        raise InputError(f"runs must be a whole number, 1 or more, not {runs!r}")
    totals = {} if runs is None else {f"{runs} runs are asked for": runs}
    if isinstance(blocks, list):
        totals[f"the blocks' sizes sum to {sum(blocks)}"] = sum(blocks)
    totals |= {f"{text!r} makes {total} new runs": total for text, total in implied.items()}
    if not totals:
        raise InputError("give the number of runs, the sizes of the blocks, or a budget")
    if len(set(totals.values())) > 1:
        first, *others = totals
        raise InputError(f"{first}, but {' and '.join(others)}")
    if not (total := next(iter(totals.values()))):
        raise InputError(f"the runs already made fill {' and '.join(map(repr, implied))}")
    return total


def _unused(
    conditions: Conditions, made: pd.DataFrame
) -> tuple[Space | Candidates, np.ndarray | None]:
    """The region without the runs already made, and if it is a list, the numbers of those left."""
    setup, region = conditions.setup, conditions.region
    points, grid = setup.reader.meant(made), setup.region
    if isinstance(region, Space) and isinstance(grid, Grid) and grid.outline.size > MOST_POINTS:
        return without(region, grid.outline, points), None
    free = unused(setup.region, setup.model.factors, points, made)
    return setup.candidates.subset(free), free


def _warn_of_unit_factors(setup: Setup, rules: Rules) -> None:
    model = setup.recipe.model
    by_default = isinstance(setup.region, Table) and not setup.recipe.columns
    for quota in (q for q in rules.quotas if q.each == 1 and q.column in setup.factors):
        if by_default and quota.column not in str(model):
            warn(
                f"{quota.column!r} is taken as a factor, though it has one run at each level; "
                "if it only names the units, leave it out with --ignore"
            )
