"""The report's opening sentences. Each is said only if the verdicts that it rests on allow it."""

from collections.abc import Iterator
from typing import Any

from reproduce.claims.claim import CONSISTENT, DIFFERS, ERRATUM, EXACT, MOSTLY
from reproduce.experiments import example

Rows = dict[str, dict[str, Any]]  # the records of claims.json, by id


def conclusions(rows: Rows) -> Iterator[str]:
    def exact(*names: str) -> bool:
        return all(rows[name]["verdict"] == EXACT for name in names)

    def having(verdict: str) -> list[str]:
        return [name for name, row in rows.items() if row["verdict"] == verdict]

    if exact("theorem-1", *(f"no-loss-{model}" for model in example.MODELS)):
        yield (
            "Theorem 1 loses no support point in our repeats of the paper's four deletions, nor in "
            "any of the {pilots} deletions that we tried. For both models this is proved in exact "
            "arithmetic."
        ).format(**rows["theorem-1"]["measured"])
    if exact("grid", "feasible", "coarse", "support", "elfving-example", "exact-optimum"):
        yield (
            "The example is reproduced: its sizes, the three lines of Figure 1 and the result of "
            "the Elfving method are exactly the paper's. Its optimal λ1 is {value}, and just "
            "{points} points support an optimal design."
        ).format(**rows["exact-optimum"]["measured"])

    counts = {f"deleted-{model}-{pilot}": (model, pilot) for model, pilot in example.PAPER_DELETED}
    inside = sum(rows[name]["verdict"] == CONSISTENT for name in counts)
    outside = [
        f" For the {model} model with the {pilot} pilot, the paper has {rows[name]['paper']} and "
        "our trials {least1} to {most1}.".format(**rows[name]["measured"])
        for name, (model, pilot) in counts.items()
        if rows[name]["verdict"] != CONSISTENT
    ]
    yield (
        "The numbers of points deleted depend on the random draw and on the solver, so they "
        f"cannot be repeated exactly. Of the paper's four, {inside} lie inside our spread."
        + "".join(outside)
    )
    if (payoff := rows["deletion-pays"]["measured"])["answer"]:
        yield payoff["headline"]
    if names := having(MOSTLY):
        yield f"Some general remarks hold on the whole, but have exceptions: {_listed(names)}."
    if names := having(ERRATUM):
        yield (
            f"We list {len(names)} errata, typos included. None changes Theorem 1 or a result of "
            "the example."
        )
    if names := [name for name in having(DIFFERS) if name not in counts]:
        yield f"We find otherwise in {_listed(names)}."


def _listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
