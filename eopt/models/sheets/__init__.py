"""Tables of runs, given or returned: their reading, rules, blocks, plots and diagnostics."""
