"""A complete search, by branch and bound, for an exact design whose value is over t.

With M the total information and C = KKᵀ, that means S = M - tC ⪰ 0. Runs are added in a fixed order
of the points, depth first, on batches of nodes. At a node with k runs to go, let S have q negative
eigenvalues. Three tests prune the tree.

- A trial with r responses makes at most r of them nonnegative, so a node with q > kr is pruned.
- If q = k and r = 1, every further run f must make one nonnegative, which takes fᵀS⁻¹f < -1.
- For any Z ⪰ 0, the k runs must add at least -tr(SZ) to tr(MZ). Two Z are tried: the dual optimum
  of the approximate design, and the pseudo-inverse of the negative part of S.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, scores

WORK = 5e9  # the limit on the work at effort 1, in multiplications. That is about a second.
NODE, BATCH = 4000, 3e5  # the fixed work of a node, and of a batch of nodes
BATCH_ENTRIES = 2**18  # the most nodes in a batch, times the number of entries of the regressors
PROBE = 0.02  # the share of the work that estimates the size of the tree
OVERRUN = 1.5  # a tree is still tried if its estimated work is up to this many times the limit
SLACK = 1e-9  # added to S, whose entries are about 1, so that rounding prunes no node wrongly


class Nodes(NamedTuple):
    """A batch of nodes of the tree: partial designs that all have the same number of runs."""

    M: Floats  # (nodes, m, m): the information so far
    chosen: Indices  # (nodes, runs so far): each run's point, in rising order
    usable: np.ndarray  # (nodes, n): the points that further runs may have


class CompleteSearch:
    """Branch and bound over all designs of `runs` runs on n points.

    The arguments must be in coordinates where a good design's total information is about I.

    rows, caps: the (n, r, m) regressors of the points, and the most runs that each may have.
    fixed: the (m, m) information that every design has.
    C: KKᵀ, for the subsystem K.
    L: a dual factor. It orders the points and gives Z = LLᵀ. Any is valid; a good one prunes more.
    """

    def __init__(
        self, rows: Floats, caps: Floats, runs: int, fixed: Floats, C: Floats, L: Floats
    ) -> None:
        self.order = np.argsort(-scores(rows, L), kind="stable")
        self.rows, self.caps, self.runs = rows[self.order], caps[self.order], runs
        self.C, self.Z, self.dual = C, L @ L.T, scores(self.rows, L)
        self.root = Nodes(fixed[None], np.empty((1, 0), dtype=np.intp), self.caps[None] > 0)
        n, r, m = rows.shape
        self.node_work = NODE + 20 * m**3 + 8 * n * r * (m + 8)
        self.batch = max(1, BATCH_ENTRIES // rows.size)

    def run(
        self, t: float, effort: float, better: Callable[[Indices], float], stop: Callable[[], bool]
    ) -> bool:
        """Search for designs with a value over t, and return whether the whole tree was covered.

        If it was, no design has a value over the last t. A tree that seems too large is not tried.

        effort: multiplies the limit on the work.
        better: is given the points of each design that may be over t, and returns the next t.
        stop: returns whether to give up now.
        """
        work = WORK * effort
        if not self._may_finish(t, work):
            return False
        stack = [iter([self.root])]
        while stack and work > 0 and not stop():
            if (nodes := next(stack[-1], None)) is None:
                stack.pop()
                continue
            work -= BATCH + len(nodes.M) * self.node_work
            if nodes.chosen.shape[1] < self.runs:
                stack.append(self._children(nodes, *self._branches(nodes, t)))
                continue
            least = np.linalg.eigvalsh(nodes.M - t * self.C)[:, 0]
            for leaf in np.argsort(-least)[: np.count_nonzero(least >= -SLACK)]:
                if np.linalg.eigvalsh(nodes.M[leaf] - t * self.C)[0] >= -SLACK:  # t may have risen
                    t, work = better(self.order[nodes.chosen[leaf]]), work - BATCH
                if work < 0 or stop():
                    return False
        return not stack

    def _may_finish(self, t: float, work: float) -> bool:
        """Whether the tree seems small enough to search with this much work.

        Its size is estimated by Knuth's method, from a random sample of the nodes at each depth.
        """
        if self.runs * (BATCH + self.node_work) >= work:
            return False
        width = int(np.clip(PROBE * work / self.runs / self.node_work, 1, self.batch))
        nodes, each, total, rng = self.root, 1.0, 0.0, np.random.default_rng(0)
        for _ in range(self.runs):
            usable, parents, points = self._branches(nodes, t)
            total += BATCH + each * len(points) * self.node_work
            if not len(points) or total > OVERRUN * work or nodes.chosen.shape[1] + 1 == self.runs:
                return total <= OVERRUN * work
            kept = rng.permutation(len(points))[:width]
            nodes = next(self._children(nodes, usable, parents[kept], points[kept]))
            each *= len(points) / len(kept)
        return False

    def _branches(self, nodes: Nodes, t: float) -> tuple[np.ndarray, Indices, Indices]:
        """Apply the pruning tests to a batch of nodes.

        Returns a (nodes, n) mask of the points that are still usable, and then two arrays with the
        parent node and the added point of each child that passes.
        """
        (n, r, m), k = self.rows.shape, self.runs - nodes.chosen.shape[1]
        S = nodes.M - t * self.C + SLACK * np.eye(m)
        values, V = np.linalg.eigh(S)
        values = np.where(np.abs(values) < 1e-30, 1e-30, values)
        short, squares = (values < 0).sum(axis=1), np.square(flat(self.rows) @ V)
        parts = np.stack([values < 0, values > 0], axis=2) / np.abs(values)[:, :, None]
        lifts, others = (squares @ parts).reshape(len(S), n, r, 2).sum(axis=2).transpose(2, 0, 1)
        usable = nodes.usable & (short <= k * r)[:, None]
        if r == 1:
            usable &= (short < k)[:, None] | (lifts * (1 + SLACK) > 1 + others)
        allowed = usable.copy()
        for gains, needed in [(lifts, short), (self.dual, -np.einsum("kij,ij->k", S, self.Z))]:
            later = np.maximum.accumulate((gains * usable)[:, ::-1], axis=1)[:, ::-1]
            allowed &= (gains + (k - 1) * later) * (1 + SLACK) >= needed[:, None]
        return usable, *allowed.nonzero()

    def _children(
        self, nodes: Nodes, usable: np.ndarray, parents: Indices, points: Indices
    ) -> Iterator[Nodes]:
        """Yield, in batches, the nodes made by adding a run at `points[i]` to node `parents[i]`."""
        for start in range(0, len(points), self.batch):
            parent, point = parents[start:][: self.batch], points[start:][: self.batch]
            chosen, rows = np.column_stack([nodes.chosen[parent], point]), self.rows[point]
            full = (chosen == point[:, None]).sum(axis=1) >= self.caps[point]
            later = np.arange(len(self.rows)) >= (point + full)[:, None]
            yield Nodes(nodes.M[parent] + rows.mT @ rows, chosen, usable[parent] & later)
