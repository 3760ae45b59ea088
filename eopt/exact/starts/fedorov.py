"""Starts for the largest determinant, by the modified Fedorov exchange.

Each run in turn is replaced by the point that raises det M most. With rank-one updates a step is
far cheaper than one of the tabu search, which matters where the runs are many.
"""

from collections.abc import Iterator

import numpy as np

from eopt.numerics.checks import Floats, Indices

MAX_ENTRIES = 300_000  # callers sample the points so that F has about this many entries at most
WORK, STEP = 2e9, 5e4  # in multiplications: the limit for one start, and the overhead of a step
# The limits on random starts: their total work, reckoned at three sweeps each, and their number.
RANDOM_WORK, MOST_RANDOM = 1e8, 12
SWEEPS, GAIN = 20, 1e-7  # the most sweeps over the runs; the least relative gain in det M to take
RIDGE = 1e-7  # added to M's diagonal for each run, so that a singular design can be improved


def exchanged(
    F: Floats, base: Floats, known: Indices, repeats: bool, rng: np.random.Generator
) -> Iterator[Indices]:
    """Yield the designs that the exchange reaches from the `known` design and from random ones.

    A design is an index into F for each run.

    F: the (n, m) regressors. RIDGE assumes a basis in which a good design's information per run is
        about the identity.
    base: the (m, m) information that every design has, in that basis.
    """
    sweep = len(known) * (STEP + 3 * F.size)
    sweeps, count = min(SWEEPS, int(WORK / sweep)), min(MOST_RANDOM, int(RANDOM_WORK / sweep / 3))
    base = base + RIDGE * len(known) * np.eye(len(base))
    for start in [known, *(rng.choice(len(F), len(known), repeats) for _ in range(count))]:
        runs = start.copy()
        for _ in range(sweeps):
            if not _sweep(F, base, runs, repeats):
                break
        yield runs


def _sweep(F: Floats, base: Floats, runs: Indices, repeats: bool) -> bool:
    """Give each of the runs its best replacement, in place. Returns whether any changed."""
    inverse, changed = np.linalg.inv(base + F[runs].T @ F[runs]), False
    variances = np.einsum("ij,ij->i", F @ inverse, F)
    for run, old in enumerate(runs.tolist()):
        ratios = (1 - variances[old]) * (1 + variances) + np.square(F @ (inverse @ F[old]))
        if not repeats:
            ratios[runs] = 0
        if ratios[new := int(ratios.argmax())] > 1 + GAIN:
            for point, sign in ((new, 1), (old, -1)):  # Sherman and Morrison's formula
                column = inverse @ F[point]
                scale = sign / (1 + sign * variances[point])
                inverse -= scale * np.outer(column, column)
                variances -= scale * np.square(F @ column)
            runs[run], changed = new, True
    return changed
