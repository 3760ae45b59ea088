"""The bound on a region that is not listed holds at every point of a far denser sample."""

import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from problems import gaussian
from scipy.optimize import LinearConstraint
from sheets import working_set

import eopt
from eopt.errors import InputError
from eopt.exact.bounds import branch, maximum
from eopt.exact.bounds.bound import Scope
from eopt.exact.bounds.upper import UpperBound
from eopt.exact.regions import products
from eopt.exact.regions.lattice import Axis, from_keys
from eopt.exact.regions.space import Space
from eopt.exact.working import Sensitivity
from eopt.numerics.deadline import Deadline

NO_LIMIT, NONE = Deadline(), np.empty((0, 2))


def curved(p):
    x, y = p[:, 0] - 2, p[:, 1] / 4 - 1
    return np.c_[x**0, x, y, 3 * x * y, x * x, np.sin(3 * y), x * np.exp(y)]


def box(regressors=curved, slack=None, levels=9, continuous=False, **options):
    """[1, 3] × [0, 8], where the slack is not negative."""
    axes = [Axis(np.linspace(*ends, levels), continuous=continuous) for ends in [(1, 3), (0, 8)]]
    allowed = slack and (lambda p: (slack(p) >= 0).all(axis=1))
    return Space(axes, regressors, allowed, slack, **options)


def points_of(space, levels=65):
    return box(slack=space.slack, levels=levels).listed() if space.continuous else space.listed()


def scores(space, L, points):
    return np.square(space.rows(points) @ L).sum(axis=(1, 2))


SLACKS = {
    "none": None,
    "lines": lambda p: np.c_[14 - 3 * p[:, 0] - p[:, 1], p[:, 1] + 2 * p[:, 0] - 4],
    "a disc": lambda p: 1 - (p[:, :1] - 2.25) ** 2 - (p[:, 1:] / 4 - 1) ** 2,
    "a hole": lambda p: (p[:, :1] - 1) ** 2 + p[:, :1] * p[:, 1:] / 4 + (p[:, 1:] / 4) ** 2 - 2,
    "no formula": lambda p: np.c_[np.cos(p[:, 1]) + p[:, 0] - 1.5, 7 - p[:, 1], 0 * p[:, 0]],
}


@pytest.mark.parametrize("name", SLACKS)
def test_a_fitted_formula_is_its_constraint_a_hair_wider(name):
    space = box(slack=SLACKS[name])
    coded, points = space.coded, box().listed()
    known = [np.empty((len(points), 0)), SLACKS[name] and SLACKS[name](points)][name != "none"]
    known = known[:, 1:2] if name == "no formula" else known
    assert len(coded.c) == known.shape[1]
    for row, slack in enumerate(known.T):
        values = coded.at(coded.code(points), row)[0]
        assert values == pytest.approx(slack * values.max() / slack.max(), abs=1e-8)
        assert (values[slack == 0] > 1e-10).all()


def test_a_constraint_has_no_formula_if_it_is_only_nearly_quadratic_or_has_a_category():
    def slack(p):
        x = p[:, 0]
        return np.c_[x - 2, 1e-12 * np.cos(3 * x), x - 2 + 3e-9 * np.cos(9 * x), x - p[:, 1]]

    coded = Space([box().axes[0], Axis(np.arange(3), categorical=True)], curved, None, slack).coded
    assert coded.b.tolist() == [pytest.approx([1, 0])]


def test_the_rise_under_one_line_is_that_of_the_linear_program():
    space = box(slack=lambda p: 10 - 3 * p[:, :1] - p[:, 1:])  # 3u + 4v ≤ 0, in coded units
    corners, gradients = np.array([[-1, -1], [1, -1], [1, -0.75], [-1, 0.75]]), gaussian(40, 2)
    boxes = branch._Boxes(space, np.eye(7))
    rise, _ = boxes._linear_bound(gradients, np.tile(space.ends, (40, 1, 1)))
    assert rise == pytest.approx((gradients @ corners.T).max(axis=1), abs=1e-7)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("name", SLACKS)
def test_no_point_of_a_box_is_above_its_bound(name, continuous):
    space = box(slack=SLACKS[name], continuous=continuous)
    points, rng = points_of(space, 33), np.random.default_rng(0)
    low = rng.integers(8, size=(60, 2))
    high = np.minimum(8, low + rng.choice([0, 1, 1, 2, 8], low.shape))
    ends = np.stack([space.settings(low), space.settings(high)], axis=1)
    inside = ((ends[:, :1] <= points) & (points <= ends[:, 1:])).all(axis=2)
    for L in [*np.eye(7)[:, :, None], gaussian(7, 2), np.array([[2, 1, -1, 0, 0, 0, 0]]).T]:
        tops, met = branch._Boxes(space, L).bounds(ends)
        truth = (scores(space, L, points) * inside).max(axis=1)
        assert (tops >= truth).all()
        assert met <= tops.max() * 1.5


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("name", ["lines", "a disc"])
def test_branching_closes_on_the_highest_score_and_may_stop_anywhere(name, continuous, monkeypatch):
    space, L = box(slack=SLACKS[name], continuous=continuous), gaussian(7, 2, seed=3)
    truth = scores(space, L, points_of(space, 129)).max()
    monkeypatch.setattr(branch, "TOLERANCE", 1e-3)
    assert truth <= branch.branch_and_bound(space, L, 0.0, NO_LIMIT) <= truth * 1.03
    assert truth <= branch.branch_and_bound(space, L, 1.5 * truth, NO_LIMIT)
    for limit, value in [("MAX_ROUNDS", 4), ("MAX_WORK", 2000)]:
        with monkeypatch.context() as patch:
            patch.setattr(branch, limit, value)
            assert truth <= branch.branch_and_bound(space, L, 0.0, NO_LIMIT)


def test_halving_loses_no_level_and_no_setting():
    ends = np.array([[[1, 2], [1.25, 7]], [[1.5, 0], [2.5, 8]]])
    for continuous, (a, b, c, d) in [(False, (1, 1.25, 4, 5)), (True, (1.125, 1.125, 4, 4))]:
        halves = branch._halves(box(continuous=continuous), ends, np.array([0, 1]))
        lower, upper = [[[1, 2], [a, 7]], [[1.5, 0], [2.5, c]]], [[b, 2], [1.25, 7]]
        assert halves.tolist() == [*lower, upper, [[1.5, d], [2.5, 8]]]


def test_the_bound_holds_on_a_mixture_and_for_several_responses():
    def responses(p):
        return np.stack([p, p * p[:, [1, 2, 0]] * 9], axis=1)

    space = Space([Axis(np.arange(7) / 6)] * 3, responses, mixture=[0, 1, 2])
    for L in (gaussian(3, 2), np.ones((3, 1))):
        truth = scores(space, L, space.listed()).max()
        assert truth <= branch.branch_and_bound(space, L, 0.0, NO_LIMIT) <= truth * 1.001


@pytest.mark.parametrize("samples", [2, 9])
def test_a_function_stays_within_the_error_of_its_line_between_the_nodes(samples, monkeypatch):
    monkeypatch.setattr(branch, "SAMPLES", samples)
    monkeypatch.setattr(products, "NODES", 16)
    for function in (lambda x: np.abs(x - 0.29), lambda x: np.sin(9 * x), lambda x: x * x):
        x, _ = products._nodes(Axis(np.array([0.0, 1]), continuous=True))
        curves = products._curves(x, function(x)[:, None], True)
        assert len(curves.nodes) == len(curves.values) == len(curves.error) + 1
        for low, high in itertools.combinations([0, 0.26, 0.28, 0.3, 0.3125, 0.33, 0.8, 1], 2):
            t, (centre, slope, error) = np.linspace(-1, 1, 201), branch._line(curves, low, high)
            off = np.abs(function(low + (t + 1) / 2 * (high - low)) - centre - slope * t).max()
            assert off <= error and (samples == 2 or error <= 2 * off + 0.1)


def tangled(p):
    """No product of functions of one factor each. The first has its peak of 1 off the levels."""
    x, y = p[:, 0] - 2.03, p[:, 1] / 4 - 0.94
    return np.c_[1 / np.sqrt(1 + x * x + 2 * y * y), x + y]


def top(space, L, known=NONE, deadline=None):
    """The maximum of ‖Lᵀf‖² that the bound for one run rests on, and its scope."""
    working = working_set(space, 1)
    working.complete, working.deadline = False, deadline or NO_LIMIT
    bound = maximum.bound_from(Sensitivity(working.spec, L), working, known)
    return bound.value * np.square(L).sum(), bound.scope


def tabulated(space, L):
    return maximum.tabulated(
        Sensitivity(SimpleNamespace(take=lambda at, _: space.rows(from_keys(at))), L), space
    )


def test_each_way_to_the_highest_score_holds_where_it_says(monkeypatch):
    def undefined(p):
        if (p % 0.25).any():
            raise InputError("between the levels")
        return tangled(p)

    def found(space):
        return top(space, np.eye(2)[:, :1])

    def envelope(p):
        return np.c_[np.full(len(p), 2), p[:, 0]]

    monkeypatch.setattr(maximum, "DENSE", 33**2)
    monkeypatch.setattr("eopt.exact.regions.lattice.CHUNK", 20)
    on_levels = pytest.approx(tangled(box().listed())[:, 0].max() ** 2)
    assert box(tangled).products is None
    assert box(lambda p: np.c_[p[:, 0] + 1e-8 * p[:, 1]]).products is None
    assert found(box(tangled)) == (on_levels, Scope.REGION)
    score, scope = found(box(tangled, continuous=True))
    assert 1 <= score <= 1.01 and scope is Scope.SAMPLED
    assert found(box(undefined, continuous=True)) == (on_levels, Scope.LEVELS)
    enveloped = box(undefined, continuous=True, envelope=envelope)
    assert found(enveloped) == (pytest.approx(4), Scope.REGION)
    peak = box(lambda p: np.c_[np.cos(p[:, 1] - 3.5), p[:, 0]], continuous=True, separable=True)
    assert found(peak) == (pytest.approx(1), Scope.REGION)
    assert found(replace(peak, nonpolynomial=[1])) == (pytest.approx(1), Scope.SAMPLED)
    assert found(replace(peak, separable=False))[1] is Scope.SAMPLED
    on_grid = replace(peak, axes=box().axes, nonpolynomial=[1])
    assert found(on_grid) == (pytest.approx(np.cos(3.5) ** 2), Scope.REGION)
    monkeypatch.setattr(maximum, "DENSE", 16**2)
    assert found(box(tangled, continuous=True)) == (on_levels, Scope.LEVELS)
    monkeypatch.setattr(maximum, "MAX_PASS", 100)
    assert found(box(tangled)) == (math.inf, Scope.NONE)


@pytest.mark.parametrize("separable", [False, True])
def test_a_known_point_above_a_sampled_maximum_refutes_it(separable, monkeypatch):
    def spike(p):
        return np.c_[1 + 2 * (np.abs(p[:, 0] - 2.0001) < 1e-6), p[:, 1]]

    monkeypatch.setattr(maximum, "DENSE", 17**2)
    space, L = box(spike, continuous=True, separable=separable, nonpolynomial=[0]), np.eye(2)[:, :1]
    at_spike, working = np.array([[2.0001, 3]]), working_set(space, 1)
    bound = maximum.bound_from(Sensitivity(working.spec, L), working, NONE)
    assert (bound.value, bound.scope) == (pytest.approx(1), Scope.SAMPLED)
    assert bound.refuted(at_spike) and not bound.refuted(at_spike + 0.1) and not bound.refuted(NONE)
    assert top(space, L, at_spike) == (pytest.approx(9), Scope.LEVELS)


def test_a_bound_says_no_more_than_is_known(monkeypatch):
    class Stopwatch:
        asked = 0

        @property
        def passed(self):
            self.asked += 1
            return self.asked > 1

    monkeypatch.setattr(maximum, "DENSE", 17**2)
    spike = box(lambda p: 1 + 0 * p + (p[:, :1] == 2), continuous=True)
    assert tabulated(spike, np.eye(2)[:, :1]) == math.inf
    for vouched, truth in [(True, 9), (False, math.inf)]:  # time runs out during the pass
        space, deadline = box(lambda p: p, separable=vouched), Stopwatch()
        deadline.asked = int(not vouched)
        assert top(space, np.eye(2) * [1, 1e-9], deadline=deadline)[0] == pytest.approx(truth)


def test_a_table_covers_the_settings_between_its_points(monkeypatch):
    monkeypatch.setattr(maximum, "DENSE", 17**2)
    L = np.ones((1, 1))
    for x, y in itertools.product([1.06, 2.0625, 2.94], [0.25, 4.1, 7.75]):
        hill = box(lambda p, x=x, y=y: np.sqrt(99 - (p - [x, y]) ** 2 @ [[9], [1]]), None, 2, True)
        assert 99 <= tabulated(hill, L) <= 99.2
    corner = replace(hill, regressors=lambda p: np.sqrt(199 - (p - [1, 0]) ** 2 @ [[9], [1]]))
    assert tabulated(corner, L) == pytest.approx(199 + (18 / 8**2 + 2 / 2**2) / 4)
    line = replace(corner, axes=[Axis(np.ones(1), continuous=True), hill.axes[1]])
    assert 199 < tabulated(line, L) < 199.2
    for sign in (1, -1):  # the highest allowed point lies between the table's
        slope = box(lambda p, s=sign: 9 + s * p[:, 1:], lambda p, s=sign: 0.4 - s * (p[:, 1:] - 4))
        continuous = replace(slope, axes=hill.axes)
        assert tabulated(continuous, L) == pytest.approx((9.5 + 4 * sign) ** 2)
    assert tabulated(replace(hill, allowed=lambda p: p[:, 0] > 9), L) == math.inf
    assert tabulated(replace(hill, mixture=[0, 1]), L) == math.inf


@pytest.mark.parametrize("extras", [False, True])
def test_the_bounds_on_a_space_hold_for_the_best_weights(extras, monkeypatch):
    monkeypatch.setattr(maximum, "DENSE", 33**2)
    space = box(lambda p: curved(p)[:, :5], SLACKS["lines"], 5, continuous=True, separable=True)
    F, K = space.rows(points_of(space, 25))[:, 0], np.eye(5)[:, 1:] * 2 if extras else None
    made, P = F[: 2 * extras] * 0.5, np.eye(5) / 20 * extras
    total, working = 6 + len(made), working_set(space, 6, made=made, prior=P, subsystem=K)
    best = eopt.solve(F * np.sqrt(6), 1e-4, prior=total * P + made.T @ made, subsystem=K)

    L = gaussian(5, 2)
    peak = branch.branch_and_bound(space, L, 0.0, NO_LIMIT)
    formula = 6 * peak + np.square(made @ L).sum() + total * np.trace(L.T @ P @ L)
    formula /= np.square(L if K is None else K.T @ L).sum()
    found = maximum.bound_from(Sensitivity(working.spec, L), working, NONE)
    assert found.value == pytest.approx(formula)

    bounds = UpperBound(working)
    quick, full = bounds.least, bounds.final(0.0, NONE)
    assert best.value <= full.value <= quick.value < math.inf
    assert 0.8 * best.value <= bounds.reached <= full.value <= 1.5 * best.value
    assert quick.scope is full.scope is Scope.REGION


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("rule", ["limit", "budget"])
def test_the_bound_on_a_space_allows_for_a_constraint(rule, continuous, monkeypatch):
    monkeypatch.setattr(maximum, "DENSE", 65**2)
    monkeypatch.setattr("eopt.exact.working.MAX_CONSTRAINED", 0)
    monkeypatch.setattr("eopt.exact.working.MAX_LISTED", 0)
    monkeypatch.setattr("eopt.exact.working.SAMPLE", 0)
    space = box(lambda p: curved(p)[:, :3], continuous=continuous, separable=True)
    points = points_of(space, 33)
    F, y = space.rows(points)[:, 0], points[:, 1]
    if rule == "limit":
        working = working_set(space, 6, constraints=lambda p: LinearConstraint(p[:, 1], ub=9))
        best = 6 * eopt.solve(F, constraints=LinearConstraint(y, ub=1.5)).value
    else:
        working = working_set(space, None, costs=lambda p: 1 + p[:, 1], budget=30.5)
        best = 30.5 * eopt.solve(F, costs=1 + y).value
    bound = UpperBound(working).final(0.0, NONE)
    assert best * (1 - 1e-6) <= bound.value <= best * 1.01
    assert bound.scope is (Scope.SAMPLED if continuous or rule == "budget" else Scope.REGION)
