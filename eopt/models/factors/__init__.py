"""Factors, their names, and arithmetic on them."""
