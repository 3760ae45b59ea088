"""The paper's pipeline on its 14701 points. The rule should take under a fifth of the full SDP."""

import numpy as np
import pytest

from eopt import reference
from reproduce.experiments import example, pipeline

pytestmark = pytest.mark.benchmark(group="the paper's pipeline")
OPTIMUM = pytest.approx(177147 / 4906427, rel=1e-5)


@pytest.fixture(scope="module")
def f():
    return pipeline.regressors("quadratic")


@pytest.fixture(scope="module")
def pilot():
    return pipeline.solve_on("quadratic", example.pilot_set("coarse"), "clarabel").weights


def test_the_lp(benchmark, f, pilot):
    lam, U = np.linalg.eigh(reference.information(f, pilot))
    q = (f @ U) ** 2 / lam[0]
    assert (q @ benchmark(reference.best_alpha, q)).max() == pytest.approx(1, abs=1e-3)


def test_the_rule(benchmark, f, pilot):
    assert 325 <= len(benchmark(reference.theorem_1, f, pilot).keep) < len(f) / 3


def test_the_whole_pipeline(benchmark):
    run = benchmark(pipeline.run, "quadratic", "coarse", "clarabel", lambda message: None)
    assert run.final.value == OPTIMUM


@pytest.mark.slow
def test_the_sdp_on_all_points(benchmark, f):
    assert benchmark(reference.solve_sdp, f).value == OPTIMUM
