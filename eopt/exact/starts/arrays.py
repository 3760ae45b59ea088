"""Starts from orthogonal arrays and related designs, which local search misses when large.

The constructions are those of Rao and Hamming and of Addelman and Kempthorne, Hadamard matrices
(Sylvester, Paley), conference matrices and definitive screening designs. An array here has a row
for each run and a column for each factor, and its entries number the factor's levels from 0.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from eopt.exact.regions.space import Space
from eopt.numerics.checks import Floats, Indices

MAX_ROWS = 2048  # the most rows of an array for one prime; a design with more runs repeats arrays
MAX_FIELD = 512  # the largest order of a finite field, and about that of a Hadamard matrix
SIZES = 3  # of the arrays' sizes up to the number of runs, so many are tried
PERMUTATIONS = 6  # random permutations of the levels that are tried for each further copy
LEVELS = 2, 3, 16  # the most levels of a numeric factor in each family of arrays


def constructed(
    space: Space, runs: int, sizes: Indices, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield starts with at most `runs` runs, as settings, from arrays on subgrids of the region.

    An array is repeated as often as it fits, and a run that is not allowed is moved nearby or left
    out. A mixture has no such starts.

    sizes: the blocks' sizes. If they are equal, the block is also tried as one more factor.
    """
    grids = [] if space.mixture else map(space.coarse, LEVELS)
    for levels, grid in {tuple(grid.lengths.tolist()): grid for grid in grids}.items():
        if 1 < len(sizes) <= LEVELS[-1] and sizes.min() == sizes.max():
            for array in arrays((len(sizes), *levels), runs):
                whole = _copies(array, runs, rng)
                yield space.snap(grid.settings(whole[np.argsort(whole[:, 0]), 1:]), rng)
        for array in arrays(levels, runs):
            if runs >= 2 * len(array):
                yield space.snap(grid.settings(_copies(array, runs, rng)), rng)
            repeated = np.tile(array, (max(1, runs // len(array)), 1))[:runs]
            yield space.snap(grid.settings(repeated), rng)


def _copies(array: Indices, runs: int, rng: np.random.Generator) -> Indices:
    """As many copies of the array as fit in `runs` rows, or its first rows if it is too long.

    Each further copy has its columns' levels permuted, so that few runs repeat.
    """
    copies, used = [array], set(map(bytes, array))
    for _ in range(min(runs, MAX_ROWS) // len(array) - 1):
        tries = (
            np.column_stack([rng.permutation(column.max() + 1)[column] for column in array.T])
            for _ in range(PERMUTATIONS)
        )
        copies.append(min(tries, key=lambda copy: len(used.intersection(map(bytes, copy)))))
        used.update(map(bytes, copies[-1]))
    whole = max(1, runs // len(array)) * len(array)
    return np.resize(np.concatenate(copies), (whole, array.shape[1]))[:runs]


def arrays(levels: Sequence[int], runs: int) -> Iterator[Indices]:
    """Yield arrays for factors with these numbers of levels, with sizes that suit `runs`.

    They are orthogonal arrays of the SIZES sizes that leave the least remainder of `runs`, and of
    the next larger size if that is under 1.5·runs. If all factors have three levels, designs from
    conference matrices follow.
    """
    # A factor of six levels is one of two and one of three. Each prime has an array of its own.
    parts = [(factor, p, p**e) for factor, count in enumerate(levels) for p, e in _primes(count)]
    groups = [[part for part in parts if part[1] == p] for p in sorted({p for _, p, _ in parts})]
    options = [_for_prime([count for _, _, count in group], runs) for group in groups]
    choices = list(itertools.product(*options)) if groups else []
    sizes = {math.prod(map(len, choice)) for choice in choices}
    fitting = sorted((n for n in sizes if n <= runs), key=lambda n: (runs % n, -n))[:SIZES]
    wanted = fitting + sorted(n for n in sizes if runs < n < 1.5 * runs)[:1]
    for choice in (choice for choice in choices if math.prod(map(len, choice)) in wanted):
        crossed = np.indices([len(array) for array in choice]).reshape(len(choice), -1)
        whole = np.zeros((crossed.shape[1], len(levels)), dtype=np.intp)
        for group, array, rows in zip(groups, choice, crossed, strict=True):
            for (factor, _, count), column in zip(group, array[rows].T, strict=False):
                whole[:, factor] = whole[:, factor] * count + column
        yield whole
    if set(levels) == {3}:
        yield from _from_conference(len(levels), runs)


def hadamard(n: int) -> Indices | None:
    """A Hadamard matrix of order n, or None if Paley's and Sylvester's constructions give none.

    Its entries are ±1, its first column is all ones, and HᵀH = nI.
    """
    if n == 1:
        return np.ones((1, 1), dtype=np.intp)
    if n % 4 == 0 and (C := conference(n)) is not None:
        H = C + np.eye(n, dtype=np.intp)
    elif n % 8 == 4 and (C := conference(n // 2)) is not None:
        identity = np.eye(n // 2, dtype=np.intp)
        H = np.kron(C, [[1, 1], [1, -1]]) + np.kron(identity, [[1, -1], [-1, -1]])
    elif n % 2 == 0 and (half := hadamard(n // 2)) is not None:
        H = np.kron([[1, 1], [1, -1]], half)
    else:
        return None
    return H * H[:, :1]


def conference(n: int) -> Indices | None:
    """Paley's conference matrix of order n: a zero diagonal, ±1 elsewhere, and CᵀC = (n - 1)I.

    Returns None unless n - 1 is an odd prime power and n is at most MAX_FIELD.
    """
    if n % 2 or not 3 < n <= MAX_FIELD or len(_primes(n - 1)) > 1:
        return None
    plus, times = _field(n - 1)
    character = np.where(np.isin(np.arange(n - 1), times.diagonal()), 1, -1)
    character[0] = 0
    C = np.ones((n, n), dtype=np.intp)
    C[0, 0], C[1:, 0] = 0, 1 if n % 4 == 2 else -1
    C[1:, 1:] = character[plus[:, plus.argmin(axis=1)]]  # the quadratic character of a - b
    return C


def rao_hamming(q: int, k: int, strength: int = 2) -> Indices:
    """An orthogonal array of this strength with q^k runs of q-level factors, for a prime power q.

    In this construction of Rao and Hamming, a run is a vector over the field of q elements, and a
    factor is a linear form. Forms are taken greedily, each unless it is a combination of fewer than
    `strength` earlier ones. At strength 2 that gives all (q^k - 1)/(q - 1) factors.
    """
    plus, times = _field(q)
    vectors, number = np.indices([q] * k).reshape(k, -1).T, q ** np.arange(k)[::-1]
    needed, columns = np.full(q**k, k + strength), []  # how many chosen forms make each vector
    needed[0] = 0
    for form in (vectors[i] for i in range(q**k) if needed[i] >= strength):
        sums = plus[vectors[:, None], times[1:, form]] @ number
        needed[:] = np.minimum(needed, needed[sums].min(axis=1) + 1)
        column = np.zeros(q**k, dtype=np.intp)
        for terms in times[vectors, form].T:
            column = plus[column, terms]
        columns.append(column)
    return np.column_stack(columns)


def _for_prime(levels: list[int], runs: int) -> list[Indices]:
    """Orthogonal arrays of several sizes, for factors whose `levels` are powers of one prime.

    An array's first columns are for these factors, and it may have more.
    """
    q, d, most = max(levels), len(levels), min(int(1.5 * runs), MAX_ROWS)
    if q > MAX_FIELD:
        return []
    found: list[Indices | None] = []
    for k in range(1, int(math.log(most + 0.5, q)) + 1):
        # The highest strength that has room, since then interactions are orthogonal too.
        tries = (_fit(rao_hamming(q, k, strength), q, levels) for strength in (4, 3, 2))
        found.append(next((array for array in tries if array is not None), None))
    if q == 2:
        near = range(max(4, min(runs, MAX_FIELD) // 4 * 4 - 8), min(runs, MAX_FIELD) + 5, 4)
        for n in sorted({*near, *(n for n in range(4, MAX_FIELD, 4) if runs % n == 0)}):
            if n >= d and (H := hadamard(n)) is not None:
                # The row and the column of ones come last. Only a model with no intercept can use
                # that column, and without both this is the best design for a spring balance.
                found.append((1 - np.roll(H * H[0], -1, axis=(0, 1))) // 2)
    elif q % 2 and 2 * q * q <= most:
        found.append(_fit(_addelman_kempthorne(q), q, levels))
    return [array for array in found if array is not None]


def _fit(array: Indices, q: int, levels: list[int]) -> Indices | None:
    """Columns for factors with these `levels`, from an array of q = p^e levels; None if too few.

    One of its columns gives several factors of p levels, or one factor of a higher power of p by
    collapsing levels.
    """
    (p, e), columns, chosen = _primes(q)[0], list(array.T), []
    spare: list[Indices] = []
    for count in levels:
        if not (count == p and spare) and not columns:
            return None
        if count == p and not spare:
            spare = list(rao_hamming(p, e)[columns.pop(0)].T)
        chosen.append(spare.pop(0) if count == p else columns.pop(0) % count)
    return np.column_stack(chosen)


def _addelman_kempthorne(q: int) -> Indices:
    """Addelman and Kempthorne's orthogonal array: 2q² runs of 2q + 1 factors of q levels.

    q must be an odd prime power.
    """
    plus, times = _field(q)
    x, y = np.indices([q, q]).reshape(2, -1, 1)
    m, inverse = np.arange(q), (times == 1).argmax(axis=1)
    v = np.setdiff1d(m, times.diagonal())[0]  # not a square
    quarter = times[plus[v, plus[1].argmin()], inverse[plus[plus[1, 1], plus[1, 1]]]]  # (v - 1)/4
    shift, line, square = times[quarter, times[m, m]], plus[y, times[x, m]], times[x, x]
    first = np.hstack([x, line, plus[line, square]])
    bent = plus[plus[y, times[v, plus[square, times[x, m]]]], shift]
    return np.vstack([first, np.hstack([x, plus[line, times[shift, inverse[v]]], bent])])


def _from_conference(factors: int, runs: int) -> Iterator[Indices]:
    """Yield up to two three-level designs, each from the largest conference matrix C that fits.

    The first is C, with a centre run if there is room. The second is the definitive screening
    design: C, -C and a centre run.
    """
    for most, signs in ((runs, [1]), ((runs - 1) // 2, [1, -1])):
        sizes = range(min(most, MAX_FIELD), factors - 1, -1)
        if (C := next((C for C in map(conference, sizes) if C is not None), None)) is not None:
            yield np.vstack([*(sign * C for sign in signs), 0 * C[:1]])[:runs, -factors:] + 1


@cache
def _field(q: int) -> tuple[Indices, Indices]:
    """The addition and multiplication tables of the finite field with q = p^e elements.

    An element is a number under q, whose digits in base p are the coefficients of a polynomial.
    """
    p, e = _primes(q)[0]
    digits, number = np.indices([p] * e).reshape(e, -1).T, p ** np.arange(e)[::-1]
    plus = (digits[:, None] + digits) % p @ number
    for rest in digits:  # try x^e = rest, until no two elements but 0 have the product 0
        shifted = [digits]
        while len(shifted) < e:
            last = shifted[-1]
            shifted.append((np.pad(last[:, 1:], ((0, 0), (0, 1))) + last[:, :1] * rest) % p)
        times = np.einsum("bi,iaj->abj", digits[:, ::-1], shifted) % p @ number
        if times[1:, 1:].all():
            break
    return plus, times


def _primes(n: int) -> list[tuple[int, int]]:
    """The prime factors of n, with their exponents."""
    found = []
    for p in range(2, n + 1):
        e = 0
        while n % p == 0:
            n, e = n // p, e + 1
        if e:
            found.append((p, e))
    return found
