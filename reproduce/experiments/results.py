"""Run every experiment, and gather what the claims, tables and figures are made from."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import eopt
from eopt import reference
from eopt.reference.sdp import Solution
from reproduce.experiments import (
    curves,
    example,
    general,
    interval,
    pipeline,
    rational,
    sdp,
    studies,
)
from reproduce.experiments.pipeline import Run, regressors

ALIGNED = "{}_{}_aligned".format(*example.REPEATED)  # the name of that deletion's proof


@dataclass(frozen=True)
class Results:
    """The dictionaries are keyed by model, and `runs` by (model, pilot)."""

    solver: str
    whole: dict[str, Solution]  # the SDP on all the points
    runs: dict[tuple[str, str], Run]
    proof: rational.Proof
    designs: dict[str, eopt.Design]
    certificates: dict[str, eopt.Certificate]  # for `example.integer_regressors`
    removals: dict[str, eopt.RemovalCertificate]  # likewise; ours by model, the paper's by run name
    optima: dict[str, np.ndarray]  # the most accurate optimal weights to hand
    kept_at_optimum: dict[str, dict[str, np.ndarray]]  # then by rule: "paper" or "best"
    supports: dict[str, np.ndarray]  # proved to hold the support of every optimal design
    curves: list[curves.Point]
    intervals: list[interval.Kept]
    general: list[general.Comparison]
    studies: studies.Studies
    timings: dict[str, str] = field(default_factory=dict)  # what the benchmark found, in words


def compute(solver: str, stored: studies.Studies | None, say: Callable[[str], None]) -> Results:
    """Everything that is quick; with no `stored` studies, the slow studies too."""
    whole, runs, designs, certificates, optima, kept = {}, {}, {}, {}, {}, {}
    removals = {}
    for model in example.MODELS:
        f, integers = regressors(model), example.integer_regressors(model)
        whole[model] = sdp.solve(f, solver)
        say(f"{model} model: SDP on all {len(f)} points, λ1 = {whole[model].value:.8f}")
        for pilot in example.PILOTS:
            runs[model, pilot] = pipeline.run(model, pilot, solver, say)
        designs[model] = eopt.solve(f)
        say(f"  eopt.solve on all points: λ1 = {designs[model].value:.8f}")
        certificates[model] = eopt.certify(integers)
        best = eopt.screen(f).keep
        optima[model] = pipeline.solve_on(model, best, solver, 1e-12).weights
        kept[model] = {"paper": reference.theorem_1(f, optima[model]).keep, "best": best}
        say(f"  certified, and screened to {len(best)} points")
        removals[model] = eopt.certify_removal(integers, keep=best)
        for run in (runs[model, pilot] for pilot in example.PILOTS):
            removals[run.name] = eopt.certify_removal(
                integers, run.pilot_weights, "paper", keep=run.deletion.keep
            )
            if (model, run.pilot) == example.REPEATED:
                removals[ALIGNED] = eopt.certify_removal(
                    integers, run.pilot_weights, "paper", keep=run.aligned.keep
                )
        say("  proved those removals in exact arithmetic")

    proof = rational.derive(whole["quadratic"].weights)
    say(f"proved in rational arithmetic: λ* = {proof.value}, {len(proof.support)} support points")
    supports = {model: removals[model].keep for model in example.MODELS}
    points = []
    for model in example.MODELS:
        points += curves.measure(model, optima[model], supports[model])
        say(f"{model} model: the D, A and E rules, from poor pilots to good ones")
    intervals = interval.measure(solver)
    say("polynomial regression on the interval")
    wider = list(general.measure(solver))
    say("augmentation, costs, several responses, strata and a subsystem")
    return Results(
        solver=solver,
        whole=whole,
        runs=runs,
        proof=proof,
        designs=designs,
        certificates=certificates,
        removals=removals,
        optima=optima,
        kept_at_optimum=kept,
        supports=supports,
        curves=points,
        intervals=intervals,
        general=wider,
        studies=stored or studies.measure(solver, supports, say),
    )
