"""Find a cover: a set of trials that can estimate the parameters, within the number of runs.

With one response a trial and no subsystem, a greedy choice gives a smallest cover. Otherwise this
is as hard as set cover, so the method is branch and bound with a limit on its work. If no cover is
small enough, the error says only what was shown about the number of runs needed.
"""

import numpy as np

from eopt.candidates import Candidates
from eopt.core.criterion import RANK_TOLERANCE, criterion
from eopt.core.reduced import Span
from eopt.errors import InputError
from eopt.exact.spec import DesignSpec
from eopt.exact.working import WorkingSet
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat
from eopt.solver.pricing import sample, union

MAX_CANDIDATES = 2000  # the size of the sample of candidates that is searched
MAX_WORK = 3e7  # entries of candidates examined; a node counts for NODE_WORK more
NODE_WORK = 5000
TOLERANCE = RANK_TOLERANCE / 4  # singular values up to this count as 0, for rows scaled to size 1


def require_degrees_of_freedom(working: WorkingSet) -> None:
    """Raise InputError if the runs are surely too few, once each block has used up one."""
    spec, span, blocks = working.spec, working.span, len(working.spec.blocks.sizes)
    known = np.linalg.matrix_rank(spec.fixed / span.scale) if len(spec.fixed) else 0
    needed = min(np.linalg.matrix_rank(spec.K), len(span.columns) - 1) - known if blocks else 0
    if spec.runs - blocks < needed:
        raise InputError(
            f"{spec.runs} runs in {blocks} blocks cannot estimate the parameters: "
            f"each block uses up one run, so at least {needed + blocks} are needed"
        )


def find_cover(working: WorkingSet) -> Indices:
    """The indices of at most `runs` distinct points that can estimate the parameters.

    The prior and the runs made count towards that. Raises InputError if no such points are found.
    """
    spec = working.spec
    if len(working.span.anchors) <= spec.runs:
        return working.span.anchors
    search = _Search(working.trials, spec, working.span, working.unconstrained.approximate.support)
    least, enough = search.run()
    if len(enough) <= spec.runs:
        return np.sort(enough)
    target = "the parameters" if np.linalg.matrix_rank(spec.K) == len(spec.K) else "the subsystem"
    runs = f"{spec.runs} {'new ' if len(spec.fixed) else ''}{'run' if spec.runs == 1 else 'runs'}"
    if spec.constraints.budget is not None:
        runs = f"the {runs} that the budget buys at most"
    if least == len(enough):
        raise InputError(f"{runs} cannot estimate {target}; the least number that can is {least}")
    if spec.runs < least:
        raise InputError(
            f"{runs} cannot estimate {target}; at least {least} are needed, "
            f"and {len(enough)} are enough"
        )
    raise InputError(
        f"a limited search found no way to estimate {target} with {runs}; {len(enough)} are enough"
    )


class _Search:
    """Depth-first branch and bound for few trials that, with the fixed rows, span K's columns.

    best: the smallest cover so far. At first it is the span's anchors or the approximate design's
        `support`, whichever has fewer points.
    points: the candidates that are searched.
    """

    def __init__(self, trials: Candidates, spec: DesignSpec, span: Span, support: Indices) -> None:
        self.trials, self.spec, self.scale, self.work = trials, spec, span.scale, 0.0
        self.best = min(span.anchors, support, key=len)
        self.points = union(span.anchors, support, sample(len(trials), MAX_CANDIDATES))

    def run(self) -> tuple[int, Indices]:
        """Search until a cover fits in the runs. Returns a lower bound and the best cover found.

        The bound is on the size of any cover, and is valid only if none was found that fits.
        """
        trials, spec, scale = self.trials, self.spec, self.scale
        rows = _unit(trials.take(self.points) / scale, axis=(1, 2))
        known = _basis(_unit(spec.fixed / scale, axis=(0, 1)))
        wanted = _basis(_unit(spec.K.T / scale, axis=(1,)))
        if np.linalg.matrix_rank(spec.K) == len(spec.K):
            wanted = np.eye(len(spec.K))  # whatever the units
        wanted = _basis(_without(wanted, known))
        self.responses = rows.shape[1]
        least = self._needed(len(wanted))
        self._extend([], self.points, _without(rows, known), wanted)
        complete = self.work <= MAX_WORK and len(self.points) == len(trials)
        return len(self.best) if complete else least, self.best

    def _estimates(self, support: Indices) -> bool:
        """Whether these trials, with the fixed information, give a positive value."""
        X = np.concatenate([self.spec.fixed, flat(self.trials.take(support))])
        return criterion(X, self.spec.K, self.scale)[0] > 0

    def _needed(self, directions: int) -> int:
        """The least number of trials that can span so many more dimensions."""
        return -(-directions // self.responses)

    def _extend(self, chosen: list[int], points: Indices, rows: Floats, wanted: Floats) -> None:
        """Branch on which of the `points` to add to the `chosen` ones, and record smaller covers.

        rows, wanted: the points' regressors, and an orthonormal basis of the directions still to be
            spanned. Both have the span of `chosen` and of the fixed information projected out.
        """
        if not len(wanted):
            support = np.array(sorted(chosen), dtype=np.intp)
            if not chosen or self._estimates(support):
                self.best = support
            return
        self.work += rows.size + NODE_WORK
        new = _rank(rows)
        points, rows, new = points[new > 0], rows[new > 0], new[new > 0]
        missing = len(wanted) - new + _rank(_without(rows, wanted))
        overlap = np.square(rows @ wanted.T).sum(axis=(1, 2)) / np.linalg.norm(rows, axis=(1, 2))
        order = np.lexsort((-overlap, missing))
        points, rows, missing = points[order], rows[order], missing[order]
        for i, point in enumerate(points):
            if len(chosen) + 1 + self._needed(missing[i]) >= len(self.best):
                return
            if len(self.best) <= self.spec.runs or (i and self.work > MAX_WORK):
                return
            known = _basis(rows[i])
            rest = _basis(_without(wanted, known), missing[i])
            self._extend([*chosen, point], points[i + 1 :], _without(rows[i + 1 :], known), rest)


def _unit(A: Floats, axis: tuple[int, ...]) -> Floats:
    """A scaled to unit norm over these axes. Parts that are zero stay zero."""
    size = np.sqrt(np.square(A).sum(axis=axis, keepdims=True))
    return A / np.where(size > 0, size, 1)


def _basis(A: Floats, rank: int | None = None) -> Floats:
    """An orthonormal basis of A's row space, as rows; or its `rank` leading directions."""
    _, values, V = np.linalg.svd(A, full_matrices=False)
    return V[values > TOLERANCE] if rank is None else V[:rank]


def _without(A: Floats, basis: Floats) -> Floats:
    """A's rows with the span of the orthonormal rows of `basis` projected out."""
    return A - A @ basis.T @ basis


def _rank(rows: Floats) -> Indices:
    """The rank of each of the (k, r, m) trials."""
    return np.count_nonzero(np.linalg.svd(rows, compute_uv=False) > TOLERANCE, axis=1)
