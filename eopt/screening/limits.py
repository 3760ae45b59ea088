"""What screening leaves out with many parameters. Leaving a rule out only keeps more points."""

from eopt.core.reduced import Reduced

ALL_RULES_UP_TO = 100  # parameters; here the ellipsoid takes a gigabyte, and grows as m⁴
LP_VECTORS = 100  # in the paper's linear program, which may use any of M's eigenvectors
FEW_ROWS = 10  # a trial's rows, with the prior's rank; the eigenvalue costs their square
MAX_PASS = 5e10  # products in one of the dozen passes that the rules make over such trials

# The gap asked of the solver. The last digits are dear unless the trials' rows are few in all.
PILOT_GAP, ROUGH_GAP, FEW_IN_ALL = 1e-9, 1e-2, 4000

ELLIPSOID, EXACT, EIGENVALUE = "the ellipsoid", "the exact optimum", "the largest eigenvalue"
SPECTRAL, THEOREM = "the spectral rule", "Theorem 1"
CLOSE_PILOT = f"solving past a gap of {ROUGH_GAP:g}"


def too_dear(problem: Reduced) -> list[str]:
    """The rules and steps that are left out for this problem."""
    n, r, m = problem.trials.shape
    if m <= ALL_RULES_UP_TO:
        return []
    names = [ELLIPSOID, EXACT, EIGENVALUE] if r > FEW_ROWS else [ELLIPSOID, EXACT]
    if r > FEW_ROWS and n * r * m * m > MAX_PASS:
        return [*names, SPECTRAL, THEOREM]
    return [*names, CLOSE_PILOT] if n * problem.given.shape[1] > FEW_IN_ALL else names


def pilot_gap(problem: Reduced) -> float:
    return ROUGH_GAP if CLOSE_PILOT in too_dear(problem) else PILOT_GAP


def skipped(problem: Reduced, rule: str, solves: bool) -> tuple[str, ...]:
    """The rules and steps that are left out, of those that this call would have used."""
    wanted = [THEOREM, CLOSE_PILOT] if solves else [THEOREM]
    if rule == "best":
        wanted += [ELLIPSOID, EXACT, EIGENVALUE, SPECTRAL]
    return tuple(name for name in too_dear(problem) if name in wanted)
