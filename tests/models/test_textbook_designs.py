"""Designs whose values are known, and what the figures say of them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import eopt
from eopt.exact.starts.block_designs import block_designs
from eopt.models import Problem, Range

QUICK = {"effort": 0.02}


@pytest.mark.parametrize(
    ("objects", "levels", "runs", "total"),
    [(20, [-1, 1], 20, 20), (12, [-1, 1], 14, 12), (14, [-1, 0, 1], 14, 13), (15, [0, 1], 15, 4)],
)
def test_weighing_designs(objects, levels, runs, total):
    problem = Problem({f"x{i}": levels for i in range(objects)}, "0 + .", raw_units=True)
    F = problem.run_sheet(runs, **QUICK).table.drop(columns="run").to_numpy()
    assert np.linalg.eigvalsh(F.T @ F)[0] >= total - 1e-9


def concurrences(blocks, treatments):
    N = np.eye(treatments)[blocks].sum(axis=1)
    return set((N.T @ N)[~np.eye(treatments, dtype=bool)].tolist())


@pytest.mark.parametrize(
    ("v", "b", "k", "met"),
    [(16, 20, 4, {1}), (21, 21, 5, {1}), (9, 24, 3, {2}), (20, 25, 4, {0, 1}), (25, 15, 5, {0, 1})],
    ids=["affine", "projective", "twice", "transversal", "lattice"],
)
def test_block_designs(v, b, k, met):
    assert met in [concurrences(x.reshape(b, k), v) for x in block_designs(v, np.full(b, k))]


def test_a_plane_is_found_on_a_list_and_for_a_factor():
    assert eopt.exact_design(np.eye(16), 80, blocks=[4] * 20, **QUICK).optimal
    problem = Problem({"t": [f"t{i}" for i in range(25)]}, "linear")
    assert problem.run_sheet(150, blocks=30, **QUICK).value == pytest.approx(5 / 6)


def test_a_factorial_is_blocked_orthogonally():
    problem = Problem({f"x{i}": list("ABC") for i in range(9)}, "linear")
    assert problem.run_sheet(27, blocks=3, **QUICK).value == pytest.approx(1)


def test_copies_of_an_array_repeat_no_run_needlessly():
    plan = Problem({f"x{i}": list("ABC") for i in range(7)}, "linear").run_sheet(90)
    assert plan.value == pytest.approx(1) and plan.optimal
    assert len(plan.table.drop(columns="run").drop_duplicates()) == 90


@pytest.mark.slow
def test_many_blocks_are_as_efficient_as_a_hundred():
    problem = Problem({"x": [0, 1, 2, 3]}, "quadratic")
    few, many = (problem.run_sheet(2 * b + 1, blocks=b, effort=0.05) for b in (100, 1234))
    assert many.value >= few.value * 0.995


def test_a_quota_with_many_levels_has_the_bound_of_the_general_solver(monkeypatch):
    kg = np.random.default_rng(0).lognormal(size=220).repeat(2)
    diet = np.tile([-1, 1], 220)
    F, A = np.c_[kg**0, kg, diet, diet * kg, (diet > 0) * kg**2], np.eye(220).repeat(2, axis=1)
    sheet = eopt.exact_design(F, 220, constraints=LinearConstraint(A, 1, 1), **QUICK)
    best = eopt.solve(F, constraints=LinearConstraint(A, 1 / 220, 1 / 220))
    assert (sheet.rows // 2).tolist() == list(range(220))
    assert best.value <= sheet.bound <= best.value * (1 + 1e-4)
    monkeypatch.setattr("eopt.exact.partition.MANY_GROUPS", 999)
    general = eopt.exact_design(F, 220, constraints=LinearConstraint(A, 1, 1), **QUICK)
    assert sheet.value >= 0.98 * general.value


@pytest.mark.parametrize("mixed", [False, True])
def test_the_bound_for_a_linear_model_on_a_polytope_is_that_of_its_vertices(mixed):
    ranges = dict.fromkeys("abcde", Range(0, 0.5)) | {"g": ["A", "B"]}
    where = ["a + b <= 0.5", "b + c + d >= 0.5"]
    problem = Problem(ranges, "linear", where=where, mixture=list("abcde") if mixed else None)
    corners = pd.DataFrame(itertools.product(*[[0, 0.5]] * 5, "AB"), columns=list(ranges))
    corners = corners.query(" and ".join(where + ["a + b + c + d + e == 1"] * mixed))
    best = eopt.solve(problem.regressors(corners)).value
    assert problem.check(corners).bound == pytest.approx(best, rel=1e-5)


def test_a_loose_bound_comes_with_an_estimate():
    where = " + ".join(f"({x} > 0)" for x in "abcd") + " <= 1"
    plan = pd.DataFrame(np.eye(5, 4), columns=list("abcd"))
    rated = Problem(dict.fromkeys("abcd", Range(0, 1)), "linear", where=where).check(plan)
    truth = eopt.evaluate(np.c_[np.ones(5), 2 * plan - 1], np.ones(5)).efficiency
    assert rated._estimate == pytest.approx(truth, rel=1e-4) and rated.efficiency < truth / 2


def plain_fedorov(F, runs):
    """The largest log-determinant that the best single exchanges reach from evenly spread runs."""
    design = np.arange(runs) % len(F)
    while True:
        D = F @ np.linalg.solve(F[design].T @ F[design], F.T)
        gains = np.outer(1 - D.diagonal()[design], 1 + D.diagonal()) + D[design] ** 2
        if gains.max() < 1 + 1e-9:
            return np.linalg.slogdet(F[design].T @ F[design])[1]
        run, design[run] = divmod(gains.argmax(), len(F))


def test_the_d_optimal_reference_is_no_worse_than_a_plain_exchange():
    F = np.random.default_rng(0).standard_t(4, (150, 12))
    plan = Problem(F).run_sheet(500, **QUICK)
    own = np.linalg.slogdet(F[plan.table["index"]].T @ F[plan.table["index"]])[1]
    assert plan.diagnostics.d_efficiency <= np.exp((own - plain_fedorov(F, 500)) / 12) * 1.001


@pytest.mark.slow
@pytest.mark.parametrize("trade", [0, 0.05])
def test_near_replicates_on_ranges_are_merged(trade, monkeypatch):
    ranges = {"t": Range(300, 400), "p": Range(3, 7)}
    problem = Problem(ranges, "quadratic", where="t + 20*p <= 500")
    merged = problem.run_sheet(14, effort=0.1, trade=trade)
    monkeypatch.setattr("eopt.exact.sheet.merged", lambda level, runs, floor: runs)
    plain = problem.run_sheet(14, effort=0.1, trade=trade)
    fewer, more = (len(plan.table[["t", "p"]].drop_duplicates()) for plan in (merged, plain))
    assert fewer < more if merged._merged is not None else (trade and fewer == more)
    assert merged.value == pytest.approx(plain.value * (1 - (merged._merged or 0)))
    assert merged.value >= plain.value * 0.995 and problem.check(merged.table).outside == ()
