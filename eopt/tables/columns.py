"""A table's column as a factor: found by name, and checked cell by cell."""

import re
from collections.abc import Iterable
from typing import NoReturn

import numpy as np
import pandas as pd

from eopt.errors import InputError, first_few
from eopt.tables.cells import NUMBER, label, tidy
from eopt.tables.numbers import QUANTITY, decimal_marks, spells_number, to_floats
from eopt.tables.units import UNIT
from eopt.tables.warning import warn

# Meant as a number, though not one that we read: 5%, (400), 12-, $3, <0.1, #DIV/0!.
_NUMBER_LIKE = re.compile(r"[\W\d]*\d[\W\d]*|#[A-Z/0]+[!?]|#N/A")
MISSING = re.compile(r"#?n/?a|n\.a\.|<na>|nan|null", re.IGNORECASE)
MISSING_NUMBER = re.compile(rf"{MISSING.pattern}|[-–—.?*]*|n\.?d\.?|missing", re.IGNORECASE)
_FOR_GAPS = "; fill it in or delete the row (--drop-incomplete leaves out such candidates)"
_EMPTY = f"the cell is empty{_FOR_GAPS}"


def match_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is meant: the same, or the only one that differs just in case."""
    names = list(dict.fromkeys(names))
    for fold in (str, tidy, lambda text: tidy(text).casefold(), _without_letter):
        found = [known for known in names if fold(known) == fold(name)]
        if len(found) == 1:
            return found[0]
    return None


def _without_letter(name: str) -> str:
    """Design-Expert puts a letter before each factor's name, as in A:temp."""
    return tidy(re.sub(r"^[A-Z]:(?=.)", "", name)).casefold()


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
    return first_few(texts, most)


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
    parts, count = quantities(labels.categories), len(labels.categories)
    if len(parts) < max(2, count / 2) or name in table.attrs.get("named_labels", ()):
        return labels
    units = list(dict.fromkeys(part[3] for part in parts))
    remedy = f"give every cell as a number in one unit, and leave out {listing(units, 5)}"
    if len(parts) == count and common_unit(parts) and not table.attrs.get("unit_labels"):
        if not _parse(table, [part[1] for part in parts])[1]:
            return numeric_values(table, name)
        remedy = "give their decimal mark with --decimal"
    if all(map(UNIT.fullmatch, units)) or (len(units) == 1 and parts[0][2]):
        warn(
            f"{source(table)}, column {name!r}: cells such as {parts[0][0]!r} are taken as labels, "
            f"which --categorical confirms; for numbers, {remedy}"
        )
    return labels


def quantities(texts: Iterable[str]) -> list[re.Match[str]]:
    """Those of the texts that are a number, a gap and a word, each split into these three."""
    return [part for part in map(QUANTITY.fullmatch, texts) if part and spells_number(part[1])]


def common_unit(parts: list[re.Match[str]]) -> str:
    """The unit of all these `quantities`, or "". 1A and 2A may be wells, and 5% may be 0.05."""
    units = {part[3] for part in parts}
    if len(units) != 1 or not UNIT.fullmatch(unit := units.pop()) or unit == "%":
        return ""
    attached = re.fullmatch("[A-Za-z]", unit) and not any(part[2] for part in parts)
    return "" if attached and unit not in "ghsm" else unit


def unit_of(table: pd.DataFrame, name: str) -> str:
    """A numeric column's unit: in its first cell, the file's row of units or its name; or ""."""
    in_cell = common_unit(quantities([label(table[name].iloc[0])]))
    in_name = "".join(filter(UNIT.fullmatch, re.findall(r"[(\[](.+)[)\]]$", name)))
    return in_cell or table.attrs.get("units", {}).get(name, in_name)


def numeric_values(table: pd.DataFrame, name: str, hint: str = "") -> np.ndarray:
    """The column as finite float64. `hint` ends the message for a cell that holds a word."""
    column = table[name]
    if pd.api.types.is_any_real_numeric_dtype(column):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = _from_text(table, name, hint)
    if not np.isfinite(values).all():
        position = int(np.isfinite(values).argmin())
        cause = _EMPTY if np.isnan(values[position]) else "it is not finite; correct it"
        refuse_cell(table, name, position, cause)
    return values


def _from_text(table: pd.DataFrame, name: str, hint: str) -> np.ndarray:
    labels = category_values(table, name)
    texts = list(labels.categories)
    parts = quantities(texts)
    if unit := len(parts) == len(texts) and common_unit(parts):
        texts = [part[1] for part in parts]
    elif not table.attrs.get("numbers", [None])[0] and all(map(NUMBER.fullmatch, texts)):
        return np.array(texts, dtype=float)[labels.codes]  # Python's spelling of stored numbers
    # A stray word is a likelier fault than a number in another style, so it is named first.
    words = {text for text in texts if not spells_number(text)}
    values, doubtful = ([], words) if words else _parse(table, texts)
    if doubtful:
        position = int(np.array([text in doubtful for text in texts])[labels.codes].argmax())
        text = labels[position]
        if not words:
            hint = " as it stands; use one decimal mark, and give it with --decimal"
        elif MISSING_NUMBER.fullmatch(text):
            hint = _FOR_GAPS
        elif text.startswith("#"):  # a spreadsheet's error, which is no label
            hint = ""
        elif units := {part[3] for part in parts if UNIT.fullmatch(part[3])}:
            hint = f" (units are not converted; give all in one of {listing(sorted(units))}){hint}"
        refuse_cell(table, name, position, f"{text!r} is not a number{hint or '; correct it'}")
    if unit:
        place = f"{source(table)}, column {name!r}"
        warn(f"{place}: its cells are read as numbers in {unit}; for labels, use --categorical")
    return np.array(values)[labels.codes]


def _parse(table: pd.DataFrame, texts: list[str]) -> tuple[list[float], set[str]]:
    """The numbers, read as they would be in a column of the table's file, and those in doubt."""
    separator, decimal, others = table.attrs.get("numbers", [None, None, []])
    columns = dict(enumerate([texts, *([other] for other in others)]))
    marks, doubtful = decimal_marks(columns, separator, decimal)
    if 0 not in marks:  # some have a decimal point, and some a comma
        return [], {text for text in texts if not NUMBER.fullmatch(text)}
    return to_floats(texts, marks[0]), doubtful.get(0, set())


def category_values(table: pd.DataFrame, name: str) -> pd.Categorical:
    """The column as text categories, with no empty cell. A categorical dtype keeps its order."""
    column = table[name]
    ordered = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = pd.factorize(column, sort=ordered)
    texts = [label(value) for value in distinct]
    empty = np.array([not text for text in texts] + [True])[codes]
    if empty.any():
        refuse_cell(table, name, int(empty.argmax()), _EMPTY)
    levels = pd.Index(list(dict.fromkeys(texts)) if ordered else sorted(set(texts)))
    return pd.Categorical.from_codes(levels.get_indexer(texts)[codes], levels)
