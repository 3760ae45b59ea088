"""Drawing on a page in inches from the top left. Text is never parsed as mathematics."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

WIDTH, MARGIN = 8.27, 0.55  # A4
INNER = WIDTH - 2 * MARGIN
INK, SOFT, FAINT, PALE, STRIPE = "#1d2733", "#5d6874", "#c9cfd6", "#eceff3", "#f7f8fa"
BLUE, RED = "#2f6690", "#c8401e"
LETTER = 0.56 / 72  # about a letter's width in inches, for each point of size


class Canvas:
    """A matplotlib figure as wide as A4 and `height` inches high, with y running downwards."""

    def __init__(self, height: float) -> None:
        self.figure, self._height = Figure((WIDTH, height), facecolor="white"), height
        self._sheet = self.figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
        self._sheet.set_axis_off()

    def text(
        self, x: float, y: float, text: str, size: float, colour: str = INK, **style: Any
    ) -> None:
        style |= {"va": "center", "parse_math": False, "usetex": False}
        self._sheet.text(x, y, text, size=size, color=colour, **style)

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        """Draw a filled rectangle with its left edge at `x` and its vertical middle at `y`."""
        corner = x, y - height / 2
        self._sheet.add_artist(Rectangle(corner, width, height, facecolor=colour, linewidth=0))

    def heading(self, x: float, y: float, title: str, note: str) -> None:
        self.text(x, y, title, 9.5, weight="bold")
        self.text(x, y + 0.17, note, 7, SOFT)

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        """New axes in the page's style, with their top left corner at (x, y)."""
        bottom = 1 - (y + height) / self._height
        axes = self.figure.add_axes((x / WIDTH, bottom, width / WIDTH, height / self._height))
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(FAINT)
        axes.tick_params(which="both", labelsize=6.5, color=FAINT, labelcolor=SOFT, length=2, pad=2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set(size=7, color=SOFT)
            axis.labelpad = 2
            axis.offsetText.set(size=6.5, color=SOFT)
        return axes


def fitted(text: str, inches: float, size: float) -> str:
    """The text on one line, with … for its middle if it is wider than `inches` at this size."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    most = int(inches / (LETTER * size))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
