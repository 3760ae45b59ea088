"""The outer loop under caps and constraints, whose multipliers help to price the candidates."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from eopt.core.constraints import LEEWAY, Constraints
from eopt.core.criterion import criterion
from eopt.core.reduced import MAX_MEMORY, Reduced, Span
from eopt.errors import InputError, SolverError
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size
from eopt.solver.constrained.estimable import Start, find_start
from eopt.solver.constrained.feasible import best_multipliers, leaders
from eopt.solver.constrained.interior import Answer, bounded_point
from eopt.solver.constrained.sparse import DUST, without_dust
from eopt.solver.interior import step_bytes
from eopt.solver.pace import Pace
from eopt.solver.pricing import all_scores, sample, union
from eopt.solver.state import Best, Clock
from eopt.solver.working import Trials

MAX_ROUNDS = 100
MAX_ROWS = 3000  # a step factors a dense matrix of this order

DRIFT = 1e-10  # the share of the bound that the leeway may cost before a linear program is asked
WARMEST = 1e-4  # a start that is taken to be nearer than this hugs the boundary, and is slow

MARGIN = 1.1  # a round takes in the highest candidates until their caps add up to this,
INTAKE = 200, 2  # (a, b) for a + b·m(m+1)/2 more,
OF_A_ROW = 4  # and the highest of each row
PATIENCE = 3  # from this many rounds that did not halve the gap, no point is dropped
HOPELESS = 12  # and from this many, a round that finds no new point is the last


class _Prices(NamedTuple):
    net: Floats  # each candidate's score less its charges, or -inf if it can have no weight
    level: float  # only those above it could improve the design
    bound: float


def optimise_within(problem: Reduced, tol: float, clock: Clock) -> Best:
    """Work until the gap is at most `tol`, the time is up, or rounding stops progress."""
    limits = problem.constraints
    assert limits is not None
    if (rows := len(limits.names)) > MAX_ROWS:
        raise InputError(f"the constraints have {rows} rows, and the limit is {MAX_ROWS}")
    start = find_start(problem, limits)
    span, n, working = start.span, len(problem.trials), start.support
    value = _value(problem, span, Trials.of(problem.trials, working), start.weights)
    best = Best(span, working, start.weights, value, span.whitener, np.inf)
    answer = Answer(start.weights, span.whitener[span.columns], np.zeros(rows), 1.0)
    intake = INTAKE[0] + INTAKE[1] * packed_size(len(span.columns))
    pace, few = Pace(tol, thrifty=False), n <= 2 * intake
    if few:
        pace.expect_last_round()

    for count in range(MAX_ROUNDS):
        net, level, bound = _price(problem, limits, start, answer, best)
        clock.report(best)
        if best.gap <= tol or not clock.allows() or clock.ran_out:
            break
        found = union(limits.filling(net, MARGIN, intake), leaders(limits, net, OF_A_ROW))
        if not count:
            found = union(found, sample(n, n if few else intake))
        else:
            gap = max(1 - best.value / bound, answer.gap)
            if np.isin(found[net[found] > level], working).all() and _spent(pace):
                break
            pace.note_gap(gap)
            answer = answer._replace(gap=max(gap, WARMEST))
        slack = (level - net[working]).clip(0) / bound
        kept = (answer.weights * len(working) > slack * answer.gap) | (pace.stalls >= PATIENCE)
        found = union(start.support, found[start.allowed[found]])  # the start keeps it feasible
        working, answer = _exchange(working, answer, kept, found)
        best.cramped = _step_bytes(problem, len(working), rows) > MAX_MEMORY
        if best.cramped:
            break
        answer = _solve(problem, limits, working, answer, pace.inner_tol, clock, best)
    return best


def _spent(pace: Pace) -> bool:
    """Whether more accuracy cannot be had, where no new point would help."""
    return pace.stalls >= HOPELESS or (pace.settled(0, 0) and pace.give_up())


def _price(
    problem: Reduced, limits: Constraints, start: Start, answer: Answer, best: Best
) -> _Prices:
    """Offer the bound that an answer gives."""
    L = np.zeros((len(problem.K), answer.factor.shape[1]))
    L[start.span.columns] = answer.factor
    trace = np.square(problem.K.T @ L).sum()
    L, multipliers = L / np.sqrt(trace), answer.multipliers / trace
    scores = all_scores(problem.trials, L)
    net = scores - limits.charges(multipliers)
    ranking = np.where(start.allowed, net, -np.inf)
    bound, level = limits.ceiling(ranking, multipliers)
    proved = bound if start.allowed.all() else limits.ceiling(net, multipliers)[0]
    # Where limits leave some point or row no room, multipliers are not unique. The method's may
    # then have drifted so far that the leeway counts, or overlook points that were set aside.
    sizes = abs(limits.among(best.support).A) @ best.weights
    if proved > bound or LEEWAY * (np.abs(multipliers) @ sizes) > DRIFT * bound:
        with suppress(SolverError):
            multipliers = bound * best_multipliers(limits, best.support, scores / bound)
        proved = limits.ceiling(scores - limits.charges(multipliers), multipliers)[0]
    if proved < best.bound:
        best.factor, best.multipliers, best.bound = L, multipliers, proved
    return _Prices(ranking, level, bound)


def _exchange(
    working: Indices, answer: Answer, kept: np.ndarray, found: Indices
) -> tuple[Indices, Answer]:
    new = union(working[kept], found)
    weights, staying = np.zeros(len(new)), np.isin(working, new)
    weights[np.searchsorted(new, working[staying])] = answer.weights[staying]
    return new, answer._replace(weights=weights)


def _solve(
    problem: Reduced,
    limits: Constraints,
    working: Indices,
    guess: Answer,
    tol: float,
    clock: Clock,
    best: Best,
) -> Answer:
    """Solve on the working set, and offer the design."""
    limits = limits.among(working)
    trials, columns = Trials.of(problem.trials, working), best.span.columns
    answer = bounded_point(
        trials.in_columns(columns), problem.K[columns], limits, tol, clock, guess
    )
    for cut in DUST[::-1]:
        if (weights := without_dust(limits, answer.weights, cut)) is not None:
            value = _value(problem, best.span, trials, weights)
            best.offer_design(working[weights > 0], weights[weights > 0], value)
            break
    return answer


def _value(problem: Reduced, span: Span, trials: Trials, weights: Floats) -> float:
    root = trials.in_columns(span.columns).root(weights)
    return criterion(root, problem.K[span.columns], span.scale[span.columns])[0]


def _step_bytes(problem: Reduced, k: int, rows: int) -> float:
    _, r, m = problem.trials.split()[0].shape
    return step_bytes(k, r, m) + 8 * rows * (8 * (k + rows) + 3 * m * m)
