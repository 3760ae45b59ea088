"""Find a run sheet on a list or a space, or rate a given one."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike
from eopt.design import Progress
from eopt.errors import InputError, SolverError
from eopt.exact.blocks import block_numbers
from eopt.exact.figures import best_sheet, given_sheet, surveyed
from eopt.exact.posed import Posed, pose
from eopt.exact.regions.space import Space
from eopt.exact.request import as_runs, check_search
from eopt.exact.result import TIE, Interrupted, RunSheet
from eopt.exact.search.archive import Watch
from eopt.exact.search.objective import Aim
from eopt.numerics.checks import support_and_weights
from eopt.numerics.threads import one_thread
from eopt.solver.pricing import price

# Efforts, as shares of that of the search for λ1.
TRADE_EFFORT = 0.6
TIE_EFFORTS, TIE_GAIN = (0.08, 0.3, 0.3), 0.002  # each but the first only after that gain in volume
RATING_EFFORT = 0.1  # for λ1 when it is not the aim: in a survey of a plan, or at a full trade
SURVEY = {1.0: 0.1, 0.05: 0.06, 0.2: 0.04, 0.4: 0.02}  # for each trade that a survey searches at
VALUE_TIME = 0.75, 0.5  # the share of a time limit for λ1: without a trade, and with one
EQUAL = 1e-7  # the share within which eigenvalues are
SINGULAR = 1e-12  # an efficiency that is rounding error


def find_sheet(
    region: Space | CandidatesLike,
    runs: int | None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    trade: float = 0.0,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    survey: bool = False,
    **options: Any,
) -> RunSheet:
    """The sheet of `exact_design`, with more said about it. The `options` are those of `pose`.

    survey: also search for the largest determinant, and for the trades between. The sheet found
        is the same.
    """
    check_search(seed, effort, trade, time_limit)
    watch, trade = Watch(seed, time_limit), max(trade, TIE)
    with one_thread():
        posed = pose(region, runs, watch, **options)
        say = _reporter(posed, watch, progress)
        try:
            with watch.portion(VALUE_TIME[bool(trade > TIE)]):
                posed.region.search(Aim(), effort * (1 if trade < 1 else RATING_EFFORT))
            _require_estimable(posed, watch)
            bound = posed.bound(watch.value / posed.request.total)
            if trade == TIE:
                _break_ties(posed, watch, effort)
            else:
                _trade(posed, watch, trade, effort * TRADE_EFFORT)
            sheet = best_sheet(posed, watch, trade, bound)
            say(sheet.value, sheet.bound)
        except KeyboardInterrupt:
            if not watch.front:
                raise
            raise Interrupted(best_sheet(posed, watch, trade, posed.region.known_bound)) from None
        if not survey:
            return sheet
        watch.report = lambda: None
        try:
            _survey(posed, watch, effort)
        except KeyboardInterrupt:
            raise Interrupted(sheet) from None
        return surveyed(sheet, posed, watch)


def rate_sheet(
    region: Space | CandidatesLike,
    regressors: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    blocks: Sequence[Any] | None = None,
    seed: int = 0,
    effort: float = 1.0,
    time_limit: float | None = None,
    survey: bool = False,
    **options: Any,
) -> RunSheet:
    """The figures of a plan with these regressors, beside the bound for as many runs in the region.

    The plan may lie outside the region or break the constraints, and may then pass the bound.

    weights: the runs' shares, if they are not equal. Then there is no survey.
    blocks: a label for each run.
    survey: also search for the largest determinant, which the D-efficiency is relative to.
    """
    check_search(seed, effort, 0.0, time_limit)
    watch, count = Watch(seed, time_limit), len(np.atleast_1d(regressors))
    numbers = None if blocks is None else block_numbers(blocks, count, "blocks")
    if weights is not None and numbers is not None:
        raise InputError("a plan in blocks takes one row a run, and no weights")
    sizes = None if numbers is None else np.bincount(numbers).tolist()
    runs = count if options.get("budget") is None else None
    with one_thread():
        posed = pose(region, runs, watch, blocks=sizes, rating=True, **options)
        rows, counts = as_runs(regressors, posed.parameters, "the plan"), np.ones(count)
        if weights is not None:
            used, shares = support_and_weights(weights, count)
            rows, counts = rows[used], shares * count
        sheet = given_sheet(posed, watch, rows, counts, numbers)
        if survey and weights is None:
            with suppress(InputError):  # no design of this size can estimate the parameters
                with watch.portion(VALUE_TIME[1]):
                    posed.region.search(Aim(), effort * RATING_EFFORT)
                _survey(posed, watch, effort)
        return surveyed(sheet, posed, watch) if watch.front else sheet


def _trade(posed: Posed, watch: Watch, share: float, effort: float) -> None:
    """Search for the largest determinant that costs at most this share of the best value."""
    if watch.front and not _nothing_to_gain(posed, watch) and not watch.late:
        posed.region.search(Aim(watch.value * (1 - share)), effort)


def _nothing_to_gain(posed: Posed, watch: Watch) -> bool:
    """Whether there is one eigenvalue, or all are equal with the largest sum that runs can give,
    as in an orthogonal design. Then no design has a larger determinant."""
    (best,), region, request = watch.above(None), posed.region, posed.request
    if len(region.task.target) == 1:
        return True
    if best.volume > math.log(best.value) + EQUAL:
        return False
    L: np.ndarray = np.linalg.pinv(request.K).T
    score = price(posed.listed.trials, L, 1, 1)[0]
    return best.value >= request.total * request.bound_from(L, score) * (1 - EQUAL)


def _break_ties(posed: Posed, watch: Watch, effort: float) -> None:
    """Most problems have no ties, so the search goes on only while it finds some."""

    def volume() -> float:
        return watch.above(watch.value * (1 - TIE))[0].volume

    for part in TIE_EFFORTS:
        before = volume()
        _trade(posed, watch, TIE, effort * part)
        if volume() < before + TIE_GAIN:
            break


def _survey(posed: Posed, watch: Watch, effort: float) -> None:
    for share, part in SURVEY.items():
        _trade(posed, watch, share, effort * part)


def _require_estimable(posed: Posed, watch: Watch) -> None:
    if not posed.restricted:
        if not watch.front:
            raise SolverError("rounding error made every design found singular; rescale the model")
    elif not watch.front or watch.value < SINGULAR * posed.region.task.typical:
        cure = "more time" if watch.stopped else "more runs or looser conditions"
        raise InputError(
            f"no sheet was found that {posed.restricted} and can estimate the parameters; "
            f"it may take {cure}"
        )


def _reporter(
    posed: Posed, watch: Watch, progress: Callable[[Progress], object] | None
) -> Callable[[float, float], None]:
    """A function that reports a value and a bound. The watch calls it from now on."""
    rounds = itertools.count(1)

    def say(value: float, bound: float) -> None:
        if progress is not None:
            seconds = time.perf_counter() - watch.start
            progress(Progress(next(rounds), value, bound, 1 - value / bound, seconds))

    def so_far() -> None:
        value = watch.value * (1 - TIE) * posed.unit / posed.request.total  # a tie may cost that
        say(value, max(value, posed.region.known_bound.value * posed.unit))

    watch.report = so_far
    return say
