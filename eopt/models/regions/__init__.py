"""Where the trials are: a table, a grid or an array."""
