"""Runs in blocks, each of which adds an unknown constant to its responses.

The information on the other parameters is then the scatter of each block's regressors about their
own mean. Let u be the parameters of the constant function, so that fᵀu = 1. The scatter says
nothing about u, and one more row f, the anchor, makes it nonsingular without changing the
information on any Kᵀθ with Kᵀu = 0. No design in blocks beats the best one in a single block.
"""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from scipy.spatial.distance import pdist

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.exact.listed import Listed
from eopt.exact.request import Request, is_whole
from eopt.exact.search.evaluator import centred
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import column_norms, scores, triangle

TOLERANCE = 1e-9  # within which the model holds the constant, and a subsystem is clear of it
SILENT = 1e-14  # of its terms' sizes: what a prior says of the constant is rounding up to this
ASTRAY = 0.05  # the most that rounding moves fᵀu for a run made, from the mean of its block
MAX_WHOLE = 5e5  # entries of all possible blocks of one size, for them to be listed
MAX_PAIRED = 3000  # candidates, for the distances between all of them to be computed


def block_sizes(blocks: Iterable[int], runs: int) -> Indices:
    sizes = list(blocks) if isinstance(blocks, Iterable) else []
    if not sizes or not all(is_whole(size) and size >= 1 for size in sizes):
        raise InputError(f"blocks must list the blocks' sizes, each 1 or more, not {blocks!r}")
    if sum(sizes) != runs:
        raise InputError(f"the blocks' sizes sum to {sum(sizes)}, but there are {runs} runs")
    return np.array(sizes, dtype=np.intp)


def block_numbers(labels: ArrayLike, runs: int, name: str) -> Indices:
    """From 0, for any labels."""
    if np.shape(labels) != (runs,):
        raise InputError(f"{name} must name the block of each of the {runs} runs")
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(x, len(numbers)) for x in np.asarray(labels).tolist()])


def constant(trials: Candidates, made: Floats | None = None) -> Floats | None:
    """The u with fᵀu = 1 for every candidate, if there is one, and if it can be for the runs
    `made`. Rounding may have taken those off a mixture's total."""
    m = trials.parameters
    if trials.shape[1] > 1 or trials.information is not None:
        raise InputError("blocks need the regressors of a single response for each trial")
    R = np.zeros((0, m + 1)) if made is None else with_constant(made[:, :1])[:, 0]
    for _, rows in trials.blocks():
        R = triangle(np.concatenate([R, with_constant(rows)[:, 0]]))
    scale = column_norms(R)
    R = R / scale
    for column in np.flatnonzero(np.linalg.norm(R[:, :m] - R[:, m:], axis=0) < TOLERANCE)[:1]:
        return np.eye(m)[column] * scale[m] / scale[column]
    u = np.linalg.lstsq(R[:, :m], R[:, m], rcond=1e-13)[0]
    if np.linalg.norm(R[:, :m] @ u - R[:, m]) > TOLERANCE:
        return constant(trials) if made is not None and len(made) else None
    return np.where(np.abs(u) > TOLERANCE, u, 0) * scale[m] / scale[:m]


def with_constant(rows: Floats) -> Floats:
    """(k, 1, m) trials with a last column of ones."""
    return np.concatenate([rows, np.ones((len(rows), 1, 1))], axis=2)


def in_blocks(
    request: Request,
    sizes: Indices,
    made_blocks: ArrayLike | None,
    u: Floats | None,
    anchor: Floats,
) -> Request:
    """The request for runs in blocks. If there is no u, the model gains a last column for it."""
    made, prior, K, m = request.made, request.prior, request.subsystem, request.parameters
    if made.shape[1] > 1:
        raise InputError("blocks need the regressors of a single response for each run made")
    if u is None:
        made, anchor, u = with_constant(made), with_constant(anchor), np.eye(m + 1)[m]
        prior = None if prior is None else np.pad(prior, (0, 1))
        K = None if K is None else np.pad(K, ((0, 1), (0, 0)))
    if K is None:
        K = np.eye(len(u))[:, u == 0]
        rest = np.zeros((len(u), np.count_nonzero(u) - 1))
        rest[u != 0] = null_space(u[u != 0][None])
        K = np.hstack([K, rest])
    if not K.size:
        raise InputError("the model is only a constant, which blocks leave nothing of")
    if (np.abs(u @ K) > TOLERANCE * (np.abs(u) @ np.abs(K))).any():
        raise InputError(
            "the subsystem involves the overall level of the response, which the blocks' effects "
            "hide; leave out the intercept, or ask for differences"
        )
    if prior is not None:
        prior = without(prior, u)
    if len(made):
        labels = np.zeros(len(made)) if made_blocks is None else made_blocks
        made = scatter(made, block_numbers(labels, len(made), "made_blocks"), np.ones(len(made)))
        made = clear_of(made, u)
    return replace(request, made=made, prior=prior, subsystem=K, sizes=sizes, anchor=anchor[0])


def scatter(rows: Floats, blocks: Indices, counts: np.ndarray) -> Floats:
    """(k, 1, m) trials less their blocks' means, in any order of blocks."""
    order = np.argsort(blocks, kind="stable")
    return centred(rows[order], counts[order], blocks[order])[np.argsort(order)]


def is_astray(within: Floats, u: Floats) -> bool:
    """Whether runs less their blocks' means vary along u, as no candidates do."""
    return bool(np.abs(within @ u).max(initial=0) > ASTRAY)


def clear_of(within: Floats, u: Floats) -> Floats:
    """Such runs, less what they spend on estimating along u. The anchor would give that free."""
    if not is_astray(within, u):
        return within
    rows, along = within[:, 0], within[:, 0] @ u
    return (rows - np.outer(along, along @ rows) / (along @ along))[:, None]


def check_freedom(listed: Listed) -> None:
    """Each block uses up a run. Refuse too few runs where that is sure to matter."""
    request, rank = listed.request, len(listed.span.columns)
    assert request.sizes is not None
    held = np.linalg.matrix_rank(request.held / listed.span.scale) if len(request.held) else 0
    needed = min(np.linalg.matrix_rank(request.K), rank - 1) - held
    if request.runs - len(request.sizes) < needed:
        raise InputError(
            f"{request.runs} runs in {len(request.sizes)} blocks cannot estimate the parameters: "
            f"each block uses up one run, so at least {needed + len(request.sizes)} are needed"
        )


def whole_block_bound(listed: Listed) -> float:
    """A bound per run that allows for the blocks' sizes. It matters where they are small."""
    request, n = listed.request, len(listed.trials)
    assert request.sizes is not None
    if n > MAX_PAIRED:
        return math.inf
    rows = listed.trials.take(np.arange(n))[:, 0]
    sizes, counts = np.unique(request.sizes, return_counts=True)
    whole = [_whole_blocks(rows, size) for size in sizes.tolist()]
    factors = [listed.approximate.dual_factor, request.K]
    if (commonest := whole[(counts * (sizes - 1)).argmax()]) is not None:
        with suppress(InputError):  # blocks of this size alone cannot estimate the model
            factors.append(_factor_for_whole(commonest, listed))

    def bound(L: Floats) -> float:
        # A block's scatter is the sum of its pairs' squared distances, over its size.
        widest = pdist(rows @ L, "sqeuclidean").max(initial=0)
        most = [
            widest * (size - 1) / 2 if blocks is None else scores(blocks, L).max()
            for size, blocks in zip(sizes, whole, strict=True)
        ]
        total = counts @ most * (1 + 1e-12)
        return request.bound_from(L, total / request.runs) if total else math.inf

    return min(map(bound, factors))


def _factor_for_whole(blocks: Floats, listed: Listed) -> Floats:
    """The best L when each candidate is a whole block."""
    request = listed.request
    assert request.sizes is not None and request.anchor is not None
    anchored = np.concatenate([blocks, np.tile(request.anchor, (len(blocks), 1, 1))], axis=1)
    anchored *= np.sqrt(len(request.sizes) / request.runs)  # per run
    free = replace(request, repeats=True, constraints=None)
    return Listed(Candidates(anchored), free, listed.watch).approximate.dual_factor


def _whole_blocks(rows: Floats, size: int) -> Floats | None:
    """Every block of this size, each centred, as (blocks, size, m), unless they are too many."""
    if size > 64 or math.comb(len(rows) + size - 1, size) * size * rows.shape[1] > MAX_WHOLE:
        return None
    blocks = rows[np.array(list(itertools.combinations_with_replacement(range(len(rows)), size)))]
    blocks = blocks - blocks[:, :1]
    return blocks - blocks.mean(axis=1, keepdims=True)


def without(prior: Floats, u: Floats) -> Floats:
    """What a prior says once nothing is known of the parameters' part along u."""
    if u @ prior @ u <= SILENT * (np.abs(u) @ np.abs(prior) @ np.abs(u)):
        return prior
    scale = np.sqrt(np.where(prior.diagonal() > 0, prior.diagonal(), 1))
    values, V = np.linalg.eigh(prior / scale / scale[:, None])
    root = np.sqrt(values[values > 1e-14])[:, None] * V[:, values > 1e-14].T * scale
    along = root @ u
    root = root - np.outer(along, along @ root) / (along @ along)
    root[:, np.flatnonzero(u)[: int(np.count_nonzero(u) == 1)]] = 0  # rounding's leavings
    return root.T @ root
