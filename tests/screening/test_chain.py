"""An exact optimum is believed only if proved, and `screen` gives each rule the right problem."""

import dataclasses
import importlib
from fractions import Fraction

import numpy as np
import pytest
from problems import gaussian, quadratic

import eopt
from eopt import reference
from eopt.core.reduced import reduce_problem
from eopt.screening import chain, limits, rational, spectral
from eopt.screening.ellipsoid import enclose
from eopt.screening.pilot import make_pilot, proved_bound
from eopt.solver.span import find_span

HAIR = Fraction(1, 10**30)
exactly = np.frompyfunc(Fraction, 1, 1)


def square():
    """The quadratic model on a 5² grid, with an optimal pilot, a dual factor and its bound."""
    F = quadratic(5, 2)
    problem, support = reduce_problem(F), np.flatnonzero((F.round() == F).all(axis=1))
    weights = np.array([8.0, 2, 1])[np.count_nonzero(F[support, 1:3], axis=1)]
    L = np.array([[1.0, 0, 0, -2, 0, 0], [1, 0, 0, 0, 0, -2]]).T
    pilot = make_pilot(problem, find_span(problem), support, weights)
    return support.tolist(), pilot, L, proved_bound(problem.trials, problem.K, L)


def test_each_condition_of_optimality_is_checked_exactly():
    H = exactly(np.array([np.diag([1, 0]), np.diag([0, 4]), np.diag([1, 0])]))

    def optimal(u=(1, 0.25, 0), N=((1, 0), (0, 0.25)), K=((1, 0), (0, 1))):
        K, u, N = (exactly(np.array(x, dtype=object)) for x in (K, u, N))
        return rational._optimal(H, K, np.arange(3), u, N)

    quarter = Fraction(1, 4)
    assert optimal()
    assert optimal(u=(6, 3, 0), N=((1, 0.5), (0.5, 0.25)), K=((2,), (2,)))
    assert not optimal(u=(1 + HAIR, quarter, -HAIR))
    assert not optimal(u=(1 + HAIR, quarter - HAIR, 0))
    assert not optimal(u=(1, quarter, HAIR))
    assert not optimal(N=((1 + HAIR, 0), (0, quarter - HAIR)))
    assert not optimal(N=((1, 2 * quarter + HAIR), (2 * quarter + HAIR, quarter)))


def test_every_point_off_the_core_must_have_slack(monkeypatch):
    def slack_off(last, N=((1, 0), (0, 0)), error=0.0):
        problem = reduce_problem([[1, 0], [0, 5], [0.5, 0], [last, 0]])
        problem.trials.error = error
        return rational._slack_off(problem, np.array([0]), exactly(np.array(N)))

    monkeypatch.setattr(eopt.Candidates, "block_size", 2)
    assert slack_off(1 - 1e-9)
    assert not slack_off(1)
    assert not slack_off(1 - 1e-9, error=1e-6)
    assert not slack_off(0, N=((1, 0), (0, -1)))
    monkeypatch.setattr(np.linalg, "cholesky", lambda N: np.sqrt(N) * 0.9)
    assert not slack_off(1)


def test_products_of_fractions_are_exact():
    A, B = exactly(np.arange(6).reshape(2, 3)) / 7, exactly(np.arange(6).reshape(3, 2)) / 9 + HAIR
    assert (rational._times(A, B) == A @ B).all()
    A = exactly(np.array([[2**63 + 1, -1]], dtype=object))  # NumPy would make floats of these
    assert rational._times(A, A.T)[0, 0] == (2**63 + 1) ** 2 + 1


def test_an_exact_optimum_settles_the_support_only_if_both_checks_pass(monkeypatch):
    support, *arguments = square()
    assert rational.exact_support(*arguments).tolist() == support
    for check in ("_optimal", "_slack_off"):
        with monkeypatch.context() as patch:
            patch.setattr(rational, check, lambda *_: False)
            assert rational.exact_support(*arguments) is None


@pytest.mark.parametrize("limit", ["MAX_ENTRIES", "MAX_BITS"])
def test_the_search_for_an_exact_optimum_gives_up_at_its_limits(limit, monkeypatch):
    monkeypatch.setattr(rational, limit, 0)
    assert rational.exact_support(*square()[1:]) is None


def test_no_exact_optimum_is_claimed_for_an_irrational_factor():
    _, pilot, L, h = square()
    for size in (1e-3, 0.1):
        assert rational.exact_support(pilot, L + size * gaussian(6, 2), h) is None


def test_the_chain_keeps_the_support_among_the_points_given():
    support, *arguments = square()
    assert chain.best_keeps(*arguments).tolist() == support
    assert chain.best_keeps(*arguments, np.arange(1, 25)).tolist() == support[1:]


def test_the_chain_keeps_just_what_every_rule_keeps():
    for rank, mixing in [(1, 1e-3), (2, 0.1)]:
        F = gaussian(300, rank, 3)
        problem, best = reduce_problem(F), eopt.solve(F)
        weights = np.bincount(best.support, best.weights, 300) + mixing / 300
        pilot = make_pilot(problem, find_span(problem), np.arange(300), weights)
        h, seen = proved_bound(problem.trials, problem.K, best.dual_factor), pilot.see(F)
        keep = spectral.sharper_rule(pilot, seen, h, eigen=True) & enclose(pilot, h).keeps(seen)
        assert chain.best_keeps(pilot, best.dual_factor, h).tolist() == keep.nonzero()[0].tolist()


AXES = np.array([[1, 0], [0, 1], [0.5, 0], [0, 0.5]])


@pytest.mark.parametrize(
    ("general", "optimal"),
    [
        ({}, [1, 1, 0, 0]),
        ({"costs": [8, 1, 1, 1]}, [0, 1, 4, 0]),
        ({"prior": np.diag([9, 0])}, [0, 1, 0, 0]),
        ({"subsystem": [1, 0]}, [1, 0, 0, 0]),
    ],
    ids=["plain", "costs", "prior", "subsystem"],
)
def test_screen_finds_the_support_of_the_problem_posed(general, optimal):
    support = np.flatnonzero(optimal).tolist()
    assert set(support) <= set(eopt.screen(AXES, optimal, "paper", **general).keep) < {0, 1, 2, 3}
    for design in (optimal, None):
        found = eopt.screen(AXES, design, **general)
        assert found.core.tolist() == support
        assert found.removed == 4 - len(found.keep) > 0
        assert 0 <= found.outside_weight < 1e-6


def test_screen_is_safe_from_a_poor_design_with_a_poor_or_useless_factor():
    for factor in ([[1.0], [0.1]], [[0.0], [0.0]]):
        poor = eopt.Design(np.array([1, 2]), np.array([0.5, 0.5]), 9, 9, np.array(factor), 0, True)
        found = eopt.screen(AXES, poor)
        assert {0, 1} <= set(found.keep)
        assert np.isin([0, 1], found.core, invert=True).mean() <= found.outside_weight


def test_the_papers_rule_is_theorem_1_and_the_best_goes_further():
    F = gaussian(60, 2, 3)
    best = eopt.solve(F, 1e-3)
    weights = np.full(60, 1e-3)
    weights[best.support] += best.weights
    pilot = dataclasses.replace(best, support=np.arange(60), weights=weights)
    paper, further = eopt.screen(F, pilot, "paper"), eopt.screen(F, pilot)
    assert paper.keep.tolist() == reference.theorem_1(F.mT @ F, weights).keep.tolist()
    assert set(best.support) <= set(further.keep) < set(paper.keep)


def test_the_core_lies_within_what_is_kept():
    found = eopt.screen([[1], [0.99], [0.1]], [1, 0, 0.001])
    assert found.keep.tolist() == found.core.tolist() == [0]
    assert repr(found) == "Screening(keeps 1 of 3)"
    partly = dataclasses.replace(found, keep=np.arange(2), outside_weight=0.5, removed=1)
    assert repr(partly) == "Screening(keeps 2 of 3, weight outside a core of 1 <= 5.0e-01)"


def test_screen_keeps_everything_where_no_bound_is_proved(monkeypatch):
    module = importlib.import_module("eopt.screening.screen")
    monkeypatch.setattr(module, "proved_bound", lambda *_: np.inf)
    monkeypatch.setattr(module, "paper_bound", lambda *_, **__: (np.inf, np.eye(2)))
    assert eopt.screen(AXES, [1, 1, 0, 0]).removed == 0


def test_screen_keeps_everything_where_rounding_leaves_no_proof():
    vague = eopt.Candidates(AXES)
    vague.error = 0.3
    found = eopt.screen(vague, [1, 1, 0, 0])
    assert found.keep.tolist() == found.core.tolist() == [0, 1, 2, 3]
    assert (found.removed, found.outside_weight) == (0, 0)


def test_screen_refuses_a_singular_design_and_an_unknown_rule():
    with pytest.raises(eopt.InputError, match="singular"):
        eopt.screen(AXES, [1, 0, 1, 0])
    with pytest.raises(eopt.InputError, match="'best' or 'paper'"):
        eopt.screen(AXES, rule="sharp")


def test_screen_refuses_caps_constraints_and_a_design_made_under_them():
    under = dataclasses.replace(eopt.solve(AXES), multipliers=np.zeros(0))
    for options in ({"caps": 0.5}, {"constraints": []}, {"design": under}):
        with pytest.raises(eopt.InputError, match="does not hold under caps"):
            eopt.screen(AXES, **options)


def test_screen_names_the_steps_that_it_skips_and_then_keeps_more(monkeypatch):
    best, weights = eopt.solve(AXES), [1, 1, 0, 0]
    monkeypatch.setattr(limits, "ALL_RULES_UP_TO", 1)
    monkeypatch.setattr(limits, "FEW_IN_ALL", 1)
    monkeypatch.setattr(chain, "enclose", None)
    for design, rule, skipped in [
        (None, "paper", (limits.CLOSE_PILOT,)),
        (weights, "best", (limits.ELLIPSOID, limits.EXACT, limits.CLOSE_PILOT)),
        (best, "best", (limits.ELLIPSOID, limits.EXACT)),
    ]:
        with pytest.warns(UserWarning, match=f"skips {skipped[0]}"):
            found = eopt.screen(AXES, design, rule)
        assert (found.skipped, found.keep.tolist()) == (skipped, [0, 1])
    assert eopt.screen(AXES, weights, "paper").skipped == ()
    monkeypatch.setattr(limits, "FEW_ROWS", 0)
    monkeypatch.setattr(limits, "MAX_PASS", 0)
    with pytest.warns(UserWarning, match="skips Theorem 1"):
        found = eopt.screen(AXES, rule="paper")
    assert repr(found) == "Screening(keeps 4 of 4; skipped Theorem 1)"
    assert (found.core.tolist(), found.outside_weight) == ([0, 1, 2, 3], 0)
