"""The names that 0.1.0 had here. eopt itself uses `eopt.core.given`."""

import numpy as np

from eopt.core.given import checker_data, given_blocks, given_numbers, information
from eopt.core.reduced import Reduced
from eopt.numerics.checks import Floats, Indices
from eopt.numerics.rational import fractions

__all__ = ["checker_data", "design_matrix", "given_blocks", "given_numbers", "information"]


def design_matrix(problem: Reduced, support: Indices, weights: Floats) -> np.ndarray:
    """M for these shares of trials, with the prior and per unit of budget, as fractions."""
    spent = fractions(weights) * (1 if problem.costs is None else fractions(problem.costs[support]))
    return information(problem, support).T @ (spent / spent.sum())
