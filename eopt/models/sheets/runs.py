"""Reading a user's table of runs: a plan under check, the runs already made, or a run sheet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eopt.models.factors.expression import columns_of
from eopt.models.factors.factor import Points
from eopt.models.factors.roles import checked_table
from eopt.models.factors.rounded import NEAR, SAME
from eopt.models.regions.costs import Costs
from eopt.models.regions.mixture import have_their_sum, mixture_total
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.sheets.added import is_added
from eopt.models.sheets.rows import RunTable
from eopt.models.sheets.rules import Quota, Rules
from eopt.models.terms.model import Model
from eopt.tables.cells import label
from eopt.tables.columns import category_values, find_name, listing, match_name, refuse_cell, source
from eopt.tables.warning import warn


@dataclass(frozen=True)
class RunReader:
    """Reads tables of runs against a region, its model and its costs.

    totals: for each mixture component, the total that the components sum to, 1 or 100.
    """

    region: Region
    model: Model
    totals: dict[str, int]
    costs: Costs | None

    def table(self, runs: pd.DataFrame, rules: Rules | None = None) -> pd.DataFrame:
        """The checked table without its empty rows, ready for `read`.

        A run that is given only by an identifier gets its settings, and any columns that the costs
        and `rules` need, from the candidate of that name.
        """
        factors = [factor.name for factor in self.model.factors]
        runs = _by_name(checked_table(runs), self.region, factors, self._other_columns(rules))
        return without_empty_rows(runs, factors)

    def read(self, runs: pd.DataFrame, rules: Rules | None = None, made: bool = False) -> RunTable:
        """The settings, regressors and costs of the rows of a table from the method `table`.

        Costs are read only if `rules` is given, and are otherwise 1.

        made: whether the rows are runs already made. Only quotas apply to those, so their costs are
            not read.
        """
        region, factors, quotas = self.region, self.model.factors, rules.quotas if rules else []
        if self.totals:
            mixture_total(runs, list(self.totals), max(self.totals.values()))
        hint = " that the constraints leave" if region.where else ""
        points = region.unrounded({f.name: f.read(runs, hint) for f in factors}, SAME)
        regressors, costs = self.model.regressors(points), np.ones(len(runs))
        others = [] if made else self._other_columns(rules, with_quotas=False)
        runs = self._by_settings(runs, points, [*others, *(quota.column for quota in quotas)])
        more = [region.declared(name) for name in others if name not in points]
        points = {**points, **region.unrounded({f.name: f.read(runs) for f in more}, SAME)}
        if self.costs is not None and rules is not None and not made:
            costs = self.costs.at(points)
        retired = np.zeros(len(runs), dtype=bool)
        for factor in (factor for factor in factors if factor.levels and region.where):
            gone = np.array(region.declared(factor.name).levels)[~region.present(factor.name)]
            retired |= np.isin(points[factor.name], gone)
        places = {quota.column: _places(quota, runs, made) for quota in quotas}
        return RunTable(runs, [*factors, *more], points, regressors, costs, places, retired)

    def inside(self, rows: RunTable, rules: Rules, exactly: bool) -> np.ndarray:
        """Which rows are points of the region: exactly, or allowing for coarse rounding.

        A row must agree with its candidate in the columns of costs and rules too.
        """
        region, points = self.region, rows.points
        if not region.whole:  # a mixture or a constraint may have a column that the model lacks
            named = [*self.totals, *columns_of(region.where)]
            given = (n for n in named if n not in points and match_name(n, rows.table.columns))
            points = {**points, **{name: region.declared(name).read(rows.table) for name in given}}
            for each in region.where:
                if not exactly and (lacking := [n for n in each.columns if n not in points]):
                    warn(
                        f"{source(rows.table)} has no column {lacking[0]!r}, so its runs are not "
                        f"tested against {each.text!r}"
                    )
        points = points if exactly else region.unrounded(points, NEAR)
        if isinstance(region, Table):
            found = region.matches(rows.factors, points)
            for quota in rules.quotas:
                own = quota.places(region.labels(quota.column, np.arange(region.size)))
                pairs = zip(found, rows.places[quota.column], strict=True)
                found = [[i for i in indices if own[i] == place] for indices, place in pairs]
            return np.array([bool(indices) for indices in found])
        inside = region.contains(rows.factors, points)
        if exactly and self.totals and not region.whole:
            inside &= have_their_sum(points, self.totals)
        return inside

    def _other_columns(self, rules: Rules | None, with_quotas: bool = True) -> list[str]:
        """The names of the columns that the costs and the rules need; none without `rules`."""
        if rules is None:
            return []
        names = [factor.name for factor in self.costs.factors] if self.costs else []
        names += columns_of(rules.limits)
        names += [quota.column for quota in rules.quotas if with_quotas]
        return list(dict.fromkeys(names))

    def _by_settings(self, runs: pd.DataFrame, points: Points, names: list[str]) -> pd.DataFrame:
        """The runs, with each of the named columns that they lack filled in from the candidates.

        A column is added only if every run matches candidates of a table, and those agree in it.
        """
        region = self.region
        lacking = [name for name in dict.fromkeys(names) if not match_name(name, runs.columns)]
        if not lacking or not isinstance(region, Table):
            return runs
        found = region.matches(self.model.factors, region.unrounded(points, NEAR))
        candidates = region.rows(np.arange(region.size))
        for name in lacking:
            cells = candidates[name].to_numpy(dtype=object)
            if all(len(set(cells[indices])) == 1 for indices in found):
                warn(
                    f"{source(runs)} has no column {name!r}, so each run gets that of the "
                    "candidate with its settings; add the column to say otherwise"
                )
                runs = runs.assign(**{name: cells[[indices[0] for indices in found]]})
        return runs.infer_objects()


def _places(quota: Quota, runs: pd.DataFrame, made: bool) -> np.ndarray:
    """Each run's index among a quota's levels, or -1. Runs already `made` may lack the column."""
    places = np.full(len(runs), -1)
    if made and not match_name(quota.column, runs.columns):
        warn(
            f"{source(runs)} has no column {quota.column!r}, so its runs do not count towards "
            f"{quota.text!r}; add the column if they should"
        )
        return places
    column = find_name(quota.column, runs.columns, source(runs))
    filled = runs[column].notna().to_numpy() | (not made)
    if filled.any():
        places[filled] = quota.places(category_values(runs[filled], column))
    return places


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


def _by_name(
    runs: pd.DataFrame, region: Region, factors: Sequence[str], others: Sequence[str]
) -> pd.DataFrame:
    """The runs, with missing settings copied from the candidates that an identifier column names.

    `others` are further columns to copy, which the costs and the rules need.
    """
    if not isinstance(region, Table) or (key := _key(runs, region, factors)) is None:
        return runs
    name, column = key
    own = {needed: match_name(needed, runs.columns) for needed in [*factors, *others]}
    given = runs[[typed for factor in factors if (typed := own[factor])]]
    places = pd.Index(map(label, region.table[name])).get_indexer(list(map(label, runs[column])))
    # A run with only some of its settings is more likely mistyped than given by name.
    bare = np.ones(len(runs), dtype=bool)
    if not given.empty:  # a row with neither settings nor a name stays empty
        bare = given.isna().all(axis=1).to_numpy() & runs[column].notna().to_numpy()
    if len(unknown := np.flatnonzero(bare & (places < 0))):
        cell = runs[column].iloc[unknown[0]]
        cause = "the cell is empty" if pd.isna(cell) else f"{label(cell)!r} is not in {region.name}"
        refuse_cell(runs, column, unknown[0], f"{cause}, and the row has no settings")
    numbered = is_added(region.table, name)
    if numbered and bare.any():
        warn(
            f"{source(runs)} has no settings, so its column {column!r} is taken to name rows of "
            f"{region.name}; if it gives the order of a run sheet, use the whole sheet"
        )
    all_named = bare.all() or (not numbered and (places >= 0).all())
    runs = runs.copy()
    for needed, typed in own.items():
        found = region.table[needed].to_numpy(dtype=object)[places]
        if typed is None and all_named and (bare.any() or needed not in factors):
            runs[needed] = pd.Series(found, runs.index).infer_objects()
        elif typed is not None and (empty := bare & runs[typed].isna().to_numpy()).any():
            cells = np.where(empty, found, runs[typed].to_numpy(object))
            runs[typed] = pd.Series(cells, runs.index).infer_objects()
    return runs


def _key(runs: pd.DataFrame, region: Table, factors: Sequence[str]) -> tuple[str, str] | None:
    """The name of a shared identifier column in the candidates and in the runs, or None.

    Run numbers are the last choice, since each sheet numbers its runs anew.
    """
    names = sorted(region.identifiers(factors), key=lambda name: is_added(region.table, name))
    shared = ((name, match_name(name, runs.columns)) for name in names)
    return next(((name, column) for name, column in shared if column is not None), None)
