"""The paper's Example 1: a constrained grid on the square, two models and two pilot sets."""

from fractions import Fraction

import numpy as np

STEPS = 80  # the levels are k / STEPS for k = -STEPS..STEPS
SLOPE, INTERCEPT = Fraction("-4.5117"), Fraction("0.6091")
MODELS = ("quadratic", "interaction")
PILOTS = ("random", "coarse")
RANDOM_PILOT_SIZE = 8000
REPEATED = ("interaction", "random")  # the one run of the four whose pilot has a repeated λ1
PAPER_DELETED = {  # the counts that the paper reports
    ("quadratic", "random"): 11197,
    ("quadratic", "coarse"): 12895,
    ("interaction", "random"): 3378,
    ("interaction", "coarse"): 5108,
}


def lattice(
    steps: int = STEPS, slope: Fraction = SLOPE, intercept: Fraction = INTERCEPT
) -> np.ndarray:
    """The integer pairs k, in row-major order, for which x = k / steps has x2 ≤ a·x1 + b."""
    levels = np.arange(-steps, steps + 1)
    columns = [levels[levels <= (slope * int(k1) + intercept * steps) // 1] for k1 in levels]
    return np.c_[np.repeat(levels, [len(c) for c in columns]), np.concatenate(columns)]


def grid(steps: int = STEPS) -> np.ndarray:
    """The (n, 2) feasible points x; n = 14701 by default."""
    return lattice(steps) / steps


def regressors(points: np.ndarray, model: str = "quadratic") -> np.ndarray:
    """f(x) = (1, x1, x2, x1², x2²), and x1·x2 too in the "interaction" model."""
    x1, x2 = points.T
    last = {"quadratic": [], "interaction": [x1 * x2]}[model]
    return np.column_stack([np.ones_like(x1), x1, x2, x1**2, x2**2, *last])


def integer_regressors(model: str) -> np.ndarray:
    """STEPS²·f(x) on the exact rational grid. These are integers, so nothing is rounded."""
    degrees = np.array([0, 1, 1, 2, 2, 2])
    f = regressors(lattice(), model)
    return f * STEPS ** (2 - degrees[: f.shape[1]])


def pilot_set(pilot: str, seed: int = 0) -> np.ndarray:
    """The indices of the coarse grid, or of 8000 random points."""
    k = lattice()
    if pilot == "coarse":
        return np.flatnonzero((k % 2 == 0).all(axis=1))
    # NumPy promises a fixed stream for RandomState alone, and results are compared across versions.
    return np.sort(np.random.RandomState(seed).permutation(len(k))[:RANDOM_PILOT_SIZE])
