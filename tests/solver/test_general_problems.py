"""A prior, costs and a subsystem, alone and together, against a plain cvxpy formulation."""

import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instances import cases
from problems import dense, gaussian, quadratic

import eopt

NAMES = ("prior", "costs", "subsystem")
COMBINATIONS = [c for k in (1, 2, 3) for c in itertools.combinations(NAMES, k)]
X = np.arange(-8, 9) / 8
F = np.vander(X, 3, increasing=True)


def plain(rows, prior=None, costs=None, subsystem=None):
    """The optimal value and shares of trials, with no reduction."""
    n, _, m = rows.shape
    K = np.eye(m) if subsystem is None else subsystem
    w, t = cp.Variable(n, nonneg=True), cp.Variable()
    M = cp.reshape((rows.mT @ rows).reshape(n, -1).T @ w, (m, m), order="C")
    budget = cp.sum(w) if costs is None else costs @ w
    definite = (0 if prior is None else prior) + M >> t * (K @ K.T)
    cp.Problem(cp.Maximize(t), [definite, budget == 1]).solve(solver="CLARABEL")
    return float(t.value), w.value / w.value.sum()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("names", COMBINATIONS, ids="+".join)
@settings(max_examples=settings().max_examples // 12)
@given(seed=st.integers(0, 2**32 - 1), m=st.integers(2, 4), r=st.integers(1, 2))
@pytest.mark.slow
def test_every_function_agrees_with_cvxpy(names, seed, m, r):
    rng = np.random.default_rng(seed)
    rows, made = rng.standard_normal((40, r, m)), rng.standard_normal((rng.integers(1, m + 1), m))
    options = {
        "prior": made.T @ made / 3,
        "costs": rng.uniform(0.3, 3, 40),
        "subsystem": np.linalg.qr(rng.standard_normal((m, rng.integers(1, m + 1))))[0],
    }
    general = {name: options[name] for name in names}
    value, weights = plain(rows, **general)

    design = eopt.solve(rows, **general)
    assert design.converged
    assert design.value == pytest.approx(value, rel=1e-5)
    assert eopt.evaluate(rows, weights.clip(0), **general).efficiency > 1 - 1e-4
    assert eopt.evaluate(rows, dense(design, 40), **general).value == pytest.approx(design.value)

    proof = eopt.verify(eopt.certify(rows, design, **general), rows, **general)
    assert [float(proof.lower), float(proof.upper)] == pytest.approx([value, value], rel=1e-5)

    pilots = (None, design, dense(design, 40) + 1e-4, np.ones(40))
    for rule in ("best", "paper"):
        keep = eopt.screen(rows, pilots[seed % 4], rule, **general).keep
        assert np.delete(weights, keep).sum() < 1e-3
    assert len(eopt.screen(rows, **general).keep) < 20


def planted(case, name, rng):
    """The same planted optimum under a keyword: rows, keywords, and weights on the support."""
    n, _, m = case.factors.shape
    if name == "costs":  # H/c is the case's own H
        root = 2.0 ** rng.integers(-3, 4, n)
        return case.factors * root[:, None, None], {"costs": root**2}, case.pilot / root**2
    if name == "prior":  # a multiple of I moves every eigenvalue alike
        return case.factors, {"prior": np.eye(m) * case.value * rng.uniform(0, 3)}, case.pilot
    units = 2.0 ** rng.integers(-8, 9, m)  # the subsystem undoes a change of units
    rows = case.factors * units
    aliased = np.concatenate([rows, 2 * rows[:, :, :1]], axis=2)
    return aliased, {"subsystem": np.vstack([np.diag(units), 2 * np.diag(units)[0]])}, case.pilot


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=settings().max_examples // 4)
@given(case=cases(), seed=st.integers(0, 99))
def test_screening_keeps_a_planted_support(name, case, seed):
    rows, general, pilot = planted(case, name, np.random.default_rng(seed))
    for design, rule in [(pilot, "paper"), (pilot, "best"), (None, "best")]:
        assert np.isin(case.support, eopt.screen(rows, design, rule, **general).keep).all()


def test_a_prior_makes_up_for_rank_deficient_candidates():
    ends = F[[0, -1]]
    with pytest.raises(eopt.RankError):
        eopt.solve(ends)
    assert eopt.solve(ends, prior=np.diag([1.5, 0, 0])).value == pytest.approx(0.5)


def test_costs_give_shares_of_trials_and_a_value_per_unit_of_budget():
    design = eopt.solve(np.eye(2), costs=[1, 3])
    assert design.weights == pytest.approx([0.5, 0.5])
    assert design.value == pytest.approx(0.25)


@pytest.mark.parametrize(
    "c, support", [([0, 1, 0], [-1, 1]), ([1, 0, 0], [0]), ([1, 0.25, 0.0625], [0.25])]
)
def test_c_optimal_designs_may_be_singular(c, support):
    design = eopt.solve(F, subsystem=c)
    assert list(X[design.support]) == support
    assert design.value == pytest.approx(1)
    proof = eopt.verify(eopt.certify(F, design, subsystem=c), F, subsystem=c)
    assert 1 - 1e-7 < proof.lower <= 1 <= proof.upper < 1 + 1e-7
    assert np.isin(design.support, eopt.screen(F, design, subsystem=c).keep).all()


def test_a_combination_estimable_only_up_to_rounding_is_still_certified():
    data = np.vander(np.arange(-10, 11) / 10, 3, increasing=True)
    c = [1, 0.1, 0.01]  # 0.1 ** 2 is another float
    proof = eopt.verify(eopt.certify(data, subsystem=c), data, subsystem=c)
    assert proof.lower > 1 - Fraction(1, 10**7)


def test_an_overparametrised_model_serves_its_contrasts_only():
    one_way = np.c_[np.ones(3), np.eye(3)]
    design = eopt.solve(one_way, subsystem=[0, 1, -1, 0])
    assert (list(design.support), design.value) == ([0, 1], pytest.approx(0.25))
    assert eopt.evaluate(one_way, [1, 0, 1], subsystem=[0, 1, -1, 0]).value == 0
    with pytest.raises(eopt.RankError, match="the subsystem: .*columns 0, 1, 2, 3 depend"):
        eopt.solve(one_way, subsystem=[0, 1, 0, 0])


def test_an_overparametrised_model_takes_a_prior_and_runs_already_made():
    one_way, c = np.c_[np.ones(3), np.eye(3)], [0, 1, -1, 0]
    made = one_way[[0, 0, 2]]
    assert eopt.solve(one_way, prior=made.T @ made / 10, subsystem=c).value == pytest.approx(0.3)
    assert list(eopt.exact_design(one_way, 2, made=made, subsystem=c).rows) == [1, 1]


def test_several_responses_as_general_matrices():
    responses, covariance = gaussian(60, 2, 4), np.array([[1, 0.5], [0.5, 2]])
    H = responses.mT @ np.linalg.inv(covariance) @ responses
    value, _ = plain(np.linalg.solve(np.linalg.cholesky(covariance), responses))
    assert eopt.solve(eopt.Candidates.from_information(H)).value == pytest.approx(value, rel=1e-6)


def test_a_stratified_design_as_general_matrices():
    data = quadratic(5, 2)
    H, left = data[:, :, None] * data[:, None], data[:, 1] < 0
    pairs = (0.7 * H[left][:, None] + 0.3 * H[~left]).reshape(-1, 6, 6)
    w = cp.Variable(len(data), nonneg=True)
    best = cp.Maximize(cp.lambda_min(data.T @ cp.diag(w) @ data))
    value = cp.Problem(best, [w[left].sum() == 0.7, w.sum() == 1]).solve(solver="CLARABEL")
    design = eopt.solve(eopt.Candidates.from_information(pairs))
    assert design.value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    "message, general",
    [
        ("prior must have shape", {"prior": np.eye(2)}),
        ("prior is not symmetric", {"prior": np.tri(3)}),
        ("prior is not nonnegative", {"prior": np.ones((3, 3)) - np.eye(3) / 2}),
        ("costs must be positive", {"costs": np.zeros(17)}),
        ("costs must be from 1e-50", {"costs": np.full(17, 1e-120)}),
        ("costs must have shape", {"costs": [1, 2]}),
        ("subsystem must have shape", {"subsystem": np.ones((1, 3))}),
        ("subsystem must not be zero", {"subsystem": np.zeros(3)}),
        ("subsystem must be finite", {"subsystem": [1, np.nan, 0]}),
    ],
)
def test_bad_keywords_are_refused(message, general):
    with pytest.raises(eopt.InputError, match=message):
        eopt.solve(F, **general)
