"""Compute an E-optimal design, or judge a given one."""

import itertools
import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike
from eopt.core.constraints import LEEWAY, ConstraintsLike
from eopt.core.judge import ACCURACY, accuracy_for, design_value, dual_bound
from eopt.core.reduced import Reduced, reduce_problem
from eopt.errors import ConvergenceWarning, InputError, first_few
from eopt.numerics.checks import Floats, Indices, finite, support_and_weights
from eopt.numerics.deadline import checked_seconds
from eopt.numerics.threads import one_thread
from eopt.solver.presolve import STRETCH, presolve
from eopt.solver.rounds import optimise
from eopt.solver.sparse import sparsify
from eopt.solver.state import Best, Clock

NEARLY_MET = 1e-6  # the relative miss of a constraint that is put down to rounded weights


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """An approximate design, with value ≤ optimum ≤ bound recomputed from the data.

    support: sorted indices into the candidates.
    weights: their shares of the trials, which sum to 1.
    value: λ1 of the design's information matrix.
    bound: max tr(H(x) Z) over all the candidates, with Z = LLᵀ.
    dual_factor: that L, of shape (m, rank), with tr Z = 1 (tr KᵀZK = 1 for a subsystem).
    worst_direction: the unit z for which zᵀθ (zᵀKᵀθ for a subsystem) has the largest variance.
    converged: whether the gap is within the tolerance, so the design is shown to be optimal.
    multipliers: under caps or constraints, one for each row of the constraints: the rate at which
        the optimum rises with that row's limit. `bound` then allows for the constraints.
    """

    support: Indices
    weights: Floats
    value: float
    bound: float
    dual_factor: Floats
    worst_direction: Floats
    converged: bool
    multipliers: Floats | None = None

    @property
    def efficiency(self) -> float:
        """value / bound: the design's E-efficiency is at least this."""
        return self.value / self.bound

    @property
    def gap(self) -> float:
        """The relative gap, 1 - efficiency."""
        return (self.bound - self.value) / self.bound

    def __repr__(self) -> str:
        return (
            f"Design({len(self.support)} points, value={self.value:.7g}, gap={self.gap:.1e}, "
            f"converged={self.converged})"
        )


@dataclass(frozen=True)
class Progress:
    """The best value and bound so far. `round` counts the reports."""

    round: int
    value: float
    bound: float
    gap: float
    seconds: float


def solve(
    candidates: CandidatesLike,
    tol: float = 1e-7,
    *,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
) -> Design:
    """The weights w that maximise λ1(M(w)), where M(w) = Σ w(x) H(x).

    candidates: (n, m) regressors, dense or scipy.sparse; (n, r, m) for r responses a trial; or
        `Candidates`.
    tol: the relative gap to reach. A run that stops short warns and returns its best design.
    time_limit: seconds in which to finish, though not before a pass over the candidates has given
        a bound.
    progress: called after each such pass, and every few seconds between them.
    prior: an (m, m) matrix P of information already held; maximise λ1(P + M(w)).
    costs: n positive costs c; maximise under Σ c·w = 1, so `value` is per unit of budget.
    subsystem: K of shape (m,) or (m, s); maximise the t with M ⪰ t·KKᵀ.
    caps: one number or n; the largest share of the trials that a candidate may have.
    constraints: a `scipy.optimize.LinearConstraint` on the n shares, or a list of them.
    """
    design, cause = _solve(
        candidates,
        tol,
        time_limit,
        progress,
        prior=prior,
        costs=costs,
        subsystem=subsystem,
        caps=caps,
        constraints=constraints,
    )
    if not design.converged:
        _warn(f"{cause} stopped the solver", design.gap, tol)
    return design


def solve_quietly(candidates: CandidatesLike, tol: float = 1e-7, **options: Any) -> Design:
    """`solve` without the `ConvergenceWarning`, for callers to whom any true bound is of use."""
    return _solve(candidates, tol, **options)[0]


def _solve(
    candidates: CandidatesLike,
    tol: float,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    **keywords: Any,
) -> tuple[Design, str]:
    """The design, and what is to blame if it has not converged."""
    _check_tolerance(tol)
    rounds = itertools.count(1)
    judged: dict[tuple[float, float], Design] = {}

    def report(best: Best) -> None:
        if progress is not None:
            if (best.value, best.bound) not in judged:  # a long round repeats its report
                judged.clear()
                judged[best.value, best.bound] = _judged(problem, best, tol)
            (now,) = judged.values()
            progress(Progress(next(rounds), now.value, now.bound, now.gap, clock.elapsed))

    clock = Clock(checked_seconds(time_limit), report)
    with one_thread():
        problem = reduce_problem(candidates, **keywords)
        best = optimise(problem, _aim(problem, tol), clock)
        support, shares = sparsify(problem, best, _aim(problem, tol), clock)
        design = _design(problem, support, problem.trial_shares(support, shares), best, tol)
    return design, "the time limit" if clock.stopped or clock.passed else _cause(best)


def evaluate(
    candidates: CandidatesLike,
    weights: Design | ArrayLike,
    tol: float = 1e-7,
    *,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
) -> Design:
    """The value of n nonnegative `weights` or counts, or of a `Design`, and a bound on the optimum.

    The bound comes from solving the problem, so `efficiency` is within `tol` of the true one. A
    design that cannot estimate the parameters has value 0. The keywords are those of `solve`.
    """
    _check_tolerance(tol)
    problem = reduce_problem(candidates, prior, costs, subsystem, caps, constraints)
    support, shares, _ = unpack_design(weights, problem)
    with one_thread():
        best = optimise(problem, _aim(problem, tol))
        design = _design(problem, support, shares, best, tol)
        if tol < design.gap <= 2 * tol:  # too close to call with this bound
            design = _design(problem, support, shares, optimise(problem, tol / 100), tol)
        if design.converged:
            return design
        gap = _judged(problem, best, tol).gap
    if gap > tol:
        _warn(f"{_cause(best)} stopped the search for a bound", gap, tol)
    return design


def unpack_design(
    design: Design | ArrayLike, problem: Reduced
) -> tuple[Indices, Floats, Floats | None]:
    """The support, shares of trials and dual factor of a `Design`, or of n weights."""
    n, _, m = problem.trials.shape
    if not isinstance(design, Design):
        return *_allowed(problem, *support_and_weights(design, n)), None
    support = np.asarray(design.support)
    L = finite(design.dual_factor, "the design's dual factor")
    if L.ndim != 2 or len(L) != m or not 0 <= support.min() <= support.max() < n:
        raise InputError(f"the design is not for these {n} candidates with {m} parameters")
    if len(np.unique(support)) < len(support):
        raise InputError("the design's support lists a candidate twice")
    used, shares = support_and_weights(design.weights, len(support))
    return *_allowed(problem, support[used], shares), L


def _allowed(problem: Reduced, support: Indices, shares: Floats) -> tuple[Indices, Floats]:
    """Weights that miss the constraints only in their last digits are moved onto them."""
    if (limits := problem.constraints) is None:
        return support, shares
    if broken := limits.broken(support, shares, NEARLY_MET):
        raise InputError(f"the weights break {first_few(broken)}")
    # Weights that use the allowance, as those from `solve` may, keep what they gain by it.
    presolved, excess = presolve(limits), (shares / limits.caps[support]).max() - 1
    if LEEWAY / 16 < excess <= LEEWAY:
        presolved = replace(presolved, stretch=STRETCH)
    rows, close = presolved.among(support), not limits.broken(support, shares, 2 * LEEWAY)
    restored = rows.restored(shares, rows.sums(shares) if close else None)
    if restored is None:
        raise InputError(
            f"the weights break {first_few(limits.broken(support, shares, 0))} in their last "
            "digits, and no repair was found on the same points"
        )
    return support[restored > 0], restored[restored > 0]


def _aim(problem: Reduced, tol: float) -> float:
    """The tolerance, less what the judge may allow for rounding."""
    return tol - 4 * (accuracy_for(problem.trials.parameters, tol) - ACCURACY)


def _judged(problem: Reduced, best: Best, tol: float) -> Design:
    """The solver's own design, as it stands."""
    weights = problem.trial_shares(best.support, best.weights)
    return _design(problem, best.support.copy(), weights.copy(), best, tol)


def _design(problem: Reduced, support: Indices, weights: Floats, best: Best, tol: float) -> Design:
    factor, prices = best.factor.copy(), best.multipliers
    accuracy = accuracy_for(len(factor), max(tol, best.gap))
    value, direction = design_value(problem, best.span, support, weights, accuracy=accuracy)
    bound = dual_bound(problem, factor, best.bound, min(accuracy, tol), multipliers=prices)
    # At the optimum, the last digits can put the value above the bound. That much is in doubt.
    value, bound = float(min(value, bound)), float(max(value, bound))
    for array in (support, weights, factor, direction):
        array.flags.writeable = False
    converged = bool(bound - value <= tol * bound)
    return Design(support, weights, value, bound, factor, direction, converged, prices)


def _check_tolerance(tol: float) -> None:
    if not (isinstance(tol, numbers.Real) and 0 < tol < 1):
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")


def _cause(best: Best) -> str:
    if best.out_of_memory:
        return "the memory limit"
    return (
        "rounding error"
        if best.presolved is None
        else "rounding error, or the constraints' allowance for it,"
    )


def _warn(what: str, gap: float, tol: float) -> None:
    message = f"{what} at a relative gap of {gap:.2e}, above the tolerance {tol:.2e}"
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
