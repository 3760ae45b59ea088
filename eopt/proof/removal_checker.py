"""Check a proof of removal in exact arithmetic, with `checker` and the standard library alone.

Write G(x) = H(x)/c(x) + P and C = KKᵀ. A proof starts from a certificate of the value, with
0 < lower ≤ λ* ≤ h. Its design has budget shares w and matrix M = Σ w G, and its dual factor gives
N₀ ⪰ 0 with tr(CN₀) = 1/h. The slack of x under N is s(x) = 1 - tr(G(x) N).

There are N ⪰ 0 with tr(CN) ≥ 1/h and no negative slack, under which every optimal support point
has as little slack as we like (docs/certificates.md). For any ℓ ≥ 0, each of them, and N₀, has

    Σ w s + tr(SN) ≤ γ,    where S = M - ℓC and γ = 1 - ℓ/h.                                  (1)

So x supports no optimal design if it passes one of three tests.

Exact: lower = h, so that N₀ is such an N, and x has slack under it.
Level: γ > 0 and S - γG(x) ≻ 0. Then (1) keeps s(x) away from 0.
Ellipsoid: at ℓ = lower no term of (1) is negative. So (w s, S^½ N S^½) has length at most γ, and
    two such vectors make no obtuse angle. Δ = N - N₀ therefore has
    Q(Δ) = Σ w² tr(GΔ)² + tr(SΔSΔ) ≤ 2γ², and x passes if no such Δ uses up its slack under N₀.

If every G(x) and C vanish on a vector z, then N and N₀ can be taken to, and S may gain zzᵀ.

Coordinates. Write Δ = Σ δ_ij B_ij over i ≥ j, with B_ij = e_i e_jᵀ + e_j e_iᵀ. Then tr(AΔ) has the
coefficients A_ij + A_ji, which `packed` lists. So a packed matrix is the lower triangle of twice
the symmetric part of A, and g below is the packed G(x).

The tests have three factors of 2:
- 2γ², because ‖u - v‖² ≤ ‖u‖² + ‖v‖² for vectors that make no obtuse angle;
- zzᵀ is packed as 2 z_i z_j;
- tr(S B_ij S B_kl) = 2 (S_ik S_jl + S_il S_jk). Packing doubles both factors of each product, so in
  packed entries this is the same bracket divided by 2.

Arithmetic that is repeated for every candidate is done in integers, for speed: a name such as
`G_denominator` is the positive integer by which the integers `G` are to be divided.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from eopt.proof import checker
from eopt.proof.checker import Data, Rejected, dot, integers

BITS = 128  # `Cholesky`'s least precision. With too few a true proof fails, but no false one passes
Triangle = list[list[int]]  # the rows of a symmetric matrix, each up to its diagonal entry
Support = Sequence[tuple[int, Sequence[float], Fraction]]  # index, numbers, share of the trials


class Proof(NamedTuple):
    value: checker.Claim
    null: Sequence[Sequence[Fraction]]  # the vectors z
    shift: int | None  # Q ≻ diag(Q)/2^shift; None to go without the ellipsoid
    levels: Mapping[Fraction, Sequence[int]]  # each ℓ, with the points that take its test


class Removal(NamedTuple):
    problem: dict[str, Any]
    keep: Sequence[int]
    proofs: Sequence[Proof]
    unproved: int = 0  # points kept for want of a proof: a record, and not a claim


def check(removal: Removal, data: Data) -> None:
    """Raise `Rejected` unless no optimal design for `data` has any weight outside `keep`."""
    if data.limits:
        raise Rejected("a proof of removal does not hold under caps or constraints")
    checker.check_problem(removal.problem, data)
    n = data.shape[0]
    pending = set(range(n)) - set(removal.keep)
    if len(pending) + len(removal.keep) != n:
        raise Rejected("the kept points must be distinct candidates")
    for proof in removal.proofs:
        pending = Tests(proof, data).failed(pending, proof.levels)
    if pending:
        raise Rejected(f"nothing proves that candidate {min(pending)} can be removed")


class Tests:
    """The three tests. Making this checks the proof's value, its null vectors and its shift.

    A candidate is given by its index x and its `numbers`, as in `checker.Data`.
    """

    def __init__(self, proof: Proof, data: Data) -> None:
        value, m = proof.value, data.shape[2]
        checker.check(value, data)
        if value.lower <= 0:
            raise Rejected("a proof of removal needs a positive lower bound")
        self.data, self.lower, self.h = data, value.lower, value.upper
        self.gap = 1 - self.lower / self.h  # γ at ℓ = lower
        self.dual = checker.Bound(data, value.dual_factor)
        self.P, self.P_denominator = integers(data.prior or [0.0] * m * m)
        self.pairs = [(i, j) for i in range(m) for j in range(i + 1)]

        C = checker.target(data)
        null = [integers(z)[0] for z in proof.null]
        if not all(len(z) == m and vanishes(C, z) for z in null):
            raise Rejected("a null vector is not orthogonal to the parameters of interest")
        trial_shares = dict(zip(value.support, value.weights, strict=True))
        support = []
        for x, numbers in enumerate(data.candidates()):
            if not all(vanishes(self.information(x, numbers)[0], z) for z in null):
                raise Rejected(f"a null vector is not null for candidate {x}")
            if x in trial_shares:
                support.append((x, numbers, trial_shares[x]))
        self.packed_C = self.packed(C)
        self.packed_M = self.packed(checker.design_information(data, support))
        for place, (i, j) in enumerate(self.pairs):
            self.packed_M[place] += sum(2 * z[i] * z[j] for z in proof.null)
        self.ellipsoid = None
        if proof.shift is not None:
            self.ellipsoid = InverseForm(*self.quadratic_form(support), proof.shift)

    def failed(self, points: set[int], levels: Mapping[Fraction, Sequence[int]]) -> set[int]:
        """Those `points` that fail. A point takes the level test if it is listed in `levels`."""
        level_test: dict[int, tuple[list[int], int, Fraction]] = {}  # S, its denominator, and γ
        for level, listed in levels.items():
            if not 0 <= level < self.h:
                raise Rejected("a level must be at least 0, and under the upper bound")
            level_test |= dict.fromkeys(listed, (*self.surplus(level), 1 - level / self.h))
        passed = set()
        for x, numbers in enumerate(self.data.candidates()):
            if x not in points:
                continue
            if x in level_test:
                passes = self.passes_level(x, numbers, *level_test[x])
            elif self.gap == 0:
                passes = self.slack(x, numbers) > 0
            else:
                passes = self.passes_ellipsoid(x, numbers)
            if passes:
                passed.add(x)
        return points - passed

    def passes_level(
        self, x: int, numbers: Sequence[float], S: list[int], S_denominator: int, gamma: Fraction
    ) -> bool:
        """Whether S - γG(x) ≻ 0, for a packed S. A positive multiple of it is tested."""
        G, G_denominator = self.information(x, numbers)
        times_S = G_denominator * gamma.denominator
        times_G = S_denominator * gamma.numerator
        entries = zip(S, self.packed(G), strict=True)
        difference = [times_S * of_S - times_G * of_G for of_S, of_G in entries]
        return Cholesky(triangle(difference)).definite

    def passes_ellipsoid(self, x: int, numbers: Sequence[float]) -> bool:
        """Whether tr(G(x)Δ) is under x's slack for all Δ with Q(Δ) ≤ 2γ².

        The largest such trace is the root of 2γ²·gᵀQ⁻¹g, so the test is gᵀQ⁻¹g < (slack/γ)²/2.
        The slack is never negative, since the certificate of the value has been checked.
        """
        if self.ellipsoid is None:
            return False
        G, G_denominator = self.information(x, numbers)
        slack = self.slack(x, numbers)
        # G is held G_denominator times too large, so the limit grows by the square of that.
        numerator = (G_denominator * slack.numerator * self.gap.denominator) ** 2
        denominator = 2 * (slack.denominator * self.gap.numerator) ** 2
        return numerator > 0 and self.ellipsoid.under(self.packed(G), numerator, denominator)

    def slack(self, x: int, numbers: Sequence[float]) -> Fraction:
        """1 - tr(G(x) N₀)."""
        return 1 - self.dual.needed_by(x, numbers) / self.h

    def quadratic_form(self, support: Support) -> tuple[Triangle, int]:
        """Q in the coordinates δ, and its denominator.

        Its first sum leaves out the points with w ≤ γ. That makes Q smaller, which is safe.
        """
        budget = sum(share * checker.cost(self.data, x) for x, _, share in support)
        factors, packed_G = [], []
        for x, numbers, share in support:
            w = share * checker.cost(self.data, x) / budget
            if w > self.gap:
                G, G_denominator = self.information(x, numbers)
                factors.append(w / G_denominator)
                packed_G.append(self.packed(G))
        whole_factors, wG_denominator = integers(factors)
        wG = {  # for each coordinate, its coefficient in w·tr(GΔ) at each of those points
            pair: [factor * g[place] for factor, g in zip(whole_factors, packed_G, strict=True)]
            for place, pair in enumerate(self.pairs)
        }
        S, S_denominator = self.surplus(self.lower)
        at = dict(zip(self.pairs, S, strict=True))  # the packed S, by row and column
        at |= {(j, i): entry for (i, j), entry in at.items()}
        first_denominator, second_denominator = wG_denominator**2, 2 * S_denominator**2

        def coefficient(i: int, j: int, k: int, l: int) -> int:
            first = dot(wG[i, j], wG[k, l])  # from Σ w² tr(GΔ)²
            second = at[i, k] * at[j, l] + at[i, l] * at[j, k]  # from tr(SΔSΔ)
            return first * second_denominator + second * first_denominator

        Q = [
            [coefficient(*pair, *other) for other in self.pairs[: place + 1]]
            for place, pair in enumerate(self.pairs)
        ]
        return Q, first_denominator * second_denominator

    def information(self, x: int, numbers: Sequence[float]) -> tuple[list[int], int]:
        """All m² entries of G(x) = H(x)/c(x) + P, and their denominator."""
        H, H_denominator = checker.information(self.data, numbers)
        cost = checker.cost(self.data, x)
        times_H = cost.denominator * self.P_denominator
        times_P = cost.numerator * H_denominator
        G = [times_H * of_H + times_P * of_P for of_H, of_P in zip(H, self.P, strict=True)]
        return G, times_P * self.P_denominator

    def surplus(self, level: Fraction) -> tuple[list[int], int]:
        """The packed S = M - ℓC, and its denominator."""
        entries = zip(self.packed_M, self.packed_C, strict=True)
        return integers([of_M - level * of_C for of_M, of_C in entries])

    def packed(self, A: Sequence[Any]) -> list[Any]:
        """The lower triangle of A + Aᵀ by rows, from all m² entries of A."""
        m = self.data.shape[2]
        return [A[i * m + j] + A[j * m + i] for i, j in self.pairs]


class InverseForm:
    """Upper bounds on gᵀQ⁻¹g.

    D is a positive diagonal matrix, about diag(Q)/2^shift, and Q - D ≻ 0 is checked once. Then
    both gᵀD⁻¹g and gᵀ(Q - D)⁻¹g are bounds. The first is quick, and the second is close.
    """

    def __init__(self, Q: Triangle, Q_denominator: int, shift: int) -> None:
        D = [(row[-1] >> shift) + 1 for row in Q]
        rest = [[*row[:-1], row[-1] - d] for row, d in zip(Q, D, strict=True)]
        self.rest = Cholesky(rest, bits=min(shift, 8 * BITS))  # a large shift: Q is ill-conditioned
        if not self.rest.definite:
            raise Rejected("the design does not confine the dual optimum as closely as claimed")
        self.Q_denominator = Q_denominator
        self.D_inverse_denominator = self.rest.largest
        self.D_inverse = [self.D_inverse_denominator // d + 1 for d in D]  # rounded up

    def under(self, g: list[int], numerator: int, denominator: int) -> bool:
        """Whether one of the bounds shows that gᵀQ⁻¹g < numerator/denominator, which is over 0."""
        denominator *= self.Q_denominator  # from here on, Q stands for its integers
        quick = dot([entry * entry for entry in g], self.D_inverse)
        if quick * denominator < numerator * self.D_inverse_denominator:
            return True
        # By the Schur complement, gᵀ(Q - D)⁻¹g < t if Q - D bordered by the row (g, t) is definite.
        # The border is stretched to the size of the other rows, and its corner is rounded down.
        stretch = math.isqrt(self.rest.largest * denominator // numerator) + 1
        border = [*(stretch * entry for entry in g), stretch**2 * numerator // denominator]
        return self.rest.next_row(border) is not None


class Cholesky:
    """Shows that A ≻ 0 with short integers, where exact elimination would build long ones.

    It writes μA = RRᵀ + E, with μ > 0 and R a lower triangle of integers with a positive diagonal.
    So A ≻ 0 if E ⪰ 0, and that holds because E is diagonally dominant:

    - For j < i, E_ij is what two roundings down leave over, so 0 ≤ E_ij < R_jj.
    - R_jj² ≤ μ·largest, where `largest` and `least` are the extremes of A's diagonal. With
      μ = largest·4^bits/least², that is R_jj ≤ largest·2^bits/least, which is under `pivot_limit`.
    - A row of E has at most len(A) entries off the diagonal, even once `next_row` has bordered A.
      So `spare` = len(A)·pivot_limit outweighs them, and each row holds it back: E_ii ≥ spare.

    This μ makes `spare` about len(A)/2^bits of the least diagonal entry of μA. The argument holds
    for any `bits`; at least BITS are used.
    """

    def __init__(self, A: Triangle, bits: int = 0) -> None:
        bits = max(bits, BITS)
        diagonal = [max(row[-1], 1) for row in A]
        self.largest, least = max(diagonal), min(diagonal)
        self.mu, self.mu_denominator = self.largest * 4**bits, least**2
        pivot_limit = self.largest * 2**bits // least + 1
        self.spare = len(A) * pivot_limit
        self.R: Triangle = []
        for row in A:
            if (R_row := self.next_row(row)) is None:
                break
            self.R.append(R_row)
        self.definite = len(self.R) == len(A)

    def next_row(self, row: list[int]) -> list[int] | None:
        """R's row for one more row of A; None unless that shows the larger A to be definite."""
        *off_diagonal, corner = (entry * self.mu // self.mu_denominator for entry in row)
        R_row: list[int] = []
        for entry, earlier in zip(off_diagonal, self.R, strict=True):
            R_row.append((entry - dot(R_row, earlier)) // earlier[-1])
        square = corner - dot(R_row, R_row) - self.spare
        return [*R_row, math.isqrt(square)] if square > 0 else None


def vanishes(A: Sequence[Any], z: Sequence[int]) -> bool:
    """Whether (A + Aᵀ)z = 0, for all m² entries of A."""
    m = len(z)
    return not any(dot(A[i * m : i * m + m], z) + dot(A[i::m], z) for i in range(m))


def triangle(entries: list[int]) -> Triangle:
    """The m rows of a packed matrix, which has m(m + 1)/2 entries."""
    m = math.isqrt(2 * len(entries))
    return [entries[i * (i + 1) // 2 :][: i + 1] for i in range(m)]
