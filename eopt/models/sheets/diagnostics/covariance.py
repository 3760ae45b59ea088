"""The covariance of the estimates, for information that may be singular."""

import numpy as np

from eopt.core.criterion import RANK_TOLERANCE, inestimable, split_columns
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import divide, flat, per_trial, scores, triangle


class Covariance:
    """The covariance of the least-squares estimates over σ²: a generalised inverse of XᵀX, by QR.

    `scale` holds the columns' typical sizes in the region, against which the rank is judged.
    """

    def __init__(self, X: Floats, scale: Floats) -> None:
        self._R, self._scale = triangle(X), scale
        self._independent, self._null = split_columns(self._R, scale)
        self.rank = len(self._independent)
        self.root = np.zeros((len(scale), self.rank))  # the inverse is root·rootᵀ
        if self.rank:
            kept = triangle(self._R[:, self._independent])
            self.root[self._independent] = divide(np.eye(self.rank), kept)

    def variances(self, rows: Floats) -> Floats:
        """For each of the (k, r, m) trials, the sum of the variances of its r predictions.

        It is infinite if one of them is not estimable.
        """
        variances = scores(rows, self.root)
        if self._null.size:
            lost = inestimable(
                self._R, flat(rows).T, self._independent, self._null, self._scale, RANK_TOLERANCE
            )
            variances[per_trial(np.abs(lost).sum(axis=1), len(rows)) > 0] = np.inf
        return variances
