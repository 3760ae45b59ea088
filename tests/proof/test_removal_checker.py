"""The checker of removals applies exactly the documented tests."""

from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest

import eopt
from eopt.core.given import checker_data
from eopt.core.reduced import reduce_problem
from eopt.proof import checker, removal_checker
from eopt.proof.checker import Claim, Data, Rejected
from eopt.proof.removal_checker import Cholesky, InverseForm, Proof, Removal, check

HAIR = Fraction(1, 2**80)


def failed(proof, data, levels=None):
    return removal_checker.Tests(proof, data).failed(set(range(data.shape[0])), levels or {})


@cache
def scattered(seed):
    """A problem with every option, a loose proof, and the proof's matrices in floating point.

    The fourth column is the sum of the first two. Many points lie near each test's boundary.
    """
    rng, n = np.random.default_rng(seed), 250
    extend = np.c_[np.eye(3), [1, 1, 0]]
    F = rng.integers(-(2**10), 2**10, (n, 3)) / 2**10 @ extend
    costs, K = rng.uniform(1, 1.5, n), (rng.integers(-4, 5, (2, 3)) / 4 @ extend).T
    P = extend.T @ np.diag([1, 2, 3]) @ extend / 64
    general = {"prior": P, "costs": costs, "subsystem": K}
    best = eopt.solve(F, **general)
    shares = best.weights * rng.uniform(0.97, 1, len(best.weights))
    design = eopt.Design(best.support, shares, 0.99, 1, best.dual_factor, K[0], False)
    value = eopt.certify(F, design, **general)._claim
    value = value._replace(lower=value.lower * Fraction(199, 200))
    z = [Fraction(x, 2) for x in (1, 1, 0, -1)]

    G = F[:, :, None] * F[:, None] / costs[:, None, None] + P
    w = np.bincount(value.support, np.array(value.weights, dtype=float), n) * costs
    M = np.tensordot(w / w.sum(), G, 1) + np.outer(z, z).astype(float)
    data = checker_data(reduce_problem(F, **general))
    return Proof(value, [z], None, {}), data, G, w / w.sum(), M, K @ K.T


@pytest.mark.parametrize("seed", [1, 2])
def test_the_level_test_is_the_documented_one(seed):
    proof, data, G, _, M, C = scattered(seed)
    everywhere = range(len(G))
    assert failed(proof, data) == set(everywhere)
    for share in (0, Fraction(1, 2), Fraction(9, 10)):
        level = share * proof.value.upper
        least = np.linalg.eigvalsh(M - float(level) * C - float(1 - share) * G)[:, 0]
        assert failed(proof, data, {level: everywhere}) == set(np.flatnonzero(least < 0))
        assert 10 < (least < 0).sum() < len(G) - 10


@pytest.mark.parametrize("seed", [1, 2])
def test_the_ellipsoid_test_is_the_documented_one(seed):
    proof, data, G, w, M, C = scattered(seed)
    lower, h = float(proof.value.lower), float(proof.value.upper)
    L, gap, S = np.array(proof.value.dual_factor, dtype=float), 1 - lower / h, M - lower * C
    slack = 1 - np.tensordot(G, L @ L.T) / np.trace(L.T @ C @ L) / h
    g, heavy = G.reshape(len(G), -1), w * (w > gap)
    Q = (g.T * heavy**2) @ g + np.kron(S, S)
    reach = gap * np.sqrt(2 * (g @ np.linalg.inv(Q) * g).sum(axis=1))
    assert failed(proof._replace(shift=100), data) == set(np.flatnonzero(reach > slack))
    assert 10 < (reach > slack).sum() < len(G) - 10

    rows = list(data.candidates())
    support = [(x, rows[x], share) for x, share in zip(*proof.value[1:3], strict=True)]
    Q_rows, unit = removal_checker.Tests(proof, data).quadratic_form(support)
    E = [
        np.outer(a, b) + np.outer(b, a) for i, a in enumerate(np.eye(4)) for b in np.eye(4)[: i + 1]
    ]
    E = np.reshape(E, (10, 16))
    assert [x / unit for row in Q_rows for x in row] == pytest.approx(
        (E @ Q @ E.T)[np.tril_indices(10)], rel=1e-9
    )


def fractions(A):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(A, dtype=object))


def eliminated(A):
    """The last pivot of Gaussian elimination, or the first one that is not positive."""
    while len(A) > 1 and A[0, 0] > 0:
        A = A[1:, 1:] - np.outer(A[1:, 0], A[0, 1:]) / A[0, 0]
    return A[0, 0]


class Plainly:
    """The three tests as the docs state them, on whole matrices of fractions."""

    def __init__(self, rows, prior, costs, K, value, null):
        f, c, K, L = map(fractions, (rows, costs, K, value.dual_factor))
        self.G = [x.T @ x / cost + fractions(prior) for x, cost in zip(f, c, strict=True)]
        spent = {x: share * c[x] for x, share in zip(value.support, value.weights, strict=True)}
        self.w = {x: amount / sum(spent.values()) for x, amount in spent.items()}
        self.M = sum(w * self.G[x] for x, w in self.w.items()) + sum(np.outer(z, z) for z in null)
        self.C, self.lower, self.h = K @ K.T, value.lower, value.upper
        N = L @ L.T / (self.h * np.trace(self.C @ L @ L.T))
        self.slack = [1 - np.trace(G @ N) for G in self.G]

    def exact(self):
        return {x for x, slack in enumerate(self.slack) if self.lower == self.h and slack > 0}

    def level(self, level):
        def definite(A):
            return eliminated(A) > 0

        S, gamma = self.M - level * self.C, 1 - level / self.h
        return {x for x, G in enumerate(self.G) if definite(S - gamma * G)}

    def ellipsoid(self):
        """Δ ranges over all m² entries here. No skew part helps it, as every G is symmetric."""
        S, gamma = self.M - self.lower * self.C, 1 - self.lower / self.h
        heavy = [w * self.G[x].ravel() for x, w in self.w.items() if w > gamma]
        Q = np.kron(S, S) + sum(np.outer(g, g) for g in heavy)

        def reach_squared(g):
            return -2 * gamma**2 * eliminated(np.block([[Q, g[:, None]], [g, 0]]))

        return {x for x, G in enumerate(self.G) if reach_squared(G.ravel()) < self.slack[x] ** 2}


@cache
def small(responses, deficient):
    """Twelve candidates in three columns with every option, a loose proof, and its plain form."""
    rng = np.random.default_rng([responses, deficient])
    extend = np.array([[1, 0, 1], [0, 1, -2]]) if deficient else np.eye(3)
    rank = len(extend)
    rows = rng.integers(-8, 9, (12, responses, rank)) / 8 @ extend
    rows *= rng.choice([0.25, 0.75, 1], (12, 1, 1))
    prior, costs = extend.T @ np.diag([1, 3, 2][:rank]) @ extend / 64, rng.integers(4, 7, 12) / 4
    K = (np.array([[1, 0.5, 0], [0, 1, -1]])[:, :rank] @ extend).T
    general = {"prior": prior, "costs": costs, "subsystem": K}
    value = eopt.certify(rows, eopt.solve(rows, **general), **general)._claim
    value = value._replace(lower=(value.lower * Fraction(19, 20)).limit_denominator(999))
    null = [fractions([-0.5, 1, 0.5])] if deficient else []
    data = checker_data(reduce_problem(rows, **general))
    return Proof(value, null, None, {}), data, Plainly(rows, prior, costs, K, value, null)


@pytest.mark.parametrize(("responses", "deficient"), list(product([1, 2], [0, 1])))
def test_the_checker_passes_what_the_plain_tests_pass(responses, deficient):
    proof, data, plainly = small(responses, deficient)
    everywhere = set(range(12))
    assert everywhere - failed(proof, data) == plainly.exact() == set()
    assert everywhere - failed(proof._replace(shift=100), data) == (passed := plainly.ellipsoid())
    assert set() < passed < everywhere
    by_level = []
    for level in (proof.value.lower * Fraction(k, 4) for k in range(5)):
        by_level.append(plainly.level(level))
        assert everywhere - failed(proof, data, {level: everywhere}) == by_level[-1]
    assert set() < set.union(*by_level) < everywhere


def test_the_checker_passes_what_the_plain_exact_test_passes():
    rows = [[[1.0, 0]], [[0, 1.0]], [[0.5, 0.75]], [[0, -1.0]], [[0.0, 0]]]
    data, proof = planted([row for (row,) in rows], (0, 1))
    plainly = Plainly(rows, np.zeros((2, 2)), [1] * 5, np.eye(2), proof.value, [])
    assert set(range(5)) - failed(proof, data) == plainly.exact() == {2, 4}


def planted(rows, support, subsystem=None):
    """An exact proof that half the weight on each of two unit vectors is optimal, at λ* = 1/2."""
    m, half = len(rows[0]), Fraction(1, 2)
    data = Data("regressors", (len(rows), 1, m), lambda: rows, subsystem=subsystem)
    problem, factor = checker.describe(data, checker.digest(rows)), np.eye(m, 2, dtype=int).tolist()
    return data, Proof(Claim(problem, support, (half, half), factor, half, half), (), None, {})


@pytest.mark.parametrize("position", range(5))
@pytest.mark.parametrize("test", ["exact", "level", "ellipsoid"])
def test_a_forgery_is_rejected_at_every_position(position, test):
    """Two points are optimal and two are short. The fifth is short too, unless it is forged."""
    x, y, *_ = (index for index in range(5) if index != position)

    def verify(fifth):
        rows = [[1.0, 0, 0], [0, 1.0, 0], [0.25, 0, 0], [0, 0.25, 0]]
        rows.insert(position, fifth)
        data, proof = planted(rows, (x, y), subsystem=[1.0, 0, 0, 1.0, 0, 0])
        loose = proof._replace(value=proof.value._replace(lower=Fraction(49, 100)))
        proof = {
            "exact": proof,
            "level": loose._replace(levels={Fraction(0): range(5)}),
            "ellipsoid": loose._replace(shift=60),
        }[test]
        check(Removal(proof.value.problem, (x, y), [proof._replace(null=[(0, 0, 1)])]), data)

    verify([0.25, 0.25, 0])
    for fifth, cause in [
        ([-1.0, 0, 0], f"candidate {position} can be removed"),  # it supports an optimal design
        ([1.0, 2.0**-20, 0], f"upper bound at candidate {position}"),
        ([0.25, 0.25, 2.0**-60], f"not null for candidate {position}"),
    ]:
        with pytest.raises(Rejected, match=cause):
            verify(fifth)


def exact_problem(third):
    """Three points, of which the first two are the optimal design if the third is short enough."""
    return planted([[1.0, 0.0], [0.0, 1.0], third], (0, 1))


def test_the_exact_test_needs_slack_and_no_gap():
    data, proof = exact_problem([1 - 2.0**-53, 0.0])
    check(Removal(proof.value.problem, (0, 1), [proof]), data)
    assert failed(proof, data) == {0, 1}
    for bounds in ({"lower": Fraction(1, 2) - HAIR}, {"upper": Fraction(1, 2) + HAIR}):
        loose = proof._replace(value=proof.value._replace(**bounds))
        assert failed(loose, data) == {0, 1, 2}
    data, proof = exact_problem([-1.0, 0.0])
    assert failed(proof, data) == {0, 1, 2}


def test_the_level_test_is_strict():
    data, proof = exact_problem([0.5, 0.5])
    assert failed(proof, data, {Fraction(0): [2]}) == {0, 1, 2}  # M - G is singular
    data, proof = exact_problem([0.5, 0.5 - 2.0**-54])
    assert failed(proof, data, {Fraction(0): [2]}) == {0, 1}


def test_each_point_takes_the_test_of_its_own_level():
    data, proof = planted([[1.0, 0], [0, 1.0], [0.25, 0], [0, 0.25]], (0, 1))
    loose = proof._replace(value=proof.value._replace(upper=Fraction(1)))
    assert failed(loose, data, {Fraction(0): [2], Fraction(1, 4): [3]}) == {0, 1}
    assert failed(loose, data, {Fraction(1, 2): [2], Fraction(0): [3]}) == {0, 1, 2}


def test_each_proof_takes_what_the_others_leave():
    data, proof = exact_problem([0.25, 0.25])
    loose = proof._replace(value=proof.value._replace(upper=Fraction(1)))
    by_level = loose._replace(levels={Fraction(0): [2]})
    for proofs in ([loose, by_level], [by_level, loose]):
        check(Removal(proof.value.problem, (0, 1), proofs), data)
    check(Removal(proof.value.problem, (0, 1, 2), []), data)


DATA, PROOF = exact_problem([0.5, 0.0])


@pytest.mark.parametrize(
    ("cause", "changes", "in_proof"),
    [
        ("candidate 1 can be removed", {"keep": (0,)}, {}),
        ("candidate 1 can be removed", {"keep": (0,), "proofs": ()}, {}),
        ("distinct candidates", {"keep": (0, 1, 1)}, {}),
        ("distinct candidates", {"keep": (0, 1, 3)}, {}),
        ("mismatch in the kind", {"problem": {}, "keep": (0, 1, 2), "proofs": ()}, {}),
        ("positive lower bound", {}, {"value": PROOF.value._replace(lower=0)}),
        ("reach the lower bound", {}, {"value": PROOF.value._replace(lower=1, upper=1)}),
        ("a level must be", {}, {"levels": {-HAIR: []}}),
        ("a level must be", {}, {"levels": {Fraction(1, 2): []}}),
        ("not orthogonal", {}, {"null": [(0, HAIR)]}),
        ("not orthogonal", {}, {"null": [(0,)]}),
        ("does not confine", {}, {"shift": 0}),
    ],
)
def test_a_false_claim_is_rejected(cause, changes, in_proof):
    removal = Removal(PROOF.value.problem, (0, 1), [PROOF._replace(**in_proof)])
    with pytest.raises(Rejected, match=cause):
        check(removal._replace(**changes), DATA)


def test_a_null_vector_must_be_null_for_every_candidate_and_the_prior():
    rows = [[1.0, 0.0], [0.5, 0.0], [0.0, 0.0]]

    def left(rows, prior=None):
        data = Data("regressors", (3, 1, 2), lambda: rows, prior, None, [1.0, 0.0])
        problem = checker.describe(data, checker.digest(rows))
        value = Claim(problem, (0,), (Fraction(1),), ((1,), (0,)), Fraction(1), Fraction(1))
        return failed(Proof(value, [(0, 1)], None, {}), data, {Fraction(0): [0, 1, 2]})

    assert left(rows) == left(rows, [0.0, 1.0, -1.0, 0.0]) == {0}  # only P + Pᵀ counts
    with pytest.raises(Rejected, match="not null for candidate 2"):
        left([*rows[:2], [0.0, 2.0**-60]])
    with pytest.raises(Rejected, match="not null for candidate 0"):
        left(rows, [0.0, 0.0, 0.0, 2.0**-60])


def test_only_the_symmetric_part_must_vanish():
    skew = [0, 1, 2, -1, 0, 3, -2, -3, 0]
    assert removal_checker.vanishes(skew, [1, 10, 100])
    assert not removal_checker.vanishes([*skew[:8], 1], [1, 10, 100])


def lower_triangle(A):
    return [row[: i + 1] for i, row in enumerate(A.tolist())]


def test_the_factor_sees_a_hair_in_any_units():
    rng = np.random.default_rng(0)
    for m in (1, 2, 3, 7):
        B = rng.integers(-9, 10, (m - 1, m)).astype(object)
        units = np.array([2 ** int(k) for k in rng.integers(0, 300, m)], dtype=object)
        for sign in (-1, 0, 1):
            A = (B.T @ B * 2**100 + sign * np.eye(m, dtype=object)) * np.outer(units, units)
            assert Cholesky(lower_triangle(A)).definite == (sign > 0)


@pytest.mark.parametrize("bits", [0, 1, 2, 4])
def test_the_factor_leaves_a_dominant_diagonal_however_coarsely_it_rounds(bits, monkeypatch):
    monkeypatch.setattr(removal_checker, "BITS", bits)
    rng, passed = np.random.default_rng(bits), 0
    for _ in range(150):
        m = int(rng.integers(2, 7))
        B = rng.integers(-30, 31, (m + 1, m)) * 2 ** rng.integers(0, 3, m)
        A = (B.T @ B).astype(object)
        *rows, last = lower_triangle(A)
        factor = Cholesky(rows)
        if factor.definite and (new := factor.next_row(last)):
            L = np.array([row + [0] * (m - len(row)) for row in [*factor.R, new]], dtype=object)
            E = A * Fraction(factor.mu, factor.mu_denominator) - L @ L.T
            assert (2 * E.diagonal() >= abs(E).sum(axis=1)).all()
            passed += 1
    assert passed > 0 or bits == 0


@pytest.mark.parametrize("shift", [1, 3, 200])
def test_the_ellipsoid_never_understates_and_nearly_attains(shift):
    rng, unit = np.random.default_rng(shift), 3 * 2**90
    for _ in range(20):
        a, c, u, v = (int(k) for k in rng.integers(20, 99, 4))
        b = int(rng.integers(-4, 5))
        ellipsoid = InverseForm([[a << 90], [b << 90, c << 90]], unit, shift)

        def form(a, b, c, u=u, v=v):
            return 3 * Fraction(c * u * u - 2 * b * u * v + a * v * v) / (a * c - b * b)

        share = Fraction(1, 2**shift)
        best = min(form(a * share, 0, c * share), form(a * (1 - share), b, c * (1 - share)))
        assert best >= form(a, b, c)
        assert not ellipsoid.under([u, v], *(best * (1 - HAIR)).as_integer_ratio())
        assert ellipsoid.under([u, v], *(best * (1 + HAIR)).as_integer_ratio()) or shift == 1


def test_the_precision_follows_the_shift_up_to_a_limit():
    def nearly_singular(bits):
        return [[2**bits + 2**20], [2**bits, 2**bits + 2**20]]

    assert not Cholesky(nearly_singular(300)).definite
    InverseForm(nearly_singular(300), 1, 300)
    InverseForm(nearly_singular(1030), 1, 10**9)
    with pytest.raises(Rejected, match="does not confine"):
        InverseForm(nearly_singular(1060), 1, 10**9)


def test_the_diagonal_alone_can_pass_a_point():
    ellipsoid = InverseForm([[200 << 90], [99 << 90, 200 << 90]], 100 << 90, 1)
    assert ellipsoid.under([1, -1], 5, 1)  # gᵀD⁻¹g = 2, but gᵀ(Q - D)⁻¹g = 200
