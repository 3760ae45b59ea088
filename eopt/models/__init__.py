"""From factors or a table to a design: DataFrames in, DataFrames out."""

from eopt.models.problem import Problem
from eopt.models.results import Kept, Plan
from eopt.models.terms.local import Logistic, Nonlinear, Poisson

__all__ = ["Kept", "Logistic", "Nonlinear", "Plan", "Poisson", "Problem"]
