"""A region that is stated by its factors: every allowed combination of their levels and ranges.

Designs and checks take it whole, as a `Space`. Its numbered candidates, for screening and proofs,
are all its points if those can be listed, and otherwise those of a subgrid.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.regions.space import Space
from eopt.models.factors.expression import Expression, columns_of
from eopt.models.factors.factor import Factor, Points, Values, count, with_levels
from eopt.models.factors.rounded import unrounded
from eopt.models.regions.outline import Group, Outline
from eopt.models.regions.region import HELD_POINTS, Generated, Region, Which, empty_region
from eopt.models.regions.space import decode, space_without_model, with_counted, with_model
from eopt.models.regions.subgrid import MOST_POINTS, scattered, subgrid
from eopt.models.terms.model import Model
from eopt.numerics.grid import MAX_GRID, FeasiblePoints

_QUICK_PASS = 2**22  # points that constraints are tested at in well under a second
_SAMPLE, _ENOUGH = 2**16, 2**13  # points drawn at a time, and the allowed ones that are wanted
_REFERENCE = 2**14  # points that a model is fixed on, where the region is not listed
_ROUNDING = 1e-9  # of a factor's range, by which a setting may miss its level


class Grid(Region):
    """The combinations of an outline's levels and blends that meet the constraints in `where`.

    The numbered candidates have one axis for the mixture's blends, if there is a mixture, then one
    for each other factor. A point's places are its indices along those axes.
    """

    name = "the grid"

    def __init__(self, outline: Outline, where: Sequence[str]) -> None:
        super().__init__()
        self.outline, self.columns = outline, list(outline.settings)
        self._constrain(where)
        self.whole = outline.size <= MAX_GRID
        self.slow = not self.whole or (bool(where) and outline.size > _QUICK_PASS)

    @property
    def size(self) -> int:
        return len(self._feasible)

    @cached_property
    def count(self) -> int | None:
        """The number of points in the region; None if it has a range or would be slow to count.

        In a large grid, only the combinations of the factors that the constraints name are tested.
        """
        if (size := self.outline.size) == math.inf:
            return None
        if not self.where:
            return int(size)
        if not self.slow:
            return self.size
        part = self.outline.only(columns_of(self.where))
        if part.size > 4 * _QUICK_PASS:
            return None
        return Grid(part, self.conditions).size * (int(size) // int(part.size))

    @property
    def subgrid_text(self) -> str:
        return self._listed[1]

    @property
    def resolution(self) -> list[str]:
        return self.outline.resolution()

    def exceeds(self, limit: int) -> bool:
        if (size := self.outline.size if self.whole else MOST_POINTS) <= limit:
            return False
        if self.slow and self.whole:
            hits, draws = len(self._sample[0]), self._sample[1]
            if (hits - 8 * math.sqrt(hits)) * size > limit * draws:  # by 8 standard errors
                return True
        return self.size > limit

    def rows(self, which: np.ndarray) -> pd.DataFrame:
        points = self._values(self.columns, which)
        return pd.DataFrame(points, index=which if which.ndim == 1 else self._numbers(points))

    def settings(self, name: str) -> Values:
        return self.outline.settings[name]

    def blends(self, names: Sequence[str]) -> Points:
        if not self.whole:
            return scattered(self.outline.only(names), [], 500)
        return {name: self._listed[0][0][name] for name in names}

    def reference(self, factors: Sequence[Factor]) -> tuple[Points, bool]:
        """The points on which a model fixes what it learns from data, such as scale()'s constants.

        The second result is false if they are only a sample of a finite region. A region with a
        range has no list of all its points, so an even subgrid counts as complete.
        """
        outline = self.outline
        if outline.ranges:
            coarse = Grid(outline, self.conditions)
            keep = set(outline.levels) - outline.ranges
            coarse._listed = subgrid(outline, self.where, _REFERENCE, keep)
            return coarse.points(factors, slice(0, coarse.size)), True
        if not self.whole:
            return with_levels(scattered(outline, self.where, _REFERENCE), factors), False
        if self.slow and self.exceeds(HELD_POINTS) and "_feasible" not in vars(self):
            return with_levels(self._decode(self.columns, self._sample[0]), factors), False
        return super().reference(factors)

    def projection(self, names: Collection[str]) -> Points:
        """The values that these columns take together in the region, or a sample if they are many.

        It is found on a smaller grid, of only the columns that constraints or the mixture link to
        them.
        """
        names_in, linked = set(self.outline.only(names).settings), list[Expression]()
        while more := [c for c in self.where if c not in linked and names_in & set(c.columns)]:
            linked += more
            names_in = set(self.outline.only([*names_in, *columns_of(more)]).settings)
        part = self.outline.only(names_in)
        space = with_counted(space_without_model(part, linked), part, names)
        try:
            few = space.size <= HELD_POINTS
            return decode(
                part, space.listed() if few else space.covering_sample(_ENOUGH, _REFERENCE), names
            )
        except InputError as error:
            raise self._if_empty(error) from None

    def space(self, model: Model) -> Space | None:
        mixture = self.outline.mixture
        if mixture and mixture.uneven and self.whole:
            return None  # steps from blend to blend would seldom land on these levels
        space = space_without_model(self.outline, self.where).tightened()
        axes = [
            replace(axis, levels=axis.levels[self.present(name)]) if axis.categorical else axis
            for name, axis in zip(self.columns, space.axes, strict=True)
        ]
        return with_model(replace(space, axes=axes), self.outline, model)

    def finer(self) -> Iterator["Grid"]:
        """Grids with a tenth, then a hundredth of the step: of each range alone, then of all."""
        ranges = list(self.outline.resolutions)
        for parts in (10, 100):
            for names in [*([name] for name in ranges if len(ranges) > 1), ranges]:
                yield Grid(self.outline.divided(names, parts), self.conditions)

    def contains(self, factors: Sequence[Factor], points: Points) -> np.ndarray:
        tested = [each for each in self.where if set(each.columns) <= set(points)]
        if self.whole and (self.outline.mixture or len(tested) < len(self.where)):
            return super().contains(factors, points)
        points, inside = dict(points), []
        for name, values in points.items():
            own = self.settings(name)
            if isinstance(values, pd.Categorical):
                points[name] = values.set_categories(pd.Categorical(own).categories)
                continue
            levels = np.sort(own)
            points[name] = values.clip(levels[0], levels[-1])
            if name not in self.outline.ranges:
                points[name] = levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, values)]
            inside.append(np.abs(values - points[name]) <= _ROUNDING * (np.ptp(levels) or 1))
        everywhere = np.ones(count(points), dtype=bool)
        return np.logical_and.reduce([everywhere, *inside, *(c.holds(points) for c in tested)])

    def unrounded(self, points: Points, most: float) -> Points:
        """The points, with each setting that is a rounding of a column's level replaced by it.

        A setting inside a range stays as it is typed. One that rounding has put just outside
        becomes the range's end.
        """
        meant = dict(super().unrounded(points, most))
        for name in self.outline.ranges.intersection(points):
            ends, typed = np.asarray(self.settings(name))[[0, -1]], np.asarray(points[name])
            past = (typed < ends[0]) | (typed > ends[1])
            meant[name] = np.where(past, unrounded(typed, ends, most), typed)
        return meant

    def _numbers(self, points: Points) -> np.ndarray | None:
        """These points' numbers among the candidates, by bisection; None if the grid is `slow`."""
        if self.slow:
            return None
        places = [
            pd.MultiIndex.from_arrays(list(group.values())).get_indexer(
                pd.MultiIndex.from_arrays([points[name] for name in group])
            )
            for group in self._listed[0]
        ]
        wanted = np.ravel_multi_index(places, self._lengths)
        low, high = np.zeros_like(wanted), np.full_like(wanted, self.size - 1)
        while (low < high).any():
            middle = (low + high) // 2
            there = np.ravel_multi_index(self._feasible.at(middle).T.astype(int), self._lengths)
            low, high = np.where(there < wanted, [middle + 1, high], [low, middle])
        return low

    @cached_property
    def _listed(self) -> tuple[list[Group], str]:
        """The groups whose combinations are numbered, and what they are if not the whole region."""
        if self.whole:
            return self.outline.groups(), ""
        return subgrid(self.outline, self.where, MOST_POINTS)

    @property
    def _lengths(self) -> list[int]:
        return [count(group) for group in self._listed[0]]

    @cached_property
    def _feasible(self) -> FeasiblePoints:
        """The numbered candidates: the points of the listed grid that meet the constraints.

        They are found on first use, so that a misspelt name need not wait for a pass over the grid.
        """
        axes = [np.arange(length) for length in self._lengths]
        try:
            return FeasiblePoints(axes, self._allowed if self.where else None)
        except InputError as error:
            raise self._if_empty(error) from None

    @cached_property
    def _sample(self) -> tuple[np.ndarray, int]:
        """The places of those random points that meet the constraints, and the number drawn.

        They often save a pass over the whole grid.
        """
        rng, parts = np.random.default_rng(0), list[np.ndarray]()
        while sum(map(len, parts)) < _ENOUGH and len(parts) * _SAMPLE <= _QUICK_PASS:
            places = rng.integers(self._lengths, size=(_SAMPLE, len(self._lengths)))
            parts.append(places[self._allowed(places)])
        return np.concatenate(parts), len(parts) * _SAMPLE

    def _if_empty(self, error: InputError) -> InputError:
        """The error itself, or if it reports an empty region, one that names the constraints."""
        empty = str(error).startswith("the region is empty")
        return empty_region(self.conditions) if empty else error

    def _allowed(self, places: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([c.holds(self._decode(c.columns, places)) for c in self.where])

    def _scan(self, name: str) -> Iterator[Values]:
        """A column's values in the region, in chunks, from which to learn which levels occur.

        The projection on the column comes first. If that may be only a sample and the region is
        listed, every candidate follows, to confirm that a level is missing.
        """
        yield self.projection([name])[name]
        if self.whole and self.outline.only(columns_of(self.where)).size > HELD_POINTS:
            yield from super()._scan(name)

    def _generated(self, model: Model) -> Candidates:
        names = [factor.name for factor in model.factors]
        return Generated(
            self._feasible,
            lambda at: model.regressors(with_levels(self._decode(names, at), model.factors)),
        )

    def _values(self, names: Sequence[str], which: Which) -> dict[str, Values]:
        if isinstance(which, slice):
            return self._decode(names, self._feasible.between(which.start, which.stop))
        if which.ndim == 2:
            return decode(self.outline, which, names)
        return self._decode(names, self._feasible.at(np.asarray(which, dtype=np.intp)))

    def _decode(self, names: Sequence[str], places: np.ndarray) -> dict[str, Values]:
        """The named columns of the points with these places, one point a row."""
        axes = {n: (i, own) for i, group in enumerate(self._listed[0]) for n, own in group.items()}
        return {name: axes[name][1][places[:, axes[name][0]].astype(np.intp)] for name in names}
