"""The D, A and Φ_p rules, under the same kind of safety tests as Theorem 1."""

from dataclasses import dataclass, field
from functools import cache
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from instances import MIXINGS, assert_safe, lost, mutant

from eopt import reference as ref
from eopt.reference import kiefer

POWERS = (0, -0.5, -1, -3)


@dataclass
class Planted:
    points: np.ndarray = field(repr=False)
    optimal: np.ndarray = field(repr=False)
    pilot: np.ndarray = field(repr=False)
    p: float
    recipe: str

    @property
    def support(self):
        return np.flatnonzero(self.optimal)


def planted(p, seed, mixing, scale=1.0, m=None):
    """Choose M first, then unit vectors g and weights with Σ w g gᵀ = M^p / t.

    The points f = √t M^((1-p)/2) g have information matrix M and a(x) = t, so they are optimal.
    Shorter g give points with a(x) < t, which support nothing.
    """
    rng = np.random.default_rng(seed)
    drawn = rng.integers(1, 5)
    m = m or drawn
    lam = rng.choice([1.0, 1.0, 2.0, 7.0, 20.0], m)
    share = lam**p / (lam**p).sum()
    if rng.random() < 0.5:
        on, weights = np.eye(m), share
    else:  # many optimal designs
        on = np.array(list(product([-1, 1], repeat=m))) * np.sqrt(share)
        weights = np.full(len(on), 1 / len(on))
    split = rng.random(len(on))
    on, weights = np.r_[on, -on], np.r_[weights * split, weights * (1 - split)]
    off = rng.standard_normal((20, m))
    off *= (rng.choice([0, 0.3, 0.7, 0.95, 0.9999], 20) / np.linalg.norm(off, axis=1))[:, None]
    f = np.vstack([on, off]) * np.sqrt((lam**p).sum() * lam ** (1 - p)) * scale
    f = f @ np.linalg.qr(rng.standard_normal((m, m))).Q
    optimal = np.r_[weights, np.zeros(len(off))]
    noise = rng.uniform(0.05, 1, len(f)) ** 2
    if rng.random() < 0.5:
        noise *= optimal > 0
    points = ref.elementary(f)
    if rng.random() < 0.3:  # higher rank: the same optimum, but a(x) is an average
        points[len(on) :] = (points[len(on) :] + points[rng.integers(len(f), size=len(off))]) / 2
    pilot = (1 - mixing) * optimal + mixing * noise / noise.sum()
    return Planted(points, optimal, pilot, p, f"planted({p}, {seed}, {mixing}, {scale}, {m})")


def planted_cases(powers=POWERS, scales=(1.0, 1e-9, 1e9)):
    choices = [st.sampled_from(values) for values in (powers, MIXINGS, scales)]
    return st.builds(planted, choices[0], st.integers(0, 2**32 - 1), *choices[1:])


@cache
def fixed():
    spread = [planted(p, seed, mix) for seed, (p, mix) in enumerate(product(POWERS, MIXINGS * 4))]
    # With one parameter the rule has no slack, so rounding decides.
    return spread + [planted(p, seed, 0.0, m=1) for seed, p in enumerate(POWERS * 25)]


def rule(case, module=kiefer):
    return module.kiefer_keep(case.points, case.pilot, case.p)


@given(planted_cases())
def test_no_support_point_is_deleted(case):
    assert_safe(rule, case)


@given(planted_cases())
def test_the_multiplicative_algorithm_reaches_the_planted_optimum_and_its_pilots_are_safe(case):
    best = ref.kiefer_value(case.points, case.optimal, case.p)
    case.pilot = np.ones(len(case.points))
    for steps in (1, 9, 90):
        case.pilot = ref.multiplicative(case.points, case.pilot, case.p, steps)
        assert_safe(rule, case)
    assert 0.97 * best < ref.kiefer_value(case.points, case.pilot, case.p) <= best * (1 + 1e-9)


@pytest.mark.parametrize("p", [0, -1])
@pytest.mark.parametrize("seed", range(4))
def test_no_point_that_cvxpy_uses_is_deleted(p, seed):
    f = np.random.default_rng(seed).integers(-3, 4, (30, 3))
    w = cp.Variable(len(f), nonneg=True)
    M = f.T @ cp.diag(w) @ f
    objective = cp.Maximize(cp.log_det(M)) if p == 0 else cp.Minimize(cp.tr_inv(M))
    cp.Problem(objective, [cp.sum(w) == 1]).solve(solver="CLARABEL")
    pilot = np.ones(len(f))
    for steps in (0, 5, 50, 500):
        pilot = ref.multiplicative(f, pilot, p, steps)
        keep = ref.kiefer_keep(f, pilot, p)
        assert set(np.flatnonzero(w.value > 1e-3)) <= set(keep)
    assert len(keep) < len(f) / 2
    best = ref.kiefer_value(f, w.value.clip(0), p)
    assert ref.kiefer_value(f, pilot, p) == pytest.approx(best, rel=1e-3)


@given(planted_cases(powers=[0], scales=[1.0]))
def test_p_equal_to_0_is_harman_and_pronzatos_closed_form(case):
    d = np.tensordot(case.points, np.linalg.inv(ref.information(case.points, case.pilot)))
    m = case.points.shape[1]
    e = max(d.max() - m, 0)
    threshold = m * (1 + e / 2 - np.sqrt(e * (4 + e - 4 / m)) / 2)
    differing = np.setxor1d(rule(case), np.flatnonzero(d >= threshold))
    assert d[differing] == pytest.approx(threshold, rel=1e-4)


def test_the_rules_are_safe_on_the_fixed_cases_and_delete_points_in_over_80_percent():
    assert not any(lost(rule, case).size for case in fixed())
    nonzero = [np.flatnonzero(case.points.any(axis=(1, 2))) for case in fixed()]
    deleted = [np.setdiff1d(rows, rule(c)).size for rows, c in zip(nonzero, fixed(), strict=True)]
    assert np.mean(np.array(deleted) > 0) > 0.8


FAULTS = {
    "max a too low": [("r = a.max() / t", "r = max(1, 0.9 * a.max() / t)")],
    "the largest eigenvalue in α": [("alpha = (lam[-1] + delta)", "alpha = (lam[0] + delta)")],
    "no rounding guard": [("delta / lam[0]", "0.0"), ("1 + 4 * (2 - p) * EPS", "1")],
    "a flipped sign": [("t * r**p", "t * r**-p")],
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("fault", FAULTS)
def test_the_safety_property_fails_under_a_planted_fault(fault):
    faulty = mutant(kiefer, *FAULTS[fault])
    with pytest.raises(AssertionError, match="a support point was deleted"):
        for case in fixed():
            assert_safe(lambda c: rule(c, faulty), case)
