"""The finite subgrid that serves as the candidates of a region with a range or too many points.

Screening and certificates are for this list, so its points and their order must never change.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from eopt.models.factors.expression import Expression
from eopt.models.factors.factor import count
from eopt.models.regions.outline import Group, Outline
from eopt.models.regions.space import decode, space_without_model

MOST_POINTS = 600_000  # enough for three levels of twelve factors
_LEVELS = 1001, 201, 101, 41, 21, 11, 5, 3  # tried in turn; two would not show a curve
_LEAST_ALLOWED = 0.01  # if the constraints leave less of the subgrid, it shows the region badly
_TESTED = 2**14  # random points from which that share is estimated
_SCATTERED = 20_000  # points that then stand in, as they do where no subgrid is small enough


def subgrid(
    outline: Outline, where: Sequence[Expression], most: int, keep: Collection[str] = ()
) -> tuple[list[Group], str]:
    """The finest subgrid of at most `most` points, and a description of it in words.

    The subgrid is given as the groups of columns whose product it is. If none is small enough, or
    the constraints allow too little of it, a fixed sample of the region takes its place.

    keep: the factors that keep all their levels.
    """
    for levels in _LEVELS:
        if (groups := outline.coarse(levels, most, keep)) is not None:
            if not where or _share_allowed(groups, where) >= _LEAST_ALLOWED:
                return groups, _in_words(outline, groups, levels)
            break
    points = scattered(outline, where, min(most, _SCATTERED))
    return [points], "a fixed sample of the region, mostly at its corners, edges and faces"


def scattered(outline: Outline, where: Sequence[Expression], size: int) -> Group:
    """A fixed sample of the region, with many points at its corners, edges and faces."""
    settings = space_without_model(outline, where).extreme_sample(size, np.random.default_rng(0))
    return decode(outline, np.unique(settings, axis=0))


def _share_allowed(groups: list[Group], where: Sequence[Expression]) -> float:
    """A Monte Carlo estimate of the share of the subgrid that meets the constraints."""
    rng, points = np.random.default_rng(0), Group()
    for group in groups:
        places = rng.integers(count(group), size=_TESTED)
        points |= {name: own[places] for name, own in group.items()}
    return float(np.logical_and.reduce([each.holds(points) for each in where]).mean())


def _in_words(outline: Outline, groups: list[Group], levels: int) -> str:
    parts, sizes = [], dict[int, list[str]]()
    for group in groups:
        name, own = next(iter(group.items()))
        if len(group) > 1:
            parts.append(f"{len(own):,} blends")
            if outline.mixture and outline.mixture.blends is None:
                parts[-1] += f" (all components but one at up to {levels} levels)"
        elif not isinstance(own, pd.Categorical):
            sizes.setdefault(len(own), []).append(name)
    parts += [f"{size} levels of {', '.join(names)}" for size, names in sizes.items()]
    return "a grid with " + "; ".join(parts)
