"""Starts for treatments in blocks of one size, from orthogonal arrays.

With each pair of a column and a level as a treatment, an array's rows are the blocks of a
transversal design. With its rows as the treatments, those pairs are the blocks of a lattice design,
and with all its columns of an affine plane. A line at infinity makes that a projective plane.
"""

from collections.abc import Iterator

import numpy as np

from eopt.exact.starts.arrays import MAX_FIELD, arrays
from eopt.numerics.checks import Indices


def block_designs(treatments: int, sizes: Indices) -> Iterator[Indices]:
    """Yield incomplete block designs, each as the treatment of every run, block by block.

    There are none unless the blocks have one size, over 1 and under the number of treatments. A
    design is repeated or cut short to give the number of blocks.
    """
    if len(sizes) > 1 and 1 < sizes.min() == sizes.max() < treatments <= MAX_FIELD:
        for blocks in _designs(treatments, len(sizes), int(sizes[0])):
            yield np.resize(blocks, sizes.sum())


def _designs(v: int, b: int, k: int) -> Iterator[Indices]:
    """Yield transversal designs, lattices and projective planes for v treatments in blocks of k.

    Each has a row for each block. Where there is a choice, it has about b blocks or a divisor of b.
    """
    if v % k == 0:
        q = v // k
        yield from (array + q * np.arange(k) for array in arrays([q] * k, b))
        yield from _lattices(v, q, min(-(-b // q), (v - 1) // (q - 1)))
    if v == k * k - k + 1 and (q := k - 1) > 1:
        for lines in _lattices(q * q, q, k):
            at_infinity = q * q + np.arange(k)  # a point for each set of parallel lines
            yield np.vstack([np.column_stack([lines, at_infinity.repeat(q)]), at_infinity])


def _lattices(v: int, q: int, replicates: int) -> Iterator[Indices]:
    """Yield lattice designs, a row a block. Each replicate splits v treatments into q blocks."""
    for array in arrays([q] * replicates, v):
        if len(array) == v:
            yield np.argsort(array.T, axis=1, kind="stable").reshape(-1, v // q)
