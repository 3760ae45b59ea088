"""The outer loop under caps and constraints, whose multipliers help to price the candidates."""

import numpy as np

from eopt.core.constraints import Constraints
from eopt.core.criterion import criterion
from eopt.core.judge import design_value
from eopt.core.reduced import MAX_MEMORY, Reduced, Span
from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size
from eopt.solver import caratheodory
from eopt.solver.bounded import Answer, bounded_point
from eopt.solver.estimable import Start, find_start
from eopt.solver.feasible import Rows, leaders, mend
from eopt.solver.interior import step_bytes
from eopt.solver.pricing import all_scores, sample, union
from eopt.solver.sparse import least_value, whitened
from eopt.solver.state import Best, Clock
from eopt.solver.working import Trials

MAX_ROUNDS = 100
MAX_ROWS = 3000  # a step factors a dense matrix of this order

# The gaps asked of the interior-point method, as in rounds.py.
ROUGH, AHEAD, ENDGAME, SPARE, FINEST, WARMEST = 3e-2, 100, 2e-2, 50, 1e-13, 1e-4
# A round takes in the highest candidates: as many as fill the caps to MARGIN, and (a, b) for
# a + b·m(m+1)/2 more. It also takes the few highest of each row.
MARGIN, INTAKE, OF_A_ROW = 1.1, (200, 2), 4
BATCH = 400  # points that the reduction takes in at a time
DUST = (
    1e-3,
    1e-5,
    1e-7,
    1e-11,
    0.0,
)  # of the mean weight: cuts to try, below which a weight is taken to be 0


def optimise_within(problem: Reduced, tol: float, clock: Clock) -> Best:
    """Work until the gap is at most `tol`, the time is up, or rounding stops progress."""
    limits = problem.constraints
    assert limits is not None
    if (rows := len(limits.names)) > MAX_ROWS:
        raise InputError(f"the constraints have {rows} rows, and the limit is {MAX_ROWS}")
    start = find_start(problem, limits)
    span, n = start.span, len(problem.trials)
    best = Best(span, start.support, start.weights, 0.0, span.whitener, np.inf)
    best.value = _value(problem, span, Trials.of(problem.trials, start.support), start.weights)
    intake = INTAKE[0] + INTAKE[1] * packed_size(len(span.columns))

    answer = Answer(start.weights, span.whitener[span.columns], np.zeros(rows), 1.0)
    working, finest, least_gap, stalls = start.support, max(tol / SPARE, FINEST), np.inf, 0
    inner_tol = finest if n <= 3 * intake else ROUGH
    for count in range(MAX_ROUNDS):
        net, level, bound = _price(problem, limits, start, answer, best)
        clock.report(best)
        if best.gap <= tol or not clock.allows() or clock.ran_out:
            break
        found = union(limits.filling(net, MARGIN, intake), leaders(limits, net, OF_A_ROW))
        if count:
            gap = max(1 - best.value / bound, answer.gap)
            stalls += gap > least_gap / 2
            if inner_tol == finest and np.isin(found[net[found] > level], working).all():
                if finest == FINEST:
                    break
                finest = FINEST
            least_gap = min(gap, least_gap)
            inner_tol = max(finest, 0 if gap < ENDGAME else min(inner_tol, least_gap / AHEAD))
            answer = answer._replace(gap=max(gap, WARMEST))
        else:
            found = union(found, sample(n, intake if inner_tol > finest else n))
        slack = (level - net[working]).clip(0) / bound
        kept = (answer.weights * len(working) > slack * answer.gap) | (stalls > 2)
        found = found[np.isfinite(net[found])]
        working, answer = _exchange(working, answer, kept, union(start.support, found))
        if _step_bytes(problem, len(working), rows) > MAX_MEMORY:
            best.cramped = True
            break
        answer = _solve(problem, limits.among(working), working, answer, inner_tol, clock, best)
    return best


def sparsify_within(
    problem: Reduced, best: Best, tol: float, clock: Clock
) -> tuple[Indices, Floats]:
    """The best design without its dust, and with few points that are not at their caps."""
    assert problem.constraints is not None
    support, weights, least = best.support, best.weights, least_value(best, tol)
    for reducing in (False, True):
        limits = problem.constraints.among(support)
        moved = _reduced(problem, limits, support, weights, clock) if reducing else weights
        for cut in DUST:
            if (mended := _without_dust(limits, moved, cut)) is not None:
                trimmed = support[mended > 0], mended[mended > 0]
                if design_value(problem, best.span, *trimmed)[0] >= least:
                    support, weights = trimmed
                    break
    return support, weights


def _reduced(
    problem: Reduced, limits: Constraints, support: Indices, weights: Floats, clock: Clock
) -> Floats:
    """Weights with the same M and the same sums, found a batch of points at a time."""
    trials, A, weights = Trials.of(problem.trials, support), Rows.of(limits).A[1:], weights.copy()
    rows, done = whitened(trials, weights).rows, 0
    batch = max(BATCH, packed_size(rows.shape[2]) + len(A))
    while done < len(support) and (batch == BATCH or clock.allows()):
        done += batch
        free = np.flatnonzero(((weights > 0) & (weights < limits.caps))[:done])
        if len(free) > 1 and 16 * len(free) ** 2 < MAX_MEMORY:
            kept = A[:, free], limits.caps[free]
            weights[free] = caratheodory.reduce(rows[free], weights[free], Clock(), kept)
    return weights


def _without_dust(limits: Constraints, weights: Floats, cut: float) -> Floats | None:
    """The weights mended, after moving those within `cut` of 0 or of their caps right there."""
    dust = cut * (weights @ weights)
    weights = np.where(limits.caps - weights < np.minimum(dust, weights), limits.caps, weights)
    return mend(limits, np.where((weights > dust) | (weights == limits.caps), weights, 0))


def _price(
    problem: Reduced, limits: Constraints, start: Start, answer: Answer, best: Best
) -> tuple[Floats, float, float]:
    """Offer the bound that an answer gives. Returns the net scores, their level and that bound."""
    L = np.zeros((len(problem.K), answer.factor.shape[1]))
    L[start.span.columns] = answer.factor
    trace = np.square(problem.K.T @ L).sum()
    L, multipliers = L / np.sqrt(trace), answer.multipliers / trace
    scores = all_scores(problem.trials, L)
    net = scores - limits.charges(multipliers)
    ranking = np.where(start.allowed, net, -np.inf)
    bound, level = limits.ceiling(ranking, multipliers)
    lowered = level
    for points, showing, floor in reversed(start.barred):  # charge them down to the level
        dearer = limits.charges(showing)[points] - floor
        times = ((net[points] - lowered) / dearer).max(initial=0)
        multipliers, lowered = multipliers + times * showing, lowered - times * floor
        net = scores - limits.charges(multipliers)
        bound = limits.ceiling(net, multipliers)[0]
    if bound < best.bound:
        best.factor, best.multipliers, best.bound = L, multipliers, bound
    return ranking, level, bound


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
    """Solve on the working set, whose `limits` these are, and offer the design."""
    trials, columns = Trials.of(problem.trials, working), best.span.columns
    answer = bounded_point(
        trials.in_columns(columns), problem.K[columns], limits, tol, clock, guess
    )
    for cut in DUST[::-1]:
        if (weights := _without_dust(limits, answer.weights, cut)) is not None:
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
