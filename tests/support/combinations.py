"""Random design problems with two to four options each, and how to pose them to eopt.

Each problem is built around a random sheet, its witness, which meets every rule and estimates the
model. So none may be refused.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import oracle
import pandas as pd
from hypothesis import assume
from hypothesis import strategies as st
from oracle import Case, Limit, evaluate, size, take

from eopt.models import Problem, Range

REGIONS = ("table", "grid", "mixture", "ranges")
FOR_WEIGHTS = ("where", "limit", "costs", "prior", "subsystem")
FOR_SHEETS = (*FOR_WEIGHTS, "made", "blocks", "per", "no repeats")
ENDS = [(1, 11), (20, 70), (10, 110), (0, 10), (-5, 5), (0, 1)]  # `a` has one of the first three


@dataclass(frozen=True)
class Example:
    """A case for the oracle, with the arguments of `Problem` that state its region and model."""

    case: Case
    witness: dict
    candidates: pd.DataFrame | dict
    model: str
    stated: dict
    made: pd.DataFrame | None = None

    def problem(self):
        case, options = self.case, dict(self.stated)
        names = list(oracle.regressors(case, self.witness))
        if case.prior:
            diagonal = np.diag([case.prior[name] for name in names])
            options["prior"] = pd.DataFrame(diagonal, index=names, columns=names)
        if case.subsystem and case.mixture:  # K is 0 but for the components, which come first
            options["subsystem"] = oracle.subsystem(case, names)
        elif case.subsystem:
            options["subsystem"] = [name for column in case.subsystem for name in column]
        where = [f"{expression} <= {most}" for expression, most in case.where]
        return Problem(self.candidates, self.model, where=where, costs=case.costs, **options)

    def rules(self):
        """The arguments that `run_sheet` and `check` share."""
        case, limits = self.case, [str(limit) for limit in self.case.limits]
        return {"blocks": case.blocks, "per": case.per, "limits": limits, "budget": case.budget}

    def sheet(self, seed=0, effort=0.02):
        options = {"made": self.made, "repeats": self.case.repeats, **self.rules()}
        return self.problem().run_sheet(self.case.runs, seed=seed, effort=effort, **options)

    def __repr__(self):
        case, table = self.case, isinstance(self.candidates, pd.DataFrame)
        region = self.candidates.to_dict("list") if table else self.candidates
        made = None if self.made is None else self.made.to_dict("list")
        options = {name: getattr(case, name) for name in ("where", "costs", "prior", "subsystem")}
        options |= {**self.stated, "runs": case.runs, "made": made, **self.rules()}
        shown = ", ".join(f"{name}={given!r}" for name, given in options.items() if given)
        return f"Example({region}, {self.model!r}, {shown}, repeats={case.repeats})"


def as_runs(table):
    return {name: table[name].to_numpy() for name in table}


def full_grid(levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def pick(random, choices):
    return choices[random.integers(len(choices))]


def numeric_factors(random, count):
    ends = [pick(random, ENDS[:3]), *(pick(random, ENDS) for _ in range(count - 1))]
    return dict(zip("abcdefhi", ends, strict=False))


def steps(ends, count):
    return np.linspace(*ends, count).round(9).tolist()


def ordinary_model(random, numeric, labels, small):
    """A named model or a coded formula: its text, its terms, and whether it is a formula."""
    names = [*numeric, *labels]
    mains = [(), *((name,) for name in names)]
    products = list(itertools.combinations(names, 2))
    others = " + ".join(["", *names[1:]])
    models = [
        ("linear", mains, False),
        (f"log(a){others}", [(), ("log(a)",), *mains[2:]], True),
        (f"a + a^2{others}", [*mains, ("a", "a")], True),
    ]
    if len(names) <= 3 and not small:
        models.append(("interactions", mains + products, False))
        models.append(("quadratic", mains + products + [(x, x) for x in numeric], False))
    return pick(random, models)


def ordinary_region(random, region, labels, cut, small):
    """A table, a grid or ranges, without options."""
    count = 1 if small else int(random.integers(1, 9 if region == "ranges" else 4))
    ends = numeric_factors(random, count)
    model, terms, formula = ordinary_model(random, list(ends), labels, small)
    stated = {"coded": formula}
    if region == "ranges":
        factors = ends | labels
        candidates = {name: Range(*pair) for name, pair in ends.items()} | labels
        levels = {name: steps(pair, 11) for name, pair in ends.items()} | labels
        sample = pd.DataFrame({name: random.choice(x, 300) for name, x in levels.items()})
        corners = pd.DataFrame({name: random.choice(x, 100) for name, x in factors.items()})
        axis = full_grid({name: x if name == "a" else x[:1] for name, x in levels.items()})
        table = pd.concat([sample, corners, axis]).drop_duplicates()
    else:
        counts = [3 if labels else 6] if small else [3, 5, 6] if count > 1 else [11, 21]
        factors = {name: steps(pair, pick(random, counts)) for name, pair in ends.items()} | labels
        candidates, table = factors, full_grid(factors)
    if region == "table":
        table = table.sample(min(len(table), 60), random_state=random).reset_index(drop=True)
        factors = {name: sorted(set(table[name])) for name in factors}
        table.insert(0, "id", [f"unit {i}" for i in table.index])
        table["site"] = np.resize(["north", "south"], len(table))
        table["price"] = random.integers(2, 4, len(table)) / 2
        candidates, stated["columns"] = table, list(factors)
    where = ()
    if cut:
        low, high = ends["a"]
        where = (("-a", -(low + (high - low) * pick(random, [1, 2]) / 10)),)
        if "b" in ends and random.random() < 0.5:
            where = (("a + b", high + sum(ends["b"]) / 2),)
    points = take(as_runs(table), oracle.allowed(where, as_runs(table)))
    return Example(Case(factors, points, terms, where=where), {}, candidates, model, stated)


def mixture_region(random, labels, cut):
    """Three components, on a lattice or with ranges, and perhaps a process factor."""
    lattice = pick(random, [5, 10, None])
    lows = dict(zip("abc", (pick(random, [0, 0, 0.2]), 0, pick(random, [0, 0.2])), strict=True))
    table = full_grid(dict.fromkeys("abc", steps((0, 1), (lattice or 20) + 1)) | labels)
    above = (table[list(lows)] >= pd.Series(lows)).all(axis=1)
    table = table[above & np.isclose(table.a + table.b + table.c, 1)]
    where = (pick(random, [("b", 0.4), ("a - c", 0.2), ("a + 2*b", 1.2)]),) if cut else ()
    points = take(as_runs(table), oracle.allowed(where, as_runs(table)))
    model, terms = "linear", [(name,) for name in lows]
    if labels:
        terms += [(name, "g") for name in lows]
    elif random.random() < 0.5:
        model, terms = "quadratic", terms + list(itertools.combinations(lows, 2))
    factors = {x: sorted(set(table[x])) if lattice else (low, 1) for x, low in lows.items()}
    candidates = {name: Range(low, 1) for name, low in lows.items()} | labels
    case = Case(factors | labels, points, terms, lows, where)
    return Example(case, {}, candidates, model, {"mixture": list(lows), "lattice": lattice})


def witness_runs(random, case, count, quota, distinct):
    """So many random points; with a quota, as many at each level of that column. Or None."""
    groups = [np.arange(size(case.points))]
    if quota:
        groups = [np.flatnonzero(case.points[quota] == x) for x in sorted(set(case.points[quota]))]
    each = -(-count // len(groups))
    if distinct and each > min(map(len, groups)):
        return None
    rows = np.concatenate([random.choice(group, each, replace=not distinct) for group in groups])
    return take(case.points, random.permutation(rows))


def random_limit(random, case, runs, weights):
    """A limit that the runs meet, with a little room."""
    a = case.points["a"]
    expressions = ["a", "-a", f"a > {(a.min() + 2.1 * a.max()) / 3.1:.4f}"]
    expressions += ["g == 'A'"] if "g" in case.points else []
    expressions += ["price"] if "price" in case.points else []
    expression, total = pick(random, expressions), pick(random, ["sum", "mean"])
    total = "mean" if weights else total
    reached = getattr(np, total)(evaluate(expression, runs))
    room = 0.02 * np.ptp(evaluate(expression, case.points))
    return Limit(total, expression, round(float(reached + room + 1e-4), 4))


def with_options(random, example, options, small, weights):
    """The example with these options and a witness for them, or None if this try finds none."""
    case, made = example.case, None
    names = list(oracle.regressors(case, case.points))
    quota = None
    if "per" in options:
        quota = pick(random, [name for name in ("g", "site") if name in case.points])
    earlier = int(random.integers(1, 4)) if "made" in options else 0
    spare = int(random.integers(1, 3 if small else 6)) + ("blocks" in options)
    count = (min(len(names) + spare, 5) if small else len(names) + spare) + earlier
    runs = witness_runs(random, case, count, quota, "no repeats" in options)
    if runs is None:
        return None
    case = replace(case, repeats="no repeats" not in options)
    if quota:
        case = replace(case, per={quota: size(runs) // len(set(runs[quota]))})
    if earlier:
        before, runs = take(runs, slice(earlier)), take(runs, slice(earlier, None))
        if "blocks" in options and random.random() < 0.5:
            before["block"] = np.array([1, 1, 2][:earlier])
        case, made = replace(case, made=before), pd.DataFrame(before)
        if "id" in made and random.random() < 0.5:
            made = made.filter(["id", "block"])
    if "blocks" in options:
        first = int(random.integers(2, size(runs) - 1))
        case = replace(case, blocks=[first, size(runs) - first])
    if "costs" in options:
        a = case.points["a"]
        costs = "price" if "price" in runs else f"1 + (a - {a.min():g}) / {2 * np.ptp(a):g}"
        budget = None if weights else float(np.ceil(evaluate(costs, runs).sum() * 4) / 4)
        case = replace(case, costs=costs, budget=budget)
    elif not weights:
        case = replace(case, runs=size(runs))
    if "limit" in options:
        case = replace(case, limits=(random_limit(random, case, runs, weights),))
    if "prior" in options:
        case = replace(case, prior={name: pick(random, [0.01, 0.05, 0.2]) for name in names})
    if "subsystem" in options and case.mixture:
        case = replace(case, subsystem=[{"a": 1, "b": -1}, {"b": 1, "c": -1}])
    elif "subsystem" in options:
        chosen = random.permutation(names[1:])[: random.integers(1, 3)].tolist()
        case = replace(case, subsystem=[{name: 1} for name in chosen])
    runs = oracle.in_blocks(case, runs)
    if oracle.value(replace(case, prior=None, subsystem=None), runs) < 1e-7:
        return None
    return replace(example, case=case, witness=runs, made=made)


def build(region, options, seed, small=False, weights=False):
    """An example on this kind of region, or None. A small one can be enumerated."""
    random = np.random.default_rng(seed)
    for _ in range(20):
        labels = {}
        if "per" in options or random.random() < 0.3:
            labels = {"g": ["A", "B"] if small or region == "mixture" else ["A", "B", "C"]}
        if region == "mixture":
            plain = mixture_region(random, labels, "where" in options)
        else:
            plain = ordinary_region(random, region, labels, "where" in options, small)
        if example := with_options(random, plain, options, small, weights):
            return example
    return None


def option_sets(weights):
    """Every two to four options, but for the pair that the manual says is refused."""
    names, refused = (FOR_WEIGHTS, "limit") if weights else (FOR_SHEETS, "blocks")
    sets = itertools.chain(*(itertools.combinations(names, k) for k in (2, 3, 4)))
    return [options for options in sets if not {"costs", refused} <= set(options)]


@st.composite
def examples(draw, region, small=False, weights=False):
    sets = option_sets(weights)
    # Hypothesis begins with the first choice, so each kind of region gets an order of its own.
    order = np.random.default_rng([REGIONS.index(region), small]).permutation(len(sets))
    options = draw(st.sampled_from([sets[i] for i in order]))
    example = build(region, options, draw(st.integers(0, 2**32 - 1)), small, weights)
    assume(example is not None)
    return example
