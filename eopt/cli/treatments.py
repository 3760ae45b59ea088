"""Assigning treatments to experimental units: a table crossed with --factor, under --per."""

from argparse import Namespace

import numpy as np
import pandas as pd

from eopt.cli import parsing
from eopt.errors import InputError
from eopt.models.regions.grid import Grid
from eopt.models.regions.outline import make_outline
from eopt.models.regions.table import Table
from eopt.models.terms.named import model_names
from eopt.tables.columns import match_name, source

MAX_PAIRS = 10**6  # of a unit and a treatment


def with_treatments(
    args: Namespace, units: pd.DataFrame, ignore: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Each unit with each combination of the --factor levels, and the columns that are no factors.

    A column with one run at each level names the units, so it joins those in `ignore`.
    """
    if model_names(args.model or "") and not args.columns:
        quotas = parsing.quotas(args.per).items()
        once = [match_name(name, units.columns) for name, count in quotas if count == 1]
        ignore = [*ignore, *filter(None, once)]
        if args.factor:  # once its rows are repeated, a column of names would look like a factor
            apart = [name for name in units.columns if match_name(name, ignore)]
            factors = Table(units, []).default_factors(apart or [""])
            ignore += [name for name in units.columns if name not in [*factors, *apart]]
    if not args.factor:
        return units, ignore
    names = [text.partition("=")[0].strip() for text in args.factor]
    labelled = [name for name in parsing.names(args.categorical) if match_name(name, names)]
    outline = make_outline(parsing.factors(args.factor, labelled), [], None, graded=False)
    if taken := [name for name in names if match_name(name, units.columns)]:
        raise InputError(f"{source(units)} has a column {taken[0]!r} already; rename one")
    if outline.size * len(units) > MAX_PAIRS:
        raise InputError(
            f"beside a table of units, --factor takes levels, such as x=0:1:5, and they may make "
            f"at most {MAX_PAIRS:,} candidates"
        )
    grid = Grid(outline, [])
    treatments = grid.rows(np.tile(np.arange(grid.size), len(units)))
    crossed = units.iloc[np.repeat(np.arange(len(units)), grid.size)]
    return crossed.assign(**{name: treatments[name].array for name in treatments}), ignore
