"""The slow studies of `--full`: why the four deletion counts vary, and by how much."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from eopt import reference
from eopt.reference.sdp import Solution, optimise
from reproduce.experiments import example
from reproduce.experiments.pipeline import SEED, regressors, solve_on
from reproduce.experiments.provenance import provenance

SEEDS = 200
SEDUMI_SEEDS = 20
TOLERANCES = tuple(10.0**-k for k in range(4, 13))
OPTIMAL_PILOTS = 100
PERTURBATION = 1e-5  # relative; enough to outweigh the solver's error in a repeated eigenvalue
PARTS = (  # the studies that every release has stored, each with the pilot that it varies
    ("seeds", "random"),
    ("eigenvectors", "random"),
    ("tolerances", "random"),
    ("tolerances", "coarse"),
    ("optimal pilots", "coarse"),
)
Pilot = tuple[str, str, str, np.ndarray, np.ndarray | None]  # study, pilot, setting, weights, align


class Trial(NamedTuple):
    study: str  # one of PARTS or "sedumi"; with "aligned " before it if Theorem 1 was
    model: str
    pilot: str
    setting: str  # the seed or the tolerance
    value: float  # λ1 of the pilot
    gap: float  # h / λ1 - 1
    deleted: int
    support_lost: int


@dataclass(frozen=True)
class Studies:
    trials: list[Trial]
    provenance: dict[str, Any]

    def select(self, field: str, model: str, pilot: str, study: str) -> np.ndarray:
        """One field of the trials of one study, for a model and pilot."""
        chosen = [t for t in self.trials if (t.model, t.pilot) == (model, pilot)]
        return np.array([getattr(t, field) for t in chosen if study == t.study])

    def with_sedumi_from(self, stored: "Studies") -> "Studies":
        """These studies, and the stored trials of SeDuMi if it was not installed to redo them."""
        kept = [trial for trial in stored.trials if trial.study.endswith("sedumi")]
        if not kept or any(trial.study.endswith("sedumi") for trial in self.trials):
            return self
        origin = stored.provenance.get("sedumi", stored.provenance)
        return Studies(self.trials + kept, self.provenance | {"sedumi": origin})

    def require_complete(self) -> None:
        """Refuse stored studies that lack a part, or hold something other than numbers."""
        for model, (study, pilot) in itertools.product(example.MODELS, PARTS):
            for field in ("gap", "deleted", "support_lost"):
                values = self.select(field, model, pilot, study)
                if not values.size or values.dtype.kind not in "if":
                    raise ValueError(f"the study of {study} is incomplete; run with --full")


def measure(solver: str, supports: dict[str, np.ndarray], say: Callable[[str], None]) -> Studies:
    """Theorem 1 from each pilot design. `supports` holds each model's true support."""
    has_sedumi = find_spec("sedumipy") is not None
    if not has_sedumi:
        say("the study of SeDuMi is not redone: it needs eopt's `sedumi` extra")
    trials = []
    for model in example.MODELS:
        f = regressors(model)
        pilots = itertools.chain(_pilots(model, solver), _by_sedumi(model) if has_sedumi else ())
        for number, (study, pilot, setting, weights, align) in enumerate(pilots):
            keep, value, h, _ = reference.theorem_1(f, weights, align=align)
            rounded = float(f"{value:.10g}"), float(f"{h / value - 1:.3g}")
            counts = len(f) - len(keep), len(np.setdiff1d(supports[model], keep))
            trials.append(Trial(study, model, pilot, setting, *rounded, *counts))
            if number % 40 == 0:
                say(f"{model} model, study of {study}: {setting}")
    return Studies(trials, provenance(solver, "sedumi") if has_sedumi else provenance(solver))


def _pilots(model: str, solver: str) -> Iterator[Pilot]:
    for seed in range(SEEDS):
        start = solve_on(model, example.pilot_set("random", seed), solver)
        yield from _each_basis("seeds", model, "random", str(seed), start)
        # Where λ1 is repeated, the pilot's last digits choose the eigenvectors of Theorem 1.
        noise = np.random.RandomState(seed).standard_normal(len(start.weights))
        yield "eigenvectors", "random", str(seed), start.weights * (1 + PERTURBATION * noise), None
    for pilot in example.PILOTS:
        rows = example.pilot_set(pilot, SEED)
        for tol in TOLERANCES:
            start = solve_on(model, rows, solver, tol)
            yield from _each_basis("tolerances", model, pilot, f"{tol:.0e}", start)
    for seed, weights in enumerate(_optimal_pilots(model, solver)):
        yield "optimal pilots", "coarse", str(seed), weights, None


def _by_sedumi(model: str) -> Iterator[Pilot]:
    """The paper's pilots, from the port of the paper's solver at its default tolerance."""
    for seed in range(SEDUMI_SEEDS):
        start = solve_on(model, example.pilot_set("random", seed), "sedumi")
        yield from _each_basis("sedumi", model, "random", str(seed), start)
    start = solve_on(model, example.pilot_set("coarse"), "sedumi")
    yield from _each_basis("sedumi", model, "coarse", "default", start)


def _each_basis(
    study: str, model: str, pilot: str, setting: str, start: Solution
) -> Iterator[Pilot]:
    yield study, pilot, setting, start.weights, None
    if (model, pilot) == example.REPEATED:
        yield f"aligned {study}", pilot, setting, start.weights, start.E


def _optimal_pilots(model: str, solver: str) -> Iterator[np.ndarray]:
    """Other designs that are optimal on the coarse grid, to a relative 1e-8.

    The optimal designs form a convex set. Each pilot lies a uniformly random share of the way
    from the solver's own answer to the optimal design that maximises a random linear objective.
    """
    import cvxpy as cp

    best = solve_on(model, example.pilot_set("coarse"), solver, 1e-11)
    rows = np.flatnonzero(best.weights > 1e-6)
    f = regressors(model)[rows]
    w, objective = cp.Variable(len(rows), nonneg=True), cp.Parameter(len(rows))
    # The optimal set has no interior, which upsets solvers; so the objective only breaks ties.
    efficiency = cp.lambda_min(f.T @ cp.diag(w) @ f) / best.value
    problem = cp.Problem(cp.Maximize(efficiency + 1e-4 * objective @ w), [cp.sum(w) == 1])
    for seed in range(OPTIMAL_PILOTS):
        random = np.random.RandomState(seed)
        share, objective.value = random.uniform(), random.standard_normal(len(rows))
        optimise(problem, solver)  # each trial records the λ1 that it reached
        extreme = np.bincount(rows, np.asarray(w.value).clip(0), len(best.weights))
        yield (1 - share) * best.weights + share * extreme
