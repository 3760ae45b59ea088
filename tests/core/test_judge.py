"""Every reported value and bound, against rational arithmetic, on uncentred and singular models."""

import itertools
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eopt
from eopt.core.judge import Earlier, design_value, dual_bound
from eopt.core.reduced import reduce_problem
from eopt.models import Problem
from eopt.numerics.accurate import congruence, product
from eopt.numerics.rational import fractions
from eopt.solver.span import find_span

pytestmark = pytest.mark.filterwarnings("ignore::eopt.ConvergenceWarning")
seeds = st.integers(0, 2**32 - 1)


def close(exact):
    return pytest.approx(float(exact), rel=1e-11, abs=0)


def true_value(M, K):
    """1 / λ_max(KᵀM⁻K), or 0, by elimination in fractions."""
    m, K = len(M), fractions(np.reshape(K, (len(M), -1)) * 1.0)
    A = np.block([[M, K], [K.T, 0 * K.T @ K]])
    for i in range(m):
        if A[i, i]:
            A = A - np.outer(A[i], A[i]) / A[i, i]
    return 0.0 if A[:m].any() else 1 / np.linalg.eigvalsh(-A[m:, m:].astype(float))[-1]


def information(F, weights):
    F, w = fractions(F), fractions(np.asarray(weights, dtype=float))
    return (F.T * w) @ F / w.sum()


@st.composite
def uncentred(draw):
    """A polynomial far from the origin, with an indicator for every group as well as an intercept.

    The five levels hold the Chebyshev points, so the leading coefficient has a known optimum.
    """
    degree, groups = draw(st.integers(1, 3)), draw(st.integers(0, 2))
    step = draw(st.sampled_from([1, 3]))
    centre = draw(st.integers(0, 2100 * step if degree == 3 else 10**5))
    x = np.tile(centre + step * np.arange(-2, 3.0), max(groups, 1))
    F = np.vander(x, degree + 1, increasing=True)
    F = np.c_[F, np.repeat(np.eye(groups), 5, axis=0)] if groups else F
    order = np.array(draw(st.permutations(range(F.shape[1]))))
    return F[:, order], 1.0 * (order == degree), ((2 * step) ** degree / 2 ** (degree - 1)) ** 2


@given(uncentred())
def test_solve_encloses_the_known_optimum(case):
    F, c, optimum = case
    seen = []
    d = eopt.solve(F, subsystem=c, progress=seen.append)
    for result in (d, *seen):
        assert result.value * (1 - 1e-11) <= optimum <= result.bound * (1 + 1e-11)
    assert d.efficiency > 0.99
    assert d.value == close(true_value(information(F[d.support], d.weights), c))
    L = fractions(d.dual_factor)
    assert d.bound == close(max(((fractions(F) @ L) ** 2).sum(1)) / sum((fractions(c) @ L) ** 2))
    assert d.converged == (d.gap <= 1e-7)


@given(uncentred(), seeds)
def test_evaluate_and_check_give_any_plan_its_true_value(case, seed):
    F, c, optimum = case
    counts = np.random.default_rng(seed).integers(0, 3, len(F)) * (seed % 4 > 0)
    counts[seed % len(F)] += 1
    plan = pd.DataFrame({"index": np.repeat(np.arange(len(F)), counts)})
    for result in (eopt.evaluate(F, counts, subsystem=c), Problem(F, subsystem=c).check(plan)):
        assert result.value == close(true_value(information(F, counts), c))
        assert result.bound >= optimum * (1 - 1e-11)


@settings(max_examples=settings().max_examples // 3)
@given(uncentred(), st.booleans(), st.integers(0, 2))
def test_no_sheet_beats_the_bound_of_an_exact_design(case, repeats, made):
    F, c, _ = case
    F, earlier = F[:5], F[[0, 3][:made]]
    e = eopt.exact_design(F, 4, repeats=repeats, made=earlier, subsystem=c, effort=0.01)

    def value(rows):
        return true_value(information(np.r_[F[list(rows)], earlier], np.ones(4 + made)), c)

    assert e.value == close(value(e.rows))
    assert e.bound >= max(map(value, itertools.combinations(range(5), 4))) * (1 - 1e-11)


def test_a_cubic_in_calendar_years():
    x, a = np.tile(2029 + np.arange(-2, 3.0), 2), np.repeat([1.0, 0], 5)
    d = eopt.solve(np.c_[x**0, x, x**2, x**3, a, 1 - a], subsystem=np.eye(6)[3])
    assert 3.999 < d.value <= 4 + 4e-11 and 4 - 4e-11 <= d.bound < 4.001
    F = np.vander(2003 + np.arange(-2, 3.0), 4, increasing=True)
    e = eopt.exact_design(F, 4, repeats=False, subsystem=np.eye(4)[3])
    assert e.value == close(3.6) and e.value <= e.bound < 3.61


@given(seeds, st.sampled_from([0, 40, 300]), st.booleans(), st.integers(1, 3), st.integers(0, 2))
def test_priors_costs_matrices_and_runs_made_all_count(seed, centre, matrices, distinct, k):
    rng = np.random.default_rng(seed)
    trials = (centre + rng.permutation(20)[:18].reshape(9, 2, 1) * 1.0) ** np.arange(3)
    rows, made, H = trials[:6], trials[6 : 6 + k], trials.mT @ trials
    costs, K, w = rng.integers(1, 5, 6), rng.integers(1, 5, (3, 2)), rng.integers(1, 4, 6)
    P = H[8] * (seed % 2)
    candidates = eopt.Candidates.from_information(H[:6]) if matrices else rows
    problem = reduce_problem(candidates, P if seed % 2 else None, costs, K)
    H, share, before = fractions(H), Fraction(k, 8), Earlier(made, k / 8)
    fixed = fractions(P) + H[6 : 6 + k].sum(axis=0) * Fraction(1, 8)
    M = fixed + (1 - share) * (H[:6].T @ w.astype(object)) / int(w @ costs)
    span = find_span(problem)
    value, z = design_value(problem, span, np.arange(6), w, before)
    assert value == close(true_value(M, K))
    assert true_value(M, K @ z) == pytest.approx(value, rel=1e-4)

    L = span.whitener * rng.random(3)
    Z, C = fractions(L) @ fractions(L).T, (K @ K.T).astype(object)
    scores = sorted((H[:6] * Z).sum(axis=(1, 2)) / costs.astype(object))
    top = (fixed * Z).sum() + (1 - share) * sum(scores[-distinct:]) / distinct
    assert dual_bound(problem, L, distinct=distinct, made=before) == close(top / (C * Z).sum())


def test_one_huge_candidate_cannot_hide_in_the_rounding():
    F = np.r_[np.tile([[1.0, 0], [0, 1]], (40_000, 1)), [[3e15 + 1, -1e15]]]
    L = np.array([[1 / 3], [1.0]]) / 3
    exact = (fractions(F[-1]) @ fractions(L))[0] ** 2 / (fractions(L) ** 2).sum()
    assert dual_bound(reduce_problem(F), L, estimate=0.01) == close(max(exact, Fraction(9, 10)))
    assert dual_bound(reduce_problem(F[:2]), L, estimate=0.9000001) == 0.9000001


def test_rounding_in_the_subsystem_is_forgiven_but_never_past_the_optimum():
    x = np.arange(1000, 1011.0)
    F, one_point = np.vander(x, 3), 1.0 * (x == 1005)
    c = F[5] * [1 + 2**-52, 1, 1]
    d = eopt.evaluate(F, one_point, subsystem=c)
    assert 1 - 1e-6 < d.value <= eopt.certify(F, subsystem=c).upper
    assert d.value < 1 - 1e-12
    assert eopt.evaluate(F, one_point, subsystem=F[5] * [1 + 1e-12, 1, 1]).value == 0


def test_a_singular_plan_names_a_combination_that_it_misses():
    F = np.vander(np.arange(-2, 3.0), 3)
    d = eopt.evaluate(F, [1, 0, 0, 0, 1])
    assert d.value == 0
    assert true_value(information(F, [1, 0, 0, 0, 1]), d.worst_direction) == 0
    assert d.worst_direction[1] == pytest.approx(0)


def test_converged_means_the_gap_is_within_the_tolerance():
    F = np.eye(2)
    for loss, converged in [(0.9e-3, True), (1.1e-3, False), (5e-3, False)]:
        with warnings.catch_warnings(action="error"):
            assert eopt.evaluate(F, [1 - loss, 1 + loss], tol=1e-3).converged is converged


@given(seeds, st.integers(1, 40))
def test_products_survive_cancellation(seed, m):
    rng = np.random.default_rng(seed)
    units = 2.0 ** rng.integers(-90, 90, m + 1)
    A, B = rng.standard_normal((3, m + 1)), rng.standard_normal((m + 1, 2))
    B[m, 0] = -(A[0, :m] @ B[:m, 0]) / A[0, m]
    A, B = A * units, B / units[:, None]
    exact, (high, low) = fractions(A) @ fractions(B), product(A, B)
    assert (abs(fractions(high) + fractions(low) - exact) <= abs(exact) / 2**100).all()
    assert np.array_equal(high, exact.astype(float))
    H = np.outer(A[0], A[0])
    truth = (fractions(B).T @ fractions(H) @ fractions(B)).astype(float)
    assert congruence(B, H) == pytest.approx(truth, rel=1e-12, abs=1e-28)
