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
from reproduce.claims.counts import SOURCES as SOURCES  # 0.1.0 had it here
from reproduce.claims.counts import deleted
from reproduce.experiments import elfving, example
from reproduce.experiments.curves import smallest_eigenvalue
from reproduce.experiments.pipeline import SEED, regressors
from reproduce.experiments.results import ALIGNED, Results


def claims(r: Results) -> Iterator[Claim]:
    yield from _sizes()
    for model, pilot in example.PAPER_DELETED:
        yield deleted(r, model, pilot)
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
    left = [len(example.lattice()) - gone for gone in example.PAPER_DELETED.values()]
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


def _no_loss(r: Results, model: str) -> Claim:
    runs = [r.runs[model, pilot] for pilot in example.PILOTS]
    kept = {run.name: run.deletion.keep for run in runs}
    values = {run.pilot: count(run.deleted) for run in runs}
    ours = "of the {random} and {coarse} points deleted"
    if model == example.REPEATED[0]:
        kept[ALIGNED] = r.runs[example.REPEATED].aligned.keep
        values["aligned"] = count(r.runs[example.REPEATED].deleted_aligned)
        ours += ", and the {aligned} with the aligned basis"
    unproved = sum(len(np.setdiff1d(r.removals[name].keep, keep)) for name, keep in kept.items())
    *first, last = (f"`{name}_removal.json`" for name in kept)
    return Claim(
        f"no-loss-{model}",
        f"No support point is lost in the deletions: {model} model",
        "by Theorem 1",
        ours + ", {unproved} lack a proof",
        exact_if(unproved == 0),
        f"{', '.join(first)} and {last} prove, for the exact rational grid, that no deleted point "
        "supports an optimal design.",
        {**values, "unproved": unproved},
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
            **{model: count(gone) for model, gone in coarse.items()},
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
