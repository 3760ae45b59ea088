"""One cell: how its text is tidied, and how text is kept from becoming a formula."""

import re
import unicodedata

Cell = str | float  # an empty cell is ""

NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")

_PADDING = re.compile(r"^[\s\0\u200b\ufeff]+|(?<![\s\0\u200b\ufeff])[\s\0\u200b\ufeff]+$")
# A lone + or - is a common level name, and is no formula.
_FORMULA = re.compile(r"'*\s*(?:[=@]|[+-].)", re.DOTALL)


def tidy(text: str) -> str:
    """Trim padding, and give each accented letter one spelling."""
    if text.isascii():
        return text.strip(" \t\r\n\v\f\0")
    return unicodedata.normalize("NFC", _PADDING.sub("", text))


def label(value: object) -> str:
    """The text of a cell, with 2.0 and 2 alike."""
    return str(value).removesuffix(".0") if isinstance(value, float) else tidy(str(value))


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
