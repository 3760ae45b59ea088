"""Find a few trials that carry every direction, or refuse a model that has none."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from eopt.candidates import Candidates
from eopt.core.criterion import (
    ROUNDING,
    inestimable,
    only_nearly,
    reciprocal_condition,
    split_columns,
)
from eopt.core.reduced import Folded, Reduced, Span
from eopt.errors import InputError, RankError
from eopt.numerics.checks import MIN_COLUMN, Floats, Indices
from eopt.numerics.linalg import column_norms, divide, flat, triangle
from eopt.numerics.rational import rational_nullity
from eopt.solver.pricing import price, sample, union

TRUSTED_SAMPLE = 1e-6  # the reciprocal condition number at which a sample shows full rank


def find_span(problem: Reduced) -> Span:
    trials = problem.trials
    _, r, m = trials.shape
    chosen = sample(len(trials), max(256, 8 * m))
    rows = trials.take(chosen)
    R = triangle(flat(rows))
    columns = np.arange(m)
    scale = column_norms(R)
    if np.abs(R).max(axis=0).min() < MIN_COLUMN or not reciprocal_condition(R) > TRUSTED_SAMPLE:
        R, columns, scale = _rank_of_all(problem)
    rank = len(columns)
    whitener = np.zeros((m, rank))
    whitener[columns] = divide(np.eye(rank), R)

    # Whitened, every unit direction gets 1/n or more from some trial. Fetch the missing ones.
    for _ in range(2 * m):
        Q = flat(rows) @ whitener
        values, vectors = np.linalg.eigh(Q.T @ Q)
        missing = vectors[:, values < 0.25 / (len(trials) * rank)]
        if not missing.size:
            break
        chosen = union(chosen, price(trials, whitener @ missing, m, 4 * m)[1])
        rows = trials.take(chosen)
    pivots = lapack.dgeqp3(whitener.T @ flat(rows).T)[1][:rank] - 1
    return Span(union(chosen[pivots // r]), columns, whitener, scale)


def _rank_of_all(problem: Reduced) -> tuple[Floats, Indices, Floats]:
    """R for the independent columns of all the candidates, those columns, and all the norms."""
    R, largest = _triangle_of_all(problem.trials)
    for column in np.flatnonzero((largest > 0) & (largest < MIN_COLUMN))[:1]:
        raise InputError(f"column {column} has no entry of size {MIN_COLUMN:.0e} or more")
    scale = column_norms(R)
    columns, null = split_columns(R, scale)
    lost = inestimable(R, problem.K, columns, null, scale, 8 * ROUNDING).any(axis=0)
    lost |= null[(largest == 0) & problem.K.any(axis=1)].any(axis=0)  # in any units
    if only_nearly(R, null, scale, 8 * ROUNDING):
        raise _near_error(problem.trials, _groups(null, scale))
    if lost.any():
        raise _rank_error(problem, _groups(null[:, lost], scale))
    if null.size:
        _require_exact_dependence(problem.trials, R)
    return triangle(R[:, columns]), columns, scale


def _triangle_of_all(trials: Candidates) -> tuple[Floats, Floats]:
    """R for all the rows, and each column's largest entry in size."""
    m = trials.parameters
    R, largest = np.zeros((m, m)), np.zeros(m)
    for _, rows in trials.blocks():
        R = triangle(np.concatenate([R, flat(rows)]))
        largest = np.maximum(largest, np.abs(rows).max(axis=(0, 1)))
    return R, largest


def _require_exact_dependence(trials: Candidates, R: Floats) -> None:
    """Leaving out a column that only nearly depends on the others would solve another model.

    R is that of all the `trials`. The check is on the data as given, without costs or a prior.
    """
    if isinstance(trials, Folded):
        _require_exact_dependence(trials.given, _triangle_of_all(trials.given)[0])
        return
    H, scale = trials.information, column_norms(R)
    null = split_columns(R, scale)[1]
    given = (rows if H is None else H[at : at + len(rows)] for at, rows in trials.blocks())
    if rational_nullity(map(flat, given), len(R)) < null.shape[1]:
        raise _near_error(trials, _groups(null, scale))


def _groups(null: Floats, scale: Floats) -> tuple[tuple[int, ...], ...]:
    """The columns that each null vector involves."""
    return tuple(sorted(tuple(np.flatnonzero(np.abs(z * scale) > 1e-8).tolist()) for z in null.T))


def _listed(trials: Candidates, columns: Sequence[int]) -> str:
    return ", ".join(repr(trials.names[i]) if trials.names else str(i) for i in columns)


def _near_error(trials: Candidates, groups: tuple[tuple[int, ...], ...]) -> RankError:
    listed = _listed(trials, sorted({i for group in groups if len(group) > 1 for i in group}))
    return RankError(
        f"columns {listed} depend on each other nearly but not exactly, so rounding would "
        "decide the design; centre the factors, or drop a redundant column",
        groups,
        nearly=True,
    )


def _rank_error(problem: Reduced, groups: tuple[tuple[int, ...], ...]) -> RankError:
    faults = []
    for group in groups[:5]:
        listed = _listed(problem.trials, group)
        faults.append(
            f"column {listed} is zero"
            if len(group) == 1
            else f"columns {listed} depend on each other"
        )
    if len(groups) > 5:
        faults.append(f"and {len(groups) - 5} more")
    n, r, m = problem.trials.shape
    if n * r < m:
        faults.insert(0, f"{n} candidates are too few for {m} parameters")
    target = "the parameters" if problem.subsystem is None else "the subsystem"
    return RankError(f"no design can estimate {target}: " + "; ".join(faults), groups)
