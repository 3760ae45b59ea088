"""From factors or a table to a design: DataFrames in, DataFrames out."""

from eopt.models.factors.ranges import Range
from eopt.models.inferred import problem_around
from eopt.models.problem import Problem
from eopt.models.results import Kept, Plan, SheetInterrupted
from eopt.models.sheets.diagnostics import Diagnostics
from eopt.models.terms.local import Logistic, Nonlinear, Poisson

__all__ = [
    "Diagnostics",
    "Kept",
    "Logistic",
    "Nonlinear",
    "Plan",
    "Poisson",
    "Problem",
    "Range",
    "SheetInterrupted",
    "problem_around",
]
