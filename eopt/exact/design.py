"""`exact_design`, the public function for an exact E-optimal design on a list of candidates.

It checks its arguments in spec.py, and has sheet.py run the search and compute the bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike, as_candidates
from eopt.core.constraints import ConstraintsLike
from eopt.design import Progress
from eopt.exact.sheet import find_sheet
from eopt.exact.spec import make_spec
from eopt.numerics.checks import Floats, Indices


@dataclass(frozen=True, eq=False, repr=False)
class ExactDesign:
    """A design of whole runs, with value ≤ the best possible ≤ bound.

    rows: sorted indices into the candidates, one for each new run.
    value: λ1 of the information per run, over the new runs and those already made. Under a budget,
        λ1 of the total information.
    bound: a value that no allowed design of this size exceeds. It allows fractions of a run, so
        whole runs seldom reach it.
    worst_direction: the unit z for which zᵀθ (zᵀKᵀθ for a subsystem) has the largest variance.
    converged: whether the search for the bound reached its tolerance. The bound holds either way.
    blocks: each run's block, from 0, if there are blocks. `rows` is then sorted within each.
    optimal: whether the design reaches its bound, or a complete search has shown that no design is
        better by more than 0.01%. If false, it may still be the best.
    """

    rows: Indices
    value: float
    bound: float
    worst_direction: Floats
    converged: bool = True
    blocks: Indices | None = None
    optimal: bool = False

    @property
    def efficiency(self) -> float:
        """value / bound: the design's efficiency among those of its size is at least this."""
        return self.value / self.bound

    def __repr__(self) -> str:
        return (
            f"ExactDesign({len(self.rows)} runs at {len(np.unique(self.rows))} points, "
            f"value={self.value:.7g}, efficiency={self.efficiency:.4f})"
        )


def exact_design(
    candidates: CandidatesLike,
    runs: int | None,
    *,
    seed: int = 0,
    repeats: bool = True,
    made: ArrayLike | None = None,
    effort: float = 1.0,
    progress: Callable[[Progress], object] | None = None,
    prior: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    trade: float = 0.0,
    time_limit: float | None = None,
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    blocks: Sequence[int] | None = None,
    made_blocks: ArrayLike | None = None,
) -> ExactDesign:
    """Search for the `runs` new runs that maximise λ1(Σ H / N), with N the number of all runs.

    candidates: (n, m) regressors, (n, r, m) for r responses a trial, or `Candidates`.
    seed: fixes the result, unless a time limit cuts the search short.
    repeats: whether a candidate may be chosen more than once.
    made: the (k, m) or (k, r, m) regressors of runs already made, so that N = runs + k.
    effort: multiplies the number of steps in the search.
    progress: called after each round of the search.
    prior: an (m, m) matrix P of information per run; maximise λ1(P + Σ H / N).
    subsystem: K of shape (m,) or (m, s); maximise the t with Σ H / N ⪰ t·KKᵀ.
    trade: the share of the best λ1 found that may be given up for a larger determinant.
    time_limit: seconds after which to return the best design so far.
    caps: one number or n; the most new runs that a candidate may have.
    constraints: a `scipy.optimize.LinearConstraint` on the n counts of new runs, or a list of them.
    costs, budget: n positive costs, and what the new runs may cost in all. `runs` is then None,
        the value is that of the total information, and a prior is per unit of budget.
    blocks: the sizes of blocks, each of which adds an unknown constant to its responses.
    made_blocks: a label for each run made. By default they were all in one block.
    """
    spec = make_spec(
        as_candidates(candidates),
        runs,
        repeats=repeats,
        made=made,
        prior=prior,
        subsystem=subsystem,
        caps=caps,
        constraints=constraints,
        costs=costs,
        budget=budget,
        blocks=blocks,
        made_blocks=made_blocks,
    )
    sheet = find_sheet(
        spec, seed=seed, effort=effort, trade=trade, time_limit=time_limit, progress=progress
    )
    assert sheet.rows is not None
    figures = sheet.value, sheet.bound, sheet.worst_direction, sheet.converged
    return ExactDesign(sheet.rows, *figures, sheet.blocks, sheet.optimal)
