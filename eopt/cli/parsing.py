"""Parsing the values of options: lists of names, a factor's levels, blocks, quotas and shares."""

import math
import re
from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np

from eopt.errors import InputError
from eopt.models import Range
from eopt.models.regions.outline import refuse_oversized
from eopt.tables.cells import NUMBER, tidy
from eopt.tables.columns import find_name

# Up to the next comma that is outside backticks and brackets.
_ITEM = re.compile(r"(?:`[^`]*`|\([^()]*\)|\[[^\[\]]*\]|[^,])+")


def names(lists: Sequence[str]) -> list[str]:
    """The names in comma-separated lists."""
    found = [tidy(item).replace("`", "") for text in lists for item in _ITEM.findall(text)]
    if lists and not any(found):
        raise InputError("a list of names is empty")
    return [name for name in found if name]


def factors(texts: Sequence[str], categorical: Collection[str]) -> dict[str, object]:
    """The range or levels of each NAME=LOW:HIGH, NAME=LOW:HIGH:COUNT or NAME=a,b,c."""
    given = {}
    for text in texts:
        name, _, levels = (tidy(part) for part in text.partition("="))
        if not name or not levels:
            raise InputError(
                f"--factor {text}: write NAME=LOW:HIGH, NAME=LOW:HIGH:COUNT or NAME=a,b,c"
            )
        if name in given:
            raise InputError(f"two factors are named {name!r}")
        given[name] = levels
    labelled = {find_name(name, given, "the grid") for name in categorical}
    return {name: _levels(name, text, name in labelled) for name, text in given.items()}


def blocks(text: str | None, may_be_column: bool) -> int | list[int] | str | None:
    """A number of blocks, their sizes, or the name of a plan's column."""
    if text is not None and re.fullmatch(r" *\d{1,9} *(, *\d{1,9} *)*", text):
        return [int(size) for size in text.split(",")] if "," in text else int(text)
    if text is None or (may_be_column and re.search(r"[^\W\d]", text)):
        return text
    raise InputError(f"--blocks {text}: write their number, as 7, or their sizes, as 4,4,3")


def quotas(texts: Sequence[str]) -> dict[str, int]:
    """The number of runs at each level of a column, from each NAME=N of --per."""
    given = {}
    for text in names(texts):
        name, _, count = (tidy(part) for part in text.rpartition("="))
        if not name or not re.fullmatch(r"\d{1,9}", count):
            raise InputError(f"--per {text}: write a column and its runs at each level, as unit=1")
        if name in given:
            raise InputError(f"--per names {name!r} twice")
        given[name] = int(count)
    return given


def share(text: str | None) -> float:
    """The share in 5% or 0.05. A bare 1 could be either, so it is refused."""
    percent = text is not None and text.strip().endswith("%")
    number = _number((text or "0").strip().removesuffix("%")) if text != "" else None
    if number is None or not (0 <= number <= 100 if percent else 0 <= number < 1):
        raise InputError(f"--trade {text}: write a share from 0% to 100%, as in 5%")
    return number / 100 if percent else number


def _levels(name: str, text: str, labelled: bool) -> object:
    """What follows NAME= in --factor. If `labelled`, numbers are only labels."""
    ends = not labelled and re.fullmatch(r"-?\d+(,\d+)?:-?\d+(,\d+)?", text)
    if (ends or re.fullmatch(r"([-\d,.]+:){2}\d+", text)) and "," in text:
        raise InputError(f"--factor {name}={text}: write a range with decimal points, as 0.5:1.5:3")
    if ":" in text and "," not in text:
        return _range(name, text, labelled)
    levels = names([text])
    numbers = [_number(level) for level in levels]
    if labelled or all(number is None for number in numbers):
        return levels
    if None in numbers:
        raise InputError(
            f"--factor {name}: {levels[numbers.index(None)]!r} is not a number, though other "
            "levels are; if they are all labels, use --categorical"
        )
    return numbers


def _range(name: str, text: str, labelled: bool) -> object:
    """A continuous range from LOW:HIGH, or the levels of LOW:HIGH:COUNT."""
    match [_number(part) for part in text.split(":")]:
        case [float(low), float(high)] if low < high and not labelled:
            return Range(low, high)
        case [float(), float()] if labelled:
            raise InputError(f"--factor {name}={text} is continuous; --categorical needs levels")
        case [float(low), float(high), float(n)] if n.is_integer() and n > 1 and low != high:
            levels = _even_levels(low, high, int(n))
            return [f"{level:.15g}" for level in levels] if labelled else levels
    raise InputError(
        f"--factor {name}={text}: a range is LOW:HIGH with the lower end first, or LOW:HIGH:COUNT "
        "with two different ends and a whole count of 2 or more, as in -1:1:5"
    )


def _even_levels(low: float, high: float, count: int) -> np.ndarray:
    """Evenly spaced levels, each the float nearest to its exact value: 0.3, not 0.1 + 0.2."""
    refuse_oversized(count)
    a, b = Fraction(repr(low)), Fraction(repr(high))
    unit = math.lcm(a.denominator, b.denominator)
    if max(abs(a), abs(b), Fraction(1)) * unit * count >= 2**53:
        return np.linspace(low, high, count)
    steps = np.arange(count)
    return (int(a * unit) * steps[::-1] + int(b * unit) * steps) / (unit * (count - 1))


def _number(text: str) -> float | None:
    text = text.strip().replace("\u2212", "-")
    return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
