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
A symmetric matrix is held as the lower triangle of A + Aᵀ, by rows: these are the coefficients
of tr(AΔ) in Δ = Σ δ_ij (e_i e_jᵀ + e_j e_iᵀ).
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from eopt.proof import checker
from eopt.proof.checker import Data, Rejected, dot, integers

BITS = 128  # of `Cholesky`'s precision; with too few, a true proof fails, but no false one passes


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
    left = set(range(data.shape[0])) - set(removal.keep)
    if len(left) + len(removal.keep) != data.shape[0]:
        raise Rejected("the kept points must be distinct candidates")
    for proof in removal.proofs:
        left = Tests(proof, data).failed(left, proof.levels)
    if left:
        raise Rejected(f"nothing proves that candidate {min(left)} can be removed")


class Tests:
    """The three tests, for a proof whose value, null vectors and shift hold."""

    def __init__(self, proof: Proof, data: Data) -> None:
        value, m = proof.value, data.shape[2]
        checker.check(value, data)
        if value.lower <= 0:
            raise Rejected("a proof of removal needs a positive lower bound")
        self.data, self.h, self.gap = data, value.upper, 1 - value.lower / value.upper
        self.bound = checker.Bound(data, value.dual_factor)
        self.prior = integers(data.prior or [0.0] * m * m)
        self.pairs = [(i, j) for i in range(m) for j in range(i + 1)]

        C, null = checker.target(data), [integers(z)[0] for z in proof.null]
        if not all(len(z) == m and vanishes(C, z) for z in null):
            raise Rejected("a null vector is not orthogonal to the parameters of interest")
        weights, design = dict(zip(value.support, value.weights, strict=True)), []
        for index, numbers in enumerate(data.candidates()):
            if not all(vanishes(self.G(index, numbers)[0], z) for z in null):
                raise Rejected(f"a null vector is not null for candidate {index}")
            if index in weights:
                design.append((index, numbers, weights[index]))
        M = self.packed(checker.design_information(data, design))
        extra = [2 * sum(z[i] * z[j] for z in proof.null) for i, j in self.pairs]
        self.M, self.C = [a + b for a, b in zip(M, extra, strict=True)], self.packed(C)
        self.ellipsoid = None
        if proof.shift is not None:
            self.ellipsoid = InverseForm(*self.form(design, value.lower), proof.shift)

    def failed(self, points: set[int], levels: Mapping[Fraction, Sequence[int]]) -> set[int]:
        """Those `points` that fail their test: their level's if they have one."""
        if not all(0 <= level < self.h for level in levels):
            raise Rejected("a level must be at least 0, and under the upper bound")
        tests = {level: (*self.S(level), 1 - level / self.h) for level in levels}
        chosen = {index: tests[level] for level in levels for index in levels[level]}
        return {
            x
            for x, numbers in enumerate(self.data.candidates())
            if x in points
            and not (self.level(x, numbers, *chosen[x]) if x in chosen else self.slack(x, numbers))
        }

    def level(
        self, index: int, numbers: Sequence[float], S: list[int], unit: int, gamma: Fraction
    ) -> bool:
        """Whether S/unit - γG(x) ≻ 0."""
        G, scale = self.G(index, numbers)
        a, b = scale * gamma.denominator, unit * gamma.numerator
        difference = [a * s - b * g for s, g in zip(S, self.packed(G), strict=True)]
        return Cholesky(triangle(difference)).definite

    def slack(self, index: int, numbers: Sequence[float]) -> bool:
        """The exact test, or the ellipsoid's."""
        used, whole = (self.bound.needed_by(index, numbers) / self.h).as_integer_ratio()
        if used == whole or self.ellipsoid is None:
            return used < whole and not self.gap
        G, scale = self.G(index, numbers)
        # The most of tr(GΔ) is the root of 2γ²·gᵀQ⁻¹g, and the slack over γ is p/q.
        p, q = (whole - used) * self.gap.denominator, whole * self.gap.numerator
        return self.ellipsoid.under(self.packed(G), (p * scale) ** 2, 2 * q * q)

    def form(
        self, design: Sequence[tuple[int, Sequence[float], Fraction]], level: Fraction
    ) -> tuple[list[list[int]], int]:
        """Q's lower triangle, over a common denominator. Light points' terms are left out."""
        budget = sum(w * checker.cost(self.data, x) for x, _, w in design)
        terms = []
        for x, numbers, w in design:
            if (share := w * checker.cost(self.data, x) / budget) > self.gap:
                G, scale = self.G(x, numbers)
                terms.append((share / scale, self.packed(G)))
        factors, a = integers([factor for factor, _ in terms])
        rows = [[f * g for g in G] for f, (_, G) in zip(factors, terms, strict=True)]
        columns = [[row[k] for row in rows] for k in range(len(self.pairs))]
        entries, b = self.S(level)
        S = dict(zip(self.pairs, entries, strict=True))
        S |= {(j, i): s for (i, j), s in S.items()}
        a, b = a * a, 2 * b * b
        return [
            [
                b * dot(columns[p], columns[q]) + a * (S[i, k] * S[j, n] + S[i, n] * S[j, k])
                for q, (k, n) in enumerate(self.pairs[: p + 1])
            ]
            for p, (i, j) in enumerate(self.pairs)
        ], a * b

    def G(self, index: int, numbers: Sequence[float]) -> tuple[list[int], int]:
        """All m² entries of G(x), as integers over a common denominator."""
        (H, scale), (P, unit) = checker.information(self.data, numbers), self.prior
        p, q = checker.cost(self.data, index).as_integer_ratio()
        a, b = q * unit, p * scale
        return [a * x + b * y for x, y in zip(H, P, strict=True)], b * unit

    def S(self, level: Fraction) -> tuple[list[int], int]:
        return integers([a - level * c for a, c in zip(self.M, self.C, strict=True)])

    def packed(self, A: Sequence[Any]) -> list[Any]:
        m = self.data.shape[2]
        return [A[i * m + j] + A[j * m + i] for i, j in self.pairs]


class InverseForm:
    """Bounds on gᵀQ⁻¹g, for Q = rows/unit. With D ≈ diag(Q)/2^shift, Q ⪰ D and Q ⪰ Q - D."""

    def __init__(self, rows: list[list[int]], unit: int, shift: int) -> None:
        D = [(row[-1] >> shift) + 1 for row in rows]
        self.factor = Cholesky([[*row[:-1], row[-1] - d] for row, d in zip(rows, D, strict=True)])
        if not self.factor.definite:
            raise Rejected("the design does not confine the dual optimum as closely as claimed")
        self.unit, self.top = unit, self.factor.top
        self.inverse = [self.top // d + 1 for d in D]  # over top/D

    def under(self, g: list[int], p: int, q: int) -> bool:
        """Whether gᵀQ⁻¹g < p/q: quickly by D, or else by a Schur complement in Q - D."""
        q *= self.unit
        if dot([x * x for x in g], self.inverse) * q < p * self.top:
            return True
        k = math.isqrt(self.top * q // p) + 1  # brings the new row to the size of the others
        return self.factor.next_row([*(k * x for x in g), k * k * p // q]) is not None


class Cholesky:
    """Shows that A ≻ 0 with short integers, where exact elimination would build long ones.

    It writes a multiple of A as LLᵀ + E. Rounding down leaves each entry of E below the diagonal
    between 0 and L_jj, and `spare` is held back on the diagonal to outweigh a row of those.
    So E ⪰ 0, also if A gains one more row and column.
    """

    def __init__(self, rows: list[list[int]]) -> None:
        diagonal = [max(row[-1], 1) for row in rows]
        self.top, low = max(diagonal), min(diagonal)
        self.times, self.over = self.top << 2 * BITS, low * low
        self.spare = len(rows) * ((self.top << BITS) // low + 1)
        self.L: list[list[int]] = []
        for row in rows:
            if (new := self.next_row(row)) is None:
                break
            self.L.append(new)
        self.definite = len(self.L) == len(rows)

    def next_row(self, row: list[int]) -> list[int] | None:
        """L's row for one more row of A; None unless that shows the larger A to be definite."""
        *entries, last = (a * self.times // self.over for a in row)
        new: list[int] = []
        for a, earlier in zip(entries, self.L, strict=True):
            new.append((a - dot(new, earlier)) // earlier[-1])
        pivot = last - dot(new, new) - self.spare
        return [*new, math.isqrt(pivot)] if pivot > 0 else None


def vanishes(A: Sequence[Any], z: Sequence[int]) -> bool:
    """Whether (A + Aᵀ)z = 0, for all m² entries of A."""
    m = len(z)
    return not any(dot(A[i * m : i * m + m], z) + dot(A[i::m], z) for i in range(m))


def triangle(entries: list[int]) -> list[list[int]]:
    m = math.isqrt(2 * len(entries))
    return [entries[i * (i + 1) // 2 :][: i + 1] for i in range(m)]
