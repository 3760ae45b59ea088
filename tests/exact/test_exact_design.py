"""eopt.exact_design against exhaustive search, known optima and its own promises."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import eopt
from eopt.exact.search import tuning
from eopt.exact.search.exchange import exchange_ratios, spectrum
from eopt.exact.search.objective import Objective
from eopt.exact.starts import cover as _cover
from eopt.exact.starts.apportion import efficient_rounding
from reproduce.benchmark.problems import cube, quadratic, quadratic_cube


def information(F):
    rows = F.reshape(len(F), -1, F.shape[-1])
    return np.einsum("nri,nrj->nij", rows, rows)


def values(M, K=None):
    """The largest t with M ⪰ t·KKᵀ for each of a stack of well-scaled matrices."""
    if K is None:
        return np.linalg.eigvalsh(M)[..., 0]
    K = K.reshape(len(K), -1)
    inverse = np.linalg.pinv(M, rcond=1e-11, hermitian=True)
    estimable = np.abs(M @ inverse @ K - K).max(axis=(-2, -1)) < 1e-7
    worst = np.linalg.eigvalsh(K.T @ inverse @ K)[..., -1]
    return np.where(estimable, 1 / np.maximum(worst, 1e-300), 0)


def value_of(F, designs, made=None, prior=None, subsystem=None):
    M, total = information(F)[designs].sum(axis=-3), designs.shape[-1]
    if made is not None:
        M, total = M + information(made).sum(axis=0), total + len(made)
    return values(M / total + (0 if prior is None else prior), subsystem)


def exhaustive(F, runs, repeats=True, **keywords):
    choose = itertools.combinations_with_replacement if repeats else itertools.combinations
    return value_of(F, np.array(list(choose(range(len(F)), runs))), **keywords).max()


def small_case(seed):
    """Every mix of the options, on data with many ties (integers) or none."""
    rng = np.random.default_rng(seed)
    m, r = int(rng.integers(2, 5)), int(rng.choice([1, 1, 2, 3]))
    shape = (int(rng.integers(7, 11)), r, m)
    F = rng.integers(-2, 3, shape).astype(float) if seed % 2 else rng.standard_normal(shape)
    keywords = {}
    if rng.random() < 0.3:
        keywords["made"] = rng.standard_normal((int(rng.integers(1, 4)), m))
    if rng.random() < 0.3:
        root = rng.standard_normal((int(rng.integers(1, m + 1)), m))
        keywords["prior"] = root.T @ root / 4
    if rng.random() < 0.3:
        keywords["subsystem"] = rng.integers(1, 4, (m, int(rng.integers(1, m + 1)))) * 1.0
    return F, int(rng.integers(1, 6)), bool(rng.random() < 0.6), keywords


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_matches_exhaustive_search(seed):
    F, runs, repeats, keywords = small_case(seed)
    best = exhaustive(F, runs, repeats, **keywords)
    if best < 1e-9:
        least = next(k for k in range(runs, 9) if exhaustive(F, k, repeats, **keywords) > 1e-9)
        with pytest.raises(eopt.InputError, match=f"the least number that can is {least}$"):
            eopt.exact_design(F, runs, repeats=repeats, **keywords)
        return
    design = eopt.exact_design(F, runs, repeats=repeats, effort=0.2, **keywords)
    assert len(design.rows) == runs
    assert repeats or len(set(design.rows)) == runs
    assert design.value == pytest.approx(value_of(F, design.rows, **keywords), rel=1e-8)
    assert design.value == pytest.approx(best, rel=1e-6)
    assert design.bound >= best * (1 - 1e-10)


@pytest.mark.parametrize("runs", [6, 7, 9])
@pytest.mark.slow
def test_matches_exhaustive_search_on_the_square(runs):
    F = quadratic_cube(2, 3)
    assert eopt.exact_design(F, runs).value == pytest.approx(exhaustive(F, runs))


def test_uses_a_point_that_supports_no_approximate_optimum():
    angles = np.radians([0, 90, 60, 120])
    F = np.c_[np.cos(angles), np.sin(angles)] * [[1], [1], [0.95], [0.95]]
    assert eopt.solve(F).support.tolist() == [0, 1]
    assert eopt.exact_design(F, 3).rows.tolist() == [0, 2, 3]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_twenty_runs_on_the_cube(seed):
    assert eopt.exact_design(quadratic_cube(3, 5), 20, seed=seed).value >= 0.178


def test_finds_an_orthogonal_design_of_twelve_runs():
    F = np.c_[np.ones(2**8), cube(8, 2)]
    X = F[eopt.exact_design(F, 12).rows]
    assert np.array_equal(X.T @ X, 12 * np.eye(9))


def test_a_seed_fixes_the_result():
    F = np.random.default_rng(0).standard_normal((900, 12))
    a, b, c = (eopt.exact_design(F, 16, seed=seed, effort=0.02).rows for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_common_scale_changes_only_the_value(scale):
    F = np.random.default_rng(1).standard_normal((9, 3))
    assert eopt.exact_design(F * scale, 4, effort=0.2).value == pytest.approx(
        exhaustive(F, 4) * scale**2, rel=1e-9, abs=0
    )


def test_natural_units_with_runs_made():
    F = quadratic([350, 5] + cube(2, 3) * [50, 2])
    made = quadratic(np.array([[320.0, 4], [390, 6.5], [333, 3]]))
    best = max(
        np.linalg.svd(np.r_[made, F[list(rows)]], compute_uv=False)[-1] ** 2 / 7
        for rows in itertools.combinations_with_replacement(range(9), 4)
    )
    design = eopt.exact_design(F, 4, made=made)
    assert design.value == pytest.approx(best, rel=1e-6)
    assert design.bound >= best


def test_columns_of_very_different_sizes():
    F = np.random.default_rng(2).standard_normal((9, 3)) * [1e6, 1, 1e-6]
    best = max(
        1 / np.linalg.norm(np.linalg.inv(np.linalg.qr(F[list(rows)], mode="r")), 2) ** 2 / 4
        for rows in itertools.combinations_with_replacement(range(9), 4)
        if len(set(rows)) >= 3
    )
    assert eopt.exact_design(F, 4).value == pytest.approx(best, rel=1e-7, abs=0)


@pytest.mark.parametrize("repeats", [True, False])
def test_a_direction_carried_by_one_row_is_never_lost(repeats):
    F = np.random.default_rng(3).standard_normal((20000, 3)) * [1, 1, 0]
    F[12345] = 0, 0, 1e7  # so large that its approximate weight is next to nothing
    design = eopt.exact_design(F, 3, repeats=repeats, effort=0.02)
    assert 12345 in design.rows
    assert design.value > 1


def test_a_lazy_grid_gives_the_design_of_its_array():
    levels = np.linspace(-1, 1, 41)
    lazy = eopt.Candidates.from_grid([levels] * 2, quadratic, lambda x: x.sum(axis=1) <= 1)
    F = quadratic(lazy.points(np.arange(len(lazy))))
    a, b = (eopt.exact_design(candidates, 8, effort=0.05) for candidates in (lazy, F))
    assert np.array_equal(a.rows, b.rows)


def test_a_finer_grid_does_better_than_the_best_of_a_coarse_one(monkeypatch):
    monkeypatch.setattr(tuning, "SCAN_ENTRIES", 2**14)  # so that sampled scans run too
    fine = eopt.exact_design(quadratic_cube(2, 101), 7, effort=0.1)
    assert fine.value > exhaustive(quadratic_cube(2, 3), 7) * 1.01


def test_information_matrices_as_candidates():
    F = np.random.default_rng(4).standard_normal((8, 2, 4))
    design = eopt.exact_design(eopt.Candidates.from_information(information(F)), 3, effort=0.2)
    assert design.value == pytest.approx(exhaustive(F, 3))


def test_the_bound_with_runs_made_is_that_of_the_augmentation():
    F, made = quadratic_cube(2, 5), quadratic(np.array([[2.0, 2], [0, 0], [0, 0]]))
    design = eopt.exact_design(F, 5, made=made, effort=0.05)
    assert design.bound == pytest.approx(eopt.solve(F, prior=made.T @ made / 5).value * 5 / 8)


def test_runs_made_can_supply_what_the_candidates_lack():
    F = np.array([[1.0, 0], [2, 0]])
    assert eopt.exact_design(F, 1, made=[[0, 3]]).value == pytest.approx(2)
    with pytest.raises(eopt.RankError):
        eopt.exact_design(F, 2)


def test_choosing_many_rows_has_a_close_bound():
    F = np.random.default_rng(5).standard_normal((2000, 4))
    design = eopt.exact_design(F, 300, repeats=False, effort=0.05)
    assert len(set(design.rows)) == 300
    assert design.efficiency > 0.99
    assert design.bound < 0.8 * eopt.solve(F).value


def test_taking_every_row():
    F = quadratic_cube(2, 3)
    design = eopt.exact_design(F, 9, repeats=False)
    assert design.rows.tolist() == list(range(9))
    assert design.efficiency == pytest.approx(1)


def test_many_runs_come_close_to_the_approximate_optimum():
    F = np.random.default_rng(6).standard_normal((50, 4))
    design = eopt.exact_design(F, 100_001, effort=0.02)
    assert len(design.rows) == 100_001
    assert design.efficiency > 0.9999


def test_a_subsystem_may_be_estimated_by_a_singular_design():
    x = np.linspace(-1, 1, 9)
    design = eopt.exact_design(np.vander(x, 4, increasing=True), 3, subsystem=[1, 0, 0, 0])
    assert x[design.rows].tolist() == [0, 0, 0]
    assert design.value == pytest.approx(1)


def test_the_worst_direction_has_the_smallest_eigenvalue():
    F = np.random.default_rng(7).standard_normal((12, 3))
    design = eopt.exact_design(F, 5, effort=0.05)
    M, z = F[design.rows].T @ F[design.rows] / 5, design.worst_direction
    assert M @ z == pytest.approx(design.value * z)
    assert np.linalg.norm(z) == pytest.approx(1)
    assert repr(design).startswith("ExactDesign(5 runs at")


def test_progress_ends_at_the_result():
    seen = []
    design = eopt.exact_design(quadratic_cube(2, 5), 7, effort=0.05, progress=seen.append)
    assert [p.round for p in seen] == list(range(1, len(seen) + 1))
    assert all(a.value <= b.value for a, b in itertools.pairwise(seen))
    assert (seen[-1].value, seen[-1].bound) == (design.value, design.bound)


def test_too_few_runs_names_the_least_number():
    F = quadratic_cube(3, 21)
    with pytest.raises(eopt.InputError, match="9 runs cannot .* the least number that can is 10"):
        eopt.exact_design(F, 9)
    with pytest.raises(eopt.InputError, match="2 new runs .* the least number that can is 3"):
        eopt.exact_design(F, 2, made=quadratic_cube(3, 2))  # the corners have rank 7


def set_cover():
    """Two trials cover six axes, but the greedy first choice is a third, larger one."""
    F = np.zeros((3, 4, 6))
    for trial, axes in enumerate([[0, 1, 3, 4], [0, 1, 2], [3, 4, 5]]):
        F[trial, range(len(axes)), axes] = 1
    F[1:] *= [0.1, 0.1, 1, 0.1, 0.1, 1]
    return F


def test_finds_the_only_nonsingular_design_where_greed_fails():
    assert eopt.exact_design(set_cover(), 2).rows.tolist() == [1, 2]


def test_an_unfinished_search_for_a_cover_claims_no_more_than_it_showed(monkeypatch):
    monkeypatch.setattr(_cover, "MAX_WORK", 0)
    with pytest.raises(eopt.InputError, match="at least 2 are needed, and 3 are enough"):
        eopt.exact_design(set_cover(), 1)
    with pytest.raises(eopt.InputError, match="a limited search found no way"):
        eopt.exact_design(set_cover(), 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"runs": 0}, "runs must be a whole number"),
        ({"runs": 2.5}, "runs must be a whole number"),
        ({"runs": True}, "runs must be a whole number"),
        ({"runs": 10**7}, "from 1 to 1000000"),
        ({"runs": 4, "repeats": False}, "but there are 3"),
        ({"repeats": "no"}, "repeats must be True or False"),
        ({"seed": -1}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"effort": 0}, "effort must be"),
        ({"effort": np.nan}, "effort must be"),
        ({"made": [1, 2, 3]}, r"made must have shape \(k, 3\)"),
        ({"made": [[1, 2]]}, r"made must have shape \(k, 3\)"),
        ({"made": [[1, 2, np.inf]]}, "made must be finite"),
        ({"made": [[1, 2, 1e200]]}, "made must be at most"),
        ({"prior": -np.eye(3)}, "prior is not nonnegative definite"),
        ({"subsystem": [1, 0]}, "subsystem must have shape"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(eopt.InputError, match=message):
        eopt.exact_design(np.eye(3), **{"runs": 3, **keywords})


@pytest.mark.parametrize("r", [1, 2, 5])
def test_gains_are_the_change_in_the_score(r):
    rng = np.random.default_rng(r)
    F, K = rng.standard_normal((12, r, 4)), rng.standard_normal((4, 3))
    H = information(F)
    M = H[:6].sum(axis=0)
    now = spectrum(F[:6].reshape(-1, 4), K)
    assert now.value == pytest.approx(values(M, K))
    ratios = exchange_ratios(now.whiten(F), np.arange(6), Objective().diagonals(now, 0.05, 0))
    found = Objective().scores(ratios, 1.0, logarithmic=False)

    level, after = 0.95 * now.value * K @ K.T, M - H[:6, None] + H
    above = values(after - level) > 0
    assert 0 < above.mean() < 1
    assert np.array_equal(found > 0, above)
    score, before = (np.linalg.det(A - level) / np.linalg.det(A) for A in (after[above], M))
    assert found[above] == pytest.approx(score / before)


@pytest.mark.parametrize("runs", range(4, 12))
def test_efficient_rounding_maximises_the_least_ratio(runs):
    parts = [1, 3, 7, 9]

    def least(counts):
        return min(Fraction(int(c), part) for c, part in zip(counts, parts, strict=True))

    counts = efficient_rounding(np.array(parts) / 20, runs)
    everyone = (c for c in itertools.product(range(runs), repeat=4) if sum(c) == runs)
    assert counts.sum() == runs
    assert least(counts) == max(map(least, everyone))
