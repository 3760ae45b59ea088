"""The blends of a mixture on a grid. Each component is a whole number of steps of the total."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral

import numpy as np

from eopt.errors import InputError
from eopt.exact.regions.blends import compositions
from eopt.models.factors.factor import Values
from eopt.models.factors.ranges import Range
from eopt.tables.cells import label

MAX_BLENDS = 2_000_000  # that are listed
MAX_ROOM = 20_000  # steps left to share out above the lower bounds, if the blends are not listed
_ROUND_STEPS = 100, 200, 1000, 2000, 10**4, 2 * 10**4, 10**5, 2 * 10**5, 10**6  # steps in the total
_LEAST_ROOM, _LEAST_WIDTH = 50, 10  # steps to share out, and across the narrowest component
_ROUNDING = 1e-9  # of the total


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components that sum to `total`, each counted in steps of total/steps.

    counts: each component's sorted levels as numbers of steps, within the bounds that the other
        components imply.
    """

    total: int  # 1, or 100 for percentages
    steps: int
    counts: dict[str, np.ndarray]
    ranges: frozenset[str]  # the components that may also lie between their levels

    def amounts(self, counts: np.ndarray) -> np.ndarray:
        """Numbers of steps as proportions, or as percentages if the total is 100."""
        return counts * self.total / self.steps

    @property
    def floors(self) -> dict[str, float]:
        """Each component's lower bound, in the units of the total."""
        return {name: float(self.amounts(counts[0])) for name, counts in self.counts.items()}

    @cached_property
    def blends(self) -> np.ndarray | None:
        """Every blend's counts, one a row. None if they are continuous, or too many."""
        if self.ranges:
            return None
        return compositions([*self.counts.values()], self.steps, MAX_BLENDS)

    def coarse(self, levels: int, most: int, keep: Collection[str] = ()) -> np.ndarray | None:
        """The counts of the blends in which every component but one is at one of a few levels.

        Each component has at most `levels` of those, with both its bounds, so the blends include
        every vertex. The components in `keep` keep all their levels. The result is None if some
        choice of the remaining component gives over `most` blends.
        """
        whole, parts = list(self.counts.values()), []
        few = [c if n in keep else c[some_places(len(c), levels)] for n, c in self.counts.items()]
        for j, balance in enumerate(whole):
            part = compositions([*few[:j], *few[j + 1 :], balance], self.steps, most)
            if part is None:
                return None
            parts.append(np.insert(part[:, :-1], j, part[:, -1], axis=1))
        return np.unique(np.concatenate(parts), axis=0)[::-1]

    @cached_property
    def even(self) -> dict[str, np.ndarray]:
        """Each component's counts, with the gaps filled so that all have one common step."""
        gap = np.gcd.reduce(np.concatenate([np.diff(c) for c in self.counts.values()])) or 1
        return {name: np.arange(c[0], c[-1] + 1, gap) for name, c in self.counts.items()}

    @property
    def uneven(self) -> list[str]:
        """The components whose levels have gaps on the step that is common to all of them."""
        return [name for name, c in self.counts.items() if len(c) < len(self.even[name])]


def some_places(length: int, most: int) -> np.ndarray:
    """At most `most` of the indices 0 to length - 1, evenly spread, with both ends."""
    return np.unique(np.rint(np.linspace(0, length - 1, min(most, length))).astype(np.intp))


def make_mixture(given: Mapping[str, Range | Values | None], lattice: int | None) -> Mixture:
    """The checked mixture of components that each have a range, levels, or with None no bounds.

    `lattice` is the number of steps in the total. If it is None the steps are chosen here, and two
    or more ranges are continuous.
    """
    if lattice is not None and (not isinstance(lattice, Integral) or lattice < 1):
        raise InputError(f"the lattice needs a whole number of steps, 1 or more, not {lattice!r}")
    total, shares = _shares(given)
    ranges = [name for name, own in given.items() if own is None or isinstance(own, Range)]
    _refuse_impossible(shares, total)
    steps = lattice or _steps(shares, ranges)
    if steps > MAX_BLENDS:
        raise InputError(f"the mixture has over {MAX_BLENDS:,} steps; use fewer steps or digits")
    counts = {name: _counts(name, shares[name], steps, name in ranges) for name in given}
    continuous = lattice is None and len(ranges) > 1  # a single range only makes up the balance
    counts = _tightened(counts, steps)
    mixture = Mixture(total, steps, counts, frozenset(ranges if continuous else ()))
    each_has_a_level = all(map(len, counts.values()))
    if not each_has_a_level or (mixture.blends is not None and not len(mixture.blends)):
        raise InputError(f"no blend of the levels of {', '.join(given)} sums to {total}")
    if sum(len(own) > 1 for own in mixture.counts.values()) < 2:
        raise InputError(f"the bounds of {', '.join(given)} leave only one blend")
    room = steps - sum(own[0] for own in mixture.counts.values())
    if mixture.blends is None and room > MAX_ROOM:
        raise InputError(
            f"the mixture has {room:,} steps above its lower bounds, and the limit is "
            f"{MAX_ROOM:,}; use fewer steps (--lattice) or digits"
        )
    return mixture


def _shares(given: Mapping[str, Range | Values | None]) -> tuple[int, dict[str, np.ndarray]]:
    """The total, and as shares of it each component's sorted levels or the ends of its range."""
    amounts = {}
    for name, own in given.items():
        if isinstance(own, Range):
            amounts[name] = np.array([own.low, own.high], dtype=float)
        elif isinstance(own, np.ndarray):
            amounts[name] = np.sort(own)
        elif own is not None:
            raise InputError(f"the component {name!r} takes a range or numbers, not labels")
    total = 100 if any(own[-1] > 1 for own in amounts.values()) else 1
    for name, own in amounts.items():
        if own[0] < 0 or own[-1] > total:
            raise InputError(f"the component {name!r} must lie from 0 to 1, or in percent to 100")
    return total, {name: amounts.get(name, np.array([0, total])) / total for name in given}


def _refuse_impossible(shares: Mapping[str, np.ndarray], total: int) -> None:
    least, most = (sum(float(own[end]) for own in shares.values()) for end in (0, -1))
    if least > 1 + _ROUNDING or most < 1 - _ROUNDING:
        side, reach = ("lower", least) if least > 1 else ("upper", most)
        hint = "; name the rest as a component with one level, as in --factor water=0.1"
        raise InputError(
            f"no blend sums to {total}: the {side} bounds of {', '.join(shares)} sum to "
            f"{reach * total:g}{hint if most < 1 else ''}"
        )


def _steps(shares: Mapping[str, np.ndarray], ranges: Sequence[str]) -> int:
    """A number of steps in the total that puts every given level on a step.

    With two or more ranges it is also a multiple of a round number, if possible one that resolves
    the ranges well and puts their ends on steps.
    """
    levels = (level for name in shares if name not in ranges for level in shares[name].tolist())
    steps = math.lcm(*(Fraction(x).limit_denominator(_ROUND_STEPS[-1]).denominator for x in levels))
    if len(ranges) < 2:
        return steps
    ends, room = np.array([shares[n] for n in ranges]), 1 - sum(own[0] for own in shares.values())
    choices = [n for n in _ROUND_STEPS if n * room <= MAX_ROOM]
    for n in choices:
        fine = n * min(room / _LEAST_ROOM, np.diff(ends).min() / _LEAST_WIDTH) >= 1 - _ROUNDING
        if fine and _are_whole(ends, n):
            return math.lcm(steps, n)
    return math.lcm(steps, choices[-1])


def _are_whole(shares: np.ndarray, steps: int) -> bool:
    """Whether each share is a whole multiple of 1/steps, but for rounding."""
    return bool((np.abs(shares - np.rint(shares * steps) / steps) <= _ROUNDING).all())


def _counts(name: str, shares: np.ndarray, steps: int, is_range: bool) -> np.ndarray:
    """A component's levels as numbers of steps, from its levels or its range's ends as shares."""
    if is_range:
        low, high = (shares + [-_ROUNDING, _ROUNDING]) * steps
        counts = np.arange(math.ceil(low), math.floor(high) + 1)
        if len(counts):
            return counts
    elif _are_whole(shares, steps):
        return np.unique(np.rint(shares * steps).astype(np.int64))
    span = f"{label(float(shares[0]))} to {label(float(shares[-1]))}"
    raise InputError(f"the component {name!r}, from {span}, does not fit steps of 1/{steps}")


def _tightened(counts: dict[str, np.ndarray], steps: int) -> dict[str, np.ndarray]:
    """Each component's counts, without those that the others' bounds put out of reach."""
    while all(len(own) for own in counts.values()):
        spare, short = (steps - sum(own[end] for own in counts.values()) for end in (0, -1))
        kept = {n: c[(c <= c[0] + spare) & (c >= c[-1] + short)] for n, c in counts.items()}
        if all(len(kept[name]) == len(counts[name]) for name in counts):
            break
        counts = kept
    return counts
