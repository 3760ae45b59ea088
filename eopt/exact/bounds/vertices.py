"""The maximum of ‖Lᵀf‖² for a model that is linear in the numeric factors, on a polytope.

The function is then convex, so it peaks at a vertex. Qhull's halfspace intersection lists those.
Constraints that are not linear are left out, which can only raise the maximum.
"""

import itertools
import math

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection, QhullError

from eopt.errors import InputError
from eopt.exact.regions.space import Space
from eopt.numerics.checks import Floats

# The largest dimension of the polytope, and the most combinations of categorical levels.
MAX_DIMENSION, MAX_LABELS = 10, 100
# The model must be linear on so many random segments, to within this relative error.
CHECKS, TOLERANCE = 200, 1e-11
LEAST_WIDTH = 1e-6  # the least slack, in coded units, of the interior point that Qhull needs


def vertices(space: Space) -> Floats | None:
    """The settings of the polytope's vertices, each at every combination of categorical levels.

    Returns None if the model is not linear in the numeric factors, or if the polytope has too few
    or too many dimensions, or no interior.
    """
    coded, free = space.coded, space.coded.free
    labels = [
        axis.levels[:1] if is_free else axis.levels
        for axis, is_free in zip(space.axes, free, strict=True)
    ]
    basis = null_space(coded.normal[None, free]) if space.mixture else np.eye(free.sum())
    small = 2 <= basis.shape[1] <= MAX_DIMENSION and math.prod(map(len, labels)) <= MAX_LABELS
    if not (small and space.separable and not space.nonpolynomial and _is_linear(space)):
        return None
    # The polytope is c + Bx ≥ 0, for x = origin + basis·y in coded units.
    linear = [row for row in coded.inequalities if not coded.quadratic[row]]
    B = np.vstack([coded.b[linear][:, free], np.eye(free.sum()), -np.eye(free.sum())])
    c = np.append(coded.c[linear], np.ones(2 * free.sum()))
    origin = -coded.normal[free] * (coded.c[-2] - coded.c[-1]) / 2 if space.mixture else 0 * B[0]
    B, c = B @ basis, c + B @ origin
    lengths = np.linalg.norm(B, axis=1)
    B, c, lengths = B[lengths > 1e-9], c[lengths > 1e-9], lengths[lengths > 1e-9]
    # The centre of the largest ball inside, with its radius as the last variable.
    centre = linprog(
        [0] * B.shape[1] + [-1], np.column_stack([-B, lengths]), c, bounds=(None, None)
    ).x
    if centre is None or (c + B @ centre[:-1]).min() < LEAST_WIDTH:
        return None
    try:
        corners = HalfspaceIntersection(-np.column_stack([B, c]), centre[:-1]).intersections
    except QhullError:
        return None
    x = np.zeros((len(corners), len(free)))
    x[:, free] = origin + corners @ basis.T
    each = np.array(list(itertools.product(*labels)))
    return np.where(free, coded.decode(x)[:, None], each).reshape(-1, len(free))


def _is_linear(space: Space) -> bool:
    """Whether the regressors at the middle of random segments are the mean of those at the ends."""
    rng, coded = np.random.default_rng(0), space.coded
    labels = space.settings(rng.integers(space.lengths, size=(CHECKS, len(space.axes))))
    a, b = (
        np.where(coded.free, coded.decode(rng.uniform(-1, 1, labels.shape)), labels) for _ in "ab"
    )
    try:
        first, middle, last = (space.rows(x) for x in (a, (a + b) / 2, b))
    except InputError:
        return False
    return bool((np.abs(first + last - 2 * middle) <= TOLERANCE * np.abs(first).max(axis=0)).all())
