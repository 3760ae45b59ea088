"""Caps and linear constraints on the weights: the design, the bound, the proof and the refusals."""

import json
from fractions import Fraction
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import eopt
from eopt.core.constraints import as_constraints
from eopt.core.given import checker_data
from eopt.core.judge import dual_bound
from eopt.core.reduced import reduce_problem
from eopt.proof import checker

X = np.arange(-10, 11) / 10
QUADRATIC = np.vander(X, 3, increasing=True)
LEFT = LinearConstraint(X < 0, 0.7, 0.7)


def posed(seed, n=24):
    """A problem whose constraints some positive weights meet."""
    rng = np.random.default_rng(seed)
    m = 2 + seed % 3
    F, w = rng.normal(size=(n, m)), rng.dirichlet(np.full(n, 3))
    groups, row = np.arange(n) % 3 == np.arange(3)[:, None], rng.normal(size=n)
    rows = [
        LinearConstraint(sparse.csr_array(groups), groups @ w, groups @ w),
        LinearConstraint(row + 2020, ub=row @ w + 2020),
        LinearConstraint(F[:, 0] ** 2, F[:, 0] ** 2 @ w - 0.1, F[:, 0] ** 2 @ w + 0.1),
    ]
    options = {"constraints": rows[: seed % 4], "caps": [2 * w, w.max(), None][seed % 3]}
    if seed % 2:
        options["prior"] = np.outer(F[0], F[0]) / 4
    if seed % 5 < 2:
        options["subsystem"] = rng.normal(size=(m, 1 + seed % 5))
    return F, options


def by_cvxpy(F, constraints=(), caps=None, prior=0, subsystem=None):
    w, t = cp.Variable(len(F), nonneg=True), cp.Variable()
    K = np.eye(F.shape[1]) if subsystem is None else subsystem
    rules = [cp.sum(w) == 1, F.T @ cp.diag(w) @ F + prior >> t * (K @ K.T)]
    rules += [] if caps is None else [w <= caps]
    for c in constraints:
        rules += [c.A @ w <= c.ub] + [c.A @ w >= c.lb] * bool(np.isfinite(c.lb).all())
    return cp.Problem(cp.Maximize(t), rules).solve(cp.CLARABEL)


def assert_allowed(design, n, constraints=(), caps=None, **_):
    w = np.bincount(design.support, design.weights, n)
    assert w.sum() == pytest.approx(1, abs=1e-13) and design.weights.min() > 0
    assert caps is None or (w <= caps).all()
    for c in constraints:
        slop = 1e-12 * (abs(c.A) @ w)
        assert (c.lb - slop <= c.A @ w).all() and (c.A @ w <= c.ub + slop).all()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [seed for seed in range(14) if seed % 12 != 8])
@pytest.mark.slow
def test_the_design_matches_cvxpy_and_is_proved(seed):
    F, options = posed(seed)
    design = eopt.solve(F, **options)
    assert design.converged and design.value == pytest.approx(by_cvxpy(F, **options), rel=1e-5)
    assert_allowed(design, len(F), **options)
    proof = eopt.verify(eopt.certify(F, design, **options), F, **options)
    assert design.value * (1 - 1e-7) < proof.lower <= proof.upper < design.bound * (1 + 1e-9)


def test_working_sets_reach_the_optimum_of_a_long_list():
    F, options = posed(3, n=5000)
    options["caps"] = 1 / 300
    design = eopt.solve(F, **options)
    assert design.converged and (design.weights < 1 / 300).sum() <= 3 + 1 + 5
    assert_allowed(design, len(F), **options)
    eopt.verify(eopt.certify(F, design, **options), F, **options)


@pytest.mark.parametrize("seed", range(8))
def test_any_multipliers_give_at_least_the_linear_program_and_its_own_give_it(seed):
    rng, (F, _) = np.random.default_rng(seed), posed(seed)
    A, L = rng.normal(size=(2, len(F))), rng.normal(size=(F.shape[1], 2))
    caps, high = [0.1, rng.uniform(0, 0.3, len(F)), 1][seed % 3], A.mean(axis=1)
    scores = np.square(F @ L).sum(axis=1)
    bounds = np.c_[0 * scores, caps + 0 * scores]
    best = linprog(-scores, A, high, [1 + 0 * scores], [1], bounds)
    problem = reduce_problem(F, caps=caps, constraints=LinearConstraint(A, ub=high))
    highest = -best.fun / np.square(L).sum()
    assert dual_bound(problem, L, multipliers=-best.ineqlin.marginals) == pytest.approx(highest)
    assert dual_bound(problem, L, multipliers=rng.random(2)) >= highest
    mirrored = reduce_problem(F, caps=caps, constraints=LinearConstraint(-A, lb=-high))
    assert dual_bound(mirrored, L, multipliers=best.ineqlin.marginals) == pytest.approx(highest)


def test_a_multiplier_is_the_slope_of_the_optimum():
    here, there = (
        eopt.solve(QUADRATIC, constraints=LinearConstraint(X, ub=u)) for u in (-0.5, -0.499)
    )
    assert here.multipliers[0] == pytest.approx((there.value - here.value) / 0.001, rel=0.01)


def test_shares_that_floats_cannot_hold_are_met():
    thirds = LinearConstraint(np.arange(21) // 7 == np.arange(3)[:, None], 1 / 3, 1 / 3)
    for options in {"constraints": thirds}, {"caps": 1 / 21}:
        eopt.verify(eopt.certify(QUADRATIC, **options), QUADRATIC, **options)
    even = eopt.solve(QUADRATIC, caps=1 / 21)
    assert even.value == pytest.approx(np.linalg.eigvalsh(QUADRATIC.T @ QUADRATIC / 21)[0])


@pytest.mark.parametrize(
    "options",
    [
        {"caps": np.where(X > 0, 1.0, 0)},
        {"constraints": LinearConstraint(X > 0, lb=1)},
        {"constraints": LinearConstraint((X <= 0) * (2 + X), ub=0)},
    ],
)
def test_a_column_that_no_allowed_point_has_may_be_a_nuisance(options):
    F = np.c_[QUADRATIC[:, :2], X <= 0]
    design = eopt.solve(F, subsystem=[0, 1, 0], **options)
    assert design.converged and design.value == pytest.approx(0.45**2)
    proof = eopt.certify(F, design, subsystem=[0, 1, 0], **options)
    assert eopt.verify(proof, F, subsystem=[0, 1, 0], **options).upper < 0.45**2 + 1e-7
    with pytest.raises(eopt.RankError, match="constraints leave weight .* column 2 is zero"):
        eopt.solve(F, **options)


@pytest.mark.parametrize("high", [1, np.inf])
def test_limits_that_leave_no_room_get_the_optimum_and_modest_multipliers(high):
    x = np.linspace(-1, 1, 900)
    F, used = np.vander(x, 4) * [10, 10, 100, 1], np.arange(900) % 3 > 0
    design = eopt.solve(F, subsystem=[0, 0, 0, 1], constraints=LinearConstraint(used, 1, high))
    assert design.converged and abs(design.multipliers[0]) < 100
    assert design.value == pytest.approx(eopt.solve(F[used], subsystem=[0, 0, 0, 1]).value, 1e-7)


def test_uncentred_factors_keep_a_true_bound():
    x = 2029 + np.arange(-2, 3.0)
    design = eopt.solve(np.vander(x, 3), subsystem=[1, 0, 0], caps=0.2)
    assert design.value <= 2.8 * (1 + 1e-11) and 2.8 * (1 - 1e-11) <= design.bound < 2.8001


def test_a_run_out_of_time_still_returns_an_allowed_design_and_a_true_bound():
    F, options = posed(3)
    with pytest.warns(eopt.ConvergenceWarning, match="time limit"):
        design = eopt.solve(F, time_limit=0, **options)
    assert_allowed(design, len(F), **options)
    assert 0 < design.value < eopt.solve(F, **options).value < design.bound


@pytest.mark.parametrize(
    ("options", "words", "places", "caps"),
    [
        ({"caps": 0.04}, "only 84% of the trials", (), True),
        (
            {"constraints": [LEFT, LinearConstraint(X, 1, 0)]},
            r"meet constraints\[1\]$",
            (1,),
            False,
        ),
        ({"constraints": [LEFT], "caps": 0.06}, r"\[0\] and the caps together", (0,), True),
        (
            {
                "constraints": [LinearConstraint(X**2, ub=0.5), LEFT, LinearConstraint(X, lb=0.3)],
                "caps": 0.9,
            },
            r"meet constraints\[1\] and constraints\[2\] together",
            (1, 2),
            False,
        ),
        (
            {"constraints": LinearConstraint([X < 0, X == 0, X > 0], 0.333, 0.333)},
            "row 0 of constraints, row 1 of constraints and row 2",
            (0,),
            False,
        ),
    ],
)
def test_a_conflict_names_its_parts(options, words, places, caps):
    with pytest.raises(eopt.ConflictError, match=words) as caught:
        eopt.solve(QUADRATIC, **options)
    assert (caught.value.constraints, caught.value.caps) == (places, caps)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"caps": [1, 1]}, "one number or 21"),
        ({"caps": np.nan}, "0 or more"),
        ({"constraints": (X, 0, 1)}, "must be a scipy.optimize.LinearConstraint"),
        ({"constraints": LinearConstraint([1, 2], 0, 1)}, "must have 21 columns"),
        ({"constraints": LinearConstraint(X + np.nan, 0, 1)}, "must be finite"),
        ({"constraints": LinearConstraint(X, np.nan, 1)}, "limits nan and 1"),
        ({"constraints": LinearConstraint(np.ones((3001, 21)), 0, 1)}, "the limit is 3000"),
        ({"caps": 0.5, "costs": 2 + X}, "costs cannot be combined"),
    ],
)
def test_bad_constraints_are_refused(options, words):
    with pytest.raises(eopt.InputError, match=words):
        eopt.solve(QUADRATIC, **options)


def test_evaluate_judges_against_the_constrained_optimum_and_names_what_is_broken():
    w = np.bincount([0, 9, 10, 20], [0.2, 0.5 + 1e-8, 0.1, 0.2])
    judged = eopt.evaluate(QUADRATIC, w, constraints=LEFT)
    assert judged.value < judged.bound == pytest.approx(0.1962232)
    assert judged.weights[:2].sum() == pytest.approx(0.7, abs=1e-13)
    with pytest.raises(eopt.InputError, match=r"break constraints\[0\], the caps"):
        eopt.evaluate(QUADRATIC, eopt.solve(QUADRATIC), caps=0.5, constraints=[LEFT])


OPTIONS = {"caps": 0.3, "constraints": [LEFT, LinearConstraint(X, ub=-0.3)]}


def test_a_stored_certificate_holds_for_its_own_constraints_alone(tmp_path):
    stored = Path(__file__).parents[1] / "released" / "certificate_v2.json"
    assert json.loads(stored.read_text())["version"] == 2
    proof = eopt.verify(stored, QUADRATIC, **OPTIONS)
    proof.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == stored.read_text()
    for other in {}, OPTIONS | {"caps": 0.31}, OPTIONS | {"constraints": [LEFT, LEFT]}:
        with pytest.raises(eopt.CertificateError, match="mismatch in the constraints"):
            eopt.verify(stored, QUADRATIC, **other)
    with pytest.raises(eopt.CertificateError, match="mismatch in the constraints"):
        eopt.verify(eopt.certify(QUADRATIC), QUADRATIC, **OPTIONS)


def test_forged_claims_are_rejected():
    claim = eopt.certify(QUADRATIC, **OPTIONS)._claim
    data, (y, z) = checker_data(reduce_problem(QUADRATIC, **OPTIONS)), claim.multipliers
    low, free = claim.lower * Fraction(999999, 10**6), eopt.certify(QUADRATIC)._claim
    forgeries = [
        ({"level": None}, "need a level"),
        ({"multipliers": (y,)}, "a multiplier for each row"),
        ({"multipliers": (y, -z)}, "not set"),
        ({"support": free.support, "weights": free.weights}, "break a cap or a constraint"),
        *(({"upper": low, "level": claim.level + Fraction(k, 50)}, "upper") for k in range(-3, 4)),
        *(
            ({"upper": low, "multipliers": (y * k, z * j)}, "upper")
            for k in (-1, 0, 2)
            for j in (0, 2)
        ),
    ]
    for change, words in forgeries:
        with pytest.raises(checker.Rejected, match=words):
            checker.check(claim._replace(**change), data)


@pytest.mark.parametrize(("times", "allowed"), [(Fraction(1, 4), True), (4, False)])
def test_the_leeway_is_as_stated(times, allowed):
    more = Fraction(1, 2) * (1 + times * Fraction(1, 2**40))
    rows = ([0], [1.0], -np.inf, 0.5), ([1], [1.0], 0.5, np.inf), ([0, 1], [1.0, -1.0], 0, 0)
    cases = [([1, 1], [row]) for row in rows] + [([0.5, 1], [])]
    for caps, some in cases:
        assert checker.allows(checker.Allowed(caps, some), {0: more, 1: 1 - more}) == allowed
    limits = as_constraints(0.5, LinearConstraint([1, 0], ub=0.5), 2)
    assert bool(limits.broken(np.arange(2), np.array([more, 1 - more], float))) != allowed
    scores = {0: Fraction(1), 1: Fraction(0)}
    for caps, y in ([0.5, 1], 0), ([1, 1], 1):
        bound = checker.limited_bound(checker.Allowed(caps, rows[:1]), scores, 0, [y])
        assert (bound >= more) == allowed
