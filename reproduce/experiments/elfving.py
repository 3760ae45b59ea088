"""The Elfving claim for every point of the example, with no linear program."""

import numpy as np

from reproduce.experiments import example


def exposed() -> np.ndarray:
    """For each point p, does 8 - ‖x - p‖² take its largest absolute value at p alone?

    That function is linear in f(x), so if it does, f(p) is an extreme point of conv{±f(x)}. The
    same functional serves the interaction model. Every number is an integer far below 2^53, so
    floating point is exact.
    """
    F, p, s = (
        example.integer_regressors("quadratic").astype(float),
        example.lattice(),
        example.STEPS,
    )
    C = np.c_[8 * s**2 - (p**2).sum(axis=1), 2 * s * p, np.full(p.shape, -(s**2))].astype(float)
    own = (C * F).sum(axis=1)
    blocks = np.array_split(np.arange(len(F)), len(F) // 16)
    rivals = [(np.abs(C[rows] @ F.T) >= own[rows, None]).sum(axis=1) for rows in blocks]
    return (np.concatenate(rivals) == 1) & (own > 0)
