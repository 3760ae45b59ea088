"""The named models: polynomials in coded factors, Scheffé polynomials, and their products."""

import math
import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, Values, count
from eopt.models.terms.model import Model, refuse_too_many
from eopt.tables.cells import label

# For each name, the most mixture components in one term.
_ORDERS = {"linear": 1, "interactions": 2, "quadratic": 2, "special-cubic": 3}
NAMES = tuple(_ORDERS)

Term = tuple[Factor, ...]  # their product; () is the intercept


def model_names(text: str) -> list[str]:
    """The one or two names in "quadratic" or "quadratic x linear"; none for a formula."""
    names = re.split(r"\s+x\s+", text.strip().lower())
    return names if len(names) <= 2 and set(names) <= set(NAMES) else []


def named_model(
    names: Sequence[str],
    factors: list[Factor],
    mixture: Sequence[str],
    total: int,
    raw_units: bool,
) -> Model:
    """The model with these names. The components in `mixture` sum to `total`."""
    components = [factor for factor in factors if factor.name in mixture]
    others = [factor for factor in factors if factor.name not in mixture]
    for factor in others:
        if len(factor.levels) < 2 and factor.low == factor.high:
            raise InputError(
                f"the factor {factor.name!r} takes only one value among the candidates"
            )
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

    # The centre and the unit of each numeric factor.
    units = {f.name: ((f.low + f.high) / 2, (f.high - f.low) / 2) for f in others if not f.levels}
    units |= {f.name: (0.0, float(total)) for f in components}
    if raw_units:
        units = dict.fromkeys(units, (0.0, 1.0))

    def coded(factor: Factor, values: Values) -> np.ndarray:
        if isinstance(values, pd.Categorical):
            return _contrasts(len(factor.levels))[:, values.codes]
        centre, unit = units[factor.name]
        return ((values - centre) / unit)[None]

    def regressors(points: Points) -> np.ndarray:
        k = count(points)
        columns = {factor: coded(factor, points[factor.name]) for factor in factors}
        products = []
        for term in terms:
            product = columns[term[0]] if term else np.ones((1, k))
            for factor in term[1:]:
                product = (product[:, None] * columns[factor]).reshape(-1, k)
            products.append(product)
        return np.concatenate(products).T

    named = [(_term_name(term), name) for term in terms for name in _parameter_names(term)]
    description = [title] + [_coding(f, f in components, total, raw_units) for f in factors]
    return Model(factors, [p for _, p in named], [t for t, _ in named], description, regressors)


def _polynomial(name: str, factors: list[Factor]) -> list[Term]:
    terms: list[Term] = [(), *((factor,) for factor in factors)]
    if name != "linear":
        terms += combinations(factors, 2)
    if name == "quadratic":
        terms += [(factor, factor) for factor in factors if not factor.levels]
    return terms


def _contrasts(levels: int) -> np.ndarray:
    """Helmert contrasts, one a row, scaled to a mean square of 1.

    Two levels become -1 and 1, as a numeric factor's ends do. Another order of the levels only
    rotates the parameters, so no level is a favoured baseline and λ1 does not depend on the order.
    """
    order = np.arange(1, levels)
    helmert = np.where(np.arange(levels) == order[:, None], order[:, None], 0.0)
    helmert -= np.arange(levels) < order[:, None]
    return helmert * np.sqrt(levels / (order * (order + 1)))[:, None]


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


def _coding(factor: Factor, is_component: bool, total: int, raw_units: bool) -> str:
    if factor.levels:
        how = f"{', '.join(factor.levels)}; Helmert contrasts scaled to a mean square of 1"
    elif is_component:
        how = "mixture component, " + ("as given" if raw_units or total == 1 else "divided by 100")
    else:
        span = f"[{label(factor.low)}, {label(factor.high)}]"
        how = f"{span} in raw units" if raw_units else f"{span} coded to [-1, 1]"
    return f"{factor.name}: {how}"
