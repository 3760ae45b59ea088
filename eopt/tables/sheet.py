"""What the reader asks of a text file or a workbook's sheet, and what the user said of it."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from eopt.tables.cells import Cell


class Options(NamedTuple):
    """How to read a file. The first four are the arguments of `read_table`."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    categorical: Collection[str] = ()
    wanted: Collection[str] = ()  # the factors, if known: they tell the sheet and the header's row
    named: Collection[str] = ()  # other words of the user's: a column among them gets no warning
    sheet_option: str = "--sheet"
    one_of_several: bool = False  # whether `decimal` may have been given for another file
    as_released: bool = False  # whether to take doubtful rows as releases 0.1.0 and 0.2.0 did


class Shapes(NamedTuple):
    """A column in brief. A shape stands for all cells that spell a number alike, or spell none."""

    codes: np.ndarray  # for each row, its place in `cells`
    cells: list[Cell]

    def used(self, rows: np.ndarray) -> np.ndarray:
        """The places of the shapes that occur in these rows, which are in order."""
        unbroken = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        codes = self.codes[rows[0] : rows[-1] + 1] if unbroken else self.codes[rows]
        return np.flatnonzero(np.bincount(codes))

    def filled(self) -> np.ndarray:
        return np.array([cell != "" for cell in self.cells], dtype=bool).take(self.codes)


class Stored(NamedTuple):
    """A cell as a workbook holds it."""

    value: str | float | datetime.date | datetime.time | datetime.timedelta
    number_format: str


class Sheet(Protocol):
    """Rows and columns are counted from 0, and empty ones count."""

    name: str  # the file's
    separator: str | None  # None in a workbook
    shapes: list[Shapes]

    def row(self, i: int) -> list[Cell]:
        """The row's cells, up to the last that the file has."""

    def padded_row(self, i: int) -> list[Cell]:
        """The row, with a cell for every column."""
        cells = self.row(i)
        return cells + [""] * (len(self.shapes) - len(cells))

    def starts_quoted(self, i: int) -> bool:
        """Whether the row's first cell is in quotes."""
        return False

    def typed(self, i: int, j: int) -> tuple[str, Stored | None]:
        """The cell's text, and how it is stored if it is in a workbook."""
        return str(self.padded_row(i)[j]), None

    def columns(self, rows: np.ndarray, marks: Mapping[int, str | None]) -> dict[int, Any]:
        """These columns, as floats under the decimal mark given, or for None as a text Series."""
