"""Quotas and limits on a design: as constraints on the candidates' counts, and tested on a plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import LinearConstraint

from eopt.errors import InputError
from eopt.models.factors.factor import Points, level_codes
from eopt.models.factors.limit import Limit
from eopt.models.regions.array import Array
from eopt.models.regions.costs import Costs
from eopt.models.regions.grid import Grid
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.sheets.blocks import is_count
from eopt.tables.cells import label
from eopt.tables.columns import category_values, find_name, listing, match_name

_SLACK = 1e-12  # of the terms' sizes, by which a plan's sum may pass its limit
_WEIGHTS_SLACK = 1e-6  # the same for weights, which a solver has only approached


@dataclass(frozen=True)
class Quota:
    """So many runs at each level of a column. Runs already made count towards it."""

    column: str
    each: int

    @property
    def text(self) -> str:
        return f"per {self.column}={self.each}"

    def levels(self, region: Region) -> pd.Categorical:
        """The column at every candidate, as labels."""
        if isinstance(region, Table):
            labels = category_values(region.rows(np.arange(region.size)), self.column)
        else:
            values = region.points([region.factor(self.column)], slice(0, region.size))
            labels = pd.Categorical(values[self.column]).rename_categories(label)
        return labels.remove_unused_categories()

    def filled(self, levels: pd.Index, runs: pd.DataFrame) -> np.ndarray:
        """Each run's place among the levels, or -1."""
        labels = category_values(runs, find_name(self.column, runs.columns, "the runs"))
        return level_codes(labels.categories, levels)[labels.codes]

    def wanted(self, levels: pd.Index, made: pd.DataFrame | None) -> np.ndarray:
        """The number of new runs at each level."""
        column = None if made is None else match_name(self.column, made.columns)
        places = np.zeros(0, dtype=int)
        if made is not None and column is not None and made[column].notna().any():
            places = self.filled(levels, made[made[column].notna()])
        return (self.each - np.bincount(places[places >= 0], minlength=len(levels))).clip(0)


@dataclass(frozen=True)
class Rules:
    """Limits are on the new runs."""

    quotas: list[Quota]
    limits: list[Limit]

    def __bool__(self) -> bool:
        return bool(self.quotas or self.limits)

    @property
    def texts(self) -> list[str]:
        """A name for each of `constraints`."""
        return [quota.text for quota in self.quotas] + [limit.text for limit in self.limits]

    @property
    def columns(self) -> list[str]:
        limited = (name for limit in self.limits for name in limit.columns)
        return list(dict.fromkeys([*(quota.column for quota in self.quotas), *limited]))

    def totals(self, region: Region, made: pd.DataFrame | None) -> dict[str, int]:
        """The number of new runs that each quota implies."""
        return {
            quota.text: int(quota.wanted(quota.levels(region).categories, made).sum())
            for quota in self.quotas
        }

    def require_shares(self) -> None:
        """Refuse what has no meaning without a number of runs."""
        for quota in self.quotas:
            raise InputError(f"{quota.text} counts runs, so it cannot go with weights")
        for limit in (limit for limit in self.limits if limit.has_sums):
            raise InputError(
                f"{limit.text!r} is a sum over runs: give --runs, or for weights use mean(...)"
            )

    def constraints(
        self,
        region: Region,
        runs: int | None,
        made: pd.DataFrame | None = None,
        free: np.ndarray | None = None,
        whole: bool = True,
    ) -> list[LinearConstraint]:
        """On the count of each candidate, or of the `free` ones. `runs` is the total, if fixed."""
        constraints, n = [], region.size
        free = np.arange(n) if free is None else free
        for quota in self.quotas:
            labels = quota.levels(region)
            wanted = quota.wanted(labels.categories, made)
            A = sparse.csr_array((np.ones(n), (labels.codes, np.arange(n))))
            constraints.append(LinearConstraint(A[:, free], wanted, wanted))
        for limit in self.limits:
            points = region.points([region.factor(name) for name in limit.columns], slice(0, n))
            terms, low, high = zip(*limit.rows(points, runs, whole), strict=True)
            A = sparse.csr_array(np.array(terms)[:, free])
            constraints.append(LinearConstraint(A, low, high))
        return constraints

    def broken(self, region: Region, plan: pd.DataFrame, counts: np.ndarray) -> list[str]:
        """Each rule that a plan breaks, and how. The rows' `counts` may be shares."""
        faults, whole = [], not (counts % 1).any()
        for quota in self.quotas:
            levels = quota.levels(region).categories
            places = quota.filled(levels, plan)
            had = np.bincount(places[places >= 0], counts[places >= 0], len(levels)).astype(int)
            ways = [f"{n} at {listing(levels[had == n], 5)}" for n in set(had) - {quota.each}]
            if strays := int(counts[places < 0].sum()):
                ways.append(f"{strays} at a level that no candidate has")
            faults += [f"{quota.text}: the plan has {'; '.join(sorted(ways)[:4])}"] * bool(ways)
        for limit in self.limits:
            points: Points = {name: region.declared(name).read(plan) for name in limit.columns}
            for terms, low, high in limit.rows(points, int(counts.sum()) if whole else None, whole):
                sizes = np.abs(terms)
                slack = _SLACK * sizes @ counts if whole else _WEIGHTS_SLACK * sizes.max()
                if not low - slack <= terms @ counts <= high + slack:
                    faults.append(f"{limit.text}: {limit.figures(points, counts)}")
                    break
        return faults


def make_rules(per: Mapping[str, int] | None, limits: Sequence[str], region: Region) -> Rules:
    if per is not None and not isinstance(per, Mapping):
        raise InputError(f"per maps a column to its runs at each level, as {{'unit': 1}}: {per!r}")
    if (per or limits) and isinstance(region, Array):
        raise InputError(
            "--per and --limit need the columns of a table or a grid; for regressors, give "
            "eopt.exact_design its constraints"
        )
    quotas: list[Quota] = []
    for name, each in (per or {}).items():
        column = find_name(str(name), region.columns, region.name)
        if not is_count(each):
            raise InputError(f"per {column} takes a whole number of runs, 1 or more, not {each!r}")
        if isinstance(region, Grid) and column in region.outline.ranges:
            raise InputError(f"per {column}={each} needs levels, but {column!r} is a range")
        if any(quota.column == column for quota in quotas):
            raise InputError(f"per names {column!r} twice")
        quotas.append(Quota(column, int(each)))
    return Rules(quotas, [Limit(text, region.columns, region.name) for text in limits])


def checked_budget(budget: object, costs: Costs | None) -> float | None:
    if budget is None:
        return None
    if costs is None:
        raise InputError("a budget needs the trials' costs: give --costs too")
    if isinstance(budget, bool) or not isinstance(budget, int | float | np.number):
        raise InputError(f"the budget must be a number, not {budget!r}")
    if not 0 < float(budget) < math.inf:
        raise InputError(f"the budget must be positive and finite, not {budget!r}")
    return float(budget)
