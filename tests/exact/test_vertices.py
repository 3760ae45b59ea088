"""The vertices of polytopes, against lists made by hand."""

import itertools

import numpy as np
import pytest
from sheets import working_set

from eopt.errors import InputError
from eopt.exact.bounds import maximum
from eopt.exact.bounds.bound import Scope
from eopt.exact.bounds.vertices import _is_linear, vertices
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.exact.working import Sensitivity

PENTAGON = [(1, 0), (3, 0), (3, 5), (2, 8), (1, 8)]


def linear(p):
    return np.c_[np.ones(len(p)), p]


def cut(p):
    return 14 - 3 * p[:, :1] - p[:, 1:2]


def region(regressors=linear, slack=cut, more=()):
    """[1, 3] × [0, 8], where the slack is not negative. Its levels miss the vertex (3, 5)."""
    axes = [Axis(np.linspace(*ends, 5), continuous=True) for ends in [(1, 3), (0, 8)]]
    allowed = lambda p: (slack(p) >= 0).all(axis=1)  # noqa: E731
    return Space([*axes, *more], regressors, allowed, slack, separable=True)


def listed(space):
    return sorted({tuple(point) for point in vertices(space).round(6).tolist()})


def test_a_cut_box_has_its_corners_at_each_level_of_a_category():
    assert listed(region()) == sorted(PENTAGON)
    category = Axis(np.arange(3.0), categorical=True)
    crossed = [(*corner, level) for corner, level in itertools.product(PENTAGON, range(3))]
    assert listed(region(more=[category])) == sorted(crossed)


def test_a_curved_constraint_is_left_out():
    def slack(p):
        return np.c_[60 - p[:, 0] ** 2 - p[:, 1] ** 2, cut(p)]

    assert listed(region(slack=slack)) == sorted(PENTAGON)


def test_a_mixture_with_bounds_and_a_constraint_has_its_corners():
    def slack(p):
        return 0.7 - p[:, :1] - p[:, 1:2]

    axes = [Axis(np.arange(low, high + 1) / 10) for low, high in [(1, 6), (0, 4), (2, 10)]]
    allowed = lambda p: slack(p)[:, 0] >= -1e-12  # noqa: E731
    space = Space(axes, np.asarray, allowed, slack, mixture=[0, 1, 2], separable=True)
    corners = [(0.1, 0, 0.9), (0.1, 0.4, 0.5), (0.3, 0.4, 0.3), (0.6, 0, 0.4), (0.6, 0.1, 0.3)]
    assert listed(space) == corners


@pytest.mark.parametrize(("size", "unit"), [(1, 1), (1e-6, 1), (1e-6, 1e-9)])
def test_a_model_that_is_not_linear_gets_no_vertices(size, unit):
    def regressors(p):
        return np.c_[linear(p), unit * (p[:, 0] + size * p[:, 0] * p[:, 1])]

    assert vertices(region(regressors)) is None


def test_a_model_that_is_undefined_outside_the_region_gets_no_vertices():
    def regressors(p):
        if (cut(p) < 0).any():
            raise InputError("undefined")
        return linear(p)

    assert not _is_linear(region(regressors))


def test_a_region_with_no_inside_gets_no_vertices():
    assert vertices(region(slack=lambda p: np.c_[cut(p), -cut(p)])) is None


def test_the_bound_is_that_of_the_highest_vertex():
    working = working_set(region(), 4)
    L = np.array([[0.1], [4], [1]])
    highest = np.square(linear(np.array(PENTAGON)) @ L).max()
    bound = maximum.bound_from(Sensitivity(working.spec, L), working, np.empty((0, 2)))
    assert bound.scope == Scope.REGION
    assert 1 <= bound.value / (4 * highest / np.square(L).sum()) <= 1 + 1e-7
    assert not bound.refuted(np.array(PENTAGON, dtype=float))
    assert bound.refuted(np.array([[1, 0], [3, 5.01]]))


def test_a_maximum_under_a_known_point_is_passed_over(monkeypatch):
    working = working_set(region(), 4)
    sensitivity = Sensitivity(working.spec, np.array([[0.1], [4], [1]]))
    known = np.square(linear(np.array([[2, 8]])) @ sensitivity.L).max()
    maxima = [(0.9 * known, Scope.REGION), (2 * known, Scope.SAMPLED)]
    monkeypatch.setattr(maximum, "_maxima", lambda *_: maxima)
    assert maximum.bound_from(sensitivity, working, np.empty((0, 2))).scope == Scope.SAMPLED
