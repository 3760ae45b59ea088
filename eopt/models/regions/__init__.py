"""Design regions: the possible trials, given as a table, by their factors, or as an array."""
