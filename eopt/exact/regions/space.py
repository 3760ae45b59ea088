"""The ways to find points in a region without listing it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from eopt.errors import InputError
from eopt.exact.regions.lattice import Lattice, from_keys, keys
from eopt.exact.regions.quadratic import Fences
from eopt.numerics.checks import Floats, Indices

DRAWS = 12  # batches of random points to try before growing the few allowed ones by small moves
SNAP_TRIES, SNAP_RADII = 12, 6  # roundings tried at each distance from a point that is not allowed
CLIMB_TRIES, CLIMB_ROUNDS, CLIMB_PATIENCE = 24, 80, 4
# The shares of moves that go to the next level, and to an end or the middle of the axis. The rest
# go any distance, with each order of magnitude as likely as another.
NEXT, LANDMARK = 0.45, 0.25


class Space(Lattice):
    """A `Lattice` that can be sampled, rounded to and climbed."""

    @cached_property
    def fences(self) -> Fences:
        return Fences(self)

    def between(self, x: Floats) -> Floats:
        """The settings of coded points. Numeric ones may lie between the levels."""
        points = self.fences.decode(x).clip(*self.ends)
        for i in np.flatnonzero(~self.fences.free).tolist():
            axis = self.axes[i]
            points[:, i] = axis.levels[np.rint(axis.position(points[:, i])).astype(np.intp)]
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Random allowed points: uniform, or where few are allowed, about so."""
        points = self._draw(lambda: self._kept(self._uniform(count, rng)), count)
        if len(points) < count:
            points = rng.choice(self.scatter(count, rng), count)
            for _ in range(20 * len(self.axes)):
                points = self._wander(points, rng, landmarks=0)
        return points[:count]

    def scatter(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` different allowed points, many at corners, edges, faces and centres."""
        points = self._draw(lambda: self.snap(self._landmarks(count, rng), rng, tries=1), count)
        if not len(points):
            raise InputError(
                f"no allowed point was found among {DRAWS * count:,} tried; the region is empty, "
                "or too small a part of the factors' ranges"
            )
        for _ in range(4 * DRAWS):
            points = from_keys(np.unique(keys(points)))
            if len(points) >= count:
                break
            points = np.concatenate([points, self._wander(rng.choice(points, count), rng)])
        return rng.permutation(from_keys(np.unique(keys(points))))[:count]

    def snap(self, points: Floats, rng: np.random.Generator, tries: int = SNAP_TRIES) -> Floats:
        """Allowed points near these. Where none is found, the point is left out."""
        snapped, found = self.nearest(points, rng, tries)
        return snapped[found]

    def nearest(
        self, points: Floats, rng: np.random.Generator, tries: int = SNAP_TRIES
    ) -> tuple[Floats, np.ndarray]:
        """A point on the levels near each of these, and whether it is allowed."""
        at = self.positions(points)
        snapped = self.settings(self._round(at))
        found = self.holds(snapped)
        for radius in np.geomspace(0.5, max(1, self.lengths.max() / 2), SNAP_RADII):
            lost = np.flatnonzero(~found)
            if not len(lost):
                break
            near = np.repeat(at[lost], tries, axis=0)
            jolt = rng.uniform(-1, 1, near.shape) * np.minimum(radius, self.lengths)
            places = self._round(
                near + jolt * (rng.random(near.shape) < rng.random((len(near), 1)) + 0.3)
            )
            distance = np.square((places - near) / self.lengths).sum(axis=1)
            distance[~self.holds(self.settings(places))] = np.inf
            best = distance.reshape(-1, tries).argmin(axis=1) + np.arange(len(lost)) * tries
            snapped[lost], found[lost] = self.settings(places[best]), distance[best] < np.inf
        return snapped, found

    def neighbours(
        self, points: Floats, rng: np.random.Generator, landmarks: float = LANDMARK
    ) -> Floats:
        """One random point near each, allowed or not. It differs in one or two settings."""
        places = np.rint(self.positions(points)).astype(np.intp)
        self._move(places, rng, landmarks)
        # Along a slanting constraint, only two settings together can move.
        again = rng.random(len(places)) < (0.15 if self.allowed is None else 0.4)
        places[again] = self._move(places[again], rng, landmarks)
        return self.settings(places)

    def climb(
        self, score: Callable[[Floats], Floats], points: Floats, rng: np.random.Generator
    ) -> Floats:
        """These allowed points, each moved to about a local maximum of the score."""
        points, heights, idle = points.copy(), score(points), 0
        for _ in range(CLIMB_ROUNDS):
            near = self._wander(np.repeat(points, CLIMB_TRIES, axis=0), rng)
            new = score(near)
            best = (
                new.reshape(-1, CLIMB_TRIES).argmax(axis=1) + np.arange(len(points)) * CLIMB_TRIES
            )
            up = new[best] > heights * (1 + 1e-9)
            points[up], heights[up] = near[best[up]], new[best[up]]
            idle = 0 if up.any() else idle + 1
            if idle == CLIMB_PATIENCE:
                break
        return points

    def _draw(self, batch: Callable[[], Floats], count: int) -> Floats:
        parts = [batch()]
        while len(parts) < DRAWS and sum(map(len, parts)) < count:
            parts.append(batch())
        return np.concatenate(parts)

    def _uniform(self, count: int, rng: np.random.Generator) -> Indices:
        places = rng.integers(self.lengths, size=(count, len(self.axes)))
        if self.blends:
            places[:, list(self.mixture)] = self.blends.sample(count, rng)
        return places

    def _landmarks(self, count: int, rng: np.random.Generator) -> Floats:
        """Each point has its own odds of a setting being low, central, high or anything."""
        shape = count, len(self.axes)
        odds = rng.dirichlet([0.7, 0.4, 0.7, 0.2], count).cumsum(axis=1)
        kind = (rng.random(shape)[:, :, None] > odds[:, None, :3]).sum(axis=2)
        kind[:, [axis.categorical for axis in self.axes]] = 3
        anything = self.settings(rng.integers(self.lengths, size=shape))
        low, high = self.ends
        points = np.where(kind < 3, low + kind / 2 * (high - low), anything)
        return self.fences.decode(self.fences.project(self.fences.code(points), sweeps=8))

    def _round(self, at: Floats) -> Indices:
        places = np.rint(at.clip(0, self.lengths - 1)).astype(np.intp)
        if self.blends:
            places[:, list(self.mixture)] = self.blends.round(at[:, list(self.mixture)])
        return places

    def _wander(
        self, points: Floats, rng: np.random.Generator, landmarks: float = LANDMARK
    ) -> Floats:
        near = self.neighbours(points, rng, landmarks)
        return np.where(self.holds(near)[:, None], near, points)

    def _move(self, places: Indices, rng: np.random.Generator, landmarks: float) -> Indices:
        """Change one setting of each point in place. In a mixture, another makes up for it."""
        count, each = len(places), np.arange(len(places))
        odds = np.minimum(self.lengths - 1, 6) + 1e-9
        axis = rng.choice(len(odds), count, p=odds / odds.sum())
        old, top, kind = places[each, axis], self.lengths[axis] - 1, rng.random(count)
        far = np.where(kind < NEXT, 1, np.rint(np.maximum(top, 1) ** rng.random(count)))
        new = old + far.astype(np.intp) * rng.choice([-1, 1], count)
        new = np.where(kind > 1 - landmarks, top * rng.integers(3, size=count) // 2, new)
        unordered = np.array([a.categorical for a in self.axes])[axis] | (top <= 2)
        new = np.where(unordered, (old + rng.integers(1, np.maximum(top, 1) + 1)) % (top + 1), new)
        change = new - old
        low, high = -old, top - old
        if self.blends:
            other, mixed = rng.choice(self.mixture, count), np.isin(axis, self.mixture)
            has = places[each, other]
            low = np.where(mixed, np.maximum(low, has + 1 - self.lengths[other]), low)
            high = np.where(mixed, np.minimum(high, has), high)
        # Stopping at the border finds vertices; refusing the move keeps a random walk uniform.
        change = (
            change.clip(low, high) if landmarks else change * ((low <= change) & (change <= high))
        )
        places[each, axis] += change
        if self.blends:
            places[each, other] -= change * mixed
        return places
