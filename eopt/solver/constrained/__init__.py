"""The solver under caps and linear constraints. docs/constraints.md has the method."""
