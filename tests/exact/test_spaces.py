"""Regions that are never listed: their bounds against enumeration, and the sheets found on them."""

import itertools

import numpy as np
import pytest
from sheets import find_sheet, rate_sheet

import eopt
from eopt.exact.bounds.bound import Scope
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.exact.starts import arrays
from reproduce.benchmark.problems import cube, quadratic, quadratic_cube


def box(factors, levels, model=quadratic, continuous=False, **more):
    axes = [Axis(np.linspace(-1, 1, levels), continuous=continuous)] * factors
    return Space(axes, model, separable=True, **more)


def linear(x):
    return np.c_[np.ones(len(x)), x]


def curved(x):
    a, b, c = x.T
    return np.c_[a**0, np.sqrt(a + 1), np.sin(5 * b) * a, abs(c - 0.3), (c > 0) * b**3, a * b * c]


def random_space(seed):
    """Three factors, with a random plane or quadric through them, or in a mixture."""
    rng = np.random.default_rng(seed)
    b, Q = rng.standard_normal(3), rng.standard_normal((3, 3)) * (seed % 3 == 1)

    def slack(x):
        return 0.2 + x @ b + np.einsum("ki,ij,kj->k", x, Q, x)

    more = {"mixture": [0, 2], "total": 0.5} if seed % 3 == 2 else {}
    model = curved if seed % 2 else quadratic
    return box(3, 13, model, allowed=lambda x: slack(x) >= 0, slack=slack, **more)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_bound_from_a_sample_holds_for_the_whole_grid(seed, monkeypatch):
    for name, value in [("MAX_LISTED", 0), ("SAMPLE", 30), ("ROUNDS", 1)]:
        monkeypatch.setattr(f"eopt.exact.working.{name}", value)
    monkeypatch.setattr("eopt.exact.bounds.maximum.QUICK_PASS", 0)
    monkeypatch.setattr("eopt.exact.bounds.branch.MAX_ROUNDS", 12)
    space = random_space(seed)
    F = space.rows(space.listed())[:, 0]
    options = {"made": 3 * F[:2], "prior": np.eye(F.shape[1]) / 50} if seed else {}
    sheet, listed = (rate_sheet(region, F[:12], **options) for region in (space, F))
    assert sheet.scope == Scope.REGION
    assert sheet.value == pytest.approx(listed.value)
    assert listed.reached * (1 - 1e-9) <= sheet.bound < np.inf


def test_the_bound_on_a_range_covers_the_settings_between_the_levels():
    def cubic(x):
        return x ** np.arange(4)

    on_levels, on_range = (rate_sheet(box(1, 4, cubic, c), np.eye(4)) for c in (False, True))
    assert on_levels.bound < 0.039
    assert on_range.bound >= 1 / 25  # the optimum, on the Chebyshev points


@pytest.mark.parametrize(("half", "scope"), [(30, Scope.SAMPLED), (1e-4, Scope.LEVELS)])
def test_a_model_that_is_no_product_claims_only_what_a_table_shows(half, scope):
    def emax(x):
        return np.c_[x / (half + x), half * x / (half + x) ** 2, x**0, x / 100]

    space = Space([Axis(np.linspace(0, 100, 11), continuous=True)], emax)
    K = np.eye(4)[:, :2] * [1, 1e-9 * half**2]
    sheet = rate_sheet(space, np.eye(4), subsystem=K)
    assert sheet.scope == scope
    if scope == Scope.SAMPLED:
        fine = emax(np.linspace(0, 100, 9001)[:, None])
        assert sheet.bound >= eopt.solve(fine, subsystem=K).value


@pytest.mark.parametrize("runs", range(4, 52, 4))
def test_hadamard_matrices(runs):
    H = arrays.hadamard(runs)
    assert np.array_equal(H.T @ H, runs * np.eye(runs))


@pytest.mark.parametrize(("levels", "runs"), [([5] * 8, 125), ([3] * 7, 18), ([2, 3, 4, 6], 144)])
def test_orthogonal_arrays(levels, runs):
    def balanced(array):
        pairs = itertools.combinations(zip(array.T, levels, strict=True), 2)
        return all(np.ptp(np.bincount(a * q + b, minlength=p * q)) == 0 for (a, p), (b, q) in pairs)

    assert any(balanced(x) for x in arrays.arrays(levels, runs) if runs % len(x) == 0)


def test_two_level_designs_are_orthogonal():
    sheet = find_sheet(box(27, 2, linear), 28, effort=0.01)
    assert (sheet.value, sheet.bound) == pytest.approx((1, 1))
    assert eopt.exact_design(linear(cube(10, 2)), 16, effort=0.01).value == pytest.approx(1)


@pytest.mark.slow
def test_gradients_pass_the_best_of_the_exchanges():
    sheet = find_sheet(box(6, 21), 36, effort=0.04)
    F = quadratic(sheet.rows)
    assert sheet.value == pytest.approx(np.linalg.eigvalsh(F.T @ F / 36)[0])
    assert sheet.value > 0.12  # exchanges reach 0.114 on five levels; seeds give 0.128 to 0.138
    assert (sheet.bound, sheet.scope) == (pytest.approx(0.2), Scope.REGION)


def test_branching_ends_with_a_close_bound_where_a_spline_cannot_meet_its_tolerance():
    def logs(x):
        return (np.log10(x) / 2) ** np.arange(3)

    space = Space([Axis(np.geomspace(0.01, 100, 5), continuous=True)], logs, separable=True)
    assert 0.2 <= rate_sheet(space, np.eye(3)).bound <= 0.201


@pytest.mark.slow
def test_a_finer_grid_is_no_worse():
    values = [eopt.exact_design(quadratic_cube(3, n), 13, effort=0.03).value for n in (3, 5, 9)]
    assert all(a * (1 - 1e-4) <= b for a, b in itertools.pairwise(values))


@pytest.mark.parametrize("repeats", [True, False])
@pytest.mark.slow
def test_every_run_is_in_the_region(repeats):
    def allowed(x):  # there is no slack, so the search knows no formula for it
        return x[:, 0] * x[:, 3] < 0.05

    axes = [Axis(np.arange(10, 61) / 100)] * 3 + [Axis(np.linspace(-1, 1, 201))]
    space = Space(axes, np.asarray, allowed, mixture=range(3), separable=True)
    rows = find_sheet(space, 9, repeats=repeats, effort=0.02).rows
    assert rows[:, :3].sum(axis=1) == pytest.approx(np.ones(9))
    assert allowed(rows).all()
    assert all(np.isin(x, axis.levels).all() for x, axis in zip(rows.T, axes, strict=True))
    assert repeats or len(np.unique(rows, axis=0)) == 9
