"""The sheets that experimenters keep: which columns count, and which candidate a run was."""

import itertools
import threading
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from eopt import InputError, RankError
from eopt.models import Problem
from eopt.models.regions import grid as _grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SETTINGS = pd.DataFrame({"heat": [10, 20, 10, 20, 15, 15], "feed": [1, 1, 2, 2, 1, 2]})
THIRDS = {"t": np.linspace(300, 400, 4), "p": np.linspace(10, 11, 4)}


@pytest.mark.parametrize(
    ("name", "cells"),
    [(name, [3, 1, 6, 2, 5, 4]) for name in ["StdOrder", "RunOrder", "Std", "Run No.", "exp_no"]]
    + [(name, [1, 2, 4, 5, 7, 9]) for name in ["entry", "Plot", "SampleID", "batch id", "Obs"]]
    + [(name, [1, 1, 1, 1, 0, 0]) for name in ["PtType", "CenterPt"]]
    + [(name, [None, "redo", None, None, None, None]) for name in ["Notes", "Unnamed: 5"]]
    + [("Blocks", [1] * 6), ("Pattern", ["--", "+-", "-+", "++", "00", "00"])]
    + [("entry", [1.0, 2, None, 5, 7, 9])],
)
def test_bookkeeping_is_no_factor(name, cells):
    table = SETTINGS.assign(**{name: cells})
    with pytest.warns(UserWarning, match=f"not taken as factors: '{name}'.*--columns"):
        assert Problem(table, "linear").factors == ("heat", "feed")
    assert Problem(table, "linear", ignore=name).factors == ("heat", "feed")


@pytest.mark.parametrize("name", ["Reynolds number", "sample size", "run time", "acid", "dose"])
def test_a_setting_with_a_similar_name_stays_a_factor(name):
    assert name in Problem(SETTINGS.assign(**{name: [1, 2, 4, 5, 7, 9]}), "linear").factors


@pytest.mark.parametrize(
    ("name", "cells", "guess"),
    [
        ("Yield (%)", [50, 50, 60, 60, 60, 50], "a result"),
        ("hardness", [3.1, 4.7, 2.2, 9.0, 5.5, 6.1], "a result"),
        ("lfd", [3, 1, 6, 2, 5, 4], "the rows' numbers"),
        ("Rep", [1, 1, 1, 2, 2, 2], "a label for groups"),
    ],
)
def test_a_doubtful_factor_gets_a_warning_unless_it_is_named(name, cells, guess):
    table = SETTINGS.assign(**{name: cells})
    with pytest.warns(UserWarning, match=f"taken as a factor, though it looks like {guess}"):
        assert name in Problem(table, "linear").factors
    assert name in Problem(table, "linear", columns=list(table)).factors


@pytest.mark.parametrize("run", ["run", "RunOrder"])
@pytest.mark.parametrize("cells", [[251, 90, 410], [3, 1, 2], [2.5, None, 3], ["lost", "2", "3"]])
def test_a_response_called_weight_is_no_count(run, cells):
    problem = Problem({"x": [-1, 0, 1]}, "linear")
    sheet = pd.DataFrame({run: [1, 2, 3], "x": [-1, 1, 1], "Weight": cells})
    with pytest.warns(UserWarning, match="if column 'Weight' counts runs, name it with --weights"):
        assert problem.check(sheet).value == pytest.approx(2 / 3)
    assert problem.run_sheet(1, made=sheet).value == pytest.approx(1)


def test_weights_without_run_numbers_or_that_are_shares_still_count():
    problem = Problem({"x": [-1, 0, 1]}, "linear")
    shares = pd.DataFrame({"run": [1, 2], "x": [-1, 1], "weight": [0.25, 0.75]})
    counts = pd.DataFrame({"x": [-1, 1], "weight": [1, 3]})
    assert problem.check(shares).value == pytest.approx(0.5)
    assert problem.check(counts, weights="weight").value == pytest.approx(0.5)
    with pytest.warns(UserWarning, match="taken as the design's weights, though it sums to 4"):
        assert problem.check(counts).value == pytest.approx(0.5)
    for plan in (shares, counts):
        with pytest.raises(InputError, match="take one row each"):
            problem.run_sheet(1, made=plan)
    grams = counts.assign(weight=[251, 90])
    with pytest.warns(UserWarning, match="if it is a measurement, name it with --ignore"):
        problem.check(grams)
    assert problem.run_sheet(2, made=grams).value == pytest.approx(1)


@pytest.mark.parametrize("form", ["{:.15g}", "{:.10g}", "{:.6g}", "{:.2f}"])
def test_digits_rounded_by_a_spreadsheet_are_the_candidates(form):
    exact = pd.DataFrame(itertools.product(*THIRDS.values()), columns=list(THIRDS))
    rounded = exact.map(lambda value: float(form.format(value)))
    problem = Problem(THIRDS, "linear")
    assert problem.check(rounded).outside == ()
    assert list(problem.run_sheet(1, made=rounded.drop(5), repeats=False).table.index) == [5]


def test_rounding_is_undone_in_the_candidates_and_for_a_numeric_level_too():
    exact = pd.DataFrame({"t": THIRDS["t"]})
    assert Problem(exact.round(7), "linear").check(exact).outside == ()
    assert Problem(exact, "0 + C(t)").check(exact.round(7)).value == pytest.approx(1 / 4)


def test_a_setting_that_is_merely_close_is_outside():
    runs = pd.DataFrame({"t": [333.34, 333, 300.01, 400], "p": [10, 10, 10, 10.3]})
    assert Problem(THIRDS, "linear").check(runs).outside == (0, 1, 2, 3)
    beyond = Problem({"x": [-2 / 3, 2 / 3]}, "0 + x").check(pd.DataFrame({"x": [0.67]}))
    assert (beyond.value, beyond.outside) == (pytest.approx(0.67**2), (0,))


@pytest.mark.parametrize(
    ("levels", "typed"),
    [([True, False], ["TRUE", "FALSE"]), (["TRUE", "FALSE"], [True, False]), (["01", "2"], [1, 2])],
)
def test_a_level_respelt_by_a_spreadsheet_is_read(levels, typed):
    problem = Problem({"s": levels}, "linear")
    assert_allclose(problem.regressors(pd.DataFrame({"s": typed})), [[1, -1], [1, 1]])


def test_a_respelling_must_fit_one_level():
    assert (
        len(Problem({"s": ["TRUE", "FALSE"], "x": [0, 1]}, "x", where="s == True", coded=True)) == 2
    )
    with pytest.raises(InputError, match="'AB' is not among the levels"):
        Problem({"s": ["Ab", "aB"]}, "linear").regressors(pd.DataFrame({"s": ["AB"]}))


@pytest.mark.parametrize("as_table", [False, True])
def test_a_retired_level_keeps_its_parameter_and_gets_no_new_run(as_table):
    levels = {"heat": [20, 50, 80], "resin": ["ash", "birch", "cedar"]}
    table = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    made = pd.DataFrame({"heat": [20, 80, 50], "resin": levels["resin"]})
    problem = Problem(table if as_table else levels, "linear", where="resin != 'cedar'")
    plan = problem.run_sheet(4, made=made)
    assert "cedar" not in set(plan.table["resin"])
    assert plan.value == pytest.approx(3 / 7)
    assert tuple(plan.worst.index) == problem.after(made).parameters
    assert len(problem.parameters) == 3
    assert problem.after(made[:2]) is problem
    with pytest.raises(InputError, match="'oak' is not among the levels .* to retire a level"):
        problem.run_sheet(4, made=made.assign(resin="oak"))
    assert problem.check(made).outside == (2,)


def test_one_level_may_be_left_once_the_others_have_been_run():
    problem = Problem({"x": [-1, 1], "c": list("ABC")}, "linear", where="c == 'A'")
    made = pd.DataFrame({"x": [-1, 1], "c": ["B", "B"]})
    assert problem.run_sheet(2, made=made).value == pytest.approx(1)
    with pytest.raises(RankError, match="aliased"):
        problem.design()


@pytest.mark.parametrize("ids", [list("abcdef"), [11, 12, 14, 15, 17, 19]])
def test_runs_given_by_id_get_their_candidates_settings(ids):
    table = SETTINGS.assign(ID=ids)
    problem = Problem(table, "linear", where="heat != 15 or feed != 1", ignore="ID")
    whole = table.iloc[[4, 0, 3]]
    bare = pd.DataFrame({"id": whole["ID"], "result": [3.2, 1.1, None]})
    assert problem.check(bare).value == problem.check(whole).value > 0
    assert sorted(problem.run_sheet(3, made=bare, repeats=False).table.index) == [1, 2, 5]
    mixed = pd.concat([whole[:1], whole[1:][["ID"]]])
    assert_allclose(problem.regressors(mixed), problem.regressors(whole))
    with pytest.raises(InputError, match="row 0, column 'id': '13' is not in the table"):
        problem.check(pd.DataFrame({"id": [13]}))


BLENDS = pd.DataFrame(
    [(a, b, 100 - a - b) for a in range(0, 101, 25) for b in range(0, 101 - a, 25)],
    columns=["a", "b", "c"],
)


def test_a_formula_takes_percentages_as_a_named_model_does():
    def regressors(model, **options):
        return Problem(BLENDS, model, mixture=list("abc"), **options).regressors(BLENDS)

    shares = regressors("quadratic")
    assert_allclose(regressors("0 + (a + b + c)^2"), shares)
    assert_allclose(regressors("0 + a^2 + I(a*b)"), np.c_[shares[:, 0] ** 2, shares[:, 3]])
    assert_allclose(regressors("0 + I(a/100) + I(b*0.01)"), shares[:, :2])
    assert_allclose(regressors("0 + a + b + c", raw_units=True), BLENDS)


@pytest.mark.parametrize("where", ["a <= 60", "a + b < 80 and t > 0", "0.1 <= a <= 60"])
def test_a_mixture_constraint_in_percent_gets_a_warning(where):
    with pytest.warns(UserWarning, match="removes no blend"):
        Problem({"t": [0, 1, 2]}, "linear", mixture=list("abc"), lattice=4, where=where)


def test_mixture_constraints_in_the_right_units_get_none():
    blend = {"mixture": list("abc"), "lattice": 4}
    Problem({"t": [0, 50]}, "linear", **blend, where=["a <= 2*b", "a + b <= 1", "t <= 60"])
    Problem(BLENDS, "linear", mixture=list("abc"), where="a <= 60")
    with pytest.warns(UserWarning, match="read in percent"):
        Problem(BLENDS, "linear", mixture=list("abc"), where="a <= 0.6")
    with pytest.warns(UserWarning, match="every blend"), pytest.raises(InputError, match="empty"):
        Problem({}, "linear", **blend, where="a >= 10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": "1 + a"}, "with costs, the limit is"),
        ({"model": "quadratic", "candidates": {"z": [f"z{i}" for i in range(200)]}}, "is 2000"),
        ({"subsystem": "q"}, "not in the model"),
        ({}, "a plot holds at most 10"),
    ],
)
def test_a_limit_is_checked_before_any_pass_over_a_large_grid(options, message, monkeypatch):
    monkeypatch.setattr(_grid, "FeasiblePoints", lambda *_: pytest.fail("a pass was begun"))
    options = {"model": "linear", "where": "a + b <= 9"} | options
    levels = options.pop("candidates", {"z": ["A", "B"]}) | dict.fromkeys("abcdefghij", range(6))
    with pytest.raises(InputError, match=message):
        Problem(levels, **options).require_drawable()


def test_a_large_constrained_grid_is_built_when_it_is_needed(monkeypatch):
    def value():
        levels = THIRDS | {"c": list("ABC")}
        return Problem(levels, "linear", where="c != 'B'", costs="t").design().value

    expected = value()
    monkeypatch.setattr(_grid, "_QUICK_PASS", 0)
    assert value() == expected


@pytest.mark.slow
def test_threads_leave_the_warning_filters_as_they_were(monkeypatch):
    def work():
        problem = Problem({"x": [1, 2], "c": ["A", "B"]}, "C(x) + c", raw_units=True)
        values.append(problem.check(problem.run_sheet(4, effort=0.01).table).value)

    def linger(self):
        """Make threads overlap in pandas' own uses of catch_warnings, if anything lets them."""
        inside.append(self)
        crowds.append(len(inside))
        log = enter(self)
        time.sleep(1e-3)
        inside.remove(self)
        return log

    values, inside, crowds, enter = [], [], [1], warnings.catch_warnings.__enter__
    work()  # importing a library may add filters
    before = list(warnings.filters)
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", linger)
    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (warnings.filters, max(crowds), values) == (before, 1, values[:1] * 3)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning) as caught:
        Problem(SETTINGS, "linear", ignore="nothing")
    assert caught[0].filename == __file__
