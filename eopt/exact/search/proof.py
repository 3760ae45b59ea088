"""Proving an exact design optimal, by setting up and running the branch and bound of complete.py.

That is tried only for a small, well conditioned region whose points are all listed, with no blocks
and no constraints but caps or a ban on repeats.
"""

import numpy as np

from eopt.exact.search.complete import CompleteSearch
from eopt.exact.search.driver import Search
from eopt.numerics.checks import Indices

PROVED = 1e-6  # the search looks for designs that are better by this share
MAX_ENTRIES = 50_000  # the most entries of the regressors for which a proof is tried
MAX_CONDITION = 1e5  # the regressors' largest condition number at which pruning is safe


def prove(search: Search, value: float, improve: bool) -> None:
    """Try to show that no exact design beats this total value, or the archive's best.

    If the complete search applies and finishes, `Archive.proved` is set to just over that value.

    improve: whether to go on after finding a better design. Either way it goes to the archive.
    """
    spec, working, archive = search.spec, search.working, search.archive
    caps_only = not (spec.constraints and len(working.constraints.low))
    small = np.prod(working.trials.shape) <= MAX_ENTRIES and not working.trials.error
    if not (working.exhaustive and caps_only and small and not spec.blocks and value):
        return
    level = search.finest
    basis = level.evaluator.basis / np.sqrt(spec.runs)
    if np.linalg.cond(basis * working.span.scale[:, None]) > MAX_CONDITION:
        return
    fixed, K = spec.fixed @ basis, basis.T @ spec.K
    L = np.linalg.lstsq(basis, working.unconstrained.approximate.dual_factor)[0]
    rows, caps = working.rows @ basis, working.constraints.caps
    complete = CompleteSearch(rows, caps, spec.runs, fixed.T @ fixed, K @ K.T, L)

    def to_beat() -> float:
        return max(value, archive.value) * (1 + PROVED)

    def better(indices: Indices) -> float:
        archive.offer(level.evaluator.at(level.named(indices)))
        return to_beat()

    def stop() -> bool:
        return (not improve and archive.value > value) or working.deadline.passed

    if complete.run(to_beat(), search.effort, better, stop):
        archive.proved = to_beat()
