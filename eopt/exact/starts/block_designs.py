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
    """The treatment of each run, block by block. A design with too few blocks is repeated."""
    if len(sizes) > 1 and 1 < sizes.min() == sizes.max() < treatments <= MAX_FIELD:
        for blocks in _designs(treatments, len(sizes), int(sizes[0])):
            yield np.resize(blocks, sizes.sum())


def _designs(v: int, b: int, k: int) -> Iterator[Indices]:
    """Designs for v treatments in about b blocks of k, or a divisor of that, with a row a block."""
    if v % k == 0:
        q = v // k
        yield from (array + q * np.arange(k) for array in arrays([q] * k, b))
        yield from _lattices(v, q, min(-(-b // q), (v - 1) // (q - 1)))
    if v == k * k - k + 1 and (q := k - 1) > 1:
        for lines in _lattices(q * q, q, k):
            at_infinity = q * q + np.arange(k)  # a point for each set of parallel lines
            yield np.vstack([np.column_stack([lines, at_infinity.repeat(q)]), at_infinity])


def _lattices(v: int, q: int, replicates: int) -> Iterator[Indices]:
    """Designs in which each replicate splits the v treatments into q blocks."""
    for array in arrays([q] * replicates, v):
        if len(array) == v:
            yield np.argsort(array.T, axis=1, kind="stable").reshape(-1, v // q)
