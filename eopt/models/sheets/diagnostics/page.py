"""The layout of the one-page report on a plan: its summary figures, parameters and three charts."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from eopt.models.sheets.diagnostics import panels
from eopt.models.sheets.diagnostics.canvas import (
    BLUE,
    FAINT,
    INK,
    INNER,
    LETTER,
    MARGIN,
    PALE,
    RED,
    SOFT,
    STRIPE,
    Canvas,
    fitted,
)
from eopt.models.sheets.diagnostics.figures import Diagnostics
from eopt.models.sheets.diagnostics.power import LEVEL
from eopt.models.sheets.diagnostics.summary import number
from eopt.models.terms.coding import COMPONENT

ENOUGH = 0.8  # less power than this is marked
LINE, TILES, STRIP, GUTTER = 0.14, 0.95, 1.45, 0.22  # inches
MOST_LINES = 4  # about the model
MOST_LISTED, WORST_LISTED = 141, 93  # parameters; with more, all are charted and the worst listed


class TableStyle(NamedTuple):
    """The layout of the table of parameters, for up to `most` of them."""

    most: int  # parameters
    columns: int
    step: float  # inches a row
    size: float  # of the type


_STYLES = (
    TableStyle(21, 1, 0.21, 8),
    TableStyle(66, 2, 0.15, 6.8),
    TableStyle(MOST_LISTED, 3, 0.105, 5.5),
)


def draw_page(
    figures: Diagnostics, coding: Sequence[str], value: float, efficiency: float, remark: str = ""
) -> Figure:
    """The page for a plan with this λ1 and efficiency, whose model `coding` describes.

    It is as wide as A4, and no higher than it need be. `remark` follows λ1.
    """
    errors = np.array(list(figures.standard_errors.values()))
    charted = len(errors) > MOST_LISTED
    listed = np.argsort(-errors, kind="stable")[:WORST_LISTED] if charted else range(len(errors))
    style = next(style for style in _STYLES if len(listed) <= style.most)
    about, notes = _wrapped(_about(coding), MOST_LINES), _wrapped(_assumed(figures, coding), 9)
    tiles = MARGIN + 0.35 + LINE * len(about)
    table = tiles + TILES + 0.1
    rows = table + 0.42 + STRIP * charted
    charts = rows + style.step * math.ceil(len(listed) / style.columns) + 0.45
    foot = charts + panels.HEIGHT + 0.05
    canvas = Canvas(foot + LINE * len(notes) + MARGIN - 0.15)

    canvas.text(MARGIN, MARGIN, _title(figures), 15, weight="bold")
    for top, lines in ((MARGIN + 0.3, about), (foot, notes)):
        for i, line in enumerate(lines):
            canvas.text(MARGIN, top + LINE * i, line, 7, SOFT)
    _tiles(canvas, tiles, figures, f"λ1 = {value:.4g}{remark}", efficiency)
    note = f"standard errors in units of {_error_unit(figures)}"
    if figures.power is not None:
        note += f"; power at the {LEVEL:.0%} level, in red below {ENOUGH:.0%}"
    if charted:
        note += f"; all {len(errors)} in order, then the {WORST_LISTED} least precise"
        _strip(canvas, table + 0.38, figures)
    canvas.heading(MARGIN, table, "Parameters", note)
    _table(canvas, rows, figures, list(listed), style)
    for i, panel in enumerate((panels.correlations, panels.variance, panels.trade)):
        panel(canvas, MARGIN + i * (INNER - panels.INDENT - panels.SIDE) / 2, charts, figures)
    return canvas.figure


def _title(figures: Diagnostics) -> str:
    detail = figures._detail
    if figures.runs is None:
        return "A plan of weights"
    title = f"A plan of {figures.runs:,} runs" if figures.runs > 1 else "A plan of 1 run"
    if detail.blocks > 1:
        title += f" in {detail.blocks:,} blocks"
    return f"{title}, {detail.made:,} of the runs already made" if detail.made else title


def _error_unit(figures: Diagnostics) -> str:
    if figures.runs is None:
        return "σ/√budget" if figures._detail.costs else "σ/√N"
    return "the parameters" if figures._detail.known_variance else "σ"


def _assumed(figures: Diagnostics, coding: Sequence[str]) -> str:
    """The page's footnote, on the assumptions behind its figures."""
    detail = figures._detail
    notes = ["σ is the standard deviation of one run."]
    if figures.power is None:
        notes.append("Power needs a number of runs.")
    elif detail.known_variance:
        notes.append(
            f"Power is that of a two-sided z test at the {LEVEL:.0%} level, if the guess holds."
        )
    else:
        test = f"t test with {figures.error_df} df" if figures.error_df else "z test"
        notes.append(
            f"Power is that of a two-sided {test} at the {LEVEL:.0%} level, for an effect that "
            "makes the term move the response by 2σ across the region: 1σ for a factor that spans "
            "[-1, 1], the intercept or a combination, and 2σ for such a factor's square."
        )
        if figures.error_df == 0:
            notes.append("The runs leave nothing to estimate σ from, so it must be known.")
    if any(COMPONENT in line for line in coding):
        notes.append(
            "A mixture's coefficients are hard to tell apart: judge it by its predictions."
        )
    if detail.prior:
        notes.append("The prior counts as earlier data.")
    if detail.blocks:
        notes.append("Predictions are for the runs' average block.")
    notes.append("λ1 is the information on the combination that is estimated worst.")
    return " ".join(notes)


def _about(coding: Sequence[str]) -> str:
    """The model's description as one paragraph. No-break spaces keep each of its lines whole."""
    return "  ·  ".join(fitted(line, INNER - 0.3, 7).replace(" ", "\xa0") for line in coding)


def _wrapped(text: str, most: int) -> list[str]:
    width = int(INNER / (LETTER * 7))
    lines = textwrap.wrap(text, width, max_lines=most, placeholder=" …", break_on_hyphens=False)
    return [line.strip(" ·").replace("\xa0", " ") for line in lines]


def _tiles(canvas: Canvas, y: float, figures: Diagnostics, value: str, efficiency: float) -> None:
    """Draw the row of five headline figures. `value` is the text under the E-efficiency."""
    d, df, sampled = figures.d_efficiency, figures.error_df, bool(figures._detail.sampled)
    unit = f"{'estimated' if sampled else 'of prediction'}, in {figures.variance_unit}"
    best = "runs" if figures.d_reference == "sheets" else "weights"
    least = math.floor(1000 * efficiency + 1e-6) / 10
    most = "≤ " if "d_efficiency" in figures.estimated else ""
    tiles = [
        (
            "E-efficiency",
            f"≥ {least:g}%" if efficiency > 0 and least < 100 else f"{least:g}%",
            value,
        ),
        ("D-efficiency", "–" if d is None else f"{most}{d:.1%}", f"of D-optimal {best}"),
        ("Mean variance", number(figures.mean_variance), unit),
        ("Largest variance", number(figures.max_variance), unit),
        ("Left for error", "–" if df is None else f"{df:,}", "degrees of freedom"),
    ]
    pitch = (INNER + 0.08) / len(tiles)
    for i, (name, figure, note) in enumerate(tiles):
        x = MARGIN + i * pitch
        canvas.box(x, y + 0.4, pitch - 0.08, 0.74, PALE)
        canvas.text(x + 0.09, y + 0.17, name, 7.5, SOFT)
        canvas.text(x + 0.09, y + 0.42, figure, 15, weight="bold")
        canvas.text(x + 0.09, y + 0.65, note, 6.3, SOFT)


def _table(
    canvas: Canvas, top: float, figures: Diagnostics, listed: list[int], style: TableStyle
) -> None:
    """Draw the table of standard errors and power for the parameters with the `listed` indices.

    Positions within a column of the table are shares of its width.
    """
    names, (_, columns, step, size) = list(figures.standard_errors), style
    longest = max((e for e in figures.standard_errors.values() if e < math.inf), default=1) or 1
    width, height = (INNER + GUTTER) / columns - GUTTER, math.ceil(len(listed) / columns)
    name_end, error_end, effect_end, power_end = (
        (0.31, 0.38, 0.70, 0.78) if columns == 1 else (0.42, 0.54, 0.71, 0.83)
    )
    bar = (0.22 if columns == 1 else 0.15) * width * (1 if figures.power else 2.7)
    gap = 3.2 * LETTER * size
    for place, j in enumerate(listed):
        x, y = MARGIN + place // height * (width + GUTTER), top + (place % height + 1) * step
        name, error = names[j], figures.standard_errors[names[j]]
        if place % height == 0:
            heads = {error_end: "s.e."}
            if figures.power is not None:
                heads |= {power_end: "power"} | ({effect_end: "effect"} if columns == 1 else {})
            for end, head in heads.items():
                canvas.text(x + end * width, top - 0.03, head, size, SOFT, ha="right")
            canvas.box(x, top + 0.3 * step, width, 0.006, FAINT)
        if place % height % 2:
            canvas.box(x, y, width, step, STRIPE)
        canvas.text(x + gap, y, str(j + 1), size, SOFT, ha="right")
        canvas.text(x + gap + 0.06, y, fitted(name, name_end * width - gap, size), size)
        if math.isinf(error):
            canvas.text(x + error_end * width, y, " cannot be estimated", size, RED)
            continue
        canvas.text(x + error_end * width, y, number(error), size, ha="right")
        canvas.box(x + error_end * width + 0.05, y, 0.95 * bar * error / longest, 0.5 * step, BLUE)
        if figures.power is not None:
            power, start = figures.power[name], x + power_end * width
            weak, room = power < ENOUGH, x + width - start - 0.05
            if columns == 1:
                effect = f"{figures.effects[name]:.3g}"
                canvas.text(x + effect_end * width, y, effect, size, SOFT, ha="right")
            canvas.text(start, y, f"{power:.0%}", size, RED if weak else INK, ha="right")
            canvas.box(start + 0.05, y, room, 0.5 * step, PALE)
            canvas.box(start + 0.05, y, room * power, 0.5 * step, RED if weak else SOFT)


def _strip(canvas: Canvas, y: float, figures: Diagnostics) -> None:
    """Chart every parameter's standard error and power, where they are too many to list."""
    series = {"s.e.": figures.standard_errors, "power": figures.power}
    for i, (name, values) in enumerate(series.items()):
        if values is not None:
            axes = canvas.axes(MARGIN + 0.4 + i * (INNER + 0.1) / 2, y, INNER / 2 - 0.45, 1)
            heights = np.array(list(values.values()))
            colours = np.where(heights < ENOUGH, RED, SOFT) if i else BLUE
            axes.scatter(np.arange(len(heights)) + 1, heights, 3, colours, linewidths=0)
            axes.set(ylabel=name, xlabel="parameter", ylim=(0, 1.05 if i else None))
            if i:
                axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
