"""Cells such as 20 °C are numbers, or labels for a problem that treats them so."""

import itertools

import numpy as np
import pandas as pd
import pytest

from eopt import InputError
from eopt.models import Nonlinear, Problem

NUMBERS = pd.DataFrame(itertools.product([20, 40, 80], [0, 1, 2]), columns=["temp", "z"])
TYPED = NUMBERS.assign(temp=[f"{t} °C" for t in NUMBERS["temp"]])
GUESS = {"a": 1.0, "b": 1.0}


def assert_read_as(table, words, model, typed=TYPED, **options):
    with pytest.warns(UserWarning, match=words) as caught:
        problem = Problem(typed, model, **options)
    expected = Problem(table, model, **options)
    assert len({str(w.message) for w in caught if "--coded" not in str(w.message)}) == 1
    assert problem.parameters == expected.parameters
    assert problem.design().value == expected.design().value


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("linear", {}),
        ("linear", {"where": "temp > 30"}),
        ("log(temp) + z", {}),
        (Nonlinear(lambda x, a, b: a * x.z + np.exp(b * x.temp / 80), GUESS), {}),
    ],
)
def test_they_are_numbers(model, options):
    assert_read_as(NUMBERS, "numbers in °C", model, **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("linear", {"where": "temp == '20 °C'", "columns": ["z"]}),
        ("quadratic", {"where": "temp in ['20 °C', '80 °C']"}),
        ("linear", {"costs": "1 + (temp == '80 °C')"}),
        ("linear", {"prior": np.eye(4)}),
        ("temp + z", {"subsystem": "temp[T.40 °C]"}),
        ("I(z * (1 + (temp == '20 °C')))", {}),
        (Nonlinear(lambda x, a, b: a * x.z + b * np.where(x.temp == "20 °C", 1, 2), GUESS), {}),
    ],
)
def test_they_are_labels_where_the_problem_says_so(model, options):
    assert_read_as(TYPED.astype({"temp": "category"}), "labels.*'°C'", model, **options)


@pytest.mark.filterwarnings("error")
def test_a_formula_that_asks_for_labels_gets_no_warning():
    assert len(Problem(TYPED, "C(temp) + z", coded=True).parameters) == 4


def test_they_are_labels_where_numbers_would_be_aliased():
    assert_read_as(TYPED[:6].astype({"temp": "category"}), "labels", "quadratic", TYPED[:6])
    named = pd.DataFrame({"x": [1, 2, 4], "name": ["1 mM", "2 mM", "4 mM"]})
    assert_read_as(named[["x"]], "labels", "linear", named)


@pytest.mark.filterwarnings("error")
def test_one_quantity_in_every_row_is_carried_along():
    assert Problem(TYPED[:3], "linear").factors == ("z",)


def test_a_problem_that_neither_reading_mends_keeps_its_error():
    with pytest.warns(UserWarning, match="numbers"), pytest.raises(InputError, match="is empty"):
        Problem(TYPED, "linear", where="temp > 90")
