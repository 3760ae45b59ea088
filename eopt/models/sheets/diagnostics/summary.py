"""A plan's diagnostics as lines of text, for the summary that a command prints."""

import math

from eopt.models.sheets.diagnostics.figures import Diagnostics

SMALL_TRADES = 0.01, 0.02, 0.05, 0.1
MUCH, RETURN = 0.05, 1.5  # a relative gain worth a remark, if it is also so many times the trade
NEARLY = 0.75  # a smaller trade is advised if it buys this share of what a larger one would


def summary(
    figures: Diagnostics, trade: float | None, limited: bool = False
) -> list[tuple[str, ...]]:
    """The diagnostics as text: tuples of a label, such as "Prediction", and then its lines.

    trade: the share of λ1 that the user allowed to be given up for a larger determinant, or None if
        the command makes no such trade.
    limited: whether the plan is under rules, which the D-optimal weights compared with it are not.
    """
    lines: list[tuple[str, ...]] = []
    if figures.d_efficiency == 0:
        lines.append(("Overall", "D-efficiency 0%"))
    elif figures.d_efficiency is not None:
        share, best = f"{figures.d_efficiency:.1%}", figures.d_reference.replace("sheets", "sheet")
        free = " with no limits" if limited and figures.d_reference == "weights" else ""
        text = f"{share}, against the D-optimal {best} found{free}"
        if "d_efficiency" in figures.estimated:
            text = f"at most {share}: the search for the D-optimal {best}{free} was not complete"
        lines.append(("Overall", f"D-efficiency {text}"))
    lines.append(("Prediction", *_variance(figures)))
    if figures.error_df is not None:
        df = figures.error_df
        text = "1 degree of freedom" if df == 1 else f"{df:,} degrees of freedom"
        if not df and not figures._detail.known_variance:
            text += ": the runs leave nothing to estimate σ from"
        lines.append(("Error", text))
    if trade is not None and (notes := _trade(figures, trade)):
        lines.append(("Trade", *notes))
    return lines


def advised_trade(figures: Diagnostics, trade: float) -> float | None:
    """A share of λ1, larger than `trade`, that is worth giving up for D-efficiency, or None.

    It is the least of `SMALL_TRADES` whose gain is large, and near the best of their gains.
    """
    now = figures.d_efficiency
    if not now:
        return None
    gains = {share: figures.d_efficiency_at(share) / now - 1 for share in SMALL_TRADES}
    good = {s: gain for s, gain in gains.items() if s > trade and gain >= max(MUCH, RETURN * s)}
    return next((s for s, gain in good.items() if gain >= NEARLY * max(good.values())), None)


def number(value: float) -> str:
    """The value as text: to three significant digits, or whole from 100 up to a million."""
    if math.isinf(value):
        return "∞"
    return f"{value:.0f}" if 99.95 <= value < 1e6 else f"{value:#.3g}"


def _variance(figures: Diagnostics) -> list[str]:
    detail = figures._detail
    if math.isinf(figures.max_variance):
        return ["the plan cannot predict the response everywhere in the region"]
    unit = figures.variance_unit
    mean, largest = (f"{number(v)} {unit}" for v in (figures.mean_variance, figures.max_variance))
    if not detail.sampled:
        return [f"variance {mean} on average over the region, and {largest} at most"]
    return [
        f"variance about {mean} on average over the region, and {largest} at the worst point found",
        f"both are estimates from a sample of {detail.sampled:,} points",
    ]


def _trade(figures: Diagnostics, trade: float) -> list[str]:
    notes = []
    if trade and figures.traded is not None:
        notes.append(
            f"gave up {figures.traded:.1%} of the best λ1 found, of {trade * 100:g}% allowed"
        )
    if (share := advised_trade(figures, trade)) is not None:
        notes.append(
            f"--trade {share:.0%} would raise the D-efficiency to about "
            f"{figures.d_efficiency_at(share):.0%}"
        )
    return notes
