"""Translation of a problem and its rules, which use names, into a `DesignSpec` on arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from eopt.candidates import Candidates
from eopt.core.reduced import reduce_problem
from eopt.errors import ConflictError, InputError, RankError
from eopt.exact.combinations import refuse_combinations
from eopt.exact.constraints import MAX_CONSTRAINED
from eopt.exact.regions.space import Space
from eopt.exact.spec import DesignSpec, make_spec
from eopt.models.regions.grid import Grid
from eopt.models.regions.space import with_counted, without
from eopt.models.setup import Setup
from eopt.models.sheets.made import unused
from eopt.models.sheets.rows import RunTable
from eopt.models.sheets.rules import Rules
from eopt.tables.warning import pandas_turn


def refuse_options(setup: Setup, rules: Rules, **others: bool) -> None:
    """Raise `InputError` if the problem's options and the rules cannot be used together.

    `others` says which further options are in use, by their names in `refuse_combinations`.
    """
    glm = setup.model.guess is not None
    refuse_combinations(costs=setup.costs is not None, glm=glm, **rules.options, **others)


def specify(
    setup: Setup, rules: Rules, runs: int | None, earlier: RunTable | None, **options: Any
) -> tuple[DesignSpec, np.ndarray | None]:
    """The `DesignSpec` for an exact design of `runs` new runs, after the `earlier` runs made.

    `runs` is None under a budget. `options` are further keywords of `make_spec`.

    The second result is None, unless repeats are forbidden and the specification's region is a list
    of the candidates that the earlier runs have not used. It then holds their original numbers.
    """
    region, left = setup.searched, None
    if earlier is not None:
        options["made"] = earlier.regressors
        if not options.get("repeats", True):
            region, left = _unused(setup, earlier)

    @pandas_turn()
    def constraints(which: np.ndarray) -> Any:
        return rules.constraints(setup.region, which, runs, earlier, whole=True)

    def on_region(function: Callable[[np.ndarray], Any]) -> Any:
        """The function itself for a stated region, or its values at the candidates of a list."""
        if isinstance(region, Space):
            return function
        return function(np.arange(len(region)) if left is None else left)

    if isinstance(region, Space) and isinstance(setup.region, Grid):
        region = with_counted(region, setup.region.outline, [q.column for q in rules.quotas])
    if rules.texts:
        options["constraints"] = on_region(constraints)
    if rules.budget is not None:
        options |= {"costs": on_region(setup.costs_at), "budget": rules.budget}
    with setup.naming_parameters():
        return make_spec(region, runs, prior=setup.prior, subsystem=setup.K, **options), left


def specify_weights(setup: Setup, rules: Rules, prior: Any) -> DesignSpec:
    """The `DesignSpec` for an approximate design: shares of one run, or of one unit of cost.

    With costs, the regressors are divided by the square root of the cost. The rules' limits are
    included only if the region is stated by its factors.
    """
    whole = region = setup.searched

    @pandas_turn()
    def constraints(settings: np.ndarray) -> Any:
        return rules.constraints(setup.region, settings, None, None, whole=False)

    if setup.costs is not None and isinstance(whole, Space):

        def per_cost(settings: np.ndarray) -> np.ndarray:
            return whole.rows(settings) / np.sqrt(setup.costs_at(settings))[:, None, None]

        region = replace(whole, regressors=per_cost, separable=False, envelope=None)
    elif setup.costs is not None:
        region = reduce_problem(setup.candidates, costs=setup.core.costs).trials
    limited = constraints if rules.texts and isinstance(region, Space) else None
    with setup.naming_parameters():
        return make_spec(region, 1, prior=prior, subsystem=setup.K, constraints=limited)


@contextmanager
def naming_conflicts(setup: Setup, rules: Rules, *conditions: str) -> Iterator[None]:
    """A context that rewrites errors of infeasibility or rank to quote the quotas and limits.

    `conditions` are phrases such as "of 12 runs", which follow "no design" in the message for
    limits that cannot be met.
    """
    region, only = setup.region, ""
    if isinstance(region, Grid) and region.outline.size > MAX_CONSTRAINED:
        only = "; that is among the points tried, so give the factors the levels that are needed"
    try:
        with setup.naming_parameters():
            yield
    except RankError as error:
        if not rules.texts:
            raise
        keeping = f"no design that keeps {' and '.join(map(repr, rules.texts))} can"
        message = str(error).replace("no design can", keeping, 1) + only
        raise RankError(message, error.columns, error.nearly) from None
    except ConflictError as error:
        if not (names := [repr(rules.texts[i]) for i in error.constraints]):
            raise
        met = f"{', '.join(names[:-1])} and {names[-1]} together" if names[1:] else names[0]
        design = " ".join(filter(None, ["no design", *conditions]))
        raise InputError(f"{design} can meet {met}{only}") from None


def _unused(setup: Setup, made: RunTable) -> tuple[Space | Candidates, np.ndarray | None]:
    """The region without the runs already made, and if it is a list, the numbers of those left."""
    region, grid = setup.searched, setup.region
    if isinstance(region, Space) and isinstance(grid, Grid) and grid.outline.size > MAX_CONSTRAINED:
        return without(region, grid.outline, made.points), None
    left = unused(setup.region, setup.model.factors, made.points, made.table)
    return setup.candidates.subset(left), left
