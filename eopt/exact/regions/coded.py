"""A region in coded units, where each axis runs from -1 to 1, with its quadratic constraints.

A constraint's formula is found by differences, and kept only if it also fits at random points. Each
then reads c + bᵀx + xᵀQx ≥ 0. They guide gradient steps, and tighten branch and bound.
"""

import numpy as np

from eopt.exact.regions.lattice import Lattice
from eopt.numerics.checks import Floats

CHECKS = 400  # random points at which a fitted formula must agree with the constraint
TOLERANCE = 1e-9  # of that agreement, relative to the constraint's range; c is raised by as much
MAX_PAIRED = 150  # with more axes than this, constraints are fitted without cross products
MARGIN = 1e-6  # the slack that projection aims to leave in a constraint that was broken


class CodedRegion:
    """The map to coded units, and those constraints of a region that are linear or quadratic.

    Other constraints are left out, so these may allow more than the region does.

    centre, half: each axis's midpoint and half-width.
    free: whether each axis is numeric and has several levels.
    c, b, Q: a row for each constraint c + bᵀx + xᵀQx ≥ 0. A mixture's sum gives the last two.
    quadratic: whether each constraint has a quadratic part.
    """

    def __init__(self, space: Lattice) -> None:
        self.centre, half = space.ends.mean(axis=0), np.diff(space.ends, axis=0)[0] / 2
        self.half, d = np.where(half > 0, half, 1), len(half)
        self.free = np.array([not axis.categorical for axis in space.axes]) & (half > 0)
        self.c, self.b, self.Q = np.empty(0), np.empty((0, d)), np.empty((0, d, d))
        if space.slack is not None:
            self._fit(space)
        self.inequalities = range(len(self.c))  # the rows, without those of a mixture's sum
        self.normal = np.zeros(d)  # of a mixture's plane, with unit length
        self.normal[list(space.mixture)] = half[list(space.mixture)]
        if size := np.linalg.norm(self.normal):
            self.normal /= size
            off = (self.centre[list(space.mixture)].sum() - space.total) / size
            self.c = np.append(self.c, [off + TOLERANCE, TOLERANCE - off])
            self.b = np.vstack([self.b, self.normal, -self.normal])
            self.Q = np.concatenate([self.Q, np.zeros((2, d, d))])
        self.quadratic = [bool(Q.any()) for Q in self.Q]

    def code(self, points: Floats) -> Floats:
        return (points - self.centre) / self.half

    def decode(self, x: Floats) -> Floats:
        return self.centre + x * self.half

    def at(self, x: Floats, row: int) -> tuple[Floats, Floats]:
        """One constraint's values at coded points, and its gradients."""
        c, b = self.c[row], self.b[row]
        if not self.quadratic[row]:
            return c + x @ b, np.broadcast_to(b, x.shape)
        bend = x @ self.Q[row]
        return c + np.einsum("ij,ij->i", x, b + bend), b + 2 * bend

    def inside(self, x: Floats, rows: range) -> np.ndarray:
        """Whether each coded point meets all the constraints with these row numbers."""
        inside = np.ones(len(x), dtype=bool)
        for row in rows:
            inside &= self.at(x, row)[0] >= 0
        return inside

    def project(self, x: Floats, sweeps: int = 2, margin: float = MARGIN) -> Floats:
        """Move coded points towards the allowed region, by cyclic projection within [-1, 1]^d.

        Each of the `sweeps` projects onto the linearisation of each broken constraint in turn,
        aiming at a slack of `margin`. The result may still break some.
        """
        x = x.clip(-1, 1)
        for row in list(range(len(self.c))) * sweeps:
            values, slopes = self.at(x, row)
            if (values < 0).any():
                slopes = slopes * (self.free & (x * np.sign(slopes) < 1))
                lengths = np.einsum("ij,ij->i", slopes, slopes) + 1e-12
                x = (x + slopes * ((margin - values) * (values < 0) / lengths)[:, None]).clip(-1, 1)
        return x

    def _fit(self, space: Lattice) -> None:
        """Set c, b and Q by finite differences of `space.slack`.

        A constraint is kept only if its quadratic also matches it at random points.
        """
        assert space.slack is not None
        d, rng = len(self.free), np.random.default_rng(0)
        unit, (i, j) = np.diag(self.free * 1.0), np.triu_indices(d * (d <= MAX_PAIRED), 1)
        checks = rng.uniform(-1.5, 1.5, (CHECKS, d)).clip(-1, 1) * self.free
        x = np.concatenate([np.zeros((1, d)), unit, -unit, unit[i] + unit[j], checks])
        others = space.settings(rng.integers(space.lengths, size=x.shape))
        with np.errstate(all="ignore"):
            g = np.asarray(space.slack(np.where(self.free, self.decode(x), others)), dtype=float)
        g = g.reshape(len(x), -1)
        g = g[:, np.isfinite(g).all(axis=0) & g.any(axis=0)]
        g = g / np.abs(g).max(axis=0)
        (c,), up, down, pairs, seen = np.split(g, np.cumsum([1, d, d, len(i)]))
        b, Q = (up - down).T / 2, np.zeros((len(c), d, d))
        Q[:, i, j] = Q[:, j, i] = (pairs - up[i] - up[j] + c).T / 2
        Q[:, range(d), range(d)] = ((up + down) / 2 - c).T
        Q[np.abs(Q) < 1e-3 * TOLERANCE / d**2] = 0
        fitted = c + checks @ b.T + np.einsum("cki,ki->kc", checks @ Q, checks)
        good = (np.abs(fitted - seen) <= TOLERANCE / 10).all(axis=0)
        self.c, self.b, self.Q = c[good] + TOLERANCE, b[good], Q[good]
