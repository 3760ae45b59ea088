"""Numbers and tables as the reports print them."""

from collections.abc import Iterable, Sequence

from reproduce.benchmark.store import Record

Row = Sequence[object]


def rounded(number: float) -> str:
    """Three significant digits, with no exponent for large numbers."""
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"


def outcome(r: Record) -> str:
    """A record's status in words."""
    status = f"over {rounded(r.cap)} s" if r.status == "time cap" and r.cap else r.status
    details = [r.note] * bool(r.note) + ["false claim"] * bool(r.false_claims)
    return f"{status} ({'; '.join(details)})" if details else status


def seconds(r: Record) -> str:
    """The median, and the range if there were repeats."""
    if len(r.seconds) < 2:
        return "".join(map(rounded, r.seconds))
    return f"{rounded(r.median)} ({rounded(min(r.seconds))}–{rounded(max(r.seconds))})"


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
