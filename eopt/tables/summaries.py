"""Last rows of totals, means and the like, which would otherwise pass for candidates."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eopt.tables.cells import label
from eopt.tables.layout import Layout, cells_of
from eopt.tables.sheet import Sheet

_MOST_ROWS = 20  # of summaries, from the end
_Statistic = Callable[[np.ndarray], Any]


def _deviations(x: np.ndarray) -> np.ndarray:
    return np.array([x.std(), x.std(ddof=1)])


_STATISTICS: dict[str, tuple[str, _Statistic]] = {
    "totals": (r"(sub|grand )?totals?|totale|totaal|sum|summe|somme|suma|gesamt", np.sum),
    "means": (r"means?|averages?|avg|ave|mittel(wert)?|mw|moyenne|m[eé]dia|promedio", np.mean),
    "medians": (r"median[ae]?|médiane", np.median),
    "standard errors": (
        r"s\.?e\.?m?|st(andar)?d\W*err\w*",
        lambda x: _deviations(x) / len(x) ** 0.5,
    ),
    "standard deviations": (
        r"s\.?d|st(andar)?d?[\W_]*(dev|abw)\w*|std|stabw\w*|sigma|σ|[eé]cart.type|desv\w*",
        _deviations,
    ),
    "variances": (r"var(iance|ianz)?", lambda x: _deviations(x) ** 2),
    "relative deviations": (
        r"cv|rsd",
        lambda x: np.outer(_deviations(x), [1, 100]) / (x.mean() or np.nan),
    ),
    "minima": (r"min(imum)?|lowest", np.min),
    "maxima": (r"max(imum)?|highest", np.max),
    "ranges": (r"range", np.ptp),
    "counts": (r"n|count|anzahl", len),
}
# A trial may well bear such a name, and repeat another's setting.
_WEAK = ("medians", "minima", "maxima", "ranges", "counts")
# These lie within the factors' ranges, so one such row may be a centre point or a corner.
_SETTINGS = ("means", "medians", "minima", "maxima")


def find_summary(
    sheet: Sheet, layout: Layout, numbers: Mapping[int, np.ndarray], name: str, notes: list[str]
) -> tuple[int, str] | None:
    """The first row that is labelled as a statistic of the rows above it, and holds that."""
    rows = layout.rows
    tail = {k: cells_of(sheet, rows[k]) for k in range(max(2, len(rows) - _MOST_ROWS), len(rows))}
    labels = {k: _kind([cells[j] for j in layout.columns.values()]) for k, cells in tail.items()}
    gaps = [k for k in tail if rows[k] > rows[k - 1] + 1 and rows[1] == rows[0] + 1]
    named = [k for k in tail if labels[k]]
    for k in named:
        kind, apart = str(labels[k]), any(gap <= k for gap in gaps)
        block = min(first for first in named if set(range(first, k)) <= set(named))
        last = set(range(k, len(rows))) <= set(named)
        sure = apart or (kind == "totals" and last)
        if not sure and (_is_level(sheet, rows, k, kind) or (kind in _WEAK and not last)):
            continue
        sure |= last and kind not in _WEAK and len({labels[i] for i in named if i >= block}) > 1
        for stop in {block, k, *(gap for gap in gaps if gap <= k)}:
            held = _holds(kind, numbers, tail[k], k, stop)
            most = last and kind not in _WEAK and 2 * sum(held) > len(held)
            if any(held) and (sure or most or all(held)):
                full = all(held) and all(np.isfinite(values[k]) for values in numbers.values())
                if full and not sure and kind in _SETTINGS and len(named) == 1:
                    notes.append(_doubt(name, rows[k]))
                    return None
                return int(rows[k]), kind
    for k in gaps[-1:]:
        unlabelled = (_holds(kind, numbers, tail[k], k, k) for kind in ("totals", "means"))
        if labels[k] or any(len(held) > 1 and all(held) for held in unlabelled):
            notes.append(_doubt(name, rows[k]))
    return None


def _doubt(name: str, row: int) -> str:
    return f"{name}: row {row + 1} is read as a trial; delete it if it is a summary"


def _kind(cells: list) -> str | None:
    for text in (cell for cell in cells if isinstance(cell, str) and cell):
        for kind, (words, _) in _STATISTICS.items():
            ending = r"\W*(\(.*\))?$" if kind in _WEAK else r"(?![^\W_])"
            if re.match(
                rf"[(%]? ?((overall|grand|column) )?({words}){ending}", text, re.IGNORECASE
            ):
                return kind
    return None


def _is_level(sheet: Sheet, rows: np.ndarray, k: int, kind: str) -> bool:
    """Whether another row has a label like row k's, as Var 1 and Var 2 of a factor have."""
    others = rows[-10 * _MOST_ROWS :]
    return any(_kind(sheet.row(i)) == kind for i in others[others != rows[k]])


def _holds(
    kind: str, numbers: Mapping[int, np.ndarray], cells: list, k: int, stop: int
) -> list[bool]:
    """For each number in row k, whether it is that statistic of the first rows, as rounded."""
    held = []
    for j, values in numbers.items():
        above, value = values[:stop][np.isfinite(values[:stop])], values[k]
        if len(above) > 1 and np.isfinite(value) and (value or kind != "totals"):
            decimals = re.search(r"[.,](\d+)$", label(cells[j]))
            # A small whole number is near enough to too many statistics.
            rounding = 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.5 * (abs(value) >= 10)
            with np.errstate(all="ignore"):
                miss = np.abs(_STATISTICS[kind][1](above) - value)
            held.append(bool(np.any(miss <= max(rounding * (1 + 1e-9), 1e-3 * abs(value)))))
    return held
