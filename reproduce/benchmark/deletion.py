"""The paper's procedure and what it competes with, for the question whether deletion pays."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from eopt import reference
from eopt.reference.sdp import Solution
from reproduce.benchmark import peers
from reproduce.benchmark.data import Example
from reproduce.benchmark.judge import Answer
from reproduce.experiments import example

STAGES = ("pilot", "deletion", "final")
RANDOM_SHARE = example.RANDOM_PILOT_SIZE / len(example.lattice())


def by_cvxpy(form: Callable[..., Solution], solver: str, F: np.ndarray, tol: float) -> Answer:
    """The program in one of the reproduction's two forms. It makes no claim of success."""
    solution = form(F, solver, tol)
    values, V = np.linalg.eigh(solution.E)
    return Answer(np.arange(len(F)), solution.weights, V * np.sqrt(values.clip(0)), False)


def standard_form(F: np.ndarray, solver: str, tol: float) -> Solution:
    from reproduce.experiments import sdp  # late: it cannot be imported beside an earlier release

    return sdp.standard_form(F, solver, tol)


plain_sdp = partial(by_cvxpy, reference.solve_sdp, "clarabel")
SDP: dict[str, Callable[[np.ndarray, float], Answer]] = {
    "clarabel": plain_sdp,
    "qics": peers.qics,
    "sedumi": partial(by_cvxpy, reference.solve_sdp, "sedumi"),
    "sedumi, standard form": partial(by_cvxpy, standard_form, "sedumi"),
}


def route(pilot: str, backend: str, data: Example, tol: float, seed: int) -> Answer:
    """Solve on the pilot set, delete by Theorem 1, and solve on the rest; or solve it "whole"."""
    F, solve = data.F, SDP[backend]
    if pilot == "whole":
        return solve(F, tol)
    clock = [time.perf_counter()]
    rows = data.coarse
    if pilot == "random":
        rows = np.sort(
            np.random.RandomState(seed).permutation(len(F))[: round(RANDOM_SHARE * len(F))]
        )
    weights = np.bincount(rows, solve(F[rows], tol).weights.clip(0), len(F))
    clock.append(time.perf_counter())
    keep = reference.theorem_1(F, weights).keep
    clock.append(time.perf_counter())
    final = solve(F[keep], tol)
    clock.append(time.perf_counter())
    details = dict(zip(STAGES, np.diff(clock).tolist(), strict=True)) | {"kept": len(keep)}
    return final._replace(support=keep, details=details)


def elfving(data: Example, _: None, seed: int) -> bool:
    """The Elfving method's linear program for one random point. The method needs n of them."""
    return reference.elfving_deletes(data.F, np.random.RandomState(seed).randint(len(data.F)))
