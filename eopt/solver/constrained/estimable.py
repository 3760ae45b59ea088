"""A first design that meets the constraints, and estimates all that any such design can."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eopt.core.constraints import Constraints
from eopt.core.reduced import Reduced, Span
from eopt.errors import InputError, RankError
from eopt.numerics.checks import Floats, Indices
from eopt.solver.constrained.feasible import NEGLIGIBLE, covering
from eopt.solver.span import find_span


class Start(NamedTuple):
    span: Span  # of the allowed candidates
    support: Indices
    weights: Floats
    allowed: np.ndarray  # false for candidates that are known to get no weight


def find_start(problem: Reduced, limits: Constraints) -> Start:
    """Bar points until every anchor of the rest can have some weight."""
    allowed, left = limits.caps > 0, limits
    while True:
        span = _span(problem, allowed if allowed.any() else ~allowed)
        support, weights, multipliers = covering(left, span.anchors)
        if np.isin(span.anchors, support).all():
            return Start(span, support, weights, allowed)
        # The limits leave only enough for points that these multipliers charge `floor` or less.
        charges = np.where(allowed, limits.charges(multipliers), np.inf)
        floor = -left.ceiling(-charges, multipliers)[1]
        dear = allowed & (charges > floor + NEGLIGIBLE * np.ptp(charges[allowed]))
        dear[support] = False
        if not dear.any():
            raise InputError("the constraints leave too little weight to estimate the parameters")
        allowed = allowed & ~dear
        left = replace(limits, caps=np.where(allowed, limits.caps, 0))


def _span(problem: Reduced, allowed: np.ndarray) -> Span:
    if allowed.all():
        return find_span(problem)
    indices = np.flatnonzero(allowed)
    try:
        span = find_span(problem.among(indices))
    except RankError as error:
        find_span(problem)  # raises if the constraints are not to blame
        message = (
            f"the constraints leave weight for at most {len(indices)} candidates, where {error}"
        )
        raise RankError(message, error.columns, error.nearly) from error
    return span._replace(anchors=indices[span.anchors])
