"""The tuned constants of the iterated tabu search. None of them affects a value or a bound."""

# The tabu search.
PATIENCE = 25  # steps without a new best before it ends
MAX_LEAVING = 64  # runs considered for exchange in one step
TENURE_ENTRY, TENURE_EXIT = (2, 7), (1, 4)  # steps before a point may come back, or leave again
OSCILLATION = 1.4  # by which a penalty grows with each step outside a limit, and shrinks inside
PENALTIES = 1e-3, 1e6  # their range

# How far the barrier lies under λ1, in mean leverages of a run. Each step draws from a range.
EXPLORE, POLISH = (0.02, 0.4), (2e-4, 0.05)
TIGHT, CLOSE = (1e-4, 0.1), 0.999  # for exploring above a floor that is this share of the best
# Where the best design is balanced, as in small blocks, a barrier far under λ1 finds it sooner.
BROAD, BROAD_SHARE = (2.0, 4.0), 0.3  # that share of the exploring searches use one
MARGINS = 1e-10, 0.9  # the least and the most that the barrier lies under λ1, as shares of it

# The length of the iterated search at effort 1.
STEPS = 7500  # on a problem small enough for a step's fixed cost to dominate
STEP_WORK = 3e5  # that fixed cost, in multiplications
SMALL = 1.75  # times as many if a step is no dearer than that, and compares all the points
FEW_STEPS, MOST_WORK = 300, 2e11  # the steps that a large problem gets, within that much work
STEPS_AN_EXCHANGE = 20  # the most for each possible exchange; more would only revisit designs
LEAST_STEPS = 4 * PATIENCE  # that a tabu search may take, even when its round has run out
ROUNDS, POLISHING = 16, 0.25  # the last rounds, up to this share of them, polish
FULL_SCANS = 2  # the last rounds, which look at every candidate of a list
RETURNS = 30  # restarts that lead back to the best design, for it to be accepted
KEPT_STARTS = 12  # the best so many are searched from

# Perturbations.
RESTARTS = 0.8  # the share of exploring searches that start afresh
RESTART_MOVES = 6  # runs moved for a restart, for each parameter: a large design keeps the rest
MOVES = 0.3  # the most moved otherwise, as a share of that

# Candidate lists.
ALL_POINTS = 700  # up to this many points, the candidate list holds them all
ALL_GROUPED = 4000  # the same if runs keep to groups, each of which needs its own candidates
EACH_SOURCE = 128  # on a longer list of points, about this many come from each source
SCAN_ENTRIES = 2**21  # of the points scanned in an ordinary round
NEAR, ANYWHERE = 600, 60  # on a stated region: points drawn around the runs, and from all over
LIST_STEPS = 4  # drawing those takes about as long as this many steps

# Grid levels.
COARSE, COARSE_TIME = (2, 3, 5), 0.15  # the subgrids' levels, and each one's share of a time limit
ALONE, BESIDE_GRADIENTS = 0.9, 0.4  # the effort for exchanges, as a share of that on a list
FEW_BLOCKS = 100  # a design in many times more blocks starts as copies of one in about so many
MANY_RUNS = 4  # with so many for each parameter, the best weights are solved for and rounded
SOLVE_WORK = 1.2e8  # with fewer, only if n·m² is at most this much for each unit of effort
FEW_POINTS = 100  # on a grid up to this size, exchanges beat gradients
MAX_GRID_ROWS = 30  # with more constraints than this, a grid that can be listed is searched as one

# The stages after the search for λ1, with their efforts as shares of its own.
TRADE_EFFORT = 0.6
TIE_EFFORTS, TIE_GAIN = (0.08, 0.3, 0.3), 0.002  # each after the first needs that gain in log det
RATING_EFFORT = 0.1  # for λ1 where it is not the objective
CURVE_EFFORTS = {1.0: 0.1, 0.05: 0.06, 0.2: 0.04, 0.4: 0.02}  # for each trade on the curve
VALUE_TIME, TRADED_VALUE_TIME = 0.75, 0.5  # the share of a time limit for λ1, and with a trade
