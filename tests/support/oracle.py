"""What a design problem means, written from the manual in NumPy. It imports nothing of eopt.

Runs are a dict from each column's name to an array. Every function is the plainest that will do.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

ROUNDING = 1e-9


@dataclass(frozen=True)
class Limit:
    """`total(expression) <= most`, where total is "sum" or "mean"."""

    total: str
    expression: str
    most: float

    def __str__(self):
        return f"{self.total}({self.expression}) <= {self.most}"


@dataclass(frozen=True)
class Case:
    """A region, a model and the options.

    factors: a list of levels, or a tuple of the two ends of a range, by name.
    points: every candidate, or if there is a range, some of the region's points.
    terms: tuples of the factors to multiply; "log(a)" is one too, and () is the intercept.
    mixture: the lower bound of each component.
    where: pairs of an expression and the most that it may be in any run.
    prior: the diagonal of the prior information, by parameter.
    subsystem: the columns of K, each as coefficients by parameter.
    """

    factors: dict
    points: dict
    terms: list
    mixture: dict = field(default_factory=dict)
    where: tuple = ()
    runs: int | None = None
    made: dict | None = None
    blocks: list | None = None
    per: dict = field(default_factory=dict)
    limits: tuple = ()
    costs: str | None = None
    budget: float | None = None
    prior: dict | None = None
    subsystem: list | None = None
    repeats: bool = True

    @property
    def listed(self):
        return not any(isinstance(levels, tuple) for levels in self.factors.values())


def size(runs):
    return len(next(iter(runs.values())))


def take(runs, rows):
    return {name: column[rows] for name, column in runs.items()}


def join(first, second):
    return {name: np.r_[first[name], second[name]] for name in first if name in second}


def evaluate(expression, runs):
    return np.asarray(eval(expression, {}, dict(runs)), dtype=float)


def coded(x, low, high):
    return (2 * x - low - high) / (high - low)


def factor_columns(case, name, runs):
    """One factor in the coded units of the manual, as columns by name."""
    if name.startswith("log("):  # a function is coded over the candidates, after the constraints
        ends = np.log(case.points[name[4:-1]])
        return {name: coded(np.log(runs[name[4:-1]]), ends.min(), ends.max())}
    if name in case.mixture:  # pseudo-components
        return {name: (runs[name] - case.mixture[name]) / (1 - sum(case.mixture.values()))}
    levels = case.factors[name]
    if not isinstance(levels[0], str):
        return {name: coded(runs[name], min(levels), max(levels))}
    contrasts = {}
    for k, level in enumerate(levels[1:], start=1):  # Helmert's, with a mean square of 1
        before = sum(runs[name] == earlier for earlier in levels[:k])
        scale = np.sqrt(k * (k + 1) / len(levels))
        contrasts[f"{name}[H.{level}]"] = (k * (runs[name] == level) - before) / scale
    return contrasts


def regressors(case, runs):
    """The model's columns, by the names of their parameters."""
    single = {name: factor_columns(case, name, runs) for name in set().union(*case.terms)}
    columns = {}
    for term in case.terms:
        for parts in itertools.product(*(single[name].items() for name in term)):
            names = [name for name, _ in parts]
            power = len(names) > 1 and len(set(names)) == 1
            title = f"{names[0]}^{len(names)}" if power else ":".join(names) or "Intercept"
            columns[title] = np.ones(size(runs)) * np.prod([x for _, x in parts], axis=0)
    return columns


def subsystem(case, names):
    """K. In blocks it spans, by default, all that is not the constant."""
    if case.subsystem:
        return np.array([[column.get(name, 0.0) for column in case.subsystem] for name in names])
    if case.blocks:
        constant = [float(name == "Intercept" or name in case.mixture) for name in names]
        return linalg.null_space([constant])
    return np.eye(len(names))


def criterion(case, names, M, prior_weight=1.0):
    """The largest t with M + prior_weight·P ⪰ t·KKᵀ."""
    if case.prior:
        M = M + prior_weight * np.diag([case.prior[name] for name in names])
    K, inverse = subsystem(case, names), np.linalg.pinv(M, rtol=1e-11, hermitian=True)
    if np.abs(M @ inverse @ K - K).max() > 1e-5 or np.abs(M).max() < 1e-20:
        return 0.0
    return 1 / np.linalg.eigvalsh(K.T @ inverse @ K)[-1]


def information(case, runs):
    """The parameters' names, and the total information of these runs, within their blocks."""
    columns = regressors(case, runs)
    F = np.column_stack(list(columns.values()))
    if case.blocks:
        labels = runs.get("block", np.zeros(size(runs)))
        for label in np.unique(labels):
            F[labels == label] -= F[labels == label].mean(axis=0)
    return list(columns), F.T @ F


def value(case, runs):
    """λ1 of new runs with those already made: per run, or under a budget in total."""
    (names, M), count = information(case, runs), size(runs)
    if case.made:
        M, count = M + information(case, case.made)[1], count + size(case.made)
    if case.budget:
        return criterion(case, names, M, case.budget)
    return criterion(case, names, M / count)


def value_of_weights(case, runs, weights):
    """λ1 of an approximate design: per run, or with costs per unit of cost."""
    columns = regressors(case, runs)
    F = np.column_stack(list(columns.values()))
    spent = weights @ evaluate(case.costs, runs) if case.costs else weights.sum()
    return criterion(case, list(columns), F.T * weights @ F / spent)


def settings(case, runs):
    columns = (runs[name] for name in case.factors)
    return list(zip(*(x if x.dtype.kind in "OU" else x.round(9) for x in columns), strict=True))


def allowed(where, runs):
    """Which runs meet every constraint on a single run."""
    met = np.ones(size(runs), dtype=bool)
    for expression, most in where:
        met &= evaluate(expression, runs) <= most + ROUNDING
    return met


def inside(case, runs):
    """Whether all the runs are in the region."""
    if case.listed:
        return set(settings(case, runs)) <= set(settings(case, case.points))
    for name, levels in case.factors.items():
        x = runs[name]
        if isinstance(levels, tuple):
            if x.min() < levels[0] - ROUNDING or x.max() > levels[1] + ROUNDING:
                return False
        elif not set(x) <= set(levels):
            return False
    if case.mixture and np.abs(sum(runs[name] for name in case.mixture) - 1).max() > ROUNDING:
        return False
    return allowed(case.where, runs).all()


def broken(case, runs):
    """The names of the rules that these new runs break."""
    everything = join(case.made, runs) if case.made else runs
    met = {"region": inside(case, runs), "runs": case.runs in (None, size(runs))}
    if case.blocks:
        met["blocks"] = sorted(np.unique(runs["block"], return_counts=True)[1]) == sorted(
            case.blocks
        )
    for name, each in case.per.items():
        counts = [(everything[name] == level).sum() for level in set(case.points[name])]
        met[f"per {name}"] = set(counts) == {each}
    for limit in case.limits:
        total = getattr(np, limit.total)(evaluate(limit.expression, runs))
        met[str(limit)] = total <= limit.most + ROUNDING
    if case.budget:
        met["budget"] = evaluate(case.costs, runs).sum() <= case.budget + ROUNDING
    if not case.repeats:
        met["no repeats"] = len(set(settings(case, everything))) == size(everything)
    return [rule for rule, holds in met.items() if not holds]


def in_blocks(case, runs):
    """The runs, given in their order to the blocks."""
    if not case.blocks:
        return runs
    return runs | {"block": np.repeat(np.arange(len(case.blocks)), case.blocks)}


def best_value(case):
    """The optimum over whole runs on a short list, by enumeration."""

    def choices(count):
        return itertools.combinations_with_replacement(range(size(case.points)), count)

    if case.budget:
        most = int(case.budget / evaluate(case.costs, case.points).min() + ROUNDING)
        designs = itertools.chain(*map(choices, range(1, most + 1)))
    else:
        by_block = itertools.product(*map(choices, case.blocks or [case.runs]))
        designs = (sum(blocks, ()) for blocks in by_block)
    sheets = (in_blocks(case, take(case.points, list(rows))) for rows in designs)
    return max(value(case, runs) for runs in sheets if not broken(case, runs))


def improved_value(case, runs, steps=150):
    """The best value met by exchanging random runs of an allowed sheet for random points."""
    random, best = np.random.default_rng(0), value(case, runs)
    for _ in range(steps):
        pool = join(runs, take(case.points, [random.integers(size(case.points))]))
        rows = np.arange(size(runs))
        rows[random.integers(size(runs))] = size(runs)
        trial = take(pool, rows) | ({"block": runs["block"]} if case.blocks else {})
        if (found := value(case, trial)) >= best and not broken(case, trial):
            runs, best = trial, found
    return best


def improved_value_of_weights(case, runs, weights, steps=150):
    """The best value met by moving a random share of allowed weights to a random point."""
    random, best = np.random.default_rng(0), value_of_weights(case, runs, weights)
    for _ in range(steps):
        share = 10 ** random.uniform(-3, -0.5)
        trial = join(runs, take(case.points, [random.integers(size(case.points))]))
        shares = np.r_[weights * (1 - share), share]
        within = all(shares @ evaluate(k.expression, trial) <= k.most for k in case.limits)
        if within and (found := value_of_weights(case, trial, shares)) > best:
            runs, weights, best = trial, shares, found
    return best
