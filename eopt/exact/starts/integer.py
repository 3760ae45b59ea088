"""Whole runs that meet the constraints, by integer programming, or the constraints in conflict."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from eopt.core.constraints import MOST_NAMED, Constraints
from eopt.errors import InputError
from eopt.exact.deadline import Deadline
from eopt.numerics.checks import Floats, Indices
from eopt.solver.pricing import sample, union

WORKING = 200, 2000, 30_000  # candidates besides the support, in each attempt
NODES, GAP = 300, 0.05  # of one program. The walks do the rest, so any solution nearly serves.
LEAST_SECONDS = 2.0  # for one program, whatever the time limit: without a start there is no sheet
INFEASIBLE = 2  # milp's status


def whole_runs(
    limits: Constraints, runs: int, support: Indices, weights: Floats, deadline: Deadline
) -> Indices:
    """A candidate for each run, within the limits, and as near to these shares as is found."""
    n, target = len(limits.caps), np.zeros(len(limits.caps))
    target[support] = weights * runs
    for size in WORKING:
        working = union(support, sample(n, size))
        found = _program(limits.among(working), runs, target[working], deadline)
        if found.x is not None:
            return np.repeat(working, np.rint(found.x).astype(np.intp).reshape(3, -1).sum(axis=0))
        if found.status != INFEASIBLE:
            break
        if len(working) == n:
            raise _conflict(limits, runs, deadline)
    raise InputError(
        "a limited search found no whole runs that meet the constraints, though fractions of runs "
        "can; give any equality some room"
    )


def _program(limits: Constraints, runs: int, target: Floats, deadline: Deadline) -> OptimizeResult:
    """Each count has three parts: up to the target's whole part, one more, and the rest. The first
    two earn the share of the target that they fill."""
    caps = np.minimum(limits.caps, runs)
    whole = np.minimum(np.floor(target), caps)
    more = np.minimum(np.ceil(target), caps) - whole
    unit = abs(limits.A).max(axis=1).toarray().ravel()
    unit = np.where(unit > 0, unit, 1)
    A = sparse.vstack([sparse.diags_array(1 / unit) @ limits.A, np.ones((1, len(caps)))])
    low, high = (np.append(x / unit, runs) for x in (limits.low, limits.high))
    seconds = max(deadline.seconds_left / 2, LEAST_SECONDS)
    # With presolve, HiGHS prints to standard output when it has to repair a solution.
    options = {"node_limit": NODES, "mip_rel_gap": GAP, "time_limit": seconds, "presolve": False}
    return milp(
        -np.concatenate([whole > 0, target - whole, 0 * target]),
        integrality=1,
        bounds=Bounds(0, np.concatenate([whole, more, caps - whole - more])),
        constraints=LinearConstraint(sparse.hstack([A] * 3), low, high),
        options=options,
    )


def _conflict(limits: Constraints, runs: int, deadline: Deadline) -> InputError:
    """Leave out the rows, by halves, without which the others are still shown to clash."""

    def clash(rows: list[int], caps: bool = True) -> bool:
        nowhere = np.zeros(len(limits.caps))
        return _program(limits.only(rows, caps), runs, nowhere, deadline).status == INFEASIBLE

    rows = list(range(len(limits.names)))
    parts, tries = [rows], 4 * MOST_NAMED
    while parts and (tries := tries - 1):
        part = parts.pop(0)
        if (rest := sorted(set(rows) - set(part))) and clash(rest):
            rows = rest
        elif len(part) > 1:
            parts += [part[: len(part) // 2], part[len(part) // 2 :]]
    error = limits.conflict(rows, limits.capped and not clash(rows, caps=False))
    error.args = (f"{error} in whole runs",)
    return error
