"""Designs that meet the constraints: find one, mend one, or name the constraints in conflict."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.optimize import linprog

from eopt.core.constraints import LEEWAY, MOST_NAMED, Constraints
from eopt.errors import ConflictError, SolverError
from eopt.numerics.checks import Floats, Indices
from eopt.solver.pricing import sample, union

NEGLIGIBLE = 1e-9  # what the linear programs cannot tell from 0
DEPENDENT = 2e-15  # the share of its diagonal entry under which a pivot is rounding error
INTAKE = 200  # candidates that a linear program takes in at a time
MENDING_STEPS = 30


class Rows(NamedTuple):
    """The rows of some `Constraints` for solving: Σw = 1 first, and each of about unit size."""

    A: Floats
    low: Floats
    high: Floats
    shift: Floats  # taken from each row as given
    unit: Floats  # a multiplier for the row as given is its multiplier here, over this

    @staticmethod
    def of(limits: Constraints) -> "Rows":
        A = limits.A.toarray()
        # Σw = 1, so a row may be shifted. That keeps years or prices apart from the first row.
        shift = np.clip(0, A.min(axis=1), A.max(axis=1))
        A -= shift[:, None]
        unit = np.abs(A).max(axis=1)
        unit = np.where(unit > 0, unit, np.where(shift, np.abs(shift), 1))
        low, high = (np.append(1, (x - shift) / unit) for x in (limits.low, limits.high))
        return Rows(np.vstack([np.ones(A.shape[1]), A / unit[:, None]]), low, high, shift, unit)


class _Vertex(NamedTuple):
    """The solution of a linear program."""

    support: Indices
    weights: Floats
    multipliers: Floats
    cost: float


def mend(limits: Constraints, weights: Floats) -> Floats | None:
    """The nearby weights that meet the constraints, if any. Those at 0 or at a cap stay there."""
    A, low, high, *_ = Rows.of(limits)
    everyone, caps = np.arange(len(weights)), limits.caps
    w, target = np.minimum(weights, caps), np.where(low == high, low, np.nan)
    for _ in range(MENDING_STEPS):
        if abs(w.sum() - 1) <= LEEWAY / 64 and not limits.broken(everyone, w, LEEWAY / 4):
            return w
        sums = A @ w
        target = np.where(np.isnan(target) & ((sums < low) | (sums > high)), sums, target)
        target, held = target.clip(low, high), np.flatnonzero(~np.isnan(target))
        room = np.sqrt(w * (1 - w / np.where(caps > 0, caps, 1)))
        X = A[held] * room
        used, U = independent(X @ X.T)
        if not len(used):
            break
        moved = w + room * (lapack.dpotrs(U, (target - sums)[held[used]])[0] @ X[used])
        w = np.where(moved > NEGLIGIBLE * w, np.minimum(moved, caps), 0)
    return None


def independent(G: Floats) -> tuple[Indices, Floats]:
    """Of the rows whose products are G, as many as are independent, and their Cholesky factor."""
    sizes = np.sqrt(np.where(G.diagonal() > 0, G.diagonal(), 1))
    U, order, rank, _ = lapack.dpstrf(G / sizes / sizes[:, None], tol=DEPENDENT * len(G))
    return order[:rank] - 1, U[:rank, :rank] * sizes[order[:rank] - 1]


def leaders(limits: Constraints, scores: Floats, count: int) -> Indices:
    """The `count` highest candidates among those that each row involves."""
    A, found = limits.A, [np.empty(0, dtype=np.intp)]
    for start, stop in zip(A.indptr[:-1].tolist(), A.indptr[1:].tolist(), strict=True):
        members = A.indices[start:stop]
        if len(members) > count:
            members = members[np.argpartition(scores[members], -count)[-count:]]
        found.append(members)
    return np.concatenate(found)


def covering(limits: Constraints, wanted: Indices) -> tuple[Indices, Floats, Floats]:
    """A design that meets the constraints, with weight on all the `wanted` points if it can.
    If not, the multipliers show why. Raises `ConflictError` if there is no design at all."""
    for row in np.flatnonzero(limits.low > limits.high)[:1]:
        raise limits.conflict([int(row)], caps=False)
    if (total := limits.caps.sum()) < 1 - LEEWAY / 64:
        message = f"{limits.caps_name} leave room for only {100 * total:.6g}% of the trials"
        raise ConflictError(message, caps=True)
    working = union(wanted, _first_set(limits))
    among = limits.among(working)
    even = np.minimum(among.caps, 1)
    weights = mend(among, even / even.sum())  # this often spares the linear programs
    if weights is not None and weights[np.isin(working, wanted)].all():
        return working[weights > 0], weights[weights > 0], np.zeros(len(limits.names))
    nearest = _program(limits, working)
    if nearest.cost <= NEGLIGIBLE:
        found = _program(limits, union(wanted, nearest.support), wanted)
        if (weights := mend(limits.among(found.support), found.weights)) is not None:
            return found.support[weights > 0], weights[weights > 0], found.multipliers
    raise _conflict(limits, nearest)


def _conflict(limits: Constraints, nearest: _Vertex) -> ConflictError:
    """The rows that the multipliers blame, less any without which the others still clash."""

    def clash(part: Constraints) -> bool:
        return _program(part, _first_set(part)).cost > NEGLIGIBLE

    if nearest.cost <= NEGLIGIBLE:  # by more than the leeway, but too little to tell which
        return limits.conflict(list(range(len(limits.names))), limits.capped)
    rows = np.flatnonzero(nearest.multipliers).tolist()
    for row in rows[::-1] if len(rows) <= MOST_NAMED else ():
        if clash(limits.only(rest := [i for i in rows if i != row])):
            rows = rest
    return limits.conflict(rows, limits.capped and not clash(limits.only(rows, caps=False)))


def _first_set(limits: Constraints) -> Indices:
    """An even sample with room for twice the weight, and a few points from each row."""
    n, room = len(limits.caps), np.minimum(limits.caps, 1)
    chosen = sample(n, max(INTAKE, int(2 / room.mean())))
    if room[chosen].sum() < 1.5:
        chosen = union(chosen, limits.filling(room, 1.5))
    chosen = union(chosen, leaders(limits, room, 2))
    return chosen[room[chosen] > 0]


def best_multipliers(limits: Constraints, working: Indices, scores: Floats) -> Floats:
    """Those that give the least bound for scores of about unit size. `working` holds a design."""
    return _program(limits, working, scores=scores).multipliers


def _program(
    limits: Constraints,
    working: Indices,
    wanted: Indices | tuple[()] = (),
    scores: Floats | None = None,
) -> _Vertex:
    """Solve on a working set, and take in candidates for as long as some would help.

    It maximises the least weight of a `wanted` point, or Σ w·score. Given neither, it minimises
    the amounts by which the rows are missed.
    """
    while True:
        among, gains = limits.among(working), None if scores is None else scores[working]
        weights, multipliers, cost = _restricted(among, np.isin(working, wanted), gains)
        if scores is None and (cost < -NEGLIGIBLE or (cost <= 0 and not len(wanted))):
            break
        net = (0 if scores is None else scores) - limits.A.T @ multipliers[1:] - multipliers[0]
        net[working], net[limits.caps == 0] = 0, 0
        found = union(limits.filling(net, 0.25, INTAKE), leaders(limits, net, 2))
        if not len(found := found[net[found] > NEGLIGIBLE * np.abs(multipliers).max() / 100]):
            break
        working = union(working, found)
    used = weights > NEGLIGIBLE**1.5
    return _Vertex(working[used], weights[used], limits.usable(multipliers[1:]), cost)


def _restricted(
    limits: Constraints, wanted: np.ndarray, scores: Floats | None
) -> tuple[Floats, Floats, float]:
    """The variables are w, each row's sum, shortfall and excess, and the least wanted weight."""
    A, low, high, shift, unit = Rows.of(limits)
    (q, k), count, I = A.shape, int(wanted.sum()), sparse.eye_array(len(A), format="csc")
    equations = sparse.hstack([sparse.csc_array(A), -I, I[:, 1:], -I[:, 1:], np.zeros((q, 1))])
    floors = -sparse.eye_array(k, equations.shape[1] - 1, format="csr")[wanted]
    floors = sparse.hstack([floors, np.minimum(limits.caps[wanted], 1)[:, None]])
    misses, firm = np.ones(2 * q - 2), count or scores is not None
    gains = np.zeros(k) if scores is None else scores
    cost = np.concatenate([-gains, np.zeros(q), misses * (not firm), [-bool(count)]])
    lower = np.concatenate([np.zeros(k), low, 0 * misses, [0]])
    upper = np.concatenate([limits.caps, high, misses * (0 if firm else np.inf), [1]])
    tolerances = dict.fromkeys(
        ["primal_feasibility_tolerance", "dual_feasibility_tolerance"], 1e-10
    )
    result = linprog(
        cost,
        floors,
        np.zeros(count),
        equations,
        np.zeros(q),
        np.column_stack([lower, upper]),
        options=tolerances | {"presolve": False},
    )
    if result.status:
        raise SolverError(
            f"the search for a design that meets the constraints failed: {result.message}"
        )
    multipliers = -result.eqlin.marginals
    multipliers[np.abs(multipliers) < NEGLIGIBLE / 100] = 0
    given = multipliers[1:] / unit
    return result.x[:k].clip(0), np.append(multipliers[0] - given @ shift, given), float(result.fun)
