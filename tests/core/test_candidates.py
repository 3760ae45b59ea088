"""The forms that candidates take, and the input that is refused."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from problems import assert_sound, gaussian, quadratic

import eopt
from eopt import Candidates

WHOLE = np.random.default_rng(0).integers(-9, 10, (500, 4))


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


@pytest.mark.parametrize(
    "form",
    [
        lambda F: F,
        lambda F: F.astype(np.int8),
        lambda F: F.astype(np.float32),
        lambda F: F.astype(">f8"),
        lambda F: F.tolist(),
        lambda F: F[:, None, :],
        lambda F: np.asfortranarray(F, dtype=float),
        lambda F: np.repeat(F, 2, axis=1)[:, ::2],
        lambda F: pd.DataFrame(F).astype({0: "Int64", 1: float}),
        Candidates,
    ],
)
def test_every_form_gives_the_same_design(form):
    design, expected = eopt.solve(form(WHOLE)), eopt.solve(WHOLE.astype(float))
    assert np.array_equal(design.support, expected.support)
    assert design.value == expected.value


def test_a_memory_map_is_read_in_blocks(tmp_path):
    F = gaussian(2 * 10**6, 5).astype(np.float32)
    np.save(tmp_path / "F.npy", F)
    expected = eopt.solve(F)
    tracemalloc.start()
    design = eopt.solve(np.load(tmp_path / "F.npy", mmap_mode="r"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert design.value == expected.value
    assert peak < F.nbytes / 4


def test_general_matrices_of_mixed_rank_and_scale():
    rows = gaussian(3000, 3, 5) * [1, 1e3, 1e-3, 1, 1]
    rows[::2, 1:] = rows[::7] = 0
    assert_sound(rows, eopt.solve(Candidates.from_information(rows.mT @ rows)))


@given(st.lists(st.integers(1, 60), min_size=1, max_size=3), st.floats(-1, 1), st.booleans())
def test_a_lazy_grid_is_the_grid_written_out(sizes, cut, constrained):
    levels = [np.linspace(-1, 1, size) for size in sizes]
    points = np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, len(sizes))

    def where(p):
        return np.abs(p[:, 0]) * p[:, -1] <= cut

    points = points[where(points)] if constrained else points
    grid = Candidates.from_grid(levels, linear, where if constrained else None)
    some = np.random.default_rng(0).integers(len(points), size=50)
    assert len(grid) == len(points)
    assert np.array_equal(grid.points(some), points[some])
    assert np.array_equal(grid.take(some)[:, 0], linear(points[some]))
    assert np.array_equal(np.concatenate([rows for _, rows in grid.blocks()])[:, 0], linear(points))


def test_a_lazy_grid_with_a_wide_gap_in_its_region():
    levels = np.arange(-600, 601) / 600
    grid = Candidates.from_grid([levels, levels], linear, lambda p: np.abs(p[:, 0]) > 0.2)
    design = eopt.solve(grid)
    assert design.value == pytest.approx(1)
    assert (np.abs(grid.points(design.support)) == 1).all()


def test_dependent_columns_are_named():
    F = gaussian(5000, 6) * [1e3, 1, 1e-3, 1, 1, 0]
    F[:, 4] = 0.1 * F[:, 0] - 3000 * F[:, 2]
    with pytest.raises(eopt.RankError, match="columns 0, 2, 4 depend.*column 5 is zero") as caught:
        eopt.solve(F)
    assert caught.value.columns == ((0, 2, 4), (5,))
    with pytest.raises(eopt.RankError, match="columns 'a', 'c', 'e' depend"):
        eopt.solve(pd.DataFrame(F, columns=list("abcdef")))


def spoilt(value):
    F = gaussian(400_000, 6)
    F[333_333, 2] = value
    return F


def information(*matrices):
    return Candidates.from_information([np.eye(2), *matrices])


F3 = quadratic(3, 1)
REFUSALS = {
    "candidate 333333 has nan in column 2": lambda: eopt.solve(spoilt(np.nan)),
    "candidate 333333 has -inf": lambda: eopt.screen(spoilt(-np.inf), np.ones(400_000)),
    "at most 1e\\+50": lambda: eopt.solve(spoilt(1e200)),
    "no entry of size 1e-50": lambda: eopt.solve(F3 * 1e-200),
    "shape \\(n, m\\)": lambda: eopt.solve(np.ones(5)),
    "not be empty": lambda: eopt.solve(np.ones((0, 3))),
    "rectangular": lambda: eopt.solve([[1, 2], [3]]),
    "real numbers, not complex": lambda: eopt.solve(F3 + 1j),
    "real numbers, not str": lambda: eopt.solve([["1", "2"]]),
    "real numbers: could not": lambda: eopt.solve(pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})),
    "not a float64 value": lambda: eopt.solve([[Fraction(1, 3)]]),
    "cannot hold the integers": lambda: eopt.solve([[2**53 + 1]]),
    "masked": lambda: eopt.solve(np.ma.masked_equal(F3, 0)),
    "must be dense": lambda: eopt.solve(F3, prior=scipy.sparse.eye_array(3)),
    "candidate 1 has nan in column 1": lambda: eopt.solve(scipy.sparse.diags_array([1, np.nan])),
    "2 candidates are too few for 3": lambda: eopt.solve(F3[:2]),
    "column 0 is zero": lambda: eopt.solve(np.zeros((4, 1))),
    "2001 parameters, and the limit is 2000": lambda: eopt.solve(np.ones((1, 2001))),
    "the limit is 4 GB": lambda: eopt.solve(np.broadcast_to(1.0, (10**6, 10**4, 20))),
    "H\\[1\\] is not symmetric": lambda: information([[1, 0.5], [0, 1]]),
    "H\\[1\\] is not nonnegative": lambda: information([[1e6, 1.01], [1.01, 1e-6]]),
    "H\\[2\\] is not nonnegative": lambda: information(np.eye(2), [[0, 1e-9], [1e-9, 1]]),
    "diagonal has a negative": lambda: information(-np.eye(2)),
    "H\\[1\\] has a NaN": lambda: information(np.eye(2) * np.nan),
    "shape \\(n, m, m\\)": lambda: Candidates.from_information(np.ones((3, 2, 3))),
    "limit is 2,000,000,000": lambda: Candidates.from_grid([np.arange(100)] * 12, linear),
    "region is empty": lambda: Candidates.from_grid([[0, 1]], linear, lambda p: p[:, 0] > 2),
    "one boolean": lambda: Candidates.from_grid([[0, 1]], linear, lambda p: p[:, 0]),
    "for each factor": lambda: Candidates.from_grid([0, 1], linear),
    "regressors\\(points\\) gave": lambda: eopt.solve(
        Candidates.from_grid([[0, 1, 2]], lambda p: np.eye(2))
    ),
    "indices must be from 0 to 2": lambda: Candidates(F3).take([3]),
    "tol must be": lambda: eopt.solve(F3, 0),
    "time_limit must be": lambda: eopt.solve(F3, time_limit=np.nan),
    "must not be negative": lambda: eopt.evaluate(F3, [1, -1, 1]),
    "must not all be zero": lambda: eopt.evaluate(F3, [0, 0, 0]),
    "weights must be finite": lambda: eopt.evaluate(F3, [1, np.nan, 1]),
    "weights must have shape \\(3,\\)": lambda: eopt.evaluate(F3, [1, 1]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("message", REFUSALS)
@pytest.mark.slow
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(eopt.InputError, match=message):
        REFUSALS[message]()
