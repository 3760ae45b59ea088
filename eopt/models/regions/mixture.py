"""Checks on a mixture: that its components sum to 1 or 100, and that it is stated consistently."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Points
from eopt.models.regions.region import Region
from eopt.tables.columns import find_name, numeric_values, refuse_cell, source
from eopt.tables.warning import warn

_ROUNDING = 0.0101  # three thirds are often typed as 0.33 each


def mixture_total(table: pd.DataFrame, components: Sequence[str], total: int | None = None) -> int:
    """The total that the components sum to in every row: 1, or 100 for percentages.

    It is inferred unless `total` is given. A negative component, or a row that misses the total by
    more than about 1%, raises `InputError`.
    """
    names = [find_name(name, table.columns, source(table)) for name in components]
    shares = np.column_stack([numeric_values(table, name) for name in names])
    if (shares < -1e-12).any():
        row, column = np.argwhere(shares < -1e-12)[0]
        refuse_cell(table, names[column], row, "a mixture's component cannot be negative")
    sums = shares.sum(axis=1)
    total = total or (100 if np.median(sums) > 10 else 1)
    wrong = np.abs(sums / total - 1) > _ROUNDING
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{source(table)}, row {table.index[row]}: the components {', '.join(names)} "
            f"sum to {sums[row]:g}, not {total}; correct the row, scale it to that sum, or add "
            "the remainder as a component"
        )
    return total


def have_their_sum(points: Points, totals: Mapping[str, int]) -> np.ndarray:
    """Whether each point's components, the keys of `totals`, sum to the total to ten digits."""
    sums = sum(np.asarray(points[name]) for name in totals)
    return np.isclose(sums, max(totals.values()), rtol=1e-10, atol=0)


def warn_of_other_units(region: Region, components: Sequence[str], total: int) -> None:
    """Warn of a constraint in percent on proportions, or the reverse."""
    for part, numbers in (each for whole in region.where for each in whole.comparisons()):
        if not part.columns or not set(part.columns) <= set(components):
            continue
        blends = {name: np.asarray(own) for name, own in region.blends(part.columns).items()}
        holds = part.holds(blends)
        if total == 1 and max(numbers, default=0) > 1 and holds.all() == holds.any():
            warn(
                f"the constraint {part.text!r} removes {'no' if holds.all() else 'every'} blend: "
                "the components are proportions that sum to 1, so write 40% as 0.4"
            )
        elif total == 100 and 0 < max(numbers, default=0) < 1:
            as_shares = part.holds({name: values / 100 for name, values in blends.items()})
            traces = any(((values > 0) & (values < 1)).any() for values in blends.values())
            if not traces and (as_shares != holds).any():
                warn(f"the constraint {part.text!r} is read in percent, as the components are")


def warn_of_mixture(table: pd.DataFrame, factors: Sequence[str]) -> None:
    """Warn of an undeclared mixture, whose aliasing the rounding of its proportions can hide."""
    if len(factors) < 2:
        return
    try:
        total = mixture_total(table, factors)
    except InputError:
        return
    warn(f"{', '.join(factors)} sum to {total} in every row; if they are a mixture, use --mixture")
