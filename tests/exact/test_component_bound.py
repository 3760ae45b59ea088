"""A polynomial in one component gives a bound only where the points show that the model has it."""

import numpy as np

from eopt.exact.bounds.factors import component_factors
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space


def scheffe(p):
    return np.c_[p, 5 * p * p[:, [1, 2, 0]]]


def factors(regressors=scheffe, steps=7, which=slice(None)):
    space = Space([Axis(np.arange(steps + 1) / steps)] * 3, regressors, mixture=[0, 1, 2])
    points = space.listed()[which]
    return list(component_factors(space, points, space.rows(points)))


def test_each_factor_has_the_highest_score_that_it_states():
    dense = scheffe(np.r_[np.eye(3), np.random.default_rng(0).dirichlet([0.3] * 3, 2000)])
    assert len(factors()) == 3 * 3  # the degrees 0 to 2 of each component
    for L, score in factors():
        assert 1e-8 < score - np.square(dense @ L).max() < 1e-6


def test_no_factor_comes_from_a_near_fit_or_from_too_little():
    def shaken(p):
        return scheffe(p) + 1e-6 * np.sin(40 * p[:, :1]) * (p[:, 1:2] > 0)

    assert not factors(shaken)
    assert not factors(steps=6)
    assert not factors(lambda p: np.c_[scheffe(p), p[:, 0]])
    assert not factors(lambda p: np.stack([scheffe(p)] * 2, axis=1))
    for count, found in [(17, False), (18, True)]:
        chosen = np.random.default_rng(0).permutation(496)[:count]
        assert bool(factors(steps=30, which=chosen)) == found
