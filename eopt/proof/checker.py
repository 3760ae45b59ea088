"""Check a certificate in exact arithmetic, with the standard library alone.

A certificate claims lower ≤ λ* ≤ upper, where λ* is the largest t for which some w ≥ 0 with
Σ c(x) w(x) = 1 has P + Σ w(x) H(x) ⪰ t·KKᵀ. In the plain problem c = 1, P = 0 and K = I.

Lower: the certificate's weights, scaled to the budget, are such a w for t = lower.
Upper: Z = LLᵀ ⪰ 0, so any such w and t have t·tr(KKᵀZ) ≤ tr(PZ) + max tr(H(x) Z)/c(x).

Caps and constraints allow only the w with w ≤ caps and low ≤ Aw ≤ high, where each cap and each
entry of A may be off by a relative LEEWAY. Then c = 1, and `limited_bound` replaces the max.

Every float stands for the rational number that it is exactly. Matrices are flat lists, by rows.
"""

import hashlib
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from operator import mul
from typing import Any, NamedTuple

Numbers = Sequence[float | Fraction]
LEEWAY = Fraction(1, 2**40)


class Rejected(ValueError):
    """The certificate is malformed, or does not prove its claim."""


class Allowed(NamedTuple):
    caps: Sequence[float]  # n; infinite where there is none, as low and high may be
    rows: Sequence[tuple[Sequence[int], Sequence[float], float, float]]  # columns, entries, limits


class Data(NamedTuple):
    kind: str  # "regressors": a candidate is r rows f, and H = Σ ffᵀ; "information": it is H
    shape: Sequence[int]  # n, r, m
    candidates: Callable[[], Iterable[Sequence[float]]]  # gives each candidate's r·m numbers
    prior: Sequence[float] | None = None  # m × m
    costs: Sequence[float] | None = None  # n
    subsystem: Sequence[float] | None = None  # m × s
    limits: Allowed | None = None


class Claim(NamedTuple):
    problem: dict[str, Any]
    support: Sequence[int]
    weights: Sequence[Fraction]
    dual_factor: Sequence[Sequence[Fraction]]
    lower: Fraction
    upper: Fraction
    level: Fraction | None = None  # these two, under caps and constraints
    multipliers: Sequence[Fraction] = ()


def check(claim: Claim, data: Data) -> None:
    """Raise `Rejected` unless the claim is about `data` and both its bounds are proved."""
    n, _, m = data.shape
    check_problem(claim.problem, data)
    weights = dict(zip(claim.support, claim.weights, strict=False))
    if not len(weights) == len(claim.support) == len(claim.weights):
        raise Rejected("the support must have distinct points, and one weight for each")
    if not all(0 <= index < n for index in weights):
        raise Rejected("the support has a point that is not a candidate")
    if sum(claim.weights) != 1 or min(claim.weights) < 0:
        raise Rejected("the weights must be nonnegative and sum to exactly 1")
    if len(claim.dual_factor) != m or len({len(row) for row in claim.dual_factor}) != 1:
        raise Rejected(f"the dual factor must have {m} rows of equal length")

    bound = Bound(data, claim.dual_factor)
    design, scores = [], {}
    for index, numbers in enumerate(data.candidates()):
        if data.limits:
            scores[index] = bound.needed_by(index, numbers)
        elif bound.needed_by(index, numbers) > claim.upper:
            raise Rejected(f"the dual factor does not prove the upper bound at candidate {index}")
        if index in weights:
            design.append((index, numbers, weights[index]))
    if not reaches(data, design_information(data, design), claim.lower):
        raise Rejected("the weights do not reach the lower bound")
    if data.limits:
        if claim.level is None or len(claim.multipliers) != len(data.limits.rows) or data.costs:
            raise Rejected("constraints need a level, a multiplier for each row, and no costs")
        if not allows(data.limits, weights):
            raise Rejected("the weights break a cap or a constraint")
        if limited_bound(data.limits, scores, claim.level, claim.multipliers) > claim.upper:
            raise Rejected("the dual factor and the multipliers do not prove the upper bound")


def check_problem(problem: dict[str, Any], data: Data) -> None:
    actual = describe(data, digest(data.candidates()))
    for name in (*actual, "constraints"):
        if problem.get(name) != actual.get(name):
            raise Rejected(f"the certificate is for other data: mismatch in the {name}")


def allows(limits: Allowed, weights: dict[int, Fraction]) -> bool:
    for columns, entries, low, high in limits.rows:
        pairs = zip(columns, entries, strict=True)
        terms = [Fraction(a) * weights[index] for index, a in pairs if index in weights]
        total, slop = sum(terms), LEEWAY * sum(map(abs, terms))
        if not (low <= total + slop and total - slop <= high):
            return False
    return all(w / (1 + LEEWAY) <= limits.caps[index] for index, w in weights.items())


def limited_bound(
    limits: Allowed, scores: dict[int, Fraction], level: Fraction, multipliers: Sequence[Fraction]
) -> Fraction:
    """A bound on Σ w·score over the allowed w: for any level and multipliers y, that sum is

    level + yᵀAw + Σ w·(score - Aᵀy - level), and each part is at most its value at a limit.
    """
    total, net = level, dict(scores)
    for y, (columns, entries, low, high) in zip(multipliers, limits.rows, strict=True):
        if not math.isfinite(limit := high if y > 0 else low if y else 0):
            raise Rejected("a multiplier leans on a limit that is not set")
        total += y * Fraction(limit)
        for index, a in zip(columns, entries, strict=True):
            if index in net:
                net[index] -= (charge := y * Fraction(a)) - LEEWAY * abs(charge)
    above = ((min(limits.caps[i], 1), x - level) for i, x in net.items() if x > level)
    return total + (1 + LEEWAY) * sum(Fraction(cap) * surplus for cap, surplus in above)


class Bound:
    """The upper bound that a dual factor L gives, one candidate at a time."""

    def __init__(self, data: Data, L: Sequence[Sequence[Fraction]]) -> None:
        self.data = data
        self.Z, _ = integers([dot(a, b) for a in L for b in L])  # its scale cancels
        self.from_prior = dot(exactly(data.prior or []), self.Z)
        self.trace = dot(target(data), self.Z)
        if self.trace <= 0:
            raise Rejected("the dual factor is zero on the parameters of interest")
        self.whole = integers([1, self.from_prior, self.trace])[0]

    def needed_by(self, index: int, numbers: Sequence[float]) -> Fraction:
        """(tr(HZ)/c + tr(PZ)) / tr(KKᵀZ)."""
        H, scale = information(self.data, numbers)
        (p, q), (one, from_prior, trace) = cost(self.data, index).as_integer_ratio(), self.whole
        return Fraction(dot(H, self.Z) * q * one + from_prior * scale * p, trace * scale * p)


def design_information(
    data: Data, design: Sequence[tuple[int, Sequence[float], Fraction]]
) -> list[Fraction]:
    """P + Σ w H / Σ w c, for a design given as (index, numbers, weight)."""
    matrices = [information(data, numbers) for _, numbers, _ in design]
    shares, scale = integers([w / s for (_, _, w), (_, s) in zip(design, matrices, strict=True)])
    budget = sum(w * cost(data, index) for index, _, w in design)
    entries = zip(*(H for H, _ in matrices), strict=True)
    P = exactly(data.prior or [0.0] * data.shape[2] ** 2)
    return [p + Fraction(dot(shares, h), scale) / budget for p, h in zip(P, entries, strict=True)]


def reaches(data: Data, M: Sequence[Fraction], t: Fraction) -> bool:
    """Whether M ⪰ t·KKᵀ. Only the symmetric part of M counts."""
    m = data.shape[2]
    S = [a - t * c for a, c in zip(M, target(data), strict=True)]
    return nonnegative_definite([[S[i * m + j] + S[j * m + i] for j in range(m)] for i in range(m)])


def nonnegative_definite(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """Symmetric elimination in integers (Bareiss): each division is exact, and by a positive."""
    m = len(matrix)
    entries, _ = integers([x for row in matrix for x in row])
    A, previous = [entries[i * m : i * m + m] for i in range(m)], 1
    while A:
        (pivot, *top), *rest = A
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        if pivot == 0:
            A = [row[1:] for row in rest]
            continue
        A = [
            [(pivot * x - first * y) // previous for x, y in zip(row, top, strict=True)]
            for first, *row in rest
        ]
        previous = pivot
    return True


def information(data: Data, numbers: Sequence[float]) -> tuple[list[int], int]:
    """One candidate's H, as integers over a common denominator."""
    whole, scale = integers(numbers)
    m = data.shape[2]
    if data.kind == "information":
        return whole, scale
    if len(whole) == m:
        return [a * b for a in whole for b in whole], scale * scale
    return [dot(whole[i::m], whole[j::m]) for i in range(m) for j in range(m)], scale * scale


def target(data: Data) -> list[Fraction]:
    """KKᵀ."""
    m = data.shape[2]
    K = exactly(data.subsystem or [float(i == j) for i in range(m) for j in range(m)])
    s = len(K) // m
    rows = [K[i * s : i * s + s] for i in range(m)]
    return [dot(a, b) for a in rows for b in rows]


def cost(data: Data, index: int) -> Fraction | int:
    if data.costs is not None and not data.costs[index] > 0:
        raise Rejected(f"cost {index} is not positive")
    return 1 if data.costs is None else Fraction(data.costs[index])


def integers(numbers: Numbers) -> tuple[list[int], int]:
    """The numbers as integers over a common positive denominator."""
    ratios = [x.as_integer_ratio() for x in numbers]
    scale = math.lcm(*[q for _, q in ratios])
    return [p * (scale // q) for p, q in ratios], scale


def exactly(numbers: Sequence[float]) -> list[Fraction]:
    return [Fraction(x) for x in numbers]


def dot(a: Iterable[Any], b: Iterable[Any]) -> Any:
    return sum(map(mul, a, b))


def describe(data: Data, candidates_digest: str) -> dict[str, Any]:
    """What a certificate records of the problem."""
    extras = {"prior": data.prior, "costs": data.costs, "subsystem": data.subsystem}
    digests = {name: None if x is None else digest([x]) for name, x in extras.items()}
    if data.limits:
        rows = ([len(at), *at, *entries, low, high] for at, entries, low, high in data.limits.rows)
        digests["constraints"] = digest([data.limits.caps, *rows])
    return {"kind": data.kind, "shape": list(data.shape), "candidates": candidates_digest} | digests


def digest(rows: Iterable[Sequence[float]]) -> str:
    """SHA-256 of the numbers as little-endian doubles, with -0.0 read as 0.0."""
    sha = hashlib.sha256()
    for row in rows:
        sha.update(struct.pack(f"<{len(row)}d", *[x + 0.0 for x in row]))
    return sha.hexdigest()
