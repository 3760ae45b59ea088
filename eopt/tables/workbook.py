"""The sheets of an .xlsx workbook. Formulas are never evaluated.

openpyxl's read-only sheets lose rows that are out of order, and tell nothing of hidden or merged
cells. So we walk a sheet's XML, and have openpyxl's parser read each row. That parser is not
documented, which is why pyproject.toml bounds the version.
"""

import datetime
import io
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any
from xml.etree.ElementTree import iterparse

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.cells import Cell, label, tidy
from eopt.tables.columns import listing, match_name
from eopt.tables.delimited import MAX_CELLS
from eopt.tables.header import has_names
from eopt.tables.layout import SAMPLE, Layout
from eopt.tables.numbers import is_number, to_floats
from eopt.tables.sheet import Options, Shapes, Sheet, Stored
from eopt.tables.warning import warn

_RECALCULATE = "open the file in a spreadsheet, recalculate it and save it again"


class Worksheet(Sheet):
    """A `Sheet` over one of openpyxl's. `stale` says that its formulas await calculation."""

    def __init__(self, sheet: Any, name: str, stale: bool) -> None:
        self.name, self.separator = name, None
        self._stored: dict[tuple[int, int], Stored] = {}
        self._formulas: dict[tuple[int, int], float | None] = {}  # their saved numbers
        self._hidden: dict[str, list[int]] = {"row": [], "col": []}  # numbered from 1
        self._merged: list[tuple[int, int, int]] = []  # each one's column, first row and last
        self._parse(sheet)
        # XlsxWriter stores 0 for a formula, unless it is given the result.
        self._zeros = [place for place, value in self._formulas.items() if stale and value == 0]
        calculated = {j for (_, j), value in self._formulas.items() if value}
        self.unsaved = [place for place, value in self._formulas.items() if value is None]
        for place in (place for place in self._zeros if place[1] not in calculated):
            self._stored[place] = Stored("#UNCALCULATED!", "General")
        height, width = np.max([(-1, -1), *self._stored], axis=0) + 1
        if height * width > MAX_CELLS:
            raise ValueError(f"it spans over {MAX_CELLS:,} cells; delete those far from the table")
        self._cells = np.full((height, width), "", dtype=object)
        for place, stored in self._stored.items():
            self._cells[place] = _cell(stored.value)
        for j, first, last in self._merged:
            self._cells[first : last + 1, j : j + 1] = self._cells[first : first + 1, j : j + 1]
        columns = map(pd.factorize, self._cells.T)
        self.shapes = [Shapes(codes, distinct.tolist()) for codes, distinct in columns]

    def _parse(self, sheet: Any) -> None:
        from openpyxl.cell.read_only import ReadOnlyCell
        from openpyxl.utils import range_boundaries
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        book = sheet.parent
        dates = book.epoch, book._date_formats, book._timedelta_formats
        parser = WorkSheetParser(None, sheet._shared_strings, True, *dates)
        for _, element in iterparse(sheet._get_source()):
            tag, hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
            if tag == "col" and hidden:
                first, last = int(element.attrib["min"]), int(element.attrib["max"])
                self._hidden["col"] += range(first, last + 1)
            elif tag == "mergeCell":
                left, top, _, bottom = range_boundaries(element.get("ref"))
                self._merged.append((left - 1, top - 1, bottom - 1))
            elif tag == "row":
                number, cells = parser.parse_row(element)
                if hidden:
                    self._hidden["row"].append(number)
                for xml, fields in zip(element, cells, strict=True):
                    cell = ReadOnlyCell(sheet, **fields)
                    place = cell.row - 1, cell.column - 1
                    if cell.value is not None:
                        self._stored[place] = Stored(cell.value, cell.number_format)
                    if xml.find(FORMULA_TAG) is not None and cell.data_type == "n":
                        self._formulas[place] = cell.value
                element.clear()

    def row(self, i: int) -> list[Cell]:
        return self._cells[i].tolist()

    def typed(self, i: int, j: int) -> tuple[str, Stored | None]:
        cell, stored = self._cells[i, j], self._stored.get((i, j))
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
            cells = self._cells[rows, j]
            texts = (label(cell) or None for cell in cells)
            found[j] = np.array(to_floats(cells, mark)) if mark else pd.Series(list(texts))
        return found

    def warn_of_surprises(self, layout: Layout, named: Collection[str]) -> None:
        """Warn where the table that is read differs from the one that a spreadsheet shows."""
        rows = set(layout.rows + 1)
        if hidden_rows := sorted(rows.intersection(self._hidden["row"])):
            place = f"{self.name}, row {listing(hidden_rows, 10)}"
            warn(f"{place}: hidden rows are read too; delete them, or rule them out with --where")
        for title, j in layout.columns.items():
            place = f"{self.name}, column {title!r}"
            if j + 1 in self._hidden["col"] and not match_name(title, named):
                warn(f"{place} is hidden, but is read too; leave it out with --ignore")
            if any(k == j and top < end and top + 1 in rows for k, top, end in self._merged):
                warn(
                    f"{place}: a merged cell counts in each of its rows; unmerge it if they differ"
                )
            if any(k == j for _, k in self._zeros):
                warn(f"{place}: a formula's 0 may never have been calculated; {_RECALCULATE}")


def open_sheet(data: bytes, name: str, options: Options) -> Worksheet:
    """The sheet that is named, or else the only visible one that holds the table."""
    import openpyxl

    try:
        with warnings.catch_warnings():  # the caller holds `pandas_turn`, as pandas does the same
            warnings.filterwarnings("ignore", module="openpyxl")  # of parts that hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            stale = re.search(rb"fullCalcOnLoad=.[1t]", book._archive.read("xl/workbook.xml"))
            visible = [s.title for s in book.worksheets if s.sheet_state == "visible"]
            titles = visible if options.sheet is None else {options.sheet} & set(book.sheetnames)
            sheets = {title: Worksheet(book[title], name, bool(stale)) for title in titles}
    except Exception as error:  # openpyxl passes on whatever zip and XML raise
        advice = "save it, or an .xlsb or .ods file, as .xlsx or CSV"
        raise InputError(f"{name} is not a readable .xlsx workbook ({error}); {advice}") from None
    if not sheets:
        raise InputError(f"{name} has no sheet {options.sheet!r}, only {listing(book.sheetnames)}")
    heads = {t: s._cells[:SAMPLE].tolist() for t, s in sheets.items() if s.shapes or s.unsaved}
    fit = [t for t in heads if any(has_names(row, options.wanted) for row in heads[t])] or heads
    # A sheet of notes seldom has a number in two of its rows.
    titles = [t for t in fit if sum(any(map(is_number, row)) for row in heads[t]) > 1] or list(fit)
    if len(titles) > 1:
        choose = f"choose one with {options.sheet_option}"
        raise InputError(f"{name} has several sheets ({listing(titles)}); {choose}")
    sheet = sheets[next(iter(titles or sheets))]
    if sheet.unsaved:
        i, j = sheet.unsaved[0]
        cell = f"{openpyxl.utils.get_column_letter(j + 1)}{i + 1}"
        raise InputError(f"{name}, cell {cell}: the formula has no saved value; {_RECALCULATE}")
    return sheet


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    # A workbook stores a carriage return as _x000D_.
    return tidy(re.sub("_x000([9AD])_", lambda code: chr(int(code[1], 16)), str(value)))
