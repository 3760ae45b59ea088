"""Finding points in a region without listing it: by sampling, rounding and local search."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from eopt.errors import InputError
from eopt.exact.regions.coded import CodedRegion
from eopt.exact.regions.lattice import Lattice, from_keys, keys
from eopt.exact.regions.products import Products, find_products
from eopt.numerics.checks import Floats, Indices

DRAWS = 12  # batches of random points to try before growing the few allowed ones by small moves
SNAP_TRIES, SNAP_RADII = 12, 6  # roundings tried at each distance from a point that is not allowed
CLIMB_TRIES, CLIMB_ROUNDS, CLIMB_PATIENCE = 24, 80, 4
# The shares of moves that go to the next level, and to an end or the middle of the axis. The rest
# go any distance, with each order of magnitude as likely as another.
NEXT, LANDMARK = 0.45, 0.25
ALL_EXAMPLES, EXAMPLES = 10**5, 1000  # a region up to the first size is its own examples
MOST_COVERED, COVER_TRIES = 512, 16  # levels of an axis that all occur in a sample; tries for each
FIRST_STEP, LAST_STEP, COMPASS_ROUNDS = 0.02, 1e-7, 60  # in coded units

Score = Callable[[Floats], Floats]  # of (k, d) settings


class Space(Lattice):
    """A `Lattice` that can be sampled, rounded to and climbed."""

    @cached_property
    def coded(self) -> CodedRegion:
        return CodedRegion(self)

    @cached_property
    def products(self) -> Products | None:
        """The regressors as products of functions of one factor, if they seem to be that."""
        return find_products(self)

    @cached_property
    def examples(self) -> Floats:
        """All the points of a small region, or a fixed sample of a large one."""
        return self.listed() if self.size <= ALL_EXAMPLES else self.spread(EXAMPLES)

    @property
    def most_levels(self) -> int:
        """Of any numeric factor."""
        return int(self.lengths[self.coded.free].max(initial=0))

    def quick_rows(self, points: Floats) -> Floats:
        """The regressors, from tables if they are sure to be products."""
        return ((self.products if self.separable else None) or self).rows(points)

    def between(self, x: Floats) -> Floats:
        """The settings of coded points. Numeric ones may lie between the levels."""
        points = self.coded.decode(x).clip(*self.ends)
        for i in np.flatnonzero(~self.coded.free).tolist():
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

    def spread(self, count: int, most_levels: int = MOST_COVERED) -> Floats:
        """A fixed `scatter`, with more points to have each level of each axis that has few."""
        rng = np.random.default_rng(0)
        points = self.scatter(count, rng)
        for j, axis in enumerate(self.axes):
            needed = axis.categorical or axis.counted
            if j not in self.mixture and (needed or len(axis.levels) <= most_levels):
                missing = np.setdiff1d(axis.levels, points[:, j])
                moved = rng.choice(points, len(missing) * COVER_TRIES)
                moved[:, j] = np.repeat(missing, COVER_TRIES)
                moved = moved[self.holds(moved)]
                one_each = np.unique(moved[:, j], return_index=True)[1]
                points = np.concatenate([points, moved[one_each]])
            while needed and len(more := self._at_other_levels(j, points[:, j], rng)):
                points = np.concatenate([points, more])
        return points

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
            moving = rng.random(near.shape) < rng.random((len(near), 1)) + 0.3
            places = self._round(near + jolt * moving)
            distance = np.square((places - near) / self.lengths).sum(axis=1)
            distance[~self.holds(self.settings(places))] = np.inf
            best = distance.reshape(-1, tries).argmin(axis=1) + np.arange(len(lost)) * tries
            snapped[lost], found[lost] = self.settings(places[best]), distance[best] < np.inf
        return snapped, found

    def neighbours(
        self, points: Floats, rng: np.random.Generator, landmarks: float = LANDMARK
    ) -> Floats:
        """One random point near each, allowed or not. It differs in one or two settings."""
        places = np.rint(at := self.positions(points)).astype(np.intp)
        if self.blends and (between := (np.abs(at - places) > 1e-9).any(axis=1)).any():
            places[between] = self._round(at[between])  # which keeps the mixture's sum
        self._move(places, rng, landmarks)
        # Along a slanting constraint, only two settings together can move.
        again = rng.random(len(places)) < (0.15 if self.allowed is None else 0.4)
        places[again] = self._move(places[again], rng, landmarks)
        return self.settings(places)

    def peaks(
        self, score: Score, points: Floats, rng: np.random.Generator, between: bool = False
    ) -> Floats:
        """These allowed points, each moved to about a local maximum of the score.

        between: go on between the levels of the continuous axes.
        """
        points, heights, idle = points.copy(), score(points), 0
        for _ in range(CLIMB_ROUNDS):
            near = self._wander(np.repeat(points, CLIMB_TRIES, axis=0), rng)
            idle = 0 if _ascend(points, heights, near, score(near), 1e-9).any() else idle + 1
            if idle == CLIMB_PATIENCE:
                break
        return self._compass_search(score, points) if between and self.continuous else points

    def compass(self, points: Floats, steps: Floats) -> Floats:
        """Each point moved by its step, in coded units, each way along each range, as (k, ways, d).

        A mixture's components move in pairs. A move that is not allowed is not made.
        """
        coded, d = self.coded, len(self.axes)
        ranges = self.is_range & coded.free
        mixed = np.isin(np.arange(d), self.mixture)
        single, parts = np.diag(coded.half)[ranges & ~mixed], np.eye(d)[ranges & mixed]
        pairs = (parts[:, None] - parts)[~np.eye(len(parts), dtype=bool)] * self.total / 2
        ways = np.concatenate([single, -single, pairs, np.zeros((1, d))])
        start = np.repeat(points, len(ways), axis=0)
        near = (points[:, None] + steps[:, None, None] * ways).reshape(start.shape)
        # Projection lets a point slide along a slanting constraint.
        slid = coded.decode(coded.project(coded.code(near), margin=1e-12))
        near = near.clip(*self.ends)
        near = np.where(self.holds(near)[:, None] | mixed | ~ranges, near, slid).clip(*self.ends)
        return self.or_else(near, start).reshape(len(points), len(ways), d)

    def or_else(self, moved: Floats, points: Floats) -> Floats:
        """The allowed `points`, each replaced by its `moved` settings if those are allowed too."""
        summed = np.abs((moved - points)[:, list(self.mixture)].sum(axis=1)) <= 1e-14 * self.total
        return np.where((self.holds(moved) & summed)[:, None], moved, points)

    def tightened(self) -> "Space":
        """With each range cut to the levels that span what linear constraints on it alone allow."""
        coded, axes = self.coded, list(self.axes)
        for c, b, curved in zip(coded.c, coded.b, coded.curved, strict=True):
            j = int(np.abs(b).argmax())
            if axes[j].continuous and j not in self.mixture and not curved and abs(b[j]) > 1e-3:
                slack = c + b[j] * (axes[j].levels - coded.centre[j]) / coded.half[j]
                inner = np.pad(slack > 1e-8, 1)
                if np.abs(np.delete(b, j)).sum() < 1e-12 and inner.any():
                    kept = inner[:-2] | inner[1:-1] | inner[2:]
                    axes[j] = replace(axes[j], levels=axes[j].levels[kept])
        return replace(self, axes=axes)

    def _compass_search(self, score: Score, points: Floats) -> Floats:
        """Take each point's best compass move, and shorten its step when none helps."""
        points = from_keys(np.unique(keys(points)))
        heights, steps = score(points), np.full(len(points), FIRST_STEP)
        for _ in range(COMPASS_ROUNDS):
            if steps.max() < LAST_STEP:
                break
            near = self.compass(points, steps).reshape(-1, points.shape[1])
            steps /= np.where(_ascend(points, heights, near, score(near), 1e-13), 1, 4)
        return points

    def _at_other_levels(self, j: int, seen: Floats, rng: np.random.Generator) -> Floats:
        """Some allowed points with a level of axis j that is not among those `seen`, if any."""
        axes, unseen = list(self.axes), np.setdiff1d(self.axes[j].levels, seen)
        if len(unseen) and j not in self.mixture:  # whose components must keep their common step
            axes[j] = replace(axes[j], levels=unseen)
        part = replace(self, axes=axes, allowed=lambda x: self.holds(x) & np.isin(x[:, j], unseen))
        with suppress(InputError):  # it found none
            if len(unseen):
                return part.scatter(EXAMPLES, rng)[: EXAMPLES // 5]
        return np.empty((0, len(axes)))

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
        return self.coded.decode(self.coded.project(self.coded.code(points), sweeps=8))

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
        stopped = change.clip(low, high)
        change = stopped if landmarks else np.where(stopped == change, change, 0)
        places[each, axis] += change
        if self.blends:
            places[each, other] -= change * mixed
        return places


def _ascend(points: Floats, heights: Floats, near: Floats, new: Floats, gain: float) -> np.ndarray:
    """Move each point to the highest of its tries in `near`, if that gains. Returns which moved."""
    tries = len(near) // len(points)
    best = new.reshape(-1, tries).argmax(axis=1) + np.arange(len(points)) * tries
    up = new[best] > heights + gain * np.abs(heights)
    points[up], heights[up] = near[best[up]], new[best[up]]
    return up
