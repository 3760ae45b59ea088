"""A plan's value and its bound by hand. With one parameter, λ1 is the mean square of the runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from sheets import rate_sheet

from eopt import InputError, solve
from eopt.exact import working
from eopt.exact.bounds.bound import Scope, ScopedBound, least
from eopt.exact.constraints import checked_budget, most_runs
from eopt.exact.spec import make_spec

F = np.array([[1.0], [2], [3], [4]])


@pytest.mark.parametrize(
    ("options", "best"),
    [
        ({}, 16 + 16),
        ({"repeats": False}, 16 + 9),
        ({"caps": [2, 2, 0, 1]}, 16 + 4),
        ({"constraints": LinearConstraint([1, 0, 0, 0], 1)}, 16 + 1),
    ],
    ids=["plain", "no repeats", "caps", "a row"],
)
def test_the_figures_count_the_runs_made_the_prior_and_the_subsystem(options, best):
    rated = rate_sheet(F, F[:2], made=[[5]], prior=[[7]], subsystem=[2], **options)
    value, bound = ((5 + 25) / 3 + 7) / 4, ((best + 25) / 3 + 7) / 4
    assert rated.value == pytest.approx(value)
    assert (rated.bound, rated.reached) == pytest.approx((bound, bound), rel=1e-6)
    assert (rated.scope, rated.converged) == (Scope.REGION, True)


def test_a_solve_that_stops_short_shows_in_what_is_reached(monkeypatch):
    short = replace(solve(F), value=9.0, converged=False)
    monkeypatch.setattr(working, "solve_quietly", lambda *_, **__: short)
    rated = rate_sheet(F, F[:2], made=[[0]])
    assert (rated.reached, rated.bound, rated.converged) == pytest.approx((6, 32 / 3, False))


def test_no_repeats_count_also_where_the_solver_is_not_told(monkeypatch):
    monkeypatch.setattr(working, "MAX_CANDIDATES", 0)
    rated = rate_sheet(F, F[:2], repeats=False)
    assert (rated.bound, rated.reached) == (pytest.approx(12.5), 0)


@pytest.mark.parametrize("plan", [[1], [0, 1, 1, 2, 3]], ids=["underspent", "overspent"])
def test_under_a_budget_the_figures_are_totals(plan):
    rated = rate_sheet(F, F[plan], costs=[2, 2, 3, 8], budget=6)
    total = np.square(F[plan]).sum()
    assert rated.value == pytest.approx(total)
    assert (rated.bound, rated.reached) == pytest.approx((18, 18), rel=1e-6)


def test_a_budget_buys_the_cheapest_runs_first():
    costs, caps = np.array([0.7, 0.1, 0.2]), np.array([np.inf, 3, 2])
    counts = [most_runs(costs, budget, caps) for budget in (0.1, 0.3, 0.49, 0.5, 1.39, 1.4, 2.1)]
    assert counts == [1, 3, 3, 4, 5, 6, 7]
    for budget in (True, "1", 0, np.inf):
        with pytest.raises(InputError, match="positive number"):
            checked_budget(budget)
    assert most_runs(np.ones(1), 10**6, caps[:1]) == 10**6
    with pytest.raises(InputError, match="the limit"):
        most_runs(np.ones(1), 10**6 + 1, caps[:1])


def test_a_score_becomes_a_bound_whichever_columns_of_the_factor_are_zero():
    spec = make_spec(np.eye(2), 3, made=[[1, 2]], prior=np.eye(2))
    L = np.array([[0, 0, 2.0], [0, 0, 1]])
    assert spec.bound_from(L, 10) == pytest.approx((3 * 10 + 16) / 5 + 4)


def test_the_least_bound_is_one_for_the_whole_region_if_there_is_any():
    proved, sampled, levels = (
        ScopedBound(3, Scope.REGION),
        ScopedBound(2, Scope.SAMPLED),
        ScopedBound(1, Scope.LEVELS),
    )
    assert least([levels, proved, sampled]) is sampled
    assert least([ScopedBound(3 - 1e-9, Scope.SAMPLED), proved, levels]) is proved
    assert least([ScopedBound(), levels]) is levels
    assert least([])[:2] == (np.inf, Scope.NONE)


def test_a_bound_gives_way_to_a_value_only_by_rounding():
    bound = ScopedBound(2.0, Scope.REGION)
    assert [bound.over(value) for value in (1, 2 + 1e-12, 2 + 1e-8)] == [2, 2 + 1e-12, 2]


@pytest.mark.parametrize("scope", Scope)
def test_a_bound_is_reached_within_a_tie_and_only_if_it_is_for_the_whole_region(scope):
    bound, whole = ScopedBound(2.0, scope), scope in (Scope.REGION, Scope.SAMPLED)
    shares = [1 - 1.5e-4, 1 - 0.5e-4, 1, 1 + 1e-12, 1 + 1e-6]
    reached = [bound.is_reached(2 * share) for share in shares]
    assert reached == [False, whole, whole, whole, False]


def test_the_worst_direction_in_blocks_is_over_all_the_parameters():
    f = np.c_[np.ones(4), [-1, 1, 0, 0], [0, 0, -2, 2]]
    assert abs(rate_sheet(f, f, blocks=[0, 0, 1, 1]).worst_direction) == pytest.approx([0, 1, 0])
    assert abs(rate_sheet(f, f, subsystem=np.eye(3)[:, 1:]).worst_direction) == pytest.approx(
        [1, 0]
    )
    no_constant = rate_sheet(f[:, 1:], f[:, 1:], blocks=[0, 0, 1, 1])
    assert abs(no_constant.worst_direction) == pytest.approx([1, 0])
    assert rate_sheet(f, f[:2]).value == 0
