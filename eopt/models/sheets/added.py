"""The columns of weights and run numbers in a design's table: naming them, and recognising them."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.roles import WEIGHT, holds_shares, numbers_runs
from eopt.tables.columns import match_name, numeric_values, refuse_cell, source
from eopt.tables.warning import warn

_RUN = re.compile(r"(design_)*run", re.IGNORECASE)
_COUNT = re.compile(r"n|counts?|runs|reps?|replicates|repeats|freq(uency)?", re.IGNORECASE)
_MOST_REPLICATES = 20  # whole numbers that are typically larger are more likely measured


def free_name(name: str, taken: Collection[str]) -> str:
    """`name`, or design_`name` where the user has such a column already."""
    while name in {column.casefold() for column in taken}:
        name = f"design_{name}"
    return name


def is_added(table: pd.DataFrame, name: str) -> bool:
    """Whether the column is one that we add to a design: its weights, or its run numbers."""
    return holds_shares(table, name) or bool(_RUN.fullmatch(name))


def is_run_order(column: pd.Series) -> bool:
    """Whether the column numbers the runs as our run sheets do: `run`, counting up by one."""
    counts = column.dtype.kind in "iu" and (np.diff(column) == 1).all()
    return bool(counts and _RUN.fullmatch(str(column.name)))


def may_weigh(name: str) -> bool:
    """Whether a plan's column of this name may hold weights or counts."""
    return bool(WEIGHT.fullmatch(name) or _COUNT.fullmatch(name))


def plan_weights(
    plan: pd.DataFrame, candidates: Collection[str], other: Collection[str]
) -> str | None:
    """The name of a plan's column of weights, or None if each row is one run.

    It warns wherever that is in doubt.

    candidates: the names of the candidates' columns.
    other: the names of columns that are known not to hold the weights.
    """
    name = _weight_column(plan, candidates, other)
    if name is not None and not _lists_runs(plan, name):
        if not holds_shares(plan, name):
            warn(
                f"column {name!r} of {source(plan)} is taken as the design's weights, though it "
                f"sums to {numeric_values(plan, name).sum():.4g}; --weights confirms that, and "
                "if it is a measurement, name it with --ignore"
            )
        return name
    # A column such as `rep` may count runs, but it may also number them.
    counts = [n for n in filter(_COUNT.fullmatch, plan) if not match_name(n, [*candidates, *other])]
    for doubtful in filter(None, [name, *counts]):
        warn(
            f"each row of {source(plan)} is taken as one run; "
            f"if column {doubtful!r} counts runs, name it with --weights"
        )
    return None


def refuse_weights(made: pd.DataFrame, candidates: Collection[str], other: Collection[str]) -> None:
    """Raise `InputError` if the runs already made have a column of weights.

    A measured response called weight is accepted. `candidates` names the candidates' columns, and
    `other` those that are known not to hold weights.
    """
    name = _weight_column(made, candidates, other)
    if name is not None and not (_lists_runs(made, name) or _is_measurement(made, name)):
        raise InputError(
            f"{source(made)} has a column {name!r}, but runs already made take one row each; "
            "if it is a measurement, name it with --ignore"
        )


def _weight_column(
    plan: pd.DataFrame, candidates: Collection[str], other: Collection[str]
) -> str | None:
    """The column named `weight` or `design_weight`, or None. The longest such name is taken.

    One that the `candidates` also have counts only if it sums to 1, and one in `other` never does.
    """
    theirs = {name.casefold() for name in candidates}
    used = {name.casefold() for name in other}
    names = [n for n in plan.columns if WEIGHT.fullmatch(n) and n.casefold() not in used]
    names = [n for n in names if n.casefold() not in theirs or holds_shares(plan, n)]
    return max((n for n in names if plan[n].notna().any()), key=len, default=None)


def _lists_runs(plan: pd.DataFrame, name: str) -> bool:
    """Whether each row is one run, so that the column `name` is a response and not weights.

    The plan must have a column of run numbers, and `name` must neither sum to about 1 nor start
    with design_.
    """
    ours = name.casefold().startswith("design_") or _sums_to(_numbers(plan, name), 1)
    return not ours and any(map(numbers_runs, plan.columns))


def _is_measurement(plan: pd.DataFrame, name: str) -> bool:
    """Whether a column is neither shares, percentages nor likely counts of runs."""
    values = _numbers(plan, name)
    counts = (values % 1 == 0).all() and np.median(values) <= _MOST_REPLICATES
    return not (counts or _sums_to(values, 1) or _sums_to(values, 100))


def _numbers(plan: pd.DataFrame, name: str) -> np.ndarray:
    return pd.to_numeric(plan[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)


def _sums_to(values: np.ndarray, total: int) -> bool:
    return bool(abs(values.sum() / total - 1) <= 0.02)  # shares are often typed to two decimals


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
