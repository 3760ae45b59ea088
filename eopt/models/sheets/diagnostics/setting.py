"""What a plan's runs are added to, and the information that they then have together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import Candidates
from eopt.exact import blocks as blocking
from eopt.numerics.checks import Floats, Indices, square_roots
from eopt.numerics.linalg import flat, weighted


@dataclass(frozen=True)
class Setting:
    made: Floats  # (k, r, m)
    made_blocks: Indices  # from 0
    prior: Floats  # rows
    constant: Floats | None  # with blocks, the u with fᵀu = 1, if there is one

    @classmethod
    def of(
        cls,
        some: Floats,
        made: Floats | None,
        made_blocks: ArrayLike | None,
        prior: Floats | None,
        blocked: bool,
    ) -> "Setting":
        """`some` are trials from all over the region, and `prior` is a total."""
        made = some[:0] if made is None else made.reshape(-1, *some.shape[1:])
        labels = np.zeros(len(made)) if made_blocks is None else made_blocks
        numbers = blocking.block_numbers(labels, len(made), "made_blocks").astype(np.intp)
        u = blocking.constant(Candidates(some), made) if blocked else None
        if prior is not None and u is not None:
            prior = blocking.without(prior, u)  # the blocks hide what it says of the level
        rows = flat(some[:0] if prior is None else square_roots(prior[None], "the prior")[0])
        return cls(made, numbers, rows, u)

    def all_blocks(self, blocks: Indices) -> Indices:
        """The blocks of the runs made, then those of the new runs."""
        return np.append(self.made_blocks, blocks + self.made_blocks.max(initial=-1) + 1)

    def information(self, rows: Floats, amounts: Floats, blocks: Indices | None) -> Floats:
        """X with XᵀX for the prior, whose rows come first, and all the runs.

        The blocks' effects are taken out, and average 0 over the runs.
        """
        rows = np.concatenate([self.made, rows])
        amounts = np.append(np.ones(len(self.made)), amounts)
        if blocks is None:
            return np.vstack([self.prior, weighted(rows, amounts)])
        centred, k = blocking.scatter(rows, self.all_blocks(blocks), amounts), len(self.made)
        if self.constant is not None:
            centred[:k] = blocking.clear_of(centred[:k], self.constant)
        within = weighted(centred, amounts)
        level = [] if self.constant is None else [amounts @ flat(rows) / np.sqrt(amounts.sum())]
        return np.vstack([self.prior, within, *level])

    def nuisance(self, blocks: Indices | None) -> int:
        """The degrees of freedom that the blocks take."""
        if blocks is None:
            return 0
        return int(self.all_blocks(blocks).max()) + (self.constant is None or self._astray)

    @property
    def _astray(self) -> bool:
        """Whether the runs made spend a degree of freedom along the constant."""
        if self.constant is None or not len(self.made):
            return False
        within = blocking.scatter(self.made, self.made_blocks, np.ones(len(self.made)))
        return blocking.is_astray(within, self.constant)
