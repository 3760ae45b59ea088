"""Numbers and tables as the reports print them."""

import statistics
from collections.abc import Iterable, Sequence

from reproduce.benchmark.store import Record

Row = Sequence[object]


def rounded(number: float) -> str:
    """Three significant digits, with no exponent for large numbers."""
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"


def outcome(r: Record) -> str:
    """A record's status in words."""
    status = f"over {rounded(r.cap)} s" if r.status == "time cap" and r.cap else r.status
    details = [text for text in (r.note, "false claim" if r.false_claims else "") if text]
    return f"{status} ({'; '.join(details)})" if details else status


def seconds(r: Record) -> str:
    """The median, and the range if there were repeats."""
    if len(r.seconds) < 2:
        return "".join(map(rounded, r.seconds))
    return f"{rounded(r.median)} ({rounded(min(r.seconds))}–{rounded(max(r.seconds))})"


def values(r: Record) -> str:
    """The median λ1, and the range if the seeds differ, to four significant digits."""
    if not r.values:
        return ""
    middle, low, high = (f"{f(r.values):#.4g}" for f in (statistics.median, min, max))
    return middle if low == high else f"{middle} ({low}–{high})"


def stressed(verdict: str) -> str:
    return "**missed**" if verdict == "missed" else verdict


def times(slow: Record, fast: Record) -> str:
    """The ratio of the medians, and the least and the largest ratio of any two repeats."""
    text = f"{rounded(slow.median / fast.median)}×"
    low, high = min(slow.seconds) / max(fast.seconds), max(slow.seconds) / min(fast.seconds)
    return text if low == high else f"{text} ({rounded(low)}–{rounded(high)})"


def table(head: Row, rows: Iterable[Row]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    if len(lines) == 2:
        return "Not run."
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join("| " + " | ".join(line) + " |" for line in cells)
