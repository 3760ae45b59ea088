"""What eopt.screen keeps. test_safety.py checks that it never deletes too much."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from instances import cases, make_case
from problems import dense, gaussian, paper, quadratic

import eopt
from eopt import reference


def test_the_papers_example_keeps_its_three_lines():
    F = paper()
    lines = np.flatnonzero(np.isin(F[:, 1], [-1, -0.325, 0.35]))
    assert len(lines) == 325
    for design in (None, eopt.solve(F), dense(eopt.solve(F), len(F))):
        screening = eopt.screen(F, design)
        assert np.array_equal(screening.keep, lines)
        assert (screening.removed, screening.outside_weight) == (14376, 0)


@pytest.mark.parametrize("F, count", [(paper("interaction"), 9), (gaussian(50_000, 8), 36)])
def test_a_unique_optimum_keeps_just_its_support(F, count):
    keep = eopt.screen(F).keep
    assert len(keep) == count
    assert np.array_equal(keep, eopt.solve(F).support)


def test_weights_alone_are_enough_where_the_smallest_eigenvalue_is_repeated():
    F = paper("interaction")
    weights = dense(eopt.solve(F, 1e-9), len(F))
    assert len(eopt.screen(F, weights).keep) == 9
    assert len(eopt.screen(F, weights, "paper").keep) > 1000


@pytest.mark.parametrize("levels, factors", [(21, 3), (401, 2), (7, 4)])
def test_an_exact_optimum_settles_a_degenerate_grid(levels, factors):
    F = quadratic(levels, factors)
    assert np.array_equal(eopt.screen(F).keep, np.flatnonzero((F.round() == F).all(axis=1)))


def test_without_an_exact_optimum_only_the_core_is_small():
    rotation = np.linalg.qr(gaussian(10, 10))[0]
    F = quadratic(21, 3)
    screening = eopt.screen(F @ rotation)
    assert len(screening.keep) > 1000
    assert np.array_equal(screening.core, np.flatnonzero((F.round() == F).all(axis=1)))
    assert 0 < screening.outside_weight < 1e-6
    assert "core of 27" in repr(screening)


@pytest.mark.parametrize("mixing", [1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("F", [paper(), gaussian(2000, 2, 3)], ids=["paper", "rank 2"])
def test_the_papers_rule_is_the_references(F, mixing):
    design = eopt.solve(F)
    pilot = np.full(len(F), mixing / len(F))
    pilot[design.support] += (1 - mixing) * design.weights
    expected = reference.theorem_1(F if F.ndim == 2 else F.mT @ F, pilot).keep
    assert len(expected) < len(F)
    assert len(np.setxor1d(eopt.screen(F, pilot, "paper").keep, expected)) <= 2  # on the boundary


@settings(max_examples=settings().max_examples // 12)  # test_safety.py tries more
@given(cases())
@example(make_case("cross", 1078, 1e-13, rank=2, stretch=256))  # rounding outweighs the gap
def test_best_keeps_nothing_that_the_papers_rule_deletes(case):
    F = case.candidates
    for design in (case.pilot, eopt.solve(F, 1e-3), eopt.evaluate(F, case.pilot), None):
        assert np.isin(eopt.screen(F, design).keep, eopt.screen(F, design, "paper").keep).all()


def test_general_matrices_and_lazy_grids_are_screened_like_arrays():
    rows = gaussian(5000, 3, 4)
    matrices = eopt.Candidates.from_information(rows.mT @ rows)
    assert np.array_equal(eopt.screen(matrices).keep, eopt.solve(rows).support)
    grid = eopt.Candidates.from_grid([np.arange(-500, 501) / 500], lambda x: x ** np.arange(4))
    assert list(grid.points(eopt.screen(grid).keep)[:, 0]) == [-1, -0.5, 0.5, 1]


def test_bad_pilots_and_rules_are_refused():
    F = quadratic(5, 1)
    with pytest.raises(eopt.InputError, match="singular"):
        eopt.screen(F, [1, 0, 0, 0, 1])
    with pytest.raises(eopt.InputError, match="not for these 5 candidates"):
        eopt.screen(F, eopt.solve(quadratic(21, 1)))
    with pytest.raises(eopt.InputError, match="'best' or 'paper'"):
        eopt.screen(F, rule="sharp")
