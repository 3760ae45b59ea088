"""A CSV or TSV file, parsed in blocks by pandas.

It is parsed twice. First digits and letters are made alike, which leaves a few shapes a column
however long it is. The shapes decide what each column is, and the second pass reads it as that.
"""

import csv
import io
import re
import string
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.tables.cells import Cell, tidy, unguard
from eopt.tables.dialect import SEPARATORS
from eopt.tables.numbers import to_floats
from eopt.tables.sheet import Shapes, Sheet

MAX_CELLS = 200_000_000  # what a file at the limit of size can hold, unless its rows are ragged
# At a time, so that pandas' cost for a call no longer shows, and the memory does not yet.
_BLOCK_BYTES, _BLOCK_ROWS = 2**22, 2**16
_SCANNED = 2**18  # bytes at a time, which stay in the processor's cache
_QUOTE, _LF, _CR, _ZERO = b'"\n\r0'
_LETTERS = re.sub("[eE]", "", string.ascii_letters).encode()
_LEADING_ZERO = np.uint8(0xFF)  # stands in for one, since UTF-8 never uses it
_ALIKE = bytes.maketrans(b"\xff023456789" + _LETTERS, b"0" + b"1" * 9 + b"a" * len(_LETTERS))
# The shapes of numbers that pandas reads as Python does.
_PLAIN = {
    mark: re.compile(rf"([+-]?(?=[{mark}]?[01])[01]*[{mark}]?[01]*([eE][+-]?[01]{{1,2}})? *)?")
    for mark in ".,"
}
# Before 3.1, pandas' default parser of floats may miss the nearest one.
_VERSION = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


class Delimited(Sheet):
    """A `Sheet` over text in UTF-8."""

    def __init__(self, data: bytes, separator: str, name: str) -> None:
        self.name, self.separator = name, separator
        scanned = _scan(data, separator) if separator in SEPARATORS else None
        if scanned is None:
            data, separator = _rewrite(data, separator, name), ","
            scanned = _scan(data, separator, rewritten=True)
            assert scanned is not None
        self._data, self._delimiter = data, separator
        self._starts, self._counts = scanned
        self._width = int(self._counts.max(initial=0))
        if self._width * len(self._counts) > MAX_CELLS:
            raise InputError(
                f"{name}, row {self._counts.argmax() + 1}: its {self._width:,} cells make the "
                f"table larger than the limit of {MAX_CELLS:,} cells; shorten or delete that row"
            )
        self.shapes, self._untidied = self._find_shapes()

    def row(self, i: int) -> list[Cell]:
        line = self._data[self._starts[i] : self._starts[i + 1]].decode()
        cells = next(csv.reader([line], delimiter=self._delimiter))
        return [_clean(cell) for cell in cells]

    def starts_quoted(self, i: int) -> bool:
        return self._data[self._starts[i]] == _QUOTE

    def columns(self, rows: np.ndarray, marks: Mapping[int, str | None]) -> dict[int, Any]:
        seen = {j: [self._untidied[j][k] for k in self.shapes[j].used(rows)] for j in marks}
        plain = {
            mark: {j for j in marks if marks[j] and _is_plain(seen[j], mark, marks[j] == mark)}
            for mark in ".,"
            if mark != self._delimiter
        }
        decimal = max(plain, key=lambda mark: len(plain[mark]))
        clean = {j for j in marks if all(s.isascii() and s == _clean(s) for s in seen[j])}
        # pandas shares equal texts, which saves nothing on measurements and doubles their cost.
        unlike = {j: str for j in clean - plain[decimal] if _are_measurements(seen[j])}
        types = {j: np.float64 if j in plain[decimal] else str for j in marks if j not in unlike}
        found: dict[int, Any] = {j: np.empty(len(rows)) if marks[j] else [] for j in marks}
        options = {"keep_default_na": False, "na_values": [""], "decimal": decimal, **_EXACT}
        for place, block in self._blocks(rows):
            frame = self._parse(
                block, usecols=list(marks), dtype=types, converters=unlike, **options
            )
            for j, mark in marks.items():
                column = frame[j]
                if j not in plain[decimal] and j not in clean:
                    texts = {text: _clean(text) or None for text in column.dropna().unique()}
                    column = column.map(texts).astype(column.dtype)
                if mark is None:
                    found[j].append(column)
                elif j in plain[decimal]:
                    found[j][place] = column.to_numpy()
                else:
                    found[j][place] = to_floats(column.fillna("").tolist(), mark)
        return {j: found[j] if marks[j] else pd.concat(found[j], ignore_index=True) for j in marks}

    def _find_shapes(self) -> tuple[list[Shapes], list[list[str]]]:
        known: list[dict[str, int]] = [{} for _ in range(self._width)]
        codes = [np.zeros(len(self._counts), np.uint8) for _ in known]
        for place, block in self._blocks(np.arange(len(self._counts), dtype=np.int32)):
            block = _shaped(block)
            lines = block.split(b"\n")
            alike = np.arange(len(self._counts[place]))
            if len(lines) - 1 == len(alike):  # no cell has two lines, so like rows are parsed once
                alike, distinct = pd.factorize(np.fromiter(lines, object, len(alike)))
                block = b"\n".join([*distinct, b""])
            frame = self._parse(block, dtype=object, na_filter=False)
            for j, shapes in enumerate(known):
                which, distinct = pd.factorize(frame[j].to_numpy())
                places = [shapes.setdefault(shape, len(shapes)) for shape in distinct]
                codes[j] = codes[j].astype(np.min_scalar_type(len(shapes)), copy=False)
                codes[j][place] = np.array(places, codes[j].dtype)[which].take(alike)
        cleaned = [Shapes(c, [_clean(s) for s in k]) for c, k in zip(codes, known, strict=True)]
        return cleaned, [list(shapes) for shapes in known]

    def _blocks(self, rows: np.ndarray) -> Iterator[tuple[slice, bytes]]:
        """These rows, some at a time, each filled up to the same number of cells."""
        row_bytes = len(self._data) // max(1, len(self._counts)) + self._width + 1
        step = min(1 + _BLOCK_BYTES // row_bytes, _BLOCK_ROWS)
        for at in range(0, len(rows), step):
            some = rows[at : at + step]
            starts, stops = self._starts[some], self._starts[some + 1]
            jumps = np.flatnonzero(starts[1:] != stops[:-1])
            runs = zip(starts[np.r_[0, jumps + 1]], stops[np.r_[jumps, -1]], strict=True)
            block = b"".join(memoryview(self._data)[start:stop] for start, stop in runs)
            block = block if block.endswith(b"\n") else block + b"\n"
            missing = self._width - self._counts[some]
            if missing.any():
                view, ends = np.frombuffer(block, np.uint8), np.cumsum(stops - starts) - 1
                ends -= view[ends - 1] == _CR
                block = np.insert(view, np.repeat(ends, missing), ord(self._delimiter)).tobytes()
            yield slice(at, at + step), block

    def _parse(self, block: bytes, **options: Any) -> pd.DataFrame:
        # Under a header, since pandas treats a first line that is blank in a way of its own.
        header = self._delimiter.join(["h"] * self._width).encode() + b"\n"
        return pd.read_csv(
            io.BytesIO(header + block),
            sep=self._delimiter,
            header=0,
            names=range(self._width),
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **options,
        )


def _clean(cell: str) -> str:
    return unguard(tidy(cell))


def _is_plain(shapes: list[str], mark: str, is_theirs: bool) -> bool:
    whole = not any("." in shape or "," in shape for shape in shapes)
    return (is_theirs or whole) and all(map(_PLAIN[mark].fullmatch, shapes))


def _are_measurements(shapes: list[str]) -> bool:
    """Whether some cells have four decimals or more, and none is empty."""
    return "" not in shapes and any(re.search("[.,][01]{4}", shape) for shape in shapes)


def _shaped(block: bytes) -> bytes:
    """The text with a for each letter but e, 1 for each digit but a leading 0, and no fifth digit.

    Four digits in a row are enough to tell that they are no group of thousands.
    """
    pieces = []
    for at in range(0, len(block), _SCANNED):
        before = block[max(at - 4, 0) : at].rjust(4, b"\n")
        part = np.frombuffer(before + block[at : at + _SCANNED], np.uint8)
        other = part - _ZERO > 9
        either = other[1:] | other[:-1]
        early = either[3:] | either[1:-2] | other[:-4]  # no digit, or one of a run's first four
        kept = np.concatenate([part[3:4], part[4:].compress(early)])
        leading = (kept[1:] == _ZERO) & (kept[:-1] - _ZERO > 9)
        pieces.append((kept[1:] | leading * _LEADING_ZERO).tobytes().translate(_ALIKE))
    return b"".join(pieces)


def _scan(
    data: bytes, separator: str, rewritten: bool = False
) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each row starts, and its number of cells. None unless the text is strictly CSV.

    pandas would guess at a misplaced quote, and may so lose rows in silence.
    """
    view = np.frombuffer(data, np.uint8)
    edge = np.isin(np.arange(256), [ord(separator), _QUOTE, _LF, _CR])
    starts, cells, total, inside = [np.zeros(1, np.int32)], [np.zeros(1, np.int32)], 0, 0
    for at in range(0, len(view), _SCANNED):
        part = view[at : at + _SCANNED]
        marks = np.flatnonzero((part == ord(separator)) | (part == _LF) | (part == _CR))
        if inside or data.find(b'"', at, at + _SCANNED) >= 0:
            quotes = np.flatnonzero(part == _QUOTE)
            beside = np.r_[quotes[inside::2] - 1, quotes[1 - inside :: 2] + 1]
            if not edge[view.take(at + beside, mode="clip")].all():
                return None
            marks = marks[(np.searchsorted(quotes, marks) + inside) & 1 == 0]
            inside = (inside + len(quotes)) % 2
        if data.find(b"\r", at, at + _SCANNED) >= 0:
            returns = part[marks] == _CR
            if (view.take(at + marks[returns] + 1, mode="clip") != _LF).any():
                return None
            marks = marks[~returns]
        ends = np.flatnonzero(part[marks] == _LF)
        starts.append((at + marks[ends] + 1).astype(np.int32))
        cells.append((total + ends + 1).astype(np.int32))
        total += len(marks)
    if data and not data.endswith(b"\n"):
        starts.append(np.array([len(data) + 1], np.int32))
        cells.append(np.array([total + 1], np.int32))
    places = np.concatenate(starts)
    too_long = not rewritten and np.diff(places).max(initial=0) > csv.field_size_limit()
    if inside or too_long or b"\0" in data:
        return None
    return places, np.diff(np.concatenate(cells))


def _rewrite(data: bytes, separator: str, name: str) -> bytes:
    """Loosely written text, such as one with padded quotes, as strict CSV."""

    def rewritten(data: bytes) -> bytes:
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
        out = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
        writer, done, has_nul = csv.writer(out), 0, b"\0" in data
        try:
            for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
                writer.writerow(
                    [tidy(c).replace("\0", "\ufffd") for c in cells] if has_nul else cells
                )
                done += 1
        except csv.Error as error:
            cause = f"a quote is misplaced ({error}); close it, or double one inside a cell"
            raise InputError(f"{name}, row {done + 1}: {cause}") from None
        return out.detach().getvalue()

    try:
        return rewritten(data)
    except InputError:
        # Padding after a closing quote is the one fault of quoting that has a single reading.
        padding = rf'" +(?={re.escape(separator)}|[\r\n]|\Z)'.encode()
        return rewritten(re.sub(padding, b'"', data))
