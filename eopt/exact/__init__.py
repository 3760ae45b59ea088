"""Exact designs: a whole number of runs at each candidate. docs/exact-designs.md has the method."""

from eopt.exact.design import ExactDesign, exact_design

__all__ = ["ExactDesign", "exact_design"]
