"""A region, the model on it and the rest of a problem, as the parts of `Problem` share them."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.core.reduced import Reduced, reduce_problem
from eopt.errors import RankError
from eopt.exact import Space
from eopt.models.build import Recipe, build_model
from eopt.models.regions.costs import Costs
from eopt.models.regions.grid import Grid
from eopt.models.regions.region import Region
from eopt.models.regions.space import decode
from eopt.models.regions.unlisted import MOST_POINTS, Unlisted
from eopt.models.sheets.made import retired_levels
from eopt.models.sheets.runs import RunReader
from eopt.models.terms.parameters import aliased, prior_matrix, subsystem_matrix
from eopt.models.terms.steering import warn_if_steered
from eopt.tables.typed import carried_attrs
from eopt.tables.warning import pandas_turn

Result = TypeVar("Result")

_MOST_UNDER_RULES = 20_000  # points of the subgrid on which limits or a budget are met


class Setup:
    def __init__(self, region: Region, recipe: Recipe, costs: Costs | None) -> None:
        self.region, self.recipe, self.costs = region, recipe, costs
        self.model, totals = build_model(recipe, region)
        priced = [] if costs is None else [factor.name for factor in costs.factors]
        self.reader = RunReader(region, self.model, totals, priced, recipe.ignore)
        self.K, self.targets = subsystem_matrix(recipe.subsystem, self.model)
        self.prior = prior_matrix(recipe.prior, self.model)
        if not region.slow:  # a long pass waits until it is needed, so that a refusal need not
            _ = self.core

    def warn_of_coding(self) -> None:
        """Raw units, a prior or a matrix K all show that the user has chosen the units."""
        recipe = self.recipe
        named = self.K is None or set(self.targets) <= set(self.model.parameters)
        if named and not recipe.raw_units and recipe.prior is None:
            warn_if_steered(self.model, self.K)

    @cached_property
    @pandas_turn()
    def core(self) -> Reduced:
        """The problem on the numbered candidates."""
        costs = None if self.costs is None else self.costs.of_candidates(self.region)
        return reduce_problem(self.region.candidates(self.model), self.prior, costs, self.K)

    @property
    def candidates(self) -> Candidates:
        return self.core.given

    @property
    def keywords(self) -> dict[str, Any]:
        return {"prior": self.prior, "costs": self.core.costs, "subsystem": self.K}

    @property
    def factors(self) -> list[str]:
        return [factor.name for factor in self.model.factors]

    @cached_property
    def searched(self) -> Space | Candidates:
        """The whole region, in the form that is best for a search for whole runs."""
        return self.region.space(self.model) or self.candidates

    def after(self, runs: pd.DataFrame) -> "Setup":
        """With the parameters of any level that these runs use and the constraints rule out."""
        retired = retired_levels(self.region, self.model.factors, runs)
        return Setup(self.region.keeping(retired), self.recipe, self.costs) if retired else self

    def listed(self, keep: list[str]) -> "Setup":
        """On few enough candidates for constraints on their counts, with every level of `keep`."""
        region = self.region
        if not isinstance(region, Grid) or region.outline.size <= MOST_POINTS:
            return self
        setup = copy.copy(self)
        setup.region = Unlisted(
            region.outline, [each.text for each in region.where], _MOST_UNDER_RULES, keep
        ).completed()
        vars(setup).pop("core", None)
        return setup

    def rows(self, found: np.ndarray) -> pd.DataFrame:
        """The candidates with these numbers, or the points of `searched` with these settings."""
        if found.ndim == 2:
            assert isinstance(self.region, Grid)
            points = decode(self.region.outline, found)
            return pd.DataFrame(points, index=self.region.labels(points))
        table = self.region.rows(found).copy()
        table.attrs = carried_attrs(table, self.factors)
        return table

    def rows_like(self, table: pd.DataFrame) -> pd.DataFrame:
        """The candidates with the settings of these rows. On a range, those are dial settings."""
        region, factors = self.region, self.model.factors
        if isinstance(region, Grid) and region.slow:
            points = {name: region.declared(name).read(table) for name in region.columns}
            dialled = [np.isin(own, region.settings(name)) for name, own in points.items()]
            return pd.DataFrame(points)[np.logical_and.reduce(dialled)].drop_duplicates()
        matches = region.matches(factors, {f.name: f.read(table) for f in factors})
        return self.rows(np.array(sorted({i for found in matches for i in found}), dtype=int))

    def call(self, function: Callable[..., Result], *more: Any, **options: Any) -> Result:
        """One of eopt's functions on arrays, for the numbered candidates."""
        with self.in_our_names():
            return function(self.candidates, *more, **(self.keywords | options))

    def named(self, direction: np.ndarray, in_blocks: bool = False) -> pd.Series:
        names = self.model.parameters if in_blocks and self.K is None else self.targets
        return pd.Series(direction, index=names, copy=True)

    @contextmanager
    def in_our_names(self) -> Iterator[None]:
        """Around the work on arrays, which needs no turn at pandas."""
        try:
            with pandas_turn(False):
                yield
        except RankError as error:
            raise aliased(error, self.model, self.region.count or sys.maxsize) from None
