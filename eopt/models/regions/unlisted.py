"""A region that is never listed: it has a range, or too many points.

Run sheets and checks take it whole, as a space. Where a list is needed, a subgrid stands in for it.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, Values
from eopt.models.factors.rounded import unrounded
from eopt.models.regions.grid import Grid
from eopt.models.regions.outline import Group, Outline
from eopt.models.regions.region import with_levels
from eopt.models.regions.space import bare_space, decode

MOST_POINTS = 600_000  # of the subgrid: enough for three levels of twelve factors
_LEVELS = 1001, 201, 101, 41, 21, 11, 5, 3  # tried in turn; two would not show a curve
_LEAST_ALLOWED = 0.01  # if the constraints leave less of the subgrid, it shows the region badly
_SCATTERED = 20_000  # points that then stand in, as they do where no subgrid is small enough
_REFERENCE = 2**14  # points that a model is fixed on


class Unlisted(Grid):
    """Its numbered candidates are those of a subgrid that has all the levels of `keep`."""

    whole = False

    def __init__(
        self,
        outline: Outline,
        where: Sequence[str],
        most: int = MOST_POINTS,
        keep: Collection[str] = (),
    ) -> None:
        super().__init__(outline, where)
        self.slow, self._most, self._keep = True, most, keep

    def within(self, most: int, keep: Collection[str]) -> "Unlisted":
        """The same region with another subgrid."""
        return Unlisted(self.outline, [each.text for each in self.where], most, keep)

    def completed(self) -> "Unlisted":
        """With points added at any level of `keep`, or label, that only the region itself has."""
        labelled = (n for n in self.columns if isinstance(self.settings(n), pd.Categorical))
        table, missed = self.rows(np.arange(self.size)), list[str]()
        for name in dict.fromkeys([*self._keep, *labelled]):
            while (more := self._at_other_levels(name, table[name])) is not None:
                table = pd.concat([table, pd.DataFrame(more)])
                missed += [name] * (name not in missed)
        if not missed:
            return self
        words = f"{self.stand_in}, and a sample at the levels of {', '.join(missed)} that it misses"
        region = self.within(self._most, self._keep)
        region._chosen = [{name: table[name].values for name in self.columns}], words
        return region

    @property
    def stand_in(self) -> str:
        return self._chosen[1]

    @property
    def resolution(self) -> list[str]:
        return self.outline.resolution()

    def exceeds(self, limit: int) -> bool:
        return limit < self._most and self.size > limit

    def blends(self, names: Sequence[str]) -> Points:
        return self._scatter(self.outline.only(names), constrained=False, count=500)

    def reference(self, factors: Sequence[Factor]) -> tuple[Points, bool]:
        """A range has no list to be fitted on, so an even grid serves as well as any."""
        outline = self.outline
        if not outline.ranges:
            return with_levels(self._scatter(outline, True, _REFERENCE), factors), False
        grid = self.within(_REFERENCE, keep=set(outline.levels) - outline.ranges)
        return grid.points(factors, slice(0, grid.size)), True

    def unrounded(self, points: Points, most: float) -> Points:
        """Within a range, every setting is meant as it is typed."""
        meant = dict(super().unrounded(points, most))
        for name in self.outline.ranges.intersection(points):
            ends = np.asarray(self.settings(name))[[0, -1]]
            typed = np.asarray(points[name])
            past = (typed < ends[0]) | (typed > ends[1])
            meant[name] = np.where(past, unrounded(typed, ends, most), typed)
        return meant

    @cached_property
    def _groups(self) -> list[Group]:
        return self._chosen[0]

    @cached_property
    def _chosen(self) -> tuple[list[Group], str]:
        """The finest subgrid that will do, or else scattered points, and which in words."""
        for levels in _LEVELS:
            groups = self.outline.coarse(levels, self._most, self._keep)
            if groups is not None:
                if self._share_allowed(groups) >= _LEAST_ALLOWED:
                    return groups, self._in_words(groups, levels)
                break
        points = self._scatter(self.outline, True, min(self._most, _SCATTERED))
        return [points], "a fixed sample of the region, mostly at its corners, edges and faces"

    def _share_allowed(self, groups: list[Group]) -> float:
        if not self.where:
            return 1.0
        rng, points = np.random.default_rng(0), Group()
        for group in groups:
            places = rng.integers(len(next(iter(group.values()))), size=_REFERENCE)
            points |= {name: own[places] for name, own in group.items()}
        return float(np.logical_and.reduce([each.holds(points) for each in self.where]).mean())

    def _in_words(self, groups: list[Group], levels: int) -> str:
        parts, sizes = [], dict[int, list[str]]()
        for group in groups:
            name, own = next(iter(group.items()))
            if len(group) > 1:
                parts.append(f"{len(own):,} blends")
                if self.outline.mixture and self.outline.mixture.blends is None:
                    parts[-1] += f" (all components but one at up to {levels} levels)"
            elif not isinstance(own, pd.Categorical):
                sizes.setdefault(len(own), []).append(name)
        parts += [f"{size} levels of {', '.join(names)}" for size, names in sizes.items()]
        return "a grid with " + "; ".join(parts)

    def _scan_all(self, name: str) -> Iterator[Values]:
        """Each level is looked for in its turn, since few points may have it."""
        linked = self._linked(name)
        part = self.outline.only([column for each in linked for column in each.columns])
        yield (seen := self._scatter(self.outline, True, 2000)[name])
        for code in np.setdiff1d(np.arange(len(self.settings(name))), pd.Categorical(seen).codes):
            space = bare_space(part, linked, {name: np.array([code])})
            try:
                yield decode(part, space.scatter(2000, np.random.default_rng(0)))[name]
            except InputError:  # it found none
                continue

    def _at_other_levels(self, name: str, seen: pd.Series) -> Group | None:
        """Some points of the region at which this column has none of the values `seen`."""
        own, j = self.settings(name), self.columns.index(name)
        unseen = np.flatnonzero(~pd.Series(own).isin(seen.unique()))
        if not len(unseen):
            return None
        levels = unseen if isinstance(own, pd.Categorical) else np.sort(own[unseen])
        whole = bare_space(self.outline, self.where, {})
        axes = list(whole.axes)
        if j not in whole.mixture:  # whose components must keep their common step
            axes[j] = replace(axes[j], levels=levels.astype(float))
        try:
            part = replace(
                whole, axes=axes, allowed=lambda x: whole.holds(x) & np.isin(x[:, j], levels)
            )
            x = np.unique(part.scatter(2000, np.random.default_rng(0)), axis=0)
        except InputError:  # it found none
            return None
        return decode(self.outline, x) if len(x) else None

    def _scatter(self, outline: Outline, constrained: bool, count: int) -> Group:
        space = bare_space(outline, self.where if constrained else [], {})
        return decode(outline, np.unique(space.scatter(count, np.random.default_rng(0)), axis=0))
