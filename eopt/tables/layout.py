"""Finding the table among a file's rows: its header, its body, and what is not part of it."""

import re
from collections.abc import Collection
from functools import reduce
from typing import NamedTuple

import numpy as np

from eopt.errors import InputError
from eopt.tables.cells import Cell, label
from eopt.tables.header import Head, first_full_row, is_codes, is_units
from eopt.tables.numbers import is_number
from eopt.tables.sheet import Options, Sheet
from eopt.tables.units import UNIT
from eopt.tables.warning import warn

SAMPLE = 1000  # the first rows, from which the layout is judged
_MOST_FOOTNOTES = 20
_PHRASE = re.compile(r"[^\W\d]{2}(:| .*[^\W\d]{2})")
_COUNTER = re.compile(r"run|row|id|index|no\.?|#|obs|std|(std|run) ?order|sample", re.IGNORECASE)


class Layout(NamedTuple):
    """Where the table is in its sheet."""

    rows: np.ndarray  # of the data
    columns: dict[str, int]
    units: dict[str, str]  # from a row under the header
    unnamed: list[str]  # the names that we gave to columns without one
    lenient: bool  # whether it is more than a plain header with cells under its names


def find_table(sheet: Sheet, options: Options) -> Layout:
    """The header and the data, with a warning for each row that is skipped and may matter."""
    name = sheet.name
    rows = np.flatnonzero(_any_filled(sheet, range(len(sheet.shapes)))).astype(np.int32)
    # A table that was copied from Markdown stands between code fences.
    ends = {i: "".join(map(label, sheet.row(i))) for i in [*rows[:1], *rows[-1:]]}
    if fences := [i for i, text in ends.items() if re.fullmatch(r"`{3,}\w*", text)]:
        rows = np.setdiff1d(rows, fences)
    if not len(rows):
        raise InputError(f"{name} is empty; a table needs a header and a row of data")
    sample = [sheet.padded_row(i) for i in rows[:SAMPLE]]
    if shifted := _has_row_names(sheet, rows, sample):
        sample[0] = ["", *sample[0][:-1]]
        warn(f"{name}: the header is one name short, so column 1 holds row names; if not, add one")

    first = first_full_row(sample)
    head = Head(sample[first:], options)
    moved, header = head.names((np.diff(rows[:SAMPLE], prepend=-1)[first:] > 1).tolist())
    start = first + moved + 1
    place = f"{name}: row {rows[start - 1] + 1}"
    if any(c.count("") < len(c) - 1 and not is_codes(c) for c in sample[: start - 1]):
        warn(f"{place} is taken as the header; if it is not, delete the rows above the header")
    units: dict[str, str] = {}
    while start < len(sample) - 1 and head.describes(sample[start]):
        if not is_units(sample[start]):
            warn(
                f"{name}: row {rows[start] + 1} is skipped, as it describes the columns; "
                "if it is a trial, correct its numbers or use --categorical"
            )
        texts = (label(cell).strip("([])") for cell in sample[start])
        units = {t: u for t, u in zip(header, texts, strict=True) if UNIT.fullmatch(u)} | units
        start += 1

    body = _without_footnotes(sheet, rows[start:], header)
    below = sheet.row(body[0]) if len(body) else []
    numeric = [title for title, cell in zip(header, below, strict=False) if is_number(cell)]
    if numeric and all(map(is_number, numeric)):
        raise InputError(f"{place} should name every column, but holds numbers; add a header")
    columns = _columns(sheet, body, header)
    unnamed = [title for title, j in columns.items() if not header[j]]
    if remarks := set(unnamed) - {"row"}:  # one beside no trial makes no trial
        body = body[_any_filled(sheet, [columns[t] for t in columns if t not in remarks])[body]]
    if not len(body):
        raise InputError(f"{place} is the header, but there is no data below it")
    return Layout(body, columns, units, unnamed, bool(shifted or moved or remarks))


def _columns(sheet: Sheet, body: np.ndarray, header: list[str]) -> dict[str, int]:
    """Each column's place by its name. One without a name is given one, unless it is empty."""
    columns: dict[str, int] = {}
    for j, title in enumerate(header):
        if not title:
            if not len(used := body[sheet.shapes[j].filled()[body]]):
                continue
            # R and pandas save row names under an empty name.
            title = f"Unnamed: {j}" if any(header[:j]) or "row" in columns else "row"
            if title != "row" and (stray := _misplaced(sheet, body, used, header, j)) is not None:
                raise InputError(
                    f"{sheet.name}, row {stray + 1}: {label(sheet.row(stray)[j])!r} stands in "
                    f"column {j + 1}, which has no name in the header; name it, or mend the row"
                )
        if title in columns:
            raise InputError(f"{sheet.name}: two columns are named {title!r}; rename one")
        columns[title] = j
    return columns


def _any_filled(sheet: Sheet, columns: Collection[int]) -> np.ndarray:
    filled = (sheet.shapes[j].filled() for j in columns)
    return reduce(np.logical_or, filled, next(filled, np.array(False)))


def _has_row_names(sheet: Sheet, rows: np.ndarray, sample: list[list[Cell]]) -> bool:
    """Whether each row starts with a name that the header leaves out, as in R's write.table."""
    header, data = sheet.row(rows[0]), sample[1:]
    width = len(sheet.shapes)
    if sheet.separator is None or len(header) != width - 1 or "" in header or len(data) < 2:
        return False
    if any(len(sheet.row(i)) != width for i in rows[1:SAMPLE]) or any(map(is_number, header)):
        return False
    names, second, last = ([label(cells[j]) for cells in data] for j in (0, 1, -1))
    if len(set(names)) < len(names) or not any(last):
        return False
    if sheet.starts_quoted(rows[0]) and sheet.starts_quoted(rows[1]):  # no person typed it
        return True
    counting = [str(k + 1) for k in range(len(data))]
    if _COUNTER.fullmatch(label(header[0])):  # then it heads whichever column counts
        return set(second) == set(counting)
    # Else it may be the last column that lacks a name, or be split off by a decimal comma.
    return names == counting and (sheet.separator != "," or len(names) > 4)


def _without_footnotes(sheet: Sheet, body: np.ndarray, header: list[str]) -> np.ndarray:
    """Footnotes are last rows of one phrase each, after an empty row or a #, in a wider table."""
    stop = len(body)
    if stop < 3 or sum(map(bool, header)) < 2:
        return body
    numeric = [j for j, cell in enumerate(sheet.row(body[0])) if is_number(cell)]
    for k in range(len(body) - 1, max(1, len(body) - _MOST_FOOTNOTES), -1):
        row = sheet.padded_row(body[k])
        first, *others = (label(cell) for cell in row if cell != "")
        comment = first.startswith("# ")
        is_text = comment or (not others and _PHRASE.search(first))
        if not is_text or all(is_number(row[j]) for j in numeric):  # a trial may be called # 5
            break
        if comment or (body[k] > body[k - 1] + 1 and body[1] == body[0] + 1):
            stop = k
    if stop < len(body):
        warn(f"{sheet.name}: the text from row {body[stop] + 1} on is skipped as a footnote")
    return body[:stop]


def _misplaced(
    sheet: Sheet, body: np.ndarray, used: np.ndarray, header: list[str], j: int
) -> int | None:
    """A row whose cell in this unnamed column is no remark, but has slipped or lacks a name."""
    if j and not header[j - 1] and not sheet.shapes[j - 1].filled()[body].any():
        return None  # set apart from the table
    if len(used) == len(body) and any(header[j:]):
        return int(used[0])
    others = [sheet.padded_row(i) for i in np.setdiff1d(body[:SAMPLE], used)]
    last = max((k for k in range(j) if header[k]), default=0)
    before = {cells[last] for cells in others} - {""}
    all_text = bool(before) and not any(map(is_number, before))
    for i in used[:SAMPLE]:
        left, cell = (sheet.padded_row(i)[k] for k in (last, j))
        split = sheet.separator == "," and re.match(r"-?\d+,\d(?![^\W\d])", f"{left},{cell}")
        shifted = split or is_number(cell) or cell in before or (all_text and is_number(left))
        # In a workbook no cell is split, so only a column of numbers is suspect.
        if shifted if sheet.separator else (is_number(cell) and 2 * len(used) > len(body)):
            return int(i)
    return None
