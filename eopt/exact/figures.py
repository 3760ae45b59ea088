"""The figures of a sheet. Its value comes from the judge, and never from the search."""

import math
from dataclasses import replace

import numpy as np

from eopt.core.judge import design_value
from eopt.exact.blocks import scatter
from eopt.exact.listed import Ceiling, Listed
from eopt.exact.posed import Posed
from eopt.exact.result import RunSheet
from eopt.exact.search.archive import Watch
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import weighted


def best_sheet(posed: Posed, watch: Watch, trade: float, bound: Ceiling) -> RunSheet:
    """The design of largest determinant among those within `trade` of the best value found."""
    (runs,) = watch.above(watch.value * (1 - trade))
    region, request, task = posed.region, posed.request, posed.region.task
    rows = region.regressors(runs)
    if task.blocked:
        rows = scatter(rows, runs.blocks, runs.counts)
    if isinstance(region, Listed) and not task.blocked:  # it may have matrices H, not just rows
        own = region.problem, task.span, runs.support, runs.counts
        value, direction = design_value(*own, request.earlier, request.accuracy)
    else:
        value, direction = _judged(posed, rows, runs.counts)
    bound = bound._replace(value=max(bound.value, value))  # at the optimum, the last digits differ
    sheet = _sheet(posed, watch, rows, runs.counts, value, direction, bound)
    return replace(
        sheet,
        rows=posed.rows(runs),
        blocks=task.slots if task.blocked else None,
        best_value=max(sheet.value, watch.value * posed.unit / request.total),
    )


def given_sheet(
    posed: Posed, watch: Watch, rows: Floats, counts: Floats, blocks: Indices | None
) -> RunSheet:
    """The figures of a plan with the caller's regressors."""
    rows = posed.extend(rows)
    if blocks is not None:
        rows = scatter(rows, blocks, counts)
    value, direction = _judged(posed, rows, counts)
    sheet = _sheet(posed, watch, rows, counts, value, direction, posed.bound(value))
    return replace(sheet, blocks=blocks)


def surveyed(sheet: RunSheet, posed: Posed, watch: Watch) -> RunSheet:
    """The sheet beside all the designs that the watch has kept."""
    front = sorted(watch.front, key=lambda runs: -runs.value)
    curve = np.array([[runs.value, math.exp(runs.volume)] for runs in front])
    curve *= posed.unit / posed.request.total
    best, largest = max(curve[0, 0], sheet.best_value), max(curve[-1, 1], sheet.determinant)
    return replace(
        sheet,
        stopped=watch.stopped,
        best_value=float(best),
        d_efficiency=float(sheet.determinant / largest),
        reference=posed.rows(front[-1]),
        curve=curve / [best, largest],
    )


def _judged(posed: Posed, rows: Floats, counts: np.ndarray) -> tuple[float, Floats]:
    """The value per run and the worst direction of any rows, which are centred if in blocks."""
    request, task = posed.request, posed.region.task
    # One more trial, with no information, stands for the runs that a budget leaves unmade.
    rows = np.pad(rows, ((0, 1), (0, 0), (0, 0)))
    counts = np.append(counts, max(0, request.runs - counts.sum()))
    rows *= np.sqrt(max(1, counts.sum() / request.runs))  # a plan may also overspend
    if request.anchor is not None:
        rows = np.concatenate([rows, np.tile(request.anchor, (len(rows), 1, 1))], axis=1)
    span = task.span._replace(columns=np.arange(request.parameters))  # a plan may lie outside it
    own = request.problem(rows), span, np.arange(len(rows)), counts
    return design_value(*own, request.earlier, request.accuracy)


def _sheet(
    posed: Posed,
    watch: Watch,
    rows: Floats,
    counts: np.ndarray,
    value: float,
    direction: Floats,
    bound: Ceiling,
) -> RunSheet:
    task, K, unit = posed.region.task, posed.request.K[: posed.parameters], posed.unit
    X = np.concatenate([task.held, weighted(rows, counts * 1.0)])
    direction = K @ direction if posed.default_contrasts else direction
    direction.flags.writeable = False
    return RunSheet(
        rows=np.arange(len(rows)),
        blocks=None,
        value=value * unit,
        worst_direction=direction,
        bound=bound.value * unit,
        scope=bound.scope,
        reached=min(bound.reached, bound.value) * unit,
        converged=bound.converged,
        stopped=watch.stopped,
        subsystem=K,
        determinant=math.exp(task.volume(X)) * unit / posed.request.total if value else 0.0,
        best_value=value * unit,
    )
