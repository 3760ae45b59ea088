"""A factor: its name, and the range or the levels that the candidates give it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeAlias

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.cells import NUMBER, label
from eopt.tables.columns import (
    category_values,
    find_name,
    listing,
    numeric_values,
    refuse_cell,
    source,
    unit_of,
)
from eopt.tables.units import same_unit

Values: TypeAlias = np.ndarray | pd.Categorical
Points = Mapping[str, Values]  # one entry a factor, all of one length


@dataclass(frozen=True)
class Factor:
    """Numeric on [low, high] if `levels` is empty, and otherwise categorical."""

    name: str
    low: float = 0.0
    high: float = 0.0
    levels: tuple[str, ...] = ()
    unit: str = field(default="", compare=False)  # if the candidates' table states one

    @classmethod
    def of(cls, name: str, values: Values) -> "Factor":
        """The factor with the range, or the categories, of these values."""
        if isinstance(values, pd.Categorical):
            return cls(name, levels=tuple(values.categories))
        return cls(name, float(values.min()), float(values.max()))

    def read(self, table: pd.DataFrame, hint: str = "") -> Values:
        """This factor's column in another table, typed as it is among the candidates.

        `hint` ends the message for a level that the factor lacks.
        """
        name = find_name(self.name, table.columns, source(table))
        if not self.levels:
            require_unit(table, name, self.unit, "the candidates")
            return numeric_values(table, name)
        labels = category_values(table, name)
        codes = level_codes(labels.categories, self.levels)[labels.codes]
        if (codes < 0).any():
            position = int(codes.argmin())
            cause = f"{labels[position]!r} is not among the levels {listing(self.levels)}"
            refuse_cell(table, name, position, cause + hint)
        return pd.Categorical.from_codes(codes, self.levels)


def require_unit(table: pd.DataFrame, name: str, unit: str, owner: str) -> None:
    """Refuse a column that states another unit than the one that it has in `owner`."""
    if unit and (own := unit_of(table, name)) and not same_unit(own, unit):
        raise InputError(
            f"column {name!r} is in {own} in {source(table)}, but in {unit} in {owner}; "
            "units are not converted, so give both in the same one"
        )


def level_codes(labels: Iterable[str], levels: Iterable[str]) -> np.ndarray:
    """Each label's index among the levels, or -1 if it is none of them.

    A spreadsheet respells True as TRUE and 01 as 1. So a label with no exact match takes the level
    that equals it but for case, spacing or the spelling of a number, if just one does.
    """
    exact = {level: code for code, level in enumerate(levels)}
    alike: dict[str | Decimal, int] = {}
    for level, code in exact.items():
        alike[_plain(level)] = -1 if _plain(level) in alike else code
    return np.array([exact.get(text, alike.get(_plain(text), -1)) for text in labels], np.intp)


def _plain(level: str) -> str | Decimal:
    is_number = NUMBER.fullmatch(level) and "e" not in level.lower()  # 1E1 is a label, not 10
    return Decimal(level) if is_number else " ".join(level.casefold().split())


def with_levels(values: Points, factors: Sequence[Factor]) -> Points:
    """These factors' columns of `values`, each categorical one with only its factor's levels.

    A column may have more categories than its factor where the constraints rule some out.
    """
    points = {}
    for factor in factors:
        column = values[factor.name]
        if isinstance(column, pd.Categorical) and len(column.categories) > len(factor.levels):
            column = column.set_categories(factor.levels)
        points[factor.name] = column
    return points


def count(points: Points) -> int:
    """The number of points."""
    return len(next(iter(points.values())))


def select(points: Points, which: np.ndarray | slice) -> Points:
    """The points that an index array, a mask or a slice picks."""
    return {name: values[which] for name, values in points.items()}


def spread(points: Points, most: int) -> Points:
    """All the points, or if they are over `most`, a fixed random sample of that many."""
    n = count(points)
    if n <= most:
        return points
    return select(points, np.sort(np.random.default_rng(0).choice(n, most, replace=False)))


def describe_point(points: Points, position: int) -> str:
    """The point at this position as text for a message, such as "temp = 350, catalyst = A"."""
    return ", ".join(f"{name} = {label(values[position])}" for name, values in points.items())
