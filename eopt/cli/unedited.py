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
from pathlib import Path
from xml.etree.ElementTree import canonicalize

import numpy as np
import pandas as pd

from eopt.files import digest, is_as_marked
from eopt.models import Problem
from eopt.proof import document
from eopt.tables.cells import NUMBER, label, unguard
from eopt.tables.write import table_bytes

_RUN, _BLOCK, _WEIGHT = (re.compile(f"(design_)*{name}") for name in ("run", "block", "weight"))
# In each format of picture, the last thing in the file, before which a comment may stand.
_ENDS = {".png": b"\0\0\0\0IEND", ".pdf": b"startxref", ".svg": b"</svg>"}
# An old file is read only up to this size, or ten times the new one's. A larger is just kept.
_READ_BYTES = 10**7
_SUM_ERROR = 1e-12  # weights are written in full, so their sum is off by rounding alone


def is_unedited(path: Path, new: bytes, problem: Problem) -> bool:
    """Whether `new` can replace the file with no loss."""
    suffix = path.suffix.lower()
    try:
        if path.stat().st_size > max(_READ_BYTES, 10 * len(new)):
            return False
        old = path.read_bytes()
        if old in (b"", new):
            return True
        if (marked := is_as_marked(path, old)) is not None:
            return marked
        if new.startswith(b"{\n"):  # a certificate, which may have any name
            return document.dumps(document.loads(old)).encode() == old
        if suffix not in _ENDS:
            return _is_our_table(old, new, suffix, problem)
        return _is_our_picture(old, new, suffix)
    except Exception:  # a damaged or foreign file can raise almost anything
        return False


def with_digest(picture: bytes, suffix: str) -> bytes:
    """The picture with its own digest in a comment, by which it is known to be unedited."""
    head, end, tail = picture.rpartition(_ENDS[suffix])
    return head + _digest_comment(picture, suffix) + end + tail


def _digest_comment(picture: bytes, suffix: str) -> bytes:
    if suffix != ".png":
        return (b"%% eopt %s\n" if suffix == ".pdf" else b"<!-- eopt %s -->\n") % digest(picture)
    chunk = b"tEXteopt\0" + digest(picture)
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))


def _is_our_picture(old: bytes, new: bytes, suffix: str) -> bool:
    head, end, tail = old.rpartition(_ENDS[suffix])
    bare = head[: -len(_digest_comment(b"", suffix))] + end + tail
    # Release 0.1.0 wrote no digest.
    return with_digest(bare, suffix) == old or with_digest(old, suffix) == new


def _is_our_table(old: bytes, new: bytes, suffix: str, problem: Problem) -> bool:
    """Whether the file is a design on these candidates, in just the form that we write."""
    if _are_same(old, new, suffix):
        return True
    sheet = _cells(old, suffix)
    if (added := _added_column(sheet)) is None:
        return False
    numbers = {added: sheet.pop(added).map(float)}
    if _RUN.fullmatch(added) and _BLOCK.fullmatch(block := sheet.columns[0]):
        blocks = pd.to_numeric(sheet[block], errors="coerce")
        if set(np.diff(blocks)) <= {0, 1} and block not in problem.rows(sheet):
            numbers = {block: sheet.pop(block).map(float)} | numbers
    if _is_near_miss(sheet, _cells(new, suffix)):
        return False
    candidates = problem.rows(sheet)
    written = _keys(_cells(table_bytes(candidates, suffix), suffix))
    places = {key: i for i, key in enumerate(written)}
    if not all(key in places for key in _keys(sheet)):
        return False
    again = candidates.iloc[[places[key] for key in _keys(sheet)]].copy()
    for name, own in numbers.items():
        again.insert(0 if _RUN.fullmatch(added) else sheet.shape[1], name, own.to_numpy())
    return _are_same(old, table_bytes(again, suffix), suffix)


def _added_column(sheet: pd.DataFrame) -> str | None:
    """The first column if it numbers the runs in order, or the last if its weights sum to 1."""
    first, last = sheet.columns[[0, -1]]
    if _WEIGHT.fullmatch(last):
        shares = pd.to_numeric(sheet[last], errors="coerce")
        if math.isclose(shares.sum(), 1, rel_tol=_SUM_ERROR):
            return last
    if _RUN.fullmatch(first) and (np.diff(sheet[first].map(float)) == 1).all():
        return first
    return None


def _cells(data: bytes, suffix: str) -> pd.DataFrame:
    """The file's cells as they stand, with none of the allowances of `read_table`."""
    if suffix == ".xlsx":
        import openpyxl

        header, *rows = openpyxl.load_workbook(io.BytesIO(data)).active.values
    else:
        text = io.StringIO(data.decode(), newline="")
        lines = csv.reader(text, delimiter="\t" if suffix == ".tsv" else ",")
        header, *rows = ([unguard(cell) or None for cell in line] for line in lines)
    return pd.DataFrame(rows, columns=header, dtype=object)


def _are_same(one: bytes, other: bytes, suffix: str) -> bool:
    return _parts(one) == _parts(other) if suffix == ".xlsx" else one == other


def _parts(workbook: bytes) -> dict[str, str]:
    """All that a workbook holds, but for when and by which version it was saved."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = {name: canonicalize(archive.read(name)) for name in archive.namelist()}
    parts["docProps/core.xml"] = re.sub(r"\d{4}-[\d\-T:]+Z", "", parts["docProps/core.xml"])
    return parts | {"docProps/app.xml": ""}


def _is_near_miss(trials: pd.DataFrame, table: pd.DataFrame) -> bool:
    """Whether the old trials are the new table's with a few changes, which must be edits.

    A setting changed to another level, or a last row deleted, leaves no other trace.
    """
    old, new = _keys(trials), _keys(table[trials.columns])
    alike = sum(a == b for a, b in zip(old, new, strict=False))
    return old != new and 2 * alike > max(len(old), len(new))


def _keys(table: pd.DataFrame) -> list[tuple[str, ...]]:
    """The rows, with each number in one spelling. A workbook holds 15 digits faithfully."""
    texts = (["" if cell is None else label(cell) for cell in row] for row in table.to_numpy())
    return [tuple(f"{float(t):.15g}" if NUMBER.fullmatch(t) else t for t in row) for row in texts]
