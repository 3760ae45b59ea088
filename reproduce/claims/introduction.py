"""Section 1: the paper's wider scope, and how its rule compares with the earlier ones."""

from collections.abc import Iterator

import numpy as np

from eopt import reference
from reproduce.claims.claim import Claim, Near, consistent_if, count, figure, optimum, tendency
from reproduce.experiments import curves, example, interval
from reproduce.experiments.general import Comparison
from reproduce.experiments.pipeline import SEED, regressors
from reproduce.experiments.results import Results

GENERAL = {
    "responses": (
        "General H(x) covers several responses a trial",
        "Two responses share an intercept, and H(x) has rank 2.",
    ),
    "augmentation": (
        "General H(x) covers the augmentation of a design",
        "H(x) = P + f fᵀ, where P comes from earlier trials with x1 ≤ -0.5.",
    ),
    "costs": (
        "General H(x) covers constrained designs: a budget",
        "H(x) = f fᵀ / c(x), where a trial costs c(x) = 5 + x1 + 3·x2.",
    ),
    "strata": (
        "General H(x) covers constrained designs: strata",
        "50%, 30% and 20% of the trials have x2 = -1, 0 and 1; a point is one trial from each.",
    ),
}


def claims(r: Results) -> Iterator[Claim]:
    for comparison in r.general:
        if comparison.name in GENERAL:
            yield against_cvxpy(comparison, *GENERAL[comparison.name], paper="stated")
    yield _compact(r)
    yield from _power(r)
    yield from _criterion(r)


def against_cvxpy(c: Comparison, statement: str, setting: str, paper: str) -> Claim:
    values = {"value": c.value, "plain": c.plain, "after": c.after}
    counts: dict[str, object] = {"n": c.points, "kept": Near(c.kept, absolute=5, relative=0.25)}
    deletion = "Of {n} points, `eopt.screen` keeps {kept}, with optimum {after:.6f}"
    if c.after_theorem is not None and c.kept_by_theorem is not None:
        values["after_theorem"] = c.after_theorem
        # Theorem 1 starts from an optimal pilot here, so its count is all solver error.
        counts["kept_by_theorem"] = Near(c.kept_by_theorem, absolute=c.points // 4)
        deletion += "; Theorem 1 keeps {kept_by_theorem}, with optimum {after_theorem:.6f}"
    return Claim(
        c.name,
        statement,
        paper,
        "{value:.6f} by `eopt.solve`, {plain:.6f} by a plain cvxpy model",
        consistent_if(np.allclose(list(values.values()), c.plain, rtol=1e-5, atol=0)),
        f"{setting} {deletion}.",
        {**{name: optimum(value) for name, value in values.items()}, **counts},
    )


def _compact(r: Results) -> Claim:
    lost = sum(int((~kept.holds(interval.chebyshev_points())).sum()) for kept in r.intervals)
    first, last = r.intervals[0], r.intervals[-1]
    return Claim(
        "compact",
        "Theorem 1 holds on a compact, uncountable region",
        "stated",
        "{first:.0%} of [-1, 1] is kept from a pilot on {coarse} points, {last:.0%} from {fine}",
        consistent_if(lost == 0 and last.length < first.length < 2),
        "Polynomial regression of degree {degree}, with h from the roots of a derivative. Over "
        "{pilots} pilots, {lost} of the optimal (Chebyshev) points are lost. See `interval.png`.",
        {
            "first": figure(first.length / 2, 0.01),
            "last": figure(last.length / 2, 0.5),  # h - λ1 is 1e-8 here, so the solver shows
            "coarse": first.grid_size,
            "fine": last.grid_size,
            "degree": interval.DEGREE,
            "pilots": len(r.intervals),
            "lost": lost,
        },
    )


def _power(r: Results) -> Iterator[Claim]:
    n, shared = len(example.lattice()), len(curves.SHARED_LOSSES)
    removed = {
        rule: np.array([1 - curves.kept(r.curves, m, rule)[:shared] / n for m in example.MODELS])
        for rule in ("D", "A", "paper")
    }
    coarse = r.runs["interaction", "coarse"]
    efficiency = coarse.deletion.value / r.whole["interaction"].bound
    at = curves.SHARED_LOSSES.index(1e-3)
    means = {rule: shares.mean(axis=1) for rule, shares in removed.items()}
    over = {rule: int((removed["paper"] > removed[rule]).sum()) for rule in "DA"}
    yield Claim(
        "less-powerful",
        "The rule is less powerful than those for D and other Φ_p criteria",
        "stated",
        "at 99.9% efficiency, D removes {D_quadratic:.0%}, A {A_quadratic:.0%} and Theorem 1 "
        "{paper_quadratic:.0%}; with the interaction, {D_interaction:.0%}, {A_interaction:.0%} "
        "and {paper_interaction:.0%}",
        tendency((means["paper"] < np.minimum(means["D"], means["A"])).all(), sum(over.values())),
        "Judged by the mean share removed over pilots of 68% to 99.99% efficiency. Of those "
        "{pilots} pilots, Theorem 1 removes more than D at {over_D} and more than A at {over_A}. "
        "The kind of pilot matters too: with the interaction, the coarse pilot is {efficiency:.1%} "
        "efficient and lets Theorem 1 delete {coarse} points. See `rules.png`.",
        {
            **{
                f"{rule}_{model}": Near(round(float(share), 4), absolute=0.02)
                for rule, shares in removed.items()
                for model, share in zip(example.MODELS, shares[:, at], strict=True)
            },
            **{f"over_{rule}": Near(times, absolute=1) for rule, times in over.items()},
            "pilots": removed["paper"].size,
            "efficiency": optimum(efficiency),
            "coarse": count(coarse.deleted),
        },
    )
    earlier = [point.support_lost for point in r.curves if point.rule[0] in curves.KIEFER]
    yield Claim(
        "earlier-rules",
        "The earlier rules for D and A delete no support point",
        "cited",
        "{lost} lost in {pilots} deletions",
        consistent_if(sum(earlier) == 0),
        "Against the D- and A-optimal designs that a general optimiser finds.",
        {"lost": sum(earlier), "pilots": len(earlier)},
    )
    kept = {model: curves.kept(r.curves, model, "paper") for model in example.MODELS}
    falls = {model: int((np.diff(counts) > 0).sum()) for model, counts in kept.items()}
    closer = 1 - np.array(curves.LOSSES) > efficiency
    beaten = int((n - kept["interaction"][closer] < coarse.deleted).sum())
    yield Claim(
        "closer-deletes-more",
        "Generally, the closer the pilot is to optimal, the more points are deleted",
        "stated",
        "{poor} at 90% efficiency, {good} within 1e-8 of the optimum",
        tendency(kept["quadratic"][-1] < kept["quadratic"][0], sum(falls.values()) + beaten),
        "The authors' \"generally\" allows for exceptions. In the paper's example, the count falls "
        "at {falls} of {steps} steps towards the optimum. With the interaction it ends at "
        "{stalled}, because λ1 is repeated at the optimum: {beaten} of the {closer} pilots that "
        "are more efficient than the coarse one delete fewer points. See `gap.png`.",
        {
            "poor": count(n - kept["quadratic"][1]),
            "good": count(n - kept["quadratic"][-1]),
            "stalled": count(n - kept["interaction"][-1]),
            "falls": Near(falls["quadratic"], absolute=1),
            "steps": len(curves.LOSSES) - 1,
            "beaten": Near(beaten, absolute=1),
            "closer": int(closer.sum()),
        },
    )


def _criterion(r: Results) -> Iterator[Claim]:
    f, w = regressors("quadratic"), r.whole["quadratic"].weights
    M, value = reference.information(f, w), r.whole["quadratic"].value
    z = np.vstack([np.random.RandomState(SEED).standard_normal((1000, 5)), r.proof.c.astype(float)])
    variance = ((z @ np.linalg.inv(M)) * z).sum(axis=1) / (z**2).sum(axis=1)
    limit = reference.kiefer_value(f, w, -1e7)
    yield Claim(
        "criterion",
        "λ1 is the limit of Φ_p as p → -∞, and 1/λ1 is the worst variance of a unit zᵀθ",
        "stated",
        "λ1 = {value:.7f}, Φ_p = {limit:.7f} at p = -1e7, 1/(worst variance) = {worst:.7f}",
        consistent_if(np.allclose([limit, 1 / variance.max()], value, rtol=1e-5, atol=0)),
        "At the example's optimum, over 1000 random directions and that of the exact witness.",
        {"value": optimum(value), "limit": optimum(limit), "worst": optimum(1 / variance.max())},
    )
    f2 = [[1, 2], [1, -2], [1, 0]]
    pair = [reference.information(f2, weights) for weights in ([1, 1, 0], [1, 1, 2])]
    optimal = all(reference.corollary_1(f2, x, np.diag([1, 0])) for x in ([1, 1, 0], [1, 1, 2]))
    yield Claim(
        "not-unique",
        "λ1 is not strictly concave, so the optimal M need not be unique",
        "stated",
        "{first} and {second} are both optimal",
        consistent_if(optimal and not np.allclose(pair[0], pair[1])),
        "For f = (1, 2), (1, -2), (1, 0), by Corollary 1.",
        {
            name: "diag({:g}, {:g})".format(*np.diag(matrix))
            for name, matrix in zip(["first", "second"], pair, strict=True)
        },
    )
    left, middle, right = (
        curves.smallest_eigenvalue(np.eye(2), np.array([4 + t, 4 - t])) for t in (-1, 0, 1)
    )
    yield Claim(
        "not-differentiable",
        "λ1 is not differentiable",
        "stated",
        "slopes {left:g} from the left and {right:g} from the right",
        consistent_if(not np.isclose(middle - left, right - middle)),
        "For M = diag(w, 1 - w) at w = 1/2.",
        {"left": figure(8 * (middle - left)), "right": figure(8 * (right - middle))},
    )
