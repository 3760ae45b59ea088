"""Writing a table to a file."""

import csv
import io
import math
import numbers
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from eopt._files import write_atomic
from eopt.errors import InputError
from eopt.tables._cells import guard, label

_SHEET_ROWS = 1_048_576
_SHEET_CELL = 32_767


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the table without its index, all or nothing, as .csv, .tsv or .xlsx.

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


def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """The content of the table's file."""
    if suffix == ".xlsx":
        return _workbook(table)
    text = io.StringIO()
    separator = "\t" if suffix == ".tsv" else ","
    plain = csv.writer(text, delimiter=separator, lineterminator="\n")
    quoted = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in plain_rows(table):
        cells = [guard(c) if isinstance(c, str) else "" if c is None else label(c) for c in row]
        # Unquoted, these would start a new cell in a spreadsheet set to another separator.
        risky = any(mark in cell for cell in cells for mark in ";\t\r|")
        (quoted if risky else plain).writerow(cells)
    return text.getvalue().encode(errors="replace")


def plain_rows(
    table: pd.DataFrame, as_typed: bool = False
) -> Iterator[list[str | int | float | None]]:
    """The header, then each row, as Python's own types. An empty cell is None."""
    yield [str(name) for name in table.columns]
    for row in table.itertuples(index=False, name=None):
        yield [_plain(cell) for cell in row]


def _plain(cell: object) -> str | int | float | None:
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
    for i, row in enumerate(plain_rows(table), 1):
        for j, value in enumerate(row, 1):
            if not isinstance(value, str):
                book.active.cell(i, j, value)
            elif len(value) > _SHEET_CELL or ILLEGAL_CHARACTERS_RE.search(value):
                raise InputError(
                    f"a sheet cannot hold the text in row {i}, column {table.columns[j - 1]!r} "
                    "(too long, or with a control character); write a .csv file"
                )
            else:
                cell = book.active.cell(i, j, value)
                cell.data_type, cell.number_format = "s", "@"
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
