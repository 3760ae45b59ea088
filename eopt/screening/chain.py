"""Run the rules over the candidates, cheapest first."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from eopt.numerics.checks import Floats, Indices
from eopt.numerics.rounding import Transformed
from eopt.screening.ellipsoid import Ellipsoid, enclose
from eopt.screening.limits import EIGENVALUE, ELLIPSOID, EXACT, too_dear
from eopt.screening.pilot import Pilot
from eopt.screening.rational import Optimum, exact_optimum
from eopt.screening.spectral import paper_rule, sharper_rule

# A nearly optimal pilot with a wide ellipsoid is the sign of a dual optimum that is not unique.
NEARLY_OPTIMAL, WIDE = 1e-6, 1e-2

Rule = Callable[[Transformed], np.ndarray]


def paper_keeps(pilot: Pilot, h: float, among: Indices | None = None) -> Indices:
    """What Theorem 1 keeps, given h ≥ λ*."""
    return apply(pilot, [partial(paper_rule, pilot, h=h)], among)


def best_keeps(pilot: Pilot, L: Floats, h: float, among: Indices | None = None) -> Indices:
    """What every rule keeps, given a dual factor L and its bound h."""
    left_out = too_dear(pilot.problem)
    ellipsoid = None if ELLIPSOID in left_out else enclose(pilot, h)
    if EXACT not in left_out and (optimum := settle(pilot, L, h, ellipsoid)) is not None:
        among = optimum.core if among is None else np.intersect1d(among, optimum.core)
    rules: list[Rule] = [partial(sharper_rule, pilot, h=h)]
    if ellipsoid is not None:
        rules = [ellipsoid.roughly_keeps, *rules, ellipsoid.keeps]
    if pilot.problem.trials.shape[1] > 1 and EIGENVALUE not in left_out:
        rules.append(partial(sharper_rule, pilot, h=h, eigen=True))
    return paper_keeps(pilot, h, apply(pilot, rules, among))


def settle(pilot: Pilot, L: Floats, h: float, ellipsoid: Ellipsoid | None) -> Optimum | None:
    """An exact optimum, if the pilot's `ellipsoid` calls for one and one is found."""
    if pilot.floor > h * (1 - NEARLY_OPTIMAL) and (ellipsoid is None or ellipsoid.reach > WIDE):
        return exact_optimum(pilot, L, h)
    return None


def apply(pilot: Pilot, rules: Sequence[Rule], among: Indices | None = None) -> Indices:
    """The candidates, or those `among`, that pass every rule."""
    for rule in rules:
        blocks = pilot.problem.trials.indexed(among)
        among = np.concatenate([indices[rule(pilot.see(rows))] for indices, rows in blocks])
    assert among is not None
    return among
