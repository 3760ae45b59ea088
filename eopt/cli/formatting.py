"""Formatting of tables and numbers for the summary and the JSON."""

import unicodedata
from decimal import Context
from fractions import Fraction
from typing import Any

import pandas as pd

from eopt.cli.terminal import one_line
from eopt.tables.write import plain_rows

_MAX_ROWS = 40
_MAX_TERMS = 6


def table_lines(table: pd.DataFrame, whole: bool, weights: str | None) -> list[str]:
    """The table in aligned columns: `whole`, or its first rows. `weights` get fewer digits."""
    head = table if whole else table.head(_MAX_ROWS)
    digits = [".4g" if name == weights else ".10g" for name in table.columns]
    rows = [list(map(_cell, row, digits)) for row in plain_rows(head, as_typed=True)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(" " * (width - _width(c)) + c for c, width in zip(row, widths, strict=True))
        for row in rows
    ]
    if len(head) < len(table):
        lines.append(f"... and {len(table) - len(head):,} more rows")
    return lines


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """The table for JSON: one object a row."""
    header, *rows = plain_rows(table)
    return [dict(zip(header, row, strict=True)) for row in rows]


def _cell(value: object, digits: str) -> str:
    if isinstance(value, float):
        return format(value, digits)
    return "" if value is None else one_line(str(value))


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def rounded(value: float | Fraction, digits: int, direction: str) -> str:
    """The value rounded one way, so that a printed bound is still a bound."""
    return f"{Context(digits, direction).divide(*value.as_integer_ratio()):g}"


def combination(worst: pd.Series) -> str:
    """A linear combination of the parameters as text: its largest terms, in the model's order."""
    sizes = worst.abs().round(3)
    large = worst[(sizes > 0) & (sizes.rank(method="first", ascending=False) <= _MAX_TERMS)]
    text = " ".join(f"{'-' if c < 0 else '+'} {abs(c):.3f} {name}" for name, c in large.items())
    if others := int((sizes > 0).sum()) - len(large):
        text += f", and {others} smaller {'terms' if others > 1 else 'term'}"
    return text.removeprefix("+ ")
