"""The rules that a design must keep: blocks, quotas, limits and a budget.

Quotas and limits become linear constraints on the numbers of runs at any points of the region.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import LinearConstraint

from eopt.errors import InputError
from eopt.exact.blocks import is_count
from eopt.exact.constraints import ROUNDING, checked_budget
from eopt.models.factors.factor import level_codes
from eopt.models.factors.limit import Limit
from eopt.models.factors.rounded import NEAR, unrounded
from eopt.models.regions.array import Array
from eopt.models.regions.grid import Grid
from eopt.models.regions.region import Region, as_labels
from eopt.models.sheets.blocks import Blocking, checked_blocks
from eopt.models.sheets.rows import RunTable
from eopt.tables.cells import NUMBER
from eopt.tables.columns import find_name, listing

_WEIGHTS_ROUNDING = 1e-6  # of the terms' sizes, by which a solver's weights may pass a limit


@dataclass(frozen=True)
class Quota:
    """A rule of exactly `each` runs at each of a column's `levels`, counting runs already made."""

    column: str
    each: int
    levels: pd.Index

    @property
    def text(self) -> str:
        return f"per {self.column}={self.each}"

    def places(self, labels: pd.Categorical) -> np.ndarray:
        """Each label's index among the levels, or -1. A rounded number matches its level."""
        codes = level_codes(labels.categories, self.levels)
        lost = [i for i in np.flatnonzero(codes < 0) if NUMBER.fullmatch(labels.categories[i])]
        if lost and all(map(NUMBER.fullmatch, self.levels)):
            levels = self.levels.astype(float)
            meant = unrounded(labels.categories[lost].to_numpy(float), np.sort(levels), NEAR)
            codes[lost] = levels.get_indexer_for(meant) if levels.is_unique else -1
        return np.append(codes, -1)[labels.codes]

    def filled(self, places: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
        """The number of runs at each level, from the rows' level indices and counts (or 1s)."""
        return np.bincount(places + 1, counts, len(self.levels) + 1)[1:].astype(int)

    def wanted(self, made: RunTable | None) -> np.ndarray:
        """The number of new runs that each level still needs after the runs `made`."""
        places = np.empty(0, dtype=int) if made is None else made.places[self.column]
        return (self.each - self.filled(places)).clip(0)


@dataclass(frozen=True)
class Rules:
    """The quotas, limits, budget and blocks of a design. With the defaults there are none.

    Quotas count the runs already made. Limits and the budget are on the new runs only.

    blocks: their number or sizes, or for a plan under check the name of their column.
    """

    quotas: list[Quota] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    budget: float | None = None
    blocks: Blocking | str | None = None

    @property
    def texts(self) -> list[str]:
        """The text of each quota and then each limit, in the order of `constraints`."""
        return [quota.text for quota in self.quotas] + [limit.text for limit in self.limits]

    @property
    def options(self) -> dict[str, bool]:
        """Whether each kind of rule is given, as keywords of `refuse_combinations`."""
        return {
            "quotas": bool(self.quotas),
            "limits": bool(self.limits),
            "sums": any(limit.has_sums for limit in self.limits),
            "budget": self.budget is not None,
            "blocks": self.blocks is not None,
            "rules": bool(self.texts) or self.budget is not None or self.blocks is not None,
        }

    def constraints(
        self,
        region: Region,
        which: np.ndarray,
        runs: int | None,
        made: RunTable | None,
        whole: bool,
    ) -> list[LinearConstraint]:
        """A linear constraint on the runs at some points, for each quota and then each limit.

        which: the points, as candidates' numbers or as (k, d) settings.
        runs: the total number of new runs, if that is fixed.
        made: the runs already made, which count towards the quotas.
        whole: whether the constraints are on whole numbers of runs, rather than on weights.
        """
        constraints, n = [], len(which)
        for quota in self.quotas:
            places, wanted = quota.places(region.labels(quota.column, which)), quota.wanted(made)
            at = places[places >= 0], np.flatnonzero(places >= 0)
            A = sparse.csr_array((np.ones(len(at[0])), at), (len(wanted), n))
            constraints.append(LinearConstraint(A, wanted, wanted))
        for limit in self.limits:
            points = region.points([region.factor(name) for name in limit.columns], which)
            terms, low, high = zip(*limit.rows(points, runs, whole), strict=True)
            constraints.append(LinearConstraint(np.array(terms), low, high))
        return constraints

    def broken(self, plan: RunTable, counts: np.ndarray) -> list[str]:
        """Each quota, limit or budget that a plan breaks, and how. `counts` may be shares."""
        faults, whole = [], not (counts % 1).any()
        runs = int(counts.sum()) if whole else None
        for quota in self.quotas:
            places = plan.places[quota.column]
            had = quota.filled(places, counts)
            ways = [f"{n} at {listing(quota.levels[had == n], 5)}" for n in set(had) - {quota.each}]
            if strays := int(counts[places < 0].sum()):
                ways.append(f"{strays} at a level that no candidate has")
            if ways:
                faults.append(f"{quota.text}: the plan has {'; '.join(sorted(ways)[:4])}")
        for limit in self.limits:
            for terms, low, high in limit.rows(plan.points, runs, whole):
                sizes = np.abs(terms)
                slack = ROUNDING * sizes @ counts if whole else _WEIGHTS_ROUNDING * sizes.max()
                if not low - slack <= terms @ counts <= high + slack:
                    faults.append(f"{limit.text}: {limit.figures(plan.points, counts)}")
                    break
        if self.budget is not None and plan.costs @ counts > self.budget * (1 + ROUNDING):
            faults.append(f"budget {self.budget:g}: the plan costs {plan.costs @ counts:.10g}")
        return faults


def make_rules(
    region: Region,
    limits: Sequence[str],
    per: Mapping[str, int] | None = None,
    budget: Any = None,
    blocks: Any = None,
) -> Rules:
    """The checked rules, from the arguments of `Problem.run_sheet` or `Problem.check`."""
    if per is not None and not isinstance(per, Mapping):
        raise InputError(f"per maps a column to its runs at each level, as {{'unit': 1}}: {per!r}")
    if (per or limits) and isinstance(region, Array):
        raise InputError(
            "--per and --limit need the columns of a table or a grid; for regressors, give "
            "eopt.exact_design its constraints"
        )
    ranges = region.outline.ranges if isinstance(region, Grid) else set()
    quotas: list[Quota] = []
    for name, each in (per or {}).items():
        column = find_name(str(name), region.columns, region.name)
        if not is_count(each):
            raise InputError(f"per {column} takes a whole number of runs, 1 or more, not {each!r}")
        if column in ranges:
            raise InputError(f"per {column}={each} needs levels, but {column!r} is a range")
        if any(quota.column == column for quota in quotas):
            raise InputError(f"per names {column!r} twice")
        if isinstance(region, Grid):
            labels = as_labels(region.projection([column])[column])
        else:
            labels = region.labels(column, np.arange(region.size))
        quotas.append(Quota(column, int(each), labels.remove_unused_categories().categories))
    return Rules(
        quotas,
        [Limit(text, region.columns, region.name, ranges) for text in limits],
        None if budget is None else checked_budget(budget),
        blocks if blocks is None or isinstance(blocks, str) else checked_blocks(blocks),
    )
