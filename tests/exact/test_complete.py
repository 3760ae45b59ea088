"""The complete search, against enumeration."""

import itertools

import numpy as np
import pytest
from sheets import rate_sheet

import eopt
from eopt.exact.search import complete
from eopt.exact.search.complete import CompleteSearch
from reproduce.benchmark.problems import quadratic_cube


def small_problem(seed):
    """Rows with ties among them, caps, a number of runs, fixed information and C = KKᵀ."""
    rng, r = np.random.default_rng(seed), 1 + (seed % 4 == 3)
    rows = rng.integers(-2, 3, (6, r, 3)) / 3 if seed % 2 else rng.standard_normal((6, r, 3)) / 2
    caps = [np.full(6, np.inf), np.ones(6), rng.integers(3, size=6) + [1, 1, 1, 1, 0, 0]][seed % 3]
    made = rng.standard_normal((int(seed % 5 < 2), 3)) / 2
    K = rng.standard_normal((3, 2)) if seed % 7 < 2 else np.eye(3)
    return rows, caps, 3 + seed // 2 % 2, made.T @ made + 1e-3 * np.eye(3), K


def values(rows, caps, runs, fixed, K):
    """Of every allowed design, by its sorted points."""
    found = {}
    for design in itertools.combinations_with_replacement(range(len(rows)), runs):
        if (np.bincount(design, minlength=len(rows)) <= caps).all():
            X = rows[list(design)].reshape(-1, rows.shape[2])
            found[design] = 1 / np.linalg.eigvalsh(K.T @ np.linalg.solve(fixed + X.T @ X, K))[-1]
    return found


@pytest.mark.parametrize("batch", [2**18, 40])
@pytest.mark.parametrize("seed", range(24))
def test_exactly_the_designs_over_t_are_offered(seed, batch, monkeypatch):
    monkeypatch.setattr(complete, "BATCH_ENTRIES", batch)
    rows, caps, runs, fixed, K = problem = small_problem(seed)
    truth, L = values(*problem), np.random.default_rng(seed).standard_normal((3, 1 + seed % 3))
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
    monkeypatch.setattr(CompleteSearch, "_has_hope", lambda *_: True)
    for effort in (1e-5, 2e-4, 2e-3):
        assert not search.run(1e-6, effort, lambda _: 1e-6, lambda: False)


def test_a_hopeless_search_is_not_begun(monkeypatch):
    nodes, branches = [], CompleteSearch._branches
    monkeypatch.setattr(
        CompleteSearch,
        "_branches",
        lambda self, at, t: nodes.append(len(at.M)) or branches(self, at, t),
    )
    F = quadratic_cube(3, 5)
    assert not rate_sheet(F, F[::9]).optimal
    assert 0 < sum(nodes) < 3000


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"repeats": False},
        {"caps": [2, 0, 1, 1, 2, 1, 1]},
        {"made": [[1, 1, 0]]},
        {"prior": np.diag([0, 0.1, 0])},
        {"subsystem": np.eye(3)[:, 1:]},
    ],
    ids=lambda options: "".join(options) or "plain",
)
def test_a_poor_sheet_is_replaced_by_the_best_and_only_that_is_optimal(options, monkeypatch):
    F, made = (
        np.random.default_rng(1).standard_normal((7, 3)),
        np.array(options.get("made", np.empty((0, 3)))),
    )
    caps = options.get("caps", 9 if options.get("repeats", True) else 1)
    total, K = 4 + len(made), options.get("subsystem", np.eye(3))
    fixed = made.T @ made + total * options.get("prior", 0) + 1e-13 * np.eye(3)
    truth = values(F[:, None], caps, 4, fixed, K)
    best, second = sorted(truth, key=truth.get, reverse=True)[:2]
    monkeypatch.setattr("eopt.exact.search.iterated.IteratedSearch.run", lambda _: None)
    monkeypatch.setattr("eopt.exact.search.levels.rounded", lambda *_: [np.array([0, 2, 3, 4])])
    found = eopt.exact_design(F, 4, **options)
    assert (tuple(found.rows), found.optimal) == (best, True)
    assert found.value == pytest.approx(truth[best] / total) and found.efficiency < 0.999
    assert rate_sheet(F, F[list(best)], **options).optimal
    assert not rate_sheet(F, F[list(second)], **options).optimal
    assert not eopt.exact_design(F, 4, effort=1e-5, **options).optimal


@pytest.mark.parametrize(("share", "optimal"), [(0.5e-4, True), (1.5e-4, False)])
def test_the_margin_is_that_of_a_tie(share, optimal):
    F = np.array([[1, 0], [0, 1], [0, np.sqrt(1 - share)], [0.5, 0.5]])
    assert rate_sheet(F, F[[0, 0, 2]]).optimal == optimal


def test_a_sheet_that_reaches_its_bound_is_optimal_and_one_past_it_is_not():
    F = np.array([[1.0], [2]])
    assert eopt.exact_design(F, 1000).optimal
    assert not rate_sheet(F, [[3]]).optimal


def test_no_proof_is_claimed_where_the_search_does_not_apply():
    F = quadratic_cube(2, 3)
    assert eopt.exact_design(F, 7, effort=0.05).optimal
    assert not eopt.exact_design(F, 7, effort=0.05, trade=1).optimal
    assert not eopt.exact_design(F, 7, effort=0.05, blocks=[7]).optimal
    assert not eopt.exact_design(F, 7, time_limit=0).optimal
    assert not eopt.exact_design(F + np.eye(6)[1] * 1e7, 7, effort=0.05).optimal
