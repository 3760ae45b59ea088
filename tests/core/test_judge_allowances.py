"""Where the judge trades digits for speed, or allows for constraints, it errs to the safe side."""

import itertools

import numpy as np
import pytest
from problems import gaussian
from scipy.optimize import LinearConstraint, linprog

import eopt
from eopt.core import constraints, judge
from eopt.core.judge import ACCURACY, Earlier, accuracy_for, design_value, dual_bound
from eopt.core.reduced import reduce_problem
from eopt.solver.span import find_span


def near(expected):
    return pytest.approx(expected, rel=1e-12, abs=0)


def test_digits_are_given_up_only_with_many_parameters_and_a_wide_gap():
    assert accuracy_for(100, 1) == accuracy_for(101, 0) == ACCURACY
    assert (accuracy_for(101, 1e-7), accuracy_for(101, 1)) == (near(1e-9), 1e-6)


def test_a_rough_value_is_lowered_by_its_error(monkeypatch):
    monkeypatch.setattr(judge, "EPS", 1e-9)
    for unit, (slope, error) in itertools.product([1e-9, 1e9], [(0.01, 0), (0.01, 1e-10)]):
        problem = reduce_problem(
            np.array([[1, 1 + slope], [1, 1 - slope]]) * [1, unit], subsystem=[0, 1]
        )
        problem.trials.error, exact = error, (slope * unit) ** 2
        arguments = problem, find_span(problem), np.arange(2), np.ones(2)
        stretch = np.sqrt(2 + 1.5 * slope**2) / slope
        allowance = 4e-9 * stretch + error * stretch**2
        rough = design_value(*arguments, accuracy=1.01 * allowance)[0]
        assert 1 - rough / exact == pytest.approx(allowance, rel=1e-3)
        assert design_value(*arguments, accuracy=0.99 * allowance)[0] == near(exact)


def test_a_rough_bound_is_raised_by_its_error():
    problem, L = reduce_problem([[2.0, 0]]), np.eye(2)[:, :1]
    problem.trials.error = 1e-9
    assert dual_bound(problem, L, 4.0, 1e-6) / 4 - 1 == pytest.approx(2e-9, rel=1e-3)
    problem.given.error = 1e-9
    assert dual_bound(problem, L, accuracy=1e-6) / 4 - 1 == pytest.approx(2e-9, rel=1e-3)
    assert dual_bound(problem, L, accuracy=1e-9) == 4


def test_a_rough_estimate_allows_for_the_longest_column_of_the_subsystem(monkeypatch):
    monkeypatch.setattr(judge, "EPS", 1e-9)
    problem = reduce_problem([[1.0, 0]], subsystem=[[3, 1], [4, 0]])
    problem.trials.error, condition = 1e-9, 5 / np.sqrt(10)
    allowance = 2e-9 * condition + 1e-9 * condition**2
    assert dual_bound(problem, np.eye(2)[:, :1], 0.1, 1e-6) == near(0.1 * (1 + 2 * allowance))


def test_a_rough_trace_of_the_prior_is_raised_by_its_error(monkeypatch):
    monkeypatch.setattr(judge, "EPS", 1e-9)
    problem, L = reduce_problem([[10.0, 0]], prior=np.diag([4.0, 9])), np.array([[3], [-2.0]])
    slop = 2 * 2 * 1e-9 * (2 * 3 + 3 * 2) ** 2
    for accuracy, added in [(1.01 * slop / 900, slop), (0.99 * slop / 900, 0)]:
        assert dual_bound(problem, L, accuracy=accuracy) == near((900 + 72 + added) / 13)


@pytest.mark.parametrize(
    "caps", [None, 0.3, np.geomspace(0.02, 2, 12)], ids=["none", "one", "each"]
)
def test_the_best_multipliers_give_the_linear_programs_bound(caps):
    F, L, P, made = gaussian(12, 2), gaussian(2, 2, seed=1), np.eye(2), gaussian(1, 1, 2, seed=2)
    A, scores = gaussian(3, 12, seed=3), ((F @ L) ** 2).sum(axis=1)
    high = A.mean(axis=1)
    rows = [LinearConstraint(A[:2], ub=high[:2]), LinearConstraint(-A[2], -high[2])]
    upper = np.broadcast_to(np.inf if caps is None else caps, 12)
    best = linprog(-scores, A, high, [np.ones(12)], [1], np.c_[0 * upper.clip(0, 1), upper])
    y = best.ineqlin.marginals * [-1, -1, 1]
    truth = (-best.fun * 0.75 + np.square(made @ L).sum() / 4) / (L**2).sum() + 1
    problem = reduce_problem(F, P, None, None, caps, rows)
    bound = dual_bound(problem, L, made=Earlier(made, 0.25), multipliers=y)
    assert truth <= bound <= truth * (1 + 1e-10) and y.any()
    assert dual_bound(problem, L) == near(scores.max() / (L**2).sum() + 1)
    assert problem.constraints.usable(np.array([2.0, -2, 2])).tolist() == [2, 0, 0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.filterwarnings("ignore:the entries of")
def test_the_bound_pays_for_the_leeway_and_its_own_rounding(sign, monkeypatch):
    monkeypatch.setattr(constraints, "LEEWAY", 0.125)
    monkeypatch.setattr(constraints, "EPS", 0.001)
    A, y = np.array([[2, 0.5 * sign, 0], [0, 1, 0], [0, 3, 0]]), np.array([0.5, -2, 0])
    limits = constraints.as_constraints([0.25, 0.5, np.inf], LinearConstraint(A, 5, 7), 3)
    assert limits.charges(y) == near(y @ A - (0.125 + 2 * 0.001 * 3) * abs(y) @ abs(A))
    assert not limits.charges(0 * y).any()
    above = 1.125 * (0.25 * 12 + 0.5 * 6)
    total = -2 + above + 3.5 - 10 + 0.004 * (2 + above + 13.5)
    assert limits.ceiling(np.array([10.0, 4, -2]), y) == (near(total), -2)


def test_a_constraint_is_broken_just_past_its_leeway():
    def broken(cap, low, high):
        limits = constraints.as_constraints(cap, LinearConstraint([16, 5, -16], low, high), 3)
        return limits.per(2).broken(np.array([0, 2]), np.array([0.25, 0.75]), 0.5)

    assert broken(1, 0, np.inf) == broken(1, -np.inf, -32) == []  # the sum is -8 ± 8
    assert broken(1, 0.01, np.inf) == broken(1, -np.inf, -32.01) == ["row 0 of constraints"]
    assert broken(0.99, -np.inf, np.inf) == ["the caps"]
    limits = constraints.as_constraints(None, LinearConstraint([1, 0], 4), 2).per(4)
    for miss, count in [(0.45, 0), (0.55, 1)]:
        assert len(limits.broken(np.arange(1), np.ones(1) - miss * constraints.LEEWAY)) == count


def test_a_plan_is_moved_onto_its_constraints_or_refused():
    F = np.array([[1.0], [2], [3]])
    found = eopt.evaluate(F, [0, 0.5 - 1e-8, 0.5 + 1e-8], caps=0.5)
    assert (found.value, found.bound) == pytest.approx((6.5, 6.5), rel=1e-10)
    assert found.support.tolist() == [1, 2]
    with pytest.raises(eopt.InputError, match="break the caps$"):
        eopt.evaluate(F, [0, 0.49, 0.51], caps=0.5)
    best = eopt.solve(F, constraints=LinearConstraint([1, 0, 0], 0.25))
    assert (best.value, best.bound, *best.multipliers) == pytest.approx((7, 7, -8), rel=1e-6)
    with pytest.raises(eopt.InputError, match="break row 0"):
        eopt.evaluate(F, best, constraints=LinearConstraint([1, 0, 0], 0.5))


def test_no_weight_is_over_its_cap_and_none_is_listed_at_zero(monkeypatch):
    assert eopt.solve(np.ones((3, 1)), caps=0.4).weights.max() <= 0.4 * (1 + 1e-12)
    monkeypatch.setattr("eopt.solver.rows.Rows.restored", lambda *_: np.array([0, 0.5, 0.5]))
    found = eopt.evaluate(np.ones((3, 1)), [1e-9, 1, 1], caps=0.5)
    assert (found.support.tolist(), found.weights.tolist()) == ([1, 2], [0.5, 0.5])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_conflict_is_proved_only_beyond_the_leeway(sign):
    def proved(row, low, high, multipliers=None):
        low, high = (low, high) if sign > 0 else (-high, -low)
        limits = constraints.as_constraints(None, LinearConstraint(sign * row, low, high), 2)
        return judge.proves_conflict(limits, None if multipliers is None else sign * multipliers)

    leeway, row = 2.0**-40, np.array([1.0, 4.0])
    for times, conflict in [(0, False), (8.004, False), (8.012, True)]:
        assert proved(row, 4 + times * leeway, np.inf) is conflict
        assert proved(row, 2 + times * leeway, 2) is conflict
    assert proved(0 * row, 0, 0) is False
    for times, conflict in [(0.9, False), (1.1, True)]:
        high = np.full(2, 0.5 - times * leeway / 2)
        assert proved(np.eye(2), -np.inf * np.ones(2), high, np.ones(2)) == conflict
        assert not proved(np.eye(2), -np.inf * np.ones(2), high, np.zeros(2))
        assert not proved(np.eye(2), -np.inf * np.ones(2), high)
    assert proved(np.eye(2), np.array([0, 2]), np.full(2, 3))
