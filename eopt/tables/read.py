"""Reading a table from a file."""

import os
import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.columns import find_name, match_name
from eopt.tables.delimited import Delimited
from eopt.tables.dialect import sniff
from eopt.tables.layout import Layout, find_table
from eopt.tables.numbers import decimal_marks, is_code, readings, telling_numbers
from eopt.tables.sheet import Options, Sheet
from eopt.tables.summaries import check_last_rows
from eopt.tables.typed import Origin
from eopt.tables.warning import pandas_turn, warn
from eopt.tables.workbook import Worksheet, open_sheet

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
    labels = [categorical] if isinstance(categorical, str) else list(categorical)
    return read_file(os.fspath(path), Options(sheet, encoding, decimal, labels))


@pandas_turn()
def read_file(name: str, options: Options) -> pd.DataFrame:
    """`read_table`, with all that a command knows about the table.

    Besides the cells' spellings, the `attrs` hold: "numbers", the arguments with which numbers
    in a column of text are parsed later; "units", from a row of them; "unnamed", the names that
    we gave to columns; and "lenient", whether the file is more than one plain table.
    """
    if options.decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {options.decimal!r}")
    sheet = _open(name, options)
    layout = find_table(sheet, options)
    labelled = {find_name(column, layout.columns, name) for column in options.categorical}
    marks, examples = _marks(sheet, layout, labelled, options)
    columns = sheet.columns(layout.rows, marks)
    # Whether its digits fit a float is the one thing that the shape of a cell does not tell.
    if long := {j: None for j in marks if marks[j] and (np.abs(columns[j]) >= 2**53).any()}:
        for j, texts in sheet.columns(layout.rows, long).items():
            if sheet.separator and any(map(is_code, texts.dropna())):
                marks[j], columns[j] = None, texts
    if isinstance(sheet, Worksheet):
        sheet.warn_of_surprises(layout, layout.columns if options.wanted else options.named)
    check_last_rows(sheet, layout, {j: columns[j] for j in marks if marks[j]}, options)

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
    grouped = options.decimal is None and any("." in text and "," in text for text in examples)
    frame.attrs = {
        "file": name,
        "typed": Origin.of(sheet, layout.rows, typed),
        "numbers": [sheet.separator, options.decimal, examples],
        "units": layout.units,
        "unnamed": layout.unnamed,
        "lenient": layout.lenient or grouped or sheet.separator == " ",
    }
    return frame


def _open(name: str, options: Options) -> Sheet:
    try:
        with open(name, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)  # a pipe has none
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES // 10**6} MB for a table; "
            "use a grid of factors or a .npy file of regressors"
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls or a locked workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return open_sheet(data, name, options)
    if options.sheet is not None:
        raise InputError(f"{name} is not a workbook, so leave out {options.sheet_option}")
    data, separator = sniff(data, name, options.encoding)
    return Delimited(data, separator, name)


def _marks(
    sheet: Sheet, layout: Layout, labelled: Collection[str], options: Options
) -> tuple[dict[int, str | None], list[str]]:
    """Each column's decimal mark, or None for text; and some numbers that show the file's style."""
    texts = {}
    for j in (j for title, j in layout.columns.items() if title not in labelled):
        shapes = [sheet.shapes[j].cells[code] for code in sheet.shapes[j].used(layout.rows)]
        typed = {shape for shape in shapes if isinstance(shape, str) and shape}
        if not any(map(is_code, typed)):
            texts[j] = typed
    marks, doubtful = decimal_marks(texts, sheet.separator, options.decimal)
    numbers = [text for j in marks for text in texts[j]]
    # A sheet that we wrote has commas and decimal points, whatever the files beside it have.
    ours = re.fullmatch("(design_)*run,.*|.*,(design_)*weight", ",".join(layout.columns))
    shared = options.decimal == "," and (ours or options.one_of_several or options.as_released)
    if shared and sheet.separator == "," and not any("," in text for text in numbers):
        marks, doubtful = decimal_marks(texts, ",", ".")
        if any(len(readings(text)) > 1 for text in numbers):
            warn(
                f"{sheet.name} has commas between its cells, so its points are read as decimal "
                "marks; if they mark thousands, save it with semicolons"
            )
    for title, j in ((title, j) for title, j in layout.columns.items() if j in doubtful):
        del marks[j]  # as text it is refused only if it is used
        if not options.wanted or match_name(title, options.wanted):
            codes, shapes = sheet.shapes[j]
            i = layout.rows[
                np.array([s in doubtful[j] for s in shapes])[codes[layout.rows]].argmax()
            ]
            raise InputError(
                f"{sheet.name}, row {i + 1}, column {title!r}: in {sheet.row(i)[j]!r} a point or "
                "comma may mark decimals or thousands; give the decimal mark with --decimal"
            )
    return {j: marks.get(j) for j in layout.columns.values()}, telling_numbers(numbers)
