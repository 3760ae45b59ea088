"""The two things that the command does. Each returns its exit status."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from eopt import reference
from eopt.errors import InputError
from reproduce.claims import judge
from reproduce.claims.claim import MEANINGS, Claim
from reproduce.experiments import results
from reproduce.output import changes, figures, files
from reproduce.output.check import mismatches, shared
from reproduce.output.report import tally

Say = Callable[[str], None]


def write(out: Path, solver: str, full: bool, say: Say) -> int:
    _try_solver(solver)
    with files.staged(out) as contents:
        found, claims = _compute(out, solver, full, say)
        for name, text in files.render(found, claims).items():
            contents[files.RESULTS, name] = text
        for name, image in figures.render(found):
            contents[files.FIGURES, name] = image
        compared = changes.comparison(out, contents, claims)
    say("drew the figures and wrote the files")

    sections = files.records(claims)
    for title, records in sections.items():
        print(f"\n{title}")
        for record in records:
            print(f"  {record['verdict']:<13}{record['statement']}")
            ours = f"; ours: {record['ours']}" if record["ours"] else ""
            print(f"  {'':<13}  paper: {record['paper']}{ours}")
    print()
    for title, records in sections.items():
        counts = tally({title: records})
        print(f"{title}: " + ", ".join(f"{counts[v]} {v}" for v in MEANINGS if counts[v]))
    print(f"The reasons are in {out / files.RESULTS / 'REPORT.md'}")
    if compared:
        print("", *compared, sep="\n")
    return 0


def check(out: Path, solver: str, full: bool, say: Say) -> int:
    stored = files.read_claims(out)  # with nothing to compare, stop at once
    _try_solver(solver)
    found, claims = _compute(out, solver, full, say)
    lines = list(mismatches(out, stored, found, claims))
    say("compared with the stored results, and re-verified the stored proofs")
    for line in lines:
        print(f"mismatch: {line}")
    if not lines:
        compared = len(shared(stored, claims))
        print(f"The results in {out / files.RESULTS} match: {compared} claims.")
        if stored["format"] < files.CLAIMS_FORMAT:
            print("An earlier version wrote them, so only the shared claims' numbers are compared.")
    return 1 if lines else 0


def _try_solver(solver: str) -> None:
    """A missing or unlicensed solver is refused before any work or any folder is made."""
    reference.solve_sdp([[1, 0], [0, 1]], solver)


def _compute(
    out: Path, solver: str, full: bool, say: Say
) -> tuple[results.Results, dict[str, list[Claim]]]:
    stored = None if full else files.read_studies(out)
    with threadpool_limits(1):  # the matrices are small, and results must not depend on the cores
        found = replace(results.compute(solver, stored, say), timings=_timings(out, say))
        if full:
            with suppress(InputError):  # --full is also how damaged studies are replaced
                studies = found.studies.with_sedumi_from(files.read_studies(out))
                found = replace(found, studies=studies)
        claims = judge(found)
    say("judged the claims")
    return found, claims


def _timings(out: Path, say: Say) -> dict[str, str]:
    """A damaged benchmark stops nothing: its rows then say that nothing was measured."""
    try:
        return files.read_timings(out)
    except InputError as error:
        say(f"no times are quoted: {error}")
        return {}
