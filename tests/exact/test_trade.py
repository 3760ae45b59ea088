"""Ties and trades against exhaustive search, and searches that are cut short."""

import itertools

import numpy as np
import pytest
from sheets import find_sheet, rate_sheet

import eopt
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.exact.sheet import Interrupted
from reproduce.benchmark.problems import quadratic

# The last column is small, so λ1 hardly depends on the others and many designs tie.
F = np.random.default_rng(0).integers(-3, 4, (9, 3)) * [1, 1, 1e-3]


def figures(rows):
    """λ1, and the geometric mean of the eigenvalues."""
    values = np.linalg.eigvalsh(F[rows].mT @ F[rows] / rows.shape[-1]).clip(0)
    return values[..., 0], values.prod(axis=-1) ** (1 / 3)


VALUES, VOLUMES = figures(np.array(list(itertools.combinations_with_replacement(range(9), 5))))


@pytest.mark.parametrize("trade", [0, 0.2, 1])
def test_a_trade_buys_the_largest_determinant_within_it(trade):
    within = VALUES.max() * (1 - max(trade, 1e-4)) <= VALUES
    value, volume = figures(eopt.exact_design(F, 5, trade=trade, effort=0.5).rows)
    assert value >= VALUES[within].min() * (1 - 1e-9)
    assert volume == pytest.approx(VOLUMES[within].max())


def test_a_tie_goes_to_the_larger_determinant():
    tied = np.array([[0, 0.1], [1, 0], [2, 0], [3, 0], [0.5, 0]])
    assert eopt.exact_design(tied, 3).rows.tolist() == [0, 0, 3]


def test_equal_eigenvalues_may_still_be_traded():
    even = np.array([[1, 0], [0, 1], [6, 6]])
    assert eopt.exact_design(even, 2).rows.tolist() == [0, 1]
    assert 2 in eopt.exact_design(even, 2, trade=1).rows


def test_a_comparison_leaves_the_sheet_alone_and_finds_the_largest_determinant():
    plain, sheet = (find_sheet(F, 5, compare=compare, effort=0.3) for compare in (False, True))
    assert np.array_equal(plain.rows, sheet.rows)
    assert sheet.trade_off().d_efficiency == pytest.approx(figures(sheet.rows)[1] / VOLUMES.max())
    rated, (value, volume) = rate_sheet(F, F[:5]), figures(np.arange(5))
    assert rated.value == pytest.approx(value)
    assert rated.trade_off().d_efficiency == pytest.approx(volume / VOLUMES.max())


@pytest.mark.parametrize("region", [F, Space([Axis(np.linspace(-1, 1, 21))] * 7, quadratic)])
def test_no_time_still_gives_a_sheet(region):
    sheet = find_sheet(region, 41, time_limit=0)
    assert sheet.stopped
    assert len(sheet.rows) == 41
    assert 0 < sheet.value <= sheet.bound


def test_an_interrupt_carries_the_best_sheet_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        find_sheet(F, 5, progress=interrupt)
    assert stop.value.sheet.value == pytest.approx(figures(stop.value.sheet.rows)[0])


@pytest.mark.parametrize("options", [{"trade": 5}, {"trade": "5%"}, {"time_limit": -1}])
def test_bad_settings_are_named(options):
    with pytest.raises(eopt.InputError, match=f"{next(iter(options))} must be"):
        eopt.exact_design(F, 5, **options)
