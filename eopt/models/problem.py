"""A design problem in the experimenter's terms."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import eopt
from eopt.candidates import Candidates
from eopt.errors import CertificateError, InputError
from eopt.models.build import ModelLike, Recipe, build_region, texts
from eopt.models.check import check_plan
from eopt.models.earlier import earlier_readings
from eopt.models.incomplete import complete_rows
from eopt.models.quantities import numbers_or_labels
from eopt.models.results import Kept, Plan, checked_plan
from eopt.models.run_sheet import make_sheet
from eopt.models.setup import Setup, make_setup
from eopt.models.sheets.rules import make_rules
from eopt.models.weights import design_weights
from eopt.proof.certificate import require_provable
from eopt.tables.warning import muted, pandas_turn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Texts = str | Sequence[str] | None
Watcher = Callable[[eopt.Progress], object] | None


class _Unstated(float):
    """A default that can be told from the same number when it is given."""


_TOLERANCE = _Unstated(1e-7)


class Problem:
    """A region of possible trials and a model for them.

    candidates: a DataFrame with one row a trial; a dict from each factor's name to its levels or
        its `Range`, for all their combinations; or regressors as `eopt.solve` takes them.
    model: "linear", "interactions" or "quadratic", which code each numeric factor's range to
        [-1, 1]; a formula, which is taken as typed; or `Nonlinear`, `Logistic` or `Poisson`.
    where: one or more constraints, such as "temp + 20*time <= 500".
    columns: the factors of a table. Its other columns are carried along.
    ignore: columns that are carried along: no factors, and in a plan not its weights.
    mixture: components that sum to 1. Named models are then Scheffé's. A dict of candidates may
        give each its range or levels.
    lattice: for a grid, the blends are all those in steps of 1/lattice.
    raw_units: do not code the numeric factors of a named model.
    coded: give a formula the units and contrasts of the named models.
    prior: information already held, as an (m, m) array or a DataFrame headed by the parameters.
    costs: each trial's cost, as a column or an expression; for regressors, as n numbers.
    subsystem: the parameters or terms that matter, by name, or the matrix K.
    drop_incomplete: leave out a table's rows that have a missing value in a factor, a constraint's
        column or the costs. A warning counts them.
    """

    @pandas_turn()
    @numbers_or_labels
    def __init__(
        self,
        candidates: pd.DataFrame | Mapping[str, Any] | Candidates | ArrayLike,
        model: ModelLike | None = None,
        *,
        where: Texts = None,
        columns: Sequence[str] | None = None,
        mixture: Sequence[str] | None = None,
        lattice: int | None = None,
        raw_units: bool = False,
        prior: pd.DataFrame | ArrayLike | None = None,
        costs: str | ArrayLike | None = None,
        subsystem: str | Sequence[str] | ArrayLike | None = None,
        ignore: Texts = None,
        coded: bool = False,
        drop_incomplete: bool = False,
    ) -> None:
        names = texts(columns), texts(mixture), texts(ignore)
        recipe = Recipe(model, *names, raw_units, coded, costs, prior, subsystem)
        if drop_incomplete and isinstance(candidates, pd.DataFrame):
            candidates = complete_rows(candidates, model, [*texts(where), costs], *names)
        self._setup = make_setup(build_region(candidates, texts(where), lattice, recipe), recipe)
        self._setup.warn_of_coding()

    @pandas_turn()
    def __len__(self) -> int:
        """The number of candidates that screening and proofs are for.

        If the region has a range or too many points to list, they are those of a subgrid.
        """
        return self._setup.region.size

    def __repr__(self) -> str:
        size = "a region that is not listed" if self.count is None else f"{self.count} candidates"
        return f"Problem({size}, {len(self.parameters)} parameters)"

    @property
    @pandas_turn()
    def count(self) -> int | None:
        """The number of points in the region; None if it has a range, or is slow to count."""
        return self._setup.region.count

    @property
    @pandas_turn()
    def grid(self) -> str:
        """The subgrid that screening and proofs are for, in words; "" if the region is listed."""
        return self._setup.region.subgrid_text

    @property
    def resolution(self) -> tuple[str, ...]:
        """The steps in which run sheets give the ranges' settings, a line for each step."""
        return tuple(self._setup.region.resolution)

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns that the model uses."""
        return tuple(self._setup.factors)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters, in the order of its regressors."""
        return tuple(self._setup.model.parameters)

    @property
    def coding(self) -> tuple[str, ...]:
        """The model, then the units and contrasts that λ1 refers to, a line each."""
        carried = [name for name in self._setup.region.columns if name not in self.factors]
        lines = [f"not in the model: {', '.join(carried)}"] if carried else []
        return (*self._setup.model.description, *lines)

    @pandas_turn()
    def regressors(self, table: pd.DataFrame) -> np.ndarray:
        """The (k, m) or (k, r, m) regressors of any k trials, coded as the candidates are."""
        reader = self._setup.reader
        return reader.read(reader.table(table)).regressors

    @pandas_turn()
    def rows(self, which: pd.DataFrame | ArrayLike) -> pd.DataFrame:
        """The candidates with these numbers, or all that have the settings of a table's rows."""
        if isinstance(which, pd.DataFrame):
            return self._setup.rows_like(which)
        return self._setup.rows(np.ravel(which))

    @pandas_turn()
    def after(self, made: pd.DataFrame) -> "Problem":
        """The problem that `run_sheet` solves after these runs, and that `check` judges them in.

        It is this problem itself, unless the runs use a categorical level that the constraints rule
        out. The model then keeps that level's parameters, which only those runs inform.
        """
        problem = copy.copy(self)
        problem._setup = self._setup.after(self._setup.reader.table(made))
        return self if problem._setup is self._setup else problem

    @pandas_turn()
    def design(
        self,
        tol: float = 1e-7,
        *,
        time_limit: float | None = None,
        progress: Watcher = None,
        limits: Texts = None,
    ) -> Plan:
        """The E-optimal approximate design: trials and their weights. See `eopt.solve`.

        On a range the trials may have any setting. `limits` bound means over the trials, as in
        "mean(dose) <= 40".
        """
        rules = make_rules(self._setup.region, texts(limits))
        return design_weights(self._setup, rules, tol, time_limit=time_limit, progress=progress)

    @pandas_turn()
    def run_sheet(
        self,
        runs: int | None = None,
        *,
        seed: int = 0,
        repeats: bool = True,
        made: pd.DataFrame | None = None,
        effort: float = 1.0,
        progress: Watcher = None,
        trade: float = 0.0,
        time_limit: float | None = None,
        blocks: int | Sequence[int] | None = None,
        per: Mapping[str, int] | None = None,
        limits: Texts = None,
        budget: float | None = None,
    ) -> Plan:
        """An exact design of `runs` new runs, in a random order. See `eopt.exact_design`.

        made: runs already made, which need not be candidates.
        repeats: if False, no candidate is used twice, and none that a run already made has used.
        trade: the share of the best λ1 found that may be given up for a larger determinant.
        blocks: their number, or each one's size. Their effects are nuisance parameters.
        per: so many runs at each level of a column, as {"unit": 1}, counting the runs made.
        limits: bounds on sums or means over the new runs, as "sum(catalyst == 'A') <= 5".
        budget: what the new runs may cost in all. Their number then follows.

        Ctrl-C raises a `SheetInterrupted`, which holds the best sheet so far.
        """
        return make_sheet(
            self._setup,
            make_rules(self._setup.region, texts(limits), per, budget, blocks),
            runs,
            made,
            repeats,
            seed=seed,
            effort=effort,
            progress=progress,
            trade=trade,
            time_limit=time_limit,
        )

    @pandas_turn()
    def check(
        self,
        plan: pd.DataFrame,
        *,
        weights: str | None = None,
        tol: float = _TOLERANCE,
        blocks: int | Sequence[int] | str | None = None,
        per: Mapping[str, int] | None = None,
        limits: Texts = None,
        budget: float | None = None,
    ) -> Plan:
        """Judge anyone's plan against the best design in the region, under the same rules.

        Each row is one run, unless the plan has a column `weight`, or `weights` names a column of
        weights or counts. Beside a column `run`, a `weight` is a response unless it sums to 1.
        The rows are coded as the candidates are, and need not be among them. The plan's blocks are
        in its column `block`, or in the one that `blocks` names. Unless `tol` is given, a large
        model gets only a few digits of the bound.
        """
        rules = make_rules(self._setup.region, texts(limits), per, budget, blocks)
        return check_plan(self._setup, rules, plan, weights, None if tol is _TOLERANCE else tol)

    @pandas_turn()
    def screen(self, rule: str = "best") -> Kept:
        """The candidates that may support an optimal approximate design. See `eopt.screen`."""
        found = self._setup.call(eopt.screen, rule=rule)
        kept, core = self.rows(found.keep), self.rows(found.core)
        return Kept(kept, core, found.outside_weight, found.skipped)

    def certify(self, plan: Plan | None = None) -> "eopt.Certificate":
        """A certificate of proved bounds on the optimal value of an approximate design.

        It starts from `plan`, if that is a result of `design`. See `eopt.certify`.
        """
        require_provable(len(self.parameters))
        if plan is not None and checked_plan(plan).rules:
            raise InputError("this certificate is for a problem without blocks, limits or a budget")
        return self._setup.call(eopt.certify, None if plan is None else plan._design)

    def certify_removal(self, rule: str = "best") -> "eopt.RemovalCertificate":
        """A certificate that proves the removal of candidates by the screening `rule`.

        `kept` gives the rows that it keeps. See `eopt.certify_removal`.
        """
        return self._setup.call(eopt.certify_removal, rule=rule)

    def kept(self, certificate: "eopt.RemovalCertificate") -> pd.DataFrame:
        """The candidates that a proof of removal keeps, if `verify` accepts it."""
        return self.rows(self.verify(certificate).keep)

    def verify(self, certificate: Any) -> Any:
        """Check a certificate of bounds or of removal against this problem, and return it.

        It may be given as the path of its file. One that does not hold raises `CertificateError`.
        See `eopt.verify`.
        """
        try:
            return eopt.verify(certificate, self._setup.candidates, **self._setup.keywords)
        except CertificateError as error:
            if "for other data" in str(error):
                for _, release, options in self._earlier():
                    hint = f"if it is from {release}, which read this table otherwise, give"
                    error.args = (f"{error}; {hint} {options}",)
            raise

    @pandas_turn()
    def _earlier(self) -> "list[tuple[Problem, str, str]]":
        """The problem as read by each earlier release whose reading differs from this one's.

        Each entry holds that problem, the release's number, and the options that ask for its
        reading.
        """
        found = []
        for reading in earlier_readings(self._setup.region, self._setup.recipe):
            region, recipe, problem = reading.region, reading.recipe, copy.copy(self)
            with muted(), suppress(InputError):  # then that release refused it
                problem._setup = Setup(region, recipe)
                found.append((problem, reading.release, reading.options))
        return found

    def require_drawable(self) -> None:
        """Raise `InputError` if `plot` cannot draw this problem. It computes no design."""
        from eopt.models.sheets.plot import require_drawable

        require_drawable(self._setup.region, self._setup.model.factors)

    @pandas_turn()
    def plot(self, plan: Plan) -> "Figure":
        """A figure of the plan, over the candidates that screening removes and keeps."""
        from eopt.models.pictures import plan_on_region  # matplotlib is slow to import

        return plan_on_region(self._setup, checked_plan(plan))

    def report(self, plan: Plan) -> "Figure":
        """A one-page figure of the plan's diagnostics.

        It shows standard errors, power, correlations, the variance of prediction, and the trade-off
        between λ1 and D-efficiency.
        """
        from eopt.models.pictures import report_page

        return report_page(checked_plan(plan), self.coding)
