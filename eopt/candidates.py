"""The candidate trials of a design problem, read in blocks."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from eopt._checks import (
    MAX_ENTRY,
    Floats,
    Indices,
    check_parameters,
    numeric,
    square_roots,
)
from eopt._grid import Grid
from eopt.errors import InputError

BLOCK_ENTRIES = 2**16  # half a megabyte, so that a block stays in the cache


class Candidates:
    """n trials, each with r rows of m regressors: H(x) = Σ f fᵀ over the rows f of trial x.

    `regressors` has shape (n, m) or (n, r, m). It is never copied whole, so it may be a memory
    map, and it must not change while in use.
    """

    # -_error·diag(H) ⪯ H - Σ f fᵀ ⪯ _error·diag(H), where the rows come from a factorisation
    _error = 0.0
    _information: Floats | None = None
    _names: tuple[str, ...] | None = None
    _reach: float | None = None

    def __init__(self, regressors: ArrayLike) -> None:
        self._array = _as_trials(regressors, "candidates")
        self._shape = self._array.shape
        if hasattr(regressors, "columns"):
            self._names = tuple(str(name) for name in regressors.columns)

    @staticmethod
    def from_information(information: ArrayLike) -> "Candidates":
        """Candidates from their (n, m, m) symmetric, nonnegative definite matrices H(x)."""
        H = numeric(information, "information")
        if H.ndim != 3 or H.shape[1] != H.shape[2] or not H.size:
            raise InputError(f"information must have shape (n, m, m), not {H.shape}")
        n, m, _ = H.shape
        check_parameters(m)
        H = H.astype(float)  # a copy, which cannot drift from its factors
        step = max(1, BLOCK_ENTRIES // m**2)
        parts = [square_roots(H[i : i + step], "H[{}]", i) for i in range(0, n, step)]
        rows = np.zeros((n, max(part.shape[1] for part, _ in parts), m))
        for i, (part, _) in zip(range(0, n, step), parts, strict=True):
            rows[i : i + step, : part.shape[1]] = part
        candidates = Candidates(rows)
        candidates._information = H
        candidates._error = max(error for _, error in parts)
        return candidates

    @staticmethod
    def from_grid(
        levels: Sequence[ArrayLike],
        regressors: Callable[[Floats], ArrayLike],
        where: Callable[[Floats], ArrayLike] | None = None,
    ) -> "GridCandidates":
        """Candidates generated on demand from every combination of the factors' `levels`.

        Both functions take (k, d) points. `regressors` returns (k, m) or (k, r, m) numbers and
        `where` k booleans, each depending on its own point only. The points that `where` allows
        are numbered with the last factor varying fastest.
        """
        return GridCandidates(Grid(levels, where), regressors)

    def __len__(self) -> int:
        return self._shape[0]

    def __repr__(self) -> str:
        n, r, m = self._shape
        return f"Candidates({n} trials, {m} parameters" + (f", {r} rows each)" if r > 1 else ")")

    @property
    def parameters(self) -> int:
        """m, the number of parameters."""
        return self._shape[2]

    def take(self, indices: ArrayLike) -> Floats:
        """The (k, r, m) rows of the candidates at k `indices`."""
        chosen = self._valid(indices)
        if not len(chosen):
            return np.empty((0, *self._shape[1:]))
        return _checked(self._take(chosen), chosen)[0]

    def blocks(self) -> Iterator[tuple[int, Floats]]:
        """Every candidate in order, as pairs of a first index and (k, r, m) rows."""
        reach = 0.0
        for start in range(0, len(self), self._step):
            stop = min(start + self._step, len(self))
            rows, length = _checked(self._slice(start, stop), range(start, stop))
            reach = max(reach, length)
            yield start, rows
        self._reach = reach

    @property
    def reach(self) -> float:
        """A number at least the square root of every tr H(x). Any whole pass gives it for free."""
        if self._reach is None:
            for _ in self.blocks():
                pass
        assert self._reach is not None
        return self._reach

    def _batches(self, indices: Indices) -> Iterator[tuple[slice, Floats]]:
        """The candidates at `indices` a block at a time, each with its place in `indices`."""
        for start in range(0, len(indices), self._step):
            at = slice(start, start + self._step)
            yield at, self.take(indices[at])

    def _indexed(self, among: Indices | None) -> Iterator[tuple[Indices, Floats]]:
        """Blocks with their indices: of every candidate, or of those `among`."""
        if among is None:
            return ((np.arange(at, at + len(rows)), rows) for at, rows in self.blocks())
        return ((among[at], rows) for at, rows in self._batches(among))

    @property
    def _step(self) -> int:
        return max(1, BLOCK_ENTRIES // (self._shape[1] * self._shape[2]))

    def _take(self, indices: Indices) -> np.ndarray:
        return (
            self._array.take(indices, 0) if self._array.flags.c_contiguous else self._array[indices]
        )

    def _slice(self, start: int, stop: int) -> np.ndarray:
        return self._array[start:stop]

    def _valid(self, indices: ArrayLike) -> Indices:
        chosen = np.asarray(indices)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise InputError("indices must be a one-dimensional array of integers")
        if chosen.size and not 0 <= chosen.min() <= chosen.max() < len(self):
            raise InputError(f"indices must be from 0 to {len(self) - 1}")
        return chosen.astype(np.intp, copy=False)


class GridCandidates(Candidates):
    """What `Candidates.from_grid` returns."""

    def __init__(self, grid: Grid, regressors: Callable[[Floats], ArrayLike]) -> None:
        self._grid, self._regressors = grid, regressors
        first = _as_trials(regressors(grid.between(0, min(2, len(grid)))), "regressors(points)")
        self._shape = (len(grid), *first.shape[1:])

    def points(self, indices: ArrayLike) -> Floats:
        """The (k, d) factor settings of the candidates at k `indices`."""
        return self._grid.at(self._valid(indices))

    def _take(self, indices: Indices) -> np.ndarray:
        return self._rows(self._grid.at(indices))

    def _slice(self, start: int, stop: int) -> np.ndarray:
        return self._rows(self._grid.between(start, stop))

    def _rows(self, points: Floats) -> np.ndarray:
        rows = _as_trials(self._regressors(points), "regressors(points)")
        expected = (len(points), *self._shape[1:])
        if rows.shape != expected:
            raise InputError(f"regressors(points) gave (k, r, m) = {rows.shape}, not {expected}")
        return rows


CandidatesLike = Candidates | ArrayLike


def as_candidates(candidates: CandidatesLike) -> Candidates:
    return candidates if isinstance(candidates, Candidates) else Candidates(candidates)


def _as_trials(values: ArrayLike, name: str) -> np.ndarray:
    array = numeric(values, name)
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{name} must have shape (n, m) or (n, r, m) and not be empty; got {array.shape}"
        )
    check_parameters(array.shape[-1])
    return array[:, None, :] if array.ndim == 2 else array


def _checked(rows: np.ndarray, indices: Indices | range) -> tuple[Floats, float]:
    """`rows` as contiguous float64, and their length, which shows any NaN or huge entry."""
    rows = np.ascontiguousarray(rows, dtype=float)
    length = float(np.sqrt(np.vdot(rows, rows)))
    if not length <= MAX_ENTRY:
        for trial, response, column in np.argwhere(~(np.abs(rows) <= MAX_ENTRY))[:1]:
            raise InputError(
                f"candidate {indices[trial]} has {rows[trial, response, column]} in column "
                f"{column}; entries must be finite and at most {MAX_ENTRY:.0e} in size"
            )
    return rows, length
