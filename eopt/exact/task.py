"""The problem that the search works on, and the one way to value a design."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.core.criterion import criterion, reciprocal_condition
from eopt.core.reduced import Folded, Reduced
from eopt.design import Design, solve
from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import divide, flat, triangle, weighted
from eopt.solver.pricing import sample, union
from eopt.solver.span import Span, find_span

MAX_DOUBT = 1e-4  # a bound on the relative error that factoring the matrices H may cause
RIDGE = 1e-8  # information added in every direction, as a share of the approximate optimum's


class Runs(NamedTuple):
    """The new runs of an exact design."""

    support: Indices  # sorted
    counts: Indices
    value: float  # of the total information, not yet divided by the number of runs
    direction: Floats


@dataclass(frozen=True)
class Task:
    """Choose `runs` trials for the largest t with heldᵀheld + Σ H ⪰ t·KKᵀ."""

    trials: Candidates
    runs: int
    repeats: bool
    held: Floats  # rows that carry the prior and the runs already made
    K: Floats
    span: Span
    approximate: Design  # the optimum if runs could be split; its value is per new run
    frame: Floats  # (m, rank): coordinates in which good designs are well conditioned

    def plan(self, support: Indices, counts: Indices) -> Runs:
        """The design with these counts, valued from the data as given."""
        X = np.concatenate([self.held, weighted(self.trials.take(support), counts.astype(float))])
        return Runs(support, counts, *criterion(X, self.K, self.span.scale))

    def framed(self, rows: Floats) -> Floats:
        """(k, r, m) trials in the frame's coordinates."""
        return (flat(rows) @ self.frame).reshape(*rows.shape[:2], -1)

    def floor(self) -> Floats:
        """What every design starts with, in the frame. The ridge ranks singular designs."""
        ridge = np.sqrt(RIDGE * self.runs) * np.eye(self.frame.shape[1])
        return triangle(np.concatenate([self.held @ self.frame, ridge]))


def make_task(problem: Reduced, runs: int, repeats: bool, held: Floats) -> Task:
    trials = relaxed = problem.given
    if len(held):
        held = triangle(held)[: len(held)]
        relaxed = Folded(trials, held / np.sqrt(runs))  # as a prior, it would lose half the digits
    span = find_span(replace(problem, trials=relaxed))
    approximate = solve(relaxed, subsystem=problem.subsystem)

    # The approximate optimum may be singular, or nearly so: a little of the rest makes up for it.
    rest = union(span.anchors, approximate.support, sample(len(trials), 64))
    optimal = weighted(relaxed.take(approximate.support), approximate.weights)
    X = np.concatenate([optimal, flat(relaxed.take(rest)) * np.sqrt(1e-4 / len(rest))])
    rank = len(span.columns)
    frame = np.zeros((trials.parameters, rank))
    R = triangle(X[:, span.columns])
    if trials.error > MAX_DOUBT * reciprocal_condition(R) ** 2:
        raise InputError(
            "the matrices H are too ill conditioned to compare exact designs; centre the "
            "factors, or give the regressors themselves"
        )
    frame[span.columns] = divide(np.eye(rank), R)
    return Task(trials, runs, repeats, held, problem.K, span, approximate, frame)
