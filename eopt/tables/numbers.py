"""The one parser of numbers: decimal points or commas, groups of thousands, and a unit after."""

import re
from collections.abc import Collection, Iterable, Mapping

from eopt.tables.cells import Cell, label

_SPACES = " \u00a0\u202f'\u2019"  # what separates thousands without doubt


def _grammar(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)"
    return re.compile(rf"[+\-\u2212]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_OTHER = {".": ",", ",": "."}
# For each decimal mark: a number, which may group its thousands by the other mark.
_GRAMMAR = {mark: _grammar(mark, _SPACES + other) for mark, other in _OTHER.items()}
_TO_PYTHON = {
    mark: str.maketrans(mark + "\u2212", ".-", _SPACES + other) for mark, other in _OTHER.items()
}
# A number, a gap, and the word after it.
QUANTITY = re.compile(
    rf"([+\-\u2212]?[.,]?\d(?:[\d.,]|[{_SPACES}](?=\d{{3}}))*(?:[eE][+-]?\d+)?)"
    r"(\s*)([^\d\s.,].{0,30})"
)


def spells_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return any(grammar.fullmatch(text) for grammar in _GRAMMAR.values())


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or spells_number(cell)


def to_floats(cells: Iterable[Cell], mark: str) -> list[float]:
    """Cells that are numbers under this decimal mark, with NaN for an empty one."""
    table = _TO_PYTHON[mark]
    return [float(c.translate(table) or "nan") if isinstance(c, str) else c for c in cells]


def readings(cell: Cell) -> set[float]:
    """The numbers that the cell may stand for."""
    marks = (mark for mark in ".," if isinstance(cell, float) or _GRAMMAR[mark].fullmatch(cell))
    return {to_floats([cell], mark)[0] for mark in marks}


def decimal_marks(
    texts: Mapping[int, Collection[str]], separator: str | None, decimal: str | None
) -> tuple[dict[int, str], dict[int, set[str]]]:
    """The decimal mark of each column whose texts are all numbers, and the texts in doubt.

    Cells such as 1.234 and 1,234 have two readings. They follow the file's other numbers, or
    failing those its separator. They are thousands only if the caller says so, or if the file has
    a number such as 1,250.5, which shows that it groups them.
    """
    possible = {j: marks for j, cells in texts.items() if (marks := _marks(cells))}
    if separator == "," and not any("," in text for j in possible for text in texts[j]):
        decimal = decimal or "."
    certain = {marks[0] for marks in possible.values() if len(marks) == 1}
    likely = certain or {"," if separator == ";" else "."}
    grouped = {
        j
        for j, (mark, *others) in possible.items()
        if not others and any(_OTHER[mark] in t and len(readings(t)) == 1 for t in texts[j])
    }

    chosen, doubtful = {}, {}
    for j, marks in possible.items():
        chosen[j] = mark = marks[0] if len(marks) == 1 else decimal or min(likely)
        proven = j in grouped or (grouped and likely == {mark} and decimal is None)
        doubts = set() if mark == decimal or proven else {_OTHER[mark]}
        if decimal is None and len(marks) == len(likely) == 2:
            doubts.add(mark)
        if found := {text for text in texts[j] if not doubts.isdisjoint(text)}:
            doubtful[j] = found
    return chosen, doubtful


def telling_numbers(texts: Iterable[str]) -> list[str]:
    """A few numbers that show all that these do of a file's decimal mark and its thousands."""
    kinds = {(*_marks([text]), "." in text, "," in text): text for text in texts}
    return [text for text in kinds.values() if len(_marks([text])) == 1]


def is_code(text: str) -> bool:
    """Digits that a number would not give back: 007, or more than a float holds."""
    return text.isascii() and text.isdigit() and label(float(text)) != text


def _marks(cells: Collection[str]) -> list[str]:
    """The decimal marks under which every cell is a number."""
    return [mark for mark in ".," if all(map(_GRAMMAR[mark].fullmatch, cells))]
