"""Evaluation of a given plan, as whole runs or weights, against the best design in the region."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eopt.errors import ConflictError, InputError, RankError
from eopt.exact.blocks import block_numbers
from eopt.exact.constraints import MAX_RUNS
from eopt.exact.regions.space import Space
from eopt.exact.sheet import NO_SETTINGS, rate_sheet
from eopt.exact.spec import Allocation, as_runs
from eopt.models.regions.grid import Grid
from eopt.models.regions.space import encode
from eopt.models.results import Plan, warn_if_above_bound
from eopt.models.run_sheet import sheet_plan
from eopt.models.setup import Setup
from eopt.models.sheets.added import plan_weights, shares
from eopt.models.sheets.blocks import plan_blocks, warn_of_blocks
from eopt.models.sheets.rows import RunTable
from eopt.models.sheets.rules import Rules
from eopt.models.specify import refuse_options, specify
from eopt.models.weights import rate_weights
from eopt.tables.columns import find_name, numeric_values, source

# Up to each number of parameters, the digits of an efficiency that are worth their time.
_DIGITS = (20, 6), (50, 4), (120, 3), (np.inf, 2)


def digits(parameters: int) -> int:
    """How many digits of the efficiency of a run sheet or a checked plan are sought and shown."""
    return next(count for most, count in _DIGITS if parameters <= most)


def check_plan(
    setup: Setup, rules: Rules, table: pd.DataFrame, weights: str | None, tol: float | None
) -> Plan:
    """The `Plan` for a user's table of runs or weights, with its value and a bound for the region.

    The result also names the rows outside the region and the rules that the plan breaks. This
    implements `Problem.check`.

    weights: the name of the column of weights or counts, or None to look for one.
    tol: the bound's relative tolerance, or None to choose it by the number of parameters. If it is
        given and there are no rules, the plan is evaluated as weights.
    """
    table = setup.reader.table(table, rules)
    setup = setup.after(table)
    rows = setup.reader.read(table, rules)
    columns, ignored = setup.region.columns, setup.recipe.ignore
    if weights is None:
        column = plan_weights(table, columns, [*setup.factors, *ignored, str(rules.blocks)])
    else:
        column = find_name(weights, table.columns, source(table))
    own_shares = shares(table, column)  # refuses bad weights
    amounts = np.ones(len(table)) if column is None else numeric_values(table, column)
    if not amounts[~rows.retired].any():
        raise InputError("every run of the plan has a level that the constraints rule out")
    if rules.blocks is None:
        warn_of_blocks(table, [*columns, *ignored])

    counted = not (amounts % 1).any() and amounts.sum() <= MAX_RUNS
    # A plan with a column of counts is not compared with a D-optimal sheet, so on a region that is
    # quickly listed it is cheaper to evaluate it as weights.
    listed = column is not None and (rows.retired.any() or not setup.region.slow)
    per_cost = setup.costs is not None and rules.budget is None
    whole = counted and (rules.options["rules"] or not (per_cost or tol is not None or listed))
    retired = bool(amounts[rows.retired].any())
    refuse_options(
        setup, rules, sheet=whole, weights=not whole, tol=tol is not None, retired=retired
    )

    exact, broken = setup.reader.inside(rows, rules, exactly=True), rules.broken(rows, amounts)
    settings = _settings(setup, rows, exact & (amounts > 0))
    if whole:
        plan = _as_runs(setup, rules, rows, amounts.astype(int), settings, own_shares)
    else:
        m = len(setup.model.parameters)  # weights are often the optimum itself, so more digits tell
        tol = 10.0 ** -(7 if m <= 50 else digits(m)) if tol is None else tol
        plan = rate_weights(setup, rules, rows, amounts, own_shares, settings, tol)
    # A coarsely rounded run counts as its candidate, unless the rounding beats the optimum.
    near = setup.reader.inside(rows, rules, exactly=False)
    outside = tuple(table.index[~(exact if plan.value > plan.bound else near)])
    plan = replace(plan, weight_column=column, outside=outside, broken=(*plan.broken, *broken))
    tested = setup.region.whole or len(settings) == np.count_nonzero(amounts)
    # Runs with a retired level are outside, but the bound counts them as already made.
    allowed = tested and not plan.broken and (exact | near | rows.retired)[amounts > 0].all()
    if not allowed or (plan.value > plan.bound and not (exact | rows.retired).all()):
        return replace(plan, optimal=False)
    return warn_if_above_bound(plan)


def _settings(setup: Setup, rows: RunTable, chosen: np.ndarray) -> np.ndarray:
    """The (k, d) settings of those `chosen` rows that lie in a region stated by its factors.

    A column that the rows lack is set to its lowest level. Any other kind of region gives the empty
    `NO_SETTINGS`.
    """
    region = setup.region
    if not (isinstance(region, Grid) and isinstance(space := setup.searched, Space)):
        return NO_SETTINGS
    axes, given = encode(region.outline, rows.points)
    settings = np.tile(space.ends[0], (int(chosen.sum()), 1))
    settings[:, axes] = given[chosen]
    return settings[space.holds(settings)]


def _as_runs(
    setup: Setup,
    rules: Rules,
    rows: RunTable,
    counts: np.ndarray,
    settings: np.ndarray,
    weights: np.ndarray,
) -> Plan:
    """The `Plan` for rows that are run `counts` times each, evaluated as an exact design.

    Runs at a level that the constraints rule out count as already made. If no design is found that
    meets the quotas and limits and estimates the model, the bound leaves those out and says so.

    settings: those of the plan's points that lie in a stated region.
    weights: each row's share of the runs.
    """
    table, runs = rows.table, np.repeat(np.arange(len(counts)), counts)
    made, runs = rows.regressors[runs[rows.retired[runs]]], runs[~rows.retired[runs]]
    column, blocks, broken, sizes = None, np.zeros(len(runs), dtype=np.intp), list[str](), None
    if rules.blocks is not None:
        column, labels, broken = plan_blocks(table, rules.blocks, setup.region.columns, runs)
        blocks = block_numbers(labels, len(runs), "blocks")
        order, sizes = np.argsort(blocks, kind="stable"), np.bincount(blocks)
        runs, blocks = runs[order], blocks[order]
    own = as_runs(rows.regressors[runs], len(setup.model.parameters), "the plan")

    def rated(kept: Rules) -> Plan:
        size = len(runs) if rules.budget is None else None
        spec = specify(setup, kept, size, None, made=made, blocks=sizes)[0]
        design = Allocation(spec.extended(own), np.ones(len(own)), blocks)
        with setup.naming_parameters():
            sheet = rate_sheet(spec, design, settings)
        return sheet_plan(setup, rules, spec, sheet, table, weights)

    try:
        plan = rated(rules)
    except (ConflictError, RankError) as error:
        if not rules.texts:
            raise
        plan = rated(Rules(budget=rules.budget))
        fault = "meets" if isinstance(error, ConflictError) else "can estimate the model under"
        left_out = f"leaves the limits out: no design of this size was found that {fault} them"
        plan = replace(plan, caveat="; ".join(filter(None, [left_out, plan.caveat])))
    spent = None if rules.budget is None else float(rows.costs @ counts)
    return replace(plan, block_column=column, broken=tuple(broken), spent=spent)
