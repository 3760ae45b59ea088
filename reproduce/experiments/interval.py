"""Theorem 1 on a continuous region: polynomial regression on all of [-1, 1].

With f(x) = (1, x, …, x^d), both f(x)ᵀZf(x) and g_h(x, y) are polynomials in x. So h comes from
the roots of a derivative, and the removed intervals from the roots of g_h(x, y) = 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from eopt import reference
from eopt.reference.model import spectrum
from reproduce.experiments import sdp

DEGREE = 4
GRID_SIZES = (9, 33, 65, 129, 513)


@dataclass(frozen=True)
class Kept:
    grid_size: int  # the pilot is optimal on this many equally spaced points
    value: float
    h: float
    intervals: np.ndarray  # (k, 2), closed

    @property
    def length(self) -> float:
        return float(np.diff(self.intervals).sum())

    def holds(self, x: np.ndarray) -> np.ndarray:
        low, high = self.intervals.T
        return ((low <= x[:, None]) & (x[:, None] <= high)).any(axis=1)


def chebyshev_points(degree: int = DEGREE) -> np.ndarray:
    """The support of the E-optimal design on [-1, 1]."""
    return -np.cos(np.pi * np.arange(degree + 1) / degree)


def measure(solver: str) -> list[Kept]:
    """What Theorem 1 keeps of [-1, 1] from pilots that are optimal on finer and finer grids."""
    grids = [np.linspace(-1, 1, size) for size in GRID_SIZES]
    return [kept(x, sdp.solve(_powers(x, DEGREE), solver, 1e-11).weights) for x in grids]


def kept(x: np.ndarray, weights: np.ndarray, degree: int = DEGREE) -> Kept:
    """The parts of [-1, 1] that survive, given the design with these points and weights."""
    # Any α is valid, so a grid may choose it. The grid holds ±1, where H(x) and δ are largest.
    H = reference.elementary(_powers(np.r_[x, np.linspace(-1, 1, 4001)], degree))
    lam, U, delta = spectrum(H, np.r_[weights, np.zeros(4001)])
    alpha = reference.best_alpha(reference.projections(H, U) / lam[0])
    squares = np.array([np.convolve(u, u) for u in U.T])  # the coefficients of (u_iᵀf(x))²
    trace = Polynomial(alpha @ squares)
    h = trace(_breaks(trace.deriv())).max()

    q, low, high = squares.copy(), lam - delta, h + delta  # the guard of `reference.theorem_1`
    q[:, 0] += delta
    ys = low[0] / (high - low[0]) * np.r_[0, 1 / (1 + np.geomspace(1e8, 1e-4, 121))]
    gs = [Polynomial(1 / ((low - high) * y + low[0]) @ q) for y in ys]
    # No g crosses 1 between two neighbouring breaks, so the midpoint speaks for the whole piece.
    breaks = np.unique(np.concatenate([_breaks(g - 1) for g in gs]))
    middles = (breaks[:-1] + breaks[1:]) / 2
    stays = np.min([g(middles) for g in gs], axis=0) >= 1
    edges = np.flatnonzero(np.diff(np.r_[False, stays, False]))
    return Kept(len(x), float(lam[0]), float(h), breaks[edges].reshape(-1, 2))


def _powers(x: np.ndarray, degree: int) -> np.ndarray:
    return np.vander(x, degree + 1, increasing=True)


def _breaks(polynomial: Polynomial) -> np.ndarray:
    """±1 and the real part of every root, since rounding can make a real root look complex."""
    return np.r_[
        -1, 1, polynomial.trim(1e-14 * np.abs(polynomial.coef).max()).roots().real.clip(-1, 1)
    ]
