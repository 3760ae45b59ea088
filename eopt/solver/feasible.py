"""Phase 1: a first design that meets the constraints, or a proof that there is none.

Even weights on a sample can often be projected onto the constraints. If not, the interior-point
method seeks the analytic centre of the feasible set on a working set. Where that set is empty or
has no interior, the multipliers grow along a ray, as in Farkas' lemma. The ray then points to
candidates that would help, proves a conflict, or shows which candidates can get no weight.
"""

from typing import NamedTuple

import numpy as np

from eopt.core.constraints import LEEWAY, Constraints
from eopt.core.judge import proves_conflict
from eopt.core.reduced import Reduced, Span
from eopt.errors import ConflictError, InputError, RankError, SolverError
from eopt.numerics.checks import Floats, Indices
from eopt.solver.bordered import BorderedForm
from eopt.solver.interior import Solution, follow_path
from eopt.solver.presolve import Presolved, presolve
from eopt.solver.pricing import row_leaders, sample, union
from eopt.solver.span import find_span
from eopt.solver.state import Best, Clock
from eopt.solver.working import Trials

MAX_ROWS = 3000  # a step factors a dense matrix of this order
INTAKE = 200  # candidates that the working set takes in at a time
CENTRING = 1e-13  # the gap to which the analytic centre is sought
AMPLE = 1e-6  # of an even share of its bound: a weight that shows a candidate to be usable


class _Outcome(NamedTuple):
    """The weights are None if no design was found. The `ray` is None if there was no need of it."""

    working: Indices
    weights: Floats | None
    ray: Floats | None


def first_design(problem: Reduced) -> Best:
    """A design that estimates all that any allowed design can. It has no value or bound yet."""
    if (limits := problem.constraints) is None:
        return Best.starting(find_span(problem))
    if (rows := len(limits.names)) > MAX_ROWS:
        raise InputError(f"the constraints have {rows} rows, and the limit is {MAX_ROWS}")
    if (total := limits.caps.sum()) * (1 + LEEWAY) < 1:
        message = f"{limits.caps_name} leave room for only {100 * total:.15g}% of the trials"
        raise ConflictError(message, caps=True)
    presolved = widest = presolve(limits)
    while True:
        try:
            span = _span(problem, presolved.allowed)
        except RankError:
            _require_design(presolved, _search(presolved))
            raise
        outcome = _search(presolved, span.anchors)
        weights = _require_design(presolved, outcome)
        narrower = presolved if outcome.ray is None else presolved.excluding(outcome.ray)
        if narrower.allowed[span.anchors].all():
            # Unless they lose a direction, excluded points may still use the allowance.
            used, regular = weights > 0, len(span.columns) == problem.trials.parameters
            return Best(
                span, outcome.working[used], weights[used], widest if regular else presolved
            )
        presolved = narrower


def _require_design(presolved: Presolved, outcome: _Outcome) -> Floats:
    """The weights that were found. A conflict is claimed only with multipliers that prove it."""

    def clash(limits: Constraints) -> bool:
        found = _search(presolve(limits))
        return found.weights is None and proves_conflict(limits, found.ray)

    if outcome.weights is not None:
        return outcome.weights
    if proves_conflict(presolved.given, outcome.ray):
        raise presolved.given.least_conflict(clash)
    raise SolverError(
        "no design that meets the constraints was found, nor a proof that none can: they may "
        "miss each other only in their last digits, so give the limits some room"
    )


def _search(presolved: Presolved, wanted: Indices | None = None) -> _Outcome:
    """Seek a design, with ample weight on all the `wanted` candidates if that is possible."""
    given, prepared = presolved.given, presolved.prepared
    wanted = np.empty(0, dtype=np.intp) if wanted is None else wanted
    for ray in [None, *(direction for direction, _ in presolved.exclusions)]:
        if proves_conflict(given, ray) or (ray is not None and prepared.caps.sum() < 1 - LEEWAY):
            return _Outcome(wanted, None, ray)
    working = union(wanted, _first_set(prepared))
    while True:
        rows, k = presolved.among(working), len(working)
        even = rows.prepared.caps / rows.prepared.caps.sum()
        least = np.where(np.isin(working, wanted), AMPLE * even, 0)
        if (weights := rows.restored(even)) is not None and (weights >= least).all():
            return _Outcome(working, weights, None)
        one, guess = np.ones((1, 1)), Solution(even, np.ones((1, 1)), 1.0, 0 * rows.unit)
        form = BorderedForm(Trials(np.ones((k, 1, 1)), one[:0]), one, guess, rows)
        centre = follow_path(form, CENTRING, Clock())
        weights = rows.restored(centre.weights, centre.sums)
        if weights is not None and (weights >= least).all():
            return _Outcome(working, weights, None)
        spare, ray, gains = presolved.postsolve(0.0, centre.multipliers)
        found = union(prepared.filling(gains, 1.25, INTAKE), row_leaders(given, gains, 2))
        found = np.setdiff1d(found[gains[found] >= 0], working)
        if (spare < 0 and weights is None) or not len(found):
            return _Outcome(working, weights, ray)
        working = union(working, found)


def _first_set(prepared: Constraints) -> Indices:
    """An even sample with room for twice the weight, and a few points from each row."""
    room = prepared.caps
    chosen = sample(len(room), max(INTAKE, int(2 / room.mean())))
    if room[chosen].sum() < 1.5:
        chosen = union(chosen, prepared.filling(room, 1.5))
    chosen = union(chosen, row_leaders(prepared, room, 2))
    return chosen[room[chosen] > 0]


def _span(problem: Reduced, allowed: np.ndarray) -> Span:
    """What the `allowed` candidates can estimate together."""
    if allowed.all():
        return find_span(problem)
    indices = np.flatnonzero(allowed)
    if not len(indices):
        raise RankError("the constraints leave weight for no candidate")
    try:
        span = find_span(problem.among(indices))
    except RankError as error:
        find_span(problem)  # raises if the constraints are not to blame
        message = (
            f"the constraints leave weight for at most {len(indices)} candidates, where {error}"
        )
        raise RankError(message, error.columns, error.nearly) from error
    return span._replace(anchors=indices[span.anchors])
