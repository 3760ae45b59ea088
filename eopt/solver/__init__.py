"""Column generation, with descent and an interior-point method. docs/solver.md describes it."""
