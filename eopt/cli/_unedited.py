"""Whether an old file is plainly as eopt wrote it, so that replacing it loses nobody's work.

Every doubt counts as an edit, which costs no more than a copy.
"""

import csv
import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import canonicalize

import numpy as np
import pandas as pd

from eopt._files import digest, is_as_marked
from eopt.models import Problem
from eopt.proof import document
from eopt.tables._cells import NUMBER, label, unguard
from eopt.tables._write import plain_rows, table_bytes

Rows = Sequence[Sequence[Any]]

_RUN, _WEIGHT = re.compile("(design_)*run"), re.compile("(design_)*weight")
# In each format of picture, the last thing in the file, before which a comment may stand.
_ENDS = {".png": b"\0\0\0\0IEND", ".pdf": b"startxref", ".svg": b"</svg>"}
# An old file is read only up to this size, or ten times the new one's. A larger is just kept.
_READ_BYTES = 10**7


def is_unedited(path: Path, new: bytes, table: pd.DataFrame | None, problem: Problem) -> bool:
    """Whether `new`, which holds `table` if it is one, can replace the file with no loss."""
    suffix = path.suffix.lower()
    try:
        if path.stat().st_size > max(_READ_BYTES, 10 * len(new)):
            return False
        old = path.read_bytes()
        if old in (b"", new):
            return True
        if (marked := is_as_marked(path, old)) is not None:
            return marked
        if table is not None:
            return _is_our_table(old, new, suffix, table, problem)
        if old.startswith(b"{"):
            return document.dumps(document.loads(old)).encode() == old
        return _is_our_picture(old, new, suffix)
    except Exception:  # a damaged or foreign file can raise almost anything
        return False


def sealed(picture: bytes, suffix: str) -> bytes:
    """The picture with its own digest in a comment, by which it is known to be unedited."""
    head, end, tail = picture.rpartition(_ENDS[suffix])
    return head + _seal(picture, suffix) + end + tail


def _seal(picture: bytes, suffix: str) -> bytes:
    if suffix != ".png":
        return (b"%% eopt %s\n" if suffix == ".pdf" else b"<!-- eopt %s -->\n") % digest(picture)
    chunk = b"tEXteopt\0" + digest(picture)
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))


def _is_our_picture(old: bytes, new: bytes, suffix: str) -> bool:
    head, end, tail = old.rpartition(_ENDS[suffix])
    bare = head[: -len(_seal(b"", suffix))] + end + tail
    return sealed(bare, suffix) == old or sealed(old, suffix) == new  # 0.1.0 sealed none


def _is_our_table(
    old: bytes, new: bytes, suffix: str, table: pd.DataFrame, problem: Problem
) -> bool:
    """Whether the file is a design on these candidates, in just the form that we write."""
    if suffix == ".xlsx" and _parts(old) == _parts(new):
        return True
    header, *rows = _cells(old, suffix)
    sheet = pd.DataFrame(rows, columns=header, dtype=object)
    again = table_bytes(sheet, suffix)
    if _parts(again) != _parts(old) if suffix == ".xlsx" else again != old:
        return False
    if _RUN.fullmatch(header[0]):
        added, numbers = header[0], [int(label(row[0])) for row in rows]
        whole = numbers == list(range(numbers[0], numbers[0] + len(rows)))
    else:
        whole = False
    if not whole and _WEIGHT.fullmatch(header[-1]):
        added = header[-1]
        whole = math.isclose(math.fsum(float(row[-1]) for row in rows), 1, rel_tol=1e-12)
    if not whole:
        return False
    trials = sheet.drop(columns=added)
    return _are_candidates(trials, problem) and not _is_near_miss(trials, table)


def _cells(data: bytes, suffix: str) -> Rows:
    if suffix == ".xlsx":
        import openpyxl

        return list(openpyxl.load_workbook(io.BytesIO(data)).active.values)
    text = io.StringIO(data.decode(), newline="")
    rows = csv.reader(text, delimiter="\t" if suffix == ".tsv" else ",")
    return [[unguard(cell) or None for cell in row] for row in rows]


def _parts(workbook: bytes) -> dict[str, str]:
    """All that a workbook holds, but for when and by which version it was saved."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = {name: canonicalize(archive.read(name)) for name in archive.namelist()}
    parts["docProps/core.xml"] = re.sub(r"\d{4}-[\d\-T:]+Z", "", parts["docProps/core.xml"])
    return parts | {"docProps/app.xml": ""}


def _are_candidates(trials: pd.DataFrame, problem: Problem) -> bool:
    """Whether each row is a candidate in every cell, those carried along too."""
    matches = problem._region.matches(problem._model.factors, problem._points(trials))
    listed = problem._rows(np.array(sorted({i for found in matches for i in found}), dtype=int))
    return list(listed.columns) == list(trials.columns) and set(_keys(trials)) <= set(_keys(listed))


def _is_near_miss(trials: pd.DataFrame, table: pd.DataFrame) -> bool:
    """Whether the trials are mostly the new table's, row for row: that design, then, with edits.

    A setting changed to another level, or a last row deleted, leaves no other trace.
    """
    old, new = _keys(trials), _keys(table[trials.columns])
    alike = sum(a == b for a, b in zip(old, new, strict=False))
    return old != new and 2 * alike > max(len(old), len(new))


def _keys(table: pd.DataFrame) -> list[tuple[str, ...]]:
    """The rows, with each number in one spelling. A workbook holds 15 digits faithfully."""
    _, *rows = plain_rows(table)
    texts = (["" if cell is None else label(cell) for cell in row] for row in rows)
    return [tuple(f"{float(t):.15g}" if NUMBER.fullmatch(t) else t for t in row) for row in texts]
