"""Each allowance for rounding is there in full.

Real errors stay far below their worst case, so no data show that an allowance has shrunk. These
tests declare a coarse EPS to one module at a time, and find the allowance in its results.
"""

import numpy as np
import pytest
from numpy.linalg import norm
from pilots import assert_divides, misreport, pilot_for
from problems import gaussian

from eopt import Candidates
from eopt.numerics import rounding
from eopt.screening import ellipsoid, pilot, slack, spectral

EPS = 1e-3


def near(expected):
    return pytest.approx(expected, rel=1e-11, abs=0)


def test_in_a_product(monkeypatch):
    monkeypatch.setattr(rounding, "EPS", EPS)
    (k, r, m), s, error = (4, 2, 3), 5, 0.01
    rows, T = gaussian(k, r, m), gaussian(m, s, seed=1)
    size, q = ((rows @ T) ** 2).sum(axis=(1, 2)), (rows**2).sum(axis=1) @ (T**2).sum(axis=1)
    moved = (m + 4) * EPS * np.sqrt(m * q)
    slop = (np.sqrt(size) + moved) ** 2 - size + 2 * error * q + (s + r + 8) * EPS * size
    assert rounding.transform(rows, T, error).slop == near(slop)
    zero = rounding.transform(0 * rows, T, 0.5).slop
    assert zero == pytest.approx(rounding.TINY * (1 + r * (T**2).sum()), rel=1e-3, abs=0)


def test_in_a_pilot_and_its_bound(monkeypatch):
    monkeypatch.setattr(pilot, "EPS", EPS)
    monkeypatch.setattr(Candidates, "block_size", 5)
    monkeypatch.setattr(np.linalg, "svd", lambda A: (None, None, np.eye(3)))
    F = gaussian(7, 3)
    found, additions = pilot_for(F, np.arange(1, 8)), 5 + 2
    assert found.weights.sum() == near(1 / (1 + 4 * EPS))
    M = found.weights @ (F[found.support] @ found.T) ** 2
    assert near(1 - (additions + 8) * EPS * 3) == 1 / M
    C = found.T.T @ found.T
    assert found.kappa - C.diagonal() == near(norm(np.triu(C, 1)) * 2**0.5 * (1 + 1e-9))
    assert found.floor == near((1 - 2 * EPS) / found.kappa.max())
    h = pilot.proved_bound(Candidates(F), np.eye(3), np.eye(3))
    assert h == near((F**2).sum(axis=1).max() / 3 * (1 + 2 * EPS))


def test_in_a_spectral_rule(monkeypatch):
    monkeypatch.setattr(spectral, "EPS", 0.01)
    kappa, h, Y = np.array([2, 0.5, 0.1]), 0.6, gaussian(3, 8, 2)
    Y[0] *= np.geomspace(0.03, 1, 8)[:, None]
    t = np.linspace(0, 4, 2000)[:, None]
    denominators = 1 + t * (1 - h * kappa) - (1 + t) * 0.04 * (1 + h * kappa)
    g = 1 / denominators[denominators.min(axis=1) > 0] @ (Y**2).sum(axis=2)
    blind = pilot.Pilot(None, None, None, None, None, kappa)
    score = g.min(axis=0) / (1 - (3 + 8) * 0.01)
    assert_divides(lambda seen: spectral.sharper_rule(blind, seen, h), Y, score, 0.1, 1e-3)


def test_in_the_largest_eigenvalue(monkeypatch):
    monkeypatch.setattr(spectral, "EPS", EPS)
    (m, r), Y = (4, 3), gaussian(4, 5, 3)
    values = np.linalg.eigvalsh(np.einsum("ikr,iks->krs", Y, Y))
    bound = values[:, -1] + (m + 2 * r * r + 8) * EPS * values.sum(axis=1)
    assert spectral._largest_eigenvalue(Y, np.ones((m, 5)))[1] == near(bound)


@pytest.mark.parametrize("loose", [1, 1.3])
def test_in_the_ellipsoid(loose, monkeypatch):
    F, margin, p = gaussian(9, 3, 2), 1.01, 3
    design = pilot_for(F, np.arange(1, 10), error=1e-3)
    monkeypatch.setattr(ellipsoid, "EPS", EPS)
    monkeypatch.setattr(ellipsoid, "MARGIN", margin)
    misreport(monkeypatch, "dtrtri", 0.95)
    misreport(monkeypatch, "dtrtrs", 0.99)
    h, w, used = design.floor * loose, design.weights, design.see(F[design.support])
    level = design.floor * min(1 / loose, 1 - 4 * p * p * EPS)
    s = 1 - level * design.kappa * (1 + 4 * EPS)
    H = np.einsum("ikr,jkr->ijk", used.Y, used.Y)
    diagonal = np.diag([*s, s.prod() ** 0.5]) * (1 - 8 * EPS)
    A = np.r_[np.c_[H[0, 0], H[1, 1], H[0, 1] * 2**0.5] * w[:, None], diagonal]
    b = np.r_[w, np.zeros(p)]
    P, centre = 0.95 * np.linalg.inv(np.linalg.qr(A).R), 0.99 * np.linalg.lstsq(A, b)[0]

    Q, residual = A @ P, A @ centre - b
    Q_error, sums = p * EPS * norm(abs(A) @ abs(P)), len(A) * EPS * norm(Q)
    least = np.sqrt(1 - norm(Q.T @ Q - np.eye(p)) - sums * norm(Q)) - Q_error
    gamma = 1 - level / h + norm(w * used.slop) * margin + 8 * EPS
    gamma += (p + 2) * EPS * norm(abs(A) @ abs(centre) + b)
    lean = (norm(residual @ Q) + (Q_error + sums) * norm(residual)) / least
    radius = np.roots([1, -2 * lean, min(residual @ residual - (gamma * margin) ** 2, 0)]).max()
    found = ellipsoid.enclose(design, h)
    assert norm(found.axes) == near(norm(P) * radius / least * margin)
    assert found.reach == near(norm(found.axes) * margin)
    assert found.rounding == near((2 * p + 2 * 3 + 8) * EPS * (norm(centre) + found.reach))
    exact = ellipsoid.Ellipsoid(np.ones(1), np.zeros((1, 1)), 0, 0)
    assert_divides(exact.keeps, np.ones((1, 1, 1)), np.array([1 / (1 - 4 * EPS)]), 0)


def test_in_the_weight_outside_the_core(monkeypatch):
    monkeypatch.setattr(slack, "EPS", EPS)
    costs, L = np.array([2.0, 6, 3]), np.ones((1, 1))
    design = pilot_for(np.sqrt(costs * [1, 0.2, 0.5])[:, None], [1, 0, 0], costs=costs)
    share = (1 - 1 / 1.01 + 4 * EPS) / (1 - 0.5 / 1.01 - 4 * EPS) * (1 + 8 * EPS)
    assert slack.tight_points(design, L, 1.01)[1] == near(share * 3)
    assert slack.tight_points(design, L, 1.01, np.array([0, 2]))[1] == near(share * 1.5)
