"""The files, figures and report, and their comparison with a fresh run."""
