"""What the reader asks of a file, be it text or a workbook's sheet."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from eopt.tables.cells import Cell


class Shapes(NamedTuple):
    """A column in brief. A shape stands for all cells that spell a number alike, or spell none."""

    codes: np.ndarray  # for each row, its place in `cells`
    cells: list[Cell]

    def used(self, rows: np.ndarray) -> np.ndarray:
        """The places of the shapes that occur in these rows, which are in order."""
        unbroken = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        codes = self.codes[rows[0] : rows[-1] + 1] if unbroken else self.codes[rows]
        return np.flatnonzero(np.bincount(codes))

    def among(self, rows: np.ndarray) -> list[Cell]:
        return [self.cells[code] for code in self.used(rows)]

    def filled(self) -> np.ndarray:
        return np.array([cell != "" for cell in self.cells], dtype=bool).take(self.codes)


class Stored(NamedTuple):
    """A cell as a workbook holds it."""

    value: str | float | datetime.date | datetime.time | datetime.timedelta
    number_format: str


class Sheet(Protocol):
    """Rows and columns are counted from 0, and empty ones count."""

    separator: str | None
    shapes: list[Shapes]

    def row(self, i: int) -> list[Cell]:
        """The row's cells, up to the last that the file has."""

    def starts_quoted(self, i: int) -> bool:
        """Whether the row's first cell is in quotes."""

    def typed(self, i: int, j: int) -> tuple[str, Stored | None]:
        """The cell's text, and how it is stored if it is in a workbook."""

    def columns(self, rows: np.ndarray, marks: Mapping[int, str | None]) -> dict[int, Any]:
        """These columns, as floats under the decimal mark given, or for None as a text Series."""
