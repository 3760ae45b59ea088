"""With many parameters, screening leaves out the dear rules, and says so."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import eopt
from eopt.screening import chain, limits

M = 110
F = np.vstack([np.eye(M), np.eye(M)[:20] / 2])  # the optimum is even on the first M
EVEN = np.r_[np.ones(M), np.zeros(20)]


def test_the_cheap_rules_still_remove(monkeypatch):
    monkeypatch.setattr(chain, "enclose", None)
    monkeypatch.setattr(chain, "exact_optimum", None)
    short = np.vstack([F, np.eye(M)[:5] / 20])
    with pytest.warns(UserWarning, match="110 parameters, screening skips the ellipsoid"):
        found = eopt.screen(csr_array(short))
    assert found.skipped == ("the ellipsoid", "the exact optimum")
    assert set(range(M)) <= set(found.keep) <= set(range(len(F)))
    assert found.core.tolist() == list(range(M))
    assert "skipped the ellipsoid" in repr(found)


def test_theorem_1_takes_the_least_eigenvectors():
    scales = np.r_[1, np.full(M - 1, 1e3)]
    found = eopt.screen(F * scales, EVEN / scales[np.arange(len(F)) % M] ** 2 + 1e-9, "paper")
    assert found.skipped == ()
    assert set(range(M)) <= set(found.keep) and M not in found.keep


def test_many_trials_get_a_rough_pilot(monkeypatch):
    monkeypatch.setattr(limits, "FEW_IN_ALL", M)
    with pytest.warns(UserWarning, match="skips solving past a gap of 0.01 as"):
        assert set(range(M)) <= set(eopt.screen(F, rule="paper").keep)


def test_where_every_rule_is_too_dear_all_points_stay(monkeypatch):
    monkeypatch.setattr("eopt.screening.screen.find_pilot", None)
    with pytest.warns(UserWarning, match="the spectral rule, Theorem 1"):
        found = eopt.screen(np.tile(F, (300, 1)), prior=np.eye(M))
    assert (found.removed, len(found.core), found.outside_weight) == (0, 39000, 0)


def test_up_to_the_limit_nothing_is_skipped():
    assert eopt.screen(np.eye(100), np.ones(100), "paper").skipped == ()
    assert limits.too_dear(eopt.core.reduced.reduce_problem(np.ones((5000, 100)))) == []
