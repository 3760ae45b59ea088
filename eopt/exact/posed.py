"""From a caller's region and options to the problem that is searched, and back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates, CandidatesLike, as_candidates
from eopt.core.constraints import Constraints, ConstraintsLike, as_constraints
from eopt.core.reduced import reduce_problem
from eopt.errors import InputError
from eopt.exact import blocks as blocking
from eopt.exact.budget import WithBlank, most_runs, within_budget
from eopt.exact.listed import CLOSE_ENOUGH, Ceiling, Listed
from eopt.exact.regions.recognise import recognise
from eopt.exact.regions.space import Space
from eopt.exact.request import Request, make_request
from eopt.exact.search.archive import Watch
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.limits import ROUNDING
from eopt.exact.spaces.ladder import Ladder
from eopt.numerics.checks import Floats

GLIMPSE = 2000  # points of a space that show whether its model holds a constant
MAX_GLIMPSED = 10**5  # up to this many points all are read, since a level may have only a few
DENSE = 0.1  # without repeats, a grid of which a sheet takes more than this is searched as a list

Translate = Callable[[np.ndarray], np.ndarray]  # the region's rows to the caller's


@dataclass(frozen=True)
class Posed:
    region: Listed | Ladder
    request: Request
    parameters: int  # of the caller's model; blocks may have added one
    translate: Translate
    default_contrasts: bool  # whether blocks chose the subsystem
    block_bound: float  # per run, from the blocks' sizes

    @property
    def listed(self) -> Listed:
        """The region, or the points that stand for it."""
        return self.region if isinstance(self.region, Listed) else self.region.top.listed

    @property
    def unit(self) -> float:
        """What a figure per run is multiplied by."""
        return 1.0 if self.request.budget is None else float(self.request.total)

    @property
    def restricted(self) -> str:
        """What a sheet must do, which may leave it singular."""
        request = self.request
        limits = "meets the constraints" if request.budget is None else "is within the budget"
        musts = ("has these blocks", request.sizes), (limits, request.constraints)
        return ", ".join(words for words, given in musts if given is not None)

    def rows(self, runs: Runs) -> np.ndarray:
        """Sorted within each block."""
        rows, slots = self.translate(self.region.rows(runs)), self.region.task.slots
        rows = rows[np.lexsort((*np.atleast_2d(rows.T)[::-1], slots[: len(rows)]))]
        rows.flags.writeable = False
        return rows

    def extend(self, rows: Floats) -> Floats:
        """The caller's regressors as the request has them."""
        return blocking.with_constant(rows) if self.request.parameters > self.parameters else rows

    def bound(self, known: float = 0.0) -> Ceiling:
        """`known` is the value per run of some design, which may save work."""
        bound = self.region.bound(known)
        return bound._replace(value=min(bound.value, self.block_bound))


def pose(
    region: Space | CandidatesLike,
    runs: int | None,
    watch: Watch,
    *,
    repeats: bool = True,
    made: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    blocks: Iterable[int] | None = None,
    made_blocks: ArrayLike | None = None,
    rating: bool = False,
) -> Posed:
    """The options are those of `exact_design`. A plan that is only rated may have too few runs."""
    given = region if isinstance(region, Space) else as_candidates(region)
    some = given if isinstance(given, Candidates) else _glimpse(given, blocks is not None)
    _refuse_mismatches(runs, costs, budget, blocks, made_blocks)
    request = make_request(some, runs if budget is None else 1, repeats, made, prior, subsystem)
    if any(option is not None for option in (caps, constraints, budget)):
        if isinstance(given, Space):
            raise InputError("caps, constraints and a budget need a list of candidates")
        given, request = _limited(given, request, caps, constraints, costs, budget)
    if blocks is not None:
        sizes, u = blocking.block_sizes(blocks, request.runs), blocking.constant(some, request.made)
        request = blocking.in_blocks(request, sizes, made_blocks, u, some.take([0]))
        given = given if u is not None else _with_constant(given)
    (found, translate), block_bound = _region(given, request, watch), np.inf
    if blocks is not None:
        listed = found if isinstance(found, Listed) else found.top.listed
        if not rating:
            blocking.check_freedom(listed)
        if isinstance(found, Listed) or found.top.exhaustive:
            block_bound = blocking.whole_block_bound(listed)
            watch.aim_at(request.total * block_bound * (1 - CLOSE_ENOUGH))
    contrasts = blocks is not None and subsystem is None
    return Posed(found, request, some.parameters, translate, contrasts, block_bound)


def _refuse_mismatches(
    runs: object, costs: object, budget: object, blocks: object, made_blocks: object
) -> None:
    if (costs is None) != (budget is None):
        raise InputError("costs and a budget go together; give both or neither")
    if budget is not None and (runs is not None or blocks is not None):
        raise InputError(
            "the number of runs follows from a budget, so give runs=None and no blocks; to cap the "
            "cost of a fixed number of runs, give the costs as a row of the constraints"
        )
    if made_blocks is not None and blocks is None:
        raise InputError("made_blocks needs blocks for the new runs too")


def _limited(
    given: Candidates,
    request: Request,
    caps: ArrayLike | None,
    constraints: ConstraintsLike | None,
    costs: ArrayLike | None,
    budget: float | None,
) -> tuple[Candidates, Request]:
    """The request with one set of constraints, which also holds a ban on repeats and a budget."""
    if caps is None and budget is None and as_constraints(None, constraints, len(given)) is None:
        return given, request
    limits = as_constraints(np.inf if caps is None else caps, constraints, len(given))
    assert isinstance(limits, Constraints)
    limits = replace(limits, caps=np.floor(limits.caps * (1 + ROUNDING)))
    if not request.repeats:
        name = "the caps and " * limits.capped + "the ban on repeats"
        limits = replace(limits, caps=np.minimum(limits.caps, 1), caps_name=name)
    if budget is None:
        request.require_room(len(given))
        return given, replace(request, repeats=True, constraints=limits)
    prices = reduce_problem(given, costs=costs).costs
    assert prices is not None
    request = replace(request, runs=most_runs(prices, budget, limits.caps), repeats=True)
    prior = None if request.prior is None else request.prior * (budget / request.total)
    limits = within_budget(limits, prices, budget)
    return WithBlank(given), replace(request, prior=prior, constraints=limits, budget=budget)


def _region(
    given: Space | Candidates, request: Request, watch: Watch
) -> tuple[Listed | Ladder, Translate]:
    """Whichever of a list and a space gives the better search."""
    size = given.size if isinstance(given, Space) else len(given)
    dense = not request.repeats and request.runs / DENSE > size
    if isinstance(given, Space):
        if not dense or given.continuous or not len(points := given.listed()):
            return Ladder(given, request, watch), np.asarray
        return Listed(Candidates(given.rows(points)), request, watch), points.__getitem__
    listed = Listed(given, request, watch)
    if request.budget is not None:
        return listed, lambda rows: rows[rows < size - 1]
    if dense or request.constraints is not None or (grid := recognise(given)) is None:
        return listed, np.asarray
    return Ladder(grid.space, request, watch, listed), grid.indices


def _glimpse(space: Space, thorough: bool) -> Candidates:
    """Some trials of a space. A few are enough to show their shape."""
    rng, listable = np.random.default_rng(0), space.size <= MAX_GLIMPSED
    points = space.listed() if listable else space.scatter(GLIMPSE // (1 if thorough else 4), rng)
    if not len(points):
        raise InputError("the region is empty: no point of the grid meets the constraints")
    return Candidates(space.rows(rng.permutation(points)[: None if thorough else 2]))


def _with_constant(given: Space | Candidates) -> Space | Candidates:
    if isinstance(given, Space):
        return replace(
            given, regressors=lambda x: blocking.with_constant(given.rows(x)), envelope=None
        )

    def rows(at: Floats) -> Floats:
        return blocking.with_constant(given.take(at[:, 0].astype(np.intp)))

    return Candidates.from_grid([np.arange(len(given))], rows)
