"""The rank of the candidates, by QR factorisation of a sample or of all of them.

It finds the anchors, a few trials whose rows span those of all the others. It refuses a model that
no design can estimate, and names the columns at fault.
"""

from collections.abc import Iterator, Sequence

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
from eopt.errors import InputError, RankError, first_few
from eopt.numerics.accurate import product
from eopt.numerics.checks import MIN_COLUMN, Floats, Indices
from eopt.numerics.linalg import column_norms, flat, triangle, triangle_of
from eopt.numerics.rational import rational_nullity
from eopt.solver.pricing import price, sample, union

TRUSTED_SAMPLE = 1e-6  # the reciprocal condition number at which a sample shows full rank
RATIONAL_COLUMNS = 100  # rational elimination on so many takes about a second
LISTED = 20  # columns that a message names; the error's `columns` has them all
DENOMINATOR = 720_720  # a multiple of every number up to 16


def find_span(problem: Reduced) -> Span:
    """What the candidates can estimate together. Raises `RankError` if that is too little."""
    own, shared = problem.trials.split()
    n, r, m = own.shape
    chosen = sample(n, max(256, min(8 * m, 3 * m + 1024)))
    rows = _stacked(own, shared, chosen)
    R = triangle(rows)
    columns, scale = np.arange(m), column_norms(R)
    trusted = np.abs(R).max(axis=0).min() >= MIN_COLUMN and reciprocal_condition(R) > TRUSTED_SAMPLE
    if not trusted:
        R, largest = (
            (R, np.abs(rows).max(axis=0)) if len(chosen) == n else _triangle_of_all(own, shared)
        )
        R, columns, scale = _rank_of_all(problem, R, largest)
    rank = len(columns)
    whitener = np.zeros((m, rank))
    whitener[columns] = lapack.dtrtri(R)[0]

    # Whitened, every unit direction gets 1/n or more from some trial. Fetch the missing ones.
    for _ in range(0 if trusted or len(chosen) == n else 2 * m):
        Q = rows @ whitener
        values, vectors = np.linalg.eigh(Q.T @ Q)
        missing = vectors[:, values < 0.25 / (n * rank)]
        if not missing.size:
            break
        chosen = union(chosen, price(own, whitener @ missing, m, 4 * m)[1])
        rows = _stacked(own, shared, chosen)
    pivots = np.arange(len(rows))
    for i, j in enumerate(lapack.dgetrf(rows[:, columns], overwrite_a=1)[1].tolist()):
        pivots[i], pivots[j] = pivots[j], pivots[i]
    # Any trial has the shared rows.
    return Span(union(chosen.take(pivots[:rank] // r, mode="clip")), columns, whitener, scale)


def _stacked(own: Candidates, shared: Floats, chosen: Indices) -> Floats:
    """Rows whose Σ f fᵀ is the sum of the chosen trials' H."""
    rows = flat(own.take(chosen))
    return np.concatenate([rows, shared * np.sqrt(len(chosen))]) if len(shared) else rows


def _rank_of_all(problem: Reduced, R: Floats, largest: Floats) -> tuple[Floats, Indices, Floats]:
    """R for the independent columns of all the candidates, those columns, and all the norms."""
    if (tiny := (largest > 0) & (largest < MIN_COLUMN)).any():
        raise InputError(f"column {tiny.argmax()} has no entry of size {MIN_COLUMN:.0e} or more")
    scale = column_norms(R)
    columns, null = split_columns(R, scale)
    if not null.size:
        return R, columns, scale
    lost = inestimable(R, problem.K, columns, null, scale, 8 * ROUNDING).any(axis=0)
    lost |= null[(largest == 0) & problem.K.any(axis=1)].any(axis=0)  # in any units
    if only_nearly(R, null, scale, 8 * ROUNDING):
        raise _near_error(problem.trials, _groups(null, scale))
    if lost.any():
        raise _rank_error(problem, _groups(null[:, lost], scale))
    _require_exact_dependence(problem.trials, columns, null, scale)
    return triangle(R[:, columns]), columns, scale


def _triangle_of_all(own: Candidates, shared: Floats) -> tuple[Floats, Floats]:
    """R for all the rows, and each column's largest entry in size."""
    largest = np.abs(shared).max(axis=0, initial=0)

    def blocks() -> Iterator[Floats]:
        for _, rows in own.blocks():
            np.maximum(largest, np.abs(rows).max(axis=(0, 1)), out=largest)
            yield flat(rows)

    return triangle_of(shared * np.sqrt(len(own)), blocks()), largest


def _require_exact_dependence(
    trials: Candidates, columns: Indices, null: Floats, scale: Floats
) -> None:
    """Leaving out a column that only nearly depends on the others would solve another model.

    The check is on the data as given, without costs or a prior.
    """
    if isinstance(trials, Folded):
        R = _triangle_of_all(*trials.given.split())[0]
        scale = column_norms(R)
        _require_exact_dependence(trials.given, *split_columns(R, scale), scale)
        return
    H, m = trials.information, len(scale)

    def given(used: Indices) -> Iterator[Floats]:
        for at, rows in trials.blocks():
            yield flat(rows if H is None else H[at : at + len(rows)])[:, used]

    if m <= RATIONAL_COLUMNS:
        used = np.arange(m)
    else:  # most dependences are sums with simple coefficients, which one pass can confirm
        used = np.flatnonzero((np.abs(null.T * scale) > 1e-8).any(axis=0))
        whole = np.rint(null / np.delete(null, columns, axis=0).sum(axis=0) * DENOMINATOR)[used]
        if not any(product(rows, whole)[0].any() for rows in given(used)):
            return
        if len(used) > 3 * RATIONAL_COLUMNS:
            raise RankError(
                f"{len(used)} columns depend on each other, too many to show that they do so "
                "exactly; drop the redundant columns",
                _groups(null, scale),
                nearly=True,
            )
    if rational_nullity(given(used), len(used)) < null.shape[1]:
        raise _near_error(trials, _groups(null, scale))


def _groups(null: Floats, scale: Floats) -> tuple[tuple[int, ...], ...]:
    """The columns that each null vector involves."""
    return tuple(sorted(tuple(np.flatnonzero(np.abs(z * scale) > 1e-8).tolist()) for z in null.T))


def _listed(trials: Candidates, columns: Sequence[int]) -> str:
    names = [repr(trials.names[i]) if trials.names else str(i) for i in columns]
    return first_few(names, LISTED)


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
