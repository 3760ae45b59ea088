"""Descent, its handover to Newton steps, and the limits on time and memory."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instances import cases
from problems import assert_sound, gaussian, quadratic
from scipy import sparse
from scipy.linalg import helmert

import eopt
from eopt.core import judge
from eopt.core.reduced import reduce_problem
from eopt.numerics import deadline
from eopt.solver import caratheodory, interior, newton, rounds, state
from eopt.solver.span import find_span
from eopt.solver.thinning import thin

pytestmark = pytest.mark.filterwarnings("error::eopt.ConvergenceWarning")
M = 104  # past the order up to which priors and the judge use exact arithmetic


def incidence(edges, nodes):
    starts = 2 * np.arange(len(edges) + 1)
    return sparse.csr_array(
        (np.tile([1, -1], len(edges)), np.ravel(edges), starts), (len(edges), nodes)
    )


@pytest.fixture
def seconds_a_look(monkeypatch):
    """A clock on which a second passes whenever it is read."""
    monkeypatch.setattr(
        deadline, "time", type("time", (), {"perf_counter": itertools.count().__next__})
    )


@settings(max_examples=settings().max_examples // 3)
@given(cases(), st.sampled_from([1e-2, 1e-7]))
def test_planted_optima_by_way_of_descent(case, tol):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "DESCENT_FROM", 1)
        design = eopt.solve(case.candidates, tol)
    assert_sound(case.candidates, design, tol, rounding=1e-10)
    assert design.value * (1 - 1e-10) <= case.value <= design.bound * (1 + 1e-10)


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_many_optimal_designs(tol):
    F = quadratic(3, 7)
    design = eopt.solve(F, tol)
    assert_sound(F, design, tol)
    assert design.value <= 0.2 <= design.bound


def test_a_prior_that_dwarfs_the_trials():
    design = eopt.solve(quadratic(3, 6), prior=1e6 * np.eye(28))
    assert design.value <= 1e6 + 0.2 <= design.bound


@pytest.mark.filterwarnings("error")
def test_a_direction_that_one_small_row_carries():
    F = gaussian(8000, 25)
    F[:, 3], F[1234, 3] = 0, 1e-3
    assert_sound(F, eopt.solve(F))


def test_a_loose_tolerance_takes_no_newton_step(monkeypatch):
    monkeypatch.setattr(interior, "NewtonSystem", lambda *_: pytest.fail("a Newton step"))
    F = gaussian(1500, 60)
    assert_sound(F, eopt.solve(F, 2e-2), 2e-2)


def test_a_path_has_its_known_connectivity_in_every_form():
    n = 140  # enough for descent to follow eigenvectors
    B, optimum = incidence([(i, i + 1) for i in range(n - 1)], n), 12 / (n * (n * n - 1))
    for design in (
        eopt.solve(B, 1e-4, subsystem=np.eye(n) - 1 / n),
        eopt.solve(B, 1e-4, prior=np.full((n, n), 1 / n)),
        eopt.solve(B @ helmert(n).T, 1e-4),
    ):
        assert design.value <= optimum * (1 + 1e-9) <= design.bound * (1 + 2e-9)


def test_sparse_candidates_give_the_dense_answer():
    F = sparse.vstack([sparse.eye_array(60), sparse.random_array((90, 60), density=0.04, rng=0)])
    costs = np.linspace(1, 3, 150)
    one, other = (eopt.solve(X, 1e-5, costs=costs) for X in (F, F.toarray()))
    assert one.value == pytest.approx(other.value, rel=1e-5)
    assert_sound(F.toarray(), eopt.solve(F.tocsc(), 1e-5), 1e-5)


@pytest.mark.parametrize("name", ["prior", "costs", "subsystem", "information"])
def test_general_problems_past_a_hundred_parameters(name):
    rows, X = gaussian(120, 2, M), gaussian(40, M, seed=1)
    H = rows.mT @ rows
    P, c, K = X.T @ X / 99, np.linspace(1, 2, 120), np.eye(M)[:, :5]
    general = {"prior": P, "costs": c, "subsystem": K}
    general = {name: general[name]} if name in general else {}
    design = eopt.solve(rows if general else eopt.Candidates.from_information(H), 1e-2, **general)
    P, c, K = (
        general.get(*pair) for pair in [("prior", 0), ("costs", c**0), ("subsystem", np.eye(M))]
    )
    w, L = design.weights / (design.weights @ c[design.support]), design.dual_factor
    variance = K.T @ np.linalg.solve(P + np.tensordot(w, H[design.support], 1), K)
    bound = ((H / c[:, None, None] + P) * (L @ L.T)).sum(axis=(1, 2)).max() / np.square(
        K.T @ L
    ).sum()
    assert design.value == pytest.approx(1 / np.linalg.eigvalsh(variance)[-1], rel=1e-6)
    assert design.bound == pytest.approx(bound, rel=1e-6)
    assert design.converged


def test_the_judges_allowance_errs_on_the_safe_side():
    F = gaussian(150, M) + 3000 * gaussian(150, 1, seed=1)
    problem = reduce_problem(F, prior=np.eye(M) / 7)
    design, L = (problem, find_span(problem), np.arange(150), np.ones(150)), gaussian(M, 3)
    exact, quick = (judge.design_value(*design, accuracy=a)[0] for a in (judge.ACCURACY, 1e-6))
    assert exact * (1 - 2e-6) < quick < exact
    exact, quick = (judge.dual_bound(problem, L, accuracy=a) for a in (judge.ACCURACY, 1e-6))
    assert exact < quick < exact * (1 + 2e-6)


@pytest.mark.parametrize("rank", [7, 20])
def test_a_priors_root_is_within_its_error(rank):
    X = gaussian(rank, 30) * np.logspace(-5, 5, 30)
    problem = reduce_problem(np.eye(30), prior=X.T @ X)
    P, rows = (np.frompyfunc(Fraction, 1, 1)(A) for A in (problem.prior, problem.prior_rows))
    sizes = np.sqrt(problem.prior.diagonal())
    left = (P - rows.T @ rows).astype(float) / np.outer(sizes, sizes)
    assert 0 < np.linalg.norm(left, 2) <= problem.trials.error < 1e-12


@pytest.mark.parametrize("limit", [0, 60])
def test_a_solve_that_is_cut_short_reports_all_along(limit, seconds_a_look):
    F, seen = quadratic(3, 7), []
    with pytest.warns(eopt.ConvergenceWarning, match="the time limit"):
        design = eopt.solve(F, time_limit=limit, progress=seen.append)
    assert_sound(F, design, tol=1)
    assert 0 < design.value < 0.2 < design.bound
    assert np.diff([step.seconds for step in seen]).max(initial=0) < 10


def test_digits_that_do_not_fit_in_memory_are_given_up(monkeypatch):
    monkeypatch.setattr(interior, "MAX_MEMORY", 0)
    F = gaussian(60, 25)
    with pytest.warns(eopt.ConvergenceWarning, match="the memory limit"):
        design = eopt.solve(F, 1e-17)
    assert_sound(F, design, tol=1e-4)


def test_a_factorisation_in_panels_is_the_same_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr(newton, "IN_PANELS", 1)
    monkeypatch.setattr(newton, "PANEL", 8)
    Y, a, b = gaussian(9, 1, 30), gaussian(30), gaussian(45)
    system = newton.NewtonSystem(Y, np.empty((0, 9)), np.ones(30), False)
    x, y = system.solve(a, b)
    assert x - system.traces(y) == pytest.approx(a)
    assert system.total(x) + y == pytest.approx(b)
    with pytest.raises(np.linalg.LinAlgError):
        newton.NewtonSystem(Y, np.empty((0, 9)), np.ones(30), False, state.Clock(-1))


def test_caratheodory_keeps_the_matrix_on_independent_points():
    F = quadratic(3, 6)
    weights = np.linspace(1, 2, len(F))
    reduced = caratheodory.reduce(F[:, None], weights, state.Clock())
    assert reduced.min() >= 0
    assert np.count_nonzero(reduced) <= 168  # monomials of degree up to 4, with no cubes
    assert F.T * reduced @ F == pytest.approx(F.T * weights @ F, abs=1e-8)


@pytest.mark.parametrize("m", [20, 26])
def test_a_constrained_solve_that_is_cut_short_keeps_its_constraints(m, seconds_a_look):
    F = gaussian(900, m)
    with pytest.warns(eopt.ConvergenceWarning, match="the time limit"):
        design = eopt.solve(F, caps=1 / 300, time_limit=20)
    assert design.weights.max() <= 1 / 300 and design.weights.sum() == pytest.approx(1, abs=1e-13)
    assert 0 < design.value < design.bound


def test_thinning_keeps_large_weights_and_samples_the_rest():
    thinned = thin(np.r_[0.5, np.full(100, 0.005)], 11)
    assert sorted(thinned[thinned > 0]) == pytest.approx([0.05] * 10 + [0.5])
