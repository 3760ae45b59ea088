"""The units and contrasts of the named models and of coded formulas."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Values
from eopt.tables.cells import label

COMPONENT = "mixture component"
HELMERT = "Helmert contrasts scaled to a mean square of 1"


class Coding(NamedTuple):
    """One factor's coding: (x - centre) / unit if it is numeric, and otherwise Helmert contrasts.

    `how` describes it in words.
    """

    factor: Factor
    how: str
    centre: float = 0.0
    unit: float = 1.0

    def columns(self, values: Values) -> np.ndarray:
        """The coded values of k points, as (c, k): one row, or a row for each contrast."""
        if isinstance(values, pd.Categorical):
            return helmert(len(self.factor.levels)).take(values.codes, axis=1)
        return ((values - self.centre) / self.unit)[None]

    def __str__(self) -> str:
        return f"{self.factor.name}: {self.how}"


def codings(
    factors: Sequence[Factor],
    mixture: Collection[str],
    total: int,
    raw_units: bool,
    floors: Mapping[str, float] | None,
) -> dict[str, Coding]:
    """Each factor's coding, by name. A numeric factor's range is coded to [-1, 1].

    mixture, total: the components of a mixture, and their sum. They are divided by that.
    raw_units: leave the numeric factors and the components as they are.
    floors: the components' lower bounds. If any is over 0, the components become pseudo-components,
        which sum to 1.
    """

    def of(factor: Factor) -> Coding:
        if factor.name in mixture:
            if raw_units or not floors or not any(floors.values()):
                unit = 1 if raw_units else total
                how = "as given" if unit == 1 else f"divided by {unit}"
                return Coding(factor, f"{COMPONENT}, {how}", 0.0, unit)
            low, free = floors.get(factor.name, 0.0), total - sum(floors.values())
            how = f"{COMPONENT}, as the pseudo-component (x - {low:.10g})/{free:.10g}"
            return Coding(factor, how, low, free)
        if len(factor.levels) < 2 and factor.low == factor.high:
            raise InputError(
                f"the factor {factor.name!r} takes only one value among the candidates; "
                "give it more levels, or if it is no factor, leave it out with --ignore"
            )
        if factor.levels:
            return Coding(factor, f"{', '.join(factor.levels)}; {HELMERT}")
        low, high = factor.low, factor.high
        span = f"[{label(low)}, {label(high)}]"
        if raw_units:
            return Coding(factor, f"{span} in raw units")
        return Coding(factor, f"{span} coded to [-1, 1]", (low + high) / 2, (high - low) / 2)

    return {factor.name: of(factor) for factor in factors}


def helmert(levels: int) -> np.ndarray:
    """Helmert contrasts, one a row, scaled to a mean square of 1.

    Two levels become -1 and 1, as a numeric factor's ends do. Another order of the levels only
    rotates the parameters, so no level is a favoured baseline and λ1 does not depend on the order.
    """
    order = np.arange(1, levels)
    contrasts = np.where(np.arange(levels) == order[:, None], order[:, None], 0.0)
    contrasts -= np.arange(levels) < order[:, None]
    return contrasts * np.sqrt(levels / (order * (order + 1)))[:, None]


def products(terms: Sequence[Sequence[np.ndarray]], k: int) -> np.ndarray:
    """The (k, m) regressors of terms that are each a product of parts, given as (c, k) arrays.

    A term has a regressor for each choice of one row from each part, with the last part's row
    varying fastest. A term with no parts is the intercept.
    """
    blocks = []
    for term in terms:
        product = term[0] if len(term) else np.ones((1, k))
        for columns in term[1:]:
            product = (product[:, None] * columns).reshape(-1, k)
        blocks.append(product)
    return np.concatenate(blocks).T
