"""Typos, and remarks on the wording."""

from collections.abc import Iterator

import numpy as np

from reproduce.claims.claim import NOTE, Claim, erratum_unless
from reproduce.experiments import example
from reproduce.experiments.results import Results


def claims(r: Results) -> Iterator[Claim]:
    k = np.arange(-50, 51)
    printed = int((k <= float(example.SLOPE) * k[:, None] + 40 * float(example.INTERCEPT)).sum())
    yield Claim(
        "slip-coarse-range",
        "The coarse grid has the levels ±k/40 for k = 0, …, 50",
        "3717 points",
        "{printed} points; k = 0, …, 40 gives {mended}",
        erratum_unless(printed == 3717),
        "Levels past k = 40 lie outside the square, so 40 is meant.",
        {"printed": printed, "mended": len(example.lattice(40))},
    )
    yield Claim(
        "slip-lp",
        "The linear program (4) gives α m entries, and the line before it k",
        "m or k",
        "s",
        NOTE,
        "There is one weight for each of the s chosen eigenvectors. In the example s = m.",
    )
    yield Claim(
        "slip-interval",
        "The proof of Lemma 3 calls the interval of y 'increasing' with h",
        "'increasing'",
        "[0, λ1/(h - λ1)) shrinks as h grows",
        NOTE,
        "The authors put the word in quotation marks, and do not define it. Shrinking is the "
        "direction that the proof needs, so the lemma stands.",
    )
