"""Finding points in a region without listing it: by sampling, rounding and local search.

Points are (k, d) arrays of settings. Their places are the indices of those settings among each
axis's levels, and coded units map each axis to [-1, 1].
"""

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
# Around a point that is not allowed, SNAP_TRIES random ones are tried at each of SNAP_RADII radii.
SNAP_TRIES, SNAP_RADII = 12, 6
# Hill climbing: the neighbours tried for each point in a round, the most rounds, and the number of
# rounds in a row without a gain that ends it.
CLIMB_TRIES, CLIMB_ROUNDS, CLIMB_PATIENCE = 24, 80, 4
# The shares of moves that go to the next level, and to an end or the middle of the axis. The rest
# go any distance, with each order of magnitude as likely as another.
NEXT, LANDMARK = 0.45, 0.25
# `Space.examples` lists a region of up to ALL_EXAMPLES points, and else samples about EXAMPLES.
ALL_EXAMPLES, EXAMPLES = 10**5, 1000
# `Space.spread` covers the levels of an axis with up to MOST_COVERED, by COVER_TRIES points each.
MOST_COVERED, COVER_TRIES = 512, 16
# Compass search: its first and least step, in coded units, and the most rounds.
FIRST_STEP, LAST_STEP, COMPASS_ROUNDS = 0.02, 1e-7, 60

Score = Callable[[Floats], Floats]  # takes (k, d) settings, and gives k values to maximise


class Space(Lattice):
    """A region stated by its factors, with methods to sample it, round to it and maximise on it."""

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
        return self.listed() if self.size <= ALL_EXAMPLES else self.covering_sample(EXAMPLES)

    @property
    def two_points(self) -> Floats:
        """The settings of two allowed points, found with as little work as can be."""
        return self.ends if self.allowed is None and not self.mixture else self.examples[:2]

    @property
    def most_levels(self) -> int:
        """The largest number of levels of any numeric factor that varies, or 0 if none does."""
        return int(self.lengths[self.coded.free].max(initial=0))

    def quick_rows(self, points: Floats) -> Floats:
        """The (k, r, m) regressors, from the tables in `products` if the model is `separable`."""
        return ((self.products if self.separable else None) or self).rows(points)

    def between(self, x: Floats) -> Floats:
        """Decode coded points to settings, rounding only categorical factors to their levels."""
        points = self.coded.decode(x).clip(*self.ends)
        for i in np.flatnonzero(~self.coded.free).tolist():
            axis = self.axes[i]
            points[:, i] = axis.levels[np.rint(axis.position(points[:, i])).astype(np.intp)]
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` random allowed points at the levels, uniform by rejection sampling.

        If too few are accepted, they come from random walks instead, and are only about uniform.
        """
        points = self._draw(lambda: self._kept(self._uniform(count, rng)), count)
        if len(points) < count:
            points = rng.choice(self.extreme_sample(count, rng), count)
            for _ in range(20 * len(self.axes)):
                points = self._random_step(points, rng, landmarks=0)
        return points[:count]

    def extreme_sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` different allowed points, many at corners, edges, faces and centres."""
        points = self._draw(lambda: self.snap(self._corner_biased(count, rng), rng, tries=1), count)
        if not len(points):
            raise InputError(
                f"no allowed point was found among {DRAWS * count:,} tried; the region is empty, "
                "or too small a part of the factors' ranges"
            )
        for _ in range(4 * DRAWS):
            points = from_keys(np.unique(keys(points)))
            if len(points) >= count:
                break
            points = np.concatenate([points, self._random_step(rng.choice(points, count), rng)])
        return rng.permutation(from_keys(np.unique(keys(points))))[:count]

    def covering_sample(self, count: int, most_levels: int = MOST_COVERED) -> Floats:
        """An `extreme_sample` with a fixed seed, and more points so that every level occurs.

        That is tried for categorical and counted axes, and outside a mixture for any other with at
        most `most_levels`. A level at which no allowed point is found stays missing.
        """
        rng = np.random.default_rng(0)
        points = self.extreme_sample(count, rng)
        for j, axis in enumerate(self.axes):
            needed = axis.categorical or axis.counted
            covered = j not in self.mixture and (needed or len(axis.levels) <= most_levels)
            if covered and len(missing := axis.levels[~np.isin(axis.levels, points[:, j])]):
                moved = rng.choice(points, len(missing) * COVER_TRIES)
                moved[:, j] = np.repeat(missing, COVER_TRIES)
                moved = moved[self.holds(moved)]
                one_each = np.unique(moved[:, j], return_index=True)[1]
                points = np.concatenate([points, moved[one_each]])
            while needed and len(more := self._at_other_levels(j, points[:, j], rng)):
                points = np.concatenate([points, more])
        return points

    def snap(self, points: Floats, rng: np.random.Generator, tries: int = SNAP_TRIES) -> Floats:
        """Round these settings to allowed points at the levels, dropping those with none near."""
        snapped, found = self.nearest(points, rng, tries)
        return snapped[found]

    def nearest(
        self, points: Floats, rng: np.random.Generator, tries: int = SNAP_TRIES
    ) -> tuple[Floats, np.ndarray]:
        """Round these settings to the levels. Returns the points, and whether each is allowed.

        Where plain rounding is not allowed, `tries` random points are drawn within each of several
        growing radii, and the closest allowed one at the first radius that has any is taken.
        """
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
        """A random neighbour at the levels for each point, which may not be allowed.

        It is one or two moves away. A move changes one setting, or two components of a mixture.

        landmarks: the share of moves that go to an end or the middle of the axis.
        """
        places = np.rint(at := self.positions(points)).astype(np.intp)
        if self.blends and (between := (np.abs(at - places) > 1e-9).any(axis=1)).any():
            places[between] = self._round(at[between])  # which keeps the mixture's sum
        self._move(places, rng, landmarks)
        # Along a slanting constraint, only two settings together can move.
        again = rng.random(len(places)) < (0.15 if self.allowed is None else 0.4)
        places[again] = self._move(places[again], rng, landmarks)
        return self.settings(places)

    def local_maxima(
        self, score: Score, points: Floats, rng: np.random.Generator, between: bool = False
    ) -> Floats:
        """Move each of these allowed points to about a local maximum of the score.

        The method is hill climbing among random neighbours at the levels.

        between: continue by compass search between the levels of the continuous axes. Points that
            have come to coincide are then returned once.
        """
        points, heights, idle = points.copy(), score(points), 0
        for _ in range(CLIMB_ROUNDS):
            near = self._random_step(np.repeat(points, CLIMB_TRIES, axis=0), rng)
            idle = 0 if _ascend(points, heights, near, score(near), 1e-9).any() else idle + 1
            if idle == CLIMB_PATIENCE:
                break
        return self._compass_search(score, points) if between and self.continuous else points

    def compass(self, points: Floats, steps: Floats) -> Floats:
        """The trial points of a compass search around each point, as (k, directions, d).

        Each point moves by its entry of `steps`, in coded units, up and down each range. A
        mixture's components move in pairs, to keep their sum. A move that breaks a constraint is
        projected back, or failing that gives the point itself, as the last direction always does.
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
        return self.where_allowed(near, start).reshape(len(points), len(ways), d)

    def where_allowed(self, moved: Floats, points: Floats) -> Floats:
        """Each row of `moved` if it is allowed and keeps a mixture's sum, else that of `points`."""
        summed = np.abs((moved - points)[:, list(self.mixture)].sum(axis=1)) <= 1e-14 * self.total
        return np.where((self.holds(moved) & summed)[:, None], moved, points)

    def tightened(self) -> "Space":
        """The space without the levels of a range that linear constraints on it alone rule out.

        The first level at or beyond each limit is kept, so the range still covers all that is
        allowed.
        """
        coded, axes = self.coded, list(self.axes)
        for c, b, quadratic in zip(coded.c, coded.b, coded.quadratic, strict=True):
            j = int(np.abs(b).argmax())
            if axes[j].continuous and j not in self.mixture and not quadratic and abs(b[j]) > 1e-3:
                slack = c + b[j] * (axes[j].levels - coded.centre[j]) / coded.half[j]
                inner = np.pad(slack > 1e-8, 1)
                if np.abs(np.delete(b, j)).sum() < 1e-12 and inner.any():
                    kept = inner[:-2] | inner[1:-1] | inner[2:]
                    axes[j] = replace(axes[j], levels=axes[j].levels[kept])
        return replace(self, axes=axes)

    def _compass_search(self, score: Score, points: Floats) -> Floats:
        """Maximise the score from each distinct point by compass search.

        A point takes its best move, and its step is divided by 4 when no move gains.
        """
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
                return part.extreme_sample(EXAMPLES, rng)[: EXAMPLES // 5]
        return np.empty((0, len(axes)))

    def _draw(self, batch: Callable[[], Floats], count: int) -> Floats:
        """The points from calling `batch` until there are `count`, but at most DRAWS times."""
        parts = [batch()]
        while len(parts) < DRAWS and sum(map(len, parts)) < count:
            parts.append(batch())
        return np.concatenate(parts)

    def _uniform(self, count: int, rng: np.random.Generator) -> Indices:
        """The places of uniformly random points, with no constraint but a mixture's sum."""
        places = rng.integers(self.lengths, size=(count, len(self.axes)))
        if self.blends:
            places[:, list(self.mixture)] = self.blends.sample(count, rng)
        return places

    def _corner_biased(self, count: int, rng: np.random.Generator) -> Floats:
        """Random settings that favour the box's corners, edges, faces and centre.

        Each point draws its own probabilities of a setting being low, central, high or at a random
        level. It is then moved towards any constraints that it breaks, so it may be off the levels.
        """
        shape = count, len(self.axes)
        odds = rng.dirichlet([0.7, 0.4, 0.7, 0.2], count).cumsum(axis=1)
        kind = (rng.random(shape)[:, :, None] > odds[:, None, :3]).sum(axis=2)
        kind[:, [axis.categorical for axis in self.axes]] = 3
        anything = self.settings(rng.integers(self.lengths, size=shape))
        low, high = self.ends
        points = np.where(kind < 3, low + kind / 2 * (high - low), anything)
        return self.coded.decode(self.coded.project(self.coded.code(points), sweeps=8))

    def _round(self, at: Floats) -> Indices:
        """Fractional places rounded to whole ones, keeping a mixture's sum."""
        places = np.rint(at.clip(0, self.lengths - 1)).astype(np.intp)
        if self.blends:
            places[:, list(self.mixture)] = self.blends.round(at[:, list(self.mixture)])
        return places

    def _random_step(
        self, points: Floats, rng: np.random.Generator, landmarks: float = LANDMARK
    ) -> Floats:
        """One step of a random walk: each point moves to a random neighbour if that is allowed."""
        near = self.neighbours(points, rng, landmarks)
        return np.where(self.holds(near)[:, None], near, points)

    def _move(self, places: Indices, rng: np.random.Generator, landmarks: float) -> Indices:
        """Change one random setting of each point, in `places` itself, which is also returned.

        In a mixture another component makes up the sum. A move past the end of an axis stops there,
        or is not made if `landmarks` is 0.
        """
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
    """Move each point to its best trial point, if that raises its score by over the share `gain`.

    `points` and their scores, `heights`, are updated in place. Returns which points moved.

    near, new: equally many trial points for each point in turn, and their scores.
    """
    tries = len(near) // len(points)
    best = new.reshape(-1, tries).argmax(axis=1) + np.arange(len(points)) * tries
    up = new[best] > heights + gain * np.abs(heights)
    points[up], heights[up] = near[best[up]], new[best[up]]
    return up
