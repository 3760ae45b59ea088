"""Finding the header among a file's first rows, and the rows of units or codes around it."""

import re
from collections.abc import Collection, Sequence
from itertools import dropwhile

from eopt.tables.cells import Cell, label
from eopt.tables.columns import MISSING_NUMBER, match_name
from eopt.tables.numbers import is_number
from eopt.tables.sheet import Options
from eopt.tables.units import UNIT

Cells = Sequence[Cell]

# What Design-Expert and Minitab put above the names.
_CODE = re.compile(r"(Factor|Response|Component) \d+|C\d+(-[TD])?")
_PREAMBLE = re.compile(r"#.+|//.*|TOA5|.*:")
# Loggers state a time's format, and how each reading was taken.
_NOTE = re.compile(r"\(.*\)|\[.*\]|units?:?|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+|smp|avg", re.I)
_DASH = re.compile(r"[-–—]+")
_MISSING = re.compile(rf"{MISSING_NUMBER.pattern}|\W*|none|tbd|pending|failed|[#<>].*", re.I)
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
    """Whether the row holds a design program's codes for the columns, such as "Factor 1"."""
    return any(_CODE.fullmatch(label(cell)) for cell in cells)


class Head:
    """The first rows of a table from its first full one, judged against the data below them."""

    def __init__(self, rows: Sequence[Cells], options: Options) -> None:
        self._rows, self._options = rows, options
        self._data = list(dropwhile(lambda cells: not any(map(is_number, cells)), rows[1:]))
        self._below = list(zip(*self._data, strict=True))
        self._numeric = []  # the columns that hold mostly numbers
        for j, column in enumerate(self._below):
            filled = [cell for cell in column[:_MOST_ROWS] if cell != ""]
            labelled = match_name(label(rows[0][j]), options.categorical) is not None
            if 2 * sum(map(is_number, filled)) > len(filled) and not labelled:
                self._numeric.append(j)

    def names(self, after_gap: Sequence[bool]) -> tuple[int, list[str]]:
        """The header's position and its names. It is the first row, unless that is a preamble."""
        first, wanted = self._rows[0], self._options.wanted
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
        given = {j for j, cell in enumerate(cells) if cell != ""}
        units = sum(_is_unit(cells[j]) for j in self._numeric)
        if units > 1 or (self._numeric and label(cells[0]).lower() in ("units", "units:")):
            return True
        # Units of responses yet to be measured, or dashes for none.
        below = (row[j] for row in self._rows[1:] if row is not cells for j in given)
        if is_units(cells) and all(cell == "" for cell in below):
            return True
        if all(_DASH.fullmatch(label(cells[j])) for j in given):
            return given <= set(self._numeric)
        words = [cells[j] for j in self._numeric if _is_word(cells[j])]
        # A trial such as "control, nil, nil" repeats itself, or has plain words. A description is
        # a phrase, or spells its column's name out.
        texts = [(label(cells[j]).lower(), label(self._rows[0][j]).lower()) for j in given]
        spelt = all(not text.isalnum() or text[0] == name[:1] for text, name in texts)
        phrases = self._options.as_released or (spelt and len(set(words)) == len(words))
        gaps = any(j not in given and "" not in column for j, column in enumerate(self._below))
        only_words = gaps and len(given) == len(words)
        return self._is_wording(cells) and bool(units or only_words or (phrases and words[1:]))

    def _is_wording(self, cells: Cells) -> bool:
        """Whether the row has no number, nor any word that the data below it have."""
        if not self._numeric or any(map(is_number, cells)):
            return False
        words = [(j, cell) for j, cell in enumerate(cells) if _is_word(cell)]
        return not any(row[j] == c for row in self._data if row is not cells for j, c in words)


def has_names(cells: Cells, wanted: Collection[str]) -> bool:
    """Whether some names are wanted, and the row has them all."""
    return bool(wanted) and all(match_name(name, map(label, cells)) for name in wanted)


def _is_word(cell: Cell) -> bool:
    """Text that is neither a mistyped number nor a sign that one is missing."""
    text = label(cell)
    return not (_MISSING.fullmatch(text) or re.match(r"\W*\d|(?i:about|ca\.?|approx\.?) ?\d", text))


def _is_unit(cell: Cell) -> bool:
    text = label(cell)
    return text.lower() != "n/a" and bool(UNIT.fullmatch(text) or _NOTE.fullmatch(text))
