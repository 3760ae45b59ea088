"""A table's cells as they were typed, kept beside its values for when it is written."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eopt.tables.cells import label
from eopt.tables.layout import SAMPLE
from eopt.tables.numbers import to_floats
from eopt.tables.sheet import Sheet, Stored

Value = str | int | float | None
_MOST_DECIMALS = 15  # that a spreadsheet shows


class Written(NamedTuple):
    """One cell for each kind of output."""

    value: Value  # for programs
    text: str | None = None  # as typed, if that is known
    stored: Stored | None = None  # for a workbook, if not just the value


class Origin(str):
    """The file that a table was read from, as an entry of its `attrs`.

    pandas copies `attrs` deeply at every step, and saves them as JSON with `to_parquet`. So this
    is a text, the file's name, and is its own copy.
    """

    sheet: Sheet
    rows: np.ndarray
    columns: dict[str, tuple[int, str | None]]  # each one's place, and a number's decimal mark

    def __deepcopy__(self, memo: object) -> "Origin":
        return self

    @classmethod
    def of(cls, sheet: Sheet, rows: np.ndarray, columns: dict[str, Any]) -> "Origin":
        origin = cls(sheet.name)
        origin.sheet, origin.rows, origin.columns = sheet, rows, columns
        return origin


def carried_attrs(table: pd.DataFrame, factors: Collection[str]) -> dict[Any, Any]:
    """The `attrs` with which some rows of a table are written as typed, but for the factors."""
    if not isinstance(origin := table.attrs.get("typed"), Origin):
        return {}
    columns = {name: column for name, column in origin.columns.items() if name not in factors}
    return {"typed": Origin.of(origin.sheet, origin.rows, columns)} if columns else {}


def written(table: pd.DataFrame, name: object, values: list[Value]) -> Iterator[Written]:
    """The column's cells. One that still has the value that was read has its spelling too."""
    origin = table.attrs.get("typed")
    if not (isinstance(origin, Origin) and _has_spellings(origin, table, name)):
        yield from map(Written, values)
        return
    sheet, (j, mark) = origin.sheet, origin.columns[str(name)]
    typed = [sheet.typed(row - 1, j) for row in table.index]
    sample = [sheet.typed(i, j)[0] for i in origin.rows[:SAMPLE]]
    labels = mark is not None and _are_labels({*sample, *(text for text, _ in typed)}, mark)
    for row, value, (text, stored) in zip(table.index, values, typed, strict=True):
        number = stored and type(stored.value) in (int, float)
        read = sheet.row(row - 1)[j] if number else text
        if value is None or value != (to_floats([read], mark)[0] if mark else label(read)):
            yield Written(value)
        elif labels:
            yield Written(text, text, stored or Stored(text, "@"))
        else:
            yield Written(value, text, stored or _formatted(value, text, str(mark)))


def _has_spellings(origin: Origin, table: pd.DataFrame, name: Any) -> bool:
    """Whether the column is more than plain text, and its index still holds the file's rows."""
    if name not in origin.columns or (origin.sheet.separator and not origin.columns[name][1]):
        return False
    return table.index.dtype.kind == "i" and bool(np.isin(table.index - 1, origin.rows).all())


def _are_labels(texts: set[str], mark: str) -> bool:
    """Whether numbers are spelled as only labels are: 1E1, +5, 01.5, or 1.10 beside 1.2."""
    if any(re.fullmatch(r"\d+[eE]\d+|\+\d+|0\d.*", text) for text in texts):
        return True
    decimals = {text.partition(mark)[2] for text in texts if mark in text}
    decimals = set(filter(str.isdigit, decimals))
    padded = any(len(digits) > 1 and digits.endswith("0") for digits in decimals)
    return padded and len(set(map(len, decimals))) > 1 and mark == "."


def _formatted(value: str | float, text: str, mark: str) -> Stored | None:
    """The number with a format that shows it as typed, if it needs one."""
    whole, _, decimals = text.partition(mark)
    if text == label(value) or "e" in text.lower() or len(decimals) > _MOST_DECIMALS:
        return None
    grouped = "#,##" if re.search(r"\d\D\d", whole) else ""
    return Stored(value, f"{grouped}0.{'0' * len(decimals)}".rstrip("."))
