"""A table's column as a factor: found by name, and checked cell by cell."""

import re
from collections.abc import Iterable
from typing import NoReturn

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.cells import NUMBER, label, tidy
from eopt.tables.numbers import readings, spells_number
from eopt.tables.units import QUANTITY, UNIT
from eopt.tables.warning import warn

# Meant as a number, though not one that we read: 5%, (400), 12-, $3, <0.1, #DIV/0!, NaN.
_NUMBER_LIKE = re.compile(r"[\W\d]*\d[\W\d]*|#[A-Z/0]+[!?]|#N/A|[+-]?(?i:nan|inf|infinity)")


def match_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is meant: the same, or the only one that differs just in case."""
    names = list(names)
    for fold in (str, tidy, lambda text: tidy(text).casefold()):
        found = [known for known in names if fold(known) == fold(name)]
        if len(found) == 1:
            return found[0]
    # Design-Expert puts a letter before each factor's name.
    found = [known for known in names if _is_lettered(known, name) or _is_lettered(name, known)]
    return found[0] if len(found) == 1 else None


def _is_lettered(text: str, name: str) -> bool:
    return bool(re.match(r"[A-Z]:.", text)) and tidy(text[2:]).casefold() == tidy(name).casefold()


def find_name(name: str, names: Iterable[str], owner: str) -> str:
    """`match_name`, or an error that lists the names that `owner` has."""
    names = list(names)
    found = match_name(name, names)
    if found is None:
        raise InputError(f"{name!r} is not in {owner}, which has {listing(names) or 'none'}")
    return found


def listing(items: Iterable[object], most: int = 20) -> str:
    """The items for a message of one line."""
    texts = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")


def source(table: pd.DataFrame) -> str:
    """What to call the table in a message."""
    return table.attrs.get("file", "the table")


def refuse_cell(table: pd.DataFrame, name: str, position: int, cause: str) -> NoReturn:
    """Raise an error that names a cell by its row and column."""
    raise InputError(f"{source(table)}, row {table.index[position]}, column {name!r}: {cause}")


def factor_values(table: pd.DataFrame, name: str) -> np.ndarray | pd.Categorical:
    """The column as float64 if any cell is a number, or else as categories in sorted order."""
    column = table[name]
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return numeric_values(table, name)
    labels = category_values(table, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return labels
    if any(spells_number(text) or _NUMBER_LIKE.fullmatch(text) for text in labels.categories):
        return numeric_values(table, name, "; for labels, use --categorical")
    parts = _quantities(labels.categories)
    if len(parts) > 1 and _unit(parts) and not table.attrs.get("unit_labels"):
        return numeric_values(table, name)
    units = list(dict.fromkeys(part[3] for part in parts))
    if len(parts) > 1 and (all(map(UNIT.fullmatch, units)) or (len(units) == 1 and parts[0][2])):
        warn(
            f"{source(table)}, column {name!r}: cells such as {parts[0][0]!r} are taken as labels; "
            f"for numbers, {'give them in one unit and ' * (len(units) > 1)}"
            f"leave out {listing(units, 5)}"
        )
    return labels


def with_unit_labels(table: pd.DataFrame) -> pd.DataFrame | None:
    """The table, marked so that cells such as 20 °C stay labels; None if it has no such column."""
    first = map(label, table.iloc[0]) if len(table) else ()
    if not any(_unit(_quantities([text])) for text in first):
        return None
    marked = table.copy(deep=False)
    marked.attrs = table.attrs | {"unit_labels": True}
    return marked


def _quantities(texts: Iterable[str]) -> list[re.Match[str]]:
    """Each text as a number, a gap and a word, if all are such."""
    parts = []
    for text in texts:
        if (part := QUANTITY.fullmatch(text)) is None or not spells_number(part[1]):
            return []
        parts.append(part)
    return parts


def _unit(parts: list[re.Match[str]]) -> str | None:
    """The unit that all have, if it is plainly one. 1A and 2A may be wells, and 5% may be 0.05."""
    units = {part[3] for part in parts}
    if len(units) != 1 or not UNIT.fullmatch(unit := units.pop()) or unit == "%":
        return None
    attached = re.fullmatch("[A-Za-z]", unit) and not any(part[2] for part in parts)
    unclear = any(len(readings(part[1])) > 1 and "," in part[1] for part in parts)
    return None if (attached and unit not in "ghsm") or unclear else unit


def numeric_values(table: pd.DataFrame, name: str, hint: str = "") -> np.ndarray:
    """The column as finite float64."""
    column = table[name]
    if pd.api.types.is_any_real_numeric_dtype(column):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        labels = category_values(table, name)
        texts = list(labels.categories)
        if unit := _unit(parts := _quantities(texts)):
            texts = [str(min(readings(part[1]), key=abs)) for part in parts]
            warn(
                f"{source(table)}, column {name!r}: its cells are read as numbers in {unit}; "
                "for labels, use --categorical"
            )
        # A stray word is a likelier fault than a number in another style, so it is named first.
        for accepts in (spells_number, NUMBER.fullmatch):
            wrong = np.array([not accepts(text) for text in texts])[labels.codes]
            if wrong.any():
                position = int(wrong.argmax())
                text = labels[position]
                if (parts := _quantities([text])) and UNIT.fullmatch(parts[0][3]):
                    hint = f" (leave out the unit {parts[0][3]!r}){hint}"
                elif len(readings(text)) > 1:
                    hint = f" as it stands (see --decimal){hint}"
                refuse_cell(table, name, position, f"{text!r} is not a number{hint}")
        values = np.array([float(text) for text in texts])[labels.codes]
    if not np.isfinite(values).all():
        position = int(np.isfinite(values).argmin())
        empty = np.isnan(values[position])
        refuse_cell(table, name, position, "the cell is empty" if empty else "it is not finite")
    return values


def category_values(table: pd.DataFrame, name: str) -> pd.Categorical:
    """The column as text categories, with no empty cell. A categorical dtype keeps its order."""
    column = table[name]
    ordered = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = pd.factorize(column, sort=ordered)
    texts = [label(value) for value in distinct]
    empty = np.array([not text for text in texts] + [True])[codes]
    if empty.any():
        refuse_cell(table, name, int(empty.argmax()), "the cell is empty")
    levels = pd.Index(list(dict.fromkeys(texts)) if ordered else sorted(set(texts)))
    return pd.Categorical.from_codes(levels.get_indexer(texts)[codes], levels)
