"""Each rule divides the points just where its statement in docs/screening.md does.

Rounding errors are too small to show a wrong sign, so these tests also declare large ones.
"""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from pilots import assert_divides, misreport, pilot_for, seen
from problems import gaussian

from eopt import reference
from eopt.core.reduced import reduce_problem
from eopt.proof.checker import nonnegative_definite
from eopt.screening import ellipsoid, slack, spectral
from eopt.screening.pilot import Pilot, make_pilot, proved_bound
from eopt.solver.span import find_span

exactly = np.frompyfunc(Fraction, 1, 1)


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr("eopt.candidates.BLOCK_ENTRIES", 12)


def information(pilot):
    rows = exactly(pilot.problem.trials.take(pilot.support))
    return np.tensordot(exactly(pilot.weights), rows.mT @ rows, 1)


def assert_basis(pilot):
    T, K, M = exactly(pilot.T), exactly(pilot.problem.K), information(pilot)
    assert nonnegative_definite((T.T @ M @ T - np.eye(3, dtype=int)).tolist())
    assert nonnegative_definite((np.diag(exactly(pilot.kappa)) - T.T @ K @ K.T @ T).tolist())


def test_a_pilot_keeps_its_promises_exactly():
    for seed, centre in enumerate([0, 0, 30, 30, 2000, 2000]):
        F = np.vander(centre + gaussian(7, seed=seed), 3)
        K = gaussian(3, 2) if seed % 2 else None
        weights = gaussian(7, seed=seed + 9) ** 2 * 10.0 ** (seed - 3)
        pilot = pilot_for(F, weights, subsystem=K)
        K, M = exactly(pilot.problem.K), information(pilot)
        assert 1 - 1e-14 < sum(exactly(pilot.weights)) <= 1
        assert pilot.weights == pytest.approx(weights[pilot.support] / weights.sum())
        assert (np.diff(pilot.weights) < 0).all()
        assert_basis(pilot)
        assert Fraction(pilot.floor) * Fraction(pilot.kappa.max()) <= 1
        assert not nonnegative_definite((M - Fraction(pilot.floor * 1.0001) * K @ K.T).tolist())


def test_a_pilot_keeps_them_or_gives_up_when_lapack_errs(monkeypatch):
    problem = reduce_problem(gaussian(7, 3))
    arguments = problem, find_span(problem), np.arange(7), np.ones(7)
    misreport(monkeypatch, "dtrtrs", 0.9)
    monkeypatch.setattr(np.linalg, "svd", lambda A: (None, None, np.eye(3)))
    assert_basis(make_pilot(*arguments))
    misreport(monkeypatch, "dtrtrs", 0.6)
    assert make_pilot(*arguments) is None


def test_a_pilot_allows_for_the_error_of_factored_matrices():
    F, weights, error = gaussian(14, 2), 0.5 ** np.arange(14), 0.01
    pilot = pilot_for(F, weights, error)
    M = information(pilot).astype(float)
    least = M - error / (1 + error) * np.diag(M.diagonal())
    assert 1 <= np.linalg.eigvalsh(pilot.T.T @ least @ pilot.T)[0] < 1.2
    assert (pilot.see(F[:, None]).slop >= error * F**2 @ (pilot.T**2).sum(axis=1)).all()
    assert pilot_for(F, weights, 0.3) is None
    assert pilot_for(np.eye(2), [1, 0]) is None


@pytest.mark.parametrize("name", ["paper", "sharper", "eigenvalue"])
def test_a_spectral_rule_divides_at_the_least_g(name):
    Y = np.random.default_rng(0).uniform(0.3, 1, (3, 8, 2)) * np.sign(gaussian(3, 8, 2))
    Y[0, :4] /= 4
    for kappa, h, slop in [([2, 0.5, 0.1], 0.55, 0), ([0.1, 0.2, 0.4], 4, 0.2), ([3, 2, 1], 2, 0)]:
        kappa = np.array(kappa, dtype=float)
        pilot, value = Pilot(None, None, None, None, None, kappa), 1 / kappa.max()
        if name == "paper":
            y = np.linspace(0, value / (h - value), 500, endpoint=False)
            inverse = 1 / kappa / (np.outer(y, 1 / kappa - h) + value)
        else:
            t = np.linspace(0, value / (h - value), 500, endpoint=False)
            inverse = 1 / (1 + np.outer(t, 1 - h * kappa))
        (a, b), (_, c) = np.einsum("ti,ikr,iks->rstk", inverse, Y, Y)
        g = (a + c) / 2 + np.hypot((a - c) / 2, b) if name == "eigenvalue" else a + c
        rule = spectral.paper_rule if name == "paper" else spectral.sharper_rule
        options = {"eigen": True} if name == "eigenvalue" else {}
        assert_divides(lambda s: rule(pilot, s, h, **options), Y, g.min(axis=0), slop)  # noqa: B023


@pytest.mark.parametrize("rank", [1, 2])
def test_a_witness_is_a_t_at_which_the_sharper_rule_deletes(rank):
    kappa, h, Y = np.array([2, 0.5, 0.1]), 0.7, gaussian(3, 200, rank) * 0.7
    pilot = Pilot(None, None, None, None, None, kappa)
    t = spectral.sharper_witnesses(pilot, seen(Y), h)
    keep = spectral.sharper_rule(pilot, seen(Y), h, eigen=True)
    assert (np.isnan(t) == keep).all()
    inverse, Y = 1 / (1 + np.outer(t[~keep], 1 - h * kappa)), Y[:, ~keep]
    assert t[~keep].min() >= 0 and inverse.min() > 0 and 20 < keep.sum() < 180
    assert np.linalg.eigvalsh(np.einsum("ki,ikr,iks->krs", inverse, Y, Y)).max() < 1


def test_a_spectral_rule_keeps_a_point_exactly_on_the_edge():
    """h = λ1 with three equal eigenvalues, so g never falls below the squared length."""
    Y = gaussian(4, 60, 1) * np.array([1, 1, 1, 0])[:, None, None]
    Y /= np.linalg.norm(Y, axis=0)
    Y = Y[:, (exactly(Y) ** 2).sum(axis=(0, 2)) >= 1] * [1, 0]
    for value in (1.0, 2.0**-20, 2.0**20):
        pilot = Pilot(None, None, None, None, None, np.array([1, 1, 1, 0.25]) / value)
        assert spectral.paper_rule(pilot, seen(Y), value).all()
        assert spectral.sharper_rule(pilot, seen(Y), value).all()
        assert spectral.sharper_rule(pilot, seen(Y), value, eigen=True).all()


def test_a_spectral_rule_allows_for_rounding_that_a_huge_t_magnifies():
    """10 · 0.1 rounds to 1, but is 1 + 5.6e-17. So the least g is not 1 - 1e-8 but 1 + 7e-9."""
    pilot = Pilot(None, None, None, None, None, np.array([0.1, 0.025]))
    assert spectral.sharper_rule(pilot, seen(np.sqrt([[[1 - 1e-8]], [[1]]])), 10.0).all()


def test_the_largest_eigenvalue_is_bounded_though_lapack_errs(monkeypatch):
    Y, inverse, eigh = gaussian(3, 5, 3), gaussian(3, 5, seed=1) ** 2, np.linalg.eigh
    A = np.einsum("ik,ikr,iks->krs", exactly(inverse), exactly(Y), exactly(Y))
    for a, b in [(1, 1), (0.5, 1), (0.25, 2)]:
        with monkeypatch.context() as patch:
            patch.setattr(np.linalg, "eigh", lambda A, a=a, b=b: (eigh(A)[0] * a, eigh(A)[1] * b))
            tops = exactly(spectral._largest_eigenvalue(Y, inverse)[1])
        for top, matrix in zip(tops, A, strict=True):
            assert nonnegative_definite((np.diag([top] * 3) - matrix).tolist())


def test_the_papers_bound_by_hand():
    pilot = pilot_for([[1, 0], [0, 2], [0.5, 0.5]], [1, 1, 0])
    h, L = spectral.paper_bound(pilot)
    assert Fraction(4, 5) <= h == pytest.approx(0.8)
    assert L @ L.T / (L**2).sum() == pytest.approx(np.diag([0.8, 0.2]))
    assert spectral.paper_bound(pilot, below=0.81)[0] == h
    assert spectral.paper_bound(pilot, below=0.79)[0] == np.inf


def test_the_papers_bound_takes_in_the_candidates_that_violate_it():
    F, weights = gaussian(80, 3), np.arange(80) < 9
    expected = reference.theorem_1(F, weights).h
    assert spectral.paper_bound(pilot_for(F, weights))[0] == pytest.approx(expected)


def test_the_papers_bound_holds_though_its_program_fails(monkeypatch):
    monkeypatch.setattr(spectral, "linprog", lambda *_, **__: SimpleNamespace(x=None))
    assert 0.8 < spectral.paper_bound(pilot_for([[1, 0], [0, 2]], [1, 1]))[0] < 1


def test_the_ellipsoid_is_the_stated_one():
    F, Y = gaussian(9, 2, 2) * [1, 3], gaussian(2, 6, 2, seed=1)
    basis = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]] / np.sqrt(2)])
    for loose, error in [(1.2, 0), (1.5, 0.01), (5, 0)]:
        pilot = pilot_for(F, np.arange(1, 10), error)
        h, w, used = pilot.floor * loose, pilot.weights, pilot.see(F[pilot.support])
        level = pilot.floor * max(1 / loose, 0.5)
        S = np.diag(1 - level * pilot.kappa)
        gamma = 1 - level / h + np.linalg.norm(w * used.slop)
        A = w[:, None] * np.einsum("ikr,pij,jkr->kp", used.Y, basis, used.Y)
        G = A.T @ A + np.einsum("pij,qji->pq", basis @ S, basis @ S)
        centre = np.linalg.solve(G, A.T @ w)  # ‖Ax - w‖² + ‖S^½ N S^½‖² is least here
        shape = np.linalg.inv(G) * (gamma**2 - w @ w + centre @ G @ centre)
        found = ellipsoid.enclose(pilot, h)
        assert found.centre == pytest.approx(centre, rel=1e-9)
        assert np.linalg.eigvalsh(found.axes @ found.axes.T - shape)[0] > 0
        assert found.axes @ found.axes.T == pytest.approx(shape, rel=1e-4)
        assert found.reach >= np.linalg.norm(found.axes, 2)
        assert 0 < found.rounding < 1e-12
        H = np.einsum("ikr,pij,jkr->kp", Y, basis, Y)
        most = H @ centre + np.sqrt(np.einsum("kp,pq,kq->k", H, shape, H))
        assert_divides(found.keeps, Y, most, error)
        ball = H @ centre + np.sqrt(np.trace(shape)) * seen(Y).size
        assert_divides(found.roughly_keeps, Y, ball, error)


def test_an_ellipsoid_allows_for_its_own_rounding():
    found = ellipsoid.Ellipsoid(np.array([0.5]), np.array([[0.25]]), 0.25, rounding=0.125)
    for rule in (found.keeps, found.roughly_keeps):
        assert_divides(rule, np.ones((1, 1, 1)), np.array([0.875]), 0.25)
        assert rule(seen(np.ones((1, 1, 1)), 0.125 - 2.0**-53)).all()


def test_the_ellipsoid_grows_or_gives_up_when_lapack_errs(monkeypatch):
    pilot = pilot_for(gaussian(9, 2), np.arange(1, 10))
    true, z = ellipsoid.enclose(pilot, pilot.floor * 1.5), gaussian(3, 200)
    surface = true.centre[:, None] + true.axes @ (z / np.linalg.norm(z, axis=0)) * (1 - 1e-5)
    for axes, centre in itertools.product([0.5, 0.85, 1, 1.05], [0.1, 0.99, 1, 30]):
        with monkeypatch.context() as patch:
            misreport(patch, "dtrtri", axes)
            misreport(patch, "dtrtrs", centre)
            found = ellipsoid.enclose(pilot, pilot.floor * 1.5)
        if axes == 0.5:
            assert found is None
        else:
            z = np.linalg.solve(found.axes, surface - found.centre[:, None])
            assert np.linalg.norm(z, axis=0).max() <= 1


def test_the_ellipsoid_grows_or_gives_up_as_the_precision_falls(monkeypatch):
    pilot = pilot_for([[1, 0.5], [1, -0.5], [0, 1]], [1, 1, 0.5])
    proofs = []
    for eps in np.geomspace(1e-6, 0.1, 30):
        monkeypatch.setattr(ellipsoid, "EPS", eps)
        proofs.append(ellipsoid.enclose(pilot, pilot.floor * 1.0001))
    reaches = [np.inf if found is None else found.reach for found in proofs]
    assert reaches == sorted(reaches)
    assert reaches[0] < reaches[-1] == np.inf


def test_the_weight_outside_the_core_by_hand():
    """The gap is 0.01, so the core holds the scores within a tenth of the best."""
    scores = np.tile([0.5, 1, 0.99, 0.91, 0.89, 0.1, 0.2], 3) * 4
    scores[[11, 18]] = 0
    pilot, L = pilot_for(np.sqrt(scores)[:, None], np.arange(21) == 2), np.array([[0.25]])
    for among, gaps, core, weight in [
        (None, np.inf, [1, 2, 3, 8, 9, 10, 15, 16, 17], 0.01 / 0.11),
        (np.array([0, 1, 5]), np.inf, [1], 0.01 / 0.5),
        (np.array([1, 2, 3, 4]), 2, [1, 2], 0.01 / 0.09),
        (np.array([1, 3]), np.inf, [1, 3], 0),
        (np.array([1, 11]), np.inf, [1], 0.01),
        (np.array([1, 2]), 0.5, [1], 1),
    ]:
        found = slack.tight_points(pilot, L, 4.0, among, gaps)
        assert found[0].tolist() == core
        assert weight <= found[1] <= min(1, weight * (1 + 1e-9))


def test_the_weight_outside_the_core_is_rounded_up_at_a_tiny_gap():
    pilot = pilot_for([[1], [0.5]], [1, 0])
    L = np.ones((1, 1))
    h = proved_bound(pilot.problem.trials, L, L)
    weight = (Fraction(h) - Fraction(pilot.floor)) / (Fraction(h) - Fraction(1, 4))
    assert weight <= slack.tight_points(pilot, L, h)[1] < 1e-12


def test_the_weight_outside_the_core_allows_for_the_error_of_factored_matrices():
    pilot = pilot_for([[1], [0.8]], [1, 0], error=0.01)
    L = np.ones((1, 1))
    h = proved_bound(pilot.problem.trials, L, L)
    assert slack.tight_points(pilot, L, h)[1] >= (h - pilot.floor) / (h - 0.64 * 1.01)


def test_the_weight_outside_the_core_is_in_shares_of_the_trials():
    """The cheap point is essential: it takes 1e-6 of the budget, but most of the trials."""
    for unit, among in itertools.product([1e-3, 1e3], [None, np.arange(2)]):
        costs = np.array([1, 1e-7]) * unit
        budget = np.array([1, 1e-6]) / (1 + 1e-6)
        pilot = pilot_for(np.diag(np.sqrt(costs / budget)), budget, costs=costs)
        L = np.array([[1.0], [0]])
        h = proved_bound(pilot.problem.trials, pilot.problem.K, L)
        core, weight = slack.tight_points(pilot, L, h, among)
        assert core.tolist() == [0]
        assert weight >= 10 / 11
