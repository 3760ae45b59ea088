"""A user's table of runs, read against the candidates and their model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eopt.models.factors.factor import Points
from eopt.models.factors.roles import checked_table
from eopt.models.factors.rounded import NEAR, SAME
from eopt.models.regions.mixture import mixture_total
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.sheets.added import is_added, plan_weights, refuse_weights
from eopt.models.sheets.made import warn_of_far_runs
from eopt.models.terms.model import Model
from eopt.tables.cells import label
from eopt.tables.columns import find_name, listing, match_name, refuse_cell, source
from eopt.tables.warning import warn


@dataclass(frozen=True)
class RunReader:
    """Reads plans and runs already made. Its other methods take what `table` returns."""

    region: Region
    model: Model
    totals: dict[str, int]  # what each mixture component is a share of
    cost_columns: list[str]
    ignore: list[str]

    def table(self, runs: pd.DataFrame, more: Sequence[str] = ()) -> pd.DataFrame:
        """The table, with the settings and `more` columns of any runs that it gives by name."""
        needed = [*(factor.name for factor in self.model.factors), *self.cost_columns, *more]
        runs = _with_settings(checked_table(runs), self.region, needed)
        return without_empty_rows(runs, [factor.name for factor in self.model.factors])

    def points(self, runs: pd.DataFrame) -> Points:
        """The settings as they are typed."""
        if self.totals:
            mixture_total(runs, list(self.totals), max(self.totals.values()))
        hint = " that the constraints leave" if self.region.where else ""
        return {factor.name: factor.read(runs, hint) for factor in self.model.factors}

    def meant(self, runs: pd.DataFrame) -> Points:
        """The settings, with the last digits that a spreadsheet has dropped."""
        return self.region.unrounded(self.points(runs), SAME)

    def weight_column(self, plan: pd.DataFrame, named: str | None, blocks: object) -> str | None:
        if named is not None:
            return find_name(named, plan.columns, source(plan))
        return plan_weights(plan, self.region.columns, [*self._no_weights(), str(blocks)])

    def outside(self, plan: pd.DataFrame, points: Points, exactly: bool) -> tuple[object, ...]:
        """The labels of the rows that are no candidates: exactly, or even allowing for rounding."""
        region = self.region
        if not region.whole:  # a mixture or a constraint may have a column that the model lacks
            named = [*self.totals, *(name for each in region.where for name in each.columns)]
            given = (n for n in named if n not in points and match_name(n, plan.columns))
            points = {**points, **{name: region.declared(name).read(plan) for name in given}}
            for each in region.where:
                if lacking := [name for name in each.columns if name not in points]:
                    warn(
                        f"{source(plan)} has no column {lacking[0]!r}, so its runs are not tested "
                        f"against {each.text!r}"
                    )
        near = points if exactly else region.unrounded(points, NEAR)
        return tuple(plan.index[~region.contains(self.model.factors, near)])

    def made(self, made: pd.DataFrame) -> np.ndarray:
        """The regressors of the runs already made."""
        refuse_weights(made, self.region.columns, self._no_weights())
        factors, points = self.model.factors, self.meant(made)
        earlier = self.model.regressors(points)
        warn_of_far_runs(factors, points, made)
        return earlier

    def _no_weights(self) -> list[str]:
        return [*(factor.name for factor in self.model.factors), *self.ignore]


def without_empty_rows(runs: pd.DataFrame, factors: Sequence[str]) -> pd.DataFrame:
    """The table without the rows that are empty in every factor, as beside a longer table.

    With only one factor, a gap above the last setting is a missing value, and stays.
    """
    columns = [column for name in factors if (column := match_name(name, runs.columns))]
    filled = runs[columns].notna().any(axis=1).to_numpy()
    if len(factors) == 1:
        filled = np.logical_or.accumulate(filled[::-1])[::-1]
    if len(columns) < len(factors) or filled.all() or not filled.any():
        return runs
    warn(
        f"{source(runs)}, row {listing(runs.index[~filled], 10)}: skipped, as every factor is "
        "empty there; to count such a row, fill in its settings"
    )
    return runs[filled]


def _with_settings(runs: pd.DataFrame, region: Region, needed: Sequence[str]) -> pd.DataFrame:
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
    if not given.empty:  # a row with neither settings nor a name stays empty
        bare = bare & runs[column].notna().to_numpy()
        if not bare.any():
            return runs
    if len(unknown := np.flatnonzero(bare & (places < 0))):
        cell = runs[column].iloc[unknown[0]]
        cause = "the cell is empty" if pd.isna(cell) else f"{label(cell)!r} is not in {region.name}"
        refuse_cell(runs, column, unknown[0], f"{cause}, and the row has no settings")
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
