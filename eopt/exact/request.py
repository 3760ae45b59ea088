"""What is asked of a run sheet, checked, and apart from where its runs may lie."""

import numbers
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike
from eopt.core.constraints import Constraints
from eopt.core.judge import Earlier, accuracy_for, dual_bound
from eopt.core.reduced import Reduced, reduce_problem
from eopt.errors import InputError
from eopt.numerics.checks import MAX_ENTRY, Floats, Indices, finite
from eopt.numerics.linalg import flat, triangle

MAX_RUNS = 10**6
MAX_EFFORT = 10**4


@dataclass(frozen=True)
class Request:
    """Choose `runs` trials for the largest t with heldᵀheld + Σ H ⪰ t·KKᵀ."""

    runs: int
    repeats: bool
    made: Floats  # (k, r, m)
    prior: Floats | None  # per run
    subsystem: Floats | None
    sizes: Indices | None = None  # of the blocks
    anchor: Floats | None = None  # with blocks, a row that carries the constant; see blocks.py
    constraints: Constraints | None = None  # on the counts of the new runs
    budget: float | None = None  # if there is one, it is among them; see budget.py

    @property
    def parameters(self) -> int:
        return self.made.shape[2]

    @property
    def total(self) -> int:
        """The number of runs, with those already made."""
        return self.runs + len(self.made)

    @property
    def earlier(self) -> Earlier:
        return Earlier(self.made, len(self.made) / self.total)

    @property
    def accuracy(self) -> float:
        """What is asked of the judge."""
        return accuracy_for(self.parameters, 1e-4)

    @cached_property
    def K(self) -> Floats:
        return np.eye(self.parameters) if self.subsystem is None else self.subsystem

    @cached_property
    def held(self) -> Floats:
        """At most m rows that carry the prior and the runs already made."""
        rows = flat(self.made)
        if self.prior is not None:
            root = self.problem(np.ones((1, self.parameters))).prior_rows
            rows = np.concatenate([rows, np.sqrt(self.total) * root])
        return triangle(rows)[: len(rows)] if len(rows) else rows

    def problem(self, trials: CandidatesLike) -> Reduced:
        return reduce_problem(trials, self.prior, None, self.subsystem)

    def bound_from(self, L: Floats, score: float) -> float:
        """The judge's bound per run, if the new runs' mean ‖Lᵀf‖² is at most `score`."""
        if score == np.inf:
            return np.inf
        f = L[:, np.square(L).sum(axis=0).argmax()]
        f = f * (np.sqrt(score) / np.linalg.norm(f @ L))  # a trial with just that score
        return dual_bound(self.problem(f[None]), L, accuracy=self.accuracy, made=self.earlier)

    def require_room(self, candidates: int) -> None:
        if not self.repeats and self.runs > candidates:
            raise InputError(
                f"{self.runs} runs without repeats need as many candidates, but there are "
                f"{candidates}"
            )


def make_request(
    first: CandidatesLike,
    runs: int | None,
    repeats: bool,
    made: ArrayLike | None,
    prior: ArrayLike | None,
    subsystem: ArrayLike | None,
) -> Request:
    """The checked request, for a model whose trials are shaped like `first`."""
    problem = reduce_problem(first, prior, None, subsystem)
    if runs is None or not (is_whole(runs) and 1 <= runs <= MAX_RUNS):
        raise InputError(f"runs must be a whole number from 1 to {MAX_RUNS}, not {runs!r}")
    if not isinstance(repeats, bool | np.bool_):
        raise InputError(f"repeats must be True or False, not {repeats!r}")
    earlier = as_runs([] if made is None else made, problem.given.parameters, "made")
    return Request(int(runs), bool(repeats), earlier, problem.prior, problem.subsystem)


def check_search(seed: int, effort: float, trade: float, time_limit: float | None) -> None:
    if not (is_whole(seed) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    if not (isinstance(effort, numbers.Real) and 0 < effort <= MAX_EFFORT):
        raise InputError(f"effort must be a number over 0 and up to {MAX_EFFORT}, not {effort!r}")
    if not (isinstance(trade, numbers.Real) and 0 <= trade <= 1):
        raise InputError(f"trade must be a share from 0 to 1, such as 0.05 for 5%, not {trade!r}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit >= 0):
        raise InputError(f"time_limit must be a number of seconds, 0 or more, not {time_limit!r}")


def is_whole(number: object) -> bool:
    return isinstance(number, numbers.Integral) and not isinstance(number, bool)


def as_runs(given: ArrayLike, m: int, name: str) -> Floats:
    """The regressors of some runs, as (k, r, m) trials."""
    rows = finite(given, name)
    if rows.ndim and not len(rows):
        return np.empty((0, 1, m))
    if rows.ndim not in (2, 3) or rows.shape[-1] != m or not rows.size:
        raise InputError(f"{name} must have shape (k, {m}) or (k, r, {m}), not {rows.shape}")
    if np.abs(rows).max() > MAX_ENTRY:
        raise InputError(f"the entries of {name} must be at most {MAX_ENTRY:.0e} in size")
    return rows.reshape(len(rows), -1, m)
