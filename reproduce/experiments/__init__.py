"""The computations. They know nothing of claims or files."""
