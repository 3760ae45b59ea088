"""A bound that allows for the sizes of blocks, by taking each possible block as one candidate.

No design in blocks beats the best one in a single block, but for small blocks that bound is loose.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.bounds.bound import Scope, ScopedBound, least
from eopt.exact.constraints import CountConstraints
from eopt.exact.working import WorkingSet
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import scores

MAX_WHOLE = 5e5  # all possible blocks of one size are listed if they have at most so many entries
MAX_PAIRED = 3000  # the most candidates for this bound, which needs the distances of all pairs


def whole_block_bound(working: WorkingSet) -> ScopedBound:
    """An upper bound on the total value in these blocks. The working set must be the whole region.

    For a dual factor L, each block adds at most the largest tr(S LLᵀ) over the scatter matrices S
    of all possible blocks of its size. Where those are too many to list, that is bounded by the
    largest distance between two candidates. Up to three L are tried, and the least bound is
    returned.
    """
    spec = working.spec
    if len(working.trials) > MAX_PAIRED:
        return ScopedBound()
    rows = working.rows[:, 0]
    sizes, counts = np.unique(spec.blocks.sizes, return_counts=True)
    whole = [_whole_blocks(rows, size) for size in sizes.tolist()]
    factors = [working.unconstrained.approximate.dual_factor, spec.K]
    if (commonest := whole[(counts * (sizes - 1)).argmax()]) is not None:
        with suppress(InputError):  # blocks of this size alone cannot estimate the model
            factors.append(_factor_for_whole(commonest, working))

    def bound(L: Floats) -> ScopedBound:
        # A block's scatter is the sum of its pairs' squared distances, over its size.
        widest = pdist(rows @ L, "sqeuclidean").max(initial=0)
        most = [
            widest * (size - 1) / 2 if blocks is None else scores(blocks, L).max()
            for size, blocks in zip(sizes, whole, strict=True)
        ]
        total = counts @ most * (1 + 1e-12)
        if not total:
            return ScopedBound()
        return ScopedBound(spec.bound_from(L, total / spec.runs), Scope.REGION)

    return least(map(bound, factors))


def _factor_for_whole(blocks: Floats, working: WorkingSet) -> Floats:
    """The best dual factor when each candidate is one of these centred blocks."""
    spec = working.spec
    anchored = spec.blocks.anchored(blocks) * np.sqrt(len(spec.blocks.sizes) / spec.runs)  # per run
    free = replace(spec, region=Candidates(anchored), constraints=CountConstraints())
    return WorkingSet.of(free, working.deadline).approximate.dual_factor


def _whole_blocks(rows: Floats, size: int) -> Floats | None:
    """Every block of this size, each centred, as (blocks, size, m), unless they are too many."""
    if size > 64 or math.comb(len(rows) + size - 1, size) * size * rows.shape[1] > MAX_WHOLE:
        return None
    blocks = rows[np.array(list(itertools.combinations_with_replacement(range(len(rows)), size)))]
    blocks = blocks - blocks[:, :1]
    return blocks - blocks.mean(axis=1, keepdims=True)
