"""The sheets of an .xlsx workbook. Formulas are never evaluated."""

import datetime
import io
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.cells import NUMBER, Cell, label, tidy
from eopt.tables.numbers import to_floats
from eopt.tables.sheet import Shapes, Stored

# openpyxl warns that it would lose these parts on saving, or that they are missing. They hold no
# data, and a warning cannot be silenced for one thread, so it is given a workbook without them.
_MENDS = {
    r"xl/worksheets/[^/]*\.xml": (
        rb"(?s)(</(?:\w+:)?sheetData>|<(?:\w+:)?sheetData ?/>).*(</(?:\w+:)?worksheet>)",
        rb"\1\2",
    ),
    r"xl/workbook\.xml": (rb"(?s)<definedNames>.*</definedNames>", b""),
    r"xl/styles\.xml": (
        rb"(?s)\A(?!.*<cellStyle )(?=.*<cellStyleXfs)(.*</cellXfs>)(?:<cellStyles[^>]*/>)?",
        rb'\1<cellStyles><cellStyle name="Normal" xfId="0"/></cellStyles>',
    ),
}


class Worksheet:
    """A `Sheet` over openpyxl's cells."""

    separator: str | None = None

    def __init__(self, rows: list[Any]) -> None:
        self._rows = [[_cell(cell.value) for cell in row] for row in rows]
        self._stored = {
            (i, j): Stored(cell.value, cell.number_format)
            for i, row in enumerate(rows)
            for j, cell in enumerate(row)
            if cell.value is not None
            and (type(cell.value) not in (int, float, str) or cell.number_format != "General")
        }
        self.shapes = []
        for j in range(max(map(len, self._rows), default=0)):
            cells = np.array([row[j] if j < len(row) else "" for row in self._rows], dtype=object)
            codes, distinct = pd.factorize(cells)
            self.shapes.append(Shapes(codes, distinct.tolist()))

    def row(self, i: int) -> list[Cell]:
        return self._rows[i]

    def starts_quoted(self, i: int) -> bool:
        return False

    def typed(self, i: int, j: int) -> tuple[str, Stored | None]:
        cell = self.shapes[j].cells[self.shapes[j].codes[i]]
        stored = self._stored.get((i, j))
        if stored is None or isinstance(stored.value, str):
            return label(cell), Stored(cell, "@" if isinstance(cell, str) else "General")
        digits = re.fullmatch(r"(0+)(?:\.(0+))?", stored.number_format)
        if digits and isinstance(cell, float):
            shown = f"{cell:0{len(digits[0])}.{len(digits[2] or '')}f}"
            if float(shown) == cell:
                return shown, stored
        return label(cell), stored

    def columns(self, rows: np.ndarray, marks: Mapping[int, str | None]) -> dict[int, Any]:
        found: dict[int, Any] = {}
        for j, mark in marks.items():
            codes, distinct = self.shapes[j]
            cells = [distinct[code] for code in codes[rows]]
            texts = (label(cell) or None for cell in cells)
            found[j] = np.array(to_floats(cells, mark)) if mark else pd.Series(list(texts))
        return found


class Workbook:
    """The sheet with this title, or every visible sheet that is not empty."""

    def __init__(self, data: bytes, name: str, title: str | None) -> None:
        self._data, self._name = data, name
        self._sheets = self._load(title, saved_values=False)
        self.titles = list(self._sheets)

    def holds_numbers(self, title: str) -> bool:
        """Whether two rows or more hold a number, which a sheet of notes seldom does."""

        def is_number(cell: Any) -> bool:
            text = str(cell.value).replace(",", ".")
            return cell.data_type == "f" or bool(NUMBER.fullmatch(text))

        return sum(any(map(is_number, row)) for row in self._sheets[title]) > 1

    def first_rows(self, title: str, count: int) -> list[list[Cell]]:
        return [[_cell(cell.value) for cell in row] for row in self._sheets[title][:count]]

    def sheet(self, title: str) -> Worksheet:
        rows = self._sheets[title]
        if formulas := [cell for row in rows for cell in row if cell.data_type == "f"]:
            rows = self._load(title, saved_values=True)[title]
        for formula in formulas:
            saved = rows[formula.row - 1][formula.column - 1]
            if saved.value is None and saved.data_type == "n":
                raise InputError(
                    f"{self._name}, cell {formula.coordinate}: the formula has no saved value; "
                    "open the file in a spreadsheet and save it again"
                )
        return Worksheet(rows)

    def _load(self, title: str | None, saved_values: bool) -> dict[str, list[Any]]:
        import openpyxl

        sheets = {}
        try:
            file = _mended(self._data)
            book = openpyxl.load_workbook(file, read_only=True, data_only=saved_values)
            for sheet in book.worksheets:
                if sheet.title == title or (title is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # some exporters state too small a range
                    rows = list(sheet.iter_rows())
                    if title or any(cell.value is not None for row in rows for cell in row):
                        sheets[sheet.title] = rows
        except Exception as error:  # openpyxl passes on whatever zip and XML raise
            raise InputError(f"{self._name} is not a readable .xlsx workbook: {error}") from None
        if title is not None and not sheets:
            titles = ", ".join(map(repr, book.sheetnames))
            raise InputError(f"{self._name} has no sheet {title!r}; its sheets are {titles}")
        return sheets


def _mended(data: bytes) -> io.BytesIO:
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            for names, (pattern, replacement) in _MENDS.items():
                if re.fullmatch(names, name):
                    part = re.sub(pattern, replacement, part, count=1)
            new.writestr(name, part)
    return file


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return tidy(str(value))
