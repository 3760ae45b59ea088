"""How good a plan is by other measures than λ1."""

from eopt.models.sheets.diagnostics.figures import Diagnostics
from eopt.models.sheets.diagnostics.summary import summary

__all__ = ["Diagnostics", "summary"]
