"""A problem as earlier releases read it, so that their certificates and priors still apply."""

import copy
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from eopt.core.reduced import reduce_problem
from eopt.errors import InputError
from eopt.models.build import Recipe, blending, build_model
from eopt.models.factors.roles import looks_like_bookkeeping
from eopt.models.incomplete import formula_columns
from eopt.models.regions.grid import Grid
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.terms.named import formula_of
from eopt.models.terms.parameters import prior_matrix, subsystem_matrix
from eopt.tables.cells import label
from eopt.tables.columns import common_unit, find_name, listing, match_name, quantities
from eopt.tables.numbers import readings
from eopt.tables.warning import muted, warn


class Reading(NamedTuple):
    """A release's candidates and model, and the options that ask for them today."""

    release: str
    region: Region
    recipe: Recipe
    options: str


def earlier_readings(region: Region, recipe: Recipe) -> Iterator[Reading]:
    """How releases 0.1.0 and 0.2.0 read these candidates, for each whose reading may differ."""
    if isinstance(region, Grid) and recipe.coded:
        yield Reading("0.2.0", _coded_on_sample(region), recipe, "the constants of its coding")
    if not isinstance(region, Table):
        return
    for release in ("0.1.0", "0.2.0"):
        try:
            with muted():
                reading = _reading(release, region, recipe)
        except InputError:  # that release refused the table
            continue
        if reading.options:
            yield reading


def with_earlier_factors(region: Region, recipe: Recipe) -> Recipe | None:
    """The recipe with an earlier release's factors, if the prior or subsystem is for those."""
    if not isinstance(region, Table) or (recipe.prior is None and recipe.subsystem is None):
        return None
    for reading in earlier_readings(region, recipe):
        with suppress(InputError):
            other = replace(recipe, columns=reading.recipe.columns)
            with muted():
                model = build_model(other, region)[0]
            subsystem_matrix(recipe.subsystem, model)
            if (prior := prior_matrix(recipe.prior, model)) is not None:
                reduce_problem(region.candidates(model), prior, None, None)
            warn(
                f"the factors are {listing(other.columns)} after all, since the prior or the "
                "subsystem is for their model; --columns confirms that"
            )
            return other
    return None


def _coded_on_sample(region: Grid) -> Grid:
    """The region as 0.2.0 had it, which took a function's range from the points of `reference`."""
    earlier = copy.copy(region)
    earlier.projection = lambda names: region.reference(list(map(region.factor, names)))[0]  # type: ignore[method-assign]
    return earlier


def _reading(release: str, region: Table, recipe: Recipe) -> Reading:
    """How a release read the table: its numbers, its choice of factors, and a mixture's units.

    The result's options are empty if that is also how the table is read now.
    """
    factors = build_model(recipe, region)[0].factors
    table, options = _with_earlier_numbers(release, region, [f.name for f in factors if f.unit])
    earlier = Table(table, region.conditions)
    components = [find_name(name, region.columns, region.name) for name in recipe.mixture]
    if not recipe.columns and formula_columns(recipe.model, table)[1]:
        costs = [recipe.costs] if isinstance(recipe.costs, str) else []
        taken = [*components, *costs, *recipe.ignore]
        names = [n for n in region.columns if not match_name(n, taken) and not earlier.is_added(n)]
        if release == "0.2.0":
            rest = [name for name in names if not looks_like_bookkeeping(table[name])]
            names = rest if rest or taken else names
        if len(names) > 1 or taken:
            names = [name for name in names if not earlier.is_annotation(name)]
        if set(names) != {factor.name for factor in factors} - set(components):
            recipe = replace(recipe, columns=names or components)
            options.append(f"--columns {_quoted(recipe.columns)}")
    as_typed = formula_of(recipe.model) and not (recipe.raw_units or recipe.coded)
    if release == "0.1.0" and as_typed and blending(region, components)[0] > 1:
        recipe = replace(recipe, raw_units=True)
        options.append("--raw-units")
    return Reading(release, earlier, recipe, " ".join(options))


def _with_earlier_numbers(
    release: str, region: Table, names: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The table, marked to read cells such as 1.500 rpm as the release did, and options for that.

    0.1.0 took all numbers with units for labels. 0.2.0 did so for 1 500 rpm and 1,500 rpm, and
    otherwise took a point for the decimal mark. `names` are the factors that now have a unit, which
    are the only columns that the options need to name.
    """
    table, labels, options = region.table.copy(deep=False), [], []
    separator, decimal, _ = table.attrs.get("numbers", [None, None, []])
    for name in region.columns:
        parts = quantities(map(label, table[name].unique()))
        if not common_unit(parts) or table[name].dtype == "category":
            continue
        doubtful = "".join(part[1] for part in parts if len(readings(part[1])) > 1)
        spaced = any(re.search(r"[\s'\u2019]", part[1]) for part in parts)
        if release == "0.1.0" or spaced or "," in doubtful:
            labels.append(name)
        elif doubtful and (decimal == "," or (decimal is None and separator != ",")):
            options = ["--decimal ."]
    table.attrs = table.attrs | {"named_labels": labels}
    if options:
        table.attrs["numbers"] = [separator, ".", []]
    if labels := [name for name in labels if name in names]:
        options.append(f"--categorical {_quoted(labels)}")
    return table, options


def _quoted(names: list[str]) -> str:
    return shlex.quote(",".join(f"`{name}`" if "," in name else name for name in names))
