"""Exact designs: a whole number of runs at each candidate. docs/exact-designs.md has the method."""

from eopt.exact.design import ExactDesign, exact_design
from eopt.exact.result import Interrupted, RunSheet
from eopt.exact.sheet import find_sheet, rate_sheet
from eopt.exact.spaces.lattice import Axis
from eopt.exact.spaces.space import Space

__all__ = [
    "Axis",
    "ExactDesign",
    "Interrupted",
    "RunSheet",
    "Space",
    "exact_design",
    "find_sheet",
    "rate_sheet",
]
