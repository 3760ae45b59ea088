"""What `solve` and `evaluate` report, on problems small enough to solve by hand."""

import dataclasses
import itertools
import warnings

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import eopt
from eopt import design

AXES = np.array([[1, 0], [0, 0.5], [0, 2]])
pytestmark = pytest.mark.filterwarnings("error::eopt.ConvergenceWarning")


def stop_at(monkeypatch, weights):
    """Make the solver end on these weights of the two axes, with a true factor and bound."""
    honest = design.optimise

    def optimise(problem, *_):
        best = honest(problem, 1e-12)
        best.support, best.weights = np.arange(2), np.array(weights)
        return best

    monkeypatch.setattr(design, "optimise", optimise)
    monkeypatch.setattr(design, "sparsify", lambda _, best, *__: (best.support, best.weights))


@pytest.mark.parametrize(
    ("general", "shares", "optimum", "even"),
    [
        ({}, [0.8, 0, 0.2], 0.8, 0.5),
        ({"costs": [1, 1, 2]}, [0.8, 0, 0.2], 2 / 3, 1 / 3),
        ({"prior": np.diag([1, 0])}, [0.6, 0, 0.4], 1.6, 1.5),
        ({"subsystem": [0, 2]}, [0, 0, 1], 1, 0.5),
    ],
    ids=["plain", "costs", "prior", "subsystem"],
)
def test_the_claims_are_about_the_problem_posed(general, shares, optimum, even):
    seen = []
    found = eopt.solve(AXES, progress=seen.append, **general)
    assert np.bincount(found.support, found.weights, 3) == pytest.approx(shares, abs=1e-6)
    assert [step.round for step in seen] == list(range(1, len(seen) + 1))
    assert all(0 <= step.seconds < 100 for step in seen)
    for result in (found, seen[-1], eopt.evaluate(AXES, found, **general)):
        assert (result.value, result.bound) == pytest.approx((optimum, optimum))
        assert result.gap == pytest.approx(1 - result.value / result.bound, abs=1e-15)
    plan = eopt.evaluate(AXES, [3, 0, 3], **general)
    assert (plan.value, plan.bound, plan.converged) == pytest.approx((even, optimum, False))
    assert plan.efficiency == pytest.approx(even / optimum)
    assert (plan.support.tolist(), plan.weights.tolist()) == ([0, 2], [0.5, 0.5])
    assert np.square(general.get("subsystem", np.eye(2)) @ plan.dual_factor).sum() == pytest.approx(
        1
    )
    assert plan.worst_direction[0] == pytest.approx(1)
    with pytest.raises(ValueError, match="read-only"):
        plan.weights[0] = 1


def test_converged_means_a_gap_within_the_tolerance():
    for tol, scale in itertools.product([1e-2, 1e-7], [1e-3, 1e3]):
        for share, converged in [(0.9, True), (1.1, False), (5, False)]:
            found = eopt.evaluate(scale * np.eye(2), [1 - share * tol, 1 + share * tol], tol)
            assert found.converged is converged


def test_a_close_call_is_settled_with_a_sharper_bound(monkeypatch):
    honest = design.optimise

    def loose(problem, tol, *_):
        best = honest(problem, 1e-12)
        best.bound *= 1 + 0.9 * tol
        return best

    monkeypatch.setattr(design, "optimise", loose)
    assert eopt.evaluate(np.eye(2), [1 - 9e-4, 1 + 9e-4], 1e-3).converged


def test_a_solver_that_stops_short_is_not_believed(monkeypatch):
    stop_at(monkeypatch, [0.25, 0.75])
    for limit, cause in [(None, "rounding error"), (100, "rounding error"), (0, "the time limit")]:
        with pytest.warns(eopt.ConvergenceWarning, match=f"{cause} stopped .* 5.00e-01, .*e-07"):
            found = eopt.solve(np.eye(2), time_limit=limit)
        assert (found.value, found.bound, found.converged) == pytest.approx((0.25, 0.5, False))
    with pytest.warns(eopt.ConvergenceWarning, match="search for a bound .* 5.00e-01"):
        eopt.evaluate(np.eye(2), [1, 9])
    with warnings.catch_warnings(action="error"):
        assert eopt.evaluate(np.eye(2), [1, 1]).converged


def test_the_quiet_solver_takes_the_same_options_and_never_warns(monkeypatch):
    seen = []
    found = design.solve_quietly(AXES, costs=[1, 1, 2], time_limit=100, progress=seen.append)
    assert (found.value, seen[-1].value) == pytest.approx((2 / 3, 2 / 3))
    stop_at(monkeypatch, [0.4, 0.6])
    assert not design.solve_quietly(np.eye(2)).converged
    assert design.solve_quietly(np.eye(2), 0.3).converged
    for options, cause in [({"caps": 0.7}, "allowance for it, stopped"), ({}, "error stopped")]:
        with pytest.warns(eopt.ConvergenceWarning, match=cause):
            eopt.solve(np.eye(2), **options)


def test_the_default_tolerance_is_the_same_for_both_solvers(monkeypatch):
    for share, converged in [(0.9, True), (1.1, False)]:
        stop_at(monkeypatch, [(1 - share * 1e-7) / 2, (1 + share * 1e-7) / 2])
        assert design.solve_quietly(np.eye(2)).converged is converged


@pytest.mark.parametrize(
    ("count", "end"), [(5, "row 4 of c.*s$"), (7, "row 4 of c.*s and 2 more$")]
)
def test_broken_rows_are_named_up_to_five(count, end):
    rows = LinearConstraint(np.eye(count), ub=0.01)
    with pytest.raises(eopt.InputError, match=f"break row 0 .* row 3 of constraints, {end}"):
        eopt.evaluate(np.ones((count, 1)), np.ones(count), constraints=rows)


def test_weights_that_cannot_be_repaired_are_refused():
    row = LinearConstraint([1, 2], ub=1 - 1e-9)
    with pytest.raises(eopt.InputError, match="break row 0 of constraints in their last digits"):
        eopt.evaluate(np.ones((2, 1)), [1, 0], constraints=row)


@pytest.mark.parametrize(("times", "kept"), [(0.03, False), (0.1, True), (0.9, True), (3, False)])
def test_weights_over_a_cap_stay_so_only_if_they_use_its_allowance(times, kept):
    first = 0.25 * (1 + times * 2.0**-40)
    found = eopt.evaluate(np.ones((2, 1)), [first, 1 - first], caps=[0.25, 1])
    assert found.weights[0] == pytest.approx(first if kept else 0.25, rel=1e-15, abs=0)


@pytest.mark.parametrize(("times", "left"), [(0.5, 0.5), (1.5, 1), (5, 0)])
def test_weights_that_barely_break_a_row_move_only_to_the_edge_of_its_allowance(times, left):
    first, row = 0.25 * (1 + times * 2.0**-40), LinearConstraint([1, 0], 0.25, 0.25)
    found = eopt.evaluate(np.ones((2, 1)), [first, 1 - first], constraints=row)
    assert (4 * found.weights[0] - 1) * 2.0**40 == pytest.approx(left, abs=0.02)


def test_a_bound_that_rounding_may_have_moved_is_recomputed(monkeypatch):
    honest = design.optimise

    def hopeful(problem, *_):
        best = honest(problem, 1e-12)
        best.bound *= 1 - 1e-13
        return best

    monkeypatch.setattr(design, "optimise", hopeful)
    assert eopt.evaluate(np.eye(2), [1, 1]).gap >= 0
    with warnings.catch_warnings(action="ignore"):
        assert eopt.evaluate(np.eye(2), [1, 3], 1e-16).bound >= 0.5


def test_a_design_is_read_with_care():
    found = eopt.solve(AXES)
    padded = dataclasses.replace(found, support=np.arange(3), weights=np.array([2, 0, 2]))
    assert eopt.evaluate(AXES, padded).value == pytest.approx(0.5)
    for cause, changes in [
        ("not for these", {"support": np.array([0, 3])}),
        ("not for these", {"support": np.array([-1, 0])}),
        ("not for these", {"dual_factor": np.eye(3)}),
        ("not for these", {"dual_factor": np.ones(2)}),
        ("twice", {"support": np.array([2, 2])}),
    ]:
        with pytest.raises(eopt.InputError, match=cause):
            eopt.evaluate(AXES, dataclasses.replace(found, **changes))
    for options in [{"tol": 0}, {"tol": 1}, {"tol": "a"}, {"time_limit": -1}, {"time_limit": "a"}]:
        with pytest.raises(eopt.InputError, match="must be a number"):
            eopt.solve(AXES, **options)
