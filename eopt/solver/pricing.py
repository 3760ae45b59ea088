"""Pricing, as in column generation: each candidate's score tr(H LLᵀ), and those worth adding."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eopt.candidates import Candidates
from eopt.core.constraints import Constraints
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import scores
from eopt.solver.state import Best

MAX_ENTRIES = 2**25  # in a pool's sample
FLOPS_A_TICK = 2**31
SPARSE_BLOCK = 4096  # rows
CAPACITY = 1.1  # under caps, a round takes in the highest candidates until their caps sum to this
OF_A_ROW = 4  # and so many of the highest in each row of the constraints

Tick = Callable[[], None] | None  # called now and then during a pass


class Prices(NamedTuple):
    """What pricing found for a dual factor."""

    top: float  # the largest score, or under constraints the most that Σ w·score can be
    found: Indices  # the points to add to the working set
    complete: bool = True  # whether every candidate was priced, which makes `top` a bound
    reduced_costs: Floats | None = None  # under constraints: of all the candidates, over `top`


class Pool:
    """The candidates priced every round: all of them, or some when a pass costs more than a round.

    A partial pool holds an even sample, and whatever the latest full pass picked out.
    """

    def __init__(self, trials: Candidates, need: int = 0, tick: Tick = None) -> None:
        self._tick = tick
        trials, self._shared = trials.split()
        n, r, m = trials.shape
        self._size = max(4096, min(8 * need, MAX_ENTRIES // (r * m)))
        self._all = self._trials = trials
        self.whole = n <= 4 * self._size or n * r * m * m <= max(10**7, 5 * need**3)
        if not self.whole:
            self._sample = self._indices = sample(n, self._size)
            self._trials = Candidates(trials.take(self._indices))

    def price(self, L: Floats, best: int, spread: int) -> tuple[float, Indices]:
        """The largest score in the pool, and the points that the function `price` picks there."""
        top, found = price(self._trials, L, best, spread, self._tick)
        top += np.square(self._shared @ L).sum()
        return top, found if self.whole else self._indices[found]

    def renew(self, L: Floats, working: Indices) -> float:
        """Price all the candidates, refill the pool, and return the largest score."""
        top, found = price(self._all, L, self._size // 2, self._size, self._tick)
        self._indices = union(self._sample, found, working)
        self._trials = Candidates(self._all.take(self._indices))
        return top + np.square(self._shared @ L).sum()


def price(
    trials: Candidates, L: Floats, best: int, spread: int, tick: Tick = None
) -> tuple[float, Indices]:
    """max tr(H(x) LLᵀ), and the `best` highest points with about `spread` local leaders.

    On a fine grid the highest points are all neighbours. The leaders, one from each of `spread`
    equal runs of consecutive candidates, find the other peaks.
    """
    trials, shared = trials.split()
    run = -(-len(trials) // spread)
    leaders, leading = [], []
    highest, high = np.empty(0, dtype=np.intp), np.empty(0)
    floor = -1.0
    for start, score in _scores(trials, L, tick):
        local = _leaders(score, run)
        leaders.append(start + local)
        leading.append(score[local])
        if leading[-1].max() > floor:
            above = np.flatnonzero(score > floor)
            highest, high = _top(
                np.concatenate([highest, start + above]), np.concatenate([high, score[above]]), best
            )
            if len(high) == best:
                floor = high.min()
    chosen, _ = _top(np.concatenate(leaders), np.concatenate(leading), 2 * spread)
    return float(high.max() + np.square(shared @ L).sum()), union(highest, chosen)


def price_all(
    trials: Candidates,
    best: Best,
    dual: tuple[Floats, Floats],
    highest: int,
    spread: int,
    tick: Tick,
) -> Prices:
    """Price all the candidates with a factor and multipliers, and offer their bound to `best`.

    It finds about so many of the `highest` points, and the leaders of `spread` runs of candidates.
    """
    L, multipliers = dual
    if (presolved := best.presolved) is None:
        top, found = price(trials, L, highest, spread, tick)
        best.offer_bound(L, top)
        return Prices(top, found)
    top, multipliers, gains = presolved.postsolve(all_scores(trials, L, tick), multipliers)
    best.offer_bound(L, top, multipliers)
    filling = presolved.prepared.filling(gains, CAPACITY, highest)
    leaders = _leaders(gains, -(-len(gains) // spread))
    found = union(filling, leaders, row_leaders(presolved.given, gains, OF_A_ROW))
    return Prices(top, found[gains[found] > -np.inf], True, gains / top)


def row_leaders(limits: Constraints, scores: Floats, count: int) -> Indices:
    """The `count` highest candidates among those that each row of the constraints involves."""
    rows = np.split(limits.A.indices, limits.A.indptr[1:-1])
    return np.concatenate([_top(members, scores[members], count)[0] for members in rows])


def all_scores(trials: Candidates, L: Floats, tick: Tick = None) -> Floats:
    """tr(H(x) LLᵀ) for every candidate."""
    trials, shared = trials.split()
    return (
        np.concatenate([part for _, part in _scores(trials, L, tick)]) + np.square(shared @ L).sum()
    )


def sample(n: int, count: int) -> Indices:
    """`count` sorted indices, one from each equal run, in step with no grid's period."""
    if count >= n:
        return np.arange(n)
    steps = np.arange(count)
    edges = steps * n // count
    offsets = (steps * steps * ((np.sqrt(5) - 1) / 2)) % 1
    return edges + (offsets * (n // count)).astype(np.intp)


def union(*parts: Indices) -> Indices:
    """The sorted distinct indices; quicker than np.unique, which hashes."""
    joined = np.sort(np.concatenate(parts))
    return joined[np.concatenate([[True], joined[1:] != joined[:-1]])]


def _scores(trials: Candidates, L: Floats, tick: Tick) -> Iterator[tuple[int, Floats]]:
    """The scores in order, gathered from several blocks so that selection runs less often."""
    first, stop, parts = 0, 0, []
    gathered = min(2**16, FLOPS_A_TICK // (L.size * trials.shape[1]))
    for part in _block_scores(trials, L):
        parts.append(part)
        stop += len(part)
        if stop - first >= gathered or stop == len(trials):
            yield first, np.concatenate(parts)
            first, parts = stop, []
            if tick:
                tick()


def _block_scores(trials: Candidates, L: Floats) -> Iterator[Floats]:
    if trials.sparse is None:
        yield from (scores(rows, L) for _, rows in trials.blocks())
        return
    for start in range(0, len(trials), SPARSE_BLOCK):
        yield np.square(trials.sparse[start : start + SPARSE_BLOCK] @ L).sum(axis=1)


def _leaders(score: Floats, run: int) -> Indices:
    whole = len(score) - len(score) % run
    found = score[:whole].reshape(-1, run).argmax(axis=1) + np.arange(0, whole, run)
    return found if whole == len(score) else np.append(found, whole + score[whole:].argmax())


def _top(indices: Indices, values: Floats, count: int) -> tuple[Indices, Floats]:
    if len(values) <= count:
        return indices, values
    top = np.argpartition(values, -count)[-count:]
    return indices[top], values[top]
