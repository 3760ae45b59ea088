"""Hard cases for any screening rule, with the optimum and its support known by construction.

Every entry is an integer times a power of two, so the truth holds exactly for the floats.
A rule is a function from a `Case` to the indices it keeps:

    @given(cases())
    def test_safe(case):
        assert_safe(rule, case)

    def test_has_teeth():
        assert is_unsafe(faulty_rule) and deleting_share(rule) > 0.5
"""

import inspect
import itertools
import sys
import types
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import hadamard

# The share of a random design that is mixed into the optimal one: from exactly optimal to poor.
MIXINGS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 0.1, 0.5, 1.0)


@dataclass(frozen=True)
class Case:
    factors: np.ndarray = field(repr=False)  # (n, r, m), with H(x) = factorᵀ factor
    optimal: np.ndarray = field(repr=False)  # an optimal design, positive on the whole support
    E: np.ndarray = field(repr=False)  # its witness in Corollary 1
    value: float  # the optimal λ1
    pilot: np.ndarray = field(repr=False, default=None)  # a nonsingular design
    recipe: str = ""

    @property
    def support(self):
        """Exactly the points that support some E-optimal design."""
        return np.flatnonzero(self.optimal)

    @property
    def candidates(self):
        """The problem as eopt.solve takes it: (n, m) or (n, r, m)."""
        return self.factors[:, 0] if self.factors.shape[1] == 1 else self.factors

    @property
    def points(self):
        """The problem as eopt.reference takes it: (n, m) or (n, m, m)."""
        return self.candidates if self.factors.shape[1] == 1 else self.factors.mT @ self.factors


def _planted(support, weights, others, E, value):
    f = np.vstack([support, others]).astype(float)
    optimal = np.r_[weights / np.sum(weights), np.zeros(len(others))]
    return Case(f[:, None], optimal, E / np.trace(E), value)


def sphere(rng, stretch):
    """λ1 has multiplicity k and the optimum is not unique.

    The first k coordinates of a support point lie on a sphere, and the others are large. Signs
    and cyclic shifts make M diagonal. All other points lie inside the sphere, some only just.
    """
    m = rng.integers(1, 6)
    k = rng.integers(1, m + 1)
    fine = rng.choice([1, 1, 256])
    a = rng.integers(0, 3, k)
    a[0] += 1
    signs = hadamard(4 if m <= 4 else 8)[:, :m]
    orbits = []
    for _ in range(rng.integers(1, 4)):
        b = (a.max() + rng.integers(0, 4, m - k)) * stretch
        orbits += [signs * np.r_[np.roll(a, shift), b] * fine for shift in range(k)]
    support = np.vstack(orbits)
    radius2 = a @ a * fine**2
    others = rng.integers(-3 * fine, 3 * fine + 1, (30, m))
    others[:, k:] *= stretch
    near = support[rng.integers(len(support), size=4)]
    near[:, :k] -= np.sign(near[:, :k])
    others = np.vstack([others[(others[:, :k] ** 2).sum(axis=1) < radius2], near])
    return _planted(support, np.ones(len(support)), others, np.diag(np.arange(m) < k), radius2 / k)


def axes(rng, stretch, m=None):
    """The optimum is unique, with M = λI: one point on each axis, the rest inside the ellipsoid."""
    m = m or rng.integers(1, 6)
    lengths = rng.integers(2, 9, m) * stretch ** rng.integers(0, 2, m)
    others = np.trunc(rng.uniform(-1, 1, (30, m)) * lengths)
    inverse = 1.0 / lengths**2
    others = others[others**2 @ inverse < 1 - 1e-9]
    return _planted(np.diag(lengths), inverse, others, np.diag(inverse), 1 / inverse.sum())


def cross(rng, stretch):
    """Two axes. Theorem 1 has no slack here (G = λ*/λ1 on the support), so rounding decides."""
    return axes(rng, stretch, m=2)


def slab(rng, stretch):
    """λ1 is simple, with no symmetry: the support has first coordinate c, the rest less."""
    m = rng.integers(2, 6)
    c = rng.integers(1, 5)
    while True:
        b = rng.integers(-4, 5, (m + rng.integers(0, 3), m - 1)) * 2 * c * stretch
        counts = np.r_[rng.integers(1, 4, len(b)), 1]
        b = np.vstack([b, -counts[:-1] @ b])  # the weighted mean of b is zero
        if np.linalg.eigvalsh((b.T * counts) @ b / counts.sum())[0] > 1.01 * c**2:
            break
    others = np.c_[rng.integers(1 - c, c, 25), rng.integers(-9, 10, (25, m - 1)) * c * stretch]
    return _planted(np.c_[np.full(len(b), c), b], counts, others, np.diag(np.arange(m) < 1), c**2)


def cube(rng, stretch):
    """The full quadratic model on a grid of the cube, where the witness E is not unique either."""
    d = rng.integers(1, 4)
    half = [8, 4, 2][d - 1]
    x = np.array(list(itertools.product(np.arange(-half, half + 1) / half, repeat=d)))
    products = [x[:, i] * x[:, j] for i, j in itertools.combinations(range(d), 2)]
    f = np.column_stack([np.ones(len(x)), x**2, x, *products])
    on = (x == x.round()).all(axis=1)
    by_nonzeros = np.array([[3, 1], [8, 2, 1], [24, 4, 2, 1]][d - 1])
    c = np.eye(f.shape[1])[0] - 2 * np.eye(f.shape[1])[1 : d + 1]  # the polynomials 1 - 2x_i²
    return _planted(f[on], by_nonzeros[np.count_nonzero(x[on], axis=1)], f[~on], c.T @ c, 1 / 5)


def cubic(rng, stretch):
    """Cubic regression on [-1, 1]: the Chebyshev points, with close neighbours."""
    x = np.array([-1, -0.5, 0.5, 1])
    others = np.r_[np.arange(-15, 16, 2) / 16, 0.5 + 2.0 ** -rng.integers(5, 11, 2)]
    c = np.array([0, -3, 0, 4])
    support, others = (np.vander(v, 4, increasing=True) for v in (x, others))
    return _planted(support, np.array([19, 56, 56, 19]), others, np.outer(c, c), 1 / 25)


FAMILIES = {family.__name__: family for family in (sphere, axes, cross, slab, cube, cubic)}


def _with_higher_rank(case, rng):
    """Pair the points up. A pair supports an optimal design exactly when both members do."""
    on, n = case.support, len(case.factors)
    off = np.setdiff1d(np.arange(n), on)
    pairs = np.r_[np.c_[on, on], np.c_[off, rng.integers(n, size=len(off))]]
    weights = np.r_[case.optimal[on], np.zeros(len(off))]
    for i, j in rng.integers(len(on), size=(4, 2)):  # move weight to mixed pairs, keeping M
        moved = min(weights[i], weights[j]) / 4
        np.subtract.at(weights, [i, j], moved)
        pairs, weights = np.r_[pairs, [[on[i], on[j]]]], np.r_[weights, 2 * moved]
    return Case(case.factors[pairs, 0], weights, case.E, 2 * case.value)


def _disguised(case, rng, scale):
    """Add duplicates, -f and zero rows; then reflect, rescale and shuffle, all exactly."""
    n, r, m = case.factors.shape
    rows = rng.permutation(np.r_[np.arange(n), rng.integers(n, size=rng.integers(0, 4))])
    factors = case.factors[rows] * rng.choice([-1, 1], (len(rows), r, 1))
    optimal = case.optimal[rows] / np.bincount(rows)[rows]
    if rng.random() < 0.3:
        factors, optimal = np.r_[factors, np.zeros((1, r, m))], np.r_[optimal, 0]
    v = rng.integers(-1, 2, m) * (rng.random() < 0.6)
    length = max(v @ v, 1)
    Q = length * np.eye(m) - 2 * np.outer(v, v)  # `length` times an orthogonal matrix
    # The last factor brings λ* near 1, so that a general solver can serve as a second opinion.
    unit = scale * 2.0 ** -np.round(np.log2(case.value * length**2) / 2)
    E = Q @ case.E @ Q / length**2
    return Case(factors @ Q * unit, optimal, E, float(case.value * (length * unit) ** 2))


def make_case(family, seed, mixing, rank=1, scale=1.0, stretch=1):
    """`scale` multiplies everything and `stretch` some directions. Both are powers of two."""
    rng = np.random.default_rng(seed)
    case = FAMILIES[family](rng, stretch)
    case = _disguised(_with_higher_rank(case, rng) if rank == 2 else case, rng, scale)
    noise = rng.uniform(0.05, 1, len(case.optimal)) ** 2
    if rng.random() < (0.8 if family == "cross" else 0.3):
        noise *= case.optimal > 0  # the right support with the wrong weights
    pilot = (1 - mixing) * case.optimal + mixing * noise / noise.sum()
    recipe = f"make_case({family!r}, {seed}, {mixing}, {rank}, {scale}, {stretch})"
    return replace(case, pilot=pilot, recipe=recipe)


def cases(scales=(1.0, 2.0**-30, 2.0**30), stretches=(1, 1, 2**8), mixings=MIXINGS):
    """A Hypothesis strategy. A failing case prints the call that rebuilds it."""
    return st.builds(
        make_case,
        family=st.sampled_from(list(FAMILIES)),
        seed=st.integers(0, 2**32 - 1),
        mixing=st.sampled_from(mixings),
        rank=st.sampled_from([1, 1, 2]),
        scale=st.sampled_from(scales),
        stretch=st.sampled_from(stretches),
    )


def well_scaled_cases(mixings=MIXINGS):
    return cases(scales=(1.0,), stretches=(1,), mixings=mixings)


@cache
def fixed_cases():
    """360 cases, the same in every run: each family with each mixing four times, and 72 more
    where rounding decides, so that a missing guard shows whatever the machine."""
    variants = [(1, 1.0, 1), (1, 2.0**-30, 1), (2, 2.0**30, 1), (1, 1.0, 2**8)]
    combinations = [
        *itertools.product(variants, FAMILIES, MIXINGS),
        *itertools.product(variants[:2] * 12, ["cross"], (1e-13, 1e-11, 1e-9)),
    ]
    return [make_case(f, seed, mix, *v) for seed, (v, f, mix) in enumerate(combinations)]


def lost(rule, case):
    """The support points that the rule deletes."""
    return np.setdiff1d(case.support, rule(case))


def assert_safe(rule, case):
    assert lost(rule, case).size == 0, f"a support point was deleted in {case.recipe}"


def is_unsafe(rule):
    return any(lost(rule, case).size for case in fixed_cases())


def deleting_share(rule):
    """The share of cases in which the rule deletes a point other than a zero row.

    It must be safe in all of them.
    """
    deletes = []
    for case in fixed_cases():
        keep = rule(case)
        assert_safe(lambda _, keep=keep: keep, case)
        deletes.append(np.delete(case.factors, keep, axis=0).any())
    return np.mean(deletes)


def mutant(module, *edits):
    """A copy of `module` with a fault planted: each (old, new) edit must match its source once."""
    source = inspect.getsource(module)
    for old, new in edits:
        assert source.count(old) == 1, f"{old!r} must occur once in {module.__name__}"
        source = source.replace(old, new)
    copy = types.ModuleType(f"{module.__name__}_mutant")
    sys.modules[copy.__name__] = copy  # dataclasses look their module up
    try:
        exec(compile(source, copy.__name__, "exec"), copy.__dict__)
    finally:
        del sys.modules[copy.__name__]
    return copy
