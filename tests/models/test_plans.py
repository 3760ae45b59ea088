"""DataFrames in and out: designs, run sheets, checks, screening and plots."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eopt
from eopt import InputError
from eopt.models import Problem

LINE = {"x": [10, 15, 20, 25, 30]}
SQUARE = {"x": np.linspace(-1, 1, 5), "y": np.linspace(-1, 1, 5)}
TABLE = pd.DataFrame(itertools.product(*SQUARE.values()), columns=["x", "y"])
TABLE["price"] = 3 + TABLE["x"] + TABLE["y"] ** 2


def smallest_eigenvalue(F):
    return np.linalg.eigvalsh(F.T @ F / len(F))[0]


def test_a_design_is_in_the_users_units():
    plan = Problem(LINE, "quadratic").design()
    assert list(plan.table.columns) == ["x", "weight"]
    assert_allclose(plan.table, [[10, 0.2], [20, 0.6], [30, 0.2]], rtol=1e-3)
    assert (plan.value, plan.efficiency) == pytest.approx((0.2, 1))
    worst = {"Intercept": -(0.2**0.5), "x": 0, "x^2": 0.8**0.5}
    assert plan.worst.to_dict() == pytest.approx(worst, abs=1e-3)


def test_other_columns_and_row_labels_are_carried_along_and_the_input_is_untouched():
    table = pd.DataFrame({"x": [0, 1, 2], "note": ["a", None, "c"]}, index=["p", "q", "r"])
    before = table.copy()
    design = Problem(table, "linear", columns="x").design().table
    assert design["note"].to_dict() == {"p": "a", "r": "c"}
    pd.testing.assert_frame_equal(table, before)


def test_a_run_sheet_has_the_value_it_states_in_a_seeded_order():
    problem = Problem(SQUARE, "quadratic")
    plan = problem.run_sheet(10, seed=1, effort=0.1)
    x, y = plan.table["x"], plan.table["y"]
    assert plan.value == pytest.approx(smallest_eigenvalue(np.c_[x**0, x, y, x * y, x * x, y * y]))
    assert list(plan.table["run"]) == list(range(1, 11))
    assert not plan.table.index.is_monotonic_increasing
    assert plan.table.equals(problem.run_sheet(10, seed=1, effort=0.1).table)
    assert problem.check(plan.table).value == pytest.approx(plan.value)


def test_runs_already_made_may_lie_outside():
    plan = Problem(LINE, "linear").run_sheet(2, made=pd.DataFrame({"x": [35, 32.5]}))
    assert plan.table.to_dict("list") == {"run": [3, 4], "x": [10, 10]}
    assert plan.value == pytest.approx(smallest_eigenvalue(np.c_[[1] * 4, [1.5, 1.25, -1, -1]]))
    with pytest.raises(InputError, match="take one row each"):
        Problem(LINE, "linear").run_sheet(2, made=pd.DataFrame({"x": [10], "weight": [1]}))


def test_without_repeats_a_subject_is_used_once_even_across_batches():
    people = pd.DataFrame({"name": list("abcdef"), "age": [20, 20, 30, 50, 60, 60]})
    problem = Problem(people, "linear")
    assert sorted(problem.run_sheet(4, repeats=False).table["name"]) == list("abef")
    later = problem.run_sheet(2, repeats=False, made=people.iloc[[1, 5]])
    assert sorted(later.table["name"]) == ["a", "e"]
    with pytest.raises(InputError, match="used every candidate"):
        problem.run_sheet(1, repeats=False, made=people)


@pytest.mark.parametrize("key, ids", [("name", list("abcdef")), ("SubjectID", [9, 4, 7, 1, 3, 8])])
def test_a_subject_whose_setting_was_corrected_is_still_used_up(key, ids):
    people = pd.DataFrame({key: ids, "x": [0, 1, 1, 0, 0.5, 0.4], "score": [5, 1, 9, 4, 7, 2]})
    problem = Problem(people, "linear", columns=["x"])
    made = people.iloc[[1, 3]].assign(x=[0.98, 0.01], score=[5, 9])
    assert sorted(problem.run_sheet(4, repeats=False, made=made).table.index) == [0, 2, 4, 5]
    with pytest.warns(UserWarning, match="row 1, 3: no candidate has these settings"):
        problem.run_sheet(4, repeats=False, made=made.drop(columns=key))


def test_likely_mistakes_are_pointed_out():
    problem = Problem({"temp": [300, 350, 400]}, "linear")
    with pytest.warns(UserWarning, match="temp = -1 is far outside"):
        problem.run_sheet(2, made=pd.DataFrame({"temp": [-1, 1]}))
    with pytest.warns(UserWarning, match="if it is a measurement"):
        problem.check(pd.DataFrame({"temp": [300, 400], "weight": [12.1, 55.0]}))
    plan = problem.design()
    for call in (problem.plot, problem.certify):
        with pytest.raises(InputError, match="give a Plan"):
            call(plan.table)
    with pytest.raises(InputError, match="give its .table"):
        problem.check(plan)
    with pytest.raises(InputError, match="take text"):
        Problem({"x": [0, 1]}, "linear", where=lambda table: table.x > 0)


def test_a_plan_is_coded_as_the_candidates_are():
    plan = Problem(LINE, "linear").check(pd.DataFrame({"X": [15, 25]}))
    assert (plan.value, plan.efficiency, plan.outside) == (pytest.approx(0.25),) * 2 + ((),)


def test_a_plan_outside_the_candidates_is_judged_and_flagged():
    plan = Problem(LINE, "0 + x").check(pd.DataFrame({"x": [30, 60, 12]}))
    assert plan.value == pytest.approx((900 + 3600 + 144) / 3)
    assert plan.bound == pytest.approx(900)
    assert plan.efficiency > 1
    assert plan.outside == (1, 2)


def test_a_row_is_outside_if_only_its_combination_is():
    problem = Problem(SQUARE, "linear", where="x + y <= 1")
    rows = pd.DataFrame({"x": [1, 1, 0.1 + 0.2 - 0.3], "y": [1, -0.0, 1]})
    assert problem.check(rows).outside == (0,)


def test_a_singular_plan_has_value_zero_and_names_what_is_lost():
    plan = Problem(SQUARE, "linear").check(pd.DataFrame({"x": [-1, 1, 1], "y": [0, 0, 0]}))
    assert (plan.value, plan.worst["y"]) == (0, 1)


def test_a_plan_with_a_level_that_the_candidates_lack_is_refused():
    table = pd.DataFrame({"x": [1, 2, 4, 1], "c": list("AABB")})
    with pytest.raises(InputError, match="row 2, column 'c': 'Z' is not among the levels"):
        Problem(table, "linear").check(table.assign(c=list("AAZB")))
    with pytest.raises(InputError, match="has no level 3"):
        Problem(table, "C(x)").check(table.assign(x=[1, 2, 3, 4]))
    with pytest.raises(InputError, match="'c' is not in the table"):
        Problem(table, "linear").check(table[["x"]])


def test_counts_weigh_a_plan():
    rows = pd.DataFrame({"x": [10, 20, 30], "n": [1, 3, 1]})
    problem = Problem(LINE, "quadratic")
    with pytest.warns(UserWarning, match="if column 'n' counts runs"):
        assert problem.check(rows).efficiency < 0.8
    assert problem.check(rows, weights="n").efficiency == pytest.approx(1)
    with pytest.raises(InputError, match="row 1, column 'n': a weight cannot be negative"):
        problem.check(rows.assign(n=[1, -1, 1]), weights="n")


@pytest.mark.parametrize("factor", ["weight", "age"])
def test_the_users_own_weight_column_is_never_taken_for_ours(factor):
    people = pd.DataFrame({"age": [20, 30, 40], "weight": [50, 70, 90], "run": [7, 7, 8]})
    problem = Problem(people, "quadratic", columns=[factor])
    design, sheet = problem.design(), problem.run_sheet(5)
    assert list(design.table.columns) == ["age", "weight", "run", "design_weight"]
    assert list(sheet.table.columns) == ["design_run", "age", "weight", "run"]
    for plan in (design, sheet):
        assert problem.check(plan.table).value == pytest.approx(0.2)


def test_our_design_serves_as_candidates_and_as_a_plan():
    design = Problem(LINE, "quadratic").design().table
    again = Problem(design, "quadratic")
    assert again.factors == ("x",)
    assert again.check(design).value == pytest.approx(0.2)


F = np.c_[np.ones(25), TABLE["x"], TABLE["y"], TABLE["x"] ** 2]
P = np.diag([0.0, 0.5, 0.1, 0.3])
NAMED_P = pd.DataFrame(P[::-1, ::-1], columns=["I(x**2)", "y", "x", "intercept"])
GENERAL = {
    "prior": ({"prior": P}, {"prior": P}),
    "named prior": ({"prior": NAMED_P}, {"prior": P}),
    "prior with row names": ({"prior": NAMED_P.set_axis(NAMED_P.columns)[::-1]}, {"prior": P}),
    "cost column": ({"costs": "price"}, {"costs": TABLE["price"]}),
    "cost expression": ({"costs": "3 + x + y^2"}, {"costs": TABLE["price"]}),
    "subsystem": ({"subsystem": ["x**2", "y"]}, {"subsystem": np.eye(4)[:, [3, 2]]}),
    "one combination": ({"subsystem": [0, 1, 1, 0]}, {"subsystem": [0, 1, 1, 0]}),
    "all three": (
        {"prior": P, "costs": "price", "subsystem": "x^2"},
        {"prior": P, "costs": TABLE["price"], "subsystem": [0, 0, 0, 1]},
    ),
}


@pytest.mark.parametrize("case", GENERAL)
@pytest.mark.slow
def test_general_problems_agree_with_the_core(case):
    ours, theirs = GENERAL[case]
    problem = Problem(TABLE, "x + y + x^2", **ours)
    plan = problem.design()
    assert plan.value == pytest.approx(eopt.solve(F, **theirs).value)
    assert problem.check(plan.table).value == pytest.approx(plan.value)
    assert problem.check(TABLE).value == pytest.approx(eopt.evaluate(F, [1] * 25, **theirs).value)
    assert set(plan.table.index) <= set(problem.screen().table.index)
    certificate = problem.verify(problem.certify(plan))
    assert float(certificate.lower) == pytest.approx(plan.value)
    if "costs" in ours:
        with pytest.raises(InputError, match="costs cannot be combined"):
            problem.run_sheet(6)
    else:
        sheet = problem.run_sheet(6, effort=0.1)
        assert problem.check(sheet.table).value == pytest.approx(sheet.value)


def test_the_cost_column_is_no_factor_and_a_term_stands_for_its_parameters():
    assert Problem(TABLE, "linear", costs="price").factors == ("x", "y")
    plan = Problem(LINE | {"c": list("ABC")}, "interactions", subsystem="c:x").design()
    assert list(plan.worst.index) == ["x:c[H.B]", "x:c[H.C]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": "x"}, "'x' is -1 at x = -1"),
        ({"costs": np.ones(25)}, "a column or an expression"),
        ({"subsystem": "z"}, "'z' is not in the model, which has 'Intercept'"),
        ({"subsystem": [1, 0]}, "subsystem must have shape"),
        ({"prior": np.eye(2)}, "prior must have shape"),
        ({"prior": NAMED_P.iloc[:3, :3]}, "one row and one column for each"),
    ],
)
def test_a_bad_general_problem_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Problem(TABLE, "x + y + x^2", **options)


def test_screening_returns_the_users_rows():
    kept = Problem(LINE, "quadratic").screen()
    assert list(kept.table["x"]) == [10, 20, 30]
    assert set(kept.core["x"]) <= {10, 20, 30}


def test_the_plot_shows_removed_kept_and_design():
    problem = Problem(SQUARE, "quadratic")
    plan, kept = problem.design(), problem.screen().table
    [axes] = problem.plot(plan).axes
    removed, shown, design = (layer.get_offsets() for layer in axes.collections)
    assert len(removed) == 25 - len(kept)
    assert_allclose(shown, kept)
    assert_allclose(design, plan.table[["x", "y"]])
    areas = axes.collections[2].get_sizes()
    assert_allclose(areas / areas.sum(), plan.weights)


@pytest.mark.parametrize(("factors", "panels"), [(1, 1), (3, 3), (4, 6)])
@pytest.mark.slow
def test_the_plot_has_a_panel_for_each_pair(factors, panels):
    levels = {r"$\bad$": ["$a^", r"$\b$"]} | dict.fromkeys("xyz"[: factors - 1], [0, 1, 2])
    problem = Problem(levels, "linear")
    figure = problem.plot(problem.design())
    figure.draw_without_rendering()
    assert len(figure.axes) == panels


def test_ignored_columns_are_carried_along_and_weigh_nothing():
    problem = Problem(TABLE, "linear", ignore="PRICE")
    assert problem.factors == ("x", "y")
    assert "price" in problem.design().table
    assert Problem(TABLE, ".", ignore=["price"]).factors == ("x", "y")
    rows = pd.DataFrame({"x": [10, 30], "weight": [1, 9]})
    assert Problem(LINE, "linear", ignore="Weight").check(rows).value == pytest.approx(1)
    with pytest.warns(UserWarning, match="names 'prize', which is not in the table"):
        Problem(TABLE, "linear", ignore="prize")
    with pytest.raises(InputError, match="'price' is named as a factor, and also by --ignore"):
        Problem(TABLE, "x + price", ignore="price")


def test_a_plot_is_refused_without_a_design():
    with pytest.raises(InputError, match="at most 10 factors"):
        Problem(dict.fromkeys("abcdefghijk", [0, 1]), "linear").require_drawable()
