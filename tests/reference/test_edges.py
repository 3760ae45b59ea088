"""The reference at the edges of its tolerances, and in any units."""

import numpy as np
import pytest

from eopt import reference as ref
from eopt.errors import InputError, SolverError
from eopt.reference import equivalence, sdp, theorem

EPS = 2.0**-52
SCALES = (2.0**-60, 2.0**60)


def test_a_matrix_may_be_indefinite_by_its_rounding_alone():
    for scale in SCALES:
        ref.elementary([np.diag([1, 1, -23 * EPS]) * scale, np.zeros((3, 3))])
        with pytest.raises(InputError, match="not nonnegative definite"):
            ref.elementary([np.diag([1, 1, -25 * EPS]) * scale])


def test_results_do_not_depend_on_the_units():
    q, lam, f = np.array([[1.0, 4.0]]), np.array([1.0, 3.0]), np.diag([2.0, 4.0])
    for scale in SCALES:
        assert ref.best_y(q, lam * scale, 2 * scale) == pytest.approx([1 / 3])
        assert ref.theorem_1(f * scale, [1, 1]).h / scale**2 == pytest.approx(3.2)
        assert ref.multiplicative(f * scale, [1, 1], -9, 1) == pytest.approx([0.777, 0.223], 1e-2)
    assert np.allclose(ref.information(f, [1e308, 1e308]), np.diag([2, 8]))
    with pytest.raises(InputError, match="0 < λ1"):
        ref.best_y(q, lam - 1, 2)


def test_the_elfving_set_is_symmetric_and_has_a_sharp_edge():
    for last, kept in [(-0.5, [0, 1]), (-0.5 - 1e-8, [0, 1, 2])]:
        assert ref.elfving_keep([[1, 0, 0], [0, 1, 0], [0.5, last, 0]]).tolist() == kept
    assert ref.elfving_keep([[0, 0]]).dtype.kind == "i"


def test_the_points_of_equality_are_those_within_the_tolerance():
    f = np.sqrt([[4, 9], [4, 9], [4 - 2e-9, 0], [4 - 6e-9, 0], [3.61, 0], [3.59, 0]])
    f[1, 1], E = -3, np.diag([1, 0])
    assert ref.equality_points(f, [1, 1, 0, 0, 0, 0], E).tolist() == [0, 1, 2]
    nearly = [1, 1.001, 0, 0, 0, 0]
    assert ref.equality_points(f, nearly, E, tol=0.1).tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="does not show"):
        ref.equality_points(f, nearly, E)


def test_each_condition_on_a_witness_has_the_same_tolerance():
    def shows(E, tol):
        return ref.corollary_1([[1, 2], [1, -2]], [1, 1], E, tol)

    assert shows([[1.05, 0], [0, -0.08]], 0.1)
    assert not shows([[1.05, 0], [0, -0.12]], 0.1)
    assert shows([[1, 0.09], [0, 0]], 0.1)
    assert not shows([[1, 0.11], [0, 0]], 0.1)
    f, E = [[1, 1], [2, -2]], np.full((2, 2), 0.5) + np.array([[0, 1e-7], [0, 0]])
    assert ref.corollary_1(f, [4, 1], np.array([[5, 3], [3, 5]]) / 10)
    assert not ref.corollary_1(f, [4, 1], E * [[1, 0.6], [0.6, 1]])


def test_a_set_holds_no_matrix_far_from_it_and_any_that_rounding_moved():
    assert not ref.lemma_1(np.eye(2), [np.diag([1, 1e6])], np.diag([1, 0]))
    A = np.array([[1, 1], [1, 1 + 2.0**-30]])
    for last, member in [(2 * EPS, True), (200 * EPS, False)]:
        assert equivalence._member(A + np.diag([0, last]), A[None], 0) == member


def test_the_extra_eigenvectors_belong_to_lambda_1():
    for second, used in [(1 + 1e-7, [True, True, False]), (1 + 1e-5, [True, False, False])]:
        V = theorem.more_eigenvectors(np.array([1, second, 1.5]) * 7, np.eye(3), 4)
        assert V.any(axis=1).tolist() == used


def test_aligning_turns_and_lowers_only_what_is_tied_with_lambda_1():
    E = np.array([[0, 1, 5], [1, 0, 5], [5, 5, 5]])
    lam, U = theorem.aligned(np.array([1, 1 + 9e-6, 1.5]) * 7, np.eye(3), E)
    assert lam.tolist() == [7, 7, 10.5]
    assert np.allclose(np.abs(U), np.sqrt([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]))
    assert np.allclose(theorem.aligned(lam, np.eye(3), E * 3e307 + 1e-300)[1] ** 2, U**2)
    apart = np.array([1, 1 + 11e-6, 1.5]) * 7
    for matrix in (E, 0 * E):
        lam, U = theorem.aligned(apart, np.eye(3), matrix)
        assert np.array_equal(lam, apart) and np.array_equal(np.abs(U), np.eye(3))


def test_an_answer_that_is_zero_or_not_finite_is_no_design():
    H, w, E = ref.elementary(np.eye(2)), np.full(2, 1e-9), np.eye(2) * 1e-9
    assert sdp.recomputed(H, w, E)[1:3] == pytest.approx((0.5, 0.5))
    for bad in [(0 * w, E), (w, 0 * E), (w * [1, np.inf], E), (w, E + [[0, np.nan], [0, 0]])]:
        with pytest.raises(SolverError, match="no design"):
            sdp.recomputed(H, *bad)


def test_mosek_gets_only_conic_tolerances_and_may_stall():
    names = [f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP", "MU_RED")]
    options = {"mosek_params": dict.fromkeys(names, 1e-12), "accept_unknown": True}
    assert sdp._backend("mosek", 1e-12) == ("MOSEK", options)


def test_a_solvers_failure_is_named():
    for reason, words in [("is not installed", "`mosek` extra"), ("No License", "valid licence")]:
        assert words in sdp._explain("mosek", Exception(reason))
        assert sdp._explain("scs", Exception(reason)) == f"scs failed: {reason}"
    assert sdp._explain("mosek", Exception("out\nof memory")) == "mosek failed: out of memory"
    assert "SeDuMi is not installed" in sdp._explain("sedumi", ModuleNotFoundError("sedumipy"))
    assert sdp._explain("sedumi", MemoryError()) == "sedumi ran out of memory."
