"""The checker accepts the sharpest true claim, and rejects one that is a hair better.

The truth is the definition of each bound, in plain fractions.
"""

import hashlib
import itertools
import struct
from fractions import Fraction

import numpy as np
import pytest

from eopt.proof import checker

HAIR = Fraction(1, 10**30)
exactly = np.frompyfunc(Fraction, 1, 1)


def posed(rows, kind="regressors", **general):
    rows = np.asarray(rows, dtype=float)
    general = {name: np.ravel(x).astype(float).tolist() for name, x in general.items()}
    return checker.Data(kind, rows.shape, lambda: rows.reshape(len(rows), -1).tolist(), **general)


def claimed(data, *fields):
    return checker.Claim(checker.describe(data, checker.digest(data.candidates())), *fields)


def assert_rejected(cause, claim, data, **changes):
    with pytest.raises(checker.Rejected, match=cause):
        checker.check(claim._replace(**changes), data)


def assert_sharp(claim, data):
    checker.check(claim, data)
    assert_rejected("upper bound", claim, data, upper=claim.upper - HAIR)
    assert_rejected("lower bound", claim, data, lower=claim.lower + HAIR)


def determinant(A):
    minors = (determinant([row[:j] + row[j + 1 :] for row in A[1:]]) for j in range(len(A)))
    return sum((-1) ** j * A[0][j] * minor for j, minor in enumerate(minors)) if A else 1


def test_every_candidate_counts_in_the_upper_bound():
    for large in range(4):
        data = posed(1 + np.eye(4)[large].reshape(4, 1, 1))
        assert_sharp(claimed(data, [large], [Fraction(1)], [[Fraction(1)]], 4, 4), data)


def test_the_plain_problem_by_hand():
    data = posed([[[3, 4]], [[-8, 6]], [[1, 1]]])  # orthogonal, of lengths 5 and 10
    weights, L = [Fraction(1, 5), Fraction(0), Fraction(4, 5)], exactly([[6, -4], [8, 3]])
    assert_sharp(claimed(data, [1, 2, 0], weights, L.tolist(), 20, 20), data)


def test_both_bounds_with_a_prior_costs_and_a_subsystem():
    rng = np.random.default_rng(0)
    for kind, r, extras in itertools.product(["regressors", "information"], [1, 2, 3], [0, 1]):
        rows = rng.integers(-9, 10, (4, r, 3)) / 2.0 ** rng.integers(0, 4, (4, r, 3))
        H, K = rows.mT @ rows, rng.integers(1, 9, 3) / 64
        P, c = np.eye(3) * extras + extras / 2, np.array([0.5, 3, 0.75, 2]) ** extras
        general = {"prior": P, "costs": c} if extras else {}
        data = posed(rows if kind == "regressors" else H, kind, subsystem=K, **general)
        H, K, P, c = map(exactly, (H, K, P, c))
        support, w = [3, 0, 2], np.array([Fraction(1, 7), Fraction(2, 7), Fraction(4, 7)])
        M = P + np.tensordot(w, H[support], 1) / (w @ c[support])
        whole = determinant(M.tolist())
        lower = whole / (determinant((M + np.outer(K, K)).tolist()) - whole)  # 1 / KᵀM⁻¹K
        L = exactly(rng.integers(-3, 4, (3, 2))) / 3
        Z = L @ L.T
        upper = (max((H * Z).sum(axis=(1, 2)) / c) + (P * Z).sum()) / (K @ Z @ K)
        assert_sharp(claimed(data, support, list(w), L.tolist(), lower, upper), data)


def test_a_subsystem_of_two_columns():
    data = posed(np.eye(3)[None], subsystem=[[3, 0], [4, 0], [0, 2]])
    value = Fraction(1, 25)
    assert_sharp(claimed(data, [0], [Fraction(1)], [[3], [4], [0]], value, value), data)


def test_only_the_symmetric_part_of_a_matrix_counts():
    data = posed([[[3, 2], [0, 3]]], "information")
    assert_sharp(claimed(data, [0], [Fraction(1)], [[1], [-1]], 2, 2), data)


def test_a_malformed_claim_is_rejected_though_its_bounds_are_true():
    data, half = posed([[[1, 0]], [[0, 1]]]), Fraction(1, 2)
    claim = claimed(data, [0, 1], [half, half], [[1, 0], [0, 1]], 0, 9)
    checker.check(claim, data)
    for cause, changes in [
        ("not a candidate", {"support": [0, 2]}),
        ("not a candidate", {"support": [-1, 1]}),
        ("distinct", {"support": [1, 1]}),
        ("one weight for each", {"support": [1]}),
        ("one weight for each", {"weights": [Fraction(1)]}),
        ("sum to exactly 1", {"weights": [half, half + HAIR]}),
        ("sum to exactly 1", {"weights": [half, half - HAIR]}),
        ("nonnegative", {"weights": [-HAIR, 1 + HAIR]}),
        ("2 rows", {"dual_factor": [[1], [0], [0]]}),
        ("2 rows", {"dual_factor": [[1]]}),
        ("equal length", {"dual_factor": [[1, 0], [1]]}),
        ("is zero", {"dual_factor": [[0], [0]]}),
    ]:
        assert_rejected(cause, claim, data, **changes)
    for cost in (0, -1):
        costly = posed([[[1, 0]], [[0, 1]]], costs=[1, cost])
        assert_rejected("cost 1 is not positive", claimed(costly, *claim[1:]), costly)


def test_a_claim_about_other_data_is_rejected():
    general = {"prior": [1], "costs": [1, 1], "subsystem": [1]}
    data = posed([[[1]], [[2]]], **general)
    claim = claimed(data, [1], [Fraction(1)], [[1]], 0, 99)
    checker.check(claim, data)
    for name, other in [
        ("candidates", posed([[[1]], [[3]]], **general)),
        ("shape", posed([[[1], [2]]], **general)),
        ("kind", data._replace(kind="information")),
        ("costs", data._replace(costs=[1.0, 2.0])),
        ("prior", data._replace(prior=[2.0])),
        ("subsystem", data._replace(subsystem=[2.0])),
        *((name, data._replace(**{name: None})) for name in general),
    ]:
        assert_rejected(f"mismatch in the {name}", claim, other)


def test_the_digest_is_the_documented_one():
    expected = hashlib.sha256(struct.pack("<3d", 0.0, 1.5, -2.0)).hexdigest()
    assert checker.digest([[-0.0, 1.5], [-2.0]]) == expected


def test_definiteness_agrees_with_the_principal_minors():
    rng = np.random.default_rng(0)
    subsets = [s for k in range(1, 5) for s in itertools.combinations(range(4), k)]
    verdicts = []
    for rank, scale in itertools.product([0, 1, 2, 3, 4] * 6, [1, 10**20]):
        X = rng.integers(-2, 3, (rank, 4)).astype(object)
        S, (i, j) = X.T @ X * scale, rng.integers(4, size=2)
        S[i, j] = S[j, i] = S[i, j] + int(rng.integers(-1, 2))
        verdicts.append(all(determinant(S[np.ix_(s, s)].tolist()) >= 0 for s in subsets))
        assert checker.nonnegative_definite((exactly(S) / 6).tolist()) == verdicts[-1]
    assert 0.3 < np.mean(verdicts) < 0.8
