"""The columns that we add to a design's table, and how we find them again."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables._columns import match_name, numeric_values, refuse_cell, source

_WEIGHT = re.compile(r"(design_)*weights?", re.IGNORECASE)
_RUN = re.compile(r"(design_)*run", re.IGNORECASE)
_COUNT = re.compile(r"n|counts?|runs|reps?|replicates|repeats|freq(uency)?", re.IGNORECASE)


def checked_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with text for column names, if it has rows and no name twice."""
    if not isinstance(table, pd.DataFrame):
        hint = "; give its .table" * hasattr(table, "table")
        raise InputError(f"a table must be a DataFrame, not {type(table).__name__}{hint}")
    table = table.rename(columns=str)
    if table.empty:
        raise InputError(f"{source(table)} is empty")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{source(table)} has two columns named {twice!r}")
    return table


def free_name(name: str, taken: Collection[str]) -> str:
    """`name`, or design_`name` where the user has such a column already."""
    while name in {column.casefold() for column in taken}:
        name = f"design_{name}"
    return name


def holds_shares(table: pd.DataFrame, name: str) -> bool:
    """Whether the column is a design's weights by both its name and its sum."""
    column = table[name]
    if not _WEIGHT.fullmatch(name) or not pd.api.types.is_any_real_numeric_dtype(column):
        return False
    return bool(abs(column.sum() - 1) < 1e-6 and column.min() >= 0)


def is_added(table: pd.DataFrame, name: str) -> bool:
    """Whether the column is one that we add to a design: its weights, or its run numbers."""
    return holds_shares(table, name) or bool(_RUN.fullmatch(name))


def may_weigh(name: str) -> bool:
    """Whether a plan's column of this name may hold weights or counts."""
    return bool(_WEIGHT.fullmatch(name) or _COUNT.fullmatch(name))


def weight_column(
    plan: pd.DataFrame, candidates: Collection[str], factors: Collection[str]
) -> str | None:
    """The plan's column of weights. A `weight` that describes the candidates is not one."""
    theirs = {name.casefold() for name in candidates}
    used = {name.casefold() for name in factors}
    names = [n for n in plan.columns if _WEIGHT.fullmatch(n) and n.casefold() not in used]
    names = [n for n in names if n.casefold() not in theirs or holds_shares(plan, n)]
    return max(names, key=len, default=None)


def warn_of_counts(plan: pd.DataFrame, candidates: Collection[str]) -> None:
    """Warn of a column that may count runs. It may also number them, so it is not assumed to."""
    for name in filter(_COUNT.fullmatch, plan.columns):
        if match_name(name, candidates) is None:
            warnings.warn(
                f"each row of {source(plan)} is taken as one run; "
                f"if column {name!r} counts runs, name it with --weights",
                stacklevel=3,
            )


def warn_of_odd_weights(plan: pd.DataFrame, name: str) -> None:
    """Warn of a column `weight` that is neither shares nor counts. It may be a measurement."""
    weights = numeric_values(plan, name)
    if (weights % 1).any() and min(abs(weights.sum() / total - 1) for total in (1, 100)) > 0.02:
        warnings.warn(
            f"column {name!r} of {source(plan)} is taken as the design's weights, though it sums "
            f"to {weights.sum():.4g}; if it is a measurement, rename it",
            stacklevel=3,
        )


def shares(plan: pd.DataFrame, column: str | None) -> np.ndarray:
    """Each row's share of the trials: by this column of weights or counts, or all alike."""
    if column is None:
        return np.full(len(plan), 1 / len(plan))
    weights = numeric_values(plan, column)
    if weights.min() < 0:
        refuse_cell(plan, column, int(weights.argmin()), "a weight cannot be negative")
    if not weights.any():
        raise InputError(f"{source(plan)}: every weight in column {column!r} is zero")
    weights = weights / weights.max()
    return weights / weights.sum()
