"""The bound of an exact design holds against every design of its size."""

import dataclasses
import itertools

import numpy as np
import pytest

import eopt

# Each point lies on an axis, so M is diagonal and its eigenvalues are sums of whole numbers.
AXES = np.array([[3, 0], [2, 0], [1, 0], [0, 3], [0, 2], [0, 1]])


def find_only(monkeypatch, rows):
    monkeypatch.setattr("eopt.exact.search.iterated.IteratedSearch.run", lambda *_: None)
    monkeypatch.setattr("eopt.exact.search.levels.rounded", lambda *_: [rows])
    monkeypatch.setattr("eopt.exact.search.complete.CompleteSearch.run", lambda *_: False)


@pytest.mark.parametrize("repeats", [True, False])
def test_the_bound_counts_the_runs_made_and_the_prior(repeats):
    choose = itertools.combinations_with_replacement if repeats else itertools.combinations
    for made, prior in [([], 0), ([[4, 0], [0, 4]], 0), ([], 5), ([[4, 0], [0, 4]], 5)]:
        made = np.reshape(made, (-1, 2))
        general = {"prior": prior * np.eye(2)} if prior else {}

        def value(rows, made=made, prior=prior):
            return prior + (np.r_[AXES[list(rows)], made] ** 2).mean(axis=0).min()

        best = max(map(value, choose(range(6), 4)))
        found = eopt.exact_design(AXES, 4, repeats=repeats, made=made, effort=0.01, **general)
        assert len(found.rows if repeats else set(found.rows)) == 4
        assert found.value == pytest.approx(value(found.rows), rel=1e-9)
        assert best * (1 - 1e-15) <= found.bound <= best * 1.001


def test_the_bound_without_repeats_holds_where_the_search_is_stopped(monkeypatch):
    made = np.array([[4, 0], [0, 4]])
    poor = np.array([1, 2, 4, 5])
    find_only(monkeypatch, poor)
    for K, size in [(None, 1), (3 * np.eye(2), 9)]:
        found = eopt.exact_design(AXES, 4, repeats=False, made=made, prior=np.eye(2), subsystem=K)
        assert found.value == pytest.approx((1 + 21 / 6) / size)
        assert (1 + 29 / 6) * (1 - 1e-15) <= found.bound * size <= (1 + 29 / 6) * 1.001


def test_progress_reports_the_same_claims():
    seen = []
    found = eopt.exact_design(AXES, 3, effort=0.01, progress=seen.append)
    assert [step.round for step in seen] == list(range(1, len(seen) + 1))
    for result in (found, seen[-1]):
        assert (result.value, result.bound) == pytest.approx((3, 4.5))
    assert (seen[-1].gap, found.efficiency) == pytest.approx((1 / 3, 2 / 3))
    assert abs(found.worst_direction @ (AXES[found.rows] ** 2).sum(axis=0)) == pytest.approx(9)


def test_a_singular_design_is_never_returned(monkeypatch):
    find_only(monkeypatch, np.array([0, 0]))
    with pytest.raises(eopt.SolverError, match="singular"):
        eopt.exact_design(AXES, 2)


def test_a_bound_from_a_solve_that_stopped_short_says_so(monkeypatch):
    def stopped(*args, **options):
        return dataclasses.replace(eopt.solve(*args, **options), value=1.0, converged=False)

    assert eopt.exact_design(AXES, 2).converged
    monkeypatch.setattr("eopt.exact.working.solve_quietly", stopped)
    assert eopt.exact_design(AXES, 2).converged is False
