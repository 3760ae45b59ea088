"""Round an approximate design to whole runs under constraints, by integer programming (HiGHS).

If no whole runs can meet the constraints, the error names a set of them that conflict.
"""

import ctypes
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from eopt.core.constraints import Constraints
from eopt.errors import InputError
from eopt.numerics.checks import EPS, Floats, Indices
from eopt.numerics.deadline import Deadline
from eopt.solver.presolve import presolve
from eopt.solver.pricing import sample, union

WORKING = 200, 2000, 30_000  # candidates sampled besides the support, in each successive attempt
# The node limit and relative gap of one program. They are loose, since the result is only a start.
NODES, GAP = 300, 0.05
LEAST_SECONDS = 2.0  # a program may take this long whatever the time limit, as a start is essential
INFEASIBLE = 2  # milp's status

# Locks on the redirection of standard output, by process id, so that no fork inherits a held one.
_locks: dict[int, Lock] = {}


def whole_runs(
    limits: Constraints, runs: int, support: Indices, weights: Floats, deadline: Deadline
) -> Indices:
    """A candidate's index for each run, with counts that meet `limits` and are near runs·weights.

    The program is solved on the `support` and a sample of other candidates, which grows while it is
    infeasible. Raises ConflictError if it is infeasible on all the candidates, and InputError if no
    solution is found otherwise.
    """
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
    """Solve for whole counts that sum to `runs`, meet the limits and fill most of `target`.

    Each count is the sum of three variables, so the solution x has shape (3n,). The first goes up
    to the target's whole part and earns 1 a run. The second is one more run, which earns the
    target's fractional part. The third holds any further runs, and earns nothing.
    """
    presolved = presolve(limits.per(runs))
    caps = np.minimum(limits.caps, np.floor(presolved.prepared.caps * runs * (1 + 1e-9)))
    whole = np.minimum(np.floor(target), caps)
    more = np.minimum(np.ceil(target), caps) - whole
    A = sparse.vstack([presolved.prepared.A * (caps > 0), np.ones((1, len(caps)))])
    low, high = (
        np.append((x + sign * EPS * np.abs(x) - presolved.shift * runs) / presolved.unit, runs)
        for x, sign in [(limits.low, -1), (limits.high, 1)]
    )
    seconds = max(deadline.seconds_left / 2, LEAST_SECONDS)
    options = {"node_limit": NODES, "mip_rel_gap": GAP, "time_limit": seconds, "presolve": False}
    # HiGHS keeps a pool of workers for each thread that calls it, and waits for them for ever in a
    # forked child. A new thread has a pool of its own, which ends with it.
    with _highs_silenced(), ThreadPoolExecutor(1) as thread:
        return thread.submit(
            milp,
            -np.concatenate([whole > 0, target - whole, 0 * target]),
            integrality=1,
            bounds=Bounds(0, np.concatenate([whole, more, caps - whole - more])),
            constraints=LinearConstraint(sparse.hstack([A] * 3), low, high),
            options=options,
        ).result()


@contextmanager
def _highs_silenced() -> Iterator[None]:
    """Filter out of standard output the lines that HiGHS prints when it repairs a solution.

    No option of HiGHS stops those. All other output is held back, and passed on at the end.
    """
    with _locks.setdefault(os.getpid(), Lock()), TemporaryFile() as held, ExitStack() as stack:
        with suppress(OSError):  # there may be no standard output
            stdout = stack.enter_context(open(os.dup(1), "wb"))
            stack.callback(lambda: stdout.writelines(x for x in held if not x.startswith(b"Highs")))
            stack.callback(held.seek, 0)
            stack.callback(os.dup2, stdout.fileno(), 1)
            stack.callback(ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush, None)
            os.dup2(held.fileno(), 1)
        yield


def _conflict(limits: Constraints, runs: int, deadline: Deadline) -> InputError:
    """The error that names a small set of constraints which HiGHS shows no whole runs can meet."""
    nowhere = np.zeros(len(limits.caps))
    error = limits.least_conflict(
        lambda part: _program(part, runs, nowhere, deadline).status == INFEASIBLE
    )
    error.args = (f"{error} in whole runs",)
    return error
