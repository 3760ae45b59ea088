"""A claim, its verdict, and how far each of its numbers may move on another machine."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

EXACT, CONSISTENT, MOSTLY, DIFFERS = "exact", "consistent", "mostly", "differs"
ERRATUM, NOTE, TIMING, NOT_TESTABLE = "erratum", "note", "timing", "not testable"
MEANINGS = {
    EXACT: "the same number, or shown in exact arithmetic",
    CONSISTENT: "true in every numerical trial, or a count in the central 95% of a measured spread",
    MOSTLY: "true on the whole, with exceptions that the row counts",
    DIFFERS: "our experiment gives another result",
    ERRATUM: "a slip in the text, which the row demonstrates",
    NOTE: "a remark that no computation can decide; we give no verdict",
    TIMING: "a comparison that the benchmark makes, and the paper does not",
    NOT_TESTABLE: "it rests on the authors' computer and software",
}


def exact_if(condition: Any) -> str:
    return EXACT if condition else DIFFERS


def consistent_if(condition: Any) -> str:
    return CONSISTENT if condition else DIFFERS


def tendency(on_the_whole: Any, exceptions: int) -> str:
    return DIFFERS if not on_the_whole else MOSTLY if exceptions else CONSISTENT


def erratum_unless(as_printed: Any) -> str:
    return CONSISTENT if as_printed else ERRATUM


@dataclass(frozen=True)
class Near:
    """A measured number. Another run agrees if it is within absolute + relative·|value|."""

    value: float
    absolute: float = 0.0
    relative: float = 0.0

    @property
    def tolerance(self) -> float:
        return self.absolute + self.relative * abs(self.value)

    def agrees(self, other: Any) -> bool:
        if not isinstance(other, int | float):
            return False
        return bool(abs(other - self.value) <= self.tolerance)


@dataclass(frozen=True)
class Quoted:
    """Words from the benchmark. They depend on the computer, so any other words agree."""

    value: str

    def agrees(self, other: Any) -> bool:
        return isinstance(other, str)


def count(value: float) -> Near:
    """A count of points that depends on where the SDP solver stopped.

    In the tolerance study, one step more or less near the default moves a count by up to 7%, or
    by 170 points where the count is small.
    """
    return Near(round(value), absolute=200, relative=0.1)


def optimum(value: float) -> Near:
    """An optimal value. The solver's tolerance of 1e-8 is absolute, and λ* is as low as 0.02."""
    return Near(float(f"{value:.10g}"), relative=1e-5)


def figure(value: float, relative: float = 1e-6) -> Near:
    """A number that by default depends on rounding alone."""
    return Near(float(f"{value:.10g}"), relative=relative)


def error(value: float, limit: float) -> Near:
    """An error whose size is an accident, so long as it is under `limit`."""
    return Near(float(f"{value:.2g}"), absolute=limit)


@dataclass(frozen=True)
class Claim:
    """`ours` and `reason` are templates for `values`. Plain values must match exactly."""

    id: str
    statement: str
    paper: str
    ours: str
    verdict: str
    reason: str
    values: dict[str, Any] = field(default_factory=dict)

    def record(self, measured: dict[str, Any] | None = None) -> dict[str, Any]:
        """The entry of claims.json, with this claim's own numbers or with `measured`."""
        if measured is None:
            measured = {name: _plain(value) for name, value in self.values.items()}
        return {
            "id": self.id,
            "statement": self.statement,
            "paper": self.paper,
            "ours": self.ours.format(**measured),
            "verdict": self.verdict,
            "reason": self.reason.format(**measured),
            "measured": measured,
            "tolerances": {
                name: {"absolute": value.absolute, "relative": value.relative}
                for name, value in self.values.items()
                if isinstance(value, Near)
            },
        }


def _plain(value: Any) -> Any:
    value = value.value if isinstance(value, Near | Quoted) else value
    return value.item() if isinstance(value, np.generic) else value
