"""Regressor matrices and independent checks that the tests of the numerical core share."""

import itertools

import numpy as np

from reproduce.experiments import example


def paper(model="quadratic"):
    return example.regressors(example.grid(), model)


def quadratic(levels, factors):
    half = levels // 2
    x = np.array(list(itertools.product(np.arange(-half, half + 1) / half, repeat=factors)))
    pairs = itertools.combinations_with_replacement(x.T, 2)
    return np.column_stack([np.ones(len(x)), x, *(a * b for a, b in pairs)])


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def dense(design, n):
    weights = np.zeros(n)
    weights[design.support] = design.weights
    return weights


def assert_sound(F, design, tol=1e-7, rounding=1e-11):
    """Recompute the value and the bound with plain NumPy, and check every promise of a design."""
    rows = np.asarray(F, dtype=float).reshape(len(F), -1, np.shape(F)[-1])
    m = rows.shape[2]
    X = (np.sqrt(design.weights)[:, None, None] * rows[design.support]).reshape(-1, m)
    value = np.linalg.norm(np.linalg.inv(np.linalg.qr(X, mode="r")), 2) ** -2
    bound = ((rows @ design.dual_factor) ** 2).sum(axis=(1, 2)).max()
    np.testing.assert_allclose([design.value, design.bound], [value, bound], rtol=rounding)
    np.testing.assert_allclose([design.weights.sum(), (design.dual_factor**2).sum()], 1, rtol=1e-13)
    assert design.value <= design.bound
    assert design.gap <= tol
    assert design.weights.min() > 0
    assert (np.diff(design.support) > 0).all()
    assert len(design.support) <= m * (m + 1) // 2 + 1
