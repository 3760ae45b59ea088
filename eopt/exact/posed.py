"""From a caller's region and options to the problem that is searched, and back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates, CandidatesLike, as_candidates
from eopt.errors import InputError
from eopt.exact import blocks as blocking
from eopt.exact.listed import Ceiling, Listed
from eopt.exact.request import Request, make_request
from eopt.exact.spaces.ladder import Ladder
from eopt.exact.spaces.recognise import recognise
from eopt.exact.spaces.space import Space
from eopt.exact.task import Runs
from eopt.exact.watch import Watch
from eopt.numerics.checks import Floats

GLIMPSE = 2000  # points of a space that show whether its model holds a constant
DENSE = 0.1  # without repeats, a grid of which a sheet takes more than this is searched as a list


@dataclass(frozen=True)
class Posed:
    region: Listed | Ladder
    request: Request
    parameters: int  # of the caller's model; blocks may have added one
    translate: Callable[[np.ndarray], np.ndarray]  # the region's rows to the caller's
    default_contrasts: bool = False  # whether blocks chose the subsystem
    restricted: str = ""  # what a sheet must do, which may leave it singular
    unit: float = 1.0  # what a figure per run is multiplied by

    def rows(self, runs: Runs) -> np.ndarray:
        """Sorted within each block."""
        rows, slots = self.translate(self.region.rows(runs)), self.region.task.slots
        return rows[np.lexsort((*np.atleast_2d(rows.T)[::-1], slots[: len(rows)]))]

    def extend(self, rows: Floats) -> Floats:
        """The caller's regressors as the request has them."""
        return blocking.with_constant(rows) if self.request.parameters > self.parameters else rows

    def bound(self, known: float = 0.0) -> Ceiling:
        """`known` is the value of some design, which may save work."""
        bound, region = self.region.bound(known), self.region
        if isinstance(region, Ladder):
            exhaustive = region.top.complete and not region.space.continuous
            listed = region.top.listed if exhaustive else None
        else:
            listed = region
        if self.request.sizes is None or listed is None:
            return bound
        return bound._replace(value=min(bound.value, blocking.whole_block_bound(listed)))


def pose(
    region: Space | CandidatesLike,
    runs: int | None,
    watch: Watch,
    *,
    repeats: bool = True,
    made: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    blocks: Iterable[int] | None = None,
    made_blocks: ArrayLike | None = None,
    rating: bool = False,
) -> Posed:
    """The options are those of `exact_design`. A plan that is only rated may have too few runs."""
    given = region if isinstance(region, Space) else as_candidates(region)
    some = (
        given
        if isinstance(given, Candidates)
        else _glimpse(given, GLIMPSE if blocks is not None else 8)
    )
    request, m = make_request(some, runs, repeats, made, prior, subsystem), some.parameters
    if blocks is not None:
        sizes, u = blocking.block_sizes(blocks, request.runs), blocking.constant(some)
        request = blocking.in_blocks(request, sizes, made_blocks, u, some.take([0]))
        given = given if u is not None else _with_constant(given)
    elif made_blocks is not None:
        raise InputError("made_blocks needs blocks for the new runs too")
    found, translate = _region(given, request, watch)
    if blocks is not None and not rating:
        blocking.check_freedom(found.top.listed if isinstance(found, Ladder) else found)
    restricted = "" if blocks is None else "has these blocks"
    return Posed(found, request, m, translate, blocks is not None and subsystem is None, restricted)


def _region(
    given: Space | Candidates, request: Request, watch: Watch
) -> tuple[Listed | Ladder, Callable[[np.ndarray], np.ndarray]]:
    """Whichever of a list and a space gives the better search."""
    size = given.size if isinstance(given, Space) else len(given)
    dense = not request.repeats and request.runs > DENSE * size
    if isinstance(given, Space):
        if not dense or given.continuous or not len(points := given.listed()):
            return Ladder(given, request, watch), np.asarray
        return Listed(Candidates(given.rows(points)), request, watch), points.__getitem__
    listed = Listed(given, request, watch)
    if dense or (grid := recognise(given)) is None:
        return listed, np.asarray
    return Ladder(grid.space, request, watch, listed), grid.indices


def _glimpse(space: Space, count: int) -> Candidates:
    points = (
        space.listed()
        if space.size <= GLIMPSE
        else space.scatter(max(count, 500), np.random.default_rng(0))
    )
    if not len(points):
        raise InputError("the region is empty: no point of the grid meets the constraints")
    return Candidates(space.rows(points))


def _with_constant(given: Space | Candidates) -> Space | Candidates:
    if isinstance(given, Space):
        return replace(
            given, regressors=lambda x: blocking.with_constant(given.rows(x)), envelope=None
        )

    def rows(at: Floats) -> Floats:
        return blocking.with_constant(given.take(at[:, 0].astype(np.intp)))

    return Candidates.from_grid([np.arange(len(given))], rows)
