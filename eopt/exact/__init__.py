"""Exact designs: a whole number of runs at each candidate. docs/exact-designs.md has the method."""

from eopt.exact.design import ExactDesign, exact_design
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.exact.result import Interrupted, RunSheet
from eopt.exact.sheet import find_sheet, rate_sheet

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
