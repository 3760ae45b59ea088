"""Models whose matrices H span few dimensions get small supports, at little cost."""

import numpy as np
import pytest
from problems import assert_sound, gaussian

import eopt
from eopt.core.reduced import reduce_problem
from eopt.solver import sparse
from eopt.solver.feasible import first_design
from eopt.solver.rounds import optimise
from eopt.solver.state import Clock
from eopt.solver.thinning import probe_dimension

pytestmark = pytest.mark.filterwarnings("error::eopt.ConvergenceWarning")


def harmonics(n, order):
    angles = np.outer(np.arange(n) * 2 * np.pi / n, np.arange(1, order + 1))
    return np.c_[np.ones(n), np.cos(angles), np.sin(angles)]


def chebyshev(n, m):
    return np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, n), m - 1)


@pytest.mark.parametrize(("n", "most"), [(2000, 80), (1999, 141)])
def test_harmonics_on_even_points_need_few_of_them(n, most):
    F = harmonics(n, 35)
    design = eopt.solve(F)
    assert_sound(F, design)
    assert len(design.support) <= most and design.value == pytest.approx(0.5)


@pytest.mark.parametrize("n", [400, 700, 1500])
def test_a_polynomial_of_high_degree_needs_twice_its_parameters(n):
    F = chebyshev(n, 36)
    design = eopt.solve(F)
    assert_sound(F, design)
    assert len(design.support) <= 71


@pytest.mark.parametrize(("F", "dimension"), [(harmonics(900, 15), 61), (gaussian(900, 31), 496)])
def test_the_probe_finds_the_dimension(F, dimension):
    problem = reduce_problem(F)
    assert probe_dimension(problem, first_design(problem)) == dimension


def test_the_reduction_spends_no_more_than_the_solve(monkeypatch):
    monkeypatch.setattr(sparse, "QUICK", 0)
    problem, clock = reduce_problem(chebyshev(700, 36)), Clock()
    best = optimise(problem, 1e-7, clock)
    solving = clock.work
    assert len(sparse.sparsify(problem, best, 1e-7, clock)[0]) <= 71 < len(best.support)
    assert solving < clock.work <= 2 * solving
    assert len(sparse.sparsify(problem, best, 1e-7, Clock())[0]) == len(best.support)
