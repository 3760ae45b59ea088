"""From a user's arguments to a region and the model on it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from eopt.candidates import as_candidates
from eopt.errors import InputError
from eopt.models.regions.array import Array
from eopt.models.regions.grid import Grid
from eopt.models.regions.mixture import mixture_total, warn_of_mixture, warn_of_other_units
from eopt.models.regions.region import Region
from eopt.models.regions.table import Table
from eopt.models.sheets.added import may_weigh
from eopt.models.terms.local import Logistic, Nonlinear, Poisson, generalised_model, nonlinear_model
from eopt.models.terms.model import Model
from eopt.models.terms.named import NAMES, model_names, named_model
from eopt.tables.columns import find_name, listing, match_name
from eopt.tables.warning import warn

ModelLike = str | Nonlinear | Logistic | Poisson


def texts(given: str | Sequence[str] | None) -> list[str]:
    """An argument that may be one text, several or none."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items: list[Any] = [] if given is None else list(given) if several else [given]
    for item in (item for item in items if not isinstance(item, str)):
        raise InputError(f"constraints and names take text, such as 'x > 0', not {item!r:.60}")
    return items


def build_region(given: Any, where: list[str], mixture: list[str], lattice: int | None) -> Region:
    if mixture and len(set(mixture)) < max(2, len(mixture)):
        raise InputError("a mixture needs two or more components, each named once")
    if lattice is not None and not (mixture and isinstance(given, Mapping)):
        raise InputError("--lattice is for a mixture on a grid; a table lists its own blends")
    if isinstance(given, Mapping):
        return Grid(given, mixture, lattice, where)
    if isinstance(given, pd.DataFrame):
        return Table(given, where)
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError("the candidates cannot be a path; read it with eopt.tables.read_table")
    return Array(as_candidates(given))


def build_model(
    model: ModelLike | None,
    region: Region,
    columns: list[str],
    mixture: list[str],
    raw_units: bool,
    cost_column: str | None,
    ignore: list[str],
) -> tuple[Model, dict[str, int]]:
    """The model, and what each mixture component is a share of."""
    if isinstance(region, Array):
        return region.model(), {}
    columns = list(dict.fromkeys(find_name(name, region.columns, region.name) for name in columns))
    mixture = [find_name(name, region.columns, region.name) for name in mixture]
    total = mixture_total(region.table, mixture) if mixture and isinstance(region, Table) else 1
    totals = dict.fromkeys(mixture, total)
    if mixture:
        warn_of_other_units(region, mixture, total)
    ignored = _ignored(ignore, region)

    def checked(names: list[str]) -> list[str]:
        for name in (name for name in names if name in ignored):
            raise InputError(f"{name!r} is named as a factor, and also by --ignore; drop one")
        return names

    def factor_names() -> list[str]:
        # A column that is just the cost is no factor, unless it is named as one.
        cost = [cost_column] if cost_column and isinstance(region, Table) else []
        others = columns or region.default_factors([*cost, *ignored, *mixture])
        names = [*mixture, *(name for name in others if name not in mixture)]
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
            return named_model(names, factors, mixture, total, raw_units)
        if text.strip().isidentifier() and match_name(text, region.columns) is None:
            raise InputError(
                f"{text!r} is neither a named model ({', '.join(NAMES)}) nor a factor; "
                "for another model write a formula, such as 'x + x^2 + x^3'"
            )
        from eopt.models.terms.formula import formula_model  # formulaic is slow to import

        allowed = [*mixture, *columns] if columns else None
        percent = mixture if total == 100 and not raw_units else []
        built = formula_model(text, region, allowed, factor_names, percent)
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


def _ignored(names: list[str], region: Region) -> list[str]:
    """Those of the names that the candidates have. Another may be a plan's column, or a slip."""
    found = {name: match_name(name, region.columns) for name in names}
    for name, column in found.items():
        if column is None and isinstance(region, Table) and not may_weigh(name):
            warn(
                f"--ignore names {name!r}, which is not in {region.name}; "
                f"it has {listing(region.columns)}"
            )
    return [column for column in found.values() if column is not None]
