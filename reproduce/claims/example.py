"""Section 3: the example, its figure, and the variant with an interaction."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from eopt import reference
from reproduce.claims.claim import (
    NOTE,
    Claim,
    Near,
    consistent_if,
    count,
    error,
    exact_if,
    optimum,
    tendency,
)
from reproduce.experiments import elfving, example
from reproduce.experiments.curves import smallest_eigenvalue
from reproduce.experiments.pipeline import SEED, regressors
from reproduce.experiments.results import Results
from reproduce.experiments.studies import PERTURBATION

SOURCES = {  # for each pilot, the studies whose spread judges the paper's count
    "random": {
        "seeds": "seeds",
        "eigenvectors": f"seeds with the weights perturbed by a relative {PERTURBATION:.0e}",
    },
    "coarse": {"tolerances": "solver tolerances", "optimal pilots": "equally optimal pilots"},
}
CENTRAL = (2.5, 97.5)  # the percentiles between which a count is consistent with a study


def claims(r: Results) -> Iterator[Claim]:
    yield from _sizes()
    for model, pilot in example.PAPER_DELETED:
        yield _deleted(r, model, pilot)
    for model in example.MODELS:
        yield _no_loss(r, model)
    for model in example.MODELS:
        yield _same_optimum(r, model)
    yield from _figure(r)
    yield from _elfving()
    yield from _remarks(r)


def _sizes() -> Iterator[Claim]:
    square = example.lattice(slope=Fraction(0), intercept=Fraction(1))
    constraint = "x2 ≤ -4.5117·x1 + 0.6091"
    for name, statement, paper, ours in [
        ("grid", "Points in the 161 × 161 grid", 25921, len(square)),
        ("feasible", f"Points with {constraint}", 14701, len(example.lattice())),
        ("coarse", "Feasible points of the coarse grid", 3717, len(example.pilot_set("coarse"))),
    ]:
        reason = "Counted in integer arithmetic."
        yield Claim(
            name, statement, str(paper), "{n}", exact_if(ours == paper), reason, {"n": ours}
        )
    left = [len(example.lattice()) - deleted for deleted in example.PAPER_DELETED.values()]
    counts = f"{left[0]}, {left[2]}, {left[3]}"
    yield Claim(
        "remaining",
        "Points that remain after deleting 11197, 3378 and 5108",
        "3504, 11323, 9593",
        "{left}",
        exact_if(counts == "3504, 11323, 9593"),
        "The paper's own counts, subtracted from our count of feasible points.",
        {"left": counts},
    )


def _deleted(r: Results, model: str, pilot: str) -> Claim:
    paper, run = example.PAPER_DELETED[model, pilot], r.runs[model, pilot]
    spreads = {study: r.studies.select("deleted", model, pilot, study) for study in SOURCES[pilot]}
    why = {
        ("quadratic", "random"): "The count depends on the draw and on the solver's accuracy.",
        ("quadratic", "coarse"): "The coarse grid holds all three optimal values of x1, so this "
        "pilot is already optimal, and the count measures only the solver's error.",
        ("interaction", "random"): "The count depends on the draw, and on the pilot's last "
        "digits, which choose the eigenvectors of its repeated λ1. The paper reports one draw "
        "from another solver, so a difference here is no sign of an error.",
        ("interaction", "coarse"): "The pilot's optimal M is not unique, so the count depends on "
        "which one the solver returns.",
    }[model, pilot]
    sentences, values = [why], {"deleted": count(run.deleted)}
    percentiles = [100 * float((spread < paper).mean()) for spread in spreads.values()]
    for k, (study, spread) in enumerate(spreads.items(), 1):
        sentences.append(
            f"Over {len(spread)} {SOURCES[pilot][study]}, the median is {{median{k}}}, the middle "
            f"half {{low{k}}} to {{high{k}}} and the range {{least{k}}} to {{most{k}}}; the "
            f"paper's count is reached in {{reach{k}}}, which is percentile {{percentile{k}:.0f}}."
        )
        quartiles = np.percentile(spread, [0, 25, 50, 75, 100])
        names = ("least", "low", "median", "high", "most")
        values |= {f"{name}{k}": count(x) for name, x in zip(names, quartiles, strict=True)}
        reach = values[f"reach{k}"] = Near(int((spread >= paper).sum()), absolute=5, relative=0.25)
        leeway = round(100 * (reach.absolute + reach.relative * reach.value) / len(spread))
        values[f"percentile{k}"] = Near(round(percentiles[k - 1], 1), absolute=leeway)
    places = {
        "random": f" (seed {SEED}); the paper's is at percentile {{percentile1:.0f}} over seeds",
        "coarse": "; the paper's is at percentile {percentile1:.0f} over tolerances, and "
        "{percentile2:.0f} over optimal pilots",
    }
    return Claim(
        f"deleted-{model}-{pilot}",
        f"Points deleted: {model} model, {pilot} pilot",
        str(paper),
        "{deleted}" + places[pilot],
        consistent_if(any(CENTRAL[0] <= x <= CENTRAL[1] for x in percentiles)),
        " ".join(sentences),
        values,
    )


def _no_loss(r: Results, model: str) -> Claim:
    runs = [r.runs[model, pilot] for pilot in example.PILOTS]
    unproved = sum(len(np.setdiff1d(r.removals[run.name].keep, run.deletion.keep)) for run in runs)
    return Claim(
        f"no-loss-{model}",
        f"No support point is lost in the two deletions: {model} model",
        "by Theorem 1",
        "of the {random} and {coarse} points deleted, {unproved} lack a proof",
        exact_if(unproved == 0),
        f"`{model}_random_removal.json` and `{model}_coarse_removal.json` prove, for the exact "
        "rational grid, that no deleted point supports an optimal design.",
        {**{run.pilot: count(run.deleted) for run in runs}, "unproved": unproved},
    )


def _same_optimum(r: Results, model: str) -> Claim:
    whole = r.whole[model]
    values = {pilot: r.runs[model, pilot].final.value for pilot in example.PILOTS}
    gap = 1 - min(values.values()) / whole.bound
    return Claim(
        f"same-optimum-{model}",
        f"The design found on the remaining points is optimal on all 14701: {model} model",
        "stated",
        "λ1 = {random:.8f} (random pilot), {coarse:.8f} (coarse), {whole:.8f} (no deletion)",
        consistent_if(gap < 1e-5),
        "Both are within a relative {gap:.0e} of a bound recomputed over all the points.",
        {
            **{pilot: optimum(value) for pilot, value in values.items()},
            "whole": optimum(whole.value),
            "gap": error(gap, 1e-5),
        },
    )


def _figure(r: Results) -> Iterator[Claim]:
    levels = ", ".join(f"{float(level):g}" for level in r.proof.masses)
    x1 = example.lattice()[r.proof.support, 0]
    yield Claim(
        "support",
        "Figure 1: the three values of x1 at which the optimal design lies",
        "-1, -0.325, 0.35",
        "{levels}",
        exact_if(levels == "-1, -0.325, 0.35"),
        "Proved in rational arithmetic. The lines hold {points} points, and weights {masses}.",
        {
            "levels": levels,
            "points": " + ".join(map(str, np.unique(x1, return_counts=True)[1])),
            "masses": ", ".join(f"{float(mass):.6f}" for mass in r.proof.masses.values()),
        },
    )
    w = r.runs["quadratic", "coarse"].final.weights
    small = int((w[r.proof.support] < 0.02).sum())
    large = (w >= 0.02) * w
    left = max(smallest_eigenvalue(regressors("quadratic"), large), 0) / float(r.proof.value)
    yield Claim(
        "small-weights",
        "Figure 1: many weights are under 0.02, but generally cannot be omitted",
        "stated",
        "{small} are under 0.02; setting them to zero leaves an efficiency of {left:.2f}",
        consistent_if(small > len(r.proof.support) / 2 and left < 0.9),
        "They cannot simply be dropped. With the weights chosen afresh, though, far fewer points "
        "are enough: `eopt.solve` returns an optimal design on {sparse}.",
        {
            "small": Near(small, absolute=5),
            "left": error(left, 0.1),
            "sparse": Near(len(r.designs["quadratic"].support), absolute=11),  # 5 to 16 can occur
        },
    )


def _elfving() -> Iterator[Claim]:
    exposed, f = elfving.exposed(), regressors("quadratic")
    sample = np.random.RandomState(SEED).choice(len(f), 8, replace=False)
    feasible = sum(reference.elfving_deletes(f, x) for x in sample)
    control = reference.elfving_deletes(np.vstack([f, f[sample].mean(axis=0)]), len(f))
    yield Claim(
        "elfving-example",
        "Points that the Elfving method deletes in the example",
        "0",
        "{deleted}",
        exact_if(exposed.all() and not feasible and control),
        "For every point p, the functional 8 - ‖x - p‖² is largest in absolute value at p alone, "
        "checked in integers against all the points. As a cross-check, {feasible} of {sample} "
        "sampled linear programs are feasible; that of a planted inner point is {control}.",
        {
            "deleted": int((~exposed).sum()),
            "feasible": feasible,
            "sample": len(sample),
            "control": "feasible" if control else "infeasible",
        },
    )
    cloud = np.random.RandomState(SEED).standard_normal((60, 3))
    keep = reference.elfving_keep(cloud)
    change = abs(reference.solve_sdp(cloud[keep]).value / reference.solve_sdp(cloud).value - 1)
    yield Claim(
        "elfving-elsewhere",
        "The Elfving method generally deletes some points",
        "stated",
        "{deleted} of 60 Gaussian points in three dimensions",
        consistent_if(len(keep) < len(cloud) and change < 1e-5),
        "The optimal value changes by a relative {change:.0e}.",
        {"deleted": len(cloud) - len(keep), "change": error(change, 1e-5)},
    )


def _remarks(r: Results) -> Iterator[Claim]:
    medians = {
        f"{model}_{pilot}": np.median(r.studies.select("deleted", model, pilot, study))
        for model in example.MODELS
        for pilot, study in [("random", "seeds"), ("coarse", "optimal pilots")]
    }
    plain, added = (r.studies.select("deleted", m, "random", "seeds") for m in example.MODELS)
    exceptions = int((added >= plain).sum())
    yield Claim(
        "interaction-deletes-fewer",
        "With the interaction term, fewer points are deleted",
        "stated",
        "medians {interaction_random} against {quadratic_random} (random pilots), and "
        "{interaction_coarse} against {quadratic_coarse} (coarse)",
        tendency(
            all(medians[f"interaction_{p}"] < medians[f"quadratic_{p}"] for p in example.PILOTS),
            exceptions,
        ),
        "With the interaction, λ1 is repeated at the optimum, where Theorem 1 is weakest. On the "
        "same random set of points, it deletes as many or more for {exceptions} of {seeds} seeds.",
        {
            **{name: count(median) for name, median in medians.items()},
            "exceptions": Near(exceptions, absolute=5),
            "seeds": len(plain),
        },
    )
    coarse = {model: r.runs[model, "coarse"].deleted for model in example.MODELS}
    yield Claim(
        "coarse-is-efficient",
        "A less dense grid may be an efficient pilot",
        "suggested",
        "it deletes {quadratic}, and {interaction} with the interaction; the median random pilot "
        "deletes {quadratic_random} and {interaction_random}",
        NOTE,
        "The authors offer this as an impression. The coarse pilot has under half as many points "
        "as the random one.",
        {
            **{model: count(deleted) for model, deleted in coarse.items()},
            **{name: count(median) for name, median in medians.items() if "random" in name},
        },
    )
    square = example.lattice(10, Fraction(0), Fraction(1)) / 10
    value = reference.solve_sdp(example.regressors(square), r.solver).value
    yield Claim(
        "whole-square",
        "On the entire square the optimum has a closed form",
        "stated",
        "λ1 = {value:.6f}",
        consistent_if(abs(5 * value - 1) < 1e-5),
        "On a 21 × 21 grid. The polynomial 2·x1² - 1 bounds λ1 by 1/5, and this attains it.",
        {"value": optimum(value)},
    )
    yield Claim(
        "no-formula",
        "No analytical formula is known for the constrained problem",
        "to the authors' knowledge",
        "λ* = {value}",
        NOTE,
        "A statement about the literature. For this grid we derive one; see `exact-optimum`.",
        {"value": str(r.proof.value)},
    )
