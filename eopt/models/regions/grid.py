"""Candidates at every combination of the factors' levels, generated in blocks."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.models.factors.factor import Values
from eopt.models.regions.mixture import lattice_blends
from eopt.models.regions.region import Generated, Region, Which, empty_region, with_levels
from eopt.models.terms.model import Model
from eopt.numerics.grid import MAX_GRID, FeasiblePoints
from eopt.tables.cells import label

MAX_LEVELS = 10**7
_QUICK_PASS = 2**22  # points that constraints are tested at in well under a second
_SAMPLE = 2**16


class Grid(Region):
    """One axis for the mixture's blends, if there is a mixture, then one for each factor."""

    name = "the grid"

    def __init__(
        self,
        levels: Mapping[str, Any],
        mixture: Sequence[str],
        lattice: int | None,
        where: Sequence[str],
    ) -> None:
        super().__init__()
        self.columns = [*mixture, *levels]
        for name in self.columns:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"a factor's name must be text, not {name!r}")
            if self.columns.count(name) > 1:
                raise InputError(f"two factors are named {name!r}")
        if not self.columns:
            raise InputError("a grid needs at least one factor")

        # Each column's axis, and its value at each place on that axis.
        self._axes: dict[str, tuple[int, Values]] = {}
        if mixture:
            if lattice is None:
                raise InputError("a mixture on a grid needs its number of steps: give --lattice")
            blends = lattice_blends(len(mixture), lattice)
            self._axes = {name: (0, blends[:, j].copy()) for j, name in enumerate(mixture)}
        for axis, name in enumerate(levels, bool(mixture)):
            self._axes[name] = (axis, _levels(name, levels[name]))
        self._lengths = list({axis: len(values) for axis, values in self._axes.values()}.values())
        refuse_oversized(self._lengths)
        self._constrain(where)
        self.slow = bool(where) and math.prod(self._lengths) > _QUICK_PASS

    @cached_property
    def _feasible(self) -> FeasiblePoints:
        """Found on first use, so that a misspelt name need not wait for a pass over the grid."""
        tested = False

        def allowed(places: np.ndarray) -> np.ndarray:
            nonlocal tested
            holds = self._allowed(places)
            tested = True
            return holds

        try:
            axes = [np.arange(length) for length in self._lengths]
            return FeasiblePoints(axes, allowed if self.where else None)
        except InputError:
            if tested:  # the constraints are sound, so it is the region that is empty
                raise empty_region([c.text for c in self.where]) from None
            raise

    @cached_property
    def _sample(self) -> np.ndarray:
        """The feasible ones among some random places, which answer many questions with no pass."""
        places = np.random.default_rng(0).integers(
            self._lengths, size=(_SAMPLE, len(self._lengths))
        )
        return places[self._allowed(places)]

    def _allowed(self, places: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([c.holds(self._decode(c.columns, places)) for c in self.where])

    def exceeds(self, limit: int) -> bool:
        whole = math.prod(self._lengths)
        if whole <= limit:
            return False
        if self.slow:
            hits = len(self._sample)
            if (hits - 8 * math.sqrt(hits)) * whole > limit * _SAMPLE:  # by 8 standard errors
                return True
        return self.size > limit

    def _scan(self, name: str) -> Iterator[Values]:
        if self.slow:
            yield self._decode([name], self._sample)[name]
        yield from super()._scan(name)

    @property
    def size(self) -> int:
        return len(self._feasible)

    def rows(self, indices: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self._values(self.columns, indices), index=indices)

    def _generated(self, model: Model) -> Candidates:
        names = [factor.name for factor in model.factors]
        return Generated(
            self._feasible,
            lambda places: model.regressors(
                with_levels(self._decode(names, places), model.factors)
            ),
        )

    def settings(self, name: str) -> Values:
        return self._axes[name][1]

    def _values(self, names: Sequence[str], which: Which) -> dict[str, Values]:
        if isinstance(which, slice):
            return self._decode(names, self._feasible.between(which.start, which.stop))
        return self._decode(names, self._feasible.at(np.asarray(which, dtype=np.intp)))

    def _decode(self, names: Sequence[str], places: np.ndarray) -> dict[str, Values]:
        axes = (self._axes[name] for name in names)
        columns = (values[places[:, axis].astype(np.intp)] for axis, values in axes)
        return dict(zip(names, columns, strict=True))


def refuse_oversized(lengths: Sequence[int]) -> None:
    """Refuse a grid past the limits before any of it is built."""
    size = math.prod(lengths)
    if size > MAX_GRID or max(lengths, default=0) > MAX_LEVELS:
        raise InputError(
            f"the grid of {' x '.join(f'{n:,}' for n in lengths)} points is too large: the limits "
            f"are {MAX_GRID:,} points, and {MAX_LEVELS:,} levels a factor; use fewer levels"
        )


def _levels(name: str, given: Any) -> Values:
    """Numbers make a numeric factor. Text, or a pandas Categorical, makes a categorical one."""
    if isinstance(given, str | set | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"the levels of {name!r} must be a list, not {given!r}")
    if isinstance(given, Sized):
        refuse_oversized([len(given)])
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
