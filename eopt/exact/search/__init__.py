"""The search for whole runs: an iterated tabu search on each level of the region."""
