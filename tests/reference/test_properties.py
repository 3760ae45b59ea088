"""The paper's statements, as properties of problems whose answers are known by construction."""

from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from instances import (
    assert_safe,
    cases,
    deleting_share,
    fixed_cases,
    mutant,
    well_scaled_cases,
)

from eopt import reference as ref
from eopt.reference import theorem

seeds = st.integers(0, 2**32 - 1)
kinds = st.sampled_from(["witness", "zero", "noise"])
SUBOPTIMAL = (1e-3, 1e-2, 0.1, 0.5, 1.0)


def rule(case, module=theorem, kind="none"):
    return module.theorem_1(case.points, case.pilot, align=any_matrix(case, kind)).keep


def any_matrix(case, kind, seed=0):
    """Something to pass as `align`: nothing, the witness, or a matrix that is no witness at all."""
    noise = np.random.default_rng(seed).standard_normal(case.E.shape)
    return {"none": None, "witness": case.E, "zero": 0 * noise, "noise": noise * 1e300}[kind]


def ingredients(case):
    """q, the eigenvalues and h for the case's pilot, with h a little over λ1."""
    lam, U = np.linalg.eigh(ref.information(case.points, case.pilot))
    h = ref.theorem_1(case.points, case.pilot).h
    return ref.projections(ref.elementary(case.points), U).clip(0), lam, h * (1 + 1e-6)


@given(well_scaled_cases())
def test_a_separate_sdp_confirms_the_planted_optimum_and_support(case):
    found = ref.solve_sdp(case.points, tol=1e-10)
    assert found.value <= case.value * (1 + 1e-10)
    assert found.bound >= case.value * (1 - 1e-10)
    assert found.value == pytest.approx(case.value, rel=1e-5)
    # The planted witness is tight on the support alone, so Corollary 1 rules the rest out.
    tight = np.tensordot(ref.elementary(case.points), case.E) > case.value * (1 - 1e-10)
    assert np.array_equal(np.flatnonzero(tight), case.support)


@given(cases(), st.sampled_from([0, 0, 5]))
def test_no_support_point_is_deleted(case, extra):
    assert_safe(lambda c: ref.theorem_1(c.points, c.pilot, extra).keep, case)


@given(cases(), st.sampled_from([0, 0, 5]), kinds, seeds)
def test_no_support_point_is_deleted_whatever_the_basis_is_aligned_with(case, extra, kind, seed):
    align = any_matrix(case, kind, seed)
    assert_safe(lambda c: ref.theorem_1(c.points, c.pilot, extra, align=align).keep, case)


@given(
    arrays(int, st.tuples(st.integers(3, 12), st.integers(1, 3)), elements=st.integers(-3, 3)),
    st.sampled_from([0, 1e-9, 1e-4, 0.1, 1]),
)
def test_no_point_that_an_sdp_uses_is_deleted_on_small_integer_data(f, mixing):
    assume(np.linalg.matrix_rank(f) == f.shape[1])
    found = ref.solve_sdp(f, tol=1e-11)  # an interior-point answer uses every support point
    assume(found.bound - found.value < 1e-8 * found.value)
    keep = ref.theorem_1(f, (1 - mixing) * found.weights + mixing / len(f)).keep
    assert set(np.flatnonzero(found.weights > 1e-3)) <= set(keep)


@given(cases(), st.just("none") | kinds, seeds)
def test_h_is_at_least_the_optimum_which_is_at_least_lambda_1(case, kind, seed):
    result = ref.theorem_1(case.points, case.pilot, align=any_matrix(case, kind, seed))
    rounding = 1e-13 * (case.factors**2).sum(axis=(1, 2)).max()
    assert result.value - rounding <= case.value <= result.h + rounding
    assert np.trace(result.Z) == pytest.approx(1)
    assert np.tensordot(ref.elementary(case.points), result.Z).max() == pytest.approx(
        result.h, abs=rounding
    )


@given(well_scaled_cases())
def test_the_optimum_is_the_same_after_deletion(case):
    found = ref.solve_sdp(case.points[rule(case)], tol=1e-10)
    assert found.value == pytest.approx(case.value, rel=1e-5)


@given(well_scaled_cases(), seeds)
def test_the_lp_beats_any_other_alpha(case, seed):
    q, _, _ = ingredients(case)
    others = np.random.default_rng(seed).dirichlet(np.full(q.shape[1], 0.3), 50)
    assert (q @ ref.best_alpha(q)).max() <= (q @ others.T).max(axis=0).min() * (1 + 1e-6)


def family_of_matrices(case, seed):
    """Information matrices whose convex hull is that of every design."""
    designs = np.random.default_rng(seed).dirichlet(np.ones(len(case.points)), 5)
    H = ref.elementary(case.points)
    return np.concatenate([H, np.tensordot(designs, H, axes=1)])


@given(well_scaled_cases(), seeds)
def test_an_optimal_design_has_a_witness(case, seed):
    M, matrices = ref.information(case.points, case.optimal), family_of_matrices(case, seed)
    assert ref.lemma_1(M, matrices, case.E)
    assert ref.corollary_1(case.points, case.optimal, case.E)
    # A witness found with no knowledge of the planted one does as well, and is tight as stated.
    E = ref.solve_sdp(case.points, tol=1e-10).E
    assert ref.lemma_1(M, matrices, E, tol=1e-5)
    assert ref.corollary_1(case.points, case.optimal, E, tol=1e-5)
    assert np.tensordot(M, E) == pytest.approx(case.value, rel=1e-5)
    on_support = np.tensordot(ref.elementary(case.points)[case.support], E)
    assert on_support == pytest.approx(case.value, rel=1e-3)


@given(well_scaled_cases(SUBOPTIMAL), seeds)
def test_a_design_that_is_not_optimal_has_no_witness(case, seed):
    M = ref.information(case.points, case.pilot)
    lam, U = np.linalg.eigh(M)
    assume(lam[0] < case.value * (1 - 1e-6))
    root = np.random.default_rng(seed).standard_normal(M.shape)
    Z = ref.theorem_1(case.points, case.pilot).Z
    # case.E minimises max tr(H(x)E), so if it fails then every E does.
    for E in (case.E, Z, np.outer(U[:, 0], U[:, 0]), root @ root.T / (root**2).sum()):
        assert not ref.corollary_1(case.points, case.pilot, E)
        assert not ref.lemma_1(M, family_of_matrices(case, seed), E)


@given(well_scaled_cases(SUBOPTIMAL), seeds)
def test_lemma_2_g_is_convex_and_best_y_minimises_it(case, seed):
    q, lam, h = ingredients(case)
    limit = lam[0] / (h - lam[0])
    best = ref.best_y(q, lam, h)
    assert ((best >= 0) & (best < limit)).all()
    lowest = ref.G(q, lam, h)
    for a, b in np.random.default_rng(seed).random((10, 2)) ** 3 * limit:
        at_a, at_b, between = (ref.g(q, lam, h, y) for y in (a, b, (a + b) / 2))
        assert (between <= (at_a + at_b) / 2 * (1 + 1e-9)).all()
        assert (lowest <= at_a * (1 + 1e-6)).all()


@given(well_scaled_cases(SUBOPTIMAL))
def test_y_is_zero_where_the_papers_test_says_so(case):
    q, lam, h = ingredients(case)
    H, M = ref.elementary(case.points), ref.information(case.points, case.pilot)
    size = np.einsum("xii->x", H)
    slope = h * size - np.tensordot(H, M)
    y = ref.best_y(q, lam, h)
    assert (y[slope > 1e-9 * size] == 0).all()
    assert (y[slope < -1e-3 * size] > 0).all()
    assert (ref.best_y(q, lam, max(h, lam[-1])) == 0).all()


@given(well_scaled_cases(SUBOPTIMAL), st.floats(1.0001, 10))
def test_lemma_3_g_never_falls_as_h_grows(case, factor):
    q, lam, h = ingredients(case)
    assert (ref.G(q, lam, h) <= ref.G(q, lam, h * factor) * (1 + 1e-9)).all()


@given(well_scaled_cases(SUBOPTIMAL), seeds, st.floats(-9, 9))
def test_invariance_under_permutation_rotation_and_a_common_scale(case, seed, exponent):
    q, lam, h = ingredients(case)
    assume((np.diff(lam) > 1e-5 * lam[-1]).all())  # otherwise the eigenvectors are a free choice
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(q))
    Q = np.linalg.qr(rng.standard_normal((len(lam), len(lam)))).Q
    moved = case.factors[order] @ Q * 10**exponent
    before = ref.theorem_1(case.points, case.pilot)
    after = ref.theorem_1(moved.mT @ moved, case.pilot[order])
    assert after.h == pytest.approx(before.h * 100**exponent, rel=1e-6, abs=0)
    changed = np.setxor1d(before.keep, order[after.keep])
    # Only a point on the very edge may change sides.
    assert (ref.G(q, lam, h)[changed] > 1 - 1e-6).all()
    assert (ref.G(q, lam, max(h * (1 - 2e-6), lam[0] * (1 + 1e-12)))[changed] < 1 + 1e-6).all()


@given(well_scaled_cases())
def test_regressors_and_their_matrices_give_the_same_answer(case):
    assert np.array_equal(rule(case), ref.theorem_1(ref.elementary(case.points), case.pilot).keep)


@given(
    arrays(int, st.tuples(st.integers(2, 7), st.integers(1, 3)), elements=st.integers(-2, 2)),
)
def test_elfving_deletion_keeps_the_optimal_value(f):
    assume(np.linalg.matrix_rank(f) == f.shape[1])
    kept = ref.solve_sdp(f[ref.elfving_keep(f)])
    assert kept.value == pytest.approx(ref.solve_sdp(f).value, rel=1e-4)


@pytest.mark.parametrize("kind", ["none", "witness", "noise"])
def test_the_rule_is_safe_on_the_fixed_cases_and_deletes_points_in_over_60_percent(kind):
    assert deleting_share(lambda case: rule(case, kind=kind)) > 0.6


def test_the_fixed_cases_are_hard_in_every_stated_way():
    def multiplicity(case):
        lam = np.linalg.eigvalsh(ref.information(case.points, case.optimal))
        return np.sum(lam < case.value * 1.001)

    def has_many_optima(case):
        H = ref.elementary(case.points)[case.support].reshape(len(case.support), -1)
        return np.linalg.matrix_rank(H) < len(H)

    def has_zero_row(case):
        return not case.factors.any(axis=(1, 2)).all()

    for kind in (lambda c: multiplicity(c) > 1, has_many_optima, has_zero_row):
        assert 0.2 < np.mean([kind(case) for case in fixed_cases()]) < 0.95


FAULTS = {
    "h too low": ("h = (q @ alpha).max()", "h = max(lam[0], 0.99 * (q @ alpha).max())"),
    "y past its limit": ("y[falls] = low", "y[falls] = low + 1.01 * lam[0] / (h - lam[0])"),
    "no rounding guard": (
        "G(q[:, : len(lam)] + delta, lam - delta, h + delta)",
        "G(q[:, : len(lam)], lam, h) if h > lam[0] else np.ones(len(q))",
    ),
    "a fixed margin in place of the guard": (
        "G(q[:, : len(lam)] + delta, lam - delta, h + delta)",
        "G(q[:, : len(lam)], lam, h) + 1e-7 if h > lam[0] else np.ones(len(q))",
    ),
    "a flipped sign in g": ("np.outer(y, lam - h)", "np.outer(y, h - lam)"),
    "tied eigenvalues left apart": ("np.where(tied, lam[0], lam)", "lam"),
    "tied eigenvalues raised": ("tied, lam[0], lam)", "tied & (lam > lam[0]), lam * 1.001, lam)"),
    "a basis that is not orthonormal": ("eigh(B.T @ (E + E.T) @ B)", "eig(np.triu(B.T @ E @ B))"),
}
SHOWN_BY = {  # the matrices for `align` under which a fault must show, if not just "none"
    "h too low": ["none", "witness"],
    "y past its limit": ["none", "noise"],
    "a flipped sign in g": ["none", "witness"],
    "tied eigenvalues left apart": ["witness"],
    "tied eigenvalues raised": ["witness", "noise"],
    "a basis that is not orthonormal": ["noise"],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_safety_property_fails_under_a_planted_fault(fault):
    faulty = mutant(theorem, FAULTS[fault])
    for kind in SHOWN_BY.get(fault, ["none"]):
        with pytest.raises(AssertionError, match="a support point was deleted"):
            for case in fixed_cases():
                assert_safe(partial(rule, module=faulty, kind=kind), case)
