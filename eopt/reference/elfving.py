"""Section 1: deleting the points that are not extreme in the Elfving set conv{±f(x)}.

This keeps the optimal value, but unlike Theorem 1 it can lose some E-optimal designs.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from eopt.errors import InputError
from eopt.reference.checks import checked_points


def elfving_deletes(regressors: ArrayLike, x: int) -> bool:
    """The paper's feasibility program: is f(x) a convex combination of the other points ±f(y)?

    Copies of f(x) are left out, or two points with the same ±f would delete each other.
    """
    f = checked_points(regressors)
    if f.ndim != 2:
        raise InputError("the Elfving set needs (n, m) regressors")
    if not f[x].any():
        return True
    size = np.abs(f).max(axis=0)
    f = f / np.where(size > 0, size, 1)  # a change of units moves no point in or out
    others = np.vstack([f, -f])
    others = others[(others != f[x]).any(axis=1)]
    result = linprog(
        c=np.zeros(len(others)),
        A_eq=np.vstack([others.T, np.ones(len(others))]),
        b_eq=np.r_[f[x], 1],
        options={"presolve": False, "primal_feasibility_tolerance": 1e-10},
    )
    return bool(result.success)


def elfving_keep(regressors: ArrayLike) -> np.ndarray:
    """The indices of the extreme points, by one linear program a point.

    A point goes as soon as it is found inside, so that two near copies cannot delete each other.
    """
    f = checked_points(regressors)
    keep = list(range(len(f)))
    for x in range(len(f)):
        if elfving_deletes(f[keep], keep.index(x)):
            keep.remove(x)
    return np.array(keep, dtype=int)
