"""Finding the table among a file's rows: its header, its body, and what is not part of it."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce

import numpy as np

from eopt.errors import InputError
from eopt.tables.cells import Cell, label
from eopt.tables.header import Head, first_full_row, is_codes, is_units
from eopt.tables.numbers import is_number
from eopt.tables.sheet import Sheet

SAMPLE = 1000  # the first rows, from which the layout is judged
_MOST_FOOTNOTES = 20
_PHRASE = re.compile(r"[^\W\d]{2}(:| .*[^\W\d]{2})")
_COUNTER = re.compile(r"run|row|id|index|no\.?|#|obs|std|(std|run) ?order|sample", re.IGNORECASE)


@dataclass
class Layout:
    rows: np.ndarray  # of the data
    columns: dict[str, int]
    lenient: bool  # whether it is more than a plain header with cells under its names
    unnamed: bool


def cells_of(sheet: Sheet, i: int) -> list[Cell]:
    cells = sheet.row(i)
    return cells + [""] * (len(sheet.shapes) - len(cells))


def find_table(
    sheet: Sheet, name: str, labelled: Collection[str], wanted: Collection[str], notes: list[str]
) -> Layout:
    """`wanted` are names that the header should have; `labelled` those of columns of labels."""
    rows = np.flatnonzero(_any_filled(sheet, range(len(sheet.shapes)))).astype(np.int32)
    if len(rows) and _is_fence(sheet.row(rows[-1])):  # the table was copied from Markdown
        rows = rows[int(_is_fence(sheet.row(rows[0]))) : -1]
    if not len(rows):
        raise InputError(f"{name} is empty")
    sample = [cells_of(sheet, i) for i in rows[:SAMPLE]]
    if shifted := _has_row_names(sheet, rows, sample):
        sample[0] = ["", *sample[0][:-1]]
        notes.append(f"{name}: the header is one name short, so column 1 is taken as row names")

    first = first_full_row(sample)
    head = Head(sample[first:], labelled)
    after_gap = np.diff(rows[:SAMPLE], prepend=-1)[first:] > 1
    moved, header = head.names(after_gap.tolist(), wanted)
    start = first + moved
    header_row = rows[start] + 1
    if any(c.count("") < len(c) - 1 and not is_codes(c) for c in sample[:start]):
        notes.append(f"{name}: row {header_row} is taken as the header")
    start += 1
    while start < len(sample) - 1 and head.describes(sample[start]):
        if not is_units(sample[start]):
            notes.append(f"{name}: row {rows[start] + 1} is skipped, as it describes the columns")
        start += 1

    if start == len(rows):
        raise InputError(f"{name} has no data below its header in row {header_row}")
    numeric = [j for j, cell in enumerate(cells_of(sheet, rows[start])) if is_number(cell)]
    if numeric and all(is_number(header[j]) for j in numeric):
        raise InputError(
            f"{name}: row {header_row} should name every column, but holds numbers; "
            "add or complete the header"
        )
    body = _without_footnotes(sheet, rows[start:], header, name, notes)

    columns: dict[str, int] = {}
    remarks = []
    for j, title in enumerate(header):
        if not title:
            used = body[sheet.shapes[j].filled()[body]]
            if not len(used):
                continue
            if not any(header[:j]) and "row" not in columns:
                title = "row"  # R and pandas save row names under an empty name
            elif (stray := _misplaced(sheet, body, used, header, j)) is None:
                title = f"Unnamed: {j}"
                remarks.append(j)
            else:
                raise InputError(
                    f"{name}, row {stray + 1}: {label(sheet.row(stray)[j])!r} stands in column "
                    f"{j + 1}, which has no name in the header (row {header_row})"
                )
        if title in columns:
            raise InputError(f"{name}, row {header_row}: two columns are named {title!r}")
        columns[title] = j
    if remarks:  # one beside no trial makes no trial
        body = body[_any_filled(sheet, set(columns.values()) - set(remarks))[body]]
        if not len(body):
            raise InputError(f"{name} has no data below its header in row {header_row}")
    return Layout(body, columns, bool(shifted or moved or remarks), "row" not in header)


def _is_fence(cells: list[Cell]) -> bool:
    return bool(re.fullmatch(r"`{3,}\w*", "".join(map(label, cells))))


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
    if _COUNTER.fullmatch(label(header[0])):  # then it heads whichever column counts
        return _count_up(sorted(second, key=_by_size))
    # Else it may be the last column that lacks a name, or be split off by a decimal comma.
    return _count_up(names) and (sheet.separator != "," or len(names) > 4)


def _by_size(digits: str) -> tuple[int, str]:
    return len(digits), digits


def _count_up(texts: list[str]) -> bool:
    return texts == [str(k + 1) for k in range(len(texts))]


def _without_footnotes(
    sheet: Sheet, body: np.ndarray, header: list[str], name: str, notes: list[str]
) -> np.ndarray:
    """Footnotes are last rows of one phrase each, after an empty row or a #, in a wider table."""
    stop = len(body)
    wide = sum(map(is_number, sheet.row(body[0]))) > 0 and sum(map(bool, header)) > 1
    for k in range(len(body) - 1, max(1, len(body) - _MOST_FOOTNOTES) if wide else stop, -1):
        cells = [cell for cell in sheet.row(body[k]) if cell != ""]
        comment = bool(re.match(r"# ", label(cells[0])))
        if not comment and (len(cells) > 1 or not _PHRASE.search(label(cells[0]))):
            break
        if comment or (body[k] > body[k - 1] + 1 and body[1] == body[0] + 1):
            stop = k
    if stop < len(body):
        notes.append(f"{name}: the text from row {body[stop] + 1} on is skipped as a footnote")
    return body[:stop]


def _misplaced(
    sheet: Sheet, body: np.ndarray, used: np.ndarray, header: list[str], j: int
) -> int | None:
    """A row whose cell in this unnamed column is no remark, but has slipped or lacks a name."""
    if j and not header[j - 1] and not sheet.shapes[j - 1].filled()[body].any():
        return None  # set apart from the table
    if len(used) == len(body) and any(header[j:]):
        return int(used[0])
    others = [cells_of(sheet, i) for i in np.setdiff1d(body[:SAMPLE], used)]
    last = max((k for k in range(j) if header[k]), default=0)
    before = {cells[last] for cells in others} - {""}
    all_text = bool(before) and not any(map(is_number, before))
    for i in used[:SAMPLE]:
        cells = cells_of(sheet, i)
        if sheet.separator is None:  # in a workbook, no cell is split
            slipped = is_number(cells[j]) and 2 * len(used) > len(body)
        else:
            slipped = is_number(cells[j]) or cells[j] in before
            slipped |= all_text and is_number(cells[last])
            # What follows a decimal comma.
            if sheet.separator == "," and label(cells[last]).lstrip("-").isdigit():
                slipped |= label(cells[j])[0].isdigit() and not label(cells[j])[1:2].isalpha()
        if slipped:
            return int(i)
    return None
