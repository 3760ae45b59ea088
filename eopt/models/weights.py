"""Approximate designs for a `Problem`: the E-optimal weights, and the evaluation of given ones."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import eopt
from eopt.core.judge import design_value
from eopt.core.reduced import reduce_problem
from eopt.errors import ConflictError, ConvergenceWarning, RankError
from eopt.exact.bounds.bound import Scope, ScopedBound
from eopt.exact.spec import Allocation, as_runs
from eopt.exact.weights import LOSS, NEGLIGIBLE, best_weights
from eopt.models.diagnose import diagnose
from eopt.models.regions.grid import Grid
from eopt.models.regions.space import encode
from eopt.models.results import Plan, describe_bound, warn_if_above_bound
from eopt.models.setup import Setup
from eopt.models.sheets.added import free_name
from eopt.models.sheets.diagnostics import Diagnostics
from eopt.models.sheets.rows import RunTable
from eopt.models.sheets.rules import Rules
from eopt.models.specify import naming_conflicts, refuse_options, specify_weights
from eopt.numerics.deadline import Deadline, checked_seconds
from eopt.numerics.linalg import weighted
from eopt.solver.span import find_span
from eopt.tables.warning import pandas_turn


def design_weights(setup: Setup, rules: Rules, tol: float, **options: Any) -> Plan:
    """The E-optimal approximate design, as a `Plan`. This implements `Problem.design`.

    The weights are first optimised on the numbered candidates. If those are only a subgrid, that
    optimum is the start for column generation over the whole region. `options` are keywords of
    `eopt.solve`, and must include `time_limit`.
    """
    refuse_options(setup, rules, weights=True)
    region, listed = setup.region, None
    deadline = Deadline(checked_seconds(options["time_limit"]))
    which: np.ndarray = np.empty(0, dtype=np.intp)
    passed_over = () if region.whole else (RankError, ConflictError)  # a subgrid may lack points
    with naming_conflicts(setup, rules), suppress(*passed_over):
        design = listed = _on_list(setup, rules, tol, **options)
        which, weights = listed.support, listed.weights
        bound = ScopedBound(listed.bound, Scope.REGION)

    if isinstance(region, Grid) and not region.whole:
        start = region.points([region.declared(name) for name in region.columns], which)
        spec = specify_weights(setup, rules, setup.prior)
        with naming_conflicts(setup, rules):
            best = best_weights(spec, encode(region.outline, start)[1], tol, deadline)
        bound = best.bound
        if listed is None or _is_better(best.design, listed, tol):
            design, which = best.design, best.settings
            weights = design.weights / setup.costs_at(which)
            weights /= weights.sum()
    table, costs = setup.rows(which), setup.costs_at(which)
    points = region.points(setup.model.factors, which)
    rows = setup.candidates.take(which) if region.whole else setup.model.regressors(points)
    table[column := free_name("weight", table.columns)] = weights
    plan = _plan(setup, rules, table, weights, design.value, design.worst_direction, design, bound)
    plan = replace(plan, _diagnose=lambda: _diagnostics(setup, rows, weights, costs))
    if deadline.stopped and plan.efficiency < 1 - 2 * LOSS * tol:
        gap = f"a relative gap of {1 - plan.efficiency:.2e} for the whole region"
        warnings.warn(f"the time limit stopped the search at {gap}", ConvergenceWarning, 4)
        plan = replace(plan, converged=False, stopped=True)
    return warn_if_above_bound(replace(plan, weight_column=column, _design=listed))


def rate_weights(
    setup: Setup,
    rules: Rules,
    rows: RunTable,
    amounts: np.ndarray,
    weights: np.ndarray,
    settings: np.ndarray,
    tol: float,
) -> Plan:
    """The `Plan` for given weights, with their value and a bound on the best in the region.

    Rows at a level that the constraints rule out keep their weights in the design that is compared,
    which shares out only the rest.

    amounts: each row's weight or count, as it was given.
    weights: the amounts, scaled to sum to 1.
    settings: those of the plan's points that lie in the region, if that is stated by its factors.
    """
    costs = None if setup.costs is None else rows.costs
    own = reduce_problem(rows.regressors, setup.prior, costs, setup.K)
    spending, prior = weights * rows.costs / (weights @ rows.costs), own.prior
    rest = 1 - float(spending[rows.retired].sum())
    if rows.retired.any():
        fixed = np.flatnonzero(rows.retired)
        held = weighted(own.given.take(fixed), spending[fixed] / rows.costs[fixed])
        prior = (held.T @ held + (0 if prior is None else prior)) / rest
    spec = specify_weights(setup, rules, prior) if len(settings.T) and setup.region.slow else None
    with naming_conflicts(setup, rules):
        if spec is None:
            best = _on_list(setup, rules, tol, prior=prior)
            bound = ScopedBound(best.bound, Scope.REGION)
            span = find_span(reduce_problem(setup.candidates, prior, setup.core.costs, setup.K))
        else:
            best, _, bound, span = best_weights(spec, settings, tol, Deadline())
        span = span._replace(columns=np.arange(len(span.scale)))
        value, direction = design_value(own, span, np.arange(len(weights)), weights)
    best, bound = replace(best, value=best.value * rest), bound._replace(value=bound.value * rest)
    plan = _plan(setup, rules, rows.table, weights, value, direction, best, bound)
    return replace(
        plan, _diagnose=lambda: _diagnostics(setup, rows.regressors, amounts, rows.costs)
    )


def _is_better(found: eopt.Design, listed: eopt.Design, tol: float) -> bool:
    """Whether to prefer the design `found` in the whole region to the `listed` one of the subgrid.

    It is preferred if its value is higher by over `tol`, or is about the same while the listed
    design has a negligible weight.
    """
    gain, slight = found.value / listed.value - 1, NEGLIGIBLE * listed.weights.mean()
    return gain > tol or (gain > -2 * LOSS * tol and listed.weights.min() < slight)


def _on_list(setup: Setup, rules: Rules, tol: float, **options: Any) -> eopt.Design:
    """The best weights on the numbered candidates."""
    with pandas_turn():
        if rules.texts:
            everywhere = np.arange(setup.region.size)
            options["constraints"] = rules.constraints(setup.region, everywhere, None, None, False)
        options = setup.keywords | options
    return eopt.solve(setup.candidates, tol, **options)


def _plan(
    setup: Setup,
    rules: Rules,
    table: pd.DataFrame,
    weights: np.ndarray,
    value: float,
    direction: np.ndarray,
    best: eopt.Design,
    bound: ScopedBound,
) -> Plan:
    """The `Plan` for weights of this value, beside the `best` that were found."""
    worst, most = pd.Series(direction, index=setup.targets, copy=True), bound.over(value)
    reached = 0.0 if setup.region.whole else best.value
    caveat = describe_bound(most, bound.scope, reached)
    return Plan(
        table,
        weights,
        value,
        most,
        worst,
        best.converged,
        rules=tuple(rules.texts),
        caveat=caveat,
        optimal=bound.is_reached(value),
        _reached=reached,
    )


def _diagnostics(
    setup: Setup, rows: np.ndarray, amounts: np.ndarray, costs: np.ndarray
) -> Diagnostics:
    """The diagnostics of the design with these `amounts` at the trials with regressors `rows`.

    Without costs, whole amounts count runs. Otherwise they are scaled to shares of one run, or of
    one unit of cost.
    """
    spec, used = specify_weights(setup, Rules(), setup.prior), amounts > 0
    rows = as_runs(rows, spec.parameters, "the plan") / np.sqrt(costs)[:, None, None]
    if setup.costs is None and not (amounts % 1).any() and amounts.max() < 2**40:
        spec = replace(spec, runs=int(amounts.sum()))
    else:
        amounts = amounts / amounts.max() * costs
        amounts /= amounts.sum()
    design = Allocation(rows[used], amounts[used], np.zeros(used.sum(), dtype=np.intp))
    return diagnose(setup, spec, design)
