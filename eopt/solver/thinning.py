"""Systematic sampling of a diffuse support.

Where many designs are optimal, descent spreads the weight over far more points than an optimal
design needs. A sample of them then holds an optimum too.
"""

import numpy as np

from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import packed_size
from eopt.solver.caratheodory import coordinates
from eopt.solver.pricing import sample
from eopt.solver.state import Best
from eopt.solver.working import Trials

DIFFUSE = 1.3  # a support so many times larger than `sample_size` is sampled
SAMPLE_GAP = 0.05  # about what sampling costs a design, until its weights are tuned again
GOLDEN = (np.sqrt(5) - 1) / 2
PROBE_PASSES, MAX_PROBE = 2, 2000  # the probe of the dimension: its cost in passes, and its points
SATURATED = 0.6  # a probe whose rank is under this share of its points has found the whole span


def probe_dimension(problem: Reduced, best: Best) -> int:
    """The dimension of the span of the matrices H(x), if a sample shows it to be small.

    It is 2m - 1 for polynomials or harmonics in one factor, and not m(m+1)/2. An optimal design
    needs no more points than that, so it sets the size of working sets. No bound rests on it.
    """
    n, r, m = problem.trials.split()[0].shape
    count = int(min((3 * PROBE_PASSES * n * m * m) ** (1 / 3), n / 2, MAX_PROBE) / np.sqrt(r))
    if count * SATURATED < m:
        return best.dimension
    rows = Trials.of(problem.trials, sample(n, count), best.span.whitener).rows
    rows *= np.sqrt(count * m) / (np.linalg.norm(rows) + 1e-300)
    rank = coordinates(rows, np.empty((0, count)))[0].shape[1]
    return min(rank, best.dimension) if m <= rank < SATURATED * count else best.dimension


def conditions(best: Best) -> int:
    """The equations in M·L = λ·KKᵀL and the constraints. On more points than this, the optimal
    weights are not unique."""
    m, rank = best.factor.shape
    return min(packed_size(m) - packed_size(max(m - rank, 0)), best.dimension) + best.rows


def sample_size(best: Best) -> int:
    """The size of a sample that should hold an optimum. Random equations have a nonnegative
    solution from twice as many unknowns on, and the other eigenvalues need points too."""
    m = len(best.factor)
    return min(2 * conditions(best) + 4 * m, packed_size(m) + m + 2 * best.rows)


def is_diffuse(best: Best) -> bool:
    """Whether the support should be sampled. Under caps, a sample might lack the room."""
    capped = best.presolved is not None and best.presolved.given.capped
    return not capped and len(best.support) > DIFFUSE * sample_size(best)


def scrambled(indices: Indices) -> Indices:
    """In an order that is out of step with any grid, and the same every time."""
    return indices[np.argsort((indices * indices * GOLDEN) % 1)]


def thin(weights: Floats, count: int) -> Floats:
    """Weights on at most `count` points with about the same M: the large ones as they are, and a
    systematic sample of the rest."""
    ranked = np.sort(weights)[::-1]
    rest = np.cumsum(ranked[::-1])[::-1][:count] / np.arange(count, 0, -1)
    level = rest[np.argmax(ranked[:count] <= rest)]
    small = scrambled(np.flatnonzero(weights < level))
    thinned = weights.copy()
    thinned[small] = level * np.diff(np.floor(np.cumsum(weights[small]) / level + 0.5), prepend=0)
    return thinned / thinned.sum()
