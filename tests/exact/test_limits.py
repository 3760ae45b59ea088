"""The groups and sums of the tabu search, against the constraints as they were given."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from eopt.core.constraints import as_constraints
from eopt.exact.search.limits import Limits


def limits_for(A, low, high):
    given = as_constraints(None, LinearConstraint(np.array(A, float), low, high), len(A[0]))
    return Limits(np.inf, given)


def test_of_quotas_that_cross_the_smaller_sets_are_the_groups():
    wide, narrow = np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))
    limits = limits_for(np.vstack([wide, narrow]), [3, 3, 2, 2, 2], [3, 3, 2, 2, 2])
    assert limits.groups.tolist() == [2, 3, 4, 2, 3, 4]
    assert limits.excess(np.ones(6, int), np.arange(6))[0] == 0
    assert limits.excess(np.array([2, 1, 1, 0, 1, 1]), np.arange(1))[0] > 0


def test_only_a_fixed_total_of_equal_terms_makes_a_group():
    A = [[2, 2, 0, 0, 0, 0], [0, 0, 1, 2, 0, 0], [0, 0, 0, 0, 1, 1], [0] * 6]
    assert limits_for(A, [4, 3, 1, 0], [4, 3, 2, 0]).groups.tolist() == [0, 0, -1, -1, -1, -1]
    assert limits_for(A[:1], 4, 4).sums is None
    assert limits_for(A[1:], -np.inf, np.inf).sums is None


@pytest.mark.parametrize("seed", range(5))
def test_the_excess_is_zero_just_for_allowed_designs_and_its_changes_are_right(seed):
    rng = np.random.default_rng(seed)
    A, totals = rng.integers(-3, 4, (3, 7)) / 10, rng.integers(1, 3, 7)
    low, high = A @ totals + [-0.2, -np.inf, -0.1], A @ totals + [0.1, 0.3, np.inf]
    limits, each, kinds = limits_for(A, low, high), np.arange(7), set()
    totals = totals + np.eye(7, dtype=int)[seed] * (seed % 2)
    now, changes = limits.excess(totals, each)
    for leaving, entering in np.ndindex(7, 7):
        moved = totals - (each == leaving) + (each == entering)
        excess = limits.excess(moved, each)[0]
        allowed = ((low - 1e-9 <= A @ moved) & (A @ moved <= high + 1e-9)).all()
        assert (excess == 0) == allowed
        assert now + changes[leaving, entering] == pytest.approx(excess, abs=1e-9)
        kinds.add(allowed)
    assert len(kinds) == 2


def test_no_changes_are_computed_far_from_every_limit():
    limits, totals = limits_for([[1, 2, 3]], -np.inf, 10), np.array([2, 1, 1])
    assert limits.excess(totals, np.arange(3)) == (0, None)
    assert limits.excess(totals + [0, 1, 0], np.arange(3))[1].max() > 0
