"""Whether an uncoded formula's units or baseline steer its design."""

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
TOLERANCE = 1e-4  # of the two trial designs
MOST_SOLVED = 16  # parameters; beyond, a change of the criterion is taken to change the design
UNEVEN = 4  # the ratio of the terms' sizes that counts, where coding would change the model


def warn_if_steered(model: Model, K: Floats | None) -> None:
    """Warn if the design for these parameters would be another with the formula coded."""
    chosen = np.ones(len(model.parameters), dtype=bool) if K is None else np.abs(K).sum(axis=1) > 0
    terms = {term for term, wanted in zip(model.terms, chosen, strict=True) if wanted}
    # One parameter has no other to be weighed against, and part of a term names its contrasts.
    if model.twin is None or chosen.sum() < 2 or terms & set(np.array(model.terms)[~chosen]):
        return
    try:
        coded, points = model.twin()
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
    """A with FA = G, if there is one."""
    scale = column_norms(F)
    A = np.linalg.lstsq(F / scale, G, rcond=1e-15)[0]
    # Powers of a factor that is far from zero leave a residual of rounding's making.
    allowed = SAME * norm(G) + 1e-14 * norm(A)
    return A / scale[:, None] if norm(F / scale @ A - G) <= allowed else None


def _designs_differ(G: Floats, typed: Floats, coded: Floats) -> bool:
    """Whether each of two subsystems' optimal designs on the rows G is worse for the other."""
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
