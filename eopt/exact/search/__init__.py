"""The search for exact designs, which have a whole number of runs at each point.

The method is an iterated tabu search over exchanges of runs, and driver.py is the place to start
reading. On small problems, branch and bound then tries to prove the result optimal.
"""
