"""The pictures of a plan, in fonts that have the letters of the user's names."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

import eopt
from eopt.models.results import Plan
from eopt.models.setup import Setup
from eopt.models.sheets.diagnostics.page import draw_page
from eopt.models.sheets.plot import draw, require_drawable
from eopt.tables.columns import listing
from eopt.tables.warning import warn


def plan_on_region(setup: Setup, plan: Plan) -> Figure:
    """The plan, drawn over the candidates that screening removes and keeps."""
    require_drawable(setup.region, setup.model.factors)
    if plan.rules:  # screening does not hold for designs under blocks, limits or a budget
        keep = np.arange(setup.region.size)
    else:  # screening's own pilot design removes more, but is not awaited after a time limit
        keep = setup.call(eopt.screen, None if plan.converged else plan._design).keep
    setup = setup.after(plan.table)
    points = setup.reader.read(plan.table).points
    title = f"$\\lambda_1$ = {plan.value:.6g}, bound {plan.bound:.6g}"
    return _with_fonts(draw(setup.region, setup.model.factors, keep, points, plan.weights, title))


def report_page(plan: Plan, coding: Sequence[str]) -> Figure:
    """One page of the plan's diagnostics."""
    remark = "; optimal" if plan.optimal else ""
    if plan._estimate is not None:
        remark = f"; about {plan._estimate:.0%}"
    return _with_fonts(draw_page(plan.diagnostics, coding, plan.value, plan.efficiency, remark))


def _with_fonts(figure: Figure) -> Figure:
    """The figure, with installed fonts to fall back on for letters that the default one lacks."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    missing -= _letters(font_manager.findfont(font_manager.FontProperties()), missing)
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not missing or font.name.startswith("Last Resort"):  # which draws only boxes
            continue
        if found := _letters(font.fname, missing):
            families.append(font.name)
            missing -= found
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warn(
            f"no font that matplotlib knows has {listing(sorted(missing), 5)}, so the picture "
            "shows boxes; install one, such as a Noto font, and clear matplotlib's font cache"
        )
    return figure


def _letters(path: str, letters: set[str]) -> set[str]:
    """The subset of `letters` that the font in this file can draw."""
    with suppress(OSError, RuntimeError):  # it was removed since matplotlib listed it
        font = font_manager.get_font(path)
        return {letter for letter in letters if font.get_char_index(ord(letter))}
    return set()
