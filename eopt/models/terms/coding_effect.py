"""A warning for an uncoded formula whose design depends on its units or baseline levels.

E-optimality is not invariant under a linear change of the parameters. So the optimal designs for
the formula as typed and in coded units are compared, each by its efficiency under the other's
criterion.
"""

import numpy as np
from numpy.linalg import norm

import eopt
from eopt.core.criterion import criterion
from eopt.errors import EoptError
from eopt.models.terms.model import Model
from eopt.numerics.checks import Floats
from eopt.numerics.linalg import column_norms
from eopt.tables.warning import pandas_turn, warn

SAME = 1e-6  # the relative residual within which two models hold the same functions
HARMED, TIED = 0.99, 0.999  # efficiencies; see `_designs_differ`
TOLERANCE = 1e-4  # of the solver, for the two designs that are compared
MOST_SOLVED = 16  # parameters; beyond, a change of the criterion is taken to change the design
UNEVEN = 4  # the ratio of the terms' sizes that counts, where coding would change the model


def warn_if_coding_matters(model: Model, K: Floats | None) -> None:
    """Warn if coding the formula would change the optimal design for the parameters of interest.

    Those are the ones that the subsystem's matrix K involves, or all if it is None. If coding would
    change the model itself, the warning is given where the terms differ widely in size.
    """
    chosen = np.ones(len(model.parameters), dtype=bool) if K is None else np.abs(K).sum(axis=1) > 0
    terms = {term for term, wanted in zip(model.terms, chosen, strict=True) if wanted}
    # Units cannot change the design for one parameter. A subsystem with only some of a term's
    # parameters shows that the user wants that term's contrasts as they are.
    if model.coded_form is None or chosen.sum() < 2 or terms & set(np.array(model.terms)[~chosen]):
        return
    try:
        coded, points = model.coded_form()
        F, G = model.regressors(points), coded.regressors(points)
        own, other = np.eye(len(chosen))[:, chosen], np.eye(len(chosen))
        other = other[:, [term in terms for term in coded.terms]]
        if (A := change_of_basis(F, G)) is None:
            sizes = np.abs(F[:, chosen]).max(axis=0)
            if sizes.max() > UNEVEN * sizes.min() > 0:
                warn(
                    "the formula's terms differ widely in size, so its units steer the design; "
                    "rescale them, or give --coded, which also moves each factor's zero to the "
                    "middle of its range. --raw-units keeps them without this warning"
                )
        elif _designs_differ(G, A.T @ own, other):
            found = {"baseline levels" if factor.levels else "units" for factor in model.factors}
            causes = sorted(found, reverse=True)
            warn(
                f"the formula is taken as typed, and its {' or '.join(causes)} steer the design; "
                "give --coded to treat all factors and levels alike, or --raw-units if these "
                "parameters are the ones that you want"
            )
    except EoptError:  # the problem itself will say what is wrong with it
        return


def change_of_basis(F: Floats, G: Floats) -> Floats | None:
    """The matrix A with FA = G, by least squares, or None if F's columns do not span G's."""
    scale = column_norms(F)
    A = np.linalg.lstsq(F / scale, G, rcond=1e-15)[0]
    # Powers of a factor that is far from zero leave a residual of rounding's making.
    allowed = SAME * norm(G) + 1e-14 * norm(A)
    return A / scale[:, None] if norm(F / scale @ A - G) <= allowed else None


def _designs_differ(G: Floats, typed: Floats, coded: Floats) -> bool:
    """Whether the E-optimal designs on the regressors G differ for two subsystem matrices.

    They do if the design for `typed` has an efficiency under `HARMED` for `coded`, and the design
    for `coded` has one under `TIED` for `typed`. Nothing is solved if the two criteria are nearly
    the same, which gives false, or else if there are over `MOST_SOLVED` parameters, which gives
    true.
    """
    C, D = (K @ K.T / norm(K) ** 2 for K in (typed, coded))
    if norm(C - D, 2) < (1 - HARMED) * norm(D, 2):
        return False
    if G.shape[1] > MOST_SOLVED:
        return True

    def efficiency(design: eopt.Design, K: Floats, best: eopt.Design) -> float:
        return criterion(G[design.support] * np.sqrt(design.weights)[:, None], K)[0] / best.value

    with pandas_turn(False):
        one, other = (eopt.solve(G, TOLERANCE, subsystem=K) for K in (typed, coded))
    return efficiency(one, coded, other) < HARMED and efficiency(other, typed, one) < TIED
