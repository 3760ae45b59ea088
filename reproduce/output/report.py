"""REPORT.md, written from the contents of claims.json and nothing else."""

from collections import Counter
from typing import Any

from reproduce.claims.claim import MEANINGS

HEAD = """\
# The paper, claim by claim

R. Harman and S. Rosa, "Removal of the points that do not support an E-optimal experimental
design", arXiv:1808.00731. `python -m reproduce` wrote this page and computed each verdict.
`claims.json` holds the same rows with their tolerances, and `provenance.json` the versions and
seeds. The spreads come from `studies.json`, which only `--full` recomputes.

![Figure 1 of the paper, redrawn](../figures/figure1.png)
"""


def report(sections: dict[str, list[dict[str, Any]]]) -> str:
    counts = tally(sections)
    lines = [HEAD, _row("Verdict", "Claims", "Meaning"), _row("---", "--:", "---")]
    lines += [_row(verdict, str(counts[verdict]), text) for verdict, text in MEANINGS.items()]
    for title, claims in sections.items():
        lines += ["", f"## {title}", "", _row("Claim", "Paper", "Ours", "Verdict", "Why")]
        lines.append(_row(*["---"] * 5))
        for c in claims:
            claim = f"{c['statement']} (`{c['id']}`)"
            lines.append(_row(claim, c["paper"], c["ours"], f"**{c['verdict']}**", c["reason"]))
    return "\n".join(lines) + "\n"


def tally(sections: dict[str, list[dict[str, Any]]]) -> Counter[str]:
    return Counter(claim["verdict"] for claims in sections.values() for claim in claims)


def _row(*cells: str) -> str:
    escaped = (
        cell.replace("|", "\\|").replace("λ*", "λ\\*").replace("M*", "M\\*") for cell in cells
    )
    return f"| {' | '.join(escaped)} |"
