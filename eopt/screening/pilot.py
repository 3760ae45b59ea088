"""A pilot design, in the basis where its M is the identity and KKᵀ is diagonal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from eopt.candidates import Candidates
from eopt.core.reduced import Reduced
from eopt.numerics.checks import EPS, Floats, Indices
from eopt.numerics.linalg import divide, triangle, triangle_of, weighted
from eopt.numerics.rounding import Transformed, score_ceilings, trace_floor, transform
from eopt.solver.span import Span


@dataclass(frozen=True)
class Pilot:
    """A design with a basis T for which TᵀMT ⪰ I and TᵀKKᵀT ⪯ diag(kappa), whatever the rounding.

    Without a subsystem, T's columns are M's eigenvectors and kappa bounds 1/λ_i(M) from above.
    In this basis every dual optimum N has tr N ≤ 1 and Σ kappa_i N_ii ≥ 1/λ*, and a point that
    supports an optimal design has tr(Ĥ N) ≥ 1 - slop.
    """

    problem: Reduced
    span: Span
    support: Indices  # heaviest first
    weights: Floats  # their exact sum is at most 1
    T: Floats
    kappa: Floats

    @property
    def floor(self) -> float:
        """A proved lower bound on the design's value."""
        return (1 - 2 * EPS) / float(self.kappa.max())

    def see(self, rows: Floats) -> Transformed:
        return transform(rows, self.T, self.problem.trials.error)


def information_root(problem: Reduced, support: Indices, shares: Floats) -> Floats:
    """The triangular R with RᵀR = M, for weights of the core problem on any number of points."""
    R = np.empty((0, problem.trials.parameters))
    return triangle_of(R, (weighted(X, shares[at]) for at, X in problem.trials.batches(support)))


def make_pilot(problem: Reduced, span: Span, support: Indices, weights: Floats) -> Pilot | None:
    """The pilot with these weights of the core problem; None if rounding leaves no proof."""
    trials, columns, rank = problem.trials, span.columns, len(span.columns)
    order = np.argsort(-weights, kind="stable")
    support, weights = support[order], weights[order] / (math.fsum(weights) * (1 + 4 * EPS))
    R = triangle(information_root(problem, support, weights)[:, columns])
    if not R.diagonal().all():
        return None
    V = np.linalg.svd(divide(problem.K[columns].T, R))[2].T
    T = np.zeros((trials.parameters, rank))
    T[columns] = lapack.dtrtrs(R, V)[0]

    # Measure how far TᵀMT is from I, and stretch T by that much.
    M, doubt, additions = np.zeros((rank, rank)), 0.0, 0
    for at, rows in trials.batches(support):
        seen = transform(rows, T, trials.error)
        X = (seen.Y * np.sqrt(weights[at])[:, None]).reshape(rank, -1)
        M += X @ X.T
        doubt += float(weights[at] @ seen.slop)
        additions = max(additions, X.shape[1]) + 1
    doubt += np.linalg.norm(M - np.eye(rank)) + (additions + 8) * EPS * np.trace(M)
    if not doubt < 0.5:
        return None
    T /= np.sqrt(1 - doubt)

    seen = transform(problem.K.T[None], T)
    C = seen.Y[:, 0] @ seen.Y[:, 0].T
    kappa = C.diagonal() + np.linalg.norm(C - np.diag(C.diagonal())) * (1 + 1e-9) + seen.slop[0]
    return Pilot(problem, span, support, weights, T, kappa)


def proved_bound(trials: Candidates, K: Floats, L: Floats) -> float:
    """A number h ≥ λ*, from any factor L. It is infinite if L proves nothing."""
    top = np.max([score_ceilings(rows, L, trials.error).max() for _, rows in trials.blocks()])
    floor = trace_floor(K, L)
    return float(top / floor * (1 + 2 * EPS)) if floor > 0 and top < np.inf else np.inf
