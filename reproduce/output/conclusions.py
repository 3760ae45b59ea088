"""The report's opening sentences. Each is said only if the verdicts that it rests on allow it."""

from collections.abc import Iterator
from typing import Any

from reproduce.claims.claim import CONSISTENT, DIFFERS, ERRATUM, EXACT, MOSTLY
from reproduce.experiments import example

Rows = dict[str, dict[str, Any]]  # the records of claims.json, by id
COUNTS = {f"deleted-{model}-{pilot}": (model, pilot) for model, pilot in example.PAPER_DELETED}


def conclusions(rows: Rows) -> Iterator[str]:
    def exact(*names: str) -> bool:
        return all(rows[name]["verdict"] == EXACT for name in names)

    def having(verdict: str) -> list[str]:
        return [name for name, row in rows.items() if row["verdict"] == verdict]

    if exact("theorem-1", *(f"no-loss-{model}" for model in example.MODELS)):
        tried = rows["theorem-1"]["measured"]
        yield (
            "**The rule is safe in every test.** Theorem 1 loses no support point in our repeats "
            f"of the paper's four deletions, nor in any of the {tried['pilots'] + tried['more']} "
            "that we tried. The supports are known from proofs in exact arithmetic."
        )
    if exact("grid", "feasible", "coarse", "support", "elfving-example", "exact-optimum"):
        yield (
            "**The example is reproduced.** Its sizes, the three lines of Figure 1 and the result "
            "of the Elfving method are exactly the paper's. Its optimal λ1 is {value}, and just "
            "{points} points support an optimal design."
        ).format(**rows["exact-optimum"]["measured"])
    if rows["memory"]["verdict"] == CONSISTENT:
        yield (
            ("**Deletion saves the memory that the paper says it does.** {summary} {form}")
            .format(**rows["memory"]["measured"])
            .strip()
        )
    if (payoff := rows["deletion-pays"]["measured"])["answer"]:
        yield (
            "**The time that it saves depends on the solver.** The paper claims no such gain. "
            f"{payoff['headline']} See [the table](#does-deletion-pay)."
        )
    yield _counts(rows)
    if "reach3" in (repeated := rows["deleted-{}-{}".format(*example.REPEATED)])["measured"]:
        yield _basis(repeated["paper"], repeated["measured"])
    if names := having(MOSTLY):
        yield f"Some general remarks hold on the whole, but have exceptions: {_listed(names)}."
    if names := having(ERRATUM):
        yield (
            f"We list {len(names)} errata, typos included. None changes Theorem 1 or a result of "
            "the example."
        )
    if names := [name for name in having(DIFFERS) if name not in COUNTS]:
        yield f"We find otherwise in {_listed(names)}."


def _counts(rows: Rows) -> str:
    outside = [
        f" For the {model} model with the {pilot} pilot, the paper has {rows[name]['paper']} and "
        "our trials {least1} to {most1}.".format(**rows[name]["measured"])
        for name, (model, pilot) in COUNTS.items()
        if rows[name]["verdict"] != CONSISTENT
    ]
    inside = f"{len(COUNTS) - len(outside)} of the paper's" if outside else "All"
    return (
        f"**{inside} four counts of deleted points lie inside our measured spread.** They depend "
        "on the random draw and on the solver, so they cannot be repeated exactly."
        + "".join(outside)
    )


def _basis(paper: str, measured: dict[str, Any]) -> str:
    attains = "attains" if measured["reach3"] else "does not attain"
    return (
        f"**Whether {paper} is reached depends on a choice that the paper leaves open.** With the "
        "interaction and a random pilot, the pilot's smallest eigenvalue is repeated, so Theorem 1 "
        "may use any orthonormal basis of its eigenvectors. We do not know which the authors had. "
        f"The theorem {attains} their count with an admissible basis, the one aligned with the "
        f"pilot's dual solution: in {measured['reach3']} of {measured['trials3']} draws. With an "
        "arbitrary basis, as an eigenvalue routine returns it, it does so in "
        f"{measured['reach1'] + measured['reach2']} of "
        f"{measured['trials1'] + measured['trials2']} trials."
    )


def _listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
