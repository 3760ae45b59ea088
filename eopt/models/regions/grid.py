"""Candidates at every combination of the factors' levels, generated in blocks."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact import Space
from eopt.models.factors.expression import Expression
from eopt.models.factors.factor import Factor, Points, Values
from eopt.models.regions.outline import Group, Outline
from eopt.models.regions.region import (
    HELD_POINTS,
    Generated,
    Region,
    Which,
    empty_region,
    with_levels,
)
from eopt.models.regions.space import bare_space, with_model
from eopt.models.terms.model import Model
from eopt.numerics.grid import FeasiblePoints

_QUICK_PASS = 2**22  # points that constraints are tested at in well under a second
_SAMPLE = 2**16  # places drawn at a time
_ENOUGH = 2**13  # allowed ones among them, to show every level of a factor
_ROUNDING = 1e-9  # of a factor's range, by which a setting may miss its level


class Grid(Region):
    """One axis for the mixture's blends, if there is a mixture, then one for each factor."""

    name = "the grid"

    def __init__(self, outline: Outline, where: Sequence[str]) -> None:
        super().__init__()
        self.outline, self.columns = outline, list(outline.settings)
        self._constrain(where)
        self.slow = bool(where) and outline.size > _QUICK_PASS

    @property
    def size(self) -> int:
        return len(self._feasible)

    @cached_property
    def count(self) -> int | None:
        """Only the factors in the constraints need be counted through."""
        if (size := self.outline.size) == math.inf:
            return None
        if not self.where:
            return int(size)
        if not self.slow:
            return self.size
        part = self.outline.only([name for each in self.where for name in each.columns])
        if part.size > 4 * _QUICK_PASS:
            return None
        return Grid(part, [each.text for each in self.where]).size * (int(size) // int(part.size))

    def exceeds(self, limit: int) -> bool:
        whole = math.prod(self._lengths)
        if whole <= limit:
            return False
        if self.slow:
            hits, draws = len(self._sample[0]), self._sample[1]
            if (hits - 8 * math.sqrt(hits)) * whole > limit * draws:  # by 8 standard errors
                return True
        return self.size > limit

    def rows(self, indices: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self._values(self.columns, indices), index=indices)

    def settings(self, name: str) -> Values:
        return self.outline.settings[name]

    def blends(self, names: Sequence[str]) -> Points:
        return {name: self._groups[0][name] for name in names}

    def reference(self, factors: Sequence[Factor]) -> tuple[Points, bool]:
        if self.slow and self.exceeds(HELD_POINTS) and "_feasible" not in vars(self):
            names = [factor.name for factor in factors]
            return with_levels(self._decode(names, self._sample[0]), factors), False
        return super().reference(factors)

    def space(self, model: Model) -> Space | None:
        mixture = self.outline.mixture
        if mixture and mixture.uneven and self.whole:
            return None  # steps from blend to blend would seldom land on these levels
        labelled = (n for n in self.columns if isinstance(self.settings(n), pd.Categorical))
        codes = {name: np.flatnonzero(self.present(name)) for name in labelled}
        return with_model(bare_space(self.outline, self.where, codes), self.outline, model)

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
        everywhere = np.ones(len(next(iter(points.values()))), dtype=bool)
        return np.logical_and.reduce([everywhere, *inside, *(c.holds(points) for c in tested)])

    def labels(self, points: Points) -> np.ndarray | None:
        """The numbers of these candidates, unless that takes a long pass."""
        if self.slow or not self.whole:
            return None
        places = [
            pd.MultiIndex.from_arrays(list(group.values())).get_indexer(
                pd.MultiIndex.from_arrays([points[name] for name in group])
            )
            for group in self._groups
        ]
        wanted = np.ravel_multi_index(places, self._lengths)
        low, high = np.zeros_like(wanted), np.full_like(wanted, self.size - 1)
        while (low < high).any():
            middle = (low + high) // 2
            there = np.ravel_multi_index(self._feasible.at(middle).T.astype(int), self._lengths)
            low, high = np.where(there < wanted, [middle + 1, high], [low, middle])
        return low

    @cached_property
    def _groups(self) -> list[Group]:
        return self.outline.groups()

    @cached_property
    def _axes(self) -> dict[str, tuple[int, Values]]:
        """Each column's axis, and its value at each place on that axis."""
        return {n: (i, own) for i, group in enumerate(self._groups) for n, own in group.items()}

    @cached_property
    def _lengths(self) -> list[int]:
        return [len(next(iter(group.values()))) for group in self._groups]

    @cached_property
    def _feasible(self) -> FeasiblePoints:
        """Found on first use, so that a misspelt name need not wait for a pass over the grid."""
        tested = False

        def allowed(places: np.ndarray) -> np.ndarray:
            nonlocal tested
            holds = self._allowed(places)
            tested = True
            return holds

        axes = [np.arange(length) for length in self._lengths]
        try:
            return FeasiblePoints(axes, allowed if self.where else None)
        except InputError:
            if tested:  # the constraints are sound, so it is the region that is empty
                raise empty_region([c.text for c in self.where]) from None
            raise

    @cached_property
    def _sample(self) -> tuple[np.ndarray, int]:
        """The allowed ones among so many random places, which often save a pass."""
        rng, parts = np.random.default_rng(0), list[np.ndarray]()
        while sum(map(len, parts)) < _ENOUGH and len(parts) * _SAMPLE <= _QUICK_PASS:
            places = rng.integers(self._lengths, size=(_SAMPLE, len(self._lengths)))
            parts.append(places[self._allowed(places)])
        return np.concatenate(parts), len(parts) * _SAMPLE

    def _allowed(self, places: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([c.holds(self._decode(c.columns, places)) for c in self.where])

    def _scan(self, name: str) -> Iterator[Values]:
        """Only the constraints that bear on this column count, and only their columns."""
        linked = self._linked(name)
        if not linked:
            yield self.settings(name)
            return
        part = self.outline.only([column for each in linked for column in each.columns])
        if part.size < self.outline.size and part.size <= _QUICK_PASS:
            yield from Grid(part, [each.text for each in linked])._scan(name)
        else:
            yield from self._scan_all(name)

    def _scan_all(self, name: str) -> Iterator[Values]:
        if self.slow:
            yield self._decode([name], self._sample[0])[name]
        yield from super()._scan(name)

    def _linked(self, name: str) -> list[Expression]:
        """The constraints that name the column, those that share a column with them, and so on."""
        names, linked = {name}, list[Expression]()
        while more := [c for c in self.where if c not in linked and names & set(c.columns)]:
            linked += more
            names = set(self.outline.only([n for each in linked for n in each.columns]).settings)
        return linked

    def _generated(self, model: Model) -> Candidates:
        names = [factor.name for factor in model.factors]
        return Generated(
            self._feasible,
            lambda places: model.regressors(
                with_levels(self._decode(names, places), model.factors)
            ),
        )

    def _values(self, names: Sequence[str], which: Which) -> dict[str, Values]:
        if isinstance(which, slice):
            return self._decode(names, self._feasible.between(which.start, which.stop))
        return self._decode(names, self._feasible.at(np.asarray(which, dtype=np.intp)))

    def _decode(self, names: Sequence[str], places: np.ndarray) -> dict[str, Values]:
        axes = (self._axes[name] for name in names)
        columns = (values[places[:, axis].astype(np.intp)] for axis, values in axes)
        return dict(zip(names, columns, strict=True))
