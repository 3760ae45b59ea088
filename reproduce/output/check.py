"""`--check`: compare the stored results with fresh ones, and re-verify the stored proofs."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import eopt
from eopt import reference
from eopt.errors import EoptError
from reproduce.claims.additions import enclosure
from reproduce.claims.claim import Claim, Near, count, optimum
from reproduce.experiments import example, rational
from reproduce.experiments.curves import smallest_eigenvalue
from reproduce.experiments.pipeline import SEED, Run, regressors
from reproduce.experiments.results import Results
from reproduce.output import figures, files
from reproduce.output.report import report

BORDERLINE = 15  # points whose G is within rounding of 1, when the pilot itself is given


def mismatches(out: Path, r: Results, claims: dict[str, list[Claim]]) -> Iterator[str]:
    """One line for each way in which the results stored under `out` differ from `r`."""
    folder = out / files.RESULTS
    checks: list[Callable[[], Iterator[str]]] = [
        partial(_claims, folder, claims),
        *(partial(_run, folder, run) for run in r.runs.values()),
        *(partial(_model, folder, model, r) for model in example.MODELS),
        partial(_proof, folder, r),
        partial(_curves, folder, r),
        partial(_studies, out, r),
    ]
    for check in checks:
        try:
            yield from check()
        except EoptError as error:
            yield str(error)
    expected = [folder / "provenance.json", folder / "studies.json"]
    expected += [out / files.FIGURES / name for name in figures.FILE_NAMES]
    yield from (f"{path} is missing" for path in expected if not path.is_file())


def _claims(folder: Path, claims: dict[str, list[Claim]]) -> Iterator[str]:
    try:
        sections = files.read_json(folder / "claims.json")["sections"]
        stored = {record["id"]: record for section in sections.values() for record in section}
        for claim in (claim for section in claims.values() for claim in section):
            if claim.id in stored:
                yield from _claim(claim, stored.pop(claim.id))
            else:
                yield f"{claim.id}: not in claims.json"
        yield from (f"{name}: in claims.json, but no longer computed" for name in stored)
        page = folder / "REPORT.md"
        if not page.is_file() or page.read_text("utf-8", "replace") != report(sections):
            yield "REPORT.md does not say what claims.json says"
    except (KeyError, TypeError, AttributeError) as error:
        yield f"claims.json is malformed: {error!r}"


def _claim(claim: Claim, stored: dict[str, Any]) -> Iterator[str]:
    ours, differing = claim.record()["measured"], False
    for name, value in claim.values.items():
        theirs = stored["measured"].get(name)
        if not (value.agrees(theirs) if isinstance(value, Near) else ours[name] == theirs):
            differing = True
            yield f"{claim.id}: {name} is {ours[name]}, but {theirs} is stored"
    if not differing:  # the words must be ours too, with the stored numbers in them
        for key, value in claim.record(stored["measured"]).items():
            if stored.get(key) != value:
                yield f"{claim.id}: {key} is {value!r}, but {stored.get(key)!r} is stored"


def _run(folder: Path, run: Run) -> Iterator[str]:
    """From the stored pilot, no SDP solver stands between us and the stored kept points."""
    f = regressors(run.model)
    _, pilot = files.read_design(folder / f"{run.name}_pilot.csv")
    keep, final = files.read_design(folder / f"{run.name}_kept.csv")
    again = reference.theorem_1(f, pilot)
    if (changed := len(np.setxor1d(again.keep, keep))) > BORDERLINE:
        yield f"{run.name}: from the stored pilot, {changed} points differ from the stored kept set"
    if not count(run.deleted).agrees(len(f) - len(keep)):
        yield f"{run.name}: {run.deleted} points are deleted, but {len(f) - len(keep)} in the files"
    yield from _value(f"{run.name}_pilot.csv", f, pilot, run.deletion.value)
    yield from _value(f"{run.name}_kept.csv", f, final, run.final.value)


def _model(folder: Path, model: str, r: Results) -> Iterator[str]:
    _, weights = files.read_design(folder / f"{model}_design.csv")
    yield from _value(f"{model}_design.csv", regressors(model), weights, r.designs[model].value)
    name = f"{model}_certificate.json"
    try:
        stored = eopt.verify(
            eopt.Certificate.load(folder / name), example.integer_regressors(model)
        )
    except EoptError as error:
        yield f"{name}: {error}"
        return
    if not all(optimum(r.designs[model].value).agrees(float(end)) for end in enclosure(stored)):
        yield f"{name}: its bounds are true, but far from the optimum"


def _value(name: str, f: np.ndarray, weights: np.ndarray, expected: float) -> Iterator[str]:
    value = smallest_eigenvalue(f, weights)
    if not optimum(expected).agrees(value):
        yield f"{name}: λ1 is {value:.9f}, not {expected:.9f}"
    if abs(weights.sum() - 1) > 1e-9:
        yield f"{name}: the weights sum to {weights.sum():.9f}"


def _proof(folder: Path, r: Results) -> Iterator[str]:
    stored = rational.prove(files.read_exact_design(folder / "quadratic_exact_design.csv"))
    if stored.value != r.proof.value:
        yield f"the stored design proves λ* = {stored.value}, not {r.proof.value}"


def _curves(folder: Path, r: Results) -> Iterator[str]:
    stored = files.read_curves(folder / "curves.csv")
    if [point[:2] for point in stored] != [point[:2] for point in r.curves]:
        yield "curves.csv holds other curves"
        return
    for ours, theirs in zip(r.curves, stored, strict=True):
        same_pilot = Near(ours.loss, relative=0.02).agrees(theirs.loss)
        if not (same_pilot and count(ours.kept).agrees(theirs.kept) and ours[4] == theirs[4]):
            yield f"curves.csv: {ours} is computed, but {theirs} is stored"


def _studies(out: Path, r: Results) -> Iterator[str]:
    """The default runs are trials of the studies too. After --full, every trial is compared."""
    stored = files.read_studies(out)
    for model in example.MODELS:
        theirs = stored.select("deleted", model, "random", "seeds")[SEED]
        if not count(ours := r.runs[model, "random"].deleted).agrees(int(theirs)):
            yield f"studies.json: seed {SEED} deletes {ours} in the {model} model, not {theirs}"
    if [trial[:4] for trial in stored.trials] != [trial[:4] for trial in r.studies.trials]:
        yield "studies.json holds other trials"
        return
    pairs = zip(r.studies.trials, stored.trials, strict=True)
    far = sum(not count(ours.deleted).agrees(theirs.deleted) for ours, theirs in pairs)
    # Where λ1 is repeated, rounding picks the eigenvectors, and a single count can jump.
    if far > len(stored.trials) / 20:
        yield f"studies.json: {far} of {len(stored.trials)} counts are outside their tolerance"
