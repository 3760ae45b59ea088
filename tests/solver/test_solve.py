"""eopt.solve and eopt.evaluate: known optima, hard data, and runs that stop short."""

import dataclasses
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from instances import cases, well_scaled_cases
from problems import assert_sound, dense, gaussian, paper, quadratic
from threadpoolctl import threadpool_info, threadpool_limits

import eopt
from eopt import reference


def solved(F, tol=1e-7, **checks):
    design = eopt.solve(F, tol)
    assert design.converged
    assert_sound(F, design, tol, **checks)
    return design


def near(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("tol", [1e-7, 1e-9])
def test_the_papers_two_models(tol):
    design = solved(paper(), tol)
    assert design.value == near(177147 / 4906427, tol)
    assert set(paper()[design.support, 1]) == {-1, -0.325, 0.35}
    design = solved(paper("interaction"), tol)
    assert (design.value, len(design.support)) == (near(0.0216592104), 9)


def test_boyd_and_vandenberghes_example():
    a = np.r_[np.linspace(3 * np.pi / 4, np.pi, 10), np.linspace(0, -np.pi / 2, 10)]
    design = solved(np.repeat([3, 1.5], 10)[:, None] * np.c_[np.cos(a), np.sin(a)])
    assert design.value == near(1.8)
    assert list(design.support) == [9, 19]
    assert design.weights == pytest.approx([0.2, 0.8], abs=1e-6)


def test_group_testing():
    x = np.arange(1, 62)
    z = 0.93**x
    p = 0.93 - 0.89 * z
    design = solved(np.c_[0.89 * x * z / 0.93, 1 - z, -z] / np.sqrt(p * (1 - p))[:, None])
    assert list(x[design.support]) == [1, 16, 61]
    assert design.weights == pytest.approx([0.415, 0.250, 0.335], abs=5e-4)


@pytest.mark.parametrize("degree", range(2, 13))
def test_polynomials_reach_the_chebyshev_value(degree):
    x = np.r_[np.linspace(-1, 1, 2001), np.cos(np.pi * np.arange(degree + 1) / degree)]
    chebyshev = np.polynomial.chebyshev.cheb2poly(np.eye(degree + 1)[degree])
    design = solved(np.vander(x, degree + 1, increasing=True), rounding=1e-10)
    assert design.value == near(1 / (chebyshev @ chebyshev))


@pytest.mark.parametrize("tol", [1e-7, 1e-9])
@pytest.mark.parametrize("levels, factors", [(201, 1), (41, 2), (21, 3), (5, 4), (7, 5)])
def test_degenerate_quadratic_grids(levels, factors, tol):
    F = quadratic(levels, factors)
    design = solved(F, tol)
    assert design.value == near(0.2, tol)
    assert (F[design.support] == F[design.support].round()).all()  # no dust off the true support
    assert design.weights.min() > 1e-7


def test_natural_units():
    x1, x2 = (paper()[:, 1:3] * [50, 2] + [350, 5]).T
    design = solved(np.c_[x1**0, x1, x2, x1**2, x2**2, x1 * x2])
    assert design.value == pytest.approx(2.206476e-5, abs=5e-12)


def test_raw_columns_that_differ_by_a_million():
    table = np.random.default_rng(0).uniform(1, 2, (5000, 6)) * [1, 1e3, 1e-3, 1e3, 1, 1e-3]
    solved(table, 1e-9)


@pytest.mark.parametrize("scale", [1e-40, 1e-9, 1e9, 1e40])
def test_a_common_scale(scale):
    assert solved(quadratic(21, 2) * scale).value == near(0.2 * scale**2)


def test_duplicate_and_zero_rows():
    F = quadratic(5, 2)
    design = solved(np.vstack([np.zeros((3000, 6)), np.tile(F, (100, 1)), -F]))
    assert (design.value, len(design.support)) == (near(0.2), 9)


def test_duplicates_cannot_crowd_the_working_set():
    F = np.random.default_rng(4).integers(0, 2, (30_000, 8))
    assert solved(F).value == near(solved(np.unique(F, axis=0)).value)


def test_as_many_candidates_as_parameters():
    assert solved(np.diag([1.0, 2.0, 4.0])).weights == pytest.approx(np.array([16, 4, 1]) / 21)


def test_one_parameter():
    design = solved(np.array([[1.0], [-3.0], [2.0]]))
    assert (list(design.support), design.value) == ([1], near(9))


def test_a_tiny_weight_stays_where_it_carries_a_direction():
    assert solved(np.diag([1e6, 1.0])).value == near(1 / (1 + 1e-12))


@pytest.mark.parametrize("size", [1.0, 1e-6])
def test_a_direction_carried_by_one_row_in_a_million(size):
    F = gaussian(10**6, 4)
    F[:, 3] = 0
    F[654_321, 3] = size
    assert 654_321 in solved(F).support


def test_a_large_grid_through_the_pool():
    assert solved(quadratic(601, 2)).value == near(0.2)


def test_many_parameters():
    solved(gaussian(3000, 24), 1e-9)


def test_the_same_input_gives_the_same_design():
    first, second = (eopt.solve(quadratic(11, 3)) for _ in range(2))
    for field in dataclasses.fields(first):
        assert np.array_equal(getattr(first, field.name), getattr(second, field.name))


@given(cases(), st.sampled_from([1e-3, 1e-7, 1e-9]))
def test_planted_optima(case, tol):
    design = solved(case.candidates, tol, rounding=1e-10)
    assert design.value * (1 - 1e-10) <= case.value <= design.bound * (1 + 1e-10)


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(1, 3), st.integers(0, 400))
def test_agrees_with_the_reference(seed, m, r, extra):
    rows = np.vstack([gaussian(extra, r, m, seed=seed), np.repeat(np.eye(m)[:, None], r, 1)])
    design, other = solved(rows), reference.solve_sdp(rows.mT @ rows)
    assert other.value <= design.bound * (1 + 1e-12)
    assert design.value <= other.bound * (1 + 1e-12)
    assert other.value == near(design.value, 1e-4)
    E = design.dual_factor @ design.dual_factor.T
    assert reference.corollary_1(rows.mT @ rows, dense(design, len(rows)), E, tol=2e-7)


@pytest.mark.parametrize("F", [gaussian(200, 5), gaussian(10**6, 4)], ids=["whole", "pool"])
def test_a_time_limit_gives_true_bounds_and_a_warning(F):
    with pytest.warns(eopt.ConvergenceWarning, match="time limit") as caught:
        design = eopt.solve(F, time_limit=0)
    assert f"gap of {design.gap:.2e}" in str(caught[0].message)
    assert not design.converged
    assert_sound(F, design, tol=1)
    assert 0 < design.value < eopt.solve(F).value < design.bound


def test_an_impossible_tolerance_returns_the_best_iterate():
    F = gaussian(3000, 10)
    with pytest.warns(eopt.ConvergenceWarning, match="rounding"):
        design = eopt.solve(F, 1e-18)
    assert not design.converged
    assert_sound(F, design, tol=1e-10)


def test_progress_reports_bounds_that_only_tighten():
    seen = []
    eopt.solve(quadratic(21, 3), progress=seen.append)
    assert [p.round for p in seen] == list(range(1, len(seen) + 1))
    assert len(seen) > 1
    assert seen[-1].gap <= 1e-7
    for before, after in zip(seen, seen[1:], strict=False):
        assert before.value <= after.value <= 0.2 <= after.bound <= before.bound


@pytest.mark.parametrize("first_ends_first", [True, False])
@pytest.mark.slow
def test_overlapping_solves_leave_the_thread_counts_to_the_caller(first_ends_first):
    script = f"""
import threading, numpy as np, eopt
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
counts = lambda: {{i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}}
eopt.solve(np.eye(2))
with ThreadPoolExecutor(1) as pool:  # the thread ends, and with it its hold on the counts
    pool.submit(threadpool_limits, 3).result()
pool, solves = ThreadPoolExecutor(2), []
for _ in range(2):
    inside, go = threading.Event(), threading.Event()
    wait = lambda _, inside=inside, go=go: (inside.set(), go.wait())
    solves.append((go, pool.submit(eopt.solve, np.eye(2), progress=wait)))
    inside.wait()
during = counts()
for go, solve in solves[:: 1 if {first_ends_first} else -1]:
    go.set(), solve.result()
after = counts()
with threadpool_limits(2):
    print(during, after, counts())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert run.stdout.strip() == "{1} {3} {2}", run.stderr


def test_thread_counts_are_restored_after_overlapping_solves_and_errors():
    def fail(progress):
        raise KeyboardInterrupt

    F = gaussian(2000, 5)
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(lambda _: eopt.solve(F).value, range(8)))) == 1
        with pytest.raises(KeyboardInterrupt):
            eopt.solve(F, progress=fail)
        assert threadpool_info() == before


@given(well_scaled_cases())
def test_evaluate_judges_any_design(case):
    judged = eopt.evaluate(case.candidates, 7 * case.pilot)
    value = np.linalg.eigvalsh(reference.information(case.points, case.pilot))[0]
    assert judged.value == near(value, 1e-9)
    assert judged.efficiency == near(value / case.value, 2e-7)
    assert eopt.evaluate(case.candidates, case.optimal).converged
    assert eopt.evaluate(case.candidates, judged).value == near(judged.value, 1e-12)


def test_evaluate_gives_a_singular_design_value_zero_and_the_lost_direction():
    judged = eopt.evaluate(quadratic(3, 1), [1, 0, 1])
    assert (judged.value, judged.efficiency, judged.converged) == (0, 0, False)
    assert abs(judged.worst_direction @ [1, 0, -1]) == pytest.approx(np.sqrt(2))


def test_the_worst_direction_is_the_chebyshev_polynomial():
    expected = np.array([-1, 0, 2]) / np.sqrt(5)
    assert eopt.solve(quadratic(21, 1)).worst_direction == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_the_core_loads_no_heavy_library():
    code = (
        "import sys, eopt; F = [[1, 0], [0, 1]]; eopt.screen(F); eopt.certify(F);"
        "print({'cvxpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
