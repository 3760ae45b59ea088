"""Section 3: the paper's four counts of deleted points, each against a measured spread."""

from typing import Any

import numpy as np

from reproduce.claims.claim import Claim, Near, consistent_if, count
from reproduce.experiments import example
from reproduce.experiments.pipeline import SEED
from reproduce.experiments.results import Results
from reproduce.experiments.studies import PERTURBATION

SOURCES = {  # for each pilot, the studies whose spread judges the paper's count, where they exist
    "random": {
        "seeds": "seeds",
        "eigenvectors": f"seeds with the weights perturbed by a relative {PERTURBATION:.0e}",
        "aligned seeds": "seeds with the aligned basis",
    },
    "coarse": {"tolerances": "solver tolerances", "optimal pilots": "equally optimal pilots"},
}
CENTRAL = (2.5, 97.5)  # the percentiles between which a count is consistent with a study
WHY = {
    ("quadratic", "random"): "The count depends on the draw and on the solver's accuracy.",
    ("quadratic", "coarse"): "The coarse grid holds all three optimal values of x1, so this "
    "pilot is already optimal, and the count measures only the solver's error.",
    ("interaction", "random"): "The count depends on the draw, and on the basis chosen for the "
    "pilot's repeated λ1. Theorem 1 admits any orthonormal one, and we do not know the authors'. "
    "An eigenvalue routine's is arbitrary, set by the pilot's last digits. The aligned one "
    "diagonalises the pilot's witness E.",
    ("interaction", "coarse"): "The pilot's optimal M is not unique, so the count depends on "
    "which one the solver returns.",
}
PLACES = {
    "random": f" (seed {SEED}); the paper's is at percentile {{percentile1:.0f}} over seeds",
    "coarse": "; the paper's is at percentile {percentile1:.0f} over tolerances, and "
    "{percentile2:.0f} over optimal pilots",
}
Values = dict[str, Any]


def deleted(r: Results, model: str, pilot: str) -> Claim:
    paper, run = example.PAPER_DELETED[model, pilot], r.runs[model, pilot]
    ours, sentences = "{deleted}" + PLACES[pilot], [WHY[model, pilot]]
    values: Values = {"deleted": count(run.deleted), "aligned": count(run.deleted_aligned)}
    percentiles = []
    for k, (study, words) in enumerate(SOURCES[pilot].items(), 1):
        spread = r.studies.select("deleted", model, pilot, study)
        if spread.size:
            percentiles.append(100 * float((spread < paper).mean()))
            values |= {f"{name}{k}": value for name, value in _summary(spread, paper).items()}
            sentences.append(
                f"Over {len(spread)} {words}, the median is {{median{k}}}, the middle half "
                f"{{low{k}}} to {{high{k}}} and the range {{least{k}}} to {{most{k}}}; the paper's "
                f"count is reached in {{reach{k}}}, which is percentile {{percentile{k}:.0f}}."
            )
    if (model, pilot) == example.REPEATED:
        ours += ". With the aligned basis, {aligned}"
        if "percentile3" in values:
            ours += "; the paper's is at percentile {percentile3:.0f}"
        else:
            sentences.append("The stored studies lack the aligned basis; `--full` adds it.")
        more_words, more_values = _stability(r)
        sentences, values = sentences + more_words, values | more_values
    more_words, more_values = _sedumi(r, model, pilot)
    return Claim(
        f"deleted-{model}-{pilot}",
        f"Points deleted: {model} model, {pilot} pilot",
        str(paper),
        ours,
        consistent_if(any(CENTRAL[0] <= x <= CENTRAL[1] for x in percentiles)),
        " ".join(sentences + more_words),
        values | more_values,
    )


def _summary(spread: np.ndarray, paper: int) -> Values:
    """A study's quartiles, and the place of the paper's count in it."""
    quartiles = np.percentile(spread, [0, 25, 50, 75, 100])
    names = ("least", "low", "median", "high", "most")
    reach = Near(int((spread >= paper).sum()), absolute=5, relative=0.25)
    percentile = round(100 * float((spread < paper).mean()), 1)
    return {
        **{name: count(x) for name, x in zip(names, quartiles, strict=True)},
        "trials": len(spread),
        "reach": reach,
        "percentile": Near(percentile, absolute=round(100 * reach.tolerance / len(spread))),
    }


def _stability(r: Results) -> tuple[list[str], Values]:
    """How far each basis's count moves with the tolerance, from the default of 1e-8 down."""
    values: Values = {}
    for name, study in [("arbitrary", "tolerances"), ("aligned", "aligned tolerances")]:
        tolerances = r.studies.select("setting", *example.REPEATED, study).astype(float)
        counts = r.studies.select("deleted", *example.REPEATED, study)[tolerances <= 1e-8]
        if not counts.size:
            return [], {}
        values |= {f"{name}_least": count(counts.min()), f"{name}_most": count(counts.max())}
    sentence = (
        f"For seed {SEED} and tolerances of 1e-8 or less, the count runs from {{arbitrary_least}} "
        "to {arbitrary_most} with the arbitrary basis, and from {aligned_least} to {aligned_most} "
        "with the aligned one."
    )
    return [sentence], values


def _sedumi(r: Results, model: str, pilot: str) -> tuple[list[str], Values]:
    """The counts from the port of the paper's solver, if the studies have them."""
    sentences: list[str] = []
    values: Values = {}
    for name, study, subject in [
        ("sedumi", "sedumi", "From the port of SeDuMi, in standard form,"),
        ("sedumi_aligned", "aligned sedumi", "From that and the aligned basis"),
    ]:
        counts = r.studies.select("deleted", model, pilot, study)
        if not counts.size:
            continue
        values[name] = count(counts[SEED])
        if pilot == "coarse":
            sentences.append(f"{subject} it is {{{name}}}.")
        else:
            values |= {f"{name}_least": count(counts.min()), f"{name}_most": count(counts.max())}
            sentences.append(
                f"{subject} it is {{{name}}}, and {{{name}_least}} to {{{name}_most}} over "
                f"{len(counts)} seeds."
            )
    return sentences, values
