"""The solver's hot paths, and screening and certifying beside the solve that they follow."""

import numpy as np
import pytest

import eopt
from eopt.numerics.threads import one_thread
from eopt.solver.interior import interior_point
from eopt.solver.pricing import price
from eopt.solver.state import Clock
from eopt.solver.working import Trials
from reproduce.experiments import example

large = pytest.mark.benchmark(group="1e6 x 6")


@pytest.fixture(scope="module")
def F():
    return example.regressors(example.grid(664), "interaction")


@pytest.mark.benchmark(group="the paper's models")
@pytest.mark.parametrize("model", example.MODELS)
def test_solve(benchmark, model):
    assert benchmark(eopt.solve, example.regressors(example.grid(), model)).converged


@pytest.mark.benchmark(group="inner solver")
@pytest.mark.parametrize("k, m", [(60, 6), (200, 10), (400, 20), (800, 30)])
def test_interior_point(benchmark, k, m):
    trials = Trials(np.random.default_rng(0).standard_normal((k, 1, m)), np.empty((0, m)))
    with one_thread():  # as inside `solve`
        assert benchmark(interior_point, trials, np.eye(m), 1e-7, Clock()).gap <= 1e-7


@large
def test_pricing_pass(benchmark, F):
    assert benchmark(price, eopt.Candidates(F), np.eye(6), 64, 256)[0] == 6


@large
def test_solve_large(benchmark, F):
    assert benchmark(eopt.solve, F).converged


@large
def test_screen_large(benchmark, F):
    assert len(benchmark(eopt.screen, F).keep) < 2000


@large
def test_certify_large(benchmark, F):
    proof = benchmark(eopt.certify, F)
    assert proof.lower > proof.upper * (1 - 2e-7)
