"""A design problem in the experimenter's terms."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import eopt
from eopt.candidates import Candidates
from eopt.core.judge import design_value
from eopt.core.reduced import Reduced, reduce_problem
from eopt.errors import InputError, RankError
from eopt.models.build import ModelLike, build_model, build_region, texts
from eopt.models.regions.array import Array
from eopt.models.regions.costs import Costs
from eopt.models.regions.region import Region
from eopt.models.results import Kept, Plan
from eopt.models.sheets.added import (
    free_name,
    shares,
)
from eopt.models.sheets.made import retired_levels
from eopt.models.sheets.runs import RunReader
from eopt.models.terms.parameters import aliased, prior_matrix, subsystem_matrix
from eopt.solver.span import find_span
from eopt.tables.columns import match_name
from eopt.tables.typed import carried_attrs
from eopt.tables.warning import pandas_turn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Problem:
    """Candidate trials and a model for them.

    candidates: a DataFrame with one row a trial; a dict from each factor's name to its levels,
        for the grid of all their combinations; or regressors as `eopt.solve` takes them.
    model: "linear", "interactions" or "quadratic", which code each numeric factor's range to
        [-1, 1]; a formula, which is taken as typed; or `Nonlinear`, `Logistic` or `Poisson`.
    where: one or more constraints, such as "temp + 20*time <= 500".
    columns: the factors of a table. Its other columns are carried along.
    ignore: columns that are carried along: no factors, and in a plan not its weights.
    mixture: components that sum to 1. Named models are then Scheffé's.
    lattice: for a grid, the blends are all those in steps of 1/lattice.
    raw_units: do not code the numeric factors of a named model.
    prior: information already held, as an (m, m) array or a DataFrame headed by the parameters.
    costs: each trial's cost, as a column or an expression; for regressors, as n numbers.
    subsystem: the parameters or terms that matter, by name, or the matrix K.
    """

    @pandas_turn()
    def __init__(
        self,
        candidates: pd.DataFrame | Mapping[str, Any] | Candidates | ArrayLike,
        model: ModelLike | None = None,
        *,
        where: str | Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        mixture: Sequence[str] | None = None,
        lattice: int | None = None,
        raw_units: bool = False,
        prior: pd.DataFrame | ArrayLike | None = None,
        costs: str | ArrayLike | None = None,
        subsystem: str | Sequence[str] | ArrayLike | None = None,
        ignore: str | Sequence[str] | None = None,
    ) -> None:
        where, columns, mixture = texts(where), texts(columns), texts(mixture)
        self._ignore = texts(ignore)
        region = build_region(candidates, where, mixture, lattice)
        if isinstance(region, Array) and (model or where or columns or mixture or raw_units):
            raise InputError(
                "regressors are used as given: they take no model, coding or constraint"
            )
        self._costs = None if costs is None else Costs(costs, region)
        cost_column = match_name(costs, region.columns) if isinstance(costs, str) else None
        self._recipe = model, columns, mixture, raw_units, cost_column, prior, subsystem
        self._fit(region)

    def _fit(self, region: Region) -> None:
        model, columns, mixture, raw_units, cost_column, prior, subsystem = self._recipe
        self._region = region
        self._model, totals = build_model(
            model, region, columns, mixture, raw_units, cost_column, self._ignore
        )
        priced = [] if self._costs is None else [factor.name for factor in self._costs.factors]
        self._reader = RunReader(region, self._model, totals, priced, self._ignore)
        self._K, self._targets = subsystem_matrix(subsystem, self._model)
        self._prior = prior_matrix(prior, self._model)
        self._built: Reduced | None = None
        if not region.slow:  # a long pass waits until it is needed, so that a refusal need not
            self._built = self._core

    @property
    @pandas_turn()
    def _core(self) -> Reduced:
        if self._built is None:
            costs = None if self._costs is None else self._costs.of_candidates()
            candidates = self._region.candidates(self._model)
            self._built = reduce_problem(candidates, self._prior, costs, self._K)
        return self._built

    @property
    def _candidates(self) -> Candidates:
        return self._core.given

    @property
    def _keywords(self) -> dict[str, Any]:
        return {"prior": self._prior, "costs": self._core.costs, "subsystem": self._K}

    @pandas_turn()
    def __len__(self) -> int:
        return self._region.size

    def __repr__(self) -> str:
        return f"Problem({len(self)} candidates, {len(self.parameters)} parameters)"

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that the model uses."""
        return tuple(factor.name for factor in self._model.factors)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters, in the order of its regressors."""
        return tuple(self._model.parameters)

    @property
    def coding(self) -> tuple[str, ...]:
        """The model, then the units and contrasts that λ1 refers to, a line each."""
        carried = [name for name in self._region.columns if name not in self.factors]
        lines = [f"not in the model: {', '.join(carried)}"] if carried else []
        return (*self._model.description, *lines)

    @pandas_turn()
    def regressors(self, table: pd.DataFrame) -> np.ndarray:
        """The (k, m) or (k, r, m) regressors of any k trials, coded as the candidates are."""
        return self._model.regressors(self._reader.points(self._reader.table(table)))

    @pandas_turn()
    def after(self, made: pd.DataFrame) -> "Problem":
        """The problem that `run_sheet` solves after these runs.

        It is this one, unless they use a level that the constraints rule out. The model then keeps
        that level's parameters, which only those runs inform.
        """
        retired = retired_levels(self._region, self._model.factors, self._reader.table(made))
        if not retired:
            return self
        problem = copy.copy(self)
        problem._fit(self._region.keeping(retired))
        return problem

    @pandas_turn()
    def design(
        self,
        tol: float = 1e-7,
        *,
        time_limit: float | None = None,
        progress: Callable[[eopt.Progress], object] | None = None,
    ) -> Plan:
        """The E-optimal approximate design: trials and their weights. See `eopt.solve`."""
        with self._in_our_names():
            design = eopt.solve(
                self._candidates, tol, time_limit=time_limit, progress=progress, **self._keywords
            )
        table = self._rows(design.support)
        column = free_name("weight", table.columns)
        table[column] = design.weights
        return Plan(
            table,
            design.weights,
            design.value,
            design.bound,
            self._named(design.worst_direction),
            design.converged,
            weight_column=column,
            _design=design,
        )

    @pandas_turn()
    def run_sheet(
        self,
        runs: int,
        *,
        seed: int = 0,
        repeats: bool = True,
        made: pd.DataFrame | None = None,
        effort: float = 1.0,
        progress: Callable[[eopt.Progress], object] | None = None,
    ) -> Plan:
        """An exact design of `runs` new runs, in a random order. See `eopt.exact_design`.

        `made` lists runs already made, which need not be candidates. Without `repeats`, no
        candidate is used twice, and none that a run already made has used.
        """
        if self._costs is not None:
            raise InputError("costs cannot be combined with a fixed number of runs; drop one")
        problem, earlier, free = self, None, None
        if made is not None:
            made = self._reader.table(made)
            problem = self.after(made)
            earlier, free = problem._reader.made(made, repeats)
        candidates = problem._candidates if free is None else problem._candidates.subset(free)
        with problem._in_our_names():
            exact = eopt.exact_design(
                candidates,
                runs,
                seed=seed,
                repeats=repeats,
                made=earlier,
                effort=effort,
                progress=progress,
                prior=problem._prior,
                subsystem=problem._K,
            )
        rows = exact.rows if free is None else free[exact.rows]
        table = self._rows(np.random.default_rng(seed).permutation(rows))
        first = 1 if made is None else len(made) + 1
        table.insert(0, free_name("run", table.columns), first + np.arange(len(table)))
        worst = problem._named(exact.worst_direction)
        return Plan(table, shares(table, None), exact.value, exact.bound, worst, exact.converged)

    @pandas_turn()
    def check(self, plan: pd.DataFrame, *, weights: str | None = None, tol: float = 1e-7) -> Plan:
        """Judge anyone's plan against the best design on the candidates.

        Each row is one run, unless the plan has a column `weight`, or `weights` names a column of
        weights or counts. Beside a column `run`, a `weight` is a response unless it sums to 1.
        The rows are coded as the candidates are, and need not be among them.
        """
        plan = self._reader.table(plan)
        points, column = self._reader.meant(plan), self._reader.weight_column(plan, weights)
        given = shares(plan, column)
        costs = None if self._costs is None else self._costs.of_plan(plan)
        own = reduce_problem(self._model.regressors(points), **(self._keywords | {"costs": costs}))
        best = self.design(tol)
        with pandas_turn(False):
            value, direction = design_value(own, find_span(self._core), np.arange(len(plan)), given)
        # A coarsely rounded run counts as its candidate, unless the rounding beats the optimum.
        outside = self._reader.outside(plan, points, exactly=value > best.bound)
        if not outside:
            value = min(value, best.bound)  # it can only be above by rounding
        worst = self._named(direction)
        return Plan(plan, given, value, best.bound, worst, best.converged, column, outside)

    @pandas_turn()
    def screen(self, rule: str = "best") -> Kept:
        """The candidates that may support an optimal approximate design. See `eopt.screen`."""
        with self._in_our_names():
            found = eopt.screen(self._candidates, rule=rule, **self._keywords)
        return Kept(self._rows(found.keep), self._rows(found.core), found.outside_weight)

    def certify(self, plan: Plan | None = None) -> "eopt.Certificate":
        """Proved bounds on the optimum, from a result of `design` if one is given."""
        with self._in_our_names():
            design = None if plan is None else _checked_plan(plan)._design
            return eopt.certify(self._candidates, design, **self._keywords)

    def certify_removal(self, rule: str = "best") -> "eopt.RemovalCertificate":
        """A proof of what `screen` removes. See `eopt.certify_removal`, and `kept` for its rows."""
        with self._in_our_names():
            return eopt.certify_removal(self._candidates, rule=rule, **self._keywords)

    @pandas_turn()
    def kept(self, certificate: "eopt.RemovalCertificate") -> pd.DataFrame:
        """The candidates that a proof of removal keeps, if `verify` accepts it."""
        return self._rows(self.verify(certificate).keep)

    def verify(self, certificate: Any) -> Any:
        """The certificate of either kind, if it holds for this problem. See `eopt.verify`."""
        return eopt.verify(certificate, self._candidates, **self._keywords)

    def require_drawable(self) -> None:
        """Raise what `plot` would for this problem, before any design is computed."""
        from eopt.models.sheets.plot import require_drawable

        require_drawable(self._region, self._model.factors)

    @pandas_turn()
    def plot(self, plan: Plan) -> "Figure":
        """The plan on the region, over the candidates that screening removes and keeps."""
        from eopt.models.sheets.plot import draw

        self.require_drawable()
        with self._in_our_names():
            # Screening's own pilot removes more, but a time limit says not to wait for one.
            pilot = None if _checked_plan(plan).converged else plan._design
            keep = eopt.screen(self._candidates, pilot, **self._keywords).keep
        points, title = (
            self._reader.points(plan.table),
            f"$\\lambda_1$ = {plan.value:.6g}, bound {plan.bound:.6g}",
        )
        return draw(self._region, self._model.factors, keep, points, plan.weights, title)

    def _rows(self, indices: np.ndarray) -> pd.DataFrame:
        table = self._region.rows(indices).copy()
        table.attrs = carried_attrs(table, self.factors)
        return table

    def _named(self, direction: np.ndarray) -> pd.Series:
        return pd.Series(direction, index=self._targets, copy=True)

    @contextmanager
    def _in_our_names(self) -> Iterator[None]:
        try:
            with pandas_turn(False):
                yield
        except RankError as error:
            raise aliased(error, self._model, len(self)) from None


def _checked_plan(plan: Plan) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(
            f"give a Plan from design, run_sheet or check, not a {type(plan).__name__}"
        )
    return plan
