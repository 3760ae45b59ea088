"""Seeded families of badly scaled constraints. Some design of full rank meets each problem's.

A family returns the regressors, the keywords of `solve`, and the same constraints in a well scaled
form for a general solver, or None if it has no such form.
"""

import numpy as np
from scipy.optimize import LinearConstraint


def _model(rng):
    n = int(rng.choice([40, 200, 1000, 3000]))
    if rng.random() < 0.5:
        x = np.linspace(-1, 1, n)
        return x, np.vander(x, rng.integers(2, 6))
    F = rng.normal(size=(n, rng.integers(2, 7)))
    return F[:, 0] / np.abs(F[:, 0]).max(), F


def _some_caps(rng, n):
    return {"caps": rng.choice([2, 4, 10]) / n} if rng.random() < 0.3 else {}


def rounded_proportions(rng):
    """The means of proportions that sum to 1 only up to the digits that were stored."""
    X = rng.dirichlet(np.ones(q := rng.integers(3, 5)), rng.choice([60, 200, 1500]))
    digits = rng.choice([0, 4, 6, 7, 8, 9, 14, 16])
    X = X.round(digits) if digits else X.astype(np.float32).astype(float)
    i, j = np.triu_indices(q, 1)
    b, rows = X.mean(axis=0), X.T
    left_over = X.sum(axis=1) - b.sum()
    scaled = np.vstack([rows[1:] - b[1:, None], left_over / (np.abs(left_over).max() + 1e-300)])
    scaled = LinearConstraint(scaled[: q if digits < 14 else -1], 0, 0)
    return np.c_[X, X[:, i] * X[:, j]], {"constraints": [LinearConstraint(rows, b, b)]}, [scaled]


def nearly_parallel(rng):
    """Two rows that differ from their sixth to ninth digit on."""
    x, F = _model(rng)
    other = rng.normal(size=len(x))
    rows = np.array([x, x + 10 ** -rng.uniform(5, 9) * other])
    b = rows.mean(axis=1)
    low = b if rng.random() < 0.5 else np.array([b[0], -np.inf])
    scaled = np.array([x, other]) - np.array([x.mean(), other.mean()])[:, None]
    options = {"constraints": [LinearConstraint(rows, low, b)]} | _some_caps(rng, len(x))
    return F, options, [LinearConstraint(scaled, low - b, 0)]


def wide_costs(rng):
    """A limit on the mean of costs that span up to twelve decades."""
    x, F = _model(rng)
    costs = 10 ** rng.uniform(0, rng.integers(4, 13), len(x))
    limit = np.quantile(costs, rng.choice([0.05, 0.2, 0.5]))
    low = limit if rng.random() < 0.3 else -np.inf
    return F, {"constraints": [LinearConstraint(costs, low, limit)]}, None


def wide_signed(rng):
    """Several rows with entries of either sign, over up to ten decades."""
    x, F = _model(rng)
    shape = rng.integers(1, 4), len(x)
    rows = rng.choice([-1, 1], shape) * 10 ** rng.uniform(0, rng.integers(4, 11), shape)
    w = rng.dirichlet(np.ones(len(x))) / np.abs(rows).max(axis=0) ** rng.integers(2)
    b = rows @ w / w.sum()
    low = np.where(rng.random(len(b)) < 0.5, b, -np.inf)
    return F, {"constraints": [LinearConstraint(rows, low, b)]}, None


def tiny_shares(rng):
    """A group's share, or its ratio to another's, is as small as 1e-11."""
    x, F = _model(rng)
    group, tiny = rng.integers(3, size=len(x)), 10.0 ** -rng.integers(6, 12)
    row, limit = (
        (group == 0, tiny) if rng.random() < 0.5 else ((group == 0) - tiny * (group == 1), 0)
    )
    low, high = [(limit, limit), (-np.inf, limit), (limit, np.inf)][rng.integers(3)]
    rows = [LinearConstraint(row, low, high)]
    rows += [LinearConstraint(group == 1, 0.4, 0.4)] if rng.random() < 0.5 else []
    return F, {"constraints": rows} | _some_caps(rng, len(x) // 2), None


def offsets(rng):
    """Rows in any unit and with a large common part, such as dates."""
    x, F = _model(rng)
    unit, offset = 10 ** rng.uniform(-12, 12), 10 ** rng.uniform(2, 8)
    limit = x.mean() + 0.1 * x.std()
    high = limit if rng.random() < 0.5 else np.inf
    row = LinearConstraint(unit * (x + offset), unit * (limit + offset), unit * (high + offset))
    return F, {"constraints": [row]} | _some_caps(rng, len(x)), [LinearConstraint(x, limit, high)]


def margins(rng):
    """Both margins of a table, which depend on each other, perhaps as pairs of inequalities."""
    x, F = _model(rng)
    groups = [rng.integers(k, size=len(x)) == np.arange(k)[:, None] for k in rng.integers(2, 6, 2)]
    rows = np.vstack(groups)
    b = rows @ rng.dirichlet(np.full(len(x), 20))
    equal = [LinearConstraint(rows, b, b)]
    forms = (
        equal,
        [LinearConstraint(rows, ub=b)],
        [LinearConstraint(s * rows, s * b) for s in (1, -1)],
    )
    return F, {"constraints": forms[rng.integers(3)]} | _some_caps(rng, len(x)), equal


def small_caps(rng):
    """Thousands of points at their caps, and a mean that is near the most that they allow."""
    x, F = _model(rng)
    count = len(x) // rng.choice([2, 4, 5])
    most = np.sort(x)[-count:].mean()
    rows = [LinearConstraint(x, most * (1 - rng.choice([0, 1e-9, 1e-6, 1e-3, 0.3])))]
    return F, {"constraints": rows, "caps": 1 / count}, None


def wide_caps(rng):
    """Caps that span ten decades."""
    x, F = _model(rng)
    w = 10 ** -rng.uniform(0, 10, len(x))
    w /= w.sum()
    rows = [LinearConstraint(x, x @ w, x @ w)] if rng.random() < 0.5 else []
    return F, {"constraints": rows, "caps": w * rng.choice([1.001, 1.5, 10])}, None


def moments(rng):
    """The first few moments of a factor in its natural units."""
    x, F = _model(rng)
    powers = np.arange(1, rng.integers(3, 6))[:, None]
    rows, centred = (rng.choice([2, 10, 30]) + x) ** powers, x**powers
    given, scaled = (LinearConstraint(A, A.mean(axis=1), A.mean(axis=1)) for A in (rows, centred))
    return F, {"constraints": [given]} | _some_caps(rng, len(x)), [scaled]


FAMILIES = (
    rounded_proportions,
    nearly_parallel,
    wide_costs,
    wide_signed,
    tiny_shares,
    offsets,
    margins,
    small_caps,
    wide_caps,
    moments,
)
