"""A complete search, by branch and bound, for a design of whole runs whose value is over t.

That means S = M - tC ⪰ 0, with C = KKᵀ. Runs are added in a fixed order of the points, depth first,
on batches of nodes. At a node with k runs to go, let S have q negative eigenvalues.

- A trial with r responses lifts at most r of them, so q > kr ends the node.
- If q = k and r = 1, every further run must lift one, which takes fᵀS⁻¹f < -1.
- For any Z ⪰ 0, the k runs must add at least -tr(SZ) to tr(MZ). Two are tried: the dual optimum of
  the approximate design, and the pseudo-inverse of the negative part of S.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eopt.numerics.checks import Floats, Indices
from eopt.numerics.linalg import flat, scores

WORK = 5e9  # at effort 1, in multiplications. That is about a second.
NODE, BATCH = 4000, 3e5  # the fixed work of a node, and of a batch of nodes
BATCH_ENTRIES = 2**18
PROBE = 0.02  # the share of the work that estimates the size of the tree
OVERRUN = 1.5  # a tree is still tried if its estimate is this many times the work
SLACK = 1e-9  # added to S, whose entries are about 1, so that rounding ends no node wrongly


class Nodes(NamedTuple):
    """Partial designs with the same number of runs."""

    M: Floats  # (nodes, m, m)
    chosen: Indices  # (nodes, runs so far), rising
    usable: np.ndarray  # (nodes, n): the points that further runs may have


class CompleteSearch:
    """All is in coordinates in which a good design's total information is about the identity.

    rows, caps: the (n, r, m) regressors of the points, and the most runs that each may have.
    fixed: the information that every design has.
    L: a dual factor. It orders the points, and any is valid.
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
        """Whether the search ended within its work, so that no design has a value over the last t.

        better: is given the points of each design that may be over t, and returns the next t.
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
        """Knuth's estimate of the size of the tree, from a random sample of each of its levels."""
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
        """The points still usable at each node, and the pairs of a node and its next run."""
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
        """In batches, each of these parents with one more run at its point."""
        for start in range(0, len(points), self.batch):
            parent, point = parents[start:][: self.batch], points[start:][: self.batch]
            chosen, rows = np.column_stack([nodes.chosen[parent], point]), self.rows[point]
            full = (chosen == point[:, None]).sum(axis=1) >= self.caps[point]
            later = np.arange(len(self.rows)) >= (point + full)[:, None]
            yield Nodes(nodes.M[parent] + rows.mT @ rows, chosen, usable[parent] & later)
