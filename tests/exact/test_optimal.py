"""When a sheet is called optimal, and when it is not."""

import numpy as np
import pytest
from sheets import all_values, rate_sheet

import eopt
from eopt.exact.search.complete import CompleteSearch
from eopt.exact.sheet import Interrupted
from reproduce.benchmark.problems import quadratic_cube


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
    truth = all_values(F[:, None], caps, 4, fixed, K)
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


def test_an_interrupt_after_the_proof_keeps_it(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("eopt.exact.search.driver.Search.break_ties", interrupt)
    with pytest.raises(Interrupted) as stop:
        eopt.exact_design(quadratic_cube(2, 3), 7, effort=0.05)
    assert stop.value.sheet.optimal


def test_no_proof_is_claimed_where_the_search_does_not_apply():
    F = quadratic_cube(2, 3)
    assert eopt.exact_design(F, 7, effort=0.05).optimal
    assert not eopt.exact_design(F, 7, effort=0.05, trade=1).optimal
    assert not eopt.exact_design(F, 7, effort=0.05, blocks=[7]).optimal
    assert not eopt.exact_design(F, 7, time_limit=0).optimal
    assert not eopt.exact_design(F + np.eye(6)[1] * 1e7, 7, effort=0.05).optimal
