"""The objective of a search: the largest λ1, or the largest determinant above a floor on λ1.

λ1 is a poor guide: where it is repeated, no single exchange raises it. So for a number t just under
λ1, moves are scored by the barrier function det(M - tC) / det(M) = Π (1 - t/λᵢ), where M is the
information and C = KKᵀ. That rewards raising any eigenvalue near the bottom, and it has a closed
form under an exchange.
"""

import math
from typing import NamedTuple

import numpy as np

from eopt.exact.search.evaluator import Runs
from eopt.exact.search.exchange import Spectrum
from eopt.numerics.checks import Floats

SHORT = -1e4  # added to the merit of a design that misses the floor, to put it under every log det
KNEE = 1e-3  # a barrier's ratio may be negative, so under this its logarithm goes on as a line
TINY = 1e-14  # a determinant's ratio is rounding error below this


class Objective(NamedTuple):
    """What a search maximises, with the ranking of designs and the scoring of moves that follow.

    floor: the least total value to accept while maximising the determinant, or 0 for no such limit.
        If it is None, the value itself is maximised.
    """

    floor: float | None = None

    def rank(self, runs: Runs) -> float:
        """The `merit` of a valued design, or -inf if it breaks a constraint."""
        return self.merit(runs.value, runs.log_det) if runs.allowed else -math.inf

    def merit(self, value: float, log_det: float) -> float:
        """A design's figure to maximise: the logarithm of its value, or with a floor its `log_det`.

        Designs that miss the floor come below all that reach it, in the order of their values.
        """
        if not value > 0:
            return -math.inf
        if self.floor is None:
            return math.log(value)
        return log_det if value >= self.floor else SHORT + math.log(value / self.floor)

    def diagonals(self, now: Spectrum, margin: float, nuisance: int) -> Floats:
        """The diagonals of the inverses of the matrices whose determinants score a move, as rows.

        They are M - tC, M and, for a subsystem's determinant, M's block for the first `nuisance`
        parameters, all in the coordinates of `now`. t lies under λ1, or under the floor if that is
        lower, by the share `margin`.
        """
        t = (1 - margin) * (now.value if self.floor is None else min(now.value, self.floor))
        d = 1 / (1 - np.array([[t], [0]]) * now.variances)
        if self.floor is not None and nuisance:
            return np.vstack([d, np.arange(len(now.W)) < nuisance])
        return d

    def scores(self, ratios: Floats, penalty: float, logarithmic: bool) -> Floats:
        """The score of each move, which is higher for a better one.

        For λ1 it is the factor by which the barrier changes. With a floor it is the change in the
        determinant's logarithm, plus `penalty` times that in the barrier's unless the floor is 0.

        ratios: the factors by which the moves change the determinant of each matrix in `diagonals`.
            They are overwritten.
        logarithmic: whether scores for λ1 must be logarithms too, so that charges can be taken off.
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
    """The logarithm of the ratios, continued under KNEE as a line. They are overwritten with it."""
    above = np.maximum(ratios, KNEE)
    ratios -= above
    ratios += np.log(above, out=above)
    return ratios
