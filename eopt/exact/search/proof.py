"""Proving a design of whole runs optimal, where the complete search applies to its problem."""

import math

import numpy as np

from eopt.exact.search.complete import CompleteSearch
from eopt.exact.search.levels import Level
from eopt.numerics.checks import Indices

PROVED = 1e-6  # the search looks for designs that are better by this share
MAX_ENTRIES = 50_000  # of the regressors, up to which it is considered
MAX_CONDITION = 1e5  # of the regressors, up to which its tests are safe from rounding


def prove(level: Level, value: float, effort: float, improve: bool) -> float:
    """A value that no design exceeds: just over this one or the best found, or else infinity.

    Better designs go to the level's archive. Unless `improve`, the first of them ends the search.
    """
    spec, working, archive = level.spec, level.working, level.archive
    caps_only = not (spec.constraints and len(working.constraints.low))
    small = np.prod(working.trials.shape) <= MAX_ENTRIES and not working.trials.error
    if not (working.exhaustive and caps_only and small and not spec.blocks and value):
        return math.inf
    basis = level.evaluator.basis / np.sqrt(spec.runs)
    if np.linalg.cond(basis * working.span.scale[:, None]) > MAX_CONDITION:
        return math.inf
    fixed, K = spec.fixed @ basis, basis.T @ spec.K
    L = np.linalg.lstsq(basis, working.unconstrained.approximate.dual_factor)[0]
    rows, caps = working.rows @ basis, working.constraints.caps
    search = CompleteSearch(rows, caps, spec.runs, fixed.T @ fixed, K @ K.T, L)

    def to_beat() -> float:
        return max(value, archive.value) * (1 + PROVED)

    def better(indices: Indices) -> float:
        archive.offer(level.evaluator.at(level.named(indices)))
        return to_beat()

    def stop() -> bool:
        return (not improve and archive.value > value) or working.deadline.passed

    return to_beat() if search.run(to_beat(), effort, better, stop) else math.inf
