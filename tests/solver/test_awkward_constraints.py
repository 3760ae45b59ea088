"""Badly scaled and nearly dependent constraints: they converge, and no refusal lacks a proof."""

import warnings
from fractions import Fraction

import awkward
import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import eopt
from eopt.solver import feasible, rows

pytestmark = pytest.mark.filterwarnings("error::eopt.ConvergenceWarning", "error::RuntimeWarning")
X = np.linspace(-1, 1, 201)
QUADRATIC = np.vander(X, 3)
THIRDS = np.arange(201) // 67 == np.arange(3)[:, None]


def assert_met_exactly(design, constraints=(), caps=np.inf):
    """In rational arithmetic, with the stated allowance and no more."""
    w = np.array([Fraction(x) for x in design.weights])
    w /= w.sum()
    assert (
        w / (1 + Fraction(1, 2**40)) <= (caps if np.isscalar(caps) else caps[design.support])
    ).all()
    for c in constraints:
        for row, low, high in zip(c.A[:, design.support], c.lb, c.ub, strict=True):
            terms = w * [Fraction(float(a)) for a in row]
            slop = np.abs(terms).sum() / 2**40
            assert float(low) <= terms.sum() + slop and terms.sum() - slop <= float(high)


def by_cvxpy(F, constraints, caps=1.0):
    w, t = cp.Variable(len(F), nonneg=True), cp.Variable()
    M = cp.reshape(np.einsum("ki,kj->ijk", F, F).reshape(-1, len(F)) @ w, (F.shape[1],) * 2, "C")
    rules = [cp.sum(w) == 1, w <= caps, M >> t * np.eye(F.shape[1])]
    for c in constraints:
        for row, low, high in zip(c.A, c.lb, c.ub, strict=True):
            rules += [row @ w >= low] if low > -np.inf else []
            rules += [row @ w <= high] if high < np.inf else []
    return cp.Problem(cp.Maximize(t), rules).solve(cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", awkward.FAMILIES)
def test_each_family_converges_to_the_optimum_of_its_well_scaled_form(family, seed):
    F, options, scaled = family(np.random.default_rng(seed))
    design = eopt.solve(F, **options)
    assert_met_exactly(design, **options)
    if scaled is not None:
        assert design.value == pytest.approx(by_cvxpy(F, scaled, options.get("caps", 1)), rel=3e-4)


@pytest.mark.slow
def test_nearly_all_of_the_families_converge_and_none_is_refused():
    gaps = []
    for family in awkward.FAMILIES:
        for seed in range(2, 22):
            F, options, _ = family(np.random.default_rng(seed))
            with warnings.catch_warnings(action="ignore", category=eopt.ConvergenceWarning):
                design = eopt.solve(F, **options)
            assert_met_exactly(design, **options)
            gaps.append(design.gap)
    assert np.mean(np.array(gaps) <= 1e-7) >= 0.98 and max(gaps) < 1e-4


def test_thousands_of_equal_weights_are_summed_to_the_last_digit():
    x = np.linspace(-1, 1, 20000)
    F, options = np.vander(x, 3), {"caps": 1 / 5000, "constraints": LinearConstraint(x, lb=0.5)}
    design = eopt.solve(F, **options)
    assert design.value == pytest.approx(0.1022253, abs=1e-7)
    assert eopt.evaluate(F, design, **options).converged


@pytest.mark.parametrize("decades", [7, 10, 14])
def test_costs_over_many_decades_are_solved_and_proved(decades):
    costs = 10 ** np.random.default_rng(0).uniform(0, decades, len(X))
    limit = LinearConstraint(costs, ub=np.quantile(costs, 0.05))
    proof = eopt.verify(eopt.certify(QUADRATIC, constraints=limit), QUADRATIC, constraints=limit)
    assert proof.lower > proof.upper * (1 - 2e-7)


@pytest.mark.parametrize("row, limit", [([0, 1], 1e-11), ([-1e-11, 1], 0)])
def test_a_tiny_share_that_carries_a_parameter_is_the_optimum(row, limit):
    design = eopt.solve(np.eye(2), constraints=LinearConstraint(row, ub=limit))
    assert design.value == pytest.approx(1e-11, rel=1e-7, abs=0)


@pytest.mark.parametrize("miss", [1e-2, 1e-7, 1e-11])
def test_a_conflict_is_proved_however_slight(miss):
    loose = LinearConstraint(X, ub=0.5)
    for share in (1 - miss) / 3, (1 + miss) / 3:
        with pytest.raises(eopt.ConflictError) as caught:
            eopt.solve(QUADRATIC, constraints=[loose, LinearConstraint(THIRDS, share, share)])
        assert caught.value.constraints == (1,)
    with pytest.raises(eopt.ConflictError, match="and the caps"):
        eopt.solve(QUADRATIC, caps=1 / 51, constraints=LinearConstraint(X, X[-51:].mean() + miss))


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [LinearConstraint(THIRDS, 1 / 3 + 2e-13, 1 / 3 + 2e-13)]},
        {"constraints": [LinearConstraint(X, 0.1 + 0.2, 0.3)]},
        {"caps": (1 - 5e-13) / 201},
    ],
)
def test_a_miss_within_the_allowance_is_no_conflict(options):
    proof = eopt.verify(eopt.certify(QUADRATIC, **options), QUADRATIC, **options)
    assert proof.lower > proof.upper * (1 - 2e-7)


def test_the_allowance_on_caps_is_used_only_where_it_holds_the_gap_open():
    F, options, _ = awkward.small_caps(np.random.default_rng(17))
    design = eopt.solve(F, **options)
    assert design.weights.max() > options["caps"] == eopt.solve(F, 1e-4, **options).weights.max()
    proof = eopt.verify(eopt.certify(F, design, **options), F, **options)
    assert proof.lower > proof.upper * (1 - 2e-7)


def test_a_certificate_keeps_what_the_design_gains_from_the_allowance():
    F, options, _ = awkward.rounded_proportions(np.random.default_rng(38))
    proof = eopt.verify(eopt.certify(F, eopt.solve(F, 1e-6, **options), **options), F, **options)
    assert proof.lower > proof.upper * (1 - 2e-6)


def test_a_conflict_of_two_rows_is_found_among_many():
    strata = LinearConstraint(np.arange(201) % 40 == np.arange(40)[:, None], 1 / 40, 1 / 40)
    with pytest.raises(eopt.ConflictError) as caught:
        eopt.solve(
            QUADRATIC, constraints=[LinearConstraint(X, 0.2), strata, LinearConstraint(X, ub=0.1)]
        )
    assert caught.value.constraints == (0, 2)


def test_rows_that_each_exclude_the_others_points_are_in_conflict():
    with pytest.raises(eopt.ConflictError, match="row 0 of constraints and row 1"):
        eopt.solve(QUADRATIC, constraints=LinearConstraint(THIRDS[:2], lb=1))


def test_rows_that_together_exclude_a_parameter_say_so():
    halves, F = LinearConstraint(THIRDS[:2], lb=0.5), THIRDS.T.astype(float)
    with pytest.raises(eopt.RankError, match="at most 134 candidates, where .* column 2 is zero"):
        eopt.solve(F, constraints=halves)
    assert eopt.solve(F, constraints=halves, subsystem=[1, -1, 0]).value == pytest.approx(1 / 4)


def test_a_failed_repair_is_not_called_a_conflict(monkeypatch):
    monkeypatch.setattr(rows.Rows, "restored", lambda *_: None)
    with pytest.raises(eopt.SolverError, match="nor a proof"):
        eopt.solve(QUADRATIC, constraints=LinearConstraint(X, lb=0.5))
    with pytest.raises(eopt.InputError, match="no repair was found"):
        eopt.evaluate(np.eye(2), [1, 1], constraints=LinearConstraint([1, 0], ub=0.5 - 1e-9))


def test_a_conflict_that_the_judge_does_not_confirm_is_not_claimed(monkeypatch):
    monkeypatch.setattr(feasible, "proves_conflict", lambda *_: False)
    with pytest.raises(eopt.SolverError, match="nor a proof"):
        eopt.solve(QUADRATIC, constraints=LinearConstraint(THIRDS, lb=0.4))


def test_an_allowance_that_changes_the_answer_is_stated(tmp_path):
    limit = LinearConstraint([2.0**40, 2.0**40 + 1], ub=2.0**40 + 1 / 16)
    with pytest.warns(UserWarning, match="off by a relative 2⁻⁴⁰"):
        proof = eopt.certify(np.eye(2), constraints=limit)
    assert "2⁻⁴⁰" in repr(proof) and "2⁻⁴⁰" not in repr(eopt.certify(np.eye(2)))
    proof.save(first := tmp_path / "proof.json")
    eopt.Certificate.load(first).save(again := tmp_path / "again.json")
    assert "a relative 2^-40" in first.read_text() == again.read_text()
    again.write_text(first.read_text().replace("2^-40", "2^-50"))
    with pytest.raises(eopt.CertificateError, match="'allowance' was altered"):
        eopt.Certificate.load(again)


def test_a_trace_of_weight_on_an_excluded_point_is_removed():
    judged = eopt.evaluate(np.ones((2, 1)), [1, 1e-8], constraints=LinearConstraint([1, 0], lb=1))
    assert judged.support.tolist() == [0]


@pytest.mark.parametrize("caps", [None, 1 / 150])
def test_descent_and_newton_steps_agree_under_constraints(caps, monkeypatch):
    rng = np.random.default_rng(0)
    F, groups = rng.normal(size=(600, 25)), np.arange(600) % 4 == np.arange(4)[:, None]
    shares = [0.1, 0.2, 0.3, 0.4]
    limits = [LinearConstraint(groups, shares, shares), LinearConstraint(F[:, 0] + 50, lb=50.3)]
    exact = eopt.solve(F, caps=caps, constraints=limits)
    monkeypatch.setattr("eopt.solver.rounds.follow_path", lambda *_: pytest.fail("a Newton step"))
    rough = eopt.solve(F, 5e-2, caps=caps, constraints=limits)
    assert rough.value <= exact.bound and exact.value <= rough.bound
    for design in exact, rough:
        assert_met_exactly(design, limits, caps or np.inf)
