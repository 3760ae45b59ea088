"""The region that a plan itself spans, for judging it when no candidates are given."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eopt.models.build import ModelLike, Recipe, build_model, texts
from eopt.models.factors.expression import Expression
from eopt.models.factors.ranges import Range
from eopt.models.factors.roles import checked_table, holds_result, holds_shares
from eopt.models.incomplete import formula_columns
from eopt.models.problem import Problem, Texts
from eopt.models.regions.table import Table
from eopt.models.sheets.added import is_run_order
from eopt.models.sheets.blocks import block_column
from eopt.models.sheets.runs import without_empty_rows
from eopt.models.terms.named import as_labels_in, formula_of, model_names
from eopt.tables.columns import find_name, match_name
from eopt.tables.warning import pandas_turn, warn

_DECIMALS = 4  # of a mixture's bounds, which are rounded outwards


@pandas_turn()
def problem_around(
    plan: pd.DataFrame, model: ModelLike, *, keep: Texts = None, **options: Any
) -> Problem:
    """The problem whose region is the plan's own ranges and levels. `options` are `Problem`'s.

    keep: columns, or expressions in them, that a check will need though they are no factors.
    """
    plan = checked_table(plan)
    stated = texts(options.get("columns")) or formula_columns(model, plan)[0]
    table = Table(without_empty_rows(plan, stated), [])
    mixture = [find_name(name, table.columns, table.name) for name in texts(options.get("mixture"))]
    ignore = texts(options.pop("ignore", None))
    named = {name: options.pop(name, None) for name in ("columns", "mixture")}
    blocks = block_column(table.table, [*stated, *mixture])
    apart = [name for name in [*ignore, blocks] if name and match_name(name, table.columns)]
    if model_names(str(getattr(model, "model", model))) and not stated:
        for name in (n for n in table.columns if not match_name(n, [*apart, *mixture])):
            if holds_result(plan[name]):
                warn(f"column {name!r} looks like a result and is left out; --columns can name it")
                apart.append(name)
    # A plan is expected to have the columns that eopt writes, so they need no warning.
    ours = [n for n in table.columns if is_run_order(plan[n]) or holds_shares(plan, n)]
    ours = [name for name in ours if not match_name(name, [*stated, *apart, *mixture])]
    rest = table.table.drop(columns=ours)
    recipe = Recipe(model, texts(named["columns"]), mixture, apart, False, False, None, None, None)
    factors = [factor.name for factor in build_model(recipe, Table(rest, []))[0].factors]
    more = [*texts(options.get("where")), *texts(options.get("costs")), *texts(keep)]
    used = [name for text in more for name in Expression(text, table.columns, table.name).columns]
    names = list(dict.fromkeys([*factors, *mixture, *used]))
    spans = _spans(table, names, formula_of(model), mixture)
    return Problem(spans, model, columns=factors, mixture=mixture, ignore=ignore, **options)


def _spans(
    plan: Table, names: Sequence[str], formula: str, mixture: Collection[str]
) -> dict[str, Any]:
    """For each column a `Range` of its values in the plan, or its levels.

    It gets levels if it is categorical, constant, or inside C() in the formula.
    """
    labelled = {match_name(name, names) for name in as_labels_in(formula)}
    spans: dict[str, Any] = {}
    for name in names:
        factor, unit = plan.declared(name), 10**_DECIMALS
        if factor.levels:
            spans[name] = list(factor.levels)
        elif name in labelled or factor.low == factor.high:
            spans[name] = np.unique(plan.settings(name))
        elif name in mixture:
            low, high = round(factor.low * unit, 6), round(factor.high * unit, 6)
            spans[name] = Range(math.floor(low) / unit, math.ceil(high) / unit)
        else:
            spans[name] = Range(factor.low, factor.high)
    return spans
