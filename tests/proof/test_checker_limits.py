"""Under caps and constraints too, the checker accepts the sharpest true claim and no better one."""

import hashlib
import math
import struct
from fractions import Fraction

import pytest

from eopt.proof import checker
from eopt.proof.checker import Allowed, Claim, Data, Rejected

HAIR, QUARTER, INF = Fraction(1, 10**30), Fraction(1, 4), math.inf
# The scores are 1, 4 and 9. The first point must have a quarter, and the last at most a half.
LIMITS = Allowed([INF, INF, 0.5], [([0], [1.0], 0.25, INF), ([1, 2], [1.0, -2.0], -INF, 5.0)])
DATA = Data("regressors", (3, 1, 1), lambda: [[1.0], [2.0], [3.0]], limits=LIMITS)


def claim_for(data):
    problem, value = checker.describe(data, checker.digest(data.candidates())), Fraction(23, 4)
    weights = [QUARTER, QUARTER, 2 * QUARTER]
    return Claim(problem, [0, 1, 2], weights, [[1]], value, value, Fraction(4), [-3, 0])


def test_the_sharpest_claim_by_hand(monkeypatch):
    monkeypatch.setattr(checker, "LEEWAY", 0)
    claim = claim_for(DATA)
    checker.check(claim, DATA)
    for cause, changes in [
        ("do not prove the upper", {"upper": claim.upper - HAIR}),
        ("lower bound", {"lower": claim.lower + HAIR}),
        ("break", {"weights": [QUARTER - HAIR, QUARTER + HAIR, 2 * QUARTER]}),
        ("break", {"weights": [QUARTER, QUARTER - HAIR, 2 * QUARTER + HAIR]}),
        ("need a level", {"level": None}),
        ("need a level", {"multipliers": [-3]}),
        ("not set", {"multipliers": [HAIR, 0]}),
        ("not set", {"multipliers": [-3, -HAIR]}),
    ]:
        with pytest.raises(Rejected, match=cause):
            checker.check(claim._replace(**changes), DATA)
    costly = DATA._replace(costs=[1.0] * 3)
    with pytest.raises(Rejected, match="no costs"):
        checker.check(claim_for(costly), costly)


def test_a_claim_is_for_its_own_constraints():
    numbers = [INF, INF, 0.5, 1, 0, 1, 0.25, INF, 2, 1, 2, 1, -2, -INF, 5]
    expected = hashlib.sha256(struct.pack("<15d", *numbers)).hexdigest()
    assert claim_for(DATA).problem["constraints"] == expected
    plain = DATA._replace(limits=None)
    for claimed, given in [(DATA, plain), (plain, DATA)]:
        with pytest.raises(Rejected, match="mismatch in the constraints"):
            checker.check(claim_for(claimed), given)


def test_the_leeway_is_a_share_of_each_term(monkeypatch):
    monkeypatch.setattr(checker, "LEEWAY", Fraction(1, 8))
    weights = {0: QUARTER, 2: 3 * QUARTER}  # the terms are 4 and -12, so the sum is -8 ± 2
    for cap, low, high, allowed in [
        (Fraction(2, 3), -6, -10, True),
        (Fraction(2, 3) - HAIR, -6, -10, False),
        (1, -6 + HAIR, INF, False),
        (1, -INF, -10 - HAIR, False),
    ]:
        limits = Allowed([1, 0, cap], [([0, 1, 2], [16.0, 5.0, -16.0], low, high)])
        assert checker.allows(limits, weights) == allowed


def test_the_bound_pays_for_the_leeway(monkeypatch):
    monkeypatch.setattr(checker, "LEEWAY", Fraction(1, 8))
    rows = [([0, 1, 3], [16.0, -32.0, 1.0], -1.0, 6.0), ([1], [4.0], 5.0, 7.0)]
    limits, scores = Allowed([0.25, 3.0, 1.0, 1.0], rows), {0: 20, 1: 1, 2: 2}
    surplus = QUARTER * (20 - 8 + 1 - 3) + 1 * (1 + 16 + 2 + 8 + 1 - 3)
    bound = checker.limited_bound(limits, scores, Fraction(3), [Fraction(1, 2), Fraction(-2)])
    assert bound == 3 + 6 / 2 - 2 * 5 + Fraction(9, 8) * surplus
    assert checker.limited_bound(Allowed([1], [([0], [1.0], -INF, INF)]), {0: 2}, 3, [0]) == 3
