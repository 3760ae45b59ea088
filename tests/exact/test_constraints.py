"""Blocks, quotas, caps, limits and budgets against exhaustive search."""

import itertools

import numpy as np
import pytest
from scipy.linalg import helmert
from scipy.optimize import LinearConstraint
from sheets import find_sheet, rate_sheet

import eopt
from eopt.errors import ConflictError
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from reproduce.benchmark.problems import cube, quadratic, quadratic_cube


def every_count(n, runs):
    designs = np.array(list(itertools.combinations_with_replacement(range(n), runs)))
    return (designs[:, :, None] == np.arange(n)).sum(axis=1)


def least(F, counts, held=0):
    return np.linalg.eigvalsh(np.einsum("...n,ni,nj->...ij", counts, F, F) + held)[..., 0]


def in_blocks(F, rows, blocks):
    """The information on all but the intercept, with a column for each block projected out."""
    X, B = F[rows][..., 1:], np.eye(max(blocks) + 1)[blocks]
    return X.mT @ (np.eye(len(B)) - B @ np.linalg.pinv(B)) @ X


def small_case(seed):
    rng = np.random.default_rng(seed)
    F, x = rng.standard_normal((8, 3)), rng.integers(1, 6, 8) * 1.0
    halves = np.kron(np.eye(2), np.ones(4))
    kinds = [
        (None, [LinearConstraint(np.kron(np.eye(4), [1, 1]), [1, 1, 1, 2], [1, 1, 1, 2])]),
        (None, [LinearConstraint(x, ub=5 * x.mean() - 2)]),
        (None, [LinearConstraint(x, x[:5].sum(), x[:5].sum())]),
        (rng.permutation([0, 0, 1, 1, 1, 2, 2, 3]), []),
        (2, [LinearConstraint(halves, [2, 3], [2, 3]), LinearConstraint(x, lb=5 * x.mean())]),
        (None, [LinearConstraint(A, [2, 3], [2, 3]) for A in (halves, np.tile(np.eye(2), 4))]),
    ]
    return F, *kinds[seed % len(kinds)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_constraints_match_exhaustive_search(seed):
    F, caps, constraints = small_case(seed)
    made = F[:2] * 0.5 if seed >= 6 else F[:0]
    counts = every_count(8, 5)
    allowed = (counts <= (5 if caps is None else caps)).all(axis=1)
    for each in constraints:
        allowed &= ((each.lb <= counts @ each.A.T) & (counts @ each.A.T <= each.ub)).all(axis=1)
    best = least(F, counts[allowed], made.T @ made).max() / (5 + len(made))
    options = {"caps": caps, "constraints": constraints, "made": made}
    found = eopt.exact_design(F, 5, effort=0.3, **options)
    assert np.bincount(found.rows, minlength=8).tolist() in counts[allowed].tolist()
    assert found.value == pytest.approx(best, rel=1e-4)
    assert rate_sheet(F, F[[0] * 5], **options).bound >= best * (1 - 1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_budget_matches_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    F, costs, repeats = rng.standard_normal((7, 3)), rng.uniform(1, 3, 7), bool(seed % 3)
    prior = np.eye(3) * 0.01 * (seed % 2)
    counts = every_count(8, 9)[:, :7]
    counts = counts[(counts @ costs <= 9.5) & (counts <= (9 if repeats else 1)).all(axis=1)]
    best = least(F, counts, 9.5 * prior).max()
    options = {"costs": costs, "budget": 9.5, "repeats": repeats, "prior": prior}
    found = eopt.exact_design(F, None, effort=0.3, **options)
    assert np.bincount(found.rows, minlength=7).tolist() in counts.tolist()
    assert found.value == pytest.approx(best, rel=1e-4)
    over = rate_sheet(F, np.tile(F, (3, 1)), **options)
    assert over.value == pytest.approx(least(F, np.full(7, 3), 9.5 * prior))
    assert best <= over.bound <= 9.5 * eopt.solve(F, costs=costs, prior=prior).bound * (1 + 1e-6)


def test_the_bound_allows_for_the_constraints():
    F = np.array([[2.0, 0], [1, 0], [0, 2], [0, 1]])
    found = eopt.exact_design(F, 4, constraints=LinearConstraint([1, 0, 1, 0], ub=2))
    assert (found.value, found.bound) == pytest.approx((1.25, 1.25))


@pytest.mark.parametrize(
    ("seed", "sizes"), [(0, [3, 3]), (1, [2] * 3), (2, [4, 2]), (3, [3, 2, 1])]
)
@pytest.mark.slow
def test_blocks_match_exhaustive_search(seed, sizes):
    F = np.c_[np.ones(5), np.random.default_rng(seed).standard_normal((5, 2))]
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    each = [itertools.combinations_with_replacement(range(5), size) for size in sizes]
    designs = np.array([sum(parts, ()) for parts in itertools.product(*each)])
    caps = 2 if seed % 2 else None
    designs = designs[(designs[:, :, None] == range(5)).sum(axis=1).max(axis=1) <= (caps or 6)]
    best = np.linalg.eigvalsh(in_blocks(F, designs, blocks))[:, 0].max() / 6
    found = eopt.exact_design(F, 6, blocks=sizes, caps=caps, effort=0.3)
    assert found.blocks.tolist() == blocks.tolist()
    assert np.linalg.eigvalsh(in_blocks(F, found.rows, blocks))[0] / 6 == pytest.approx(found.value)
    assert found.value == pytest.approx(best, rel=1e-4)
    assert rate_sheet(F, F[[0] * 6], blocks=blocks, caps=caps).bound >= best


@pytest.mark.parametrize(("v", "b", "k"), [(7, 7, 3), (9, 12, 3), (13, 13, 4)])
@pytest.mark.slow
def test_balanced_incomplete_blocks(v, b, k):
    F = np.c_[np.ones(v), helmert(v).T]
    found = eopt.exact_design(F, b * k, blocks=[k] * b, effort=0.2)
    N = np.zeros((v, b))
    np.add.at(N, (found.rows, found.blocks), 1)
    assert np.array_equal(N @ N.T, 1 + (b * k / v - 1) * np.eye(v))
    assert rate_sheet(F, F[found.rows], blocks=found.blocks).optimal


@pytest.mark.slow
def test_a_surface_in_blocks_on_ranges_with_runs_made():
    space = Space([Axis(np.linspace(-1, 1, 41), continuous=True)] * 2, quadratic, separable=True)
    made = cube(2, 2)
    sheet = find_sheet(space, 8, blocks=[4, 4], made=quadratic(made), effort=0.1)
    F = quadratic(np.r_[made, sheet.rows])
    M = in_blocks(F, np.arange(12), np.r_[[2] * 4, sheet.blocks]) / 12
    assert sheet.value == pytest.approx(np.linalg.eigvalsh(M)[0])
    assert 0.5 * sheet.bound < sheet.value < sheet.bound


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ([([1, 1, 0, 0], 3, 9), ([1, 0, 0, 1], 0, 9), ([0, 0, 1, 1], 3, 9)], (0, 2)),
        ([([1, 0, 0, 1], 0, 9), ([2, 0, 4, 0], 3, 3)], (1,)),  # only fractions of runs can
    ],
)
def test_a_conflict_is_named(rows, named):
    with pytest.raises(ConflictError) as error:
        eopt.exact_design(cube(2, 2), 5, constraints=[LinearConstraint(*row) for row in rows])
    assert error.value.constraints == named


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": np.ones(9)}, "costs and a budget go together"),
        ({"costs": np.ones(9), "budget": 9}, "follows from a budget"),
        ({"runs": None, "costs": np.ones(9), "budget": 0.5}, "buys no run"),
        ({"runs": None, "costs": np.ones(9), "budget": -1}, "must be a positive number"),
        ({"runs": None, "costs": np.ones(9), "budget": 1e9}, "could buy over"),
        ({"runs": None, "costs": np.ones(9), "budget": 5}, "5 runs that the budget buys"),
        ({"caps": 0.9}, "caps"),
        ({"constraints": LinearConstraint(np.arange(9) < 3, ub=0)}, "estimate"),
        ({"blocks": [4, 3]}, "sum to 7"),
        ({"blocks": [2] * 4}, "at least 9 are needed"),
        ({"blocks": [4, 4], "subsystem": np.eye(6)}, "overall level"),
        ({"made_blocks": [0]}, "needs blocks"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(eopt.InputError, match=message):
        eopt.exact_design(quadratic_cube(2, 3), **{"runs": 8, **options})


@pytest.mark.parametrize("levels", [5, 201], ids=["listed", "sampled"])
def test_a_space_takes_constraints_as_functions_of_the_point(levels):
    def constraints(x):
        return [LinearConstraint(x[:, 0] > 0.2, 2, 2), LinearConstraint(x[:, 1], ub=-3)]

    space = Space([Axis(np.linspace(-1, 1, levels))] * 3, lambda x: np.c_[x[:, 0] ** 0, x])
    rows = find_sheet(space, 7, constraints=constraints, effort=0.03).rows
    assert (rows[:, 0] > 0.2).sum() == 2 and rows[:, 1].sum() <= -3 + 1e-9
    bought = find_sheet(space, None, costs=lambda x: 2 + x[:, 0], budget=9.5, effort=0.03)
    assert (2 + bought.rows[:, 0]).sum() <= 9.5 and 0 < bought.value <= bought.bound
