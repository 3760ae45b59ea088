"""Find an exact design for a specification, or rate a given one, and return it as a `RunSheet`.

This module calls the search, the upper bounds and the complete search in turn. Every value that it
reports is recomputed from the data by core/judge.py.
"""

import itertools
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.design import Progress
from eopt.errors import ConflictError, InputError, RankError
from eopt.exact.blocks import centred, is_count
from eopt.exact.bounds.bound import TIE, Scope, ScopedBound
from eopt.exact.bounds.upper import UpperBound
from eopt.exact.regions.lattice import from_keys
from eopt.exact.regions.space import Space
from eopt.exact.search import tuning
from eopt.exact.search.driver import Search
from eopt.exact.search.evaluator import Runs
from eopt.exact.search.levels import GridLevel
from eopt.exact.search.proof import PROVED, prove
from eopt.exact.search.replicates import merged
from eopt.exact.spec import Allocation, DesignSpec
from eopt.exact.working import WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.deadline import Deadline, checked_seconds
from eopt.numerics.threads import one_thread

MAX_EFFORT = 10**4
NO_SETTINGS = np.empty((0, 0))


class TradeOff(NamedTuple):
    """How a sheet compares in λ1 and determinant with the other designs that the search found.

    value, d_efficiency: the sheet's λ1 and the geometric mean of its eigenvalues, each as a share
        of the largest found.
    curve: those two shares for each design on the search's Pareto front, by falling λ1.
    reference: the design with the largest determinant found.
    stopped: whether the time limit cut the search short.
    """

    value: float
    d_efficiency: float
    curve: Floats
    reference: Allocation
    stopped: bool


@dataclass(frozen=True, eq=False)
class RunSheet:
    """A design of whole runs. Its figures are per run, or totals if a budget sets the runs.

    bound, scope: a value that no allowed design exceeds, and where that holds.
    reached: the value of the best approximate design that was found, or 0.
    converged: whether the search for the bound reached its tolerance. It holds either way.
    stopped: whether the time limit cut anything short.
    optimal: whether it has been shown that no allowed design is better by more than the share TIE.
    merged: if runs that were nearly replicates were merged, the share of the value that it cost.
    trials: the regressors, counts and blocks of the new runs.
    rows, blocks: each run's index in a list or its settings, and its block if there are blocks.
        Both are None for a plan that was only rated.
    trade_off: gives the comparison with other sheets, or None if there are none. It may search.
    """

    value: float
    worst_direction: Floats
    bound: float
    scope: Scope
    reached: float
    converged: bool
    stopped: bool
    optimal: bool
    trials: Allocation
    rows: np.ndarray | None = None
    blocks: Indices | None = None
    merged: float | None = None
    trade_off: Callable[[], TradeOff | None] = lambda: None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the search. `sheet` is the best found until then."""

    def __init__(self, sheet: RunSheet) -> None:
        super().__init__()
        self.sheet = sheet


@one_thread()
def find_sheet(
    spec: DesignSpec,
    *,
    seed: int = 0,
    effort: float = 1.0,
    trade: float = 0.0,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    compare: bool = False,
) -> RunSheet:
    """Search for the best exact design. The search's keywords are as for `exact_design`.

    On Ctrl-C it raises `Interrupted` with the best design so far, if there is one.

    compare: also search for the sheet's `trade_off`, within the time limit. This does not change
        the design that is returned.
    """
    _check_search(seed, effort, trade)
    deadline, trade = Deadline(checked_seconds(time_limit)), max(trade, TIE)
    search = Search(UpperBound(WorkingSet.of(spec, deadline)), seed, effort)
    rounds, sheet = itertools.count(1), None

    def say(value: float, bound: float) -> None:
        if progress is not None and value:
            progress(Progress(next(rounds), value, bound, 1 - value / bound, deadline.elapsed))

    def so_far() -> None:
        if sheet is None:  # breaking a tie may cost TIE of the value
            say(search.archive.value * (1 - TIE) / spec.unit, search.bounds.least.value / spec.unit)

    search.archive.report = so_far
    try:
        sheet = _best(search, trade)
        say(sheet.value, sheet.bound)
        trade_off = _trade_off(search, sheet) if compare else None
    except KeyboardInterrupt:
        if not search.archive.front:
            raise
        sheet = sheet or _found(search, search.chosen(trade), search.bounds.least)
        raise Interrupted(sheet) from None
    return replace(sheet, stopped=deadline.stopped, trade_off=lambda: trade_off)


@one_thread()
def rate_sheet(spec: DesignSpec, plan: Allocation, settings: Floats = NO_SETTINGS) -> RunSheet:
    """A given plan's value, with the specification's bound and whether the plan is proved optimal.

    The plan may lie outside the region or break the constraints, and may then exceed the bound.

    settings: for a region stated by its factors, the settings of the plan's points that lie in it.
    """
    working = WorkingSet.of(spec, Deadline())
    try:
        bounds = UpperBound(working)
        _ = working.binding  # which solves under the constraints
    except (RankError, ConflictError):
        if working.exhaustive or not len(settings):
            raise
        bounds = UpperBound(working.plus(settings))  # the plan may have what the sample lacks
    value, direction = _judged(bounds.working, plan)
    search, bound = Search(bounds, 0, 1.0), bounds.final(value, settings)
    if value < bound.value * (1 - TIE):
        prove(search, value / (1 - TIE) / (1 + 2 * PROVED), improve=False)
    sheet = _sheet(search, plan, value, direction, bound)
    return replace(sheet, trade_off=partial(_searched_trade_off, search, sheet))


def _best(search: Search, trade: float) -> RunSheet:
    """Run the stages of the search, and return the sheet that they choose.

    They maximise λ1, try to prove that value optimal, maximise the determinant while giving up at
    most the share `trade` of λ1, and on ranges merge runs that are nearly replicates.
    """
    spec, archive, bounds = search.spec, search.archive, search.bounds
    share_of_time = tuning.VALUE_TIME if trade == TIE else tuning.TRADED_VALUE_TIME
    search.for_value(1 if trade < 1 else tuning.RATING_EFFORT, share_of_time)
    bound = bounds.final(archive.value, _settings(spec, search.chosen(0)))
    if trade < 1 and archive.value < bound.value * (1 - TIE):
        with archive.deadline.portion(0.5):
            prove(search, archive.value, improve=True)
    if trade == TIE:
        search.break_ties()
    else:
        search.for_determinant(trade, tuning.TRADE_EFFORT)

    chosen = runs = search.chosen(trade)
    if search.working.has_ranges and spec.constraints.repeats:
        floor = 0.0 if trade == TIE else archive.value * (1 - trade)
        runs = merged(GridLevel(search.working, archive, search.seed), chosen, floor)
    sheet = _found(search, runs, bounds.checked(_settings(spec, runs)))
    return sheet if runs is chosen else replace(sheet, merged=1 - runs.value / chosen.value)


def _settings(spec: DesignSpec, runs: Runs) -> Floats:
    """The settings of a design's support points, or an empty array if the region is a list."""
    points = runs.support[spec.constraints.is_real(runs.support)]
    return from_keys(points) if isinstance(spec.region, Space) else NO_SETTINGS


def _allocation(spec: DesignSpec, runs: Runs) -> Allocation:
    """A design by its regressors, without a budget's null point."""
    real = spec.constraints.is_real(runs.support)
    return Allocation(spec.take(runs.support)[real], runs.counts[real], runs.blocks[real])


def _found(search: Search, runs: Runs, bound: ScopedBound) -> RunSheet:
    """The `RunSheet` for a design that the search found, with its runs sorted within blocks."""
    spec, working, trials = search.spec, search.working, _allocation(search.spec, runs)
    if working.trials.information is None:
        value, direction = _judged(working, trials)
    else:  # the matrices H themselves have more digits than their factors
        own = working.trials.subset(runs.support)
        value, direction = spec.value(own, runs.counts, working.span)
    sheet = _sheet(search, trials, value, direction, bound)

    points = runs.points[spec.constraints.is_real(runs.points)]
    blocks = np.repeat(trials.blocks, trials.counts)
    rows = from_keys(points) if isinstance(spec.region, Space) else points
    rows = rows[np.lexsort((*np.atleast_2d(rows.T)[::-1], blocks))]
    rows.flags.writeable = False
    return replace(sheet, rows=rows, blocks=blocks if spec.blocks else None)


def _judged(working: WorkingSet, design: Allocation) -> tuple[float, Floats]:
    """The total value and the worst direction of any design, whether or not it is in the region."""
    spec, counts = working.spec, design.counts
    rows = centred(*design) if spec.blocks else design.rows
    # One more trial, with no information, stands for the runs that a budget leaves unmade.
    rows = np.pad(rows, ((0, 1), (0, 0), (0, 0)))
    counts = np.append(counts, max(0, spec.runs - counts.sum()))
    rows *= np.sqrt(max(1, counts.sum() / spec.runs))  # for a plan with over `spec.runs` runs
    rows = spec.blocks.anchored(rows) if spec.blocks else rows
    span = working.span._replace(columns=np.arange(spec.parameters))
    return spec.value(Candidates(rows), counts, span)


def _sheet(
    search: Search, trials: Allocation, value: float, direction: Floats, bound: ScopedBound
) -> RunSheet:
    """Build a `RunSheet` from a design's total value and bound, in the units of a report."""
    spec, bounds, stopped = search.spec, search.bounds, search.working.deadline.stopped
    proved = search.archive.proved * (1 - TIE) <= value <= bound.value
    optimal = bound.is_reached(value) or bool(proved)
    if spec.blocks.contrasts:  # the user chose no subsystem, so it is over their own parameters
        direction = (spec.K @ direction)[: spec.parameters - spec.blocks.appended]
    direction.flags.writeable = False
    value, most, reached = (x / spec.unit for x in (value, bound.over(value), bounds.reached))
    return RunSheet(
        value, direction, most, bound.scope, reached, bounds.converged, stopped, optimal, trials
    )


@one_thread()
def _searched_trade_off(search: Search, sheet: RunSheet) -> TradeOff | None:
    """The `TradeOff` of a rated plan, after a search for designs to compare it with, or None."""
    try:
        search.for_value(tuning.RATING_EFFORT, 1.0)
    except InputError:  # no design of this size can estimate the parameters
        return None
    return _trade_off(search, sheet)


def _trade_off(search: Search, sheet: RunSheet) -> TradeOff:
    """Search for the largest determinant at several floors on λ1, and compare the sheet."""
    for trade, effort in tuning.CURVE_EFFORTS.items():
        search.for_determinant(trade, effort)
    spec, front = search.spec, sorted(search.archive.front, key=lambda runs: -runs.value)
    log_det = search.finest.evaluator.log_det(spec.information(sheet.trials))
    own = [sheet.value * spec.unit, math.exp(log_det) if sheet.value else 0.0]
    figures = np.array([own, *([runs.value, math.exp(runs.log_det)] for runs in front)])
    shares = figures / figures.max(axis=0)
    value, d_efficiency = shares[0].tolist()
    reference = _allocation(spec, search.chosen(1))
    return TradeOff(value, d_efficiency, shares[1:], reference, search.working.deadline.stopped)


def _check_search(seed: int, effort: float, trade: float) -> None:
    if not is_count(seed, least=0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    if not (isinstance(effort, numbers.Real) and 0 < effort <= MAX_EFFORT):
        raise InputError(f"effort must be a number over 0 and up to {MAX_EFFORT}, not {effort!r}")
    if not (isinstance(trade, numbers.Real) and 0 <= trade <= 1):
        raise InputError(f"trade must be a share from 0 to 1, such as 0.05 for 5%, not {trade!r}")
