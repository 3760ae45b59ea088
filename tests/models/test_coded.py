"""Coded formulas, the warning for uncoded ones, and relative precision."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from eopt.errors import InputError
from eopt.models import Nonlinear, Problem
from eopt.models.regions.grid import Grid
from eopt.models.regions.outline import make_outline
from eopt.models.terms.coding_effect import warn_if_coding_matters
from eopt.models.terms.formula import formula_model
from eopt.models.terms.parameters import subsystem_matrix

LEVELS = {"x": [300, 320, 350, 400], "z": [1, 2, 4], "g": ["a", "b", "c"]}


def fit(text, levels=LEVELS, **options):
    grid = Grid(make_outline(levels, [], None, graded=False), [])
    model = formula_model(text, grid, None, lambda: list(levels), [], **options)
    table = grid.rows(np.arange(grid.size))
    return model, table, model.regressors({f.name: f.read(table) for f in model.factors})


def test_a_coded_formula_is_the_named_model():
    model, table, F = fit("(x + z + g)^2 + x^2 + z^2", coded=True)
    named = Problem(LEVELS, "quadratic")
    assert sorted(model.parameters) == sorted(named.parameters)
    order = [model.parameters.index(name) for name in named.parameters]
    assert_allclose(F[:, order], named.regressors(table), atol=1e-14)
    assert set(model.description) > set(named.coding[1:])


def test_a_function_takes_the_users_units_and_its_result_is_coded():
    model, table, F = fit("log(z) + I(x > 330) + scale(x)", coded=True)
    expected = [np.log2(table.z) - 1, 2.0 * (table.x > 330) - 1, (table.x - 350) / 50]
    assert_allclose(F[:, 1:], np.transpose(expected), atol=1e-14)
    assert "log(z): [0, 1.38629] coded to [-1, 1]" in model.description


def test_a_power_of_a_function_is_taken_after_its_coding():
    _, table, F = fit("log(z)*x + log(z)^2 + I(x*log(z)^2)", coded=True)
    u, x = np.log2(table.z) - 1, (table.x - 350) / 50
    assert_allclose(F[:, 1:], np.transpose([u, x, u**2, x * u**2, u * x]), atol=1e-14)


@pytest.mark.parametrize("text", ["0 + g", "0 + g*C(z)", "C(z) + g", "g/C(z)"])
def test_no_level_is_favoured(text):
    F = fit(text, coded=True)[2]
    assert_allclose(F.T @ F / len(F), np.eye(F.shape[1]), atol=1e-14)


@pytest.mark.parametrize(
    "text", ["bs(x, df=3)", "poly(x, 2)*g", "cr(x, df=3)", "z*x + I(z*x^2) + x^2"]
)
def test_coding_keeps_the_fitted_functions(text):
    with warnings.catch_warnings(action="error"):
        F, G = fit(text)[2], fit(text, coded=True)[2]
    assert F.shape == G.shape
    assert_allclose(G @ np.linalg.lstsq(G, F)[0], F, atol=1e-7)


def test_chosen_contrasts_stay():
    assert_allclose(fit("C(g, contr.sum)", coded=True)[2], fit("C(g, contr.sum)")[2])


def test_a_coded_formula_refuses_a_new_level():
    with pytest.raises(InputError, match="no level 3"):
        fit("C(z)", coded=True)[0].regressors({"z": np.array([3.0])})


@pytest.mark.parametrize("text", ["0 + x", "x + x:z", "x^2"])
def test_coding_that_changes_the_model_says_so(text):
    with pytest.warns(UserWarning, match="another model"):
        fit(text, coded=True)


@pytest.mark.parametrize(
    ("text", "levels", "subsystem", "steered"),
    [
        ("g", {"g": list("abcde")}, None, True),
        ("g", {"g": list("ab")}, None, True),
        ("g + z", LEVELS, "g", True),
        ("x", {"x": [0, 1]}, None, True),
        ("x + x^2", {"x": range(300, 401, 5)}, None, True),
        ("x + x^2", {"x": range(-5, 6)}, None, True),
        ("x + x^2 + x^3", {"x": range(2000, 2021)}, None, True),
        ("0 + x + z", LEVELS, None, True),
        ("(x + z + g)^3 + x^2*g + z^2*g", LEVELS, None, True),
        ("x + x^2", {"x": [-1, 0, 0.5, 1]}, None, False),
        ("x + x^2", {"x": range(300, 401, 5)}, "x^2", False),
        ("I((x - 350)/50)", LEVELS, None, False),
        ("a + b", {"a": [-5, 5], "b": [-2, 0, 2]}, None, False),
        ("a + b", {"a": [0, 10], "b": [20, 30]}, ["a", "b"], False),
        ("0 + g", LEVELS, None, False),
        ("0 + x", LEVELS, None, False),
        ("0 + a + b", {"a": [0, 1], "b": [0, 1]}, None, False),
    ],
)
def test_only_a_steered_formula_gets_the_warning(text, levels, subsystem, steered):
    model = fit(text, levels)[0]
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_if_coding_matters(model, subsystem_matrix(subsystem, model)[0])
    assert ["--coded" in str(warning.message) for warning in caught] == [True] * steered


def test_relative_precision_does_not_depend_on_the_parameters_units():
    def design(joules, relative):
        def rate(x, k, energy):
            return k * np.exp(-energy * joules / 8.314 * (1 / x.kelvin - 1 / 350))

        model = Nonlinear(rate, {"k": 0.5, "energy": 60000 / joules}, relative)
        return Problem({"kelvin": range(300, 401, 2)}, model).design()

    one, other = design(1, True), design(1000, True)
    pd.testing.assert_frame_equal(one.table, other.table, atol=1e-4)
    assert one.value == pytest.approx(other.value, rel=1e-6)
    assert design(1000, False).value > 1000 * design(1, False).value


def test_relative_regressors_are_the_slopes_in_the_logarithms():
    line = Nonlinear(lambda x, a, b: a + b * x.t, {"a": 2, "b": -3}, relative=True)
    F = Problem({"t": [0, 5]}, line).regressors(pd.DataFrame({"t": [5]}))
    assert_allclose(F, [[2, 15]])
    with pytest.raises(InputError, match="'b' is 0"):
        Problem({"t": [0, 5]}, Nonlinear(line.mean, {"a": 2, "b": 0}, relative=True))
