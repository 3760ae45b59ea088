"""The paper's procedure: solve on a pilot set, delete by Theorem 1, solve on what remains."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from eopt import reference
from eopt.reference.sdp import Solution
from eopt.reference.theorem import Deletion
from reproduce.experiments import example, sdp

SEED = 0


@dataclass(frozen=True)
class Run:
    model: str
    pilot: str
    pilot_weights: np.ndarray  # over all points, like `final.weights`
    deletion: Deletion
    final: Solution
    witness: np.ndarray  # the pilot's E
    aligned: Deletion  # from the same pilot, with the basis that diagonalises its witness

    @property
    def name(self) -> str:
        return f"{self.model}_{self.pilot}"

    @property
    def deleted(self) -> int:
        return len(self.pilot_weights) - len(self.deletion.keep)

    @property
    def deleted_aligned(self) -> int:
        return len(self.pilot_weights) - len(self.aligned.keep)


@cache
def regressors(model: str) -> np.ndarray:
    return example.regressors(example.grid(), model)


def solve_on(model: str, rows: np.ndarray, solver: str, tol: float | None = None) -> Solution:
    """The SDP on some of the points, with its weights spread back over all of them."""
    f = regressors(model)
    solution = sdp.solve(f[rows], solver, tol)
    return solution._replace(weights=np.bincount(rows, solution.weights, len(f)))


def run(model: str, pilot: str, solver: str, say: Callable[[str], None]) -> Run:
    f, rows = regressors(model), example.pilot_set(pilot, SEED)
    start = solve_on(model, rows, solver)
    say(f"  {pilot} pilot on {len(rows)} points: λ1 = {start.value:.8f}")
    deletion = reference.theorem_1(f, start.weights)
    aligned = reference.theorem_1(f, start.weights, align=start.E)
    counts = [len(f) - len(found.keep) for found in (deletion, aligned)]
    say(f"    Theorem 1 deletes {counts[0]}, and with the aligned basis {counts[1]}")
    final = solve_on(model, deletion.keep, solver)
    say(f"    SDP on the other {len(deletion.keep)}: λ1 = {final.value:.8f}")
    return Run(model, pilot, start.weights, deletion, final, start.E, aligned)
