"""Where many designs are optimal, descent spreads the weight widely, and a sample will do."""

import numpy as np

from eopt.numerics.checks import Floats
from eopt.numerics.linalg import packed_size
from eopt.solver.state import Best

CROWD = 1.3  # a support so many times larger than `enough` is sampled
SAMPLE_GAP = 0.05  # about what sampling costs a design, until its weights are tuned again
GOLDEN = (np.sqrt(5) - 1) / 2


def conditions(L: Floats) -> int:
    """The equations in M·L = λ·KKᵀL. More points than this leave the optimal weights free."""
    m, rank = L.shape
    return packed_size(m) - packed_size(max(m - rank, 0))


def enough(L: Floats) -> int:
    """The size of a sample that should hold an optimum. Random equations have a nonnegative
    solution from twice as many unknowns on, and the other eigenvalues need points too."""
    return min(2 * conditions(L) + 4 * len(L), packed_size(len(L)) + len(L))


def is_crowded(best: Best) -> bool:
    return len(best.support) > CROWD * enough(best.factor)


def thin(weights: Floats, count: int) -> Floats:
    """Weights on at most `count` points with about the same M: the large ones as they are, and a
    systematic sample of the rest."""
    ranked = np.sort(weights)[::-1]
    rest = np.cumsum(ranked[::-1])[::-1][:count] / np.arange(count, 0, -1)
    level = rest[np.argmax(ranked[:count] <= rest)]
    small = np.flatnonzero(weights < level)
    small = small[np.argsort((small * small * GOLDEN) % 1)]  # out of step with any grid
    thinned = weights.copy()
    thinned[small] = level * np.diff(np.floor(np.cumsum(weights[small]) / level + 0.5), prepend=0)
    return thinned / thinned.sum()
