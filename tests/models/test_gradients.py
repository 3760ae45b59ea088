"""Gradients of mean functions that are noisy, or smooth only on a small scale."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import odeint, solve_ivp

from eopt import InputError
from eopt.models import Nonlinear, Problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def integrated(rates, start, method, end, **options):
    """The mean function that gives the last state of y' = rates(y, **parameters)."""

    def mean(x, **theta):
        if method == "odeint":
            return odeint(lambda y, t: rates(y, **theta), start, np.r_[0, x.t])[1:, -1]
        found = solve_ivp(
            lambda t, y: rates(y, **theta), (0, end), start, method, dense_output=True, **options
        )
        return found.sol(x.t.to_numpy())[-1]

    return mean


def gradient(mean, guess, times):
    table = pd.DataFrame({"t": times})
    return Problem(table, Nonlinear(mean, guess)).regressors(table)


def test_an_integrated_model_gets_the_design_of_its_closed_form():
    def rates(y, up, down):
        return [-up * y[0], up * y[0] - down * y[1]]

    model = Nonlinear(integrated(rates, [10, 0], "LSODA", 48), {"up": 1.0, "down": 0.05})
    problem = Problem({"t": range(49)}, model)
    plan = problem.design()
    assert_allclose(plan.table, [[1, 0.952], [20, 0.048]], atol=2e-3)
    assert plan.value == pytest.approx(11.503, rel=5e-3)
    assert "the mean is noisy" in problem.coding[-1]


@pytest.mark.parametrize("method", ["LSODA", "RK45", "BDF", "Radau", "odeint"])
@pytest.mark.slow
def test_each_integrator_gives_the_gradient_at_its_default_tolerances(method):
    t = np.linspace(0, 12, 13)
    mean = integrated(lambda y, r: r * y * (1 - y / 30), [0.5], method, 12)
    y = 30 / (1 + 59 * np.exp(-0.7 * t))
    exact = t * y * (1 - y / 30)
    error = np.abs(gradient(mean, {"r": 0.7}, t)[:, 0] - exact).max() / exact.max()
    assert error < (1e-5 if method == "odeint" else 1e-2)


def test_the_slope_of_an_integrators_error_is_not_taken_for_the_gradient():
    """Tiny steps agree here to six digits, on a slope that is six times too large."""

    def rates(y, a):
        return [y[0] * y[1] - 0.9 * y[0], a * y[1] - y[0] * y[1]]

    with pytest.raises(InputError, match="tighten the integrator"):
        gradient(integrated(rates, [1, 2], "RK45", 15), {"a": 1.1}, np.linspace(0, 15, 25))


@pytest.mark.parametrize(
    "mean",
    [
        lambda x, k: odeint(lambda y, t: -k * y, 1, x.t)[:, 0],
        lambda x, k: solve_ivp(lambda t, y: -k * y, (0, x.t.max()), [1], t_eval=x.t).y[0],
    ],
)
def test_a_plan_in_any_order_suits_a_mean_that_needs_its_times_in_order(mean):
    problem = Problem({"t": range(9)}, Nonlinear(mean, {"k": 0.5}))
    t = np.array([4, 1.5, 4, 2])
    found = problem.regressors(pd.DataFrame({"t": t}))
    assert_allclose(found[:, 0], -t * np.exp(-t / 2), rtol=2e-2)


def test_a_mean_that_looks_at_other_rows_cannot_judge_new_points():
    problem = Problem({"t": range(9)}, Nonlinear(lambda x, a: a * x.t / x.t.sum(), {"a": 1}))
    with pytest.raises(InputError, match="depends on the other points"):
        problem.regressors(pd.DataFrame({"t": [20]}))


def noisy(mean, size):
    def rough(x, **theta):
        return mean(x, **theta) + size * np.sin(1e15 * sum(theta.values()) * (1 + x.t))

    return rough


@pytest.mark.slow
def test_noise_is_weighed_against_how_alike_the_parameters_are():
    t = np.linspace(1, 2, 20)
    mean = noisy(lambda x, a, b: a * x.t + b * x.t**1.1, 1e-4)
    assert_allclose(gradient(mean, {"a": 1, "b": 2}, t), np.c_[t, t**1.1], atol=2e-3)
    with pytest.warns(UserWarning, match="may put λ1 off"):
        gradient(noisy(lambda x, a, b: a * x.t + b * x.t**1.1, 6e-4), {"a": 1, "b": 2}, t)
    with pytest.raises(InputError, match="aliased, or its noise hides them"):
        gradient(noisy(lambda x, a, b: (a + b) * x.t, 1e-4), {"a": 1, "b": 2}, t)
    with pytest.raises(InputError, match="not smooth enough in 'b'.*tighten the integrator"):
        gradient(noisy(lambda x, a, b: a * x.t + b * 1e-5, 1e-4), {"a": 1, "b": 2}, t)


T = np.linspace(300, 400, 41)
FINE = {
    "kink": (lambda x, c: np.maximum(x.t - c, 0), -1.0 * (T > 351)),
    "lag": (
        lambda x, c: np.exp(-np.maximum(x.t - c, 0) / 50),
        (T > 351) * np.exp((351 - T) / 50) / 50,
    ),
    "small peak": (
        lambda x, c: 1000 + 1 / (1 + (x.t - c) ** 2),
        2 * (T - 351) / (1 + (T - 351) ** 2) ** 2,
    ),
    "waves": (lambda x, c: np.sin(c * x.t / 100), T / 100 * np.cos(3.51 * T)),
    "step": (lambda x, c: (x.t > c) * (2 - c / x.t), -1.0 * (T > 351) / T),
}


@pytest.mark.parametrize("case", FINE)
@pytest.mark.slow
def test_a_fine_feature_is_not_taken_for_noise(case):
    mean, exact = FINE[case]
    assert_allclose(gradient(mean, {"c": 351}, T)[:, 0], exact, rtol=1e-7, atol=1e-7)
