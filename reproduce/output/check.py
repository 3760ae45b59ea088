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
from reproduce.claims.claim import Claim, Near, Quoted, count, optimum
from reproduce.experiments import example, rational
from reproduce.experiments.curves import smallest_eigenvalue
from reproduce.experiments.pipeline import SEED, Run, regressors
from reproduce.experiments.results import ALIGNED, Results
from reproduce.output import figures, files
from reproduce.output.report import report

BORDERLINE = 15  # points whose G is within rounding of 1, when the pilot itself is given


def mismatches(
    out: Path, stored: dict[str, Any], r: Results, claims: dict[str, list[Claim]]
) -> Iterator[str]:
    """One line for each way in which the results under `out` differ from `r`.

    `stored` is their claims.json. An earlier format has other words and no aligned deletion, and
    format 1 has no removals.
    """
    folder, current = out / files.RESULTS, stored["format"] == files.CLAIMS_FORMAT
    removals = [name for name in r.removals if name != ALIGNED and stored["format"] > 1]
    checks: list[Callable[[], Iterator[str]]] = [
        partial(_claims, folder, stored, claims, current),
        *(partial(_removal, folder, name, r) for name in removals),
        *(partial(_run, folder, run) for run in r.runs.values()),
        *(partial(_model, folder, model, r) for model in example.MODELS),
        partial(_proof, folder, r),
        partial(_curves, folder, r),
        partial(_studies, out, r),
    ]
    if stored["format"] > 2:
        checks.append(partial(_aligned, folder, r.runs[example.REPEATED]))
    for check in checks:
        try:
            yield from check()
        except EoptError as error:
            yield str(error)
    expected = [folder / name for name in ("REPORT.md", "provenance.json", "studies.json")]
    expected += [out / files.FIGURES / name for name in figures.FILE_NAMES]
    yield from (f"{path} is missing" for path in expected if not path.is_file())


def shared(
    stored: dict[str, Any], claims: dict[str, list[Claim]]
) -> list[tuple[Claim, dict[str, Any]]]:
    """Each of our claims that claims.json has too, with its record there."""
    records = {record["id"]: record for part in stored["sections"].values() for record in part}
    return [(c, records[c.id]) for part in claims.values() for c in part if c.id in records]


def _claims(
    folder: Path, stored: dict[str, Any], claims: dict[str, list[Claim]], current: bool
) -> Iterator[str]:
    try:
        pairs = shared(stored, claims)
        if not pairs:
            yield "claims.json has none of the claims"
        for claim, record in pairs:
            yield from _claim(claim, record, current)
        if current:
            ours = {claim.id for section in claims.values() for claim in section}
            theirs = {record["id"] for part in stored["sections"].values() for record in part}
            yield from (f"{name}: not in claims.json" for name in sorted(ours - theirs))
            yield from (f"{name}: in claims.json, but not computed" for name in theirs - ours)
            page, text = folder / "REPORT.md", report(stored["sections"])
            if page.is_file() and page.read_text("utf-8", "replace") != text:
                yield "REPORT.md does not say what claims.json says"
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        yield f"claims.json is malformed: {error!r}"


def _claim(claim: Claim, stored: dict[str, Any], current: bool) -> Iterator[str]:
    ours, differing = claim.record()["measured"], False
    for name, value in claim.values.items():
        if not current and name not in stored["measured"]:
            continue
        theirs = stored["measured"].get(name)
        if not (value.agrees(theirs) if isinstance(value, Near | Quoted) else ours[name] == theirs):
            differing = True
            yield f"{claim.id}: {name} is {ours[name]}, but {theirs} is stored"
    if current and not differing:  # the words must be ours too, with the stored numbers in them
        for key, value in claim.record(stored["measured"]).items():
            if stored.get(key) != value:
                yield f"{claim.id}: {key} is {value!r}, but {stored.get(key)!r} is stored"


def _removal(folder: Path, name: str, r: Results) -> Iterator[str]:
    """A model's proof must cover what screening removes, and a run's what its files delete."""
    model, path = name.partition("_")[0], folder / f"{name}_removal.json"
    proof = eopt.RemovalCertificate.load(path)
    if name == model:
        keep = r.kept_at_optimum[model]["best"]
    else:
        keep = files.read_design(folder / f"{name}_kept.csv")[0]
    if left := len(np.setdiff1d(proof.keep, keep)):
        yield f"{path.name} does not cover {left} of the removed points"
    else:
        yield from _verified(path, proof, model)


def _aligned(folder: Path, run: Run) -> Iterator[str]:
    """The aligned deletion's proof must cover what the stored pilot and witness delete."""
    f, path = regressors(run.model), folder / f"{ALIGNED}_removal.json"
    proof = eopt.RemovalCertificate.load(path)
    _, pilot = files.read_design(folder / f"{run.name}_pilot.csv")
    witness = files.read_witness(folder / f"{ALIGNED}_witness.csv", f.shape[1])
    keep = reference.theorem_1(f, pilot, align=witness).keep
    if (changed := len(np.setxor1d(proof.keep, keep))) > BORDERLINE:
        yield f"{path.name}: from the stored pilot and witness, {changed} points differ"
    yield from _verified(path, proof, run.model)


def _verified(path: Path, proof: eopt.RemovalCertificate, model: str) -> Iterator[str]:
    try:
        eopt.verify(proof, example.integer_regressors(model))
    except EoptError as error:
        yield f"{path.name}: {error}"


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
    fresh = {trial[:4]: trial.deleted for trial in r.studies.trials}
    studied = {trial.study for trial in stored.trials}  # an earlier version had fewer studies
    if {trial[:4] for trial in stored.trials} != {key for key in fresh if key[0] in studied}:
        yield "studies.json holds other trials"
        return
    far = sum(not count(fresh[trial[:4]]).agrees(trial.deleted) for trial in stored.trials)
    # Where λ1 is repeated, rounding picks the eigenvectors, and a single count can jump.
    if far > len(stored.trials) / 20:
        yield f"studies.json: {far} of {len(stored.trials)} counts are outside their tolerance"
