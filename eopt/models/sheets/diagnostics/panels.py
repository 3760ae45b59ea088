"""The page's three charts. Each has a heading at (x, y), and a square of `SIDE` inches below."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator, PercentFormatter

from eopt.models.sheets.diagnostics.canvas import BLUE, FAINT, INK, RED, SOFT, STRIPE, Canvas
from eopt.models.sheets.diagnostics.figures import Diagnostics

SIDE, INDENT, DROP = 1.85, 0.4, 0.36
HEIGHT = DROP + SIDE + 0.45
MOST_NUMBERED, MOST_WRITTEN = 16, 7  # parameters, for a tick each, and for a figure in each cell
_SIGNED = LinearSegmentedColormap.from_list("signed", [RED, "white", BLUE], 255)


def correlations(canvas: Canvas, x: float, y: float, figures: Diagnostics) -> None:
    """Draw the correlation matrix of the estimates as a heat map."""
    R = figures.correlations.to_numpy()
    m, off = len(R), np.abs(np.nan_to_num(np.tril(R, -1)))
    i, j = np.unravel_index(off.argmax(), off.shape)
    note = f"strongest: {R[i, j]:+.2f}, between {j + 1} and {i + 1}"
    if off.max() < 0.005:
        note = "none" if np.isfinite(R).all() else "grey where there is no estimate"
    canvas.heading(x, y, "Correlations of the estimates", note)
    axes = canvas.axes(x + INDENT - 0.15, y + DROP, SIDE, SIDE)
    extent = 0.5, m + 0.5, m + 0.5, 0.5
    colours = _SIGNED.with_extremes(bad=FAINT)
    kind = "nearest" if m <= 250 else "antialiased"  # more cells than pixels must be blended
    image = axes.imshow(R, colours, vmin=-1, vmax=1, extent=extent, interpolation=kind)
    axes.spines[:].set_visible(True)
    ticks = range(1, m + 1) if m <= MOST_NUMBERED else MaxNLocator(6).tick_values(1, m)[1:-1]
    axes.set(xticks=ticks, yticks=ticks, xlabel="parameter")
    axes.tick_params(labelsize=5 if 12 < m <= MOST_NUMBERED else 6.5)
    for i, j in np.argwhere(np.isfinite(R) & (m <= MOST_WRITTEN)):
        colour, text = "white" if abs(R[i, j]) > 0.6 else INK, f"{round(R[i, j], 2) + 0:.2g}"
        axes.text(j + 1, i + 1, text, size=5.5, color=colour, ha="center", va="center")
    bar = canvas.axes(x + INDENT - 0.1 + SIDE, y + DROP, 0.05, SIDE)
    canvas.figure.colorbar(image, bar, ticks=[-1, 0, 1]).outline.set_visible(False)


def variance(canvas: Canvas, x: float, y: float, figures: Diagnostics) -> None:
    """Draw the fraction-of-design-space plot: the quantiles of the variance of prediction."""
    detail = figures._detail
    note = f"from a sample of {detail.sampled:,} points" if detail.sampled else "at every point"
    canvas.heading(x, y, "Variance of prediction", note)
    axes = canvas.axes(x + INDENT, y + DROP, SIDE, SIDE)
    if np.isinf(detail.quantiles[0]):
        return _say(axes, "The plan cannot\npredict the response.")
    shares = np.linspace(0, 1, len(detail.quantiles))
    name = "this plan, where it can predict" if np.isinf(figures.max_variance) else "this plan"
    axes.plot(shares, detail.quantiles, color=BLUE, linewidth=1.6, label=name, zorder=3)
    if detail.reference_quantiles is not None:
        style = {"color": SOFT, "linewidth": 1, "linestyle": "--", "label": "largest determinant"}
        axes.plot(shares, detail.reference_quantiles, **style)  # type: ignore[arg-type]
    axes.set(xlim=(0, 1.02), ylim=(0, 1.15 * axes.get_ylim()[1]))
    axes.set(xlabel="share of the region at or below", ylabel=f"in {figures.variance_unit}")
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(loc="upper left", fontsize=6.5, frameon=False, borderaxespad=0.2)
    return None


def trade(canvas: Canvas, x: float, y: float, figures: Diagnostics) -> None:
    """Draw the D-efficiency of the best sheets found against the share of λ1 that they give up."""
    canvas.heading(x, y, "What a trade would buy", "the best sheets found of this size")
    axes = canvas.axes(x + INDENT, y + DROP, SIDE, SIDE)
    if figures.traded is None or figures.d_efficiency is None:
        why = "No other sheet was found\nto compare with."
        return _say(axes, why if figures.runs else "A trade is for whole runs.")
    lost, d = np.array(figures.trade_curve).T
    if max(lost.max(), figures.traded) < 0.001 and figures.d_efficiency > 0.999:
        return _say(
            axes, "Nothing. No sheet was found\nwith a larger λ1,\nor a larger determinant."
        )
    right = 1.06 * max(lost.max(), figures.traded, 0.05)
    axes.step([*lost, right], [*d, d[-1]], where="post", color=BLUE, linewidth=1.2)
    axes.plot(lost, d, "o", color=BLUE, markersize=2)
    axes.plot(figures.traded, figures.d_efficiency, "o", color=RED, markersize=6, label="this plan")
    low = min(d.min(), figures.d_efficiency, 0.95)
    axes.set(xlim=(-0.04 * right, right), ylim=(low - 0.2 * (1 - low), 1 + 0.05 * (1 - low)))
    axes.set(xlabel="share of the best λ1 given up", ylabel="D-efficiency")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(loc="lower right", fontsize=6.5, frameon=False, borderaxespad=0, markerscale=0.7)
    return None


def _say(axes: Axes, text: str) -> None:
    """Show a message in place of a chart."""
    axes.set(xticks=[], yticks=[], facecolor=STRIPE)
    axes.spines[:].set_visible(False)
    axes.text(0.5, 0.5, text, size=7.5, color=SOFT, ha="center", va="center", linespacing=1.5)
