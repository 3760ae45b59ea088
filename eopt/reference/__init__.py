"""Harman and Rosa (2018, arXiv:1808.00731), statement by statement, in the paper's symbols.

`points` is an (n, m) array of regressors f(x) or an (n, m, m) array of matrices H(x), and
`weights` holds n nonnegative numbers, which are normalised to a design. Nothing here uses the
fast code, so each can check the other. Read `theorem.py` first.
"""

from eopt.reference.elfving import elfving_deletes, elfving_keep
from eopt.reference.equivalence import corollary_1, equality_points, lemma_1
from eopt.reference.kiefer import kiefer_keep, kiefer_value, multiplicative
from eopt.reference.model import elementary, information
from eopt.reference.sdp import solve_sdp
from eopt.reference.theorem import G, best_alpha, best_y, g, projections, theorem_1

__all__ = [
    "G",
    "best_alpha",
    "best_y",
    "corollary_1",
    "elementary",
    "elfving_deletes",
    "elfving_keep",
    "equality_points",
    "g",
    "information",
    "kiefer_keep",
    "kiefer_value",
    "lemma_1",
    "multiplicative",
    "projections",
    "solve_sdp",
    "theorem_1",
]
