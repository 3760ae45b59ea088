"""The named models: polynomials in coded factors, Scheffé polynomials, and their products."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, count
from eopt.models.terms.coding import codings, products
from eopt.models.terms.model import Model, refuse_too_many

# For each name, the most mixture components in one term.
_ORDERS = {"linear": 1, "interactions": 2, "quadratic": 2, "special-cubic": 3}
NAMES = tuple(_ORDERS)

Term = tuple[Factor, ...]  # their product; () is the intercept


def model_names(text: str) -> list[str]:
    """The one or two names in "quadratic" or "quadratic x linear"; none for a formula."""
    names = re.split(r"\s+x\s+", text.strip().lower())
    return names if len(names) <= 2 and set(names) <= set(NAMES) else []


def formula_of(model: object) -> str:
    """The formula that a model is, or that is its linear predictor. Any other model gives ""."""
    text = getattr(model, "model", model)
    return text if isinstance(text, str) and not model_names(text) else ""


def as_labels_in(formula: str) -> list[str]:
    """The names that a formula makes categorical, as in C(dose)."""
    return re.findall(r"\bC\(\s*`?([^`,)]*[^`,)\s])", formula)


def named_model(
    names: Sequence[str],
    factors: list[Factor],
    mixture: Sequence[str],
    total: int,
    raw_units: bool,
    floors: Mapping[str, float] | None = None,
) -> Model:
    """The polynomial model with these names, such as ["quadratic"], in the factors.

    With a mixture it is the Scheffé polynomial of the first name, crossed with the polynomial of
    the last name in any other factors.

    mixture, total: the mixture's components, and their sum.
    raw_units: do not code the numeric factors.
    floors: the components' lower bounds, for pseudo-components.
    """
    components = [factor for factor in factors if factor.name in mixture]
    others = [factor for factor in factors if factor.name not in mixture]
    coding = codings(factors, mixture, total, raw_units, floors)
    if len(names) == 2 and not (components and others):
        raise InputError(f"the model {' x '.join(names)!r} needs a mixture and other factors")
    if names[-1] == "special-cubic" and (others or not components):
        raise InputError(
            "special-cubic is a model for a mixture; with other factors too, "
            "name their model as in 'special-cubic x linear'"
        )
    refuse_too_many(len(factors))
    terms = _polynomial(names[-1], others)
    title = names[0]
    if components:
        orders = range(1, _ORDERS[names[0]] + 1)
        blending = [term for order in orders for term in combinations(components, order)]
        refuse_too_many(len(blending) * len(terms))
        terms = [blend + term for term in terms for blend in blending]
        title = f"Scheffé {names[0]}" + (f", crossed with {names[-1]}" if others else "")
    refuse_too_many(sum(math.prod(max(len(f.levels) - 1, 1) for f in term) for term in terms))

    def regressors(points: Points) -> np.ndarray:
        columns = {name: coding[name].columns(points[name]) for name in coding}
        return products([[columns[f.name] for f in term] for term in terms], count(points))

    named = [(_term_name(term), name) for term in terms for name in _parameter_names(term)]
    description = [title, *map(str, coding.values())]
    parameters, owners = [p for _, p in named], [t for t, _ in named]
    return Model(factors, parameters, owners, description, regressors, separable=True)


def _polynomial(name: str, factors: list[Factor]) -> list[Term]:
    terms: list[Term] = [(), *((factor,) for factor in factors)]
    if name != "linear":
        terms += combinations(factors, 2)
    if name == "quadratic":
        terms += [(factor, factor) for factor in factors if not factor.levels]
    return terms


def _join(parts: Sequence[str]) -> str:
    if len(parts) > 1 and parts[-1] == parts[-2]:
        parts = [*parts[:-2], f"{parts[-1]}^2"]
    return ":".join(parts) or "Intercept"


def _term_name(term: Term) -> str:
    return _join([factor.name for factor in term])


def _parameter_names(term: Term) -> list[str]:
    names: list[list[str]] = [[]]
    for factor in term:
        parts = [f"{factor.name}[H.{level}]" for level in factor.levels[1:]] or [factor.name]
        names = [[*name, part] for name in names for part in parts]
    return [_join(name) for name in names]
