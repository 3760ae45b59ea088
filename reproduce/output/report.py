"""REPORT.md, written from the contents of claims.json and nothing else."""

from collections import Counter
from typing import Any

from reproduce.claims.claim import MEANINGS
from reproduce.output.conclusions import COUNTS, conclusions

Record = dict[str, Any]

HEAD = """\
# Harman and Rosa (2018), reproduced

R. Harman and S. Rosa, "Removal of the points that do not support an E-optimal experimental
design", arXiv:1808.00731.

An E-optimal design spreads trials over candidate points so as to maximise λ1, the smallest
eigenvalue of the information matrix. Its support is the points that it uses. Finding it takes a
semidefinite program (SDP). The paper solves that on a subset of the points (the pilot), deletes by
its Theorem 1 the points that cannot be in the support, and solves again on the rest.
"""
COLUMNS = """\
The random pilots here have seed 0. The two bases differ only where λ1 is repeated. The port of
SeDuMi solves each pilot in standard form; a count falls sharply if a solver stops a little short of
the optimum. A percentile is the share of a study's trials that delete fewer points than the paper.
"""
LEGEND = """\
## How to read and cite this report

`python -m reproduce` wrote this page, and `--check` recomputes all but its times and verifies its
proofs. Cite a row by its name, such as `exact-optimum`, with the version of eopt in
`provenance.json`. `claims.json` holds the same rows with their tolerances. The spreads come from
`studies.json`.
"""
NUMBERS = ("grid", "feasible", "coarse", "support", "elfving-example")  # the second table's rows


def report(sections: dict[str, list[Record]]) -> str:
    counts = tally(sections)
    rows = {c["id"]: c for claims in sections.values() for c in claims}
    lines = [HEAD, "## Conclusions", "", *(f"- {_escaped(text)}" for text in conclusions(rows)), ""]
    lines += [*_counts(rows), "", COLUMNS]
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


def _counts(rows: dict[str, Record]) -> list[str]:
    """The paper's four counts beside ours, with both bases and from both solvers."""
    head = ["Points deleted", "Paper", "Ours, arbitrary basis", "Ours, aligned basis"]
    head += ["Port of SeDuMi", "The paper's percentile", "Verdict"]
    lines = [_row(*head), _row(*["---"] * len(head))]
    for name, (model, pilot) in COUNTS.items():
        c, found = rows[name], rows[name]["measured"]
        sedumi = str(found.get("sedumi", "not run"))
        if "sedumi_aligned" in found:
            sedumi += f"; aligned, {found['sedumi_aligned']}"
        place = f"{found['percentile1']:.0f} over {'seeds' if pilot == 'random' else 'tolerances'}"
        if pilot == "coarse":
            place += f"; {found['percentile2']:.0f} over optimal pilots"
        if "percentile3" in found:
            place += f"; aligned, {found['percentile3']:.0f}"
        counts = c["paper"], str(found["deleted"]), str(found["aligned"]), sedumi
        lines.append(_row(f"{model} model, {pilot} pilot", *counts, place, f"**{c['verdict']}**"))
    return lines


def _payoff(words: dict[str, str]) -> list[str]:
    if not words["answer"]:
        return []
    lines = ["## Does deletion pay?", "", words["answer"], ""]
    if words["figure"]:
        lines += [
            f"![What deletion saves](../figures/{words['figure']})",
            "",
        ]
    return lines


def tally(sections: dict[str, list[Record]]) -> Counter[str]:
    return Counter(claim["verdict"] for claims in sections.values() for claim in claims)


def _row(*cells: str) -> str:
    return f"| {' | '.join(map(_escaped, cells))} |"


def _escaped(text: str) -> str:
    return text.replace("|", "\\|").replace("λ*", "λ\\*").replace("M*", "M\\*")
