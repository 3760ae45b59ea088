"""Tables of runs: those that we are given, and those that we return."""
