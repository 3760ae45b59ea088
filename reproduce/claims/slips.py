"""Errata of substance. None of them changes Theorem 1 or a result of the example."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from eopt import reference
from reproduce.claims.claim import Claim, erratum_unless, figure
from reproduce.experiments.pipeline import regressors
from reproduce.experiments.results import Results


def claims(r: Results) -> Iterator[Claim]:
    yield from _in_the_proof(r)
    yield from _about_elfving()


def _in_the_proof(r: Results) -> Iterator[Claim]:
    f, c = regressors("quadratic"), r.proof.c.astype(float)
    M = reference.information(f, np.ones(len(f)))
    lam = np.linalg.eigvalsh(M)
    trace = c @ M @ c / (c @ c)
    yield Claim(
        "slip-trace",
        "The proof of Theorem 1 twice uses λ1 ≥ tr(ME)",
        "λ1 ≥ tr(ME)",
        "λ1 = {value:.5f}, tr(ME) = {trace:.5f}, λ1(M*) = {best:.5f}",
        erratum_unless(lam[0] >= trace),
        "These values are for the uniform design. The proof needs only λ1(M*) ≥ tr(ME), which "
        "holds and which its next display uses; and tr(KE) > 0 because K is positive definite. "
        "The theorem stands.",
        {"value": figure(lam[0]), "trace": figure(trace), "best": figure(float(r.proof.value))},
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
        "an E-optimal design " + ("can use" if optimal and deleted else "avoids") + " such a point",
        erratum_unless(not (optimal and deleted)),
        "For f = (1, 2), (1, -2), (1, 0), the weights 1/4, 1/4, 1/2 pass Corollary 1, and the "
        "third point is the midpoint of the others. The optimal value is never lost, and some "
        "optimal design always remains.",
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
        erratum_unless(np.linalg.matrix_rank(f[stays]) == 2),
        "It also needs f(y) ≠ -f(x). For f = (1, 0), (-1, 0), (0, 1), the first two delete each "
        "other if all are tested before any is removed, and no design is left nonsingular.",
        {"printed": sum(stays), "ours": len(reference.elfving_keep(f))},
    )
