"""How the search represents an exact design, and computes its value and determinant.

For numerical stability the search works in a basis of the parameters in which a good design's
information per run is about the identity. This module finds that basis by QR factorisation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from eopt.core.constraints import Constraints
from eopt.core.criterion import criterion
from eopt.core.reduced import Span
from eopt.exact.constraints import ROUNDING, Points
from eopt.exact.search.limits import Limits
from eopt.exact.spec import Allocation, DesignSpec
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import divide, flat, triangle

RIDGE = 1e-8  # information added in every direction, as a share of a good design's
FAINT_RIDGE = 1e-20  # the ridge for a determinant, which need only keep a factor nonsingular


class Runs(NamedTuple):
    """The new runs of an exact design: `counts[i]` runs at point `support[i]` in block `blocks[i]`.

    A point occurs once for each block that uses it. The last three fields mean nothing until the
    design has been valued, by `Evaluator.valued`.
    """

    support: Points
    counts: Indices
    blocks: Indices  # sorted; all 0 where there are no blocks
    allowed: bool = True  # whether it meets the constraints
    value: float = 0.0  # λ1 of the total information, or its analogue for a subsystem
    log_det: float = -math.inf  # the mean logarithm of that information's eigenvalues

    @property
    def points(self) -> Points:
        """The point of each run, with a point repeated as often as it is run."""
        return np.repeat(self.support, self.counts)


class Evaluator:
    """Computes a design's value and determinant, and whether it meets the constraints.

    It is given:
    take: returns the (k, r, m) regressors of any points.
    constraints: returns the caps and linear constraints on the counts at any distinct points.
    span: what the region's points can estimate.
    good: rows X such that XᵀX is about the information per run of a good design.

    It holds:
    sizes: the number of new runs in each block. Without blocks, all count as being in one.
    basis: coordinates in which `good` has orthonormal columns, with the nuisance parameters first.
    target: K in that basis, without its leading rows of zeros.
    base: a triangular factor, in that basis, of the fixed information and a ridge. The ridge lets
        singular designs be ranked.
    leverage: about the sum of the new runs' leverages in a good design.
    typical: about the total value of a good design.
    """

    def __init__(
        self,
        spec: DesignSpec,
        take: Callable[[Points], Floats],
        constraints: Callable[[Points], Constraints],
        span: Span,
        good: Floats,
    ) -> None:
        self.spec, self.take, self.constraints, self.span = spec, take, constraints, span
        self.sizes = spec.blocks.sizes if spec.blocks else np.array([spec.runs])
        self.slots = np.repeat(np.arange(len(self.sizes)), self.sizes)  # each run's block
        self.basis, self.target, self._log_unit = _basis(good, span.columns, spec.K)
        self.typical = spec.runs / np.square(self.target).sum()
        self.leverage = self.basis.shape[1] - np.square(spec.fixed @ self.basis).sum() / spec.runs
        fixed = np.concatenate([spec.fixed, spec.blocks.anchor]) if spec.blocks else spec.fixed
        self.base = self._with_ridge(fixed, RIDGE)

    def gather(self, points: Points) -> Runs:
        """The design with a run at each of these points, which fill the blocks in order.

        It is not yet valued.
        """
        distinct, places = np.unique(points, return_inverse=True)
        cells, counts = np.unique(self.slots * len(distinct) + places, return_counts=True)
        return Runs(distinct[cells % len(distinct)], counts, cells // len(distinct))

    def at(self, points: Points) -> Runs:
        """The valued design with a run at each of these points, which fill the blocks in order."""
        return self.valued(self.gather(points))

    def valued(self, runs: Runs) -> Runs:
        """The design with its `value`, `log_det` and `allowed` filled in."""
        X = self.spec.information(Allocation(self.take(runs.support), runs.counts, runs.blocks))
        value = criterion(X, self.spec.K, self.span.scale)[0]
        log_det = self.log_det(X) if value else -math.inf
        return runs._replace(allowed=self._allows(runs), value=value, log_det=log_det)

    def limits(self, points: Points) -> Limits:
        """The constraints on the counts at these distinct points, in the form for a tabu search."""
        stated = self.spec.constraints
        return Limits(np.inf if stated.repeats else 1, self.constraints(points) if stated else None)

    def log_det(self, X: Floats) -> float:
        """The mean logarithm of the eigenvalues of the information that XᵀX has on Kᵀθ."""
        return self.log_det_of(self._with_ridge(X, FAINT_RIDGE).diagonal())

    def log_det_of(self, pivots: Floats) -> float:
        """The mean logarithm of the eigenvalues of a design's information on Kᵀθ.

        pivots: the diagonal of a triangular factor of its whole information matrix, in the basis.
        """
        s = len(self.target)
        return 2 * float(np.log(np.abs(pivots[-s:])).sum() - self._log_unit) / s

    def in_basis(self, points: Points) -> Floats:
        """The (k, r, m) regressors of these points, in the basis."""
        rows = self.take(points)
        return (flat(rows) @ self.basis).reshape(*rows.shape[:2], -1)

    def _allows(self, runs: Runs) -> bool:
        """Whether the design meets any ban on repeats, caps, linear constraints and budget."""
        if not self.spec.constraints:
            return self.spec.constraints.repeats or len(np.unique(runs.support)) == self.spec.runs
        distinct, places = np.unique(runs.support, return_inverse=True)
        return not self.constraints(distinct).broken(places, runs.counts.astype(float), ROUNDING)

    def _with_ridge(self, X: Floats, ridge: float) -> Floats:
        """A triangular factor, in the basis, of XᵀX plus `ridge` times I for each run."""
        extra = np.sqrt(ridge * self.spec.runs) * np.eye(self.basis.shape[1])
        return triangle(np.concatenate([X @ self.basis, extra]))


def _basis(good: Floats, columns: Indices, K: Floats) -> tuple[Floats, Floats, float]:
    """An evaluator's `basis` and `target`, and log |det| of the target's independent columns.

    columns: the columns of the regressors that are linearly independent on the region.
    """
    rank = len(columns)
    basis = np.zeros((len(K), rank))
    basis[columns] = divide(np.eye(rank), triangle(good[:, columns]))
    target = basis.T @ K
    lengths = np.linalg.norm(K, axis=0)
    R, order = qr(K / np.where(lengths > 0, lengths, 1), mode="r", pivoting=True)
    s = min(rank, int(np.count_nonzero(np.abs(R.diagonal()) > 1e-12)))
    if s == rank:
        return basis, target, float(np.linalg.slogdet(target[:, np.sort(order[:s])])[1])
    Q, R = qr(target[:, order[:s]])
    Q = np.roll(Q, -s, axis=1)
    return basis @ Q, Q[:, -s:].T @ target, float(np.log(np.abs(R.diagonal())).sum())
