"""A problem's data exactly as it was given, for the checker and for rational arithmetic."""

import hashlib
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from eopt.core.constraints import Constraints
from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.proof import checker


def given_blocks(problem: Reduced) -> Iterator[tuple[int, Floats, Floats]]:
    """Each block's first index, its numbers as given with a row a candidate, and its own rows."""
    H = problem.given.information
    for start, rows in problem.given.blocks():
        numbers = rows if H is None else H[start : start + len(rows)]
        yield start, numbers.reshape(len(rows), -1), rows


def given_digest(problem: Reduced) -> str:
    """`checker.digest` of the candidates, far more quickly."""
    sha = hashlib.sha256()
    for _, numbers, _ in given_blocks(problem):
        sha.update(np.ascontiguousarray(numbers + 0.0, dtype="<f8").data)
    return sha.hexdigest()


def given_numbers(problem: Reduced, indices: Indices) -> dict[int, list[float]]:
    """The numbers as given of the candidates at distinct `indices`."""
    H = problem.given.information
    numbers = problem.given.take(indices) if H is None else H[indices]
    return dict(zip(indices.tolist(), numbers.reshape(len(indices), -1).tolist(), strict=True))


def checker_data(problem: Reduced) -> checker.Data:
    def candidates() -> Iterator[list[float]]:
        for _, numbers, _ in given_blocks(problem):
            yield from numbers.tolist()

    H = problem.given.information
    kind, shape = ("regressors", problem.given.shape) if H is None else ("information", H.shape)
    extras = (problem.prior, problem.costs, problem.subsystem)
    P, costs, K = (None if x is None else x.ravel().tolist() for x in extras)
    limits = None if problem.constraints is None else _limits(problem.constraints)
    return checker.Data(kind, shape, candidates, P, costs, K, limits)


def _limits(given: Constraints) -> checker.Allowed:
    A = given.A
    columns, entries = (np.split(x, A.indptr[1:-1])[: A.shape[0]] for x in (A.indices, A.data))
    rows = zip(columns, entries, given.low.tolist(), given.high.tolist(), strict=True)
    return checker.Allowed(
        given.caps.tolist(), [(at.tolist(), a.tolist(), low, high) for at, a, low, high in rows]
    )


def information(problem: Reduced, indices: Indices) -> np.ndarray:
    """The core problem's (k, m, m) matrices H(x)/c(x) + P, as fractions."""
    data = checker_data(problem)
    one_point_designs = [
        checker.design_information(data, [(index, numbers, Fraction(1))])
        for index, numbers in given_numbers(problem, indices).items()
    ]
    H = np.array(one_point_designs).reshape(len(indices), problem.given.parameters, -1)
    return (H + H.transpose(0, 2, 1)) / 2
