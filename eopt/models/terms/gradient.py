"""The gradient of a mean function in its parameters, by finite differences with chosen steps.

A function that is smooth to rounding error gets a fourth-order central difference with a small
step. One that comes from an adaptive integrator is not smooth: its error jumps as the parameters
move. Small steps may then even agree with each other, on the slope of that error. Such a function
gets the slope of a polynomial that is fitted by least squares over a wide interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

Shifted = Callable[[float], np.ndarray]  # the means at some points, with one parameter shifted

# A noisy slope is the linear term of an odd quintic, fitted to differences at these offsets.
_OFFSETS = np.arange(1, 9) / 8
_BASIS = _OFFSETS[:, None] ** [1, 3, 5]
_FIT = np.linalg.pinv(_BASIS)
_WIDTHS = 0.5 ** np.arange(1, 10)  # half-widths as shares of the parameter, so its sign is kept
_WIDEST = 5  # this many of the widths are wide enough to span many of an integrator's jumps
_SMOOTH = 1e-6  # the most that slopes from successive small steps may disagree by, relatively
_NOISY = 0.05  # the largest relative error that a slope fitted over a wide interval may have
_ROUNDING = 1e-13  # of the means; a smaller misfit is no sign of an integrator
_DECAY = 16  # a smooth function's misfit falls 128 times as the width halves; noise's hardly at all


@dataclass(frozen=True)
class DifferenceRule:
    """The finite-difference rule for the derivative of the mean in one parameter.

    step: the central difference's step, or the half-width of the interval of a polynomial fit.
    errors: None for a central difference. For a fit, its estimated error at each point that the
        rule was chosen on.
    agreed: whether the slopes from some two successive small steps agreed.
    smooth: whether those slopes converged as a smooth function's do, or a wide fit confirms them.
    """

    step: float
    errors: np.ndarray | None = None
    agreed: bool = True
    smooth: bool = False

    def slope(self, mean: Shifted) -> np.ndarray:
        """The derivative at each point, from the means as a function of the parameter's shift."""
        with np.errstate(all="ignore"):
            if self.errors is not None:
                return _fit(mean, self.step)[0]
            near, far = (mean(h) - mean(-h) for h in (self.step, 2 * self.step))
            return (8 * near - far) / (12 * self.step)


def choose_rule(mean: Shifted, value: float) -> DifferenceRule | None:
    """The rule for a parameter at this value, or None if no step gives a slope to be trusted."""
    mean = cache(mean)
    steps = np.ldexp(1.0, np.frexp(value)[1] - np.arange(4, 44, 2))
    slopes = [DifferenceRule(step).slope(mean) for step in steps]
    usable = np.isfinite(slopes[-1])  # the rest are reported later, with their point
    values = np.array([slope[usable] for slope in slopes])
    if not np.nan_to_num(values).any():
        return DifferenceRule(steps[-1], smooth=True)
    with np.errstate(all="ignore"):
        change = np.abs(np.diff(values, axis=0)).max(axis=1) / np.abs(values[1:]).max(axis=1)
    change = np.nan_to_num(change, nan=np.inf)
    # Tiny steps can agree by rounding alike, so the first close agreement is taken.
    best = int(np.argmax(change <= max(change.min(), 1e-10)))
    step, agreed = steps[best + 1], bool(change[best] <= _SMOOTH)
    # The rule has order 4, so each quartering of the step gains about 256, until rounding shows.
    with np.errstate(all="ignore"):
        gains = change[:best] / change[1 : best + 1]
    if change[best] <= 1e-9 and (gains[:-1] > 64).all() and (gains < 1024).all():
        return DifferenceRule(step, smooth=True)
    widths = (abs(value) or 1.0) * _WIDTHS
    if wide := _wide_fit(mean, widths, usable):
        return DifferenceRule(*wide, agreed)
    if not agreed:
        return None
    slope = values[best + 1]
    for width in widths[:_WIDEST]:
        if np.abs(_tried(mean, width, usable)[0] - slope).max() <= _NOISY * np.abs(slope).max():
            return DifferenceRule(step, smooth=True)
    # Only small steps see this slope. It is that of a narrow feature, or of an integrator's error.
    return (
        None if any(_jumps(mean, width, usable) for width in widths[1::3]) else DifferenceRule(step)
    )


def _wide_fit(
    mean: Shifted, widths: np.ndarray, usable: np.ndarray
) -> tuple[float, np.ndarray] | None:
    """The half-width and estimated errors of a polynomial fit for a noisy mean, or None.

    A half-width qualifies if the fit's residuals look like noise, and the fit over half of it gives
    about the same slope. `usable` marks the points at which the slope is finite.
    """
    best, allowed = None, _NOISY
    for width in widths:
        slope, misfit, _ = _tried(mean, width, usable)
        check, finer, means = _tried(mean, width / 2, usable)
        moving = slope != 0
        if not moving.any() or not np.isfinite([slope, check]).all():
            continue
        # Noise is at most points. A kink or a narrow peak is at a few, or spoils the agreement.
        floor = max(np.median(misfit[moving]) / _DECAY, _ROUNDING * np.abs(means).max())
        errors = np.zeros(usable.shape)
        errors[usable] = np.maximum(np.abs(slope - check), np.linalg.norm(_FIT[0]) * misfit / width)
        error = errors.max() / np.abs(slope).max()
        if np.median(finer[moving]) > floor and error <= allowed:
            best, allowed = (width, errors), error / 2
        elif best:
            break
    return best


def _jumps(mean: Shifted, width: float, usable: np.ndarray) -> bool:
    """Whether the means have a small discontinuity within about `width` of the guess.

    The interval is halved repeatedly about the largest fourth difference.
    """
    centre = 0.0
    try:
        for _ in range(32):
            shifts = centre + width * np.linspace(-1, 1, 9)
            means = np.array([mean(shift)[usable] for shift in shifts])
            rough = np.abs(np.diff(means, 4, axis=0)).max(axis=1)
            centre, width = shifts[rough.argmax() + 2], width / 2
    except Exception:  # as in `_tried`
        return False
    # A kink or a peak has flattened out by now, and a large jump is the model's own.
    return bool(1e-6 < rough.max() / np.abs(means).max() < 0.3)


def _tried(mean: Shifted, width: float, usable: np.ndarray) -> np.ndarray:
    """The fitted slope, the fit's RMS residual and the mean at the shift `width`, as three rows.

    They are for the usable points only, and are NaN if the mean function raises an error.
    """
    try:
        with np.errstate(all="ignore"):
            return np.array([*_fit(mean, width), mean(width)])[:, usable]
    except Exception:  # so far from the guess, the function may refuse its parameters
        return np.full((3, usable.sum()), np.nan)


def _fit(mean: Shifted, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares slope at each point over shifts of ±`width`, and the fit's RMS residual."""
    odd = np.array([(mean(width * at) - mean(-width * at)) / 2 for at in _OFFSETS])
    # Summed term by term, so that a point's bits do not depend on its block.
    slope = sum(weight * part for weight, part in zip(_FIT[0], odd, strict=True))
    left = odd - np.tensordot(_BASIS @ _FIT, odd, 1)
    return slope / width, np.sqrt((left**2).sum(axis=0) / (len(_OFFSETS) - len(_FIT)))
