"""Section 2, tried on the example. The test suite tries it on many harder problems."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial

from eopt import reference
from reproduce.claims.claim import Claim, Near, consistent_if, error, exact_if, figure, optimum
from reproduce.experiments.pipeline import SEED, regressors
from reproduce.experiments.results import Results
from reproduce.experiments.studies import PARTS


def claims(r: Results) -> Iterator[Claim]:
    yield from _equivalence(r)
    yield from _theorem(r)
    yield from _lemmas(r)
    yield from _choice_of_z()


def _equivalence(r: Results) -> Iterator[Claim]:
    f = regressors("quadratic")
    c = r.proof.c.astype(float)
    E = np.outer(c, c) / (c @ c)
    optimal = np.bincount(
        r.proof.support, [float(r.proof.weights[x]) for x in r.proof.support], len(f)
    )
    designs = [optimal, np.ones(len(f)), *(run.pilot_weights for run in r.runs.values())]
    matrices = np.array([reference.information(f, w) for w in designs])
    matrices = (matrices + matrices.mT) / 2
    accepted = [reference.lemma_1(M, matrices, E) for M in matrices[:2]]
    yield Claim(
        "lemma-1",
        "Lemma 1: M is E-optimal in a set exactly when it has a witness E",
        "cited",
        "the optimal M passes: {optimal}; the uniform design's passes: {uniform}",
        consistent_if(accepted == [True, False]),
        "The set holds these two and the four pilots' matrices. E is the exact witness.",
        dict(zip(["optimal", "uniform"], accepted, strict=True)),
    )
    tight = reference.equality_points(f, optimal, E)
    yield Claim(
        "corollary-1",
        "Corollary 1: tr(H(x)E) ≤ λ1 everywhere, with equality on the support",
        "proved",
        "equality at {tight} points, the support of the exact design",
        exact_if(np.array_equal(tight, r.proof.support)),
        "Shown in rational arithmetic, and again by `eopt.reference.equality_points`.",
        {"tight": len(tight)},
    )
    whole = r.whole["interaction"]
    lam, U = np.linalg.eigh(reference.information(regressors("interaction"), whole.weights))
    inside = lam < lam[0] * (1 + 1e-4)
    outside = abs(1 - np.trace(U[:, inside].T @ whole.E @ U[:, inside]))
    yield Claim(
        "witness-eigenspace",
        "E is a mixture of u uᵀ over eigenvectors u of λ1",
        "stated",
        "a share {outside:.0e} of tr E lies outside that eigenspace",
        consistent_if(outside < 1e-5),
        "In the interaction model, where λ1 has multiplicity {multiplicity} at the optimum.",
        {"outside": error(outside, 1e-5), "multiplicity": inside.sum()},
    )


def _theorem(r: Results) -> Iterator[Claim]:
    lost = [len(np.setdiff1d(r.supports[run.model], run.deletion.keep)) for run in r.runs.values()]
    lost += [point.support_lost for point in r.curves if point.rule == "paper"]
    lost += [len(np.setdiff1d(r.supports[m], r.kept_at_optimum[m]["paper"])) for m in r.supports]
    lost += [t.support_lost for t in r.studies.trials if (t.study, t.pilot) in PARTS]
    more = [t.support_lost for t in r.studies.trials if (t.study, t.pilot) not in PARTS]
    more += [len(np.setdiff1d(r.supports[run.model], run.aligned.keep)) for run in r.runs.values()]
    yield Claim(
        "theorem-1",
        "Theorem 1: no point that supports an E-optimal design is deleted",
        "proved",
        "{lost} lost in {pilots} deletions, and {more} more with the aligned basis or SeDuMi",
        exact_if(sum(lost + more) == 0),
        "Every deletion in the runs, curves and studies is compared with the {quadratic} points, "
        "or {interaction} with the interaction, that are proved in exact arithmetic to hold every "
        "optimal support. The verdict is on these deletions; the theorem's proof is the paper's.",
        {
            "lost": sum(lost + more),
            "pilots": len(lost),
            "more": len(more),
            **{model: len(support) for model, support in r.supports.items()},
        },
    )
    held = sum(
        run.deletion.value <= r.whole[run.model].bound
        and r.whole[run.model].value <= run.deletion.h
        for run in r.runs.values()
    )
    yield Claim(
        "h-bounds",
        "Theorem 1: h ≥ λ* ≥ λ1",
        "proved",
        "true in {held} of {runs} runs",
        consistent_if(held == len(r.runs)),
        "λ* comes from the SDP on all the points.",
        {"held": held, "runs": len(r.runs)},
    )
    f, weights = np.vander(np.linspace(-1, 1, 5), 3), [1, 0, 3, 0, 1]
    result = reference.theorem_1(f, weights)
    best = reference.solve_sdp(f, r.solver).value
    yield Claim(
        "h-equals-lambda",
        "Theorem 1: if h = λ1, the design is optimal",
        "proved",
        "h = {h:.6f}, λ1 = {value:.6f}, optimum {best:.6f}",
        consistent_if(np.allclose([result.h, best], result.value, rtol=1e-5, atol=0)),
        "Quadratic regression on five points of [-1, 1], with weights 1/5, 3/5, 1/5 at -1, 0, 1.",
        {"h": figure(result.h), "value": figure(result.value), "best": optimum(best)},
    )


def _lemmas(r: Results) -> Iterator[Claim]:
    f, run = regressors("interaction"), r.runs["interaction", "coarse"]
    M, h = reference.information(f, run.pilot_weights), run.deletion.h
    lam, U = np.linalg.eigh(M)
    q, limit = (f @ U) ** 2, lam[0] / (h - lam[0])
    on = "For all the points of the interaction model, from the coarse pilot"

    g = np.array([reference.g(q, lam, h, y) for y in np.linspace(0, limit, 40, endpoint=False)])
    concave = int((np.diff(g, 2, axis=0) < -1e-12 * g[1:-1]).any(axis=0).sum())
    yield Claim(
        "lemma-2",
        "Lemma 2: g is convex in y",
        "proved",
        "{concave} points have a negative second difference",
        consistent_if(concave == 0),
        f"{on}, at 40 values of y.",
        {"concave": concave},
    )
    slope = (h * (f**2).sum(axis=1) - ((f @ M) * f).sum(axis=1)) / lam[0] ** 2
    difference = (reference.g(q, lam, h, 1e-7) - reference.g(q, lam, h, -1e-7)) / 2e-7
    worst, y = np.abs(difference - slope).max() / np.abs(slope).max(), reference.best_y(q, lam, h)
    moved = int(np.count_nonzero(reference.best_y(q, lam, lam[-1])))
    yield Claim(
        "y-zero",
        "The derivative at y = 0 is (h·tr H - tr HM)/λ1², and y = 0 is best whenever h ≥ λm",
        "stated",
        "it matches a finite difference to {worst:.0e}; at h = λm, y > 0 at {moved} points",
        consistent_if(worst < 1e-6 and moved == 0),
        f"{on}. (At h = λm the text's strict inequality is an equality, which is enough.)",
        {"worst": error(worst, 1e-6), "moved": moved},
    )
    # In t = y / limit, the derivative's numerator is Σ q_i (h - λ_i) Π_(j≠i) denominator_j².
    squares = [Polynomial([1, (value - h) / (h - lam[0])]) ** 2 for value in lam]
    terms = [
        np.prod(np.array(squares[:i] + squares[i + 1 :], dtype=object)) for i in range(len(lam))
    ]
    sample = np.random.RandomState(SEED).choice(len(f), 50, replace=False)
    numerators = [
        sum(a * term for a, term in zip(q[x] * (h - lam), terms, strict=True)) for x in sample
    ]
    inner = [(p, y[x] / limit) for p, x in zip(numerators, sample, strict=True) if y[x] > 0]
    roots = sum(p(t * (1 - 1e-4)) < 0 < p(t * (1 + 1e-4)) for p, t in inner)
    yield Claim(
        "y-root",
        "Otherwise the best y is a root of a polynomial of degree at most 2m",
        "stated",
        "degree {degree} for m = {m}; it changes sign at our y for {roots} of {sample} points",
        consistent_if(0 < roots == len(inner) and terms[0].degree() <= 2 * len(lam)),
        "The numerator of the derivative has degree 2m - 2. We find its root by bisection.",
        {"degree": terms[0].degree(), "m": len(lam), "roots": roots, "sample": len(inner)},
    )
    G = np.array([reference.G(q, lam, h * factor) for factor in (1, 1.01, 1.1, 2, 10)])
    falling = int((np.diff(G, axis=0) < -1e-9 * G[1:]).any(axis=0).sum())
    yield Claim(
        "lemma-3",
        "Lemma 3: G(x, h) does not fall as h grows",
        "proved",
        "it falls at {falling} points",
        consistent_if(falling == 0),
        f"{on}, at five values of h.",
        {"falling": falling},
    )


def _choice_of_z() -> Iterator[Claim]:
    f = regressors("interaction")
    q = (f @ np.linalg.eigh(reference.information(f, np.ones(len(f))))[1]) ** 2
    best = (q @ reference.best_alpha(q)).max()
    rivals = np.random.RandomState(SEED).dirichlet(np.full(q.shape[1], 0.2), 300)
    rival = min((q @ alpha).max() for alpha in rivals)
    yield Claim(
        "lp",
        "One linear program gives the α that minimises h",
        "stated",
        "h = {best:.5f}, against {rival:.5f} for the best of 300 random α",
        consistent_if(best <= rival * (1 + 1e-7)),
        "For the uniform design in the interaction model.",
        {"best": figure(best), "rival": figure(rival)},
    )
    small = [reference.theorem_1([[4, 4], [1, -1]], [1, 16], extra) for extra in (0, 100)]
    yield Claim(
        "extra-eigenvectors",
        "Where λ1 is repeated, more of its eigenvectors can improve h",
        "suggested",
        "h/λ1 falls from {plain:.2f} to {more:.2f} with 100 more",
        consistent_if(small[1].h < small[0].h),
        "For f = (4, 4) and (1, -1) with weights 1/17 and 16/17, so that M is a multiple of I.",
        {
            "plain": figure(small[0].h / small[0].value),
            "more": Near(round(small[1].h / small[1].value, 4), absolute=0.1),
        },
    )
