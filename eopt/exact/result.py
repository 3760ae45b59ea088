"""A run sheet, and what is known of how good it is."""

from dataclasses import dataclass

import numpy as np

from eopt.numerics.checks import Floats, Indices

TIE = 1e-4  # values within this share of the best count as equal, and the determinant decides
LOOSE = 0.02  # a bound further than this above what split runs reach may be far from the best


@dataclass(frozen=True, eq=False)
class RunSheet:
    """A design of whole runs. Its figures are per run, or totals if a budget sets the runs.

    rows: for each new run, its index in a list or its settings in a space; sorted by block.
    blocks: each run's block, from 0, if there are blocks.
    value, worst_direction: as for an `ExactDesign`.
    bound: no design exceeds it. `scope` says where: in the whole "region"; there too if the model
        is "smooth" between the points of a dense table; on the "levels" of a continuous region;
        or "none", in which case it is infinite.
    reached: the value of the best design with split runs that was found, or 0.
    converged: whether the search for the bound reached its tolerance. It holds either way.
    stopped: whether the time limit cut anything short.
    subsystem: the K that the figures are for.
    determinant: the geometric mean of the eigenvalues of which `value` is the least.
    best_value: the largest value found, before any was traded for the determinant.
    reference: the rows of the sheet with the largest determinant found. It needs a survey.
    curve: for the sheets found that no other beats on both counts, from the largest value down,
        value / best_value and the D-efficiency. It needs a survey.
    """

    rows: np.ndarray
    blocks: Indices | None
    value: float
    worst_direction: Floats
    bound: float
    scope: str
    reached: float
    converged: bool
    stopped: bool
    subsystem: Floats
    determinant: float
    best_value: float
    d_efficiency: float | None = None
    reference: np.ndarray | None = None
    curve: Floats | None = None

    @property
    def efficiency(self) -> float:
        """value / bound: the efficiency among designs of this size is at least this."""
        return self.value / self.bound

    @property
    def loose(self) -> bool:
        """Whether the bound may lie well above the best design with split runs."""
        return self.bound * (1 - LOOSE) > max(self.reached, self.best_value)

    def d_efficiency_at(self, trade: float) -> float:
        """The D-efficiency that a survey found within reach of this trade."""
        assert self.curve is not None, "the curve needs survey=True"
        return float(self.curve[self.curve[:, 0] >= 1 - max(trade, TIE), 1].max(initial=0))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the search. `sheet` is the best found until then."""

    def __init__(self, sheet: RunSheet) -> None:
        super().__init__()
        self.sheet = sheet
