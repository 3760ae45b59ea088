"""Runs that are given by their candidates' identifiers, without their settings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eopt._warnings import warn
from eopt.models._region import Region
from eopt.models._sheet import is_added
from eopt.models._table import Table
from eopt.tables._cells import label
from eopt.tables._columns import match_name, refuse_cell, source


def with_settings(runs: pd.DataFrame, region: Region, needed: Sequence[str]) -> pd.DataFrame:
    """The runs, with the candidates' values for the `needed` columns or cells that they lack."""
    if not isinstance(region, Table):
        return runs
    own = {name: match_name(name, runs.columns) for name in needed}
    given = runs[[column for column in own.values() if column is not None]]
    # A run with only some of its settings is more likely mistyped than given by name.
    bare = np.ones(len(runs), dtype=bool) if given.empty else given.isna().all(axis=1).to_numpy()
    key = _key(runs, region, needed) if bare.any() else None
    if key is None:
        return runs
    name, column = key
    places = pd.Index(map(label, region.table[name])).get_indexer(list(map(label, runs[column])))
    for position in np.flatnonzero(bare & (places < 0))[:1]:
        cell = runs[column].iloc[position]
        cause = "the cell is empty" if pd.isna(cell) else f"{label(cell)!r} is not in {region.name}"
        refuse_cell(runs, column, position, f"{cause}, and the row has no settings")
    if is_added(region.table, name):
        warn(
            f"{source(runs)} has no settings, so its column {column!r} is taken to name rows of "
            f"{region.name}; if it gives the order of a run sheet, use the whole sheet"
        )
    runs = runs.copy()
    for name, typed in own.items():
        found = region.table[name].to_numpy(dtype=object)[places]
        cells = found if typed is None else np.where(bare, found, runs[typed].to_numpy(object))
        runs[typed or name] = pd.Series(cells, runs.index).infer_objects()
    return runs


def _key(runs: pd.DataFrame, region: Table, factors: Sequence[str]) -> tuple[str, str] | None:
    """The identifier that the candidates and the runs share, by its name in each.

    Run numbers come last, since each sheet numbers its runs anew.
    """
    names = sorted(region.identifiers(factors), key=lambda name: is_added(region.table, name))
    shared = ((name, match_name(name, runs.columns)) for name in names)
    return next(((name, column) for name, column in shared if column is not None), None)
