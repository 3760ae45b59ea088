"""Regions, named models, formulas and constraints, against regressors written out by hand."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eopt
from eopt import InputError, RankError
from eopt.models import Logistic, Nonlinear, Poisson, Problem
from eopt.models.regions import region as _region

GRID = {"x": np.linspace(1, 3, 5), "y": [10, 20, 40], "c": ["B", "A", "C"]}
TABLE = pd.DataFrame(itertools.product(*GRID.values()), columns=list(GRID))
x, y = TABLE["x"].to_numpy(), TABLE["y"].to_numpy(float)
one = np.ones(len(TABLE))


def all_regressors(problem):
    return np.concatenate([rows[:, 0] for _, rows in problem._setup.candidates.blocks()])


def test_a_named_model_codes_each_range():
    problem = Problem(TABLE, "quadratic", columns=["x", "y"])
    u, v = x - 2, (y - 25) / 15
    assert problem.parameters == ("Intercept", "x", "y", "x:y", "x^2", "y^2")
    assert_allclose(problem.regressors(TABLE), np.c_[one, u, v, u * v, u * u, v * v])
    assert "y: [10, 40] coded to [-1, 1]" in problem.coding


def test_raw_units():
    problem = Problem(TABLE, "interactions", columns=["x", "y"], raw_units=True)
    assert_allclose(problem.regressors(TABLE), np.c_[one, x, y, x * y])
    assert "y: [10, 40] in raw units" in problem.coding


def test_known_optima_in_natural_units():
    cube = {"a": [300, 350, 400], "b": np.linspace(3, 7, 5), "c": [0.1, 0.2, 0.3]}
    assert Problem(cube, "quadratic").design().value == pytest.approx(0.2)
    square = dict.fromkeys(["x1", "x2"], np.linspace(-1, 1, 161))
    paper = Problem(square, "x1 + x2 + x1^2 + x2^2", where="x2 <= -4.5117*x1 + 0.6091")
    assert len(paper) == 14701
    assert paper.design().value == pytest.approx(177147 / 4906427)


def test_contrasts_are_orthonormal_and_named_in_order():
    levels = {"c": list("ABCD"), "d": ["u", "v", "w"]}
    problem = Problem(levels, "interactions")
    F = pd.DataFrame(all_regressors(problem), columns=problem.parameters)
    assert_allclose(F.T @ F / 12, np.eye(12), atol=1e-14)
    assert_allclose(F["c[H.C]:d[H.v]"], F["c[H.C]"] * F["d[H.v]"])
    assert_allclose(F["c[H.B]"][::3], np.sqrt(2) * np.array([-1, 1, 0, 0]))


def test_the_value_does_not_depend_on_the_order_of_levels():
    values = [
        Problem(GRID | {"c": list(order)}, "quadratic", where="c != 'A' or x < 3").design().value
        for order in ("ABC", "CAB")
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-6)


@pytest.mark.parametrize("region", [GRID, TABLE], ids=["grid", "table"])
def test_a_constraint_keeps_the_units_and_drops_unused_levels(region):
    problem = Problem(region, "linear", where=["x <= 2", "c in ['A', 'C']"])
    assert (len(problem), problem.parameters) == (18, ("Intercept", "x", "y", "c[H.C]"))
    assert all_regressors(problem)[:, 1].max() == 0


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("x + x^2", [one, x, x**2]),
        ("x + x**2", [one, x, x**2]),
        ("x + I(x^2)", [one, x, x**2]),
        ("{x ^ 3} - 1", [x**3]),
        ("0 + log(x)^2 + x^0.5", [np.log(x) ** 2, np.sqrt(x)]),
        ("0 + x^2:y", [x**2 * y]),
        ("0 + I(x - 1)^2", [(x - 1) ** 2]),
        ("0 + I(x^2)^2", [x**4]),
        ("x*y + x^2 - x^2", [one, x, y, x * y]),
        ("response ~ (x + y)^2", [one, x, y, x * y]),
        ("0 + exp10(x) + sin(pi*x)", [10**x, np.sin(np.pi * x)]),
        ("0 + I(y**20)", [y**20]),
        ("0 + I(c == 'A'):X", [(TABLE["c"] == "A") * x]),
        ("0 + . - c", [x, y]),
        ("0 + Q('x')^2", [x**2]),
    ],
)
def test_formulas_are_taken_as_typed(formula, columns):
    assert_allclose(Problem(TABLE, formula).regressors(TABLE), np.column_stack(columns))


@pytest.mark.parametrize(
    "formula",
    ["x*x", "x:x", "x:y:x", "(x)^2", "(x - 1)^2", "(x + 1)**2", "(x - y)^2", "(x:y)^2", "x^-1"]
    + [
        "x^2^2",
        "x^y",
        "x^(2)",
        "x*(x)",
        "x*(1 + x)",
        "x:(x + y)",
        "(x + y)*(y + c)",
        "x/x",
        "x - x^2",
        "-x^2 + x",
        "c^2",
    ],
)
def test_no_power_is_silently_lost(formula):
    with pytest.raises(InputError, match="cannot use the model"):
        Problem(TABLE, formula)


def test_the_summary_explains_a_crossing_and_the_contrasts():
    coding = "\n".join(Problem(GRID, "(x + y)^2 + c + C(y, contr.sum)").coding)
    assert "adds no squares" in coding
    assert "c: B, A, C; treatment contrasts" in coding
    assert "sum contrasts" in coding


@pytest.mark.parametrize(
    "name",
    ["Température", "p (bar)", "flow rate", "yield", "C", "I", "log", "a.b", "2θ", "µ", "%O2"],
)
@pytest.mark.parametrize("quote", ["", "`"])
@pytest.mark.slow
def test_any_column_name_works_in_formulas_and_constraints(name, quote):
    table = TABLE.rename(columns={"x": name, "c": "p"})
    word = f"{quote}{name}{quote}"
    problem = Problem(table, f"{word} + {word}^2 + I(log({word})) + C(p)", where=f"2*{word} <= 5")
    assert len(problem) == 36
    assert problem.parameters[1:4] == (name, f"{name}^2", f"I(log({name}))")
    assert_allclose(problem.regressors(table)[:, :4], np.c_[one, x, x**2, np.log(x)])


def test_a_name_with_two_readings_needs_backticks():
    table = TABLE.assign(**{"x-y": x * y})
    with pytest.raises(InputError, match="both a column and an expression"):
        Problem(table, "x", where="x-y < 0")
    assert len(Problem(table, "x", where="x - y < 0")) == 45
    assert len(Problem(table, "x", where="`x-y` <= 10")) == 3


def test_names_and_levels_are_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table = pd.DataFrame({code: [0, 1, 2, 0], "c": [code, code, "b", "b"]})
    for model in ("linear", "."):
        assert Problem(table, model).parameters[1] == code
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "model",
    [
        "quadratic",
        "scale(x) + poly(y, 2) + c",
        "bs(x, df=4) + C(y) + center(x):c",
        "2:x + C(x > 2)",
    ],
)
@pytest.mark.slow
def test_a_point_has_the_same_regressors_in_any_block(model, monkeypatch):
    options = {"where": "x + y/10 <= 6"}
    whole = Problem(GRID, model, **options)
    monkeypatch.setattr(_region, "_BLOCK", 7)
    held = Problem(GRID, model, **options)
    monkeypatch.setattr(_region, "_HELD_ENTRIES", 0)
    monkeypatch.setattr(eopt.candidates, "BLOCK_ENTRIES", 1)
    table = TABLE.assign(c=pd.Categorical(TABLE["c"], GRID["c"]))
    for problem in (held, Problem(GRID, model, **options), Problem(table, model, **options)):
        assert_array_equal(all_regressors(problem), all_regressors(whole))
    assert_array_equal(whole.regressors(TABLE.iloc[[4]]), all_regressors(whole)[[4]])


def test_a_large_grid_is_not_held_in_memory():
    levels = dict.fromkeys("abc", np.linspace(0, 1, 301))
    for model in ("quadratic", "a*b + c^2"):
        problem = Problem(levels, model)
        assert len(problem) == 301**3
        assert isinstance(problem._setup.candidates, eopt.candidates.GridCandidates)
    with pytest.raises(InputError, match="learns from all the candidates"):
        Problem(levels, "scale(a) + b")


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / np.max(x))", "lag(x)", "np.cumsum(x)"])
def test_a_term_that_looks_at_other_rows_is_refused(term):
    with pytest.raises(InputError, match="depends on the other points"):
        Problem(TABLE, term)


@pytest.mark.parametrize(
    ("where", "exact"),
    [
        ("a + b <= 0.3", lambda a, b: a + b <= Fraction(3, 10)),
        ("a + b < 0.8", lambda a, b: a + b < Fraction(8, 10)),
        ("a + b >= 0.8", lambda a, b: a + b >= Fraction(8, 10)),
        ("a + b > 0.3", lambda a, b: a + b > Fraction(3, 10)),
        ("1e6*(a + b - 0.3) = 0", lambda a, b: a + b == Fraction(3, 10)),
        ("(a + 1000) - 1000 != b", lambda a, b: a != b),
        ("a^2 + b**2 ≤ 1", lambda a, b: a * a + b * b <= 1),
        ("sqrt(a*a + b*b) <= 0.5", lambda a, b: 4 * (a * a + b * b) <= 1),
        ("abs(a - b) <= 0.1", lambda a, b: 10 * abs(a - b) <= 1),
        ("b > 0 & a/b <= 3", lambda a, b: b > 0 and a <= 3 * b),
        (
            "0.2 <= max(a, b) < 0.7 | a in (0.9)",
            lambda a, b: 2 <= 10 * max(a, b) < 7 or 10 * a == 9,
        ),
        ("not(a = 0.3) and -b >= -0.3", lambda a, b: 10 * a != 3 and 10 * b <= 3),
        ("(a > 0) + (b > 0) <= 1", lambda a, b: min(a, b) <= 0),
        ("a + b <= 0.2999999999", lambda a, b: 10 * (a + b) < 3),
        ("a <= 0 OR b = 1", lambda a, b: a <= 0 or b == 1),
    ],
)
def test_levels_on_a_boundary_count_as_in_exact_arithmetic(where, exact):
    tenths = [Fraction(k, 10) for k in range(-10, 11)]
    expected = sum(exact(a, b) for a in tenths for b in tenths)
    for levels in (np.arange(-1, 1.05, 0.1), [float(t) for t in tenths]):
        assert len(Problem({"a": levels, "b": levels}, "linear", where=where)) == expected


def test_tiny_levels_stay_distinct():
    assert len(Problem({"dose": [0, 1e-18, 1e-9, 1]}, "linear", where="dose > 0")) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "x + z"}, "'z' is not in the grid, which has 'x', 'y', 'c'"),
        ({"model": "quadratc"}, "neither a named model"),
        ({"model": None}, "give a model"),
        ({"model": "x + (y"}, "cannot use the model"),
        ({"model": "x | y"}, "one sum of terms"),
        ({"model": "1"}, "has no factor"),
        ({"model": "foo(x)"}, "foo"),
        ({"model": "x²"}, "'x²' is not in"),
        ({"model": "log(x - 1)"}, r"log\(x - 1\) is not finite at x = 1"),
        ({"model": "x + y", "columns": ["x"]}, "'y' is not in the list of columns"),
        ({"columns": ["z"]}, "'z' is not in the grid"),
        ({"where": "x > 3"}, "region is empty: no candidate meets 'x > 3'"),
        ({"where": "z > 3"}, "'z' is not in the grid"),
        ({"where": "c == A"}, "a level goes in quotes"),
        ({"where": "c == 'D'"}, "'D' is not among the levels"),
        ({"where": "c > 1"}, "c is not numeric"),
        ({"where": "x + 1"}, "not a condition"),
        ({"where": "x <"}, "not an expression"),
        ({"where": "1 < 2"}, "names no column"),
        ({"where": "open(x) > 1"}, "not supported"),
        ({"lattice": 3}, "--lattice is for a mixture"),
        ({"mixture": ["a", "c"], "lattice": 2}, "'c' takes a range or numbers"),
        ({"mixture": list("abdefgh"), "lattice": 10**5}, "fewer steps"),
        ({"model": "special-cubic"}, "for a mixture"),
        ({"candidates": {"Intercept": [1, 2]}}, "two parameters would be called"),
        ({"candidates": {"x": [1]}}, "only one value"),
        ({"candidates": {"x": [1, 2, 1]}}, "the level 1 twice"),
        ({"candidates": {"x": [1, "a"]}}, "all numbers or all text"),
        ({"candidates": {"x": [1, np.nan]}}, "missing"),
        ({"candidates": {"x": "abc"}}, "must be a list"),
        ({"candidates": {"x": range(10**8)}}, "too large"),
        (
            {"candidates": {f"x{i}": range(3) for i in range(62)}, "model": "quadratic"},
            "2,016 par",
        ),
        ({"candidates": {"x": range(10**5)}, "model": "C(x)"}, "the limit is 2000"),
        ({"candidates": np.eye(2)}, "used as given"),
        ({"candidates": "file.csv"}, "read_table"),
    ],
)
def test_bad_input_gets_one_clear_line(options, message):
    with pytest.raises(InputError, match=message) as caught:
        Problem(**({"candidates": GRID, "model": "linear"} | options))
    assert "\n" not in str(caught.value)
    assert "_v0_" not in str(caught.value)


def test_an_aliased_model_names_its_terms():
    with pytest.raises(RankError, match=r"Intercept and b\^2 are aliased"):
        Problem({"a": [1, 2, 3], "b": [5, 6]}, "quadratic").design()


def test_bookkeeping_columns_are_carried_along():
    table = TABLE.assign(run=range(45), name=[f"s{i}" for i in range(45)], response=np.nan, by="me")
    problem = Problem(table, "linear")
    assert problem.factors == ("x", "y", "c")
    assert problem.coding[-1] == "not in the model: run, name, response, by"
    with pytest.raises(InputError, match="'day' of the table counts the rows"):
        Problem(TABLE.assign(day=range(1, 46)), "linear")


def test_levels_that_differ_only_in_case_get_a_warning():
    with pytest.warns(UserWarning, match="'Low' and 'low' count as two levels"):
        Problem(pd.DataFrame({"c": ["Low", "low", "high"]}), "linear")


def test_the_lattice_holds_every_blend():
    F = all_regressors(Problem({}, "linear", mixture=list("abcd"), lattice=5))
    assert len(np.unique(F, axis=0)) == len(F) == math.comb(8, 3)
    assert_allclose(F.sum(axis=1), 1)
    assert_array_equal(F * 5, np.round(F * 5))


def test_scheffe_models():
    blend = {"mixture": ["a", "b", "c"], "lattice": 6}
    assert Problem({}, "linear", **blend).design().value == pytest.approx(1 / 3)
    assert Problem({}, "special-cubic", **blend).parameters[3:] == ("a:b", "a:c", "b:c", "a:b:c")
    crossed = Problem({"t": [10, 20, 30]}, "quadratic x linear", **blend, where="a + b <= 5/6")
    row = pd.DataFrame({"a": [0.2], "b": [0.3], "c": [0.5], "t": [25]})
    scheffe = np.array([0.2, 0.3, 0.5, 0.06, 0.1, 0.15])
    assert_allclose(crossed.regressors(row)[0], np.r_[scheffe, 0.5 * scheffe])
    assert (len(crossed), crossed.parameters[-1]) == (21 * 3, "b:c:t")
    assert len(Problem({"t": [10, 20, 30]}, "quadratic", **blend).parameters) == 18


def test_a_table_of_blends_may_be_in_percent():
    table = pd.DataFrame({"a": [100, 0, 50, 30], "b": [0, 100, 50, 70]})
    problem = Problem(table, "quadratic", mixture=["a", "b"])
    assert_allclose(problem.regressors(table)[2], [0.5, 0.5, 0.25])
    with pytest.raises(InputError, match="row 0: the components a, b sum to 1, not 100"):
        problem.check(table / 100)
    with pytest.raises(InputError, match="row 3: the components a, b sum to 90"):
        Problem(table.replace(70, 60), "linear", mixture=["a", "b"])


def test_rounded_proportions_do_not_hide_an_aliased_intercept():
    table = pd.DataFrame([*np.eye(3), [0.33] * 3], columns=list("abc"))
    with pytest.raises(InputError, match="Intercept, a, b, c are aliased"):
        Problem(table, "a + b + c", mixture=list("abc"))
    with pytest.warns(UserWarning, match="use --mixture"):
        Problem(table, "linear")


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_a_nonlinear_mean_is_differentiated_at_any_scale(scale):
    table = pd.DataFrame({"s": np.linspace(0, 10, 21) * scale})
    model = Nonlinear(lambda x, v, k: v * x.s / (k + x.s), {"v": 3.0, "k": 2 * scale})
    s, k = table["s"], 2 * scale
    expected = np.c_[s / (k + s), -3 * s / (k + s) ** 2]
    assert_allclose(Problem(table, model).regressors(table), expected, rtol=1e-8)


def test_a_narrow_peak_far_from_zero_and_a_guess_of_zero():
    table = pd.DataFrame({"t": 1000 + np.linspace(-0.05, 0.05, 11)})
    model = Nonlinear(lambda x, c, b: b + np.exp(-(((x.t - c) / 0.02) ** 2)), {"c": 1000, "b": 0})
    z = (table["t"] - 1000) / 0.02
    expected = np.c_[100 * z * np.exp(-z * z), np.ones(11)]
    assert_allclose(Problem(table, model).regressors(table), expected, rtol=1e-7, atol=1e-7)


def test_exponential_decay_is_best_measured_at_one_lifetime():
    model = Nonlinear(lambda x, rate: np.exp(-rate * x.t), {"rate": 0.25})
    assert list(Problem({"t": range(20)}, model).design().table["t"]) == [4]


def test_a_nonlinear_mean_may_have_several_responses():
    model = Nonlinear(lambda x, a, b: np.c_[a * x.t, a + b * b * x.t], {"a": 1, "b": 2})
    F = Problem({"t": [1, 2]}, model).regressors(pd.DataFrame({"t": [3]}))
    assert_allclose(F, [[[3, 0], [1, 12]]], atol=1e-9)


def test_logistic_and_poisson_weights():
    eta = 0.5 - 2 * x
    p = 1 / (1 + np.exp(-eta))
    logistic = Problem(TABLE, Logistic("x", {"x": -2, "Intercept": 0.5}))
    assert_allclose(logistic.regressors(TABLE), np.c_[one, x] * np.sqrt(p * (1 - p))[:, None])
    poisson = Problem(TABLE, Poisson("linear", [-3.5, -2]), columns=["x"])
    assert_allclose(poisson.regressors(TABLE), np.c_[one, x - 2] * np.exp(eta / 2)[:, None])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Logistic("x", [1]), "one value for each of 'Intercept', 'x'"),
        (Logistic("x", {"x": 1, "z": 2}), "'z' is not in the model"),
        (Poisson("x", [1, np.nan]), "finite"),
        (Nonlinear(lambda x, a: a, {"a": 1}), "gave shape"),
        (Nonlinear(lambda x, a: np.log(a * (x.x - 1)), {"a": 1}), "not finite at x = 1"),
        (Nonlinear(lambda x, a: x.x > a, {"a": 2}), "not smooth"),
    ],
)
def test_a_bad_local_model_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        Problem(TABLE, model)
