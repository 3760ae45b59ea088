"""Remove the candidates that no E-optimal design can use."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike
from eopt.core.criterion import singular
from eopt.core.judge import accuracy_for, design_value
from eopt.core.reduced import Reduced, reduce_problem
from eopt.design import Design, unpack_design
from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import triangle
from eopt.numerics.threads import one_thread
from eopt.screening.chain import best_keeps, paper_keeps
from eopt.screening.limits import PILOT_GAP, THEOREM, pilot_gap, skipped
from eopt.screening.pilot import Pilot, information_root, make_pilot, proved_bound
from eopt.screening.slack import tight_points
from eopt.screening.spectral import paper_bound
from eopt.solver.rounds import optimise
from eopt.solver.span import find_span


@dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """What screening leaves, under two separate guarantees.

    keep: sorted indices. No E-optimal design puts any weight on another candidate.
    core: a subset of `keep`. An optimal design may use the rest of `keep`, but puts a total
        weight of at most `outside_weight` there.
    removed: how many candidates are not in `keep`.
    skipped: the rules that were left out as too slow for so many parameters.
    """

    keep: Indices
    core: Indices
    outside_weight: float
    removed: int
    skipped: tuple[str, ...] = ()

    def __repr__(self) -> str:
        text = f"Screening(keeps {len(self.keep)} of {len(self.keep) + self.removed}"
        if len(self.core) < len(self.keep):
            text += f", weight outside a core of {len(self.core)} <= {self.outside_weight:.1e}"
        if self.skipped:
            text += f"; skipped {', '.join(self.skipped)}"
        return text + ")"


def screen(
    candidates: CandidatesLike,
    design: Design | ArrayLike | None = None,
    rule: str = "best",
    *,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: None = None,
    constraints: None = None,
) -> Screening:
    """Remove candidates that support no E-optimal design. Where rounding leaves doubt, keep.

    design: the pilot, as a `Design` or n weights; the nearer to optimal, the more is removed.
        With None, the problem is solved first.
    rule: "paper" for Theorem 1 of Harman and Rosa, or "best" for that and the sharper rules.
        These take their bound on the optimum from the `Design`, or else from the solver.
    The keywords are those of `solve`, but `caps` and `constraints` are refused.
    """
    check_request(design, rule, caps, constraints)
    problem = reduce_problem(candidates, prior, costs, subsystem)
    n = len(problem.trials)
    solves = design is None or (rule == "best" and not isinstance(design, Design))
    if left_out := skipped(problem, rule, solves):
        warnings.warn(
            f"with {problem.trials.parameters} parameters, screening skips {', '.join(left_out)} "
            "as too slow, so it may keep points that could go",
            stacklevel=2,
        )
    if THEOREM in left_out:
        return Screening(np.arange(n), np.arange(n), 0.0, 0, left_out)
    with one_thread():
        pilot, L = find_pilot(problem, design)
        if pilot is not None and L is None and rule == "best":
            L = optimise(problem, pilot_gap(problem)).factor  # the paper's h is often poor
        found = None if pilot is None else _screen(pilot, L, rule)
    keep, core, outside_weight = found or (np.arange(n), np.arange(n), 0.0)
    return Screening(keep, core, outside_weight, n - len(keep), left_out)


def check_request(design: object, rule: str, caps: object, constraints: object) -> None:
    if rule not in ("best", "paper"):
        raise InputError(f"rule must be 'best' or 'paper', not {rule!r}")
    solved_under = isinstance(design, Design) and design.multipliers is not None
    if solved_under or caps is not None or constraints is not None:
        also = ", and this design was solved under them" if solved_under else ""
        raise InputError(
            f"screening does not hold under caps or constraints{also}: its rules rest on every "
            "support point having the highest score, but a constraint can force weight onto any "
            "point"
        )


def _screen(pilot: Pilot, L: Floats | None, rule: str) -> tuple[Indices, Indices, float] | None:
    problem = pilot.problem
    h = np.inf if L is None or rule == "paper" else proved_bound(problem.trials, problem.K, L)
    keep = None
    if L is not None and h < np.inf:
        keep = best_keeps(pilot, L, h)
    # The paper's LP may beat the design's own bound. Skip it only if no h could delete more.
    if keep is None or len(paper_keeps(pilot, pilot.floor, keep)) < len(keep):
        h_paper, L_paper = paper_bound(pilot, below=h)
        if h_paper < h:
            h, L = h_paper, L_paper
            keep = paper_keeps(pilot, h) if rule == "paper" else best_keeps(pilot, L, h, keep)
    if keep is None or L is None:
        return None
    return keep, *tight_points(pilot, L, h, keep)


def find_pilot(
    problem: Reduced, design: Design | ArrayLike | None
) -> tuple[Pilot | None, Floats | None]:
    """The pilot, and its dual factor if it has one."""
    if design is None:
        best = optimise(problem, pilot_gap(problem))
        return make_pilot(problem, best.span, best.support, best.weights), best.factor
    support, shares, L = unpack_design(design, problem)
    span = find_span(problem)
    weights = problem.budget_shares(support, shares)
    roughly = accuracy_for(problem.trials.parameters, gap=1)
    if design_value(problem, span, support, shares, accuracy=roughly)[0] == 0:
        raise InputError(
            "the design's information matrix is singular; screening needs a better one"
        )
    if problem.subsystem is not None and _singular(problem, support, weights, span.columns):
        # It estimates the subsystem, yet the rules need all of M. Mix in the anchors.
        support = np.concatenate([support, span.anchors])
        weights = np.concatenate([weights, np.full(len(span.anchors), PILOT_GAP)])
    return make_pilot(problem, span, support, weights), L


def _singular(problem: Reduced, support: Indices, weights: Floats, columns: Indices) -> bool:
    return singular(triangle(information_root(problem, support, weights)[:, columns]))
