"""The candidate trials of a design problem, read in blocks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from eopt.errors import InputError
from eopt.numerics.checks import (
    MAX_ENTRY,
    Floats,
    Indices,
    check_parameters,
    numeric,
    square_roots,
)
from eopt.numerics.grid import FeasiblePoints

BLOCK_ENTRIES = 2**16  # half a megabyte, so that a block stays in the cache
SHARP_REACH = 25  # from so many parameters, `reach` is worth finding by trial and not by block
BLOCK_ROWS = 512  # but with many parameters, BLAS needs up to this many rows for its full speed


class Candidates:
    """n trials, each with r rows of m regressors: H(x) = Σ f fᵀ over the rows f of trial x.

    `regressors` has shape (n, m) or (n, r, m). It is never copied whole, so it may be a memory
    map, and it must not change while in use. An (n, m) scipy.sparse matrix stays sparse.

    shape: (n, r, m).
    information: the (n, m, m) matrices H(x), if those were given and the rows are their factors.
    error: of such factors: -error·diag(H) ⪯ H - Σ f fᵀ ⪯ error·diag(H).
    sparse: the regressors as a CSR array, if they came as a sparse matrix.
    names: the parameters' names, if the regressors came as a DataFrame.
    """

    information: Floats | None = None
    error = 0.0
    sparse: csr_array | None = None
    names: tuple[str, ...] | None = None
    _reach: float | None = None

    def __init__(self, regressors: ArrayLike) -> None:
        if issparse(regressors):
            self.sparse = _as_sparse(regressors)
            self.shape = (self.sparse.shape[0], 1, self.sparse.shape[1])
            self._reach = float(np.sqrt(self.sparse.power(2).sum(axis=1).max()))
            return
        self._array = _as_trials(regressors, "candidates")
        self.shape = self._array.shape
        if hasattr(regressors, "columns"):
            self.names = tuple(str(name) for name in regressors.columns)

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
        candidates.information = H
        candidates.error = max(error for _, error in parts)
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
        return GridCandidates(FeasiblePoints(levels, where), regressors)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        n, r, m = self.shape
        return f"Candidates({n} trials, {m} parameters" + (f", {r} rows each)" if r > 1 else ")")

    @property
    def parameters(self) -> int:
        """m, the number of parameters."""
        return self.shape[2]

    def take(self, indices: ArrayLike) -> Floats:
        """The (k, r, m) rows of the candidates at k `indices`."""
        chosen = self._valid(indices)
        if not len(chosen):
            return np.empty((0, *self.shape[1:]))
        return _checked(self.unchecked(chosen), chosen)[0]

    def blocks(self) -> Iterator[tuple[int, Floats]]:
        """Every candidate in order, as pairs of a first index and (k, r, m) rows."""
        reach, sharpen = 0.0, self._reach is None and self.parameters >= SHARP_REACH
        for start in range(0, len(self), self.block_size):
            stop = min(start + self.block_size, len(self))
            rows, length = _checked(self.unchecked(slice(start, stop)), range(start, stop))
            if sharpen:
                length = float(np.sqrt(np.einsum("krm,krm->k", rows, rows).max()))
            reach = max(reach, length)
            yield start, rows
        self._reach = reach if self._reach is None else self._reach

    @property
    def reach(self) -> float:
        """A number at least the square root of every tr H(x). Any whole pass gives it for free."""
        if self._reach is None:
            for _ in self.blocks():
                pass
        assert self._reach is not None
        return self._reach

    def batches(self, indices: Indices) -> Iterator[tuple[slice, Floats]]:
        """The candidates at `indices` a block at a time, each with its place in `indices`."""
        for start in range(0, len(indices), self.block_size):
            at = slice(start, start + self.block_size)
            yield at, self.take(indices[at])

    def indexed(self, among: Indices | None) -> Iterator[tuple[Indices, Floats]]:
        """Blocks with their indices: of every candidate, or of those `among`."""
        if among is None:
            return ((np.arange(at, at + len(rows)), rows) for at, rows in self.blocks())
        return ((among[at], rows) for at, rows in self.batches(among))

    @property
    def block_size(self) -> int:
        """The number of candidates in a block."""
        _, r, m = self.shape
        return max(1, max(BLOCK_ENTRIES // m, min(m, BLOCK_ROWS)) // r)

    def split(self) -> tuple["Candidates", Floats]:
        """The candidates without the rows that all of them share, and those (q, m) rows."""
        return self, np.empty((0, self.parameters))

    def subset(self, indices: ArrayLike) -> "Candidates":
        """The candidates at `indices`, numbered anew. Their rows are not copied."""
        return _Subset(self, self._valid(indices))

    def unchecked(self, which: Indices | slice) -> np.ndarray:
        """These candidates' rows as they come. A new source gives only this and `shape`."""
        if self.sparse is not None:
            return self.sparse[which].toarray()[:, None, :]
        if isinstance(which, slice) or not self._array.flags.c_contiguous:
            return self._array[which]
        return self._array.take(which, 0)

    def _valid(self, indices: ArrayLike) -> Indices:
        chosen = np.asarray(indices)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise InputError("indices must be a one-dimensional array of integers")
        if chosen.size and not 0 <= chosen.min() <= chosen.max() < len(self):
            raise InputError(f"indices must be from 0 to {len(self) - 1}")
        return chosen.astype(np.intp, copy=False)


class GridCandidates(Candidates):
    """What `Candidates.from_grid` returns."""

    def __init__(self, grid: FeasiblePoints, regressors: Callable[[Floats], ArrayLike]) -> None:
        self._grid, self._regressors = grid, regressors
        first = _as_trials(regressors(grid.between(0, min(2, len(grid)))), "regressors(points)")
        self.shape = (len(grid), *first.shape[1:])

    def points(self, indices: ArrayLike) -> Floats:
        """The (k, d) factor settings of the candidates at k `indices`."""
        return self._grid.at(self._valid(indices))

    def unchecked(self, which: Indices | slice) -> np.ndarray:
        grid = self._grid
        points = (
            grid.between(which.start, which.stop) if isinstance(which, slice) else grid.at(which)
        )
        rows = _as_trials(self._regressors(points), "regressors(points)")
        expected = (len(points), *self.shape[1:])
        if rows.shape != expected:
            raise InputError(f"regressors(points) gave (k, r, m) = {rows.shape}, not {expected}")
        return rows


class _Subset(Candidates):
    def __init__(self, whole: Candidates, indices: Indices) -> None:
        self._whole, self._indices = whole, indices
        self.shape = (len(indices), *whole.shape[1:])
        self.error, self.names = whole.error, whole.names
        self.information = None if whole.information is None else whole.information[indices]

    def unchecked(self, which: Indices | slice) -> np.ndarray:
        return self._whole.unchecked(self._indices[which])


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


def _as_sparse(matrix: Any) -> csr_array:
    """A checked float64 copy."""
    if matrix.ndim != 2 or not min(matrix.shape):
        raise InputError(
            f"sparse candidates must have shape (n, m) and not be empty; got {matrix.shape}"
        )
    check_parameters(matrix.shape[1])
    rows = csr_array(matrix, copy=True)
    rows.sum_duplicates()
    rows.data = numeric(rows.data, "candidates").astype(float, copy=False)
    if not (valid := np.abs(rows.data) <= MAX_ENTRY).all():
        index = np.searchsorted(rows.indptr, [valid.argmin()], side="right") - 1
        _checked(rows[index].toarray()[:, None, :], index)
    return rows


def _checked(rows: np.ndarray, indices: Indices | range) -> tuple[Floats, float]:
    """`rows` as contiguous float64, and their length, which shows any NaN or huge entry."""
    rows = np.ascontiguousarray(rows, dtype=float)
    length = float(np.sqrt(np.vdot(rows, rows)))
    if not length <= MAX_ENTRY and len(bad := np.argwhere(~(np.abs(rows) <= MAX_ENTRY))):
        trial, response, column = bad[0]
        raise InputError(
            f"candidate {indices[trial]} has {rows[trial, response, column]} in column "
            f"{column}; entries must be finite and at most {MAX_ENTRY:.0e} in size"
        )
    return rows, length
