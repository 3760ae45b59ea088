"""Reading a table from a file."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.columns import find_name, listing, match_name
from eopt.tables.delimited import Delimited
from eopt.tables.dialect import sniff
from eopt.tables.header import has_names
from eopt.tables.layout import SAMPLE, Layout, find_table
from eopt.tables.numbers import decimal_marks, is_code, telling_numbers
from eopt.tables.sheet import Sheet
from eopt.tables.summaries import find_summary
from eopt.tables.typed import Origin
from eopt.tables.warning import pandas_turn, warn
from eopt.tables.workbook import Workbook

MAX_BYTES = 200_000_000


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    categorical: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or .xlsx file. The index holds the row numbers that a spreadsheet shows.

    A column is numeric if all its filled cells are numbers, and text otherwise. A gap or a stray
    word is reported, with its row, when the column is used as a factor: a column of notes or of
    responses yet to be measured does no harm.

    `sheet` chooses among a workbook's sheets. `encoding` is for text that is neither UTF-8 nor
    UTF-16. `decimal`, "." or ",", settles numbers such as 1,234. The columns named in
    `categorical` are read as labels, whatever they look like.

    The table's `attrs` keep how each cell was typed, and `write_table` writes it so again.
    """
    return read_aloud(
        path, sheet=sheet, encoding=encoding, decimal=decimal, categorical=categorical
    )


def read_aloud(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """`read_quietly`, with a warning for each note. They may explain an error, too."""
    notes: list[str] = []
    try:
        return read_quietly(path, notes=notes, **options)
    finally:
        for note in notes:
            warn(note)


@pandas_turn()
def read_quietly(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    categorical: Iterable[str] = (),
    wanted: Collection[str] = (),
    sheet_option: str = "--sheet",
    summaries: bool = False,
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """`read_table`, which adds to `notes` and never warns.

    `wanted` names the columns that will be used, if that is known. They tell which sheet and which
    row hold the header, and a number in doubt elsewhere does no harm. With `summaries`, rows of
    means and the like, but for a last one of totals, are read as trials.
    `attrs["lenient"]` is set if the file is more than one
    plain table.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    name, notes = os.fspath(path), [] if notes is None else notes
    categorical = [categorical] if isinstance(categorical, str) else list(categorical)
    cells = _open(name, sheet, encoding, wanted, sheet_option, notes)
    layout = find_table(cells, name, categorical, wanted, notes)
    labelled = {find_name(column, layout.columns, name) for column in categorical}
    marks, examples = _marks(cells, layout, labelled, wanted, decimal, name)
    columns = cells.columns(layout.rows, marks)
    # Whether its digits fit a float is the one thing that the shape of a cell does not tell.
    if long := {j: None for j in marks if marks[j] and (np.abs(columns[j]) >= 2**53).any()}:
        for j, texts in cells.columns(layout.rows, long).items():
            if cells.separator and any(map(is_code, texts.dropna())):
                marks[j], columns[j] = None, texts
    if found := find_summary(
        cells, layout, {j: columns[j] for j in marks if marks[j]}, name, notes
    ):
        row, kind = found
        if not summaries or (kind == "totals" and row == layout.rows[-1]):
            raise InputError(
                f"{name}, row {row + 1}: this looks like a row of {kind}, which is no trial; "
                "delete it, and any other summary"
            )

    table = {}
    for title, j in layout.columns.items():
        values = columns.pop(j)
        if marks[j] is None:
            values = pd.Categorical(values) if title in labelled else values.array
        elif (values == np.round(values)).all() and (np.abs(values) < 2**53).all():
            values = values.astype(np.int64)
        table[title] = values
    frame = pd.DataFrame(table, index=pd.Index(layout.rows + 1, dtype=np.int64), copy=False)
    typed = {title: (j, marks[j]) for title, j in layout.columns.items()}
    frame.attrs = {"file": name, "typed": Origin.of(name, cells, layout.rows, typed)}
    if "row" in layout.columns and layout.unnamed:
        frame.attrs["unnamed"] = ["row"]
    frame.attrs["numbers"] = [cells.separator, decimal, examples]
    if layout.lenient or cells.separator == " ":
        frame.attrs["lenient"] = True
    return frame


def _open(
    name: str,
    title: str | None,
    encoding: str | None,
    wanted: Collection[str],
    option: str,
    notes: list[str],
) -> Sheet:
    data = _read_bytes(name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls or a locked workbook; save it as .xlsx or CSV")
    if not data.startswith(b"PK\x03\x04"):
        if title is not None:
            raise InputError(f"{name} is not a workbook, so it has no sheet {title!r}")
        data, separator = sniff(data, name, encoding, notes)
        return Delimited(data, separator, name)
    book = Workbook(data, name, title)
    titles = book.titles
    if not titles:
        raise InputError(f"{name} is empty")
    if len(titles) > 1:
        fit = [t for t in titles if any(has_names(r, wanted) for r in book.first_rows(t, SAMPLE))]
        titles = list(filter(book.holds_numbers, fit or titles)) or fit or titles
    if len(titles) > 1:
        raise InputError(f"{name} has several sheets ({listing(titles)}); choose one with {option}")
    return book.sheet(titles[0])


def _marks(
    sheet: Sheet,
    layout: Layout,
    labelled: Collection[str],
    wanted: Collection[str],
    decimal: str | None,
    name: str,
) -> tuple[dict[int, str | None], list[str]]:
    """Each column's decimal mark, or None for text."""
    texts = {
        j: {shape for shape in sheet.shapes[j].among(layout.rows) if isinstance(shape, str)} - {""}
        for title, j in layout.columns.items()
        if title not in labelled
    }
    texts = {j: shapes for j, shapes in texts.items() if not any(map(is_code, shapes))}
    marks, doubtful = decimal_marks(
        texts,
        sheet.separator,
        None
        if sheet.separator == "," and not any("," in t for j in texts for t in texts[j])
        else decimal,
    )
    for title, j in layout.columns.items():
        if j not in doubtful:
            continue
        # As text, 1.234 would still pass for a number if the column were used after all.
        if wanted and match_name(title, wanted) is None and "," in min(doubtful[j]):
            del marks[j]
            continue
        codes, shapes = sheet.shapes[j]
        i = layout.rows[np.array([s in doubtful[j] for s in shapes])[codes[layout.rows]].argmax()]
        raise InputError(
            f"{name}, row {i + 1}, column {title!r}: in {sheet.row(i)[j]!r} a point or comma may "
            "mark decimals or thousands; give the decimal mark with --decimal"
        )
    layout.lenient |= decimal is None and any(
        "." in text and "," in text for j in marks for text in texts[j]
    )
    examples = telling_numbers(text for j in marks for text in texts[j])
    return {j: marks.get(j) for j in layout.columns.values()}, examples


def _read_bytes(name: str) -> bytes:
    try:
        with Path(name).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)  # a pipe has none
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES // 10**6} MB for a table; "
            "use a grid of factors or a .npy file of regressors"
        )
    return data
