"""The base class of design regions: a table's rows, a grid's points, or an array's indices."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from eopt.candidates import Candidates, GridCandidates
from eopt.errors import InputError
from eopt.exact.regions.space import Space
from eopt.models.factors.expression import Expression
from eopt.models.factors.factor import Factor, Points, Values, with_levels
from eopt.models.factors.rounded import unrounded
from eopt.models.terms.model import Model
from eopt.numerics.grid import FeasiblePoints
from eopt.tables.cells import label
from eopt.tables.warning import pandas_turn

# Candidates by their numbers, or a stated region's points by their (k, d) settings.
Which = np.ndarray | slice

_BLOCK = 2**16  # points
_HELD_ENTRIES = 2**24  # up to 128 MB of regressors are built once and held
HELD_POINTS = 2**20  # the most points whose settings are held in memory at once


class Generated(GridCandidates):
    """Candidates whose regressors are computed from the model each time that they are read.

    They are read in larger blocks than usual, since a formula takes milliseconds a call however few
    the points.
    """

    @property
    def block_size(self) -> int:
        return 8 * super().block_size

    @pandas_turn()
    def unchecked(self, which: Which) -> np.ndarray:
        return super().unchecked(which)


class Region(ABC):
    """A design region, as numbered candidates with named columns.

    The candidates are the points that meet the constraints, numbered from 0. If the region has a
    range or too many points to list, they are only a subgrid or a sample of it, and `whole` is
    false.
    """

    name: str  # for messages
    columns: list[str]
    slow = False  # whether it takes a long pass just to count the candidates
    whole = True  # whether the numbered candidates are all of the region

    def __init__(self) -> None:
        self._present: dict[str, np.ndarray] = {}
        self._factors: dict[str, Factor] = {}
        # By factor, the levels that the constraints rule out but the model keeps.
        self.retired: Mapping[str, Collection[str]] = {}
        self.where: list[Expression] = []

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of candidates."""

    @abstractmethod
    def rows(self, which: np.ndarray) -> pd.DataFrame:
        """These candidates with all their columns, as the user gave them."""

    @abstractmethod
    def settings(self, name: str) -> Values:
        """A column's values before the constraints."""

    @abstractmethod
    def _values(self, names: Sequence[str], which: Which) -> dict[str, Values]:
        """These columns at these candidates, with the declared levels."""

    @property
    def conditions(self) -> list[str]:
        """The constraints in `where`, as they were typed."""
        return [constraint.text for constraint in self.where]

    @property
    def count(self) -> int | None:
        """The number of points in the whole region, if that is finite and quickly known."""
        return self.size

    @property
    def subgrid_text(self) -> str:
        """The subgrid or sample that the numbered candidates are, in words; "" if they are all."""
        return ""

    @property
    def resolution(self) -> list[str]:
        """The steps in which a run sheet gives the ranges' settings, in words."""
        return []

    def blends(self, names: Sequence[str]) -> Points:
        """These components of a mixture in every blend, or a sample, before the constraints."""
        return {name: self.settings(name) for name in names}

    def space(self, model: Model) -> Space | None:
        """The region with the model's regressors as a `Space`, or None if it must be a list."""
        return None

    def finer(self) -> Iterator["Region"]:
        """Versions of the region with finer steps for its ranges, in the order to try them."""
        return iter(())

    def projection(self, names: Collection[str]) -> Points:
        """The values that these columns take together in the region, or a rich sample of them."""
        return self._values(list(names), slice(0, self.size))

    def labels(self, name: str, which: np.ndarray) -> pd.Categorical:
        """A column's values at these candidates or settings, as text labels."""
        return as_labels(self._values([name], which)[name])

    def _generated(self, model: Model) -> Candidates:
        """Candidates whose regressors are built whenever they are read."""
        return Generated(
            FeasiblePoints([np.arange(self.size)], None),
            lambda at: model.regressors(self.points(model.factors, at[:, 0].astype(np.intp))),
        )

    def default_factors(self, ignore: Sequence[str]) -> list[str]:
        """The columns that are factors when the user has named none."""
        return [name for name in self.columns if name not in ignore]

    def declared(self, name: str) -> Factor:
        """A column as a factor, with the range or the levels that it has before constraints."""
        return Factor.of(name, self.settings(name))

    def factor(self, name: str) -> Factor:
        """A column as a factor of the model, without the categorical levels that no candidate has.

        Levels in `retired` stay. A numeric column keeps the range that it has before the
        constraints.
        """
        if name not in self._factors:
            factor = self.declared(name)
            if factor.levels and self.where:
                seen = self.present(name) | np.isin(factor.levels, [*self.retired.get(name, ())])
                levels = (level for level, s in zip(factor.levels, seen, strict=True) if s)
                factor = Factor(name, levels=tuple(levels))
            self._factors[name] = factor
        return self._factors[name]

    def present(self, name: str) -> np.ndarray:
        """For each declared level of a categorical column, whether some candidate has it."""
        if name not in self._present:
            seen = np.zeros(len(pd.Categorical(self.settings(name)).categories), dtype=bool)
            for values in self._scan(name):
                seen[pd.Categorical(values).codes] = True
                if seen.all():
                    break
            self._present[name] = seen
        return self._present[name]

    def keeping(self, retired: Mapping[str, Collection[str]]) -> "Region":
        """A copy of the region whose factors keep these levels, though no candidate has them.

        The model then has parameters for those levels, which runs already made or a prior may
        inform. `retired` maps each factor's name to its levels.
        """
        region = copy.copy(self)
        region.retired = {**self.retired, **retired}
        region._factors = {n: f for n, f in self._factors.items() if n not in retired}
        return region

    def exceeds(self, limit: int) -> bool:
        """Whether there are more candidates than this."""
        return self.size > limit

    def unrounded(self, points: Points, most: float) -> Points:
        """The points, with each setting that is a rounding of a column's level replaced by it.

        `most` is the largest rounding error allowed, as a share of the column's range.
        """
        return {
            name: unrounded(values, np.unique(self.settings(name)), most)
            if isinstance(values, np.ndarray)
            else values
            for name, values in points.items()
        }

    def points(self, factors: Sequence[Factor], which: Which) -> Points:
        """The factors' values at these candidates."""
        return with_levels(self._values([factor.name for factor in factors], which), factors)

    def blocks(self, factors: Sequence[Factor]) -> Iterator[Points]:
        """The factors' values at every candidate, in order, in chunks of consecutive candidates."""
        return (self.points(factors, block) for block in self._slices())

    def reference(self, factors: Sequence[Factor]) -> tuple[Points, bool]:
        """The points on which a model fixes what it learns from data, such as scale()'s constants.

        The second result is false if they are only a random sample of the candidates.
        """
        if self.size <= HELD_POINTS:
            return self.points(factors, slice(0, self.size)), True
        sample = np.unique(np.random.default_rng(0).integers(self.size, size=_BLOCK))
        return self.points(factors, sample), False

    def candidates(self, model: Model) -> Candidates:
        """The model's regressors at every candidate."""
        some = slice(0, min(self.size, 64))  # an integrator may fail on the first point alone
        shape = model.regressors(self.points(model.factors, some)).shape[1:]
        if self.size * int(np.prod(shape)) > _HELD_ENTRIES:
            return self._generated(model)
        held = np.empty((self.size, *shape))
        for block in self._slices():
            held[block] = model.regressors(self.points(model.factors, block))
        return Candidates(held)

    def contains(self, factors: Sequence[Factor], points: Points) -> np.ndarray:
        """For each point, whether it is in the region, judged by its values of these factors."""
        return np.array([bool(found) for found in self.matches(factors, points)])

    def matches(self, factors: Sequence[Factor], points: Points) -> list[list[int]]:
        """For each point, the candidates that equal it to nine digits of each factor's range."""

        def key(factor: Factor, values: Values) -> np.ndarray:
            if isinstance(values, pd.Categorical):
                return values.codes
            return np.round((values - factor.low) / (factor.high - factor.low or 1), 9) + 0.0

        wanted = [key(factor, points[factor.name]) for factor in factors]
        rows = list(zip(*(keys.tolist() for keys in wanted), strict=True))
        found: dict[tuple[float, ...], list[int]] = {row: [] for row in rows}
        for block in self._slices():
            own = self.points(factors, block)
            keys = [key(factor, own[factor.name]) for factor in factors]
            near = np.flatnonzero(np.logical_and.reduce(list(map(np.isin, keys, wanted))))
            for index, *row in zip(near.tolist(), *(k[near].tolist() for k in keys), strict=True):
                found.get(tuple(row), []).append(block.start + index)
        return [found[row] for row in rows]

    def _scan(self, name: str) -> Iterator[Values]:
        """A column at every candidate, in any order, and perhaps at some twice."""
        return (self._values([name], block)[name] for block in self._slices())

    def _slices(self) -> Iterator[slice]:
        return (slice(i, min(i + _BLOCK, self.size)) for i in range(0, self.size, _BLOCK))

    def _constrain(self, where: Sequence[str]) -> None:
        """Parse the constraints, and set `where` and `conditions`."""
        self.where = [Expression(text, self.columns, self.name) for text in where]
        for constraint in self.where:
            if not constraint.columns:
                raise InputError(f"the constraint {constraint.text!r} names no column")


def as_labels(values: Values) -> pd.Categorical:
    """The values as a categorical whose categories are text."""
    return pd.Categorical(values).rename_categories(label)


def empty_region(where: Sequence[str]) -> InputError:
    """The error for constraints that no candidate meets."""
    return InputError(f"the region is empty: no candidate meets {' and '.join(map(repr, where))}")
