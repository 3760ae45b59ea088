"""REPORT.md, written from the contents of claims.json and nothing else."""

from collections import Counter
from typing import Any

from reproduce.claims.claim import MEANINGS
from reproduce.experiments import example
from reproduce.output.conclusions import conclusions

Record = dict[str, Any]

HEAD = """\
# Harman and Rosa (2018), reproduced

R. Harman and S. Rosa, "Removal of the points that do not support an E-optimal experimental
design", arXiv:1808.00731.
"""
LEGEND = """\
## How to read and cite this report

`python -m reproduce` wrote this page, and `--check` recomputes all but its times and verifies its
proofs. Cite a row by its name, such as `exact-optimum`, with the version of eopt in
`provenance.json`. `claims.json` holds the same rows with their tolerances. The spreads come from
`studies.json`; a percentile is the share of a study's trials that delete fewer points than the
paper did.
"""
NUMBERS = (  # the rows of the opening table
    "grid",
    "feasible",
    "coarse",
    *(f"deleted-{model}-{pilot}" for model, pilot in example.PAPER_DELETED),
    "support",
    "elfving-example",
)


def report(sections: dict[str, list[Record]]) -> str:
    counts = tally(sections)
    rows = {c["id"]: c for claims in sections.values() for c in claims}
    lines = [HEAD, "## Conclusions", "", *(f"- {_escaped(text)}" for text in conclusions(rows)), ""]
    lines += [_row("Quantity", "Paper", "Ours", "Verdict"), _row(*["---"] * 4)]
    for c in (rows[name] for name in NUMBERS):
        lines.append(_row(c["statement"], c["paper"], c["ours"], f"**{c['verdict']}**"))
    lines += ["", "![Figure 1 of the paper, redrawn](../figures/figure1.png)", ""]
    lines += _payoff(rows["deletion-pays"]["measured"])
    lines += [LEGEND, _row("Verdict", "Rows", "Meaning"), _row("---", "--:", "---")]
    lines += [_row(verdict, str(counts[verdict]), text) for verdict, text in MEANINGS.items()]
    for title, claims in sections.items():
        lines += ["", f"## {title}", "", _row("Claim", "Paper", "Ours", "Verdict", "Why")]
        lines.append(_row(*["---"] * 5))
        for c in claims:
            claim = f"{c['statement']} (`{c['id']}`)"
            lines.append(_row(claim, c["paper"], c["ours"], f"**{c['verdict']}**", c["reason"]))
    return "\n".join(lines) + "\n"


def _payoff(words: dict[str, str]) -> list[str]:
    if not words["answer"]:
        return []
    lines = ["## Does deletion pay?", "", words["answer"], ""]
    if words["figure"]:
        lines += [f"![Time with and without deletion](../figures/{words['figure']})", ""]
    return lines


def tally(sections: dict[str, list[Record]]) -> Counter[str]:
    return Counter(claim["verdict"] for claims in sections.values() for claim in claims)


def _row(*cells: str) -> str:
    return f"| {' | '.join(map(_escaped, cells))} |"


def _escaped(text: str) -> str:
    return text.replace("|", "\\|").replace("λ*", "λ\\*").replace("M*", "M\\*")
