"""Helpers for the tests of single screening rules."""

import numpy as np
from scipy.linalg import lapack

from eopt import Candidates
from eopt.core.reduced import reduce_problem
from eopt.numerics.rounding import Transformed
from eopt.screening.pilot import make_pilot
from eopt.solver.span import find_span


def pilot_for(F, weights, error=0.0, **general):
    """The pilot, for candidates that declare this `error`."""
    trials = Candidates(np.asarray(F, dtype=float))
    problem = reduce_problem(trials, **general)
    span, weights = find_span(problem), np.asarray(weights, dtype=float)
    problem.trials.error = error
    return make_pilot(problem, span, np.flatnonzero(weights), weights[weights > 0])


def seen(Y, slop=0.0):
    return Transformed(Y, (Y**2).sum(axis=(0, 2)), np.full(Y.shape[1], slop))


def assert_divides(rule, Y, score, slop, within=1e-4):
    """A trial scaled to a score of 1 - slop is on the edge: kept outside it, and not inside."""
    edge = Y * np.sqrt((1 - slop) / score)[:, None]
    keep = rule(seen(np.concatenate([edge * (1 + within), edge * (1 - within)], axis=1), slop))
    assert keep.dtype == bool
    assert keep.tolist() == [True] * len(score) + [False] * len(score)


def misreport(patch, routine, factor):
    honest = getattr(lapack, routine)
    patch.setattr(lapack, routine, lambda *args: (honest(*args)[0] * factor, 0))
