"""The value and the bound of runs in blocks, against a model with a parameter for each block."""

import itertools

import numpy as np
import pytest
from problems import gaussian
from scipy.linalg import block_diag
from sheets import rate_sheet, specified, working_set

from eopt import InputError
from eopt.exact import blocks
from eopt.exact.bounds import blocks as bounds
from eopt.exact.bounds.upper import UpperBound

X = np.array([-1, 0.25, 1])
F = np.c_[X**0, X, X**2]


def value(rows, labels, K, prior=None):
    """Per run. The blocks' effects are nuisance parameters, of which the prior says nothing."""
    Z = np.equal.outer(labels, np.unique(labels))
    M = np.c_[rows, Z].T @ np.c_[rows, Z] / len(rows)
    M += 0 if prior is None else block_diag(prior, 0 * Z.T @ Z)
    K = np.pad(K, ((0, Z.shape[1]), (0, 0)))
    inverse = np.linalg.pinv(M, rcond=1e-12, hermitian=True)
    return np.allclose(M @ inverse @ K, K) / np.linalg.eigvalsh(K.T @ inverse @ K)[-1]


@pytest.mark.parametrize("columns", [[0, 1, 2], [1, 2]], ids=["intercept", "none"])
def test_a_plan_in_blocks_is_valued_with_the_runs_made_and_the_prior(columns):
    f, K = F[:, columns] * 3, np.eye(3)[columns, 1:] @ [[1, 0], [1, 2]]
    plan, made, labels = f[[0, 1, 2, 2, 0]], f[[1, 0, 2, 1]], [0, 1, 0, 1, 1]
    root = gaussian(3, 3)[:2, columns] * [0, 1, 1][-len(columns) :]
    for prior in (None, root.T @ root):
        options = {"made": made, "made_blocks": [7, 8, 7, 8], "prior": prior, "subsystem": K}
        rated = rate_sheet(f, plan, blocks=labels, **options)
        truth = value(np.r_[plan, made], [*labels, 7, 8, 7, 8], K, prior)
        assert rated.value == pytest.approx(truth) and truth < rated.bound


def test_a_prior_loses_what_it_says_of_the_level():
    root, units = gaussian(3, 3), np.array([1e-9, 1, 1e9])
    for P in (root.T @ root, root[:2].T @ root[:2], np.diag([1.0, 0, 2])):
        for u in (np.array([2.0, 0, 0]), np.array([1.0, 2, 0])):
            left = (
                blocks.marginal_prior(P * units * units[:, None], u / units)
                / units
                / units[:, None]
            )
            assert np.allclose(left, P - np.outer(P @ u, P @ u) / (u @ P @ u), rtol=0, atol=1e-12)


@pytest.mark.parametrize("listed", [True, False])
def test_no_design_in_blocks_beats_the_bound(listed, monkeypatch):
    monkeypatch.setattr(bounds, "MAX_WHOLE", 100 * listed)
    K, P = np.eye(3)[:, 1:] * 2, np.diag([0, 0.1, 0.2])
    for sizes, made, prior in [((2, 2, 2), F[:0], None), ((2, 3), F[[0, 1]], P)]:
        labels = np.repeat(range(len(sizes) + 1), [*sizes, len(made)])
        each = (itertools.combinations_with_replacement(range(3), size) for size in sizes)
        designs = {
            tuple(sorted(design, key=lambda b: (len(b), b))) for design in itertools.product(*each)
        }
        best = max(value(np.r_[F[list(sum(d, ()))], made], labels, K, prior) for d in designs)
        options = {"blocks": sizes, "made": made, "prior": prior, "subsystem": K}
        working, best = working_set(F, sum(sizes), **options), best * len(labels)
        whole = bounds.whole_block_bound(working).value
        assert best <= UpperBound(working).least.value <= whole < 2.5 * best


def test_blocks_of_one_run_add_no_bound():
    assert bounds.whole_block_bound(working_set(F, 2, blocks=[1, 1])).value == np.inf


def test_the_bound_for_a_slope_by_hand(monkeypatch):
    """A block of 2 has a scatter of at most 2, and one of 3 has 8/3, or by pairs alone 4."""
    options = {"blocks": [2, 3, 3], "made": F[[0, 2], :2], "subsystem": [0, 2]}
    region = working_set(F[:, :2], 8, **options)
    for limit, most in [("MAX_PAIRED", 8 / 3), ("MAX_WHOLE", 4)]:
        monkeypatch.setattr(bounds, limit, 3)
        truth = (2 + 2 * most + 2) / 4
        assert truth < bounds.whole_block_bound(region).value < truth * (1 + 1e-11)
    monkeypatch.setattr(bounds, "MAX_PAIRED", 2)
    assert bounds.whole_block_bound(region).value == np.inf


@pytest.mark.parametrize("k", [3, 5, 6, 7])
def test_a_prior_on_contrasts_alone_is_kept_whole(k):
    sheet = rate_sheet(np.eye(k), np.eye(k), blocks=[0] * k, prior=np.eye(k) - 1 / k)
    assert (sheet.value, sheet.bound) == pytest.approx((1 + 1 / k, 1 + 1 / k))


def test_a_treatment_that_only_the_runs_made_have_is_part_of_the_constant():
    I = np.eye(3)
    sheet = rate_sheet(I[:2], I[:2], blocks=[0, 0], made=I)
    contrasts = np.array([[1, -1, 0], [1, 1, -2]]).T / np.sqrt([2, 6])
    assert sheet.value == pytest.approx(value(I[[0, 1, 0, 1, 2]], [0, 0, 1, 1, 1], contrasts))
    with pytest.raises(InputError, match="overall level"):
        rate_sheet(I[:2], I[:2], blocks=[0, 0], made=I, subsystem=I[2])


def test_rounded_blends_among_the_runs_made_leave_the_constant_alone():
    I = np.eye(3)
    rounded, exact = (
        rate_sheet(I, I, blocks=[0] * 3, made=np.vstack([I, [third] * 3])).value
        for third in (0.333, 1 / 3)
    )
    assert rounded == pytest.approx(exact, rel=1e-3)


def test_runs_made_far_off_the_constant_do_not_inflate_the_value():
    blends, made = np.eye(3), np.array([[3.0, 0, 0], [0, 1, 0], [0, 0, 0.5]])
    sheet = rate_sheet(blends, blends, blocks=[0, 0, 0], made=made)
    X = np.c_[np.r_[made, blends], np.repeat(np.eye(2), 3, axis=0)]
    K = specified(blends, blends, blocks=[0, 0, 0], made=made)[0].K
    variance = K.T @ np.linalg.inv(X.T @ X)[:3, :3] @ K
    assert sheet.value == pytest.approx(1 / np.linalg.eigvalsh(variance)[-1] / 6)
    assert sheet.value <= sheet.bound * (1 + 1e-9)


def test_a_block_is_centred_on_the_mean_of_its_runs():
    rows = np.array([1.0, 5, 7, 2, 8]).reshape(5, 1, 1)
    found = blocks.centred(rows, np.array([3, 1, 2, 1, 2]), np.array([0, 0, 1, 2, 2]))
    assert found.ravel() == pytest.approx([-1, 3, 0, -4, 2])
    alone = blocks.centred(rows[:3], np.ones(3), np.array([0, 0, 1]))
    assert alone.ravel() == pytest.approx([-2, 2, 0])
