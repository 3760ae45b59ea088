"""Upper bounds on the value of any design of whole runs."""
