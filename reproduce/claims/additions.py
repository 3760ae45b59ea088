"""This project's own results on the example. The paper claims none of them."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

import eopt
from eopt import reference
from reproduce.claims.claim import Claim, Near, consistent_if, error, exact_if, optimum
from reproduce.claims.introduction import against_cvxpy
from reproduce.experiments import example
from reproduce.experiments.results import Results

NEW = "not given"


def claims(r: Results) -> Iterator[Claim]:
    yield Claim(
        "exact-optimum",
        "The optimal λ1 of the example, and every point that supports an optimal design",
        NEW,
        "λ* = {value} ≈ {decimal}, on {points} points",
        exact_if(r.whole["quadratic"].value <= r.proof.value <= r.whole["quadratic"].bound),
        "`quadratic_exact_design.csv` has a rational design with weight on all of them. The "
        "witness ccᵀ/‖c‖² with c = ({c}) proves it optimal, and rules out every other point.",
        {
            "value": str(r.proof.value),
            "decimal": f"{float(r.proof.value):.13f}",
            "points": len(r.proof.support),
            "c": ", ".join(map(str, r.proof.c)),
        },
    )
    for model in example.MODELS:
        yield _enclosure(r, model)
    for model in example.MODELS:
        yield _solve(r, model)
    for model in example.MODELS:
        yield _screen(r, model)
    yield _rounding()
    subsystem = next(c for c in r.general if c.name == "subsystem")
    setting = "The largest t with M ⪰ t·KKᵀ, where K picks the two curvatures."
    yield against_cvxpy(subsystem, "The optimum for a subsystem of the parameters", setting, NEW)


def enclosure(certificate: eopt.Certificate) -> tuple[Fraction, Fraction]:
    """The bounds for f(x) on the exact grid, from those proved for 6400·f(x)."""
    return certificate.lower / example.STEPS**4, certificate.upper / example.STEPS**4


def _enclosure(r: Results, model: str) -> Claim:
    lower, upper = enclosure(eopt.verify(r.certificates[model], example.integer_regressors(model)))
    whole = r.whole[model]
    inside = model != "quadratic" or lower <= r.proof.value <= upper
    return Claim(
        f"enclosure-{model}",
        f"Proved bounds on the optimal λ1: {model} model",
        NEW,
        "{lower:.12f} ≤ λ* ≤ {upper:.12f}",
        exact_if(inside and lower <= whole.bound and whole.value <= upper),
        f"`{model}_certificate.json` proves bounds for the integers 6400·f(x). Divided by 6400² "
        "and rounded outwards, they hold for the exact rational grid.",
        {
            "lower": Near(math.floor(lower * 10**12) / 10**12, relative=1e-6),
            "upper": Near(math.ceil(upper * 10**12) / 10**12, relative=1e-6),
        },
    )


def _solve(r: Results, model: str) -> Claim:
    design, whole = r.designs[model], r.whole[model]
    m = len(whole.E)
    return Claim(
        f"solve-{model}",
        f"`eopt.solve` on all the points, beside the paper's pipeline: {model} model",
        NEW,
        "λ1 = {value:.8f} on {points} points",
        consistent_if(
            design.converged and design.value <= whole.bound and whole.value <= design.bound
        ),
        "Its relative gap is {gap:.0e}, and its bounds overlap those of the SDP.",
        {
            "value": optimum(design.value),
            "points": Near(len(design.support), absolute=m * (m - 1) // 2 + 1),  # m to m(m+1)/2 + 1
            "gap": error(design.gap, 1e-7),
        },
    )


def _screen(r: Results, model: str) -> Claim:
    kept = r.kept_at_optimum[model]
    used = (
        r.proof.support if model == "quadratic" else np.flatnonzero(r.whole[model].weights > 1e-3)
    )
    truth = (
        "They are the support of the exact design"
        if model == "quadratic"
        else "The SDP on all points uses them all"
    )
    proved = r.removals[model].keep
    curve = [p.support_lost for p in r.curves if p[:2] == (model, "best")]
    return Claim(
        f"screen-{model}",
        f"Points that `eopt.screen` keeps: {model} model",
        NEW,
        "{best}; from an optimal design Theorem 1 keeps {paper}",
        exact_if(all(np.array_equal(kept["best"], x) for x in (proved, used)) and sum(curve) == 0),
        f"`{model}_removal.json` proves that no other point supports an optimal design. {truth}. "
        "In {pilots} runs from poorer pilots, {lost} of them are lost. See `screening.png`.",
        {
            "best": len(kept["best"]),
            # At the optimum, Theorem 1's count is set by the pilot's last digits.
            "paper": Near(len(kept["paper"]), absolute=1500),
            "pilots": len(curve),
            "lost": sum(curve),
        },
    )


def _rounding() -> Claim:
    f = np.array(list(itertools.product(range(-2, 3), repeat=2)))
    corners = (np.abs(f) == 2).all(axis=1)
    literal = guarded = 0
    pilots = corners * (1 + 1e-10 * np.random.RandomState(0).standard_normal((200, len(f))))
    for w in pilots:
        result = reference.theorem_1(f, w)
        lam, U = np.linalg.eigh(reference.information(f, w))
        q = (f[corners] @ U) ** 2
        literal += result.h > lam[0] and bool(reference.G(q, lam, result.h).min() < 1 - 1e-7)
        guarded += not np.isin(np.flatnonzero(corners), result.keep).all()
    return Claim(
        "rounding",
        "In floating point, Theorem 1 needs a guard against rounding",
        NEW,
        "without one, {literal} of {pilots} pilots lose a support point; with ours, {guarded}",
        consistent_if(literal > 0 and guarded == 0),
        "For f(x) = x on the integer points of [-2, 2]², with pilots about 1e-10 from optimal and "
        "a margin of 1e-7 on g. We widen h and the eigenvalues by bounds on their errors instead.",
        {
            "literal": Near(int(literal), absolute=len(pilots) // 2),  # a count of rounding errors
            "pilots": len(pilots),
            "guarded": guarded,
        },
    )
