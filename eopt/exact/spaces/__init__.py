"""Run sheets on a region that is given by its factors, and need never be listed."""
