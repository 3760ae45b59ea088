"""The best weights on the numbered candidates, as a table."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import eopt
from eopt.errors import InputError
from eopt.models.conditions import naming_conflicts
from eopt.models.results import Plan
from eopt.models.setup import Setup
from eopt.models.sheets.added import free_name
from eopt.models.sheets.diagnostics import diagnose
from eopt.models.sheets.rules import Rules


def best_weights(setup: Setup, rules: Rules, tol: float, **options: Any) -> eopt.Design:
    """`options` are keywords of `eopt.solve`."""
    rules.require_shares()
    if rules and setup.costs is not None:
        raise InputError(
            "costs cannot go with limits on weights; limit their mean, or give a budget"
        )
    if rules:
        options["constraints"] = rules.constraints(setup.region, None, whole=False)
    with naming_conflicts(rules, grid=setup.region.stand_in):
        return setup.call(eopt.solve, tol, **options)


def weights_plan(setup: Setup, design: eopt.Design) -> Plan:
    table = setup.rows(design.support)
    column = free_name("weight", table.columns)
    table[column] = design.weights
    worst, costs = setup.named(design.worst_direction), setup.core.costs
    plan = Plan(table, design.weights, design.value, design.bound, worst, design.converged, column)
    rows = setup.candidates.take(design.support)
    own = None if costs is None else costs[design.support]
    return replace(diagnosed(plan, setup, rows, design.weights, own), _design=design)


def diagnosed(
    plan: Plan, setup: Setup, rows: np.ndarray, weights: np.ndarray, costs: np.ndarray | None
) -> Plan:
    """A plan of weights on these regressors, with its diagnostics and the grid that it is for."""
    general: dict[str, Any] = {"prior": setup.prior, "subsystem": setup.K, "targets": setup.targets}
    general["over"] = setup.searched if setup.region.stand_in else None
    priced = None if costs is None or setup.core.costs is None else (setup.core.costs, costs)
    later = partial(
        diagnose, setup.candidates, setup.model, rows, weights=weights, costs=priced, **general
    )
    return replace(plan, grid=setup.region.stand_in, _diagnose=later)
