"""Small slips in the text, each with its evidence. None of them touches Theorem 1."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog

from eopt import reference
from reproduce.claims.claim import Claim, consistent_if, exact_if, figure
from reproduce.experiments import example
from reproduce.experiments.pipeline import regressors
from reproduce.experiments.results import Results


def claims(r: Results) -> Iterator[Claim]:
    yield from _in_the_proofs(r)
    yield from _about_elfving()
    yield from _in_the_example()


def _in_the_proofs(r: Results) -> Iterator[Claim]:
    f, c = regressors("quadratic"), r.proof.c.astype(float)
    M = reference.information(f, np.ones(len(f)))
    lam, U = np.linalg.eigh(M)
    trace = c @ M @ c / (c @ c)
    yield Claim(
        "slip-trace",
        "The proof of Theorem 1 twice uses λ1 ≥ tr(ME)",
        "λ1 ≥ tr(ME)",
        "λ1 = {value:.5f}, tr(ME) = {trace:.5f}, λ1(M*) = {best:.5f}",
        consistent_if(lam[0] >= trace),
        "For the uniform design. The proof needs only λ1(M*) ≥ tr(ME), which holds; and "
        "tr(KE) > 0 because K is positive definite. The theorem stands.",
        {"value": figure(lam[0]), "trace": figure(trace), "best": figure(float(r.proof.value))},
    )
    near, far = (lam[0] / (h - lam[0]) for h in (2 * lam[0], 3 * lam[0]))
    yield Claim(
        "slip-interval",
        "The proof of Lemma 3 calls the interval of y increasing with h",
        "increasing",
        "[0, {near:g}) at h = 2·λ1, [0, {far:g}) at h = 3·λ1",
        consistent_if(far > near),
        "It shrinks, which is the direction that the proof needs. The lemma stands.",
        {"near": figure(near), "far": figure(far)},
    )
    V = np.c_[U, -U[:, :2]]
    alpha = reference.best_alpha((f @ V) ** 2)
    yield Claim(
        "slip-lp",
        "The linear program (4) gives α m entries, and the line before it k",
        "m or k",
        "{entries} entries for s = {s} eigenvectors and m = {m}",
        exact_if(len(alpha) == len(lam)),
        "There is one weight for each of the s chosen eigenvectors. In the example s = m.",
        {"entries": len(alpha), "s": V.shape[1], "m": len(lam)},
    )


def _about_elfving() -> Iterator[Claim]:
    f, weights = np.array([[1, 2], [1, -2], [1, 0]]), [1, 1, 2]
    optimal, deleted = (
        reference.corollary_1(f, weights, np.diag([1, 0])),
        reference.elfving_deletes(f, 2),
    )
    yield Claim(
        "slip-elfving",
        "Removing points that are not extreme in the Elfving set loses no optimal design",
        "for any Φ",
        "a design that uses such a point is E-optimal: {lost}",
        consistent_if(not (optimal and deleted)),
        "For f = (1, 2), (1, -2), (1, 0), the weights 1/4, 1/4, 1/2 pass Corollary 1, and the "
        "third point is the midpoint of the others. The optimal value is never lost.",
        {"lost": optimal and deleted},
    )
    f = np.array([[1, 0], [-1, 0], [0, 1]])
    stays = []
    for x in range(len(f)):  # the program as printed; `reference.elfving_deletes` mends it
        others = np.vstack([np.delete(f, x, axis=0), -f])
        ones = np.ones(len(others))
        stays.append(
            not linprog(0 * ones, A_eq=np.vstack([others.T, ones]), b_eq=[*f[x], 1]).success
        )
    yield Claim(
        "slip-elfving-signs",
        "The Elfving program needs only that f(y) ≠ f(x) for y ≠ x",
        "assumed",
        "as printed it keeps {printed} of 3 points, with ours {ours}",
        consistent_if(np.linalg.matrix_rank(f[stays]) == 2),
        "It also needs f(y) ≠ -f(x). For f = (1, 0), (-1, 0), (0, 1), the first two delete each "
        "other if all are tested before any is removed, and no design is left nonsingular.",
        {"printed": sum(stays), "ours": len(reference.elfving_keep(f))},
    )


def _in_the_example() -> Iterator[Claim]:
    k = np.arange(-50, 51)
    printed = int((k <= float(example.SLOPE) * k[:, None] + 40 * float(example.INTERCEPT)).sum())
    yield Claim(
        "slip-coarse-range",
        "The coarse grid has the levels ±k/40 for k = 0, …, 50",
        "3717 points",
        "{printed} points; k = 0, …, 40 gives {mended}",
        exact_if(printed == 3717),
        "Levels past k = 40 lie outside the square, so 40 is meant.",
        {"printed": printed, "mended": len(example.lattice(40))},
    )
    rounded = len(example.lattice(slope=Fraction("-4.51"), intercept=Fraction("0.61")))
    yield Claim(
        "slip-caption",
        "The caption of Figure 1 gives the constraint as x2 ≤ -4.51·x1 + 0.61",
        "14701 points",
        "{rounded} points",
        exact_if(rounded == 14701),
        "The caption rounds. The four-digit values in the text give the paper's count.",
        {"rounded": rounded},
    )
