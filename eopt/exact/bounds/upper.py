"""The least upper bound found for a specification, by weak duality.

Each bound comes from a dual factor L and the maximum of ‖Lᵀf(x)‖² over the region. The cheap ones,
whose L uses few of the model's terms, come first. On a region that is not listed, the whole model
is solved only if a design falls short of those.
"""

import math
from contextlib import suppress
from dataclasses import replace

from eopt.errors import InputError
from eopt.exact.bounds.blocks import whole_block_bound
from eopt.exact.bounds.bound import LOOSE, Scope, ScopedBound, least
from eopt.exact.bounds.factors import partial_model_bounds, sparser_dual_factors
from eopt.exact.bounds.maximum import bound_from
from eopt.exact.regions.space import Space
from eopt.exact.working import FINE, Sensitivity, WorkingSet
from eopt.numerics.checks import Floats

CLOSE_ENOUGH = 2 * FINE  # a design within this share of a bound has reached it
MAX_REFINED = 120  # parameters, up to which a design that may be optimal gets a bound to FINE
MAX_SOLVED = 160  # with more parameters, column generation is run only if there is no other bound
SMALL_SUBGRID = 10  # the three-level subgrid is tried if the working set is so many times as large
# A design's point joins the working set if its sensitivity is over BEYOND times the set's highest.
BEYOND = 1.01


class UpperBound:
    """The upper bounds found so far on the total value. `final` computes more if they are needed.

    reached: the value of the best approximate design that was found on the way, or 0.
    converged: whether the solver reached the digits that are reported. The bound holds either way.
    """

    def __init__(self, working: WorkingSet) -> None:
        self.working, self.reached, self.converged = working, 0.0, True
        self._found = list(partial_model_bounds(working.unconstrained))
        if working.exhaustive and not self._found:
            self._from_list(working)
        if working.exhaustive and working.spec.blocks:
            self._found.append(whole_block_bound(working))

    @property
    def least(self) -> ScopedBound:
        """The best of the bounds found so far."""
        bound = least(self._found)
        if self.working.spec.constraints.budget is None or self.working.exhaustive:
            return bound
        # The number of runs that the budget can buy rests on a search for the cheapest point.
        return bound._replace(scope=max(bound.scope, Scope.SAMPLED))

    def checked(self, settings: Floats) -> ScopedBound:
        """Discard the bounds that points with these settings refute, and return the best left."""
        self._found = [bound for bound in self._found if not bound.refuted(settings)]
        return self.least

    def final(self, value: float, settings: Floats) -> ScopedBound:
        """The bound to report for a design of this total value.

        The dearer bounds are computed unless the design, or the best weights on a three-level
        subgrid, already reach a known one.

        settings: for a region stated by its factors, the settings of the design's points in it.
        """
        working = self.working
        if abs(value / self.checked(settings).value - 1) <= CLOSE_ENOUGH:
            self.reached = value
        elif self.least.value * (1 - CLOSE_ENOUGH) <= (coarse := self._on_three_levels()):
            self.reached = coarse
        elif not working.exhaustive:
            self._from_region(working.unconstrained, settings)
            if working.binding:
                self._from_region(working, settings)
        else:
            self._from_list(working)
            unsettled = self.reached <= value / (1 - CLOSE_ENOUGH) < self.least.value
            if unsettled and working.gap > FINE and working.spec.parameters <= MAX_REFINED:
                self._from_list(replace(working, tol=FINE))
        return self.least

    def _on_three_levels(self) -> float:
        """The total value of the best weights on three levels of each numeric factor, or 0.

        If it reaches a known bound, no other bound can be lower. It is 0 where that test does not
        apply or would not save work.
        """
        working, space = self.working, self.working.spec.region
        if isinstance(space, Space) and self.least.value < math.inf and working.tol is None:
            coarse = replace(working.spec, region=(grid := space.coarse(3)))
            with suppress(InputError):  # it cannot estimate the model, or meet the constraints
                if grid.size * SMALL_SUBGRID <= len(working.trials):
                    return WorkingSet.of(coarse, working.deadline).reached
        return 0.0

    def _from_list(self, working: WorkingSet) -> None:
        """Add the bound from the best weights on a working set that is the whole region."""
        self._found.append(ScopedBound(working.bound, Scope.REGION))
        self.reached, self.converged = working.reached, working.converged

    def _from_region(self, working: WorkingSet, settings: Floats) -> None:
        """Grow the working set by column generation, and add the bounds from its dual solution.

        settings: the settings of a design's points, which are added if the set misses their peaks.
        """
        known = self.least.value
        if known < math.inf and (working.spec.parameters > MAX_SOLVED or working.deadline.passed):
            return
        working = working.grown(known)
        if len(settings):
            own = working.sensitivity(settings)
            beyond = own > BEYOND * working.sensitivities(working.sensitivity).max()
            working = working.plus(settings[beyond])
        self._from_dual(working, settings)
        loose = working.reached < self.least.value * (1 - LOOSE)
        if loose and working.tol is None and working.has_ranges:
            # Better weights may lie between the levels, and show that a sample has missed a peak.
            between = replace(working, tol=max(working.gap, LOOSE / 4)).grown(self.least.value)
            if between.reached > working.reached * (1 + LOOSE / 2):
                self.checked(between.sample)
                self._from_dual(between, settings)

    def _from_dual(self, working: WorkingSet, settings: Floats) -> None:
        """Add the bounds from the set's dual factor, first without its negligible terms.

        Each is skipped if a known bound is already about as low as the value of the set's weights.
        """
        self.reached, self.converged = working.reached, working.converged
        sparser = [Sensitivity(working.spec, L) for L in sparser_dual_factors(working)]
        for each in [*sparser, working.sensitivity]:
            if self.least.value > self.reached * (1 + max(2 * working.gap, 1e-6)):
                self._found.append(bound_from(each, working, settings))
