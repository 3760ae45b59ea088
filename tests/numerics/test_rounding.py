"""Each bound on a rounding error holds against the same product in fractions, and is not idle."""

from fractions import Fraction

import numpy as np
import pytest
from problems import gaussian

from eopt import Candidates
from eopt.numerics.rounding import score_ceilings, trace_floor, transform
from eopt.screening.pilot import proved_bound

exactly = np.frompyfunc(Fraction, 1, 1)


def scores(rows, L):
    return ((exactly(rows) @ exactly(L)) ** 2).sum(axis=(1, 2))


def products():
    """Rows and a basis: plain, with many columns, with heavy cancellation, and with underflow."""
    F = np.vander(2000 + np.arange(8) / 3, 3)
    whitening = np.linalg.inv(np.linalg.qr(F, mode="r"))
    yield gaussian(6, 2, 3), gaussian(3, 2, seed=1)
    yield gaussian(4, 1, 1), gaussian(1, 60, seed=1)
    for a, b in [(1, 1), (1e-40, 1), (1e40, 1), (1, 1e-40), (1, 1e40)]:
        yield F[:, None] * a, whitening * b
    yield F.reshape(4, 2, 3), whitening
    yield F[:, None] * 1e-175, whitening * 1e100
    yield np.array([[[1 + 2.0**-52, -1 - 2.0**-51]]]), np.array([[1 + 2.0**-52], [1]])
    for a, b in [(1e-170, 1), (1, 1e-170), (1e-170, 1e100), (1e100, 1e-170), (1e-100, 1e-100)]:
        yield gaussian(2, 2, 3) * a, gaussian(3, 2, seed=1) * b


def test_the_slop_covers_the_exact_product():
    for rows, T in products():
        seen, truth = transform(rows, T), scores(rows, T)
        assert np.allclose(
            seen.Y, (rows @ T).transpose(2, 0, 1), rtol=1e-5, atol=1e-6 * seen.Y.max()
        )
        assert (abs(truth - exactly(seen.size)) <= exactly(seen.slop)).all()
        assert (exactly(score_ceilings(rows, T, 0.0)) >= truth).all()
        assert trace_floor(rows[0].T, T) <= truth[0]


def test_the_slop_covers_the_worst_case_of_the_standard_model():
    """A dot product of length m may err by m·u·Σ|a_i b_i|, though a real one seldom does."""
    for rows, T in [
        *list(products())[:8],
        (np.array([[[1.0] * 64], [[1, -1] * 32]]), np.ones((64, 1))),
    ]:
        seen = transform(rows, T)
        error = rows.shape[2] * 2.0**-53 * (np.abs(rows) @ np.abs(T))
        assert (seen.slop >= (error * (2 * np.abs(rows @ T) + error)).sum(axis=(1, 2))).all()


def test_the_slop_is_near_the_last_digit_whatever_the_units():
    units = np.array([1e-30, 1, 1e30])
    for scale in (1e-20, 1e20):
        seen = transform(gaussian(6, 2, 3) * units * scale, np.diag(1 / units))
        assert (seen.slop < 1e-13 * seen.size).all()


def test_the_error_of_factored_matrices_is_covered():
    """The true H may be Σ ffᵀ + error·diag(H)."""
    rows, L, error = gaussian(5, 2, 3) * 7, gaussian(3, 2, seed=1), 1e-3
    diagonals = (rows**2).sum(axis=1) / (1 - error)
    worst = ((rows @ L) ** 2).sum(axis=(1, 2)) + error * diagonals @ (L**2).sum(axis=1)
    assert (score_ceilings(rows, L, error) >= worst).all()
    trials = Candidates(rows)
    trials.error = error
    assert 1 <= proved_bound(trials, np.eye(3), L) * (L**2).sum() / worst.max() < 1.01


def test_the_proved_bound_is_just_above_the_exact_one():
    for seed in range(6):
        rows, K, L = gaussian(5, 2, 3, seed=seed), gaussian(3, 2), gaussian(3, 2, seed=9) / 99
        truth = scores(rows, L).max() / scores(K.T[None], L)[0]
        assert truth <= proved_bound(Candidates(rows), K, L) <= truth * (1 + 1e-12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_factor_that_proves_nothing_gives_infinity():
    trials, K = Candidates(np.eye(2) * 1e40), np.array([[1.0], [0]])
    for L in ([[0], [1]], [[0], [0]], [[1e140], [0]], [[np.nan], [1]]):
        assert proved_bound(trials, K, np.array(L, dtype=float)) == np.inf
