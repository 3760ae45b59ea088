"""The tuned constants of the iterated tabu search.

They affect which design is found and how soon, but never the correctness of a value or a bound.
"""

# The tabu search.
PATIENCE = 25  # a tabu search ends after this many steps without a new best design
MAX_LEAVING = 64  # the most runs that are considered for exchange in one step
# The ranges of the tabu tenure: the steps before a point that left may enter, and the reverse.
TENURE_ENTRY, TENURE_EXIT = (2, 7), (1, 4)
OSCILLATION = 1.4  # the factor by which a penalty grows in a step outside a limit, or else shrinks
PENALTIES = 1e-3, 1e6  # the least and the largest penalty

# Moves are scored by the barrier det(M - tKKᵀ) / det(M). These ranges say how far t lies under λ1,
# in mean leverages of a run, in searches that explore or polish. Each step draws from the range.
# Which suits best differs by problem: balanced designs, as in small blocks, need the widest.
POLISH, MODERATE = (2e-4, 0.05), (0.02, 0.4)
EXPLORE = POLISH, MODERATE, (0.1, 1.0), (2.0, 4.0)
TIGHT, CLOSE = (1e-4, 0.1), 0.999  # TIGHT is for exploring if the floor is over CLOSE × the best λ1
MARGINS = 1e-10, 0.9  # the least and the most that the barrier lies under λ1, as shares of it

# The length of the iterated search at effort 1.
STEPS = 7500  # the steps for a problem small enough for a step's fixed cost to dominate
STEP_WORK = 3e5  # that fixed cost, in multiplications
NEAR_LIMIT = 1.5  # a step near a limit on a sum takes about as long as this many others
SMALL = 1.75  # multiplies the steps if each costs at most STEP_WORK and compares all the points
FEW_STEPS, MOST_WORK = 300, 2e11  # a large problem gets at least FEW_STEPS, within MOST_WORK
STEPS_AN_EXCHANGE = 20  # the most steps for each possible exchange; more would revisit designs
LEAST_STEPS = 4 * PATIENCE  # the steps that a tabu search may take even if its round has none left
ROUNDS, POLISHING = 16, 0.25  # the number of rounds, and the share of them, at the end, that polish
FULL_SCANS = 2  # this many of the last rounds scan every point of a long list
RETURNS = 30  # the search ends once this many restarts have led back to the best design
KEPT_STARTS = 12  # only this many of the best starts are searched from

# Perturbations.
RESTARTS = 0.8  # the share of exploring searches that start afresh
RESTART_MOVES = 6  # runs moved for a restart, for each parameter: a large design keeps the rest
MOVES = 0.3  # the most runs moved in any other perturbation, as a share of those for a restart

# Candidate lists.
ALL_POINTS = 700  # up to this many points, the candidate list holds them all
ALL_GROUPED = 4000  # that limit if runs must stay in groups, each of which needs its own candidates
EACH_SOURCE = 128  # on a long list, about so many each of peaks, replacements and random points
SCAN_ENTRIES = 2**21  # about the most entries of regressors that an ordinary round scans
NEAR, ANYWHERE = 600, 60  # on a stated region: points drawn around the runs, and from all over
LIST_STEPS = 4  # drawing such a candidate list takes about as long as this many steps

# Grid levels.
COARSE, COARSE_TIME = (2, 3, 5), 0.15  # the subgrids' levels, and each one's share of a time limit
# The effort for tabu search as a share of that on a list, without and with gradient descent.
ALONE, BESIDE_GRADIENTS = 0.9, 0.4
FEW_BLOCKS = 100  # a design in many times more blocks starts as copies of one in about so many
MANY_RUNS = 4  # with so many runs for each parameter, the best weights are rounded for a start
SOLVE_WORK = 1.2e8  # with fewer runs, only if n·m² is at most this much for each unit of effort
FEW_POINTS = 100  # on a grid of up to this many points, gradient descent is skipped
MAX_GRID_ROWS = 30  # with more linear constraints than this, a listed grid is searched as a list

# The stages after the search for λ1, with their efforts as shares of its own.
TRADE_EFFORT = 0.6  # for the determinant, if the user gives up some of λ1 for it
# For the searches that break ties in λ1. They stop when one gains less than TIE_GAIN in log det.
TIE_EFFORTS, TIE_GAIN = (0.08, 0.3, 0.3), 0.002
RATING_EFFORT = 0.1  # for λ1 where it is not the objective
# For the curve of the determinant against λ1: each share of λ1 that is given up, and its effort.
CURVE_EFFORTS = {1.0: 0.1, 0.05: 0.06, 0.2: 0.04, 0.4: 0.02}
VALUE_TIME, TRADED_VALUE_TIME = 0.75, 0.5  # λ1's share of a time limit, without and with a trade
