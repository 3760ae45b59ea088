"""Find a run sheet on a list or a space, or rate a given one, and say how good it is."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike
from eopt.core.judge import design_value
from eopt.design import Progress
from eopt.errors import InputError, SolverError
from eopt.exact.aims import Aim
from eopt.exact.blocks import block_numbers, scatter
from eopt.exact.listed import Ceiling
from eopt.exact.posed import Posed, pose
from eopt.exact.request import as_runs, check_search
from eopt.exact.spaces.space import Space
from eopt.exact.task import Runs
from eopt.exact.watch import Watch
from eopt.numerics.checks import Floats, Indices, support_and_weights
from eopt.numerics.linalg import weighted
from eopt.numerics.threads import one_thread

TIE = 1e-4  # values within this share of the best count as equal, and the determinant decides
LOOSE = 0.02  # a bound further than this above what split runs reach may be far from the best
SURVEYED = 1.0, 0.05, 0.2  # the trades that a survey searches at
# Efforts, as shares of that of the search for λ1: for ties, for a trade, and for a surveyed trade.
TIE_EFFORT, TRADE_EFFORT, SURVEY_EFFORT = 0.1, 0.6, 0.08
RATING_EFFORT = 0.25  # of the search for λ1 when a given plan is surveyed
VALUE_TIME = 0.75  # the share of a time limit for the search for λ1


@dataclass(frozen=True, eq=False)
class RunSheet:
    """A design of whole runs. Its figures are per run, or totals if a budget sets the runs.

    rows: for each new run, its index in a list or its settings in a space; sorted by block.
    blocks: each run's block, from 0, if there are blocks.
    value, worst_direction: as for an `ExactDesign`.
    bound: no design exceeds it. `scope` says where: in the whole "region", on the "levels" of a
        continuous one, or "none", in which case it is infinite.
    reached: the value of the best design with split runs that was found, or 0.
    converged: whether the search for the bound reached its tolerance. It holds either way.
    stopped: whether the time limit cut anything short.
    subsystem: the K that the figures are for.
    determinant: the geometric mean of the eigenvalues of which `value` is the least.
    best_value: the largest value found, before any was traded for the determinant.
    reference: the rows of the sheet with the largest determinant found. It needs a survey.
    curve: for the sheets found that no other beats on both counts, from the largest value down,
        value / best_value and the D-efficiency. It needs a survey.
    """

    rows: np.ndarray
    blocks: Indices | None
    value: float
    worst_direction: Floats
    bound: float
    scope: str
    reached: float
    converged: bool
    stopped: bool
    subsystem: Floats
    determinant: float
    best_value: float
    d_efficiency: float | None = None
    reference: np.ndarray | None = None
    curve: Floats | None = None

    @property
    def efficiency(self) -> float:
        """value / bound: the efficiency among designs of this size is at least this."""
        return self.value / self.bound

    @property
    def loose(self) -> bool:
        """Whether the bound may lie well above the best design with split runs."""
        return self.bound * (1 - LOOSE) > max(self.reached, self.best_value)

    def d_efficiency_at(self, trade: float) -> float:
        """The D-efficiency that a survey found within reach of this trade."""
        assert self.curve is not None, "the curve needs survey=True"
        return float(self.curve[self.curve[:, 0] >= 1 - max(trade, TIE), 1].max(initial=0))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the search. `sheet` is the best found until then."""

    def __init__(self, sheet: RunSheet) -> None:
        super().__init__()
        self.sheet = sheet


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
    with one_thread():  # the search's matrices are small at any m
        posed = pose(region, runs, watch, **options)
        report = _Reporter(posed, watch, progress)
        watch.report = report.so_far
        try:
            with watch.portion(VALUE_TIME):
                posed.region.search(Aim(), effort * (1 if trade < 1 else TIE_EFFORT))
            _require_estimable(posed, watch)
            bound = posed.bound()
            _trade(posed, watch, trade, effort * (TIE_EFFORT if trade == TIE else TRADE_EFFORT))
            sheet = _sheet(posed, watch, trade, bound)
            report.final(sheet)
        except KeyboardInterrupt:
            if not watch.front:
                raise
            raise Interrupted(_sheet(posed, watch, trade, posed.region.known_bound)) from None
        if survey:
            try:
                _survey(posed, watch, effort)
            except KeyboardInterrupt:
                raise Interrupted(sheet) from None
            sheet = _surveyed(sheet, posed, watch)
    return sheet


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

    weights: the runs' shares, if they are not equal. Then there is no survey.
    blocks: a label for each run.
    survey: also search for the largest determinant, which the D-efficiency is relative to.
    """
    check_search(seed, effort, 0.0, time_limit)
    watch, count = Watch(seed, time_limit), len(np.atleast_1d(regressors))
    numbers = None if blocks is None else block_numbers(blocks, count, "blocks")
    if weights is not None and numbers is not None:
        raise InputError("a plan in blocks takes one row a run, and no weights")
    with one_thread():
        sizes = None if numbers is None else np.bincount(numbers).tolist()
        free = options.get("budget") is not None
        posed = pose(region, None if free else count, watch, blocks=sizes, rating=True, **options)
        rows, counts = (
            posed.extend(as_runs(regressors, posed.parameters, "the plan")),
            np.ones(count),
        )
        if weights is not None:
            used, shares = support_and_weights(weights, count)
            rows, counts = rows[used], shares * count
        value, direction, determinant = _judged(posed, rows, counts, numbers)
        if survey and weights is None:
            with suppress(InputError):  # no design of this size can estimate the parameters
                posed.region.search(Aim(), effort * RATING_EFFORT)
                _survey(posed, watch, effort)
        sheet = _assemble(
            posed,
            watch,
            np.arange(count),
            numbers,
            value,
            direction,
            determinant,
            posed.bound(value),
        )
        return _surveyed(sheet, posed, watch) if watch.front else sheet


def _survey(posed: Posed, watch: Watch, effort: float) -> None:
    for share in SURVEYED:
        _trade(posed, watch, share, effort * SURVEY_EFFORT * (1 + (share == 1)))


def _trade(posed: Posed, watch: Watch, share: float, effort: float) -> None:
    """Search for the largest determinant that costs at most this share of the best value."""
    if len(posed.region.task.target) > 1:  # otherwise the value is the determinant
        posed.region.search(Aim(watch.value * (1 - share)), effort)


def _require_estimable(posed: Posed, watch: Watch) -> None:
    if watch.front and (
        not posed.restricted or _sheet(posed, watch, 0, posed.bound()).efficiency > 1e-12
    ):
        return
    if not posed.restricted:
        raise SolverError("rounding error made every design found singular; rescale the model")
    raise InputError(
        f"no sheet was found that {posed.restricted} and can estimate the parameters; "
        "more runs may be needed"
    )


def _sheet(posed: Posed, watch: Watch, trade: float, bound: Ceiling) -> RunSheet:
    (runs,) = watch.above(watch.value * (1 - trade))
    rows, blocks = (
        posed.region.regressors(runs),
        runs.blocks if posed.request.sizes is not None else None,
    )
    value, direction, determinant = _judged(posed, rows, runs.counts, blocks, runs)
    slots = None if blocks is None else posed.region.task.slots
    sheet = _assemble(
        posed,
        watch,
        posed.rows(runs),
        slots,
        value,
        direction,
        determinant,
        bound._replace(value=max(bound.value, value)),
    )
    return replace(
        sheet, best_value=max(sheet.value, watch.value * posed.unit / posed.request.total)
    )


def _judged(
    posed: Posed, rows: Floats, counts: np.ndarray, blocks: Indices | None, runs: Runs | None = None
) -> tuple[float, Floats, float]:
    """The value per run, the worst direction and the determinant, from the data as given."""
    request, task = posed.request, posed.region.task
    if blocks is not None:
        rows = scatter(rows, blocks, counts)
    X = np.concatenate([task.held, weighted(rows, counts * 1.0)])
    if runs is not None and blocks is None:
        value, direction = posed.region.judge(runs)
    else:
        # Each trial carries the anchor. One more, with no information, stands for unspent runs.
        anchors = np.tile(task.held[len(request.held) :], (len(rows), 1, 1))
        rows = np.pad(np.concatenate([rows, anchors], axis=1), ((0, 1), (0, 0), (0, 0)))
        counts = np.append(counts, max(0, request.runs - counts.sum()))
        scale = max(1, counts.sum() / request.runs)
        own, each = request.problem(rows * np.sqrt(scale)), np.arange(len(rows))
        value, direction = design_value(own, task.span, each, counts, request.earlier)
    return value, direction, math.exp(task.volume(X)) / request.total if value else 0.0


def _assemble(
    posed: Posed,
    watch: Watch,
    rows: np.ndarray,
    blocks: Indices | None,
    value: float,
    direction: Floats,
    determinant: float,
    bound: Ceiling,
) -> RunSheet:
    K, unit = posed.request.K[: posed.parameters], posed.unit
    direction = K @ direction if posed.default_contrasts else direction
    rows.flags.writeable = direction.flags.writeable = False
    return RunSheet(
        rows=rows,
        blocks=blocks,
        value=value * unit,
        worst_direction=direction,
        bound=bound.value * unit,
        scope=bound.scope,
        reached=min(bound.reached, bound.value) * unit,
        converged=bound.converged,
        stopped=watch.stopped,
        subsystem=K,
        determinant=determinant * unit,
        best_value=value * unit,
    )


def _surveyed(sheet: RunSheet, posed: Posed, watch: Watch) -> RunSheet:
    front = sorted(watch.front, key=lambda runs: -runs.value)
    curve = np.array([[runs.value, math.exp(runs.volume)] for runs in front])
    curve *= posed.unit / posed.request.total
    largest = max(curve[-1, 1], sheet.determinant)
    best = max(float(curve[0, 0]), sheet.best_value)
    return replace(
        sheet,
        best_value=best,
        stopped=watch.stopped,
        d_efficiency=float(sheet.determinant / largest),
        reference=posed.rows(front[-1]),
        curve=curve / [best, largest],
    )


class _Reporter:
    def __init__(
        self, posed: Posed, watch: Watch, progress: Callable[[Progress], object] | None
    ) -> None:
        self.posed, self.watch, self.progress, self.rounds = (
            posed,
            watch,
            progress,
            itertools.count(1),
        )

    def so_far(self) -> None:
        """The best value, less what a tie may yet cost."""
        posed = self.posed
        value = self.watch.value * (1 - TIE) * posed.unit / posed.request.total
        self._say(value, max(value, posed.region.known_bound.value * posed.unit))

    def final(self, sheet: RunSheet) -> None:
        self._say(sheet.value, sheet.bound)

    def _say(self, value: float, bound: float) -> None:
        if self.progress is not None:
            seconds = time.perf_counter() - self.watch.start
            self.progress(Progress(next(self.rounds), value, bound, 1 - value / bound, seconds))
