"""Finding the header among a file's first rows, and the rows of units or codes around it."""

import re
from collections.abc import Collection, Sequence
from itertools import dropwhile

from eopt.tables.cells import Cell, label
from eopt.tables.columns import match_name
from eopt.tables.numbers import is_number
from eopt.tables.units import UNIT

Cells = Sequence[Cell]

# What Design-Expert and Minitab put above the names.
_CODE = re.compile(r"(Factor|Response|Component) \d+|C\d+(-[TD])?")
_PREAMBLE = re.compile(r"#.+|//.*|TOA5|.*:")
# Loggers state a time's format, and how each reading was taken.
_NOTE = re.compile(r"\(.*\)|\[.*\]|units?:?|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+|smp|avg", re.I)
_UNITS = re.compile(r"units:?", re.IGNORECASE)
_DASH = re.compile(r"[-–—]+")
_MISSING = re.compile(
    r"\W*|n\.?/?[ad]\.?|nan|null|none|tbd|missing|pending|failed|#.*|[<>].*", re.I
)
_MOST_ROWS = 50  # between the first row that could be the header and the data


def first_full_row(rows: Sequence[Cells]) -> int:
    """The first row that fills the columns that most rows fill. Titles above it fill fewer."""
    wide = [cells for cells in rows if cells.count("") < len(cells) - 1]
    # A title fills one cell, and may outnumber the rows of a short table.
    sample = wide if len(wide) > 1 else rows
    usual = [
        j for j, cells in enumerate(zip(*sample, strict=True)) if 2 * cells.count("") < len(sample)
    ]
    for position, cells in enumerate(rows):
        empty = [j for j in usual if cells[j] == ""]
        if empty and (empty != usual[:1] or cells.count("") == len(cells) - 1):
            continue
        # A row that holds numbers is data, under a header that lacks a name.
        if position == 0 or 2 * sum(map(is_number, cells)) < len(usual):
            return position
        position -= 1
        while position and is_units(rows[position]):
            position -= 1
        return position
    return 0


def is_units(cells: Cells) -> bool:
    """Whether the row holds units, and nothing else."""
    words = [label(cell) for cell in cells if _is_unit(cell) or not _MISSING.fullmatch(label(cell))]
    return bool(words) and all(map(_is_unit, words))


def is_codes(cells: Cells) -> bool:
    return any(_CODE.fullmatch(label(cell)) for cell in cells)


class Head:
    """The first rows of a table from its first full one, judged against the data below them."""

    def __init__(self, rows: Sequence[Cells], labelled: Collection[str]) -> None:
        self._rows = rows
        self._data = list(dropwhile(lambda cells: not any(map(is_number, cells)), rows[1:]))
        self._below = list(zip(*self._data, strict=True))
        self._numeric = [
            j
            for j, cells in enumerate(self._below)
            if 2 * sum(map(is_number, cells[:_MOST_ROWS]))
            > sum(c != "" for c in cells[:_MOST_ROWS])
            and match_name(label(rows[0][j]), labelled) is None
        ]

    def names(self, after_gap: Sequence[bool], wanted: Collection[str]) -> tuple[int, list[str]]:
        """The header's position and its names. It is the first row, unless that is a preamble."""
        first = self._rows[0]
        if is_codes(first) and len(self._rows) > 2 and self._is_wording(self._rows[1]):
            pairs = list(zip(first, self._rows[1], strict=True))
            named = all(_is_word(name) for code, name in pairs if is_codes([code]))
            if named and not is_units(self._rows[1]) and not has_names(first, wanted):
                return 1, [label(name or code) for code, name in pairs]
        best = 0
        for position, cells in enumerate(self._rows[1:_MOST_ROWS], 1):
            if has_names(self._rows[best], wanted) or not any(
                _is_word(cells[j]) or _is_unit(cells[j]) for j in self._numeric
            ):
                break
            if self._is_wording(cells) and all(_is_word(cells[j]) for j in self._numeric):
                above = [label(cell) for cell in self._rows[best]]
                units = is_units(above) and not all(map(str.isalpha, above))
                preamble = units or _PREAMBLE.fullmatch(above[0])
                apart = after_gap[position] and not all(after_gap[position : position + 3])
                plausible = (preamble or apart) and not is_units(cells) and len(cells) > 1
                if plausible or has_names(cells, wanted):
                    best = position
        return best, [label(cell) for cell in self._rows[best]]

    def describes(self, cells: Cells) -> bool:
        """Whether a row under the header holds units or descriptions, and is no trial."""
        if any(map(is_number, cells)):
            return False
        units = sum(_is_unit(cells[j]) for j in self._numeric)
        if units > 1 or (self._numeric and _UNITS.fullmatch(label(cells[0]))):
            return True
        rest = [row for row in self._rows[1:] if row is not cells]
        given = [j for j, cell in enumerate(cells) if cell != ""]
        # Units of responses yet to be measured, or dashes for none.
        if is_units(cells) and all(row[j] == "" for j in given for row in rest):
            return True
        if all(_DASH.fullmatch(label(cells[j])) for j in given):
            return set(given) <= set(self._numeric)
        if not self._is_wording(cells):
            return False
        words = [cells[j] for j in self._numeric if _is_word(cells[j]) or _is_unit(cells[j])]
        filled = [j for j, below in enumerate(self._below) if "" not in below]
        gaps = any(cells[j] == "" for j in filled) and len(cells) - cells.count("") == len(words)
        return len(words) > 1 or any(_is_unit(word) or gaps for word in words)

    def _is_wording(self, cells: Cells) -> bool:
        """Whether the row has no number, nor any word that the data below it have."""
        if not self._numeric or any(map(is_number, cells)):
            return False
        others = [row for row in self._data if row is not cells]
        return not any(
            _is_word(c) and any(row[j] == c for row in others) for j, c in enumerate(cells)
        )


def has_names(cells: Cells, wanted: Collection[str]) -> bool:
    return bool(wanted) and all(match_name(name, map(label, cells)) for name in wanted)


def _is_word(cell: Cell) -> bool:
    """Text that is neither a mistyped number nor a sign that one is missing."""
    text = label(cell)
    return not (_MISSING.fullmatch(text) or re.match(r"\W*\d|(?i:about|ca\.?|approx\.?) ?\d", text))


def _is_unit(cell: Cell) -> bool:
    text = label(cell)
    return text.lower() != "n/a" and bool(UNIT.fullmatch(text) or _NOTE.fullmatch(text))
