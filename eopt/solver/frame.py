"""The coordinates in which descent works: whitened ones, unless the rows are sparse."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from eopt.core.criterion import reciprocal_condition
from eopt.core.reduced import Reduced, Span
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat
from eopt.solver.pricing import sample
from eopt.solver.working import SparseTrials, Trials

SPARSE = 1 / 25  # the share of nonzero entries below which sparse products are quicker
SPARSE_CONDITION = 1e-4  # they cannot be whitened, so they lose the square of the condition number


class Frame:
    """basis: each row f is replaced by basisᵀf, and K likewise."""

    def __init__(self, problem: Reduced, span: Span, typical: Indices) -> None:
        self._problem, self._columns = problem, span.columns
        some = problem.trials.split()[0].take(typical[sample(len(typical), 64)])
        self._sparse = np.count_nonzero(some) < SPARSE * some.size and _well_conditioned(span)
        self.basis = np.eye(len(span.scale))[:, span.columns] if self._sparse else span.whitener
        self.K = problem.K[span.columns] if self._sparse else self.basis.T @ problem.K

    def whiten(self, indices: Indices, weights: Floats) -> None:
        """Change to the coordinates in which this design has M = I."""
        trials = Trials.of(self._problem.trials, indices).in_columns(self._columns)
        self._sparse, self.basis = False, np.zeros_like(self.basis)
        self.basis[self._columns] = lapack.dtrtri(trials.root(weights))[0]
        self.K = self.basis.T @ self._problem.K

    def trials(self, indices: Indices) -> Trials | SparseTrials:
        if not self._sparse:
            return Trials.of(self._problem.trials, indices, self.basis)
        own, shared = self._problem.trials.split()
        if own.sparse is not None:
            rows = own.sparse[indices]
        else:
            rows = sparse.vstack([sparse.csr_array(flat(X)) for _, X in own.batches(indices)])
        return SparseTrials(rows[:, self._columns], own.shape[1], shared[:, self._columns])

    def factor(self, L: Floats) -> Floats:
        """A dual factor in the problem's own coordinates."""
        return self.basis @ L


def _well_conditioned(span: Span) -> bool:
    inverse = (span.whitener * span.scale[:, None])[span.columns]
    return reciprocal_condition(inverse) > SPARSE_CONDITION
