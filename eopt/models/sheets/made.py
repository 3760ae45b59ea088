"""The runs already made: which candidates they have used up, and whether they look right."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points
from eopt.models.factors.rounded import NEAR
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.sheets.added import is_added
from eopt.tables.cells import label
from eopt.tables.columns import listing, match_name, source
from eopt.tables.warning import warn


def unused(
    region: Region, factors: Sequence[Factor], points: Points, made: pd.DataFrame
) -> np.ndarray:
    """The numbers of the candidates that are left when each run already made uses up one.

    A run uses the candidate with its identifier, whatever its settings came out as. Failing that,
    it uses one with its settings: of two such, the one that agrees with it in more columns. `made`
    is the runs' table, and `points` are their values of the `factors`.
    """
    shared = {n: own for n in region.columns if (own := match_name(n, made.columns)) is not None}
    free = np.ones(region.size, dtype=bool)
    named = _by_identifier(region, factors, shared, made)
    free[[index for index in named.values() if index >= 0]] = False
    strangers = []
    for position, indices in enumerate(region.matches(factors, region.unrounded(points, NEAR))):
        if position in named:
            continue
        if not indices:
            strangers.append(made.index[position])
        choices = np.array([index for index in indices if free[index]], dtype=np.intp)
        if not len(choices):
            continue
        agreement, rows = np.zeros(len(choices)), region.rows(choices)
        for name, own in shared.items():
            run = label(made[own].iloc[position])
            agreement += [label(value) == run for value in rows[name]]
        free[choices[agreement.argmax()]] = False
    if strangers:
        warn(
            f"{source(made)}, row {listing(strangers, 10)}: no candidate has these settings, so "
            "these runs use none up; a column such as 'id' in both tables would match them"
        )
    if not free.any():
        raise InputError("the runs already made have used every candidate; allow repeats")
    return np.flatnonzero(free)


def retired_levels(
    region: Region, factors: Sequence[Factor], made: pd.DataFrame
) -> dict[str, set[str]]:
    """By factor, the levels that the runs made use although the constraints rule them out.

    A factor has an entry, which may be empty, only if its levels in the model must change. The
    entry also holds the levels that the region already keeps.
    """
    retired = {}
    hint = "; to retire a level, keep it among the candidates and rule it out with --where"
    for factor in (factor for factor in factors if factor.levels):
        used = set(region.declared(factor.name).read(made, hint))
        if used.union(region.factor(factor.name).levels) != set(factor.levels):
            present = np.array(region.declared(factor.name).levels)[region.present(factor.name)]
            retired[factor.name] = used.union(region.retired.get(factor.name, ())) - set(present)
    return retired


def warn_of_far_runs(factors: Sequence[Factor], points: Points, made: pd.DataFrame) -> None:
    """Warn of a run further outside a factor's range than that is wide: its units may differ."""
    for factor in (factor for factor in factors if not factor.levels):
        values, width = np.asarray(points[factor.name]), factor.high - factor.low
        far = np.flatnonzero((values < factor.low - width) | (values > factor.high + width))
        if width and len(far):
            warn(
                f"{source(made)}, row {made.index[far[0]]}: {factor.name} = {values[far[0]]:g} is "
                f"far outside the candidates' {factor.low:g} to {factor.high:g}; check its units"
            )


def _by_identifier(
    region: Region, factors: Sequence[Factor], shared: dict[str, str], made: pd.DataFrame
) -> dict[int, int]:
    """For each run that an identifier column names, its position mapped to its candidate's number.

    The first column that names the run decides. The number is -1 for a row that the constraints
    rule out. `shared` maps the region's columns to their names in `made`.
    """
    found: dict[int, int] = {}
    if isinstance(region, Table):
        rows = region.table
        for name in region.identifiers([factor.name for factor in factors]):
            if name in shared and not is_added(rows, name):  # each sheet numbers its runs anew
                places = dict(zip(map(label, rows[name]), region.numbers(), strict=True))
                runs = enumerate(map(label, made[shared[name]]))
                found = {position: places[run] for position, run in runs if run in places} | found
    return found
