"""Numerical tools that know no design theory."""
