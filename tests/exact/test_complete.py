"""The complete search, against enumeration."""

import numpy as np
import pytest
from sheets import all_values

from eopt.exact.search import complete
from eopt.exact.search.complete import CompleteSearch


def small_problem(seed):
    """Rows with ties among them, caps, a number of runs, fixed information and C = KKᵀ."""
    rng, r = np.random.default_rng(seed), 1 + (seed % 4 == 3)
    rows = rng.integers(-2, 3, (6, r, 3)) / 3 if seed % 2 else rng.standard_normal((6, r, 3)) / 2
    caps = [np.full(6, np.inf), np.ones(6), rng.integers(3, size=6) + [1, 1, 1, 1, 0, 0]][seed % 3]
    made = rng.standard_normal((int(seed % 5 < 2), 3)) / 2
    K = rng.standard_normal((3, 2)) if seed % 7 < 2 else np.eye(3)
    return rows, caps, 3 + seed // 2 % 2, made.T @ made + 1e-3 * np.eye(3), K


@pytest.mark.parametrize("seed", range(24))
def test_exactly_the_designs_over_t_are_offered(seed, monkeypatch):
    monkeypatch.setattr(complete, "BATCH_ENTRIES", 2**18 if seed % 5 else 100)
    rows, caps, runs, fixed, K = problem = small_problem(seed)
    truth, L = all_values(*problem), np.random.default_rng(seed).standard_normal((3, 1 + seed % 3))
    search = CompleteSearch(rows, caps, runs, fixed, K @ K.T, L)
    ranked = sorted(truth.values(), reverse=True)
    for t in (ranked[0] * 1.0001, ranked[0] * 0.9999, ranked[len(ranked) // 3] * 0.9999):
        offered = []

        def better(points, offered=offered, t=t):
            offered.append(tuple(sorted(points)))
            return t

        assert search.run(t, 1.0, better, lambda: False)
        assert sorted(offered) == sorted(design for design, value in truth.items() if value > t)


def test_a_design_just_at_t_is_not_lost_to_rounding():
    search, offered = (
        CompleteSearch(
            np.eye(3)[:, None] / 7, np.ones(3), 3, np.zeros((3, 3)), np.eye(3), np.eye(3)
        ),
        [],
    )
    assert search.run(1 / 49, 1.0, lambda points: offered.append(points) or 1, lambda: False)
    assert len(offered) == 1


def test_a_search_that_is_stopped_or_runs_out_of_work_proves_nothing(monkeypatch):
    rows, caps, runs, fixed, K = small_problem(0)
    search = CompleteSearch(rows, caps, runs, fixed, K @ K.T, np.eye(3))
    assert search.run(1e-6, 1.0, lambda _: 1e-6, lambda: False)
    assert not search.run(1e-6, 1.0, lambda _: 1e-6, lambda: True)
    offered = []
    assert not search.run(1e-6, 1.0, lambda x: offered.append(x) or 1e-6, lambda: bool(offered))
    assert len(offered) == 1
    assert not search.run(1e-6, 1e-5, lambda _: 1e-6, lambda: False)
    monkeypatch.setattr(CompleteSearch, "_may_finish", lambda *_: True)
    for effort in (1e-5, 2e-4, 2e-3):
        assert not search.run(1e-6, effort, lambda _: 1e-6, lambda: False)
