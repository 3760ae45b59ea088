"""The objective of a search: the largest λ1, or the largest determinant above a floor on λ1.

λ1 is a poor guide: where it is repeated, no single exchange raises it. So for a level t just under
λ1, a design is scored by the barrier det(M - tC) / det(M) = Π (1 - t/λᵢ), with C = KKᵀ. That
rewards raising any eigenvalue near the bottom, and it has a closed form under an exchange.
"""

import math
from typing import NamedTuple

import numpy as np

from eopt.exact.search.evaluator import Runs
from eopt.exact.search.exchange import Spectrum
from eopt.numerics.checks import Floats

SHORT = -1e4  # under every log det: the merit of a design that misses the floor starts here
KNEE = 1e-3  # a barrier's ratio may be negative, so under this its logarithm goes on as a line
TINY = 1e-14  # a determinant's ratio is rounding error below this


class Objective(NamedTuple):
    floor: float | None = None  # on the total value; with None, the objective is that value itself

    def rank(self, runs: Runs) -> float:
        """The `merit` of a valued design, or -inf if it breaks a constraint."""
        return self.merit(runs.value, runs.log_det) if runs.allowed else -math.inf

    def merit(self, value: float, log_det: float) -> float:
        """More for a better design, on a logarithmic scale."""
        if not value > 0:
            return -math.inf
        if self.floor is None:
            return math.log(value)
        return log_det if value >= self.floor else SHORT + math.log(value / self.floor)

    def diagonals(self, now: Spectrum, margin: float, nuisance: int) -> Floats:
        """The diagonals of the inverses of M - tC, of M and, if needed, of M's nuisance block.

        t lies under λ1, or under the floor if that is lower, by the share `margin`.
        """
        t = (1 - margin) * (now.value if self.floor is None else min(now.value, self.floor))
        d = 1 / (1 - np.array([[t], [0]]) * now.variances)
        if self.floor is not None and nuisance:
            return np.vstack([d, np.arange(len(now.W)) < nuisance])
        return d

    def scores(self, ratios: Floats, penalty: float, logarithmic: bool) -> Floats:
        """The merit of each move, from its ratios for those matrices, which are overwritten.

        Under a floor, `penalty` weighs the barrier against the determinant.
        """
        barrier, plain = ratios[0], np.maximum(ratios[1], TINY, out=ratios[1])
        barrier /= plain
        if self.floor is None:
            return _logarithm(barrier) if logarithmic else barrier
        if len(ratios) > 2:
            plain /= np.maximum(ratios[2], TINY)
        scores = np.log(plain, out=plain)
        if self.floor:
            scores += penalty * _logarithm(barrier)
        return scores


def _logarithm(ratios: Floats) -> Floats:
    """That of the ratios, which are overwritten, continued under KNEE as a line."""
    above = np.maximum(ratios, KNEE)
    ratios -= above
    ratios += np.log(above, out=above)
    return ratios
