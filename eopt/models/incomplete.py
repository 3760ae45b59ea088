"""Leaving out the candidates that have a missing value in a column that the problem uses."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.names import Names
from eopt.models.factors.roles import GAPS, bookkeeping, checked_table
from eopt.models.terms.named import formula_of
from eopt.tables.cells import label
from eopt.tables.columns import (
    MISSING,
    MISSING_NUMBER,
    match_name,
    numeric_values,
    quantities,
    source,
)
from eopt.tables.numbers import spells_number
from eopt.tables.warning import warn


def complete_rows(
    table: pd.DataFrame,
    model: object,
    expressions: Sequence[object],
    columns: Sequence[str],
    mixture: Sequence[str],
    ignore: Sequence[str],
) -> pd.DataFrame:
    """The table without the rows that lack a value in a column that the problem uses.

    A warning counts the rows left out.

    expressions: the constraints and the costs. Entries that are not text are passed over.
    model, columns, mixture, ignore: the arguments of `Problem`, which decide the factors.
    """
    table = checked_table(table)
    used, takes_all = formula_columns(model, table)
    used += [n for text in expressions if isinstance(text, str) for n in _columns_in(text, table)]
    named = [*mixture, *columns] if takes_all else mixture
    used += filter(None, (match_name(name, table.columns) for name in named))
    others = []
    if takes_all and not columns:
        others = [n for n in table.columns if n not in used and not match_name(n, ignore)]
    cleaned = pd.DataFrame({name: _with_gaps(table, name) for name in [*used, *others]})
    cleaned.attrs = table.attrs
    others = [name for name in others if cleaned[name].notna().any()]
    aside = [name for name, held in bookkeeping(cleaned, others).items() if held != GAPS]
    used = [name for name in cleaned if name in used or (name in others and name not in aside)]
    # The other columns stay as they were typed, unless that would hide why they are no factors.
    for name in cleaned:
        if name in used or cleaned[name].isna().any():
            table[name] = cleaned[name]
    gaps = cleaned[used].isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if not incomplete.any():
        return table
    counts = ", ".join(f"{count:,} in {name!r}" for name, count in gaps.sum().items() if count)
    if incomplete.all():
        raise InputError(
            f"every row of {source(table)} has a missing value ({counts}); "
            "leave out a column with --ignore, or name the factors with --columns"
        )
    warn(
        f"{source(table)}: {incomplete.sum():,} of {len(table):,} candidates are left out for a "
        f"missing value ({counts})"
    )
    return table[~incomplete]


def formula_columns(model: object, table: pd.DataFrame) -> tuple[list[str], bool]:
    """The columns that the model names, and whether it also takes every other factor."""
    if not (text := formula_of(model)):
        return [], True
    terms = re.sub(r"^[^~`'\"(]*~", "", text)
    return _columns_in(terms, table), bool(re.search(r"(?<![\w.])\.(?![\w.])", terms))


def _columns_in(text: str, table: pd.DataFrame) -> list[str]:
    """The table's columns that a formula or an expression names. Other names are passed over."""
    words = [ticked or word for ticked, word in re.findall(r"`([^`]*)`|([^\W\d]\w*)", text)]
    names = Names([*table.columns, *{w for w in words if not match_name(w, table.columns)}])
    with suppress(InputError):  # it is raised again where the text is used
        return [name for name in names.used(names.substitute(text, "")) if name in table.columns]
    return []


def _with_gaps(table: pd.DataFrame, name: str) -> pd.Series:
    """The column with NaN for each mark of a missing value, and as numbers if the rest are."""
    column = table[name]
    if column.dtype.kind != "O" or column.dtype == "category":
        return column
    codes, distinct = pd.factorize(column)
    texts = [label(cell) for cell in distinct]
    rest = [text for text in texts if not MISSING_NUMBER.fullmatch(text)]
    are_numbers = bool(rest) and all(map(spells_number, rest))
    numeric = are_numbers or 0 < len(rest) == len(quantities(rest))
    marks = MISSING_NUMBER if numeric else MISSING  # among labels, "-" may be one
    missing = np.array([not text or bool(marks.fullmatch(text)) for text in texts] + [True])[codes]
    if not (are_numbers and missing.any()):
        return column.mask(missing)
    values = np.full(len(column), np.nan)
    with suppress(InputError):  # a number in doubt is refused only if the column is used
        values[~missing] = numeric_values(table.loc[~missing, [name]], name)
        return pd.Series(values, column.index)
    return column.mask(missing)
