"""The paper's procedure: solve on a pilot set, delete by Theorem 1, solve on what remains."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from eopt import reference
from eopt.reference.sdp import Solution
from eopt.reference.theorem import Deletion
from reproduce.experiments import example

SEED = 0


@dataclass(frozen=True)
class Run:
    model: str
    pilot: str
    pilot_weights: np.ndarray  # over all points, like `final.weights`
    deletion: Deletion
    final: Solution

    @property
    def name(self) -> str:
        return f"{self.model}_{self.pilot}"

    @property
    def deleted(self) -> int:
        return len(self.pilot_weights) - len(self.deletion.keep)


@cache
def regressors(model: str) -> np.ndarray:
    return example.regressors(example.grid(), model)


def solve_on(model: str, rows: np.ndarray, solver: str, tol: float | None = None) -> Solution:
    """The SDP on some of the points, with its weights spread back over all of them."""
    f = regressors(model)
    solution = reference.solve_sdp(f[rows], solver, tol)
    return solution._replace(weights=np.bincount(rows, solution.weights, len(f)))


def run(model: str, pilot: str, solver: str, say: Callable[[str], None]) -> Run:
    f, rows = regressors(model), example.pilot_set(pilot, SEED)
    start = solve_on(model, rows, solver)
    say(f"  {pilot} pilot on {len(rows)} points: λ1 = {start.value:.8f}")
    deletion = reference.theorem_1(f, start.weights)
    say(f"    Theorem 1 deletes {len(f) - len(deletion.keep)}")
    final = solve_on(model, deletion.keep, solver)
    say(f"    SDP on the other {len(deletion.keep)}: λ1 = {final.value:.8f}")
    return Run(model, pilot, start.weights, deletion, final)
