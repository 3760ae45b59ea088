"""The ellipsoid rule: enclose every dual optimum, and delete what none of them makes tight.

With x the packed N in the pilot's basis, every dual optimum has ‖Ax - b‖ ≤ γ. A has a row
w_j·Ĥ_j for each heavy pilot point, with b_j = w_j, and then a diagonal block, with b = 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy.linalg import lapack

from eopt.numerics.checks import EPS, Floats
from eopt.numerics.linalg import ROOT2, pack, pack_trials, packed_size, triangle, unpack
from eopt.numerics.rounding import Transformed
from eopt.screening.pilot import Pilot

MARGIN = 1 + 1e-6  # covers the rounding in norms and in the last few scalar operations


@dataclass(frozen=True)
class Ellipsoid:
    """Every packed dual optimum is centre + axes @ z for some ‖z‖ ≤ 1."""

    centre: Floats
    axes: Floats
    reach: float  # at least ‖axes‖
    rounding: float  # per unit of tr Ĥ, in either test below

    def roughly_keeps(self, seen: Transformed) -> np.ndarray:
        """The test against the ball around the ellipsoid: O(m²) a trial."""
        m, k, _ = seen.Y.shape
        NY = unpack(self.centre, m) @ seen.Y.reshape(m, -1)
        at_centre = np.einsum("ikr,ikr->k", NY.reshape(m, k, -1), seen.Y)
        return self._keeps(seen, at_centre + self.reach * seen.size)

    def keeps(self, seen: Transformed) -> np.ndarray:
        """The test against the ellipsoid itself: O(m⁴) a trial."""
        H = _packed(seen)
        return self._keeps(seen, self.centre @ H + norm(self.axes.T @ H, axis=0))

    def _keeps(self, seen: Transformed, most: Floats) -> np.ndarray:
        return ~(most + self.rounding * seen.size + seen.slop < 1 - 4 * EPS)


def enclose(pilot: Pilot, h: float) -> Ellipsoid | None:
    """The ellipsoid of a pilot and a bound h ≥ λ*; None if rounding leaves no proof."""
    m = len(pilot.kappa)
    p = packed_size(m)
    gap = 1 - pilot.floor / h
    level = pilot.floor * (1 - min(max(gap, 4 * p * p * EPS), 0.5))  # ℓ, just under the value
    sigma = 1 - level * pilot.kappa * (1 + 4 * EPS)  # M - ℓ·KKᵀ ⪰ diag(sigma)

    w = pilot.weights[: 4 * p + 512]  # leaving out the light points' terms is safe
    seen = pilot.see(pilot.problem.trials.take(pilot.support[: len(w)]))
    diagonal = pack(np.sqrt(np.outer(sigma, sigma))) * (1 - 8 * EPS)
    diagonal[m:] /= ROOT2
    A = np.concatenate([_packed(seen).T * w[:, None], np.diag(diagonal)])
    b = np.concatenate([w, np.zeros(p)])
    gamma = 1 - level / h + norm(w * seen.slop) * MARGIN + 8 * EPS

    # Any centre and any P would do. These two make AP nearly orthonormal; measure how nearly.
    R = triangle(np.column_stack([A, b]))
    P, failed = lapack.dtrtri(R[:p, :p])
    if failed:
        return None
    centre = lapack.dtrtrs(R[:p, :p], R[:p, p])[0]
    Q = A @ P
    Q_error = p * EPS * norm(np.abs(A) @ np.abs(P))
    skew = norm(Q.T @ Q - np.eye(p)) + len(A) * EPS * norm(Q) ** 2
    if not (skew < 0.5 and Q_error < 0.25):
        return None
    least = np.sqrt(1 - skew) - Q_error  # at most the smallest singular value of AP

    # With residual = A·centre - b and z = ‖A(x - centre)‖:  z² - 2·lean·z + ‖residual‖² ≤ γ².
    residual = A @ centre - b
    gamma += (p + 2) * EPS * norm(np.abs(A) @ np.abs(centre) + b)
    length = float(norm(residual))
    lean = (norm(residual @ Q) + (Q_error + len(A) * EPS * norm(Q)) * length) / least
    radius = lean + np.sqrt(lean**2 + max((gamma * MARGIN) ** 2 - length**2, 0.0))
    axes = P * (radius / least * MARGIN)
    reach = float(norm(axes)) * MARGIN
    rounding = (2 * p + m * seen.Y.shape[2] + 8) * EPS * (float(norm(centre)) + reach)
    return Ellipsoid(centre, axes, reach, rounding)


def _packed(seen: Transformed) -> Floats:
    return pack_trials(np.ascontiguousarray(seen.Y.transpose(0, 2, 1)))
