"""Fixed block effects: each block adds an unknown constant to the responses of its runs.

The information on the other parameters is then the scatter of each block's regressors about their
own mean. Let u be the parameters of the constant function, so that fᵀu = 1. The scatter says
nothing about u, and one more row f, the anchor, makes it nonsingular without changing the
information on any Kᵀθ with Kᵀu = 0. A model with no such u gains a last column of ones.
"""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from eopt.candidates import Candidates
from eopt.errors import InputError
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import column_norms, triangle

TOLERANCE = 1e-9  # relative, in the tests of fᵀu = 1 and of Kᵀu = 0
NEGLIGIBLE = 1e-14  # a prior's uᵀPu counts as 0 up to this share of its terms' absolute values
# If fᵀu for a run made is within this of its block's mean, that is put down to rounded settings.
OFF_CONSTANT = 0.05


@dataclass(frozen=True)
class Blocks:
    """The blocks of a design. The defaults mean no blocks, and such an instance is false.

    sizes: the number of new runs in each block.
    anchor: one candidate's regressors, as a (1, m) row. It is added to the within-block scatter,
        which alone is singular along the constant.
    appended: whether the model gained a column of ones.
    contrasts: whether the subsystem was chosen here, as all that the blocks leave estimable.
    count: the number of blocks, including those of the runs made.
    degrees: the degrees of freedom that the blocks take from the error.
    made_sum: the sum of the regressors of the runs made, before they were centred.
    """

    sizes: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    anchor: Floats = field(default_factory=lambda: np.empty((0, 0)))
    appended: bool = False
    contrasts: bool = False
    count: int = 0
    degrees: int = 0
    made_sum: Floats | float = 0.0

    def __bool__(self) -> bool:
        return bool(len(self.sizes))

    def anchored(self, rows: Floats) -> Floats:
        """(k, r, m) centred trials, each with the anchor as one more row."""
        return np.concatenate([rows, np.tile(self.anchor, (len(rows), 1, 1))], axis=1)


def in_blocks(
    sizes: Indices,
    some: Candidates,
    made: Floats,
    made_blocks: ArrayLike | None,
    prior: Floats | None,
    K: Floats | None,
) -> tuple[Blocks, Floats, Floats | None, Floats]:
    """Restate a problem for fixed block effects.

    Returns the `Blocks`; the runs made, centred in their own blocks; the prior, with the constant
    eliminated; and the subsystem, which by default is all that blocks leave estimable. Raises
    InputError if the given K involves the constant.

    some: trials from all over the region, from which to find whether the model spans the constant.
    """
    m, anchor, u = some.parameters, some.take([0]), _constant(some, made)
    appended, contrasts = u is None, K is None
    if u is None:
        made, anchor, u = with_constant(made), with_constant(anchor), np.eye(m + 1)[m]
        prior = None if prior is None else np.pad(prior, (0, 1))
        K = None if K is None else np.pad(K, ((0, 1), (0, 0)))
    K = _contrasts(u) if K is None else K
    if (np.abs(u @ K) > TOLERANCE * (np.abs(u) @ np.abs(K))).any():
        raise InputError(
            "the subsystem involves the overall level of the response, which the blocks' effects "
            "hide; leave out the intercept, or ask for differences"
        )
    count, made_sum, off_constant = len(sizes), made.sum(axis=(0, 1)), False
    if len(made):
        labels = np.zeros(len(made)) if made_blocks is None else made_blocks
        own = block_numbers(labels, len(made), "made_blocks")
        order, count = np.argsort(own, kind="stable"), count + int(own.max()) + 1
        made = centred(made[order], np.ones(len(made)), own[order])
        # Every candidate has fᵀu = 1. If fᵀu varies within the blocks of the runs made, it is
        # eliminated as a nuisance covariate, which takes one more degree of freedom.
        if off_constant := bool(np.abs(made @ u).max() > OFF_CONSTANT):
            made = _adjusted_for(made[:, 0], u)[:, None]
    degrees = count - 1 + (appended or off_constant)
    blocks = Blocks(sizes, anchor[0], appended, contrasts, count, degrees, made_sum)
    return blocks, made, None if prior is None else marginal_prior(prior, u), K


def centred(rows: Floats, counts: Indices | Floats, blocks: Indices) -> Floats:
    """The (k, 1, m) regressors minus the mean of their block, weighted by `counts`.

    `blocks` must be sorted and numbered from 0, with no block empty.
    """
    firsts = np.searchsorted(blocks, np.arange(blocks[-1] + 1))
    rows = rows - rows[firsts][blocks]  # so that a column constant in a block gives exact zeros
    sums = np.add.reduceat(rows * counts[:, None, None], firsts)
    return rows - (sums / np.add.reduceat(counts, firsts)[:, None, None])[blocks]


def with_constant(rows: Floats) -> Floats:
    """(k, 1, m) trials with a last column of ones."""
    return np.concatenate([rows, np.ones((len(rows), 1, 1))], axis=2)


def is_count(number: object, least: int = 1) -> bool:
    """Whether this is a whole number, and no less than `least`."""
    is_whole = isinstance(number, numbers.Integral) and not isinstance(number, bool)
    return is_whole and int(number) >= least  # type: ignore[call-overload]


def checked_sizes(blocks: Iterable[int], runs: int) -> Indices:
    sizes = list(blocks) if isinstance(blocks, Iterable) else []
    if not sizes or not all(map(is_count, sizes)):
        raise InputError(f"blocks must list the blocks' sizes, each 1 or more, not {blocks!r}")
    if sum(sizes) != runs:
        raise InputError(f"the blocks' sizes sum to {sum(sizes)}, but there are {runs} runs")
    return np.array(sizes, dtype=np.intp)


def block_numbers(labels: ArrayLike, runs: int, name: str) -> Indices:
    """Each run's block, numbered from 0 in the order in which the labels first appear."""
    if np.shape(labels) != (runs,):
        raise InputError(f"{name} must name the block of each of the {runs} runs")
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(x, len(seen)) for x in np.asarray(labels).tolist()])


def marginal_prior(prior: Floats, u: Floats) -> Floats:
    """The prior information with the direction u eliminated: P - PuuᵀP / uᵀPu, a Schur complement.

    A prior with no information along u is returned as it is.
    """
    if u @ prior @ u <= NEGLIGIBLE * (np.abs(u) @ np.abs(prior) @ np.abs(u)):
        return prior
    scale = np.sqrt(np.where(prior.diagonal() > 0, prior.diagonal(), 1))
    values, V = np.linalg.eigh(prior / scale / scale[:, None])
    root = np.sqrt(values[values > 1e-14])[:, None] * V[:, values > 1e-14].T * scale
    root = _adjusted_for(root, u)
    if np.count_nonzero(u) == 1:
        root[:, u != 0] = 0  # it holds only rounding error
    return root.T @ root


def _adjusted_for(rows: Floats, u: Floats) -> Floats:
    """The residuals of the columns of `rows` in a regression on rows·u."""
    along = rows @ u
    return rows - np.outer(along, along @ rows) / (along @ along)


def _constant(trials: Candidates, made: Floats) -> Floats | None:
    """The u with fᵀu = 1 for all these trials, or None if the model does not span the constant.

    A u that also fits the runs `made` is preferred. There may be none, as when rounded settings
    miss a mixture's total.
    """
    m, R = trials.parameters, with_constant(made)[:, 0]
    for _, rows in trials.blocks():
        R = triangle(np.concatenate([R, with_constant(rows)[:, 0]]))
    scale = column_norms(R)
    R = R / scale
    if len(ones := np.flatnonzero(np.linalg.norm(R[:, :m] - R[:, m:], axis=0) < TOLERANCE)):
        return np.eye(m)[ones[0]] * scale[m] / scale[ones[0]]
    u = np.linalg.lstsq(R[:, :m], R[:, m], rcond=1e-13)[0]
    if np.linalg.norm(R[:, :m] @ u - R[:, m]) > TOLERANCE:
        return _constant(trials, made[:0]) if len(made) else None
    return np.where(np.abs(u) > TOLERANCE, u, 0) * scale[m] / scale[:m]


def _contrasts(u: Floats) -> Floats:
    """The default subsystem K, whose orthonormal columns span all directions with Kᵀu = 0.

    They are a unit vector for each parameter that u leaves out, and then contrasts among the rest.
    """
    among = np.zeros((len(u), np.count_nonzero(u) - 1))
    among[u != 0] = null_space(u[u != 0][None])
    K = np.hstack([np.eye(len(u))[:, u == 0], among])
    if not K.size:
        raise InputError("the model is only a constant, which blocks leave nothing of")
    return K
