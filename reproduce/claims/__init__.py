"""Every number and testable statement in the paper, with a verdict where one can be computed."""

from reproduce.claims import additions, example, introduction, slips, theory, timings, wording
from reproduce.claims.claim import Claim
from reproduce.experiments.results import Results

SECTIONS = {
    "The example (Section 3)": example,
    "Time and memory (Section 3)": timings,
    "The theory (Section 2)": theory,
    "The introduction (Section 1)": introduction,
    "Errata of substance": slips,
    "Typos and wording": wording,
    "Beyond the paper": additions,
}


def judge(results: Results) -> dict[str, list[Claim]]:
    return {title: list(module.claims(results)) for title, module in SECTIONS.items()}
