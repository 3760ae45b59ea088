"""A problem as it is stated: the region, the model on it, and any costs, prior and subsystem."""

import itertools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.core.reduced import Reduced, reduce_problem
from eopt.errors import InputError, RankError
from eopt.exact.regions.space import Space
from eopt.models.build import Recipe, build_model
from eopt.models.earlier import with_earlier_factors
from eopt.models.factors.expression import columns_of
from eopt.models.regions.costs import Costs
from eopt.models.regions.grid import Grid
from eopt.models.regions.mixture import have_their_sum
from eopt.models.regions.region import Region
from eopt.models.regions.space import levels_hide_a_term
from eopt.models.sheets.made import retired_levels
from eopt.models.sheets.runs import RunReader
from eopt.models.terms.coding_effect import warn_if_coding_matters
from eopt.models.terms.model import ConstantTermError
from eopt.models.terms.parameters import aliased, prior_matrix, subsystem_matrix
from eopt.tables.typed import carried_attrs
from eopt.tables.warning import muted, pandas_turn

Result = TypeVar("Result")

_MOST_TESTED = 200  # parameters, up to which the steps of the ranges are tested against the model
_MOST_RETIRED = 6  # up to this many levels that the constraints rule out, every subset is tried


class Setup:
    """The state behind a `Problem`: a region, with what a recipe of arguments builds on it.

    reader: reads tables of runs against this region and model.
    K, targets: the subsystem's matrix, or None for all the parameters, and its columns' names.
    prior: the prior information matrix in the model's order, or None.
    """

    def __init__(self, region: Region, recipe: Recipe) -> None:
        self.region, self.recipe = region, recipe
        self.costs = None if recipe.costs is None else Costs(recipe.costs, region)
        self.model, totals = build_model(recipe, region)
        self.reader = RunReader(region, self.model, totals, self.costs)
        self.K, self.targets = subsystem_matrix(recipe.subsystem, self.model)
        self.prior = prior_matrix(recipe.prior, self.model)
        if region.slow:  # check only the prior and K now, and put off the pass over the region
            reduce_problem(np.ones((1, len(self.model.parameters))), self.prior, None, self.K)
        else:
            _ = self.core  # which refuses regressors and costs that cannot be used

    def warn_of_coding(self) -> None:
        """Warn if an uncoded formula's units or baseline levels change the optimal design.

        There is no warning with raw units, a prior or a matrix K, since each shows that the user
        has chosen the units.
        """
        recipe = self.recipe
        named = self.K is None or set(self.targets) <= set(self.model.parameters)
        if named and not recipe.raw_units and recipe.prior is None:
            warn_if_coding_matters(self.model, self.K)

    @cached_property
    @pandas_turn()
    def core(self) -> Reduced:
        """The reduced problem that the solver takes, on the numbered candidates."""
        costs = None if self.costs is None else self.costs.of_candidates(self.region)
        return reduce_problem(self.region.candidates(self.model), self.prior, costs, self.K)

    @property
    def candidates(self) -> Candidates:
        """The model's regressors at the numbered candidates, without the costs or the prior."""
        return self.core.given

    @property
    def keywords(self) -> dict[str, Any]:
        """The prior, the numbered candidates' costs and the subsystem, as keywords of `solve`."""
        return {"prior": self.prior, "costs": self.core.costs, "subsystem": self.K}

    @property
    def factors(self) -> list[str]:
        return [factor.name for factor in self.model.factors]

    @cached_property
    @pandas_turn()
    def searched(self) -> Space | Candidates:
        """The whole region with the model's regressors: a `Space` if it has one, or else a list."""
        return self.region.space(self.model) or self.candidates

    @pandas_turn()
    def costs_at(self, which: np.ndarray) -> np.ndarray:
        """The costs of points given by their numbers or settings; all 1 if there are no costs."""
        if self.costs is None:
            return np.ones(len(which))
        return self.costs.at(self.region.points(self.costs.factors, which))

    def after(self, runs: pd.DataFrame) -> "Setup":
        """The setup whose model also has parameters for the ruled-out levels that these runs use.

        Those are categorical levels that the constraints rule out. If there are none, it is this
        setup.
        """
        retired = retired_levels(self.region, self.model.factors, runs)
        return Setup(self.region.keeping(retired), self.recipe) if retired else self

    def rows(self, which: np.ndarray) -> pd.DataFrame:
        """A table of the candidates with these numbers, or of the points with these settings."""
        table = self.region.rows(which).copy()
        table.attrs = carried_attrs(table, self.factors)
        return table

    def rows_like(self, table: pd.DataFrame) -> pd.DataFrame:
        """The candidates that have the settings of the table's rows.

        For a grid that is `slow` to list, they are the table's distinct rows that meet the
        constraints, and lie on each factor's levels or a range's steps.
        """
        region, factors = self.region, self.model.factors
        if isinstance(region, Grid) and region.slow:
            points = {name: region.declared(name).read(table) for name in region.columns}
            on_levels = [np.isin(own, region.settings(name)) for name, own in points.items()]
            allowed = [each.holds(points) for each in region.where]
            if totals := self.reader.totals:
                allowed.append(have_their_sum(points, totals))
            return pd.DataFrame(points)[np.all(on_levels + allowed, axis=0)].drop_duplicates()
        matches = region.matches(factors, {f.name: f.read(table) for f in factors})
        return self.rows(np.array(sorted({i for found in matches for i in found}), dtype=int))

    def call(self, function: Callable[..., Result], *more: Any, **options: Any) -> Result:
        """Call a function such as `eopt.screen` on the numbered candidates, and return its result.

        It also gets the prior, costs and subsystem as keywords, unless `options` replace them.
        """
        with self.naming_parameters(self.region.subgrid_text):
            return function(self.candidates, *more, **(self.keywords | options))

    @contextmanager
    def naming_parameters(self, grid: str = "") -> Iterator[None]:
        """A context for work on arrays, in which a `RankError` gets the parameters' names.

        It also releases the lock that lets one thread at a time use pandas.

        grid: the subgrid that the work is on in words, or "" if it is on the whole region.
        """
        try:
            with pandas_turn(False):
                yield
        except RankError as error:
            count = self.region.count or sys.maxsize
            raise aliased(error, self.model, count, self.region.retired, grid) from None


def make_setup(region: Region, recipe: Recipe) -> Setup:
    """The `Setup` for the problem as stated, or if that fails, for a close variant that works.

    A prior or a subsystem may be for the factors that an earlier release took from the table.
    Those, or a guess, may have parameters for a level that the constraints rule out. A range may
    need finer steps than usual for the model. If no variant works, the first error is raised.
    """
    try:
        setup = Setup(region, recipe)
    except InputError as error:
        if (wider := with_earlier_factors(region, recipe)) is not None:
            return Setup(region, wider)
        too_coarse = isinstance(error, ConstantTermError)
        others = region.finer() if too_coarse else _with_retired(region, recipe)
        if found := _first_fit(others, recipe):
            return found
        raise
    return (_first_fit(region.finer(), recipe) if _too_coarse(setup) else None) or setup


def _first_fit(regions: Iterator[Region], recipe: Recipe) -> Setup | None:
    """The setup on the first region that takes the recipe and has fine enough steps, or None."""
    for region in regions:
        with muted(), suppress(InputError):
            if not _too_coarse(setup := Setup(region, recipe)):
                return setup
    return None


def _too_coarse(setup: Setup) -> bool:
    """Whether the model can be estimated between the steps of the ranges, but not at them."""
    m = len(setup.model.parameters)
    with suppress(InputError):  # the region is empty, or the model is not defined between the steps
        if setup.region.resolution and m <= _MOST_TESTED and isinstance(setup.searched, Space):
            return levels_hide_a_term(setup.searched, m)
    return False


def _with_retired(region: Region, recipe: Recipe) -> Iterator[Region]:
    """Copies of the region whose factors keep some ruled-out levels, smallest sets first.

    There are none unless a prior, a subsystem or a guess could have parameters for such levels.
    """
    if recipe.prior is None and recipe.subsystem is None and not hasattr(recipe.model, "guess"):
        return
    ruled_out = []
    for name in dict.fromkeys(columns_of(region.where)):
        levels = region.declared(name).levels
        ruled_out += [(name, level) for level in levels if level not in region.factor(name).levels]
    for size in range(1, len(ruled_out) + 1):
        if len(ruled_out) <= _MOST_RETIRED or size in (1, len(ruled_out)):
            for kept in itertools.combinations(ruled_out, size):
                yield region.keeping({name: {x for n, x in kept if n == name} for name, _ in kept})
