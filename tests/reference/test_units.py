"""Worked cases, edge cases and bad input for eopt.reference."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

from eopt import reference as ref
from eopt.errors import InputError, SolverError
from eopt.reference import kiefer, model, theorem

SQUARE = np.array(list(itertools.product(range(-2, 3), repeat=2)))
CORNERS = np.flatnonzero((np.abs(SQUARE) == 2).all(axis=1))


def test_information_normalises_the_weights():
    assert ref.information([[1, 0], [1, 2]], [3, 1]) == pytest.approx(
        np.array([[1, 0.5], [0.5, 1]])
    )


def test_g_and_its_minimum_by_hand():
    # g(y) = 1 / (1 - y) + 4 / (1 + y) on [0, 1) is least at y = 1/3, where it is 9/2.
    q, lam = np.array([[1.0, 4.0]]), np.array([1.0, 3.0])
    assert ref.g(q, lam, 2, 0.5) == pytest.approx([2 + 8 / 3])
    assert ref.best_y(q, lam, 2) == pytest.approx([1 / 3])
    assert ref.G(q, lam, 2) == pytest.approx([4.5])


def test_the_infimum_at_the_open_upper_end_is_approached_but_not_reached():
    q, lam = np.array([[0.0, 4.0]]), np.array([1.0, 3.0])
    assert 1 - 1e-12 < ref.best_y(q, lam, 2)[0] < 1
    assert ref.G(q, lam, 2) == pytest.approx([2])


def test_the_lp_by_hand():
    assert ref.best_alpha(np.array([[1.0, 0], [0, 4]])) == pytest.approx([0.8, 0.2])


def overstating(module, monkeypatch, delta):
    """Declare a rounding error large enough for a wrong sign to show."""
    monkeypatch.setattr(module, "spectrum", lambda *args: (*model.spectrum(*args)[:2], delta))


def test_the_rounding_error_is_the_documented_one():
    H = ref.elementary([[1, 0, 0], [0, 2, 0], [0, 0, 1], [1, 2, 2]])
    assert model.spectrum(H, [1, 1, 1, 0])[2] == (3 + 16 * 9) * 9 * 2.0**-52
    delta = (2 + 16 * 4) * 2.0**-52
    model.spectrum(np.array([np.diag([1, 0]), np.diag([0, 4.1 * delta])]), [1, 1])
    with pytest.raises(InputError, match="singular"):
        model.spectrum(np.array([np.diag([1, 0]), np.diag([0, 3.9 * delta])]), [1, 1])


@pytest.mark.parametrize("delta", [0, 0.25])
def test_theorem_1_by_hand(delta, monkeypatch):
    # M = diag(2, 8) and h = 3.2. The last two points lie just either side of G = 1.
    overstating(theorem, monkeypatch, delta)
    low, high, h = 2 - delta, 8 - delta, 3.2 + delta
    y = np.linspace(0, low / (h - low), 10**4, endpoint=False)
    edge = ((1 - (0.5 + delta) / ((low - h) * y + low)) * ((high - h) * y + low)).max() - delta
    H = [np.diag(d) for d in [(4, 0), (0, 16), (0.5, edge * 1.0001), (0.5, edge * 0.9999)]]
    result = ref.theorem_1(H, [1, 1, 0, 0])
    assert result.keep.tolist() == [0, 1, 2]
    assert (result.value, result.h) == pytest.approx((2, 3.2))
    assert np.allclose(result.Z, np.diag([0.8, 0.2]))


@pytest.mark.parametrize("delta", [0, 0.05])
def test_the_earlier_rules_divide_at_the_documented_threshold(delta, monkeypatch):
    overstating(kiefer, monkeypatch, delta)
    monkeypatch.setattr(kiefer, "EPS", delta / 100)
    lam, weights = np.array([2.0, 3, 8]), np.array([0.3, 0.3, 0.4])
    for p in (0, -1, -2.5):
        each = lam ** (p - 1) + (2 - p) * delta * (lam[0] - delta) ** (p - 2)  # a(e_i), rounded up
        t = ((lam + delta) ** p).sum()
        r, alpha = (each * lam / weights).max() / t, (8 + delta) ** p / ((lam - delta) ** p).sum()

        def excess(o, p=p, r=r, alpha=alpha):
            left = alpha / o ** (1 - p) + (1 - alpha) ** (2 - p) / (r - alpha * o) ** (1 - p)
            return left - 1 - 4 * (2 - p) * kiefer.EPS

        edge = brentq(excess, alpha ** (1 / (1 - p)), 1) ** (1 - p) * t * r**p / each[1]
        probes = np.sqrt(edge) * np.outer([1 + 1e-7, 1 - 1e-7], [0, 1, 0])
        f = np.vstack([np.diag(np.sqrt(lam / weights)), probes])
        assert ref.kiefer_keep(f, [*weights, 0, 0], p).tolist() == [0, 1, 2, 3]


def test_the_earlier_rules_keep_an_optimal_design_where_they_have_no_slack():
    for size, p in itertools.product([0.3, 1, 7e5], [0, -1, -3]):
        assert ref.kiefer_keep([[size], [-size], [size * 0.99]], [1, 2, 0], p).tolist() == [0, 1]


def test_the_criteria_and_a_multiplicative_step_by_hand():
    f = np.diag([2.0, 4.0])  # M = diag(2, 8)
    assert ref.kiefer_value(f, [1, 1], 0) == pytest.approx(4)
    assert ref.kiefer_value(f, [1, 1], -1) == pytest.approx(3.2)
    assert ref.kiefer_value(f, [1, 1], -2) == pytest.approx((128 / 17) ** 0.5)
    assert ref.kiefer_value(f, [1, 1], -1e6) == pytest.approx(2, rel=1e-5)
    assert ref.multiplicative(f, [1, 3], -1, 0) == pytest.approx([1 / 4, 3 / 4])
    assert ref.multiplicative(f, [1, 3], -1, 1) == pytest.approx([2 / 3, 1 / 3])
    assert ref.multiplicative([[1], [0.5]], [1, 1], 0, 2) == pytest.approx([16 / 17, 1 / 17])


def test_h_equal_to_lambda_1_keeps_the_support_and_still_deletes():
    f = [[2, 0], [0, 2], [-2, 0], [2, 0], [1, 0], [0, 0]]
    result = ref.theorem_1(f, [1, 1, 0, 0, 0, 0])
    assert result.h == pytest.approx(result.value)
    assert result.keep.tolist() == [0, 1, 2, 3]


def test_the_corners_of_the_square_survive_near_the_optimum():
    for seed, gap in enumerate(np.repeat(10.0 ** -np.arange(5, 17), 3)):
        weights = gap * np.random.default_rng(seed).random(len(SQUARE))
        weights[CORNERS] += 1
        assert set(CORNERS) <= set(ref.theorem_1(SQUARE, weights).keep)


def test_extra_eigenvectors_lower_h_where_lambda_1_is_repeated():
    # M is a multiple of I, so its eigenvectors are the axes, but the witness needs the diagonals.
    f, weights = [[4, 4], [1, -1], [0, 0]], [1, 16, 0]
    plain, more = ref.theorem_1(f, weights), ref.theorem_1(f, weights, extra=200)
    assert plain.h == pytest.approx(16)
    assert more.value <= more.h < 1.01 * more.value


def test_boyd_and_vandenberghes_example():
    angles = np.r_[np.linspace(3 * np.pi / 4, np.pi, 10), np.linspace(0, -np.pi / 2, 10)]
    f = np.repeat([3, 1.5], 10)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    found = ref.solve_sdp(f)
    assert (found.value, found.bound) == pytest.approx((1.8, 1.8))
    assert found.weights[[9, 19]] == pytest.approx([0.2, 0.8], abs=1e-4)
    assert ref.corollary_1(f, found.weights, found.E, tol=1e-6)


def test_sedumi_solves_a_small_problem_in_silence_and_takes_a_tolerance(capfd):
    pytest.importorskip("sedumipy")
    f = np.vander(np.linspace(-1, 1, 5), 3)
    found = ref.solve_sdp(f, "sedumi")
    assert (found.value, found.bound) == pytest.approx((0.2, 0.2))
    assert found.weights == pytest.approx([0.2, 0, 0.6, 0, 0.2], abs=1e-4)
    assert 0.19 < ref.solve_sdp(f, "sedumi", tol=1e-2).value < 0.2 - 1e-6
    assert capfd.readouterr() == ("", "")


def test_the_aligned_basis_finds_the_witness_where_lambda_1_is_repeated():
    f = np.array([[4, 4], [1, -1], [1, 0.5]]) @ np.array([[3, 4], [-4, 3]]) / 5
    weights, E = [1, 16, 0], ref.solve_sdp(f).E  # M = 32/17·I is optimal
    for align in (E, E * 1e308, -E, np.triu(E) + np.triu(E, 1)):
        found = ref.theorem_1(f, weights, align=align)
        assert (found.h, found.keep.tolist()) == (pytest.approx(32 / 17), [0, 1])
    assert ref.theorem_1(f, weights, align=np.ones((2, 2))).h > 1.1 * 32 / 17


def test_a_loose_solve_reports_its_true_gap():
    f = np.vander(np.cos(np.pi * np.arange(25) / 24), 5)
    found = ref.solve_sdp(f, tol=1e-2)
    assert found.value < 0.999 / 129 < 1 / 129 < found.bound


def test_a_solvers_answer_is_made_feasible_before_it_is_valued(monkeypatch):
    def careless(problem, answer):
        next(v for v in problem.variables() if v.ndim).save_value(np.array([3, 0.5, -1]))
        problem.constraints[0].save_dual_value(np.array([[1.0, 2], [2, 1]]))
        problem.constraints[1].save_dual_value(np.array(1.0))

    f = [[1, 0], [0, 2], [1, 0.5]]
    monkeypatch.setattr("cvxpy.Problem.unpack", careless)
    found = ref.solve_sdp(f)
    assert found.weights == pytest.approx([6 / 7, 1 / 7, 0])
    assert np.allclose(found.E, 0.5)
    assert (found.value, found.bound) == pytest.approx((4 / 7, 2))
    monkeypatch.setattr("cvxpy.Problem.unpack", lambda *_: None)
    with pytest.raises(SolverError, match="no design"):
        ref.solve_sdp(f)


def test_the_tolerance_of_a_witness_is_relative():
    for scale in (1e-6, 1e6):
        f, E = scale * np.eye(2), np.eye(2) / 2
        assert ref.corollary_1(f, [1, 1 + 1e-9], E)
        assert not ref.corollary_1(f, [1, 1 + 4e-9], E)
        assert ref.corollary_1(f, [1, 1.09], E, tol=0.05)
        assert not ref.corollary_1(f, [1, 1.11], E, tol=0.05)


def test_a_negative_eigenvalue_within_the_tolerance_does_not_help_a_witness():
    f, E = [[1, 1e5], [1, -1e5], [2, 2e5]], np.diag([1, -1e-10])
    assert ref.corollary_1(f[:2], [1, 1], E)
    assert not ref.corollary_1(f, [1, 1, 0], E)


@pytest.mark.parametrize(
    "E", [np.eye(2) / 4, np.diag([2.0, -1]), [[0.5, 0.1], [-0.1, 0.5]]], ids=str
)
def test_a_witness_must_be_symmetric_nonnegative_definite_and_of_trace_one(E):
    f, weights = [[1, 1], [1, -1]], [1, 1]
    assert ref.corollary_1(f, weights, np.eye(2) / 2)
    assert not ref.corollary_1(f, weights, E)


@pytest.mark.parametrize(
    ("M", "matrices"),
    [
        (10 * np.eye(2), [np.eye(2)]),
        (np.diag([1, 2]), [np.eye(2)]),
        (np.eye(2) * (1 + 1e-8), [np.diag([2, 0]), np.diag([0, 2])]),
        (np.diag([1.01, 1e12]), [np.diag([1, 1e12]), np.diag([0.5, 1e12])]),
        (np.diag([1, 5]), [np.diag([1, 2]), np.diag([1, 3])]),  # on their line, past its end
    ],
)
def test_lemma_1_is_false_for_a_matrix_outside_the_set(M, matrices):
    E = np.eye(2) / 2 if M[0, 0] == M[1, 1] else np.diag([1, 0])
    assert not ref.lemma_1(M, matrices, E)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_lemma_1_takes_a_set_by_its_extreme_points(scale):
    matrices = scale * np.array([np.diag([3, 0]), np.diag([0, 6])])
    assert ref.lemma_1(2 * scale * np.eye(2), matrices, np.diag([2, 1]) / 3)


def test_lemma_1_allows_for_the_rounding_in_an_ill_conditioned_matrix():
    f = np.array([[1, 1e4], [1, -1e4]]) @ [[0.6, 0.8], [-0.8, 0.6]]
    E = np.outer([0.6, 0.8], [0.6, 0.8])
    assert ref.lemma_1(ref.information(f, [1, 1]), f, E, tol=1e-7)


def test_theorem_1_takes_a_point_far_larger_than_the_design():
    for seed, size in enumerate([3e5] * 20 + [1e3, 5e5]):
        f = np.random.default_rng(seed).uniform(-1, 1, (12, 3))
        f[0] *= size
        weights = np.arange(12) > 0
        q = (f @ np.linalg.eigh(ref.information(f, weights))[1]) ** 2
        assert ref.theorem_1(f, weights).h == pytest.approx(q[0].min())


def test_the_lp_by_hand_with_huge_columns():
    for q in ([1, 1e13], [1e13, 4e13], [2e12, 1e14]):
        assert (q * ref.best_alpha(np.diag(q))).max() == pytest.approx(q[0] * q[1] / sum(q))


def test_an_inaccurate_solve_neither_warns_nor_touches_the_warning_filters(monkeypatch):
    ref.solve_sdp(np.eye(2))  # loads cvxpy
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        patch.delattr(warnings, "filterwarnings")
        found = ref.solve_sdp(np.vander(np.cos(np.pi * np.arange(25) / 24), 5), tol=1e-15)
    assert found.value == pytest.approx(1 / 129)


def test_elfving_keeps_the_corners_whatever_the_units():
    assert ref.elfving_keep(SQUARE).tolist() == CORNERS.tolist()
    assert ref.elfving_keep(SQUARE * [1e-12, 1e9]).tolist() == CORNERS.tolist()


def test_elfving_copies_do_not_delete_each_other():
    f = [[1, 0], [1, 0], [-1, 0], [0, 1], [0, 0]]
    assert ref.elfving_keep(f).tolist() == [0, 1, 2, 3]
    near = np.array([[1, 1], [1, 1 + 1e-15], [1, -1]])
    assert np.linalg.matrix_rank(near[ref.elfving_keep(near)]) == 2


@pytest.mark.parametrize(
    ("points", "weights", "cause"),
    [
        ([[1, 0], [0, np.nan]], [1, 1], "NaN"),
        ([[1, 0], [0, 1]], [1, np.inf], "NaN or infinity"),
        ([1, 2], [1, 1], "shape"),
        (np.ones((2, 2, 3)), [1, 1], "shape"),
        ([[1, 0], [0]], [1, 1], "rectangular"),
        ([["1", "0"], ["0", "1"]], [1, 1], "real numbers"),
        (np.eye(2) * 1j, [1, 1], "real numbers"),
        (np.empty((0, 2)), [], "empty"),
        (np.eye(2) * 1e200, [1, 1], "largest entry"),
        (np.eye(2), [1, 1, 1], "one for each point"),
        (np.eye(2), [2, -1], "nonnegative"),
        (np.eye(2), [0, 0], "not all zero"),
        (np.eye(2), [1, 0], "singular"),
        ([[0.1, 0.3], [0.2, 0.6]], [1, 1], "singular"),
        (np.zeros((2, 2)), [1, 1], "singular"),
        ([np.eye(2), [[1, 1], [0, 1]]], [1, 1], "point 1 is not symmetric"),
        ([np.eye(2), [[1, 2], [2, 1]]], [1, 1], "point 1 is not nonnegative definite"),
    ],
)
def test_bad_input_is_named(points, weights, cause):
    with pytest.raises(InputError, match=cause):
        ref.theorem_1(points, weights)
    with pytest.raises(InputError, match=cause):
        ref.kiefer_keep(points, weights, -1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ref.solve_sdp([[1, 1], [2, 2]]), "singular"),
        (lambda: ref.solve_sdp(np.eye(2), solver="sdpt3"), "solver must be"),
        (
            lambda: ref.theorem_1(np.eye(2), [1, 1], align=np.eye(3)),
            "align must have shape",
        ),
        (lambda: ref.theorem_1(np.eye(2), [1, 1], align=np.full((2, 2), np.nan)), "align must not"),
        (lambda: ref.theorem_1(np.eye(2), [1, 1], extra=-1), "extra"),
        (lambda: ref.corollary_1(np.eye(2), [1, 1], np.eye(3)), "shape"),
        (lambda: ref.corollary_1(np.eye(2), [1, 0], np.eye(2) / 2), "singular"),
        (lambda: ref.G(np.ones((1, 2)), np.array([1.0, 2]), 1.0), "λ1 < h"),
        (lambda: ref.elfving_keep([np.eye(2)]), "regressors"),
        (lambda: ref.kiefer_keep(np.eye(2), [1, 1], 1), "p must be"),
        (lambda: ref.multiplicative(np.eye(2), [1, 1], -np.inf, 1), "theorem_1"),
    ],
)
def test_other_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
