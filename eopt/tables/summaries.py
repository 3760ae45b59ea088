"""Last rows of totals, means and the like, which would otherwise pass for candidates."""

import re
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from eopt.errors import InputError
from eopt.tables.cells import Cell, label
from eopt.tables.columns import listing, match_name
from eopt.tables.layout import Layout
from eopt.tables.numbers import is_number
from eopt.tables.sheet import Options, Sheet
from eopt.tables.warning import warn

_MOST_ROWS = 20  # of summaries, from the end


def _deviations(x: np.ndarray) -> np.ndarray:
    return np.array([x.std(), x.std(ddof=1)])


_STATISTICS: dict[str, tuple[str, Callable[[np.ndarray], Any]]] = {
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
    "relative deviations": (r"cv|rsd", lambda x: np.outer(_deviations(x), [1, 100]) / x.mean()),
    "minima": (r"min(imum)?|lowest", np.min),
    "maxima": (r"max(imum)?|highest", np.max),
    "ranges": (r"range", np.ptp),
    "counts": (r"n|count|anzahl", len),
}
_SETTINGS = ("means", "medians", "minima", "maxima")  # as a centre point or a corner also has them


def check_last_rows(
    sheet: Sheet, layout: Layout, numbers: Mapping[int, np.ndarray], options: Options
) -> None:
    """Refuse a row that is plainly a summary of those above it, and warn of one that may be.

    A label such as "mean" is never enough. The row's numbers must be that statistic, and the row
    must be unlike a trial: set apart, with other kinds of cell, a total, or one of several such.
    """
    rows, n, columns = layout.rows, len(layout.rows), layout.columns.values()
    cells = {k: sheet.padded_row(rows[k]) for k in range(max(0, n - 2 * _MOST_ROWS), n)}
    labels = {k: _label(cells[k], layout.columns) for k in cells}
    tail = range(max(2, n - _MOST_ROWS), n)
    gap = max((k for k in tail if rows[k] - rows[k - 1] > rows[1] - rows[0]), default=n)
    suspects = [k for k in tail if labels[k] or k in (gap, n - 1)]
    trials = [row for k, row in cells.items() if k < min(suspects, default=0)]
    named, doubtful = [*options.categorical, *options.wanted, *options.named], {}
    for k in suspects:
        title, kind, word = labels[k] or ("", "", "")
        kinds = [kind] if kind else ["totals", "means"] if k == gap else ["totals"]
        stops = [i for i in suspects if i <= k]  # the trials end at one of these
        held = max(_share_held(s, numbers, cells[k], k, stop) for s in kinds for stop in stops)
        forms = ((_form(cells[k][j]), {_form(row[j]) for row in trials}) for j in columns)
        misfit = k >= gap or any(form not in usual for form, usual in forms)
        if not misfit and (not title or list(labels.values()).count(labels[k]) > 1):
            held = 0  # a plain trial, or a level that others share
        is_total = kind == "totals" and all(labels[i] for i in range(k, n))
        one_of_several = (labels[k - 1] or labels.get(k + 1)) and kind not in _SETTINGS
        sure = (held and is_total) or (held >= 0.5 and misfit) or (held == 1 and one_of_several)
        waived = match_name(title, options.categorical) or (options.as_released and not is_total)
        if title and sure and not waived:
            raise InputError(
                f"{sheet.name}, row {rows[k] + 1}: this looks like a row of {kind}, which is no "
                f"trial; delete it and any other summary, or name {title!r} with --categorical"
            )
        if (title and misfit) or ((held > 0.5 or "total" in word) and not match_name(title, named)):
            doubtful[rows[k] + 1] = f", as the label in column {title!r} suggests" if title else ""
    if doubtful:
        place, reason = f"{sheet.name}: row {listing(doubtful)}", max(doubtful.values())
        warn(f"{place} is read as a trial; delete it if it is a summary{reason}")


def _label(cells: list[Cell], columns: Mapping[str, int]) -> tuple[str, str, str] | None:
    """The column in which the row names a statistic, that statistic, and the word for it."""
    for (title, j), (kind, (words, _)) in product(columns.items(), _STATISTICS.items()):
        pattern = rf"[(%]? ?(?:(?:overall|grand|column) )?({words})(?![^\W_])"
        if found := re.match(pattern, str(cells[j]).lower()):
            return title, kind, found[1]
    return None


def _form(cell: Cell) -> tuple[bool, bool]:
    return cell == "", is_number(cell)


def _share_held(
    kind: str, numbers: Mapping[int, np.ndarray], cells: list[Cell], k: int, stop: int
) -> float:
    """The share of row k's numbers that are that statistic of the first rows, as rounded."""
    held = []
    for j, values in numbers.items():
        above, value = values[:stop][np.isfinite(values[:stop])], values[k]
        if len(above) > 1 and np.isfinite(value) and (value or kind != "totals"):
            decimals = re.search(r"[.,](\d+)$", label(cells[j]))
            # A small whole number is near enough to too many statistics.
            rounding = 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.5 * (abs(value) >= 10)
            with np.errstate(all="ignore"):
                miss = np.abs(_STATISTICS[kind][1](above) - value)
            held.append(np.any(miss <= max(rounding * (1 + 1e-9), 1e-3 * abs(value))))
    return float(np.mean(held or 0))
