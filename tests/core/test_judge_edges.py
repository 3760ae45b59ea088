"""The judge on each of its paths, in any units, against the same sums in fractions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from problems import gaussian

import eopt
from eopt.core.judge import Earlier, _top, design_value, dual_bound
from eopt.core.reduced import reduce_problem
from eopt.models import Problem
from eopt.numerics.accurate import congruence, product
from eopt.solver.span import find_span

exactly = np.frompyfunc(Fraction, 1, 1)
UNITS = (2.0**-40, 1.0, 2.0**40)


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr("eopt.candidates.BLOCK_ENTRIES", 18)


def close(exact):
    return pytest.approx(float(exact), rel=1e-11, abs=0)


def truth(M, K):
    """The value and the worst direction, by elimination. K must be estimable."""
    m, K = len(M), exactly(np.reshape(K, (len(M), -1)) * 1.0)
    A = np.block([[M, K], [K.T, 0 * K.T @ K]])
    for i in range(m):
        if A[i, i]:
            A = A - np.outer(A[i], A[i]) / A[i, i]
    assert not A[:m].any()
    variances, directions = np.linalg.eigh(-A[m:, m:].astype(float))
    return 1 / variances[-1], directions[:, -1]


def judged(candidates, weights, K=None):
    problem, weights = reduce_problem(candidates, subsystem=K), np.asarray(weights, dtype=float)
    return design_value(problem, find_span(problem), np.flatnonzero(weights), weights[weights > 0])


def information(F, weights):
    F, w = exactly(F), exactly(np.asarray(weights, dtype=float))
    return (F.T * w) @ F / w.sum()


@pytest.mark.parametrize("matrices", [False, True])
def test_every_term_of_the_value_and_the_bound_counts(matrices):
    rng = np.random.default_rng(0)
    for centre, extras in itertools.product([-9, 3000], [0, 1]):
        trials = (centre + rng.permutation(18).reshape(9, 2, 1) * 1.0) ** np.arange(3)
        H, K, w = trials.mT @ trials, rng.integers(1, 5, (3, 2)), rng.integers(1, 4, 5)
        costs, support, distinct = rng.integers(1, 9, 6) ** extras, np.arange(1, 6), 1 + 3 * extras
        candidates = eopt.Candidates.from_information(H[:6]) if matrices else trials[:6]
        problem = reduce_problem(candidates, *((H[8], costs) if extras else (None, None)), K)
        made = [Earlier(trials[6:8], 3 / 8)] * extras
        H, costs, share = exactly(H), costs.astype(object), Fraction(3, 8) * extras
        fixed = H[8] * extras + share * (H[6] + H[7]) / 2
        M = fixed + (1 - share) * (H[support].T @ w.astype(object)) / (w @ costs[support])
        span, (expected, worst) = find_span(problem), truth(M, K)
        value, z = design_value(problem, span, support, w, *made)
        assert (value, abs(z @ worst)) == (close(expected), close(1))

        L = span.whitener * rng.random(3)
        Z = exactly(L) @ exactly(L).T
        scores = sorted((H[:6] * Z).sum(axis=(1, 2)) / costs)[-distinct:]
        top = (fixed * Z).sum() + (1 - share) * sum(scores) / distinct
        options = {"distinct": distinct, "made": made[0]} if extras else {}
        assert dual_bound(problem, L, **options) == close(top / (K @ K.T * Z).sum())


def test_the_value_keeps_its_digits_at_every_condition():
    weights = [1, 3, 0, 2, 1]
    for centre in (0, 10, 30, 100, 1000, 10**4, 10**5):
        F = np.vander(centre + np.arange(5.0), 3)
        expected = close(truth(information(F, weights), np.eye(3))[0])
        assert judged(F, weights)[0] == expected
        if centre <= 1000:  # beyond that H is rounded
            H = eopt.Candidates.from_information(F[:, :, None] * F[:, None])
            assert judged(H, weights)[0] == expected


def test_a_singular_design_has_a_value_just_where_it_estimates_the_subsystem():
    for centre, (unit, size) in itertools.product([0, 2029], itertools.permutations(UNITS, 2)):
        x, a = np.tile(centre + np.arange(-2, 3.0), 2), np.repeat([1.0, 0], 5)
        F = np.c_[a, x**2, x**0, x**3, 1 - a, x] * unit
        whole, three = [1, 2, 0, 2, 1, 0, 1, 0, 0, 3], [1, 0, 3, 0, 1, 0, 0, 0, 0, 0]
        for weights, K in [(whole, np.eye(6)[3]), (three, (F[[0, 2]] - F[4]).T / unit)]:
            expected, worst = truth(information(F, weights), K * size)
            value, z = judged(F, weights, K * size)
            assert expected * (1 - 1e-6) <= value <= expected * (1 + 1e-11)
            assert abs(z @ worst) == pytest.approx(1)
        value, z = judged(F, three, np.c_[F[0] / unit, np.eye(6)[3]] * size)
        assert (value, *abs(z)) == pytest.approx((0, 0, 1))


def test_a_design_with_no_information_has_no_value():
    assert judged(np.array([[0.0, 0], [1, 0], [0, 1]]), [1, 0, 0])[0] == 0
    assert judged(np.eye(2), [1, 0], [0, 1])[0] == 0


def test_a_design_that_is_singular_to_the_last_digit_has_no_value():
    assert judged(np.array([[0.1, 0.3], [0.3, 0.9], [1, 0]]), [1, 1, 0])[0] == 0
    value, z = judged(np.array([[1, 1], [1, 1 + 1e-10]]), [1, 0], [[1, 1], [1, 1 + 2.0**-52]])
    assert (value, *abs(z)) == pytest.approx((0, 0, 1))


def test_a_run_made_may_tell_aliased_columns_apart():
    problem = reduce_problem([[1, 1]], subsystem=[1, 1])
    made = Earlier(np.array([[[1.0, 0]]]), 0.5)
    assert design_value(problem, find_span(problem), np.arange(1), np.ones(1), made)[0] == close(
        0.5
    )


def test_a_tiny_weight_still_counts():
    F = np.array([[1.0, 1], [1, -1]])
    for unit, weights in itertools.product(UNITS, [[1, 1e-12], [1, 1e-24]]):
        assert judged(F * unit, weights)[0] == close(2 * weights[1] * unit**2)
    H = eopt.Candidates.from_information(F[:, :, None] * F[:, None])
    H.error = 1e-15
    assert judged(H, [1, 1e-24])[0] == close(2e-24)


def test_what_rounding_puts_outside_the_range_is_paid_for():
    """One point leaves δ of the slope unseen. Even weights see the slope with a standard error
    of √(4 + 4/3) / s, and δ times that is added. A loan that is not small is refused."""
    for unit, size in itertools.permutations(UNITS, 2):
        for s, delta, reached in [(1e-8, 2.0**-52, 1), (1e-10, 2.0**-52, 0), (1, 1e-12, 0)]:
            F = np.array([[1, 1], [1, 1], [1, 1], [1, 1 + s]]) * unit
            value = judged(F, [1, 0, 0, 0], np.array([1, 1 + delta]) * size)[0]
            loan = delta / s * np.sqrt(4 + 4 / 3)
            assert value * (size / unit) ** 2 == pytest.approx(reached / (1 + loan) ** 2, rel=1e-10)


def test_an_estimate_of_the_bound_stands_only_where_rounding_cannot_move_it():
    """The estimate is 1% off, which shows whether it was believed."""
    for a, b, c in itertools.product([2.0**-30, 2.0**30], repeat=3):
        for rows, subsystem, error, believed in [
            (1e2, 1, 0, True),
            (1, 1e2, 0, True),
            (1e5, 1, 0, False),
            (1, 1e5, 0, False),
            (1, 1, 1e-13, True),
            (1e2, 1, 1e-14, False),
        ]:
            F, K = np.array([[rows + 1, -rows]]) * a, np.array([subsystem + 1, -subsystem]) * b
            problem, bound = reduce_problem(F, subsystem=K), (a / b) ** 2
            problem.trials.error = error
            found = dual_bound(problem, np.full((2, 1), c), 1.01 * bound)
            assert found == close(1.01 * bound if believed else bound)
    problem = reduce_problem(np.eye(2))
    assert dual_bound(problem, np.eye(2), 0.6) == 0.6
    assert dual_bound(problem, np.eye(2), 0.6, accuracy=1e-16) == 0.5


def test_the_highest_scores_are_found_where_rounding_scrambles_their_order():
    rng, L = np.random.default_rng(0), np.array([[1 / 3], [1.0]])
    for unit, distinct in itertools.product([1e-3, 1e3], [1, 3, 11]):
        big, costs = rng.integers(10**14, 10**15, 40), rng.uniform(1, 1.01, 40) * unit
        F = np.c_[3 * big + 1, -big] * rng.choice([1, 2.0**-9], (40, 1))
        scores = sorted((exactly(F) @ exactly(L))[:, 0] ** 2 / exactly(costs))[-distinct:]
        found = dual_bound(reduce_problem(F, costs=costs), L, distinct=distinct)
        assert found == close(sum(scores) / distinct / (exactly(L) ** 2).sum())


def test_no_block_and_no_high_score_is_passed_over():
    F = np.repeat([2.0, 1, 3], 18)[:, None]
    assert dual_bound(reduce_problem(F), np.ones((1, 1))) == 9
    values = gaussian(5000)
    assert sorted(_top(values, 50)) == sorted(values)[-50:]


def test_a_factor_that_gives_no_positive_bound_is_refused():
    with pytest.raises(eopt.InputError, match="indefinite"):
        dual_bound(reduce_problem([[1, 0]]), np.array([[0.0], [1]]))


def test_products_are_right_to_twice_the_precision_in_any_units():
    rng = np.random.default_rng(0)
    for m in (1, 2, 7, 13, 62, 63):
        A, B = rng.uniform(0.9, 1, (3, m + 1)), rng.uniform(0.9, 1, (m + 1, 3))
        B[m, 0] = -(A[0, :m] @ B[:m, 0]) / A[0, m]
        A[2] *= 2.0 ** -rng.integers(0, 100, m + 1)
        units, outer = 2.0 ** rng.integers(-200, 200, m + 1), 2.0 ** np.array([0, -150, 150])
        A, B = A * units * outer[:, None], B / units[:, None] * outer
        A, B = np.c_[A, np.full(3, 1e200)], np.r_[B, np.zeros((1, 3))]
        exact, (high, low) = exactly(A) @ exactly(B), product(A, B)
        assert (abs(exactly(high) + exactly(low) - exact) <= abs(exact) / 2**100).all()
        assert np.array_equal(high, exact.astype(float))
    assert not np.any(product(np.zeros((2, 2)), gaussian(2, 2)))
    assert not np.any(product(np.zeros((2, 0)), np.zeros((0, 2))))
    assert product(np.array([[1, np.pi * 1e-30, -1]]), np.ones((3, 1)))[0] == np.pi * 1e-30


def test_a_congruence_is_symmetric_and_survives_cancellation():
    f, T = np.array([1, 3 + 1e-9]), np.array([[3, 1], [-1, 0.3]]) / 7
    high, low = product(f[:, None], f[None])
    high[0, 1] = np.nextafter(high[0, 1], 9)
    for extra in ([], [low]):
        G = exactly(T).T @ sum(map(exactly, [high, *extra])) @ exactly(T)
        expected = ((G + G.T) / 2).astype(float)
        assert congruence(T, high, *extra) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("m", range(32, 52, 4))
def test_an_orthogonal_design_with_many_parameters_has_its_value(m):
    problem = Problem({f"x{i}": [-1, 1] for i in range(m - 1)}, "linear")
    assert problem.run_sheet(m).value == pytest.approx(1)
