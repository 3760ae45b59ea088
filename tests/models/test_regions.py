"""Regions as people state them: ranges, grids too large to list, and mixtures with bounds."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eopt
from eopt import InputError
from eopt.exact.bounds.factors import component_factors
from eopt.models import Logistic, Nonlinear, Problem, Range, problem_around
from eopt.models.factors.ranges import range_levels
from eopt.models.regions import grid as _grid

QUICK = {"effort": 0.02}
BOX = {"t": Range(300, 400), "p": Range(3, 7)}
NARROW = {"a": (0.4, 0.6), "b": (0.1, 0.2), "c": (0.1, 0.25), "d": (0.03, 0.08)}


def smallest(F):
    return np.linalg.eigvalsh(F.T @ F / len(F))[0]


@pytest.fixture
def no_pass(monkeypatch):
    """Fails a test that counts through more than a small grid."""
    feasible = _grid.FeasiblePoints

    def small(axes, where):
        assert np.prod([float(len(axis)) for axis in axes]) < 10**5, "a long pass was begun"
        return feasible(axes, where)

    monkeypatch.setattr(_grid, "FeasiblePoints", small)


@pytest.mark.parametrize(
    ("low", "high", "step"),
    [(0, 1, "0.01"), (300, 400, "1"), (3, 7, "0.05"), (1, 100, "0.5"), (-2e-6, 2e-6, "5e-08")],
)
def test_a_dial_has_round_steps_and_the_centre(low, high, step):
    settings, words = range_levels(Range(low, high), graded=False)
    assert words == f"in steps of {step}"
    assert all(Fraction(repr(x)) % Fraction(step) == 0 for x in settings.tolist())
    assert settings[[0, len(settings) // 2, -1]].tolist() == [low, (low + high) / 2, high]


def test_a_dial_keeps_odd_ends():
    settings = range_levels(Range(0.123, 4.567), graded=False).settings
    assert settings[[0, 1, -2, -1]].tolist() == [0.123, 0.15, 4.55, 4.567]


@pytest.mark.parametrize("ends", [(1, 1), (2, 1), (0, np.inf), (0, np.nan), ("0", "1")])
def test_a_bad_range_is_refused(ends):
    with pytest.raises(InputError, match="a range"):
        Range(*ends)


def test_a_tuple_is_two_levels():
    assert len(Problem({"x": (0, 1)}, "linear")) == 2


@pytest.mark.slow
def test_a_sheet_on_ranges_is_on_the_dial_and_has_the_value_it_states():
    problem = Problem(BOX, "quadratic", where="t + 20*p <= 500")
    plan = problem.run_sheet(9, **QUICK)
    t, p = plan.table["t"], plan.table["p"]
    assert problem.resolution == ("t in steps of 1", "p in steps of 0.05")
    assert (t == t.round()).all() and (p == (20 * p).round() / 20).all()
    assert (t + 20 * p).max() <= 500
    x, y = (t - 350) / 50, (p - 5) / 2
    assert plan.value == pytest.approx(smallest(np.c_[x**0, x, y, x * y, x * x, y * y]))
    assert pickle.loads(pickle.dumps(plan)).diagnostics.error_df == 3


def test_the_bound_holds_between_the_settings_of_the_dial():
    x = np.linspace(-1, 1, 4001)
    finest = eopt.solve(np.c_[x**0, x, x**2, x**3]).value
    plan = Problem({"x": Range(-1, 1)}, "x + x^2 + x^3").run_sheet(6, **QUICK)
    assert finest <= plan.bound <= finest * 1.001


@pytest.mark.slow
def test_a_dose_near_zero_can_be_dialled():
    rate = Nonlinear(lambda x, v, k: v * x.c / (k + x.c), {"v": 1, "k": 0.5})
    problem = Problem({"c": Range(0, 1000)}, rate)
    assert problem.resolution == ("c in steps of 10, and to two digits below 100",)
    assert 0.2 < problem.run_sheet(4, **QUICK).table["c"].min() < 0.6


def test_any_run_within_the_ranges_is_inside():
    problem = Problem(BOX | {"c": ["A", "B"]}, "t + p", where="t + 20*p <= 500", coded=True)
    rows = pd.DataFrame({"t": [300.123, 400, 400, 401, 333.3], "p": [np.pi, 5, 5.01, 3, 7]})
    assert problem.check(rows).outside == (2, 3)


def test_a_plan_is_judged_on_its_own_ranges():
    plan = pd.DataFrame({"run": range(1, 6), "dose": [10, 20, 20, 20, 30], "lab": list("AABBB")})
    problem = problem_around(plan, "quadratic", ignore="lab")
    assert problem.coding[1] == "dose: [10, 30] coded to [-1, 1]"
    assert problem.check(plan).efficiency == pytest.approx(1)
    with pytest.warns(UserWarning, match="'Yield' looks like a result"):
        assert problem_around(plan.assign(Yield=[3, 1, 4, 1, 5]), "linear").factors == (
            "dose",
            "lab",
        )
    assert len(problem_around(plan, "C(dose) + lab", coded=True)) == 6


def test_proofs_on_ranges_are_for_a_stated_grid():
    problem = Problem(BOX | {"z": Range(0, 1)}, "linear")
    plan = problem.design()
    assert (plan.grid, problem.grid) == ("", "a grid with 41 levels of t, p, z")
    assert (len(problem), problem.count, plan.value) == (41**3, None, pytest.approx(1))


def test_sixty_factors_are_never_listed(no_pass):
    levels = {f"x{i}": [0, 1] for i in range(60)} | {"c": list("ABC")}
    problem = Problem(levels, "linear", where=["x0 + x1 <= 1", "c != 'C'"])
    assert (problem.count, len(problem.parameters)) == (2**58 * 3 * 2, 62)
    rows = pd.DataFrame(np.eye(60)[:3], columns=list(levels)[:60]).assign(c="A", x1=1)
    inside = problem._setup.region.contains([], problem._setup.reader.read(rows).points)
    assert inside.tolist() == [False, True, True]


@pytest.mark.slow
def test_a_sheet_on_a_huge_grid_keeps_its_constraints_and_avoids_runs_made(no_pass):
    levels = dict.fromkeys("abcd", np.linspace(0, 1, 251))
    problem = Problem(levels, "linear", where="a + b + c + d <= 3")
    corners = pd.DataFrame(itertools.product([0.0, 1.0], repeat=4), columns=list(levels))
    new = problem.run_sheet(4, made=corners, repeats=False, **QUICK).table[list(levels)]
    assert new.sum(axis=1).max() <= 3 + 1e-12
    assert new.merge(corners).empty


def test_a_fitted_transform_on_a_huge_constrained_grid_is_refused_with_no_pass(no_pass):
    levels = dict.fromkeys("abc", np.linspace(0, 1, 1001))
    with pytest.raises(InputError, match="learns from all the candidates"):
        Problem(levels, "scale(a) + b", where="a + b + c <= 1")


def test_a_sheet_on_a_grid_keeps_the_candidates_labels():
    problem = Problem({"x": [3, 1, 2], "c": list("BA")}, "linear", where="x < 3 or c == 'A'")
    table = problem.run_sheet(4, **QUICK).table.drop(columns="run")
    pd.testing.assert_frame_equal(table, problem.rows(table.index))


def test_components_with_levels_give_just_the_feasible_blends():
    levels = {"a": [0.1, 0.15, 0.5], "b": [0.2, 0.3, 0.35, 0.7], "c": [0.15, 0.2, 0.3, 0.5, 0.6]}
    problem = Problem(levels, "linear", mixture=list(levels))
    blends = {b for b in itertools.product(*levels.values()) if abs(sum(b) - 1) < 1e-9}
    assert set(map(tuple, problem.rows(range(len(problem))).to_numpy())) == blends
    assert set(map(tuple, problem.run_sheet(4, **QUICK).table[list(levels)].to_numpy())) <= blends


@pytest.mark.slow
def test_narrow_components_are_pseudo_components():
    total = 100
    ranges = {
        n: Range(round(lo * total, 9), round(hi * total, 9)) for n, (lo, hi) in NARROW.items()
    }
    problem = Problem(ranges | {"w": [0.05 * total]}, "linear", mixture=[*NARROW, "w"])
    plan = problem.run_sheet(6, **QUICK)
    x, (low, high) = plan.table[list(NARROW)].to_numpy() / total, np.array([*NARROW.values()]).T
    assert_allclose(x.sum(axis=1), 0.95)
    assert (x >= low - 1e-12).all() and (x <= high + 1e-12).all()
    low[0] = 0.42  # the others cannot make up for less
    assert plan.value == pytest.approx(smallest((x - low) / (0.95 - low.sum())))
    assert problem.check(plan.table).outside == ()
    assert plan.bound == pytest.approx(problem.design().value, rel=1e-3)  # the grid has each vertex


def test_a_narrow_component_gives_a_true_and_tight_bound():
    ranges = {"a": Range(0.1, 0.6), "b": Range(0.1, 0.6), "c": Range(0, 0.5), "d": Range(0, 0.04)}
    problem = Problem(ranges, "quadratic", mixture=list(ranges))
    space = problem._setup.searched
    points = space.extreme_sample(400, np.random.default_rng(0))
    F = space.rows(np.concatenate([points, space.sample(400, np.random.default_rng(1))]))
    factors = list(component_factors(space, points, F[:400]))
    assert len(factors) == 4 * 3  # of degrees 0, 1 and 2, since the model has no cubes
    assert all(np.square(F @ L).max() <= score for L, score in factors)
    reached = eopt.solve(F).value
    assert reached <= min(score / np.square(L).sum() for L, score in factors) <= 1.02 * reached


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"a": Range(0.6, 0.9), "b": Range(0.5, 0.9)}, "lower bounds of a, b, c sum to 1.1"),
        (dict.fromkeys("abc", Range(0, 0.3)), "upper bounds of a, b, c sum to 0.9"),
        (dict.fromkeys("abc", [0.1, 0.7]), "no blend of the levels"),
        ({"a": Range(-0.1, 0.5)}, "must lie from 0 to 1"),
        ({"a": [0.5], "b": [0.2]}, "only one blend"),
    ],
)
def test_impossible_mixtures_are_refused(levels, message):
    with pytest.raises(InputError, match=message):
        Problem(levels, "linear", mixture=list("abc"))


@pytest.mark.parametrize("weights", [None, "n"])
def test_check_judges_a_plan_with_a_retired_level(weights):
    levels = {"heat": [20, 50, 80], "resin": ["ash", "birch", "cedar"]}
    problem = Problem(levels, "linear", where="resin != 'cedar'")
    made = pd.DataFrame({"heat": [20, 80], "resin": "cedar"})
    sheet = problem.run_sheet(4, made=made, **QUICK)
    plan = pd.concat([made, sheet.table], ignore_index=True).drop(columns="run")
    checked = problem.check(plan.assign(n=2) if weights else plan, weights=weights)
    assert (checked.value, checked.bound) == pytest.approx((sheet.value, sheet.bound))
    assert checked.outside == (0, 1)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_weights_between_the_steps_stay_under_a_bound_for_the_steps(tol):
    plan = Problem({}, "quadratic", mixture=list("abc"), costs="1 + 3*a").design(tol)
    assert plan.value <= plan.bound and "at this resolution" in plan.caveat
    assert_allclose(plan.table[list("abc")].sum(axis=1), 1, rtol=1e-13)


def test_a_result_is_left_out_of_a_named_linear_predictor_too():
    plan = pd.DataFrame({"dose": [10, 20, 20, 20, 30], "Yield": [3, 1, 4, 1, 5]})
    with pytest.warns(UserWarning, match="'Yield' looks like a result"):
        assert problem_around(plan, Logistic("linear", [0, 1])).factors == ("dose",)


def test_rows_outside_a_region_that_is_not_listed_are_no_candidates():
    rows = pd.DataFrame({"a": [0.2, 0.6, 0.2], "b": [0.8, 0.4, 0.7]})
    ranges = {"a": Range(0, 1), "b": Range(0, 1)}
    assert Problem(ranges, "linear", where="a <= 0.5").rows(rows).index.tolist() == [0, 2]
    assert Problem(ranges, "linear", mixture=["a", "b"]).rows(rows).index.tolist() == [0, 1]


def test_a_unit_that_is_a_factor_by_default_is_warned_of_whatever_its_name():
    table = pd.DataFrame({"line": [3, 3, 9, 9, 4, 4, 7, 7], "x": [0, 1] * 4})
    with pytest.warns(UserWarning, match="'line' is taken as a factor, though it has one run"):
        Problem(table, "linear").run_sheet(per={"line": 1}, effort=0.01)


@pytest.mark.parametrize(
    "region", [{"a": [1, 2, 3]}, {"a": Range(1, 3)}, pd.DataFrame({"a": [1, 3]})]
)
def test_a_budget_that_the_limits_leave_unspent_is_refused(region):
    problem = Problem(region, "linear", prior=np.eye(2), costs="1 + a")
    with pytest.raises(eopt.InputError, match="no run within the budget and the limits"):
        problem.run_sheet(budget=6, limits="sum(a) <= 0.5", effort=0.01)
