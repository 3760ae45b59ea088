"""From a user's arguments to a region and the model on it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eopt.candidates import as_candidates
from eopt.errors import InputError
from eopt.models.regions.array import Array
from eopt.models.regions.grid import Grid
from eopt.models.regions.mixture import mixture_total, warn_of_mixture, warn_of_other_units
from eopt.models.regions.outline import make_outline
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.sheets.added import may_weigh
from eopt.models.terms.local import Logistic, Nonlinear, Poisson, generalised_model, nonlinear_model
from eopt.models.terms.model import Model
from eopt.models.terms.named import NAMES, model_names, named_model
from eopt.tables.columns import find_name, listing, match_name
from eopt.tables.warning import warn

ModelLike = str | Nonlinear | Logistic | Poisson

# Finds a logarithm, root, exponential or reciprocal in a formula, which may be steep near 0.
_STEEP = re.compile(r"log|sqrt|exp|/ *[^\d. ]|(\^|\*\*) *\(? *(-|0?\.)")


@dataclass(frozen=True)
class Recipe:
    """The arguments of `Problem` that make the model and name its parameters."""

    model: ModelLike | None
    columns: list[str]
    mixture: list[str]
    ignore: list[str]
    raw_units: bool
    coded: bool
    costs: Any
    prior: Any
    subsystem: Any


def texts(given: str | Sequence[str] | None) -> list[str]:
    """An argument that may be one string, several or None, as a list of strings."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items: list[Any] = [] if given is None else list(given) if several else [given]
    if wrong := [item for item in items if not isinstance(item, str)]:
        raise InputError(f"constraints and names take text, such as 'x > 0', not {wrong[0]!r:.60}")
    return items


def build_region(given: Any, where: list[str], lattice: int | None, recipe: Recipe) -> Region:
    """The region for `Problem`'s candidates: a `Grid` for a mapping, a `Table` or an `Array`.

    where: the constraints.
    lattice: the number of steps in the total of a grid's mixture, or None.
    """
    mixture, model = recipe.mixture, recipe.model
    if mixture and len(set(mixture)) < max(2, len(mixture)):
        raise InputError("a mixture needs two or more components, each named once")
    if lattice is not None and not (mixture and isinstance(given, Mapping)):
        raise InputError("--lattice is for a mixture on a grid; a table lists its own blends")
    if isinstance(given, Mapping):
        graded = not isinstance(model, str) or bool(_STEEP.search(model))
        return Grid(make_outline(given, mixture, lattice, graded), where)
    if isinstance(given, pd.DataFrame):
        return Table(given, where)
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError("the candidates cannot be a path; read it with eopt.tables.read_table")
    array = Array(as_candidates(given))
    if model or where or recipe.columns or mixture or recipe.raw_units or recipe.coded:
        raise InputError("regressors are used as given: they take no model, coding or constraint")
    return array


def build_model(recipe: Recipe, region: Region) -> tuple[Model, dict[str, int]]:
    """The recipe's model on the region, and for each mixture component the total, 1 or 100."""
    if isinstance(region, Array):
        return region.model(), {}
    model, raw_units = recipe.model, recipe.raw_units
    _refuse_codings(recipe)
    columns = list(dict.fromkeys(find_name(n, region.columns, region.name) for n in recipe.columns))
    components = [find_name(name, region.columns, region.name) for name in recipe.mixture]
    total, floors = blending(region, components)
    totals = dict.fromkeys(components, total)
    if components:
        warn_of_other_units(region, components, total)
    # A component that is held at one level is no factor.
    mixture = [n for n in components if not floors or region.declared(n).high > floors[n]]
    ignored = _ignored(recipe.ignore, region)
    cost_column = isinstance(recipe.costs, str) and match_name(recipe.costs, region.columns)

    def checked(names: list[str]) -> list[str]:
        if both := [name for name in names if name in ignored]:
            raise InputError(f"{both[0]!r} is named as a factor, and also by --ignore; drop one")
        return names

    def factor_names() -> list[str]:
        # A column that is just the cost is no factor, unless it is named as one.
        cost = [cost_column] if cost_column and isinstance(region, Table) else []
        others = columns or region.default_factors([*cost, *ignored, *components])
        names = [*mixture, *(name for name in others if name not in components)]
        if not names:
            raise InputError(f"no column of {region.name} looks like a factor; use --columns")
        return checked(names)

    def linear(text: object) -> Model:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"give a model: {', '.join(NAMES)}, or a formula such as 'x + x^2'")
        if names := model_names(text):
            factors = [region.factor(name) for name in factor_names()]
            # With one level left, runs already made may still have the others.
            factors = [region.declared(f.name) if len(f.levels) == 1 else f for f in factors]
            if isinstance(region, Table) and not mixture:
                warn_of_mixture(region.table, [f.name for f in factors if not f.levels])
            return named_model(names, factors, mixture, total, raw_units, floors)
        if text.strip().isidentifier() and match_name(text, region.columns) is None:
            raise InputError(
                f"{text!r} is neither a named model ({', '.join(NAMES)}) nor a factor; "
                "for another model write a formula, such as 'x + x^2 + x^3'"
            )
        from eopt.models.terms.formula import formula_model  # formulaic is slow to import

        allowed = [*mixture, *columns] if columns else None
        percent = mixture if total == 100 and not raw_units else []
        built = formula_model(
            text, region, allowed, factor_names, percent, recipe.coded, mixture, total, floors
        )
        checked([factor.name for factor in built.factors])
        # Said here, since proportions rounded in a table would hide it from the solver.
        if mixture and {"Intercept", *mixture} <= set(built.parameters):
            raise InputError(
                f"Intercept, {', '.join(mixture)} are aliased, since the components have a "
                "constant sum; start the formula with 0 +"
            )
        return built

    if isinstance(model, Nonlinear):
        factors = [region.factor(name) for name in factor_names()]
        return nonlinear_model(model, factors, region.reference(factors)[0]), totals
    if isinstance(model, Logistic | Poisson):
        return generalised_model(model, linear(model.model)), totals
    return linear(model), totals


def _refuse_codings(recipe: Recipe) -> None:
    if recipe.coded and recipe.raw_units:
        raise InputError("--coded and --raw-units ask for opposite things; drop one")
    if recipe.coded and isinstance(recipe.model, Nonlinear):
        raise InputError("a nonlinear model has no coding; Nonlinear(relative=True) removes units")


def blending(region: Region, components: list[str]) -> tuple[int, dict[str, float] | None]:
    """The components' total, and their lower bounds if they are to be pseudo-components."""
    if isinstance(region, Grid) and (mixture := region.outline.mixture):
        return mixture.total, mixture.floors if any(mixture.floors.values()) else None
    if isinstance(region, Table) and components:
        return mixture_total(region.table, components), None
    return 1, None


def _ignored(names: list[str], region: Region) -> list[str]:
    """The region's columns that `ignore` names.

    For a table, any other name gives a warning, unless it may be a plan's column of weights.
    """
    found = {name: match_name(name, region.columns) for name in names}
    for name, column in found.items():
        if column is None and isinstance(region, Table) and not may_weigh(name):
            warn(
                f"--ignore names {name!r}, which is not in {region.name}; "
                f"it has {listing(region.columns)}"
            )
    return [column for column in found.values() if column is not None]
