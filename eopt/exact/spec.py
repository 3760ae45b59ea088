"""The specification of a design problem. The search, the bounds and the diagnostics take only this.

Values and bounds are those of the total information. They are divided by `DesignSpec.unit` only
when they are reported.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates, CandidatesLike, as_candidates
from eopt.core.constraints import Constraints, as_constraints
from eopt.core.judge import Earlier, accuracy_for, design_value, dual_bound
from eopt.core.reduced import Span, reduce_problem
from eopt.errors import InputError
from eopt.exact.blocks import Blocks, centred, checked_sizes, in_blocks, is_count, with_constant
from eopt.exact.combinations import refuse_combinations
from eopt.exact.constraints import (
    MAX_CONSTRAINED,
    MAX_RUNS,
    Budget,
    CountConstraints,
    Points,
    WithNullPoint,
    checked_budget,
    most_runs,
)
from eopt.exact.regions.lattice import from_keys, keys
from eopt.exact.regions.space import Space
from eopt.numerics.checks import MAX_ENTRY, Floats, Indices, finite
from eopt.numerics.linalg import flat, triangle, weighted


class Allocation(NamedTuple):
    """A design given by its regressors, which need not be those of candidates.

    Each of the k entries of `rows`, (k, r, m), has a count or weight and a block. The entries are
    sorted by block.
    """

    rows: Floats
    counts: np.ndarray
    blocks: Indices  # from 0; all 0 where there are no blocks


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """Choose `runs` points of the region for the largest t with fixedᵀfixed + Σ H ⪰ t·KKᵀ.

    region: a list of candidates, or a region stated by its factors.
    runs: the number of new runs. Under a budget it is the most that can be bought.
    made: the (k, r, m) regressors of the runs already made, centred in their own blocks.
    prior: the prior information matrix per run, or None. core/judge.py takes it in this form; the
        search takes it as part of `fixed`.
    subsystem: K, or None for all the parameters.
    """

    region: Space | Candidates
    runs: int
    made: Floats
    prior: Floats | None
    subsystem: Floats | None
    blocks: Blocks
    constraints: CountConstraints

    @property
    def parameters(self) -> int:
        return self.made.shape[2]

    @property
    def total(self) -> int:
        """The number of runs, with those already made."""
        return self.runs + len(self.made)

    @property
    def unit(self) -> int:
        """What a total is divided by in a report: the number of runs, unless a budget sets it."""
        return self.total if self.constraints.budget is None else 1

    @cached_property
    def K(self) -> Floats:
        return np.eye(self.parameters) if self.subsystem is None else self.subsystem

    @cached_property
    def fixed(self) -> Floats:
        """X, of at most m rows, such that XᵀX is the information of the prior and the runs made."""
        root = reduce_problem(np.ones((1, self.parameters)), self.prior).prior_rows
        rows = np.concatenate([flat(self.made), np.sqrt(self.total) * root])
        return triangle(rows)[: len(rows)] if len(rows) else rows

    def take(self, points: Points, quick: bool = False) -> Floats:
        """The (k, r, m) regressors at these points: indices into a list, or keys of settings.

        quick: allow them to be interpolated from tables, by `Space.quick_rows`.
        """
        if isinstance(self.region, Candidates):
            return self.region.take(points)
        settings = from_keys(points)
        at = self.region.quick_rows if quick else self.region.rows
        if (real := ~np.isnan(settings[:, 0])).all():
            return at(settings)
        rows = at(np.where(real[:, None], settings, self.region.examples[0]))
        return rows * real[:, None, None]  # a budget's null point has NaN for its settings

    def extended(self, rows: Floats) -> Floats:
        """The user's (k, r, m) regressors, with the column of ones that blocks may have added."""
        return with_constant(rows) if self.blocks.appended else rows

    def information(self, design: Allocation, anchor: Floats | None = None) -> Floats:
        """X such that XᵀX is the total information, with the prior and the runs made.

        anchor: in blocks, rows to take the place of `Blocks.anchor`.
        """
        if not self.blocks:
            return np.concatenate([self.fixed, weighted(design.rows, design.counts)])
        within = weighted(centred(*design), design.counts)
        anchor = self.blocks.anchor if anchor is None else anchor
        return np.concatenate([self.fixed, anchor, within])

    def value(self, trials: Candidates, counts: np.ndarray, span: Span) -> tuple[float, Floats]:
        """A design's total value and worst direction, as core/judge.py computes them.

        The `runs` new runs are shared among the `trials` in proportion to `counts`. In blocks, the
        trials must already be centred and hold the anchor row.
        """
        problem = reduce_problem(trials, self.prior, None, self.subsystem)
        support = np.arange(len(trials))
        value, direction = design_value(problem, span, support, counts, *self._for_judge)
        return value * self.total, direction

    def bound(self, trials: Candidates, L: Floats, shares: Constraints | None, **how: Any) -> float:
        """The upper bound from a dual factor L on the total value of designs on these trials.

        shares: constraints on the trials' shares of the new runs, or None.
        how: further keywords of `judge.dual_bound`, which computes it.
        """
        problem = reduce_problem(trials, self.prior, None, self.subsystem, None, shares)
        earlier, accuracy = self._for_judge
        return self.total * dual_bound(problem, L, accuracy=accuracy, made=earlier, **how)

    def bound_from(self, L: Floats, score: float) -> float:
        """The upper bound on the total value, if the new runs' mean ‖Lᵀf‖² is at most `score`."""
        f = L[:, np.square(L).sum(axis=0).argmax()]
        f = f * (np.sqrt(score) / np.linalg.norm(f @ L))  # a trial with just that score
        return self.bound(Candidates(f[None]), L, None)

    def in_fewer_blocks(self, sizes: Indices) -> "DesignSpec":
        """The problem for fewer blocks, of these sizes, with the fixed information scaled down."""
        made = self.fixed[:, None] * np.sqrt(len(sizes) / len(self.blocks.sizes))
        blocks = replace(self.blocks, sizes=sizes)
        return replace(self, runs=int(sizes.sum()), made=made, prior=None, blocks=blocks)

    def restricted_to(self, columns: Indices, trials: Candidates) -> "DesignSpec":
        """The problem for only these parameters, on these trials, without blocks or constraints."""
        prior = None if self.prior is None else self.prior[np.ix_(columns, columns)]
        made, K = self.made[:, :, columns], self.K[columns]
        K = K[:, K.any(axis=0)]
        return DesignSpec(trials, self.runs, made, prior, K, Blocks(), CountConstraints())

    @property
    def _for_judge(self) -> tuple[Earlier, float]:
        """The runs already made and the relative accuracy, as core/judge.py takes them."""
        earlier = Earlier(self.made, len(self.made) / self.total)
        return earlier, accuracy_for(self.parameters, 1e-4)


def make_spec(
    region: Space | CandidatesLike,
    runs: int | None,
    *,
    repeats: bool = True,
    made: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: ArrayLike | None = None,
    constraints: Any = None,
    costs: Any = None,
    budget: float | None = None,
    blocks: Iterable[int] | None = None,
    made_blocks: ArrayLike | None = None,
) -> DesignSpec:
    """Check the arguments of `exact_design`, and return the problem that they specify.

    For a region stated by its factors, `constraints` and `costs` are functions. They take (k, d)
    settings and return that argument for those k points. `caps` is then not used.
    """
    if isinstance(region, Space):
        some = Candidates(region.rows(region.two_points if blocks is None else region.examples))
    else:
        region = some = as_candidates(region)
    problem = reduce_problem(some, prior, None, subsystem)
    P, K = problem.prior, problem.subsystem
    earlier = as_runs([] if made is None else made, some.parameters, "made")
    given = {"runs": runs, "costs": costs, "budget": budget, "blocks": blocks}
    refuse_combinations(
        **{name: value is not None for name, value in given.items()},
        sheet=True,
        made_blocks=made_blocks is not None,
        responses=max(some.shape[1], earlier.shape[1]) > 1 or some.information is not None,
    )
    if not isinstance(repeats, bool | np.bool_):
        raise InputError(f"repeats must be True or False, not {repeats!r}")
    counted = CountConstraints(bool(repeats), _stated(region, caps, constraints))
    if budget is not None:
        budget = checked_budget(budget)
        region, runs, counted = _within_budget(region, counted, costs, budget)
        P = None if P is None else P * (budget / (runs + len(earlier)))  # it was per unit of budget
    if runs is None or not is_count(runs) or runs > MAX_RUNS:
        raise InputError(f"runs must be a whole number from 1 to {MAX_RUNS}, not {runs!r}")
    blocked = Blocks()
    if blocks is not None:
        sizes = checked_sizes(blocks, runs)
        blocked, earlier, P, K = in_blocks(sizes, some, earlier, made_blocks, P, K)
    region = _with_constant(region) if blocked.appended else region
    return DesignSpec(region, int(runs), earlier, P, K, blocked, counted)


def as_runs(given: ArrayLike, m: int, name: str) -> Floats:
    """The regressors of some runs, checked, as (k, r, m) trials."""
    rows = finite(given, name)
    if rows.ndim and not len(rows):
        return np.empty((0, 1, m))
    if rows.ndim not in (2, 3) or rows.shape[-1] != m or not rows.size:
        raise InputError(f"{name} must have shape (k, {m}) or (k, r, {m}), not {rows.shape}")
    if np.abs(rows).max() > MAX_ENTRY:
        raise InputError(f"the entries of {name} must be at most {MAX_ENTRY:.0e} in size")
    return rows.reshape(len(rows), -1, m)


def _stated(
    region: Space | Candidates, caps: ArrayLike | None, constraints: Any
) -> Callable[[Points], Any] | None:
    """The user's caps and constraints as a function of the points, if there are any."""
    if isinstance(region, Candidates):
        checked = as_constraints(caps, constraints, len(region))
        return None if checked is None else checked.among
    if constraints is None:
        return None
    return lambda points: as_constraints(None, constraints(from_keys(points)), len(points))


def _within_budget(
    region: Space | Candidates, constraints: CountConstraints, costs: Any, total: float
) -> tuple[Space | Candidates, int, CountConstraints]:
    """Restate a problem with a budget of `total` as one with a fixed number of runs.

    Returns the region, to which a list adds the null point; the most runs that the budget buys; and
    the constraints with the budget. On a region too large to list, or with ranges, that number
    rests on a local search for the cheapest point.
    """
    if isinstance(region, Candidates):
        prices, n = reduce_problem(region, costs=costs).costs, len(region)
        assert prices is not None
        runs = most_runs(prices, total, constraints.on(np.arange(n)).caps)
        budget, region = Budget(total, prices.__getitem__, n), WithNullPoint(region)
    else:
        if region.size <= MAX_CONSTRAINED and not region.continuous:
            some = region.listed()
            runs = most_runs(costs(some), total, constraints.on(keys(some)).caps)
        else:
            cheap = region.examples[np.argsort(costs(region.examples))[:16]]
            cheapest = region.local_maxima(
                lambda x: -costs(x), cheap, np.random.default_rng(0), True
            )
            runs = most_runs(costs(cheapest), total, np.full(len(cheapest), np.inf))
        null = keys(np.full((1, len(region.axes)), np.nan))[0]
        budget = Budget(total, lambda points: costs(from_keys(points)), null)
    return region, runs, replace(constraints, budget=budget)


def _with_constant(region: Space | Candidates) -> Space | Candidates:
    """The region with a last column of ones added to its regressors."""
    if isinstance(region, Space):
        return replace(region, regressors=lambda x: with_constant(region.rows(x)), envelope=None)
    return Candidates.from_grid(
        [np.arange(len(region))], lambda at: with_constant(region.take(at[:, 0].astype(np.intp)))
    )
