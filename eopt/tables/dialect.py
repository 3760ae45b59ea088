"""The form of a text file: its encoding and its separator."""

import codecs
import re
from collections import Counter

from eopt.errors import InputError
from eopt.tables.numbers import spells_number
from eopt.tables.warning import warn

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# On a tie the earlier wins, since commas also occur inside numbers.
SEPARATORS = "\t;,|"
_QUOTED = re.compile(r'(?<![^\s;,|])(?:"[^"]*")+')
_HEAD = 1_000_000  # bytes that are searched for the separator, and decoded at a time


def sniff(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """The file's rows in UTF-8, and their separator."""
    data = _utf8(data, name, encoding)
    head = data[:_HEAD].decode(errors="ignore")
    if re.search(r"[\x01-\x08\x0e-\x19]", head[:4096]):
        raise InputError(f"{name} is not a text table; save it as CSV or .xlsx")
    if declared := re.match(r'"?sep=(.)"?[ \t]*(\r\n|\r|\n)', head, re.IGNORECASE):
        return data[len(declared[0].encode()) :], declared[1]
    return data, _separator(head)


def _utf8(data: bytes, name: str, fallback: str | None) -> bytes:
    marked = next((codec for codec, marks in _MARKS.items() if data.startswith(marks)), None)
    head = data[:4096]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked is None and data.isascii():
        return data
    decoder = codecs.getincrementaldecoder(marked or "utf-8")()
    pieces, at = [], 0
    try:
        for at in range(0, len(data), _HEAD):
            text = decoder.decode(data[at : at + _HEAD], final=at + _HEAD >= len(data))
            if marked not in (None, "utf-8-sig"):
                pieces.append(text.encode())
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{name} is damaged as {error.encoding}; save it again") from None
        line = data.count(b"\n", 0, at + error.start) + 1
        return _decode_code_page(data, f"{name}, line {line}", fallback).encode()
    return b"".join(pieces) if pieces else data.removeprefix(codecs.BOM_UTF8)


def _decode_code_page(data: bytes, place: str, encoding: str | None) -> str:
    fix = "name its code page with --encoding (cp1250, cp1251, gbk, ...) or save it as UTF-8"
    if encoding is None:
        if data.count(0) or re.search(rb"[\x80-\xff]{3}", data):
            raise InputError(f"{place}: the text is neither UTF-8 nor Western European; {fix}")
        if not data.decode("utf-8", "ignore").isascii():
            raise InputError(f"{place}: the file mixes UTF-8 with another encoding; {fix}")
    try:
        text = data.decode(encoding or "cp1252")
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding; give one such as cp1252") from None
    except UnicodeError:
        raise InputError(f"{place}: the text is not {encoding or 'cp1252'}; {fix}") from None
    if encoding is None:
        warn(f"{place}: not UTF-8, so read as Windows-1252; if letters look wrong, {fix}")
    return text


def _separator(text: str) -> str:
    """The separator that splits the most lines into the same number of cells."""
    head = _QUOTED.sub("q", text) if '"' in text else text
    lines = [line.strip(" ") for line in re.split(r"[\r\n]+", head, maxsplit=2000)[:2000]]
    lines = [line for line in lines if line.strip()][:200]
    if lines and "," not in lines[0]:
        one_column = all(re.fullmatch(r"[+-]?\d*(,\d+)?", line) for line in lines[1:])
        if one_column and any("," in line for line in lines):
            return ";"

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(SEPARATORS, key=agreeing)
    # Ragged rows may agree more in their decimal commas, which no header has.
    for other in "\t;" if best == "," else "":
        split = [line for line in lines if other in line]
        if split and "," not in split[0] and all(other in line for line in lines if "," in line):
            return other
    if agreeing(best) > 1 or agreeing(best) == len(lines):
        return best
    return " " if _spaced(lines[1:]) else ","


def _spaced(lines: list[str]) -> bool:
    """Whether the lines are cells between spaces, as R and loggers write them."""
    rows = [re.split(" +", line) for line in lines]
    if len({len(row) for row in rows}) != 1 or all(map(spells_number, lines)):
        return False
    return all(sum(map(spells_number, row)) > 1 for row in rows)
