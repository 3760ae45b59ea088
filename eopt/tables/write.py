"""Writing a table to a file."""

import csv
import io
import math
import numbers
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from eopt.errors import InputError
from eopt.files import write_atomic
from eopt.tables.cells import guard, label
from eopt.tables.numbers import readings, spells_number
from eopt.tables.typed import Value, Written, written
from eopt.tables.warning import pandas_turn

_SHEET_ROWS = 1_048_576
_SHEET_CELL = 32_767


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the table without its index, all or nothing, as .csv, .tsv or .xlsx.

    Cells from `read_table` are written as they were typed, unless they are a design's factors.
    Text files are UTF-8, with a decimal point. No text is left for a spreadsheet to run as a
    formula: a workbook stores it as text, and a text file puts an apostrophe before it, which
    `read_table` takes off again.
    """
    write_atomic(path, table_bytes(table, table_format(path)))


def table_format(path: str | os.PathLike[str]) -> str:
    """The path's suffix, if it is one that we write."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"cannot write {path}: a table's name must end in .csv, .tsv or .xlsx")
    return suffix


@pandas_turn()
def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """The content of the table's file."""
    if suffix == ".xlsx":
        return _workbook(table)
    text = io.StringIO()
    separator = "\t" if suffix == ".tsv" else ","
    plain = csv.writer(text, delimiter=separator, lineterminator="\n")
    quoted = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL)
    rows = list(_rows(table))
    commas = any(
        re.search(r",\d*$", c.text or "") for row in rows for c in row if c.text != c.value
    )
    for row in rows:
        cells = [_text(cell, commas) for cell in row]
        # Unquoted, these would start a new cell in a spreadsheet set to another separator.
        risky = any(mark in cell for cell in cells for mark in ";\t\r|")
        (quoted if risky else plain).writerow(cells)
    return text.getvalue().encode(errors="replace")


def plain_rows(table: pd.DataFrame, as_typed: bool = False) -> Iterator[list[Value]]:
    """The header, then each row, as Python's own types. An empty cell is None.

    A label that looks like a number is text. `as_typed` gives text for every cell that has any.
    """
    for row in _rows(table):
        yield [cell.text if as_typed and cell.text else cell.value for cell in row]


def _rows(table: pd.DataFrame) -> Iterator[Sequence[Written]]:
    yield [Written(str(name)) for name in table.columns]
    columns = (written(table, name, list(map(_plain, cells))) for name, cells in table.items())
    yield from zip(*columns, strict=True)


def _text(cell: Written, beside_commas: bool) -> str:
    if cell.text is not None:
        return cell.text if spells_number(cell.text) else guard(cell.text)
    if isinstance(cell.value, str):
        return guard(cell.value)
    text = "" if cell.value is None else label(cell.value)
    # Beside a carried 2,5 a reader could take 1.125 for thousands, but not 1.1250.
    return f"{text}0" if beside_commas and len(readings(text)) > 1 else text


def _plain(cell: object) -> Value:
    if pd.isna(cell) is True:
        return None
    if isinstance(cell, numbers.Integral) and not isinstance(cell, bool):
        return int(cell)
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and math.isfinite(cell):
        return float(cell)
    return str(cell)


def _workbook(table: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(table) >= _SHEET_ROWS:
        raise InputError(f"{len(table):,} rows do not fit on a sheet; write a .csv file")
    book = openpyxl.Workbook()
    for i, row in enumerate(_rows(table), 1):
        for j, given in enumerate(row, 1):
            value, number_format = given.stored or (given.value, "General")
            text = isinstance(value, str)
            if text and (len(str(value)) > _SHEET_CELL or ILLEGAL_CHARACTERS_RE.search(value)):
                raise InputError(
                    f"a sheet cannot hold the text in row {i}, column {table.columns[j - 1]!r} "
                    "(too long, or with a control character); write a .csv file"
                )
            cell = book.active.cell(i, j, value)
            if text:
                cell.data_type, cell.number_format = "s", "@"
            elif number_format != "General":
                cell.number_format = number_format
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
