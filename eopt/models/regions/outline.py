"""A region as it is stated, before constraints: each factor's levels or range, and a mixture."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Values
from eopt.models.factors.ranges import Range, range_levels
from eopt.models.regions.blends import Mixture, make_mixture, some_places
from eopt.tables.cells import label

MAX_LEVELS = 10**7

# Columns that vary together, as a mixture's do, all of one length. A grid crosses such groups.
Group = dict[str, Values]


@dataclass(frozen=True, eq=False)
class Outline:
    """A grid's factors. Its points are all combinations of their levels and a mixture's blends.

    levels: for each factor outside the mixture, its levels, or for a range the settings that a run
        sheet may use.
    """

    levels: dict[str, Values]
    resolutions: dict[str, str]  # for each range, its resolution in words
    mixture: Mixture | None

    @cached_property
    def settings(self) -> dict[str, Values]:
        """Every column's levels."""
        if (mixture := self.mixture) is None:
            return self.levels
        return {name: mixture.amounts(own) for name, own in mixture.counts.items()} | self.levels

    @cached_property
    def ranges(self) -> set[str]:
        """The names of the continuous factors, with those in the mixture."""
        return {*self.resolutions, *(self.mixture.ranges if self.mixture else ())}

    @property
    def size(self) -> float:
        """The number of points. It is infinite if there is a range, or the blends are too many."""
        blends = self.mixture.blends if self.mixture else [()]
        if self.resolutions or blends is None:
            return math.inf
        return len(blends) * math.prod(map(len, self.levels.values()))

    def only(self, names: Collection[str]) -> "Outline":
        """The outline of only these columns, with the whole mixture if any of them is in it."""
        mixed = self.mixture is not None and any(name in self.mixture.counts for name in names)
        return Outline(
            {name: own for name, own in self.levels.items() if name in names},
            {name: words for name, words in self.resolutions.items() if name in names},
            self.mixture if mixed else None,
        )

    def divided(self, names: Collection[str], parts: int) -> "Outline":
        """The outline with each step of the named ranges cut into `parts` equal steps."""
        levels, resolutions = dict(self.levels), dict(self.resolutions)
        for name in names:
            own = np.asarray(levels[name])
            between = own[:-1, None] + np.diff(own)[:, None] * np.arange(1, parts) / parts
            levels[name] = np.union1d(own, [float(f"{x:.14g}") for x in between.flat])
            resolutions[name] += f", each cut into {parts} for this model"
        return Outline(levels, resolutions, self.mixture)

    def groups(self) -> list[Group]:
        """The groups whose product is the whole grid: any mixture's blends, then each factor.

        The grid must have a finite size.
        """
        return self._crossed(self.mixture.blends if self.mixture else None, self.levels)

    def coarse(self, levels: int, most: int, keep: Collection[str]) -> list[Group] | None:
        """The groups of a subgrid with at most `levels` levels of each numeric factor.

        The factors in `keep` keep all their levels, and a mixture keeps all its blends if there is
        room. The result is None if the subgrid would have over `most` points.
        """
        few = {
            name: own
            if name in keep or isinstance(own, pd.Categorical)
            else np.sort(own)[some_places(len(own), levels)]
            for name, own in self.levels.items()
        }
        room = most // math.prod(map(len, few.values()))
        if not room or self.mixture is None:
            return self._crossed(None, few) if room else None
        blends = self.mixture.blends
        if blends is None or len(blends) > room:
            blends = self.mixture.coarse(levels, room, keep)
        return self._crossed(blends, few) if blends is not None and len(blends) <= room else None

    def resolution(self) -> list[str]:
        """The steps in which a run sheet gives each range, a line for each step."""
        lines: dict[str, list[str]] = {}
        if (mixture := self.mixture) is not None and mixture.ranges:
            words = f"in steps of {mixture.total / mixture.steps:g}"
            lines[words] = [name for name in mixture.counts if name in mixture.ranges]
        for name, words in self.resolutions.items():
            lines.setdefault(words, []).append(name)
        return [f"{', '.join(names)} {words}" for words, names in lines.items()]

    def _crossed(self, blends: np.ndarray | None, levels: Mapping[str, Values]) -> list[Group]:
        groups = [{name: own} for name, own in levels.items()]
        if self.mixture is None or blends is None:
            return groups
        amounts = map(self.mixture.amounts, blends.T)
        return [dict(zip(self.mixture.counts, amounts, strict=True)), *groups]


def make_outline(
    given: Mapping[str, Any], components: Sequence[str], lattice: int | None, graded: bool
) -> Outline:
    """The checked outline for a mapping from each factor's name to its levels or its `Range`.

    components: the names of a mixture's components. `given` need not have them.
    lattice: the number of steps in the mixture's total, or None to choose it.
    graded: give the ranges finer settings near 0, to two significant digits.
    """
    for name in [*components, *given]:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a factor's name must be text, not {name!r}")
    if not components and not given:
        raise InputError("a grid needs at least one factor")
    typed = {n: own if isinstance(own, Range) else _levels(n, own) for n, own in given.items()}
    mixed = {name: typed.pop(name, None) for name in components}
    levels, resolutions = {}, {}
    for name, own in typed.items():
        if isinstance(own, Range):
            levels[name], resolutions[name] = range_levels(own, graded)
        else:
            levels[name] = own
    return Outline(levels, resolutions, make_mixture(mixed, lattice) if mixed else None)


def refuse_oversized(levels: int) -> None:
    """Refuse a factor past the limit before its levels are built."""
    if levels > MAX_LEVELS:
        raise InputError(
            f"a factor with {levels:,} levels is too large: the limit is {MAX_LEVELS:,}; "
            "use fewer levels, or a range"
        )


def _levels(name: str, given: Any) -> Values:
    """A factor's checked levels: an array for numbers, a Categorical for text or a Categorical."""
    if isinstance(given, str | set | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"the levels of {name!r} must be a list or a Range, not {given!r}")
    if isinstance(given, Sized):
        refuse_oversized(len(given))
    column = pd.Series(given if getattr(given, "ndim", None) == 1 else list(given))
    if column.empty or column.isna().any():
        raise InputError(f"{name!r} has no levels, or a missing one")
    if column.dtype == object and all(isinstance(level, Real) for level in column):
        column = column.astype(float)
    if pd.api.types.is_any_real_numeric_dtype(column):
        values = column.to_numpy(dtype=np.float64, copy=True)
        if not np.isfinite(values).all():
            raise InputError(f"the levels of {name!r} must be finite")
        if values.min() < 0 < values.max():  # np.arange(-1, 1.1, 0.1) holds -2.2e-16 for 0
            values[np.abs(values) < 1e-14 * min(-values.min(), values.max())] = 0.0
        index = pd.Index(values)
    elif column.dtype == object and not all(isinstance(level, str) for level in column):
        raise InputError(f"the levels of {name!r} must be all numbers or all text")
    else:
        index = pd.Index([label(level) for level in column])
    if index.has_duplicates:
        raise InputError(f"{name!r} has the level {label(index[index.duplicated()][0])} twice")
    if pd.api.types.is_float_dtype(index):
        return index.to_numpy()
    return pd.Categorical.from_codes(np.arange(len(index)), index)
