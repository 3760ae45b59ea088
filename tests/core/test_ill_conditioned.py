"""Data on which rounding could decide the answer. It is right, flagged, or refused.

The data are integers, so a centred model or an exact certificate gives the truth.
"""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eopt
from eopt.models import Problem
from eopt.numerics.rational import fractions, rational_nullity, rational_root

OFFSETS = np.arange(-10, 11)


def powers(x, degree):
    return np.array([[float(int(v) ** k) for k in range(degree + 1)] for v in x])


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eopt.ConvergenceWarning)
        return function(*arguments, **keywords)


def assert_encloses(design, proof):
    assert design.value <= proof.upper * (1 + 1e-9)
    assert design.bound >= proof.lower * (1 - 1e-9)


@pytest.mark.parametrize("centre, degree", [(1000, 3), (30_000, 3), (2010, 4)])
def test_a_prediction_far_from_the_origin_has_true_bounds(centre, degree):
    F, c = powers(centre + OFFSETS, degree), powers([centre + 15], degree)[0]
    centred = powers(OFFSETS, degree), powers([15], degree)[0]
    truth = eopt.solve(centred[0], subsystem=centred[1])
    assert_encloses(
        quietly(eopt.solve, F, subsystem=c), eopt.certify(centred[0], subsystem=centred[1])
    )
    assert np.isin(truth.support, eopt.screen(F, subsystem=c).keep).all()


@pytest.mark.parametrize("function", [eopt.solve, eopt.screen, eopt.certify])
@pytest.mark.parametrize("centre, degree", [(100_000, 3), (1000, 5), (90_000_000, 2)])
def test_a_nearly_dependent_column_is_never_left_out(function, centre, degree):
    F = powers(centre + OFFSETS, degree)
    for c in (powers([centre + 15], degree)[0], F[3]):
        with pytest.raises(eopt.RankError, match="depend on each other"):
            function(F, subsystem=c)


def test_dependence_up_to_rounding_is_refused_in_the_users_names():
    levels = {"x": [0.1, 0.2, 0.7], "z": [0.1, 0.3, 0.6], "t": [-1, 1]}
    with pytest.raises(eopt.RankError, match="are nearly aliased.*centre") as caught:
        Problem(levels, "x + z + I(x + z) + t", subsystem="t").design()
    assert caught.value.nearly


def test_a_zero_column_is_inestimable_in_any_units():
    x = OFFSETS / 10
    with pytest.raises(eopt.RankError, match="column 2 is zero"):
        eopt.solve(np.c_[x**0, 1e-20 * x, 0 * x], subsystem=[0, 1, 1])


@pytest.mark.parametrize("centre, degree", [(200, 3), (300, 3), (2010, 2), (30, 4)])
def test_a_prior_or_matrices_cost_no_truth(centre, degree):
    F = powers(centre + np.arange(-2, 3), degree)
    made = F[[0, 1, 2, 4, 4]]
    rows = np.concatenate([F[:, None], np.broadcast_to(made, (5, *made.shape))], axis=1)
    H, proof = rows.mT @ rows, eopt.certify(rows)
    assert H.max() < 2**53
    with_prior = eopt.solve(F, prior=made.T @ made)
    assert with_prior.converged
    assert_encloses(with_prior, proof)
    matrices = eopt.Candidates.from_information(H)
    assert_encloses(quietly(eopt.solve, matrices), proof)
    judged = quietly(eopt.evaluate, matrices, np.ones(5))
    assert judged.value == pytest.approx(eopt.evaluate(rows, np.ones(5)).value, rel=1e-8, abs=0)
    with pytest.raises(eopt.InputError, match="ill conditioned"):
        quietly(eopt.exact_design, matrices, 8)


def test_a_huge_prior_does_not_hide_a_small_one():
    design = eopt.solve(np.eye(2), prior=2.0**50 * np.ones((2, 2)) + np.eye(2))
    assert (design.value, design.bound) == pytest.approx((1.5, 1.5))


def test_a_prior_that_rounding_made_indefinite_is_refused_where_that_matters():
    P = 2.0**50 * np.ones((2, 2)) - np.eye(2)
    with pytest.raises(eopt.InputError, match="indefinite by more than the optimal"):
        eopt.solve(np.eye(2), prior=P)
    assert eopt.solve(4 * np.eye(2), prior=P, tol=0.5).value <= 7


def test_three_runs_estimate_their_own_second_difference():
    F = powers(range(1001), 3)
    for i in range(0, 999, 111):
        runs, c = np.isin(np.arange(1001), [i, i + 1, i + 2]), F[i] - 2 * F[i + 1] + F[i + 2]
        assert eopt.evaluate(F, runs, subsystem=c).value == pytest.approx(1 / 18)


def test_four_close_runs_are_not_taken_for_three():
    x = np.r_[0, 99_990, 99_995, 100_005, 100_010, 200_000]
    weights = [0, 2, 5, 10, 10, 0]
    judged = eopt.evaluate(powers(x, 3), weights, subsystem=powers([100_015], 3)[0])
    assert judged.value == pytest.approx(1 / 81)


def test_a_singular_design_on_rounded_matrices_is_certified():
    F = np.vander(np.linspace(1, 5, 21), 5, increasing=True)
    matrices = eopt.Candidates.from_information(F[:, :, None] * F[:, None])
    proof = eopt.verify(eopt.certify(matrices, subsystem=F[12]), matrices, subsystem=F[12])
    assert 0.999 < proof.lower <= proof.upper < 1.001


def test_matrices_changed_afterwards_change_nothing():
    H = np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])
    candidates = eopt.Candidates.from_information(H)
    H *= 20
    assert eopt.verify(eopt.certify(candidates), candidates).upper < 0.51


def test_many_different_costs_do_not_reach_exact_arithmetic(monkeypatch):
    monkeypatch.delattr("eopt.screening.rational.information")
    dose = np.linspace(1, 2, 3000)
    F = np.eye(3)[np.arange(3000) % 3] * dose[:, None]
    assert eopt.screen(F, costs=dose**2).removed == 0


def of_rank(seed, rank, m, n):
    rng = np.random.default_rng(seed)
    left = np.vstack([rng.integers(-9, 10, (n, rank)), np.eye(rank)])
    right = np.c_[np.eye(rank), rng.integers(-99, 100, (rank, m - rank))][:, rng.permutation(m)]
    return left @ right * 2.0 ** rng.integers(-40, 40, m)


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(0, 3))
def test_exact_nullity_counts_planted_dependences(seed, rank, nullity):
    F = of_rank(seed, rank, rank + nullity, 12)
    assert rational_nullity(np.array_split(F, 5), rank + nullity) == nullity


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(0, 3), st.sampled_from([1, 7]))
def test_an_exact_root_is_within_its_error(seed, rank, nullity, divisor):
    F = of_rank(seed, rank, rank + nullity, 12)
    P = F.T @ F / divisor
    rows, error = rational_root(P)
    if divisor == 1:
        assert (len(rows), error) == (rank, 0)
    sizes = np.sqrt(np.outer(P.diagonal(), P.diagonal()))
    residual = abs(fractions(rows).T @ fractions(rows) - fractions(P))
    assert (residual <= fractions(sizes) * Fraction(error + 7e-16)).all()
