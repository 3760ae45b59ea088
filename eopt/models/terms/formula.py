"""Models from formulas such as "x + z + x:z", whose regressors are built by formulaic.

Whatever a formula learns from data is fixed once on the region. So a point has the same regressors
wherever it appears: among the candidates, in a plan, or in the runs already made.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula

from eopt.errors import InputError
from eopt.models.factors.expression import FUNCTIONS
from eopt.models.factors.factor import Factor, Points, count, select, spread
from eopt.models.factors.names import PLACEHOLDER, Names
from eopt.models.terms.coded import Coder, powers
from eopt.models.terms.coding import codings
from eopt.models.terms.coding_effect import change_of_basis
from eopt.models.terms.model import Model, refuse_too_many
from eopt.models.terms.powers import keep_powers, refuse_large_expansion
from eopt.numerics.checks import MAX_PARAMETERS
from eopt.tables.cells import label
from eopt.tables.columns import match_name
from eopt.tables.warning import warn

_TRIAL = 2 * MAX_PARAMETERS  # points that show cheaply whether a formula has too many terms
_MOST_ENTRIES = 2**27  # of the matrix that a formula is fitted on: 1 GB
# formulaic 1.2's own exp10 computes x**10.
_CONTEXT = {**FUNCTIONS, "pi": np.pi, "exp10": lambda x: np.power(10.0, x)}
_COMPARED = 1000  # points, beside 4 a parameter, on which a formula is compared with itself coded


class Columns(Protocol):
    """The part of a `Region` that is needed to build a formula's model."""

    name: str
    columns: list[str]

    def factor(self, name: str) -> Factor: ...
    def reference(self, factors: Sequence[Factor]) -> tuple[Points, bool]: ...
    def projection(self, names: Collection[str]) -> Points: ...


def formula_model(
    text: str,
    region: Columns,
    columns: list[str] | None,
    dot: Callable[[], list[str]],
    percent: list[str],
    coded: bool = False,
    mixture: Sequence[str] = (),
    total: int = 1,
    floors: Mapping[str, float] | None = None,
) -> Model:
    """The model of the formula in `text`. A response to the left of ~ is ignored.

    columns: the columns that the formula may use, or None for any of the region's.
    dot: returns the columns that a "." stands for.
    percent: mixture components to divide by 100, unless the formula has constants in their units.
    coded: give the factors the units and contrasts of the named models.
    mixture, total, floors: for that coding, the mixture's components, their sum, and their lower
        bounds if they are to be pseudo-components.
    """
    names = Names(dict.fromkeys(columns or region.columns))
    response, _, right = text.partition("~") if re.match(r"[^~`'\"(]*~", text) else ("", "", text)
    code = names.substitute(right, "the list of columns" if columns else region.name)
    with _explained(text, names):
        code, crossed = keep_powers(code)
        rest = [c for c in dot() if c != match_name(response, [c])] if "." in code.split() else []
        everything = f"({' + '.join(map(names.placeholder, rest))})"
        code = " ".join(everything if part == "." else part for part in code.split(" "))
        refuse_large_expansion(code)
        formula = Formula(code)
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"cannot use the model {text!r}: it must be one sum of terms")
    refuse_too_many(len(formula))
    factors = [region.factor(name) for name in names.used(str(formula))]
    if not factors:
        raise InputError(f"the model {text!r} has no factor")

    if _has_constants(formula, [names.placeholder(name) for name in percent]):
        percent = []

    def build(spec: Any, points: Points, **options: Any) -> Any:
        columns = {n: np.divide(v, 100) if n in percent else v for n, v in points.items()}
        frame = pd.DataFrame({names.placeholder(n): columns[n] for n in columns}, copy=False)
        with _explained(text, names):
            return spec.get_model_matrix(frame, **({"context": _CONTEXT} | options))

    # Transforms such as scale() and poly(), and the levels of C(), are fixed here, once.
    options = {"output": "numpy", "na_action": "ignore"}
    points, complete = region.reference(factors)
    for factor in factors:
        refuse_too_many(len(factor.levels) - 1)
    if count(points) > _TRIAL:
        trial = build(formula, spread(points, _TRIAL), **options)
        refuse_too_many(trial.shape[1])
        if count(points) * trial.shape[1] > _MOST_ENTRIES:
            points, complete = spread(points, _MOST_ENTRIES // trial.shape[1]), False
    fitted = build(formula, points, **options)
    spec = fitted.model_spec
    refuse_too_many(fitted.shape[1])
    if not complete and any(spec.transform_state.values()):
        raise InputError(
            f"the model {text!r} learns from all the candidates, and they are too many for "
            "that; write its constants out, as in I((x - 350)/50)"
        )

    # For a term such as C(x), formulaic encodes a level that it was not fitted on as a row of
    # zeros, and only warns. `probe` evaluates those terms, so that such a level can be refused.
    computed = {
        str(factor): state.levels
        for factor, state in spec.factor_contrasts.items()
        if not PLACEHOLDER.fullmatch(str(factor))
    }
    probe = ModelSpec(
        " + ".join(["0", *(f"_note({i}, {term})" for i, term in enumerate(computed))]),
        transform_state=spec.transform_state,
    )

    def refuse_new_levels(points: Points) -> None:
        if not computed:
            return
        met = {}

        def note(i: int, values: Any) -> np.ndarray:
            met[i] = pd.unique(np.asarray(values))
            return np.zeros(count(points))

        build(probe, points, context=_CONTEXT | {"_note": note}, **options)
        for i, levels in enumerate(computed.values()):
            for level in set(met[i]).difference(levels):
                raise InputError(f"the model {text!r} has no level {label(level)}")

    def regressors(points: Points) -> np.ndarray:
        refuse_new_levels(points)
        return np.asarray(build(spec, points), dtype=np.float64)

    whole = np.asarray(fitted)
    if whole.dtype.kind not in "fiub":
        raise InputError(f"cannot use the model {text!r}: a term is not a real number")
    numeric = [values for values in points.values() if isinstance(values, np.ndarray)]
    extremes = (int(end) for values in numeric for end in (values.argmin(), values.argmax()))
    for i in {0, len(whole) // 2, len(whole) - 1, *extremes}:
        alone = regressors(select(points, slice(i, i + 1)))[0]
        if not np.allclose(alone, whole[i], rtol=1e-9, atol=1e-12, equal_nan=True):
            raise InputError(
                f"cannot use the model {text!r}: a term's value at one point depends on the "
                "other points; use center() or scale(), or write the constants out"
            )

    def show(term: object) -> str:
        plain = re.sub(r"I\((_v\d+_) \*\* ([\d.]+)\)", r"\1^\2", str(term))
        return "Intercept" if plain == "1" else names.restore(plain)

    description = [f"{text.strip()}, as typed: factors are not coded"]
    if percent:
        description = [f"{text.strip()}, with {', '.join(percent)} divided by 100; no other coding"]
    description += [f"{show(term)}: {how}" for term, how in _contrasts(spec)]
    notes = ["(...)^k crosses the terms in the brackets; it adds no squares"] if crossed else []
    terms = [show(term) for term, indices in spec.term_indices.items() for _ in indices]
    parameters = [show(name) for name in spec.column_names]
    sample = spread(points, _COMPARED + 4 * len(parameters))

    parts = (str(factor) for term in formula for factor in term.factors)
    bases = [base for part in parts for base, _ in powers(part) or [(part, 1)]]
    separable = all(len(names.used(base)) < 2 for base in bases)

    nonpolynomial = [
        name for base in bases if not PLACEHOLDER.fullmatch(base) for name in names.used(base)
    ]

    def finished(model: Model) -> Model:
        lines = model.description + notes
        return replace(model, description=lines, separable=separable, nonpolynomial=nonpolynomial)

    def in_coded_units(projection: Callable[[list[str]], Points]) -> Model:
        blend = [*mixture, *percent]
        coding = codings(factors, blend, 100 if percent else total, False, floors)
        coder = Coder(spec, build, names, show, coding, blend, sample, projection)
        return finished(coder.model(f"{text.strip()}, coded", refuse_new_levels))

    typed = finished(Model(factors, parameters, terms, description, regressors))
    if not coded:
        return replace(typed, coded_form=lambda: (in_coded_units(lambda _: sample), sample))
    typed_rows, model = typed.regressors(sample), in_coded_units(region.projection)
    if change_of_basis(typed_rows, model.regressors(sample)) is None:
        warn(
            f"coding moves each factor's zero, and {text.strip()!r} lacks the lower terms to make "
            "up for that, so it is another model than as typed; fit it in the coded units too"
        )
    return model


def _has_constants(formula: SimpleFormula, columns: list[str]) -> bool:
    """Whether a term such as I(oil - 20) or I(oil/100) is written for these columns' own units."""
    parts = {str(factor) for term in formula for factor in term.factors}
    parts = {re.sub(r"\*\*\s*-?[\d.]+", "", p) for p in parts if any(c in p for c in columns)}
    return any(float(n) not in (0, 1) for p in parts for n in re.findall(r"\b\d+\.?\d*", p))


def _contrasts(spec: Any) -> Iterator[tuple[str, str]]:
    """Each categorical factor, and how it is encoded."""
    for factor, state in spec.factor_contrasts.items():
        uses = {
            scoped.reduced
            for structure in spec.structure
            for term in structure.scoped_terms
            for scoped in term.factors
            if scoped.factor.expr == factor.expr
        }
        name = type(state.contrasts).__name__.removesuffix("Contrasts").lower()
        ways = {True: f"{name} contrasts", False: "one indicator a level"}
        levels = ", ".join(str(level) for level in state.levels)
        yield factor, f"{levels}; {' and '.join(ways[use] for use in ways if use in uses)}"


@contextmanager
def _explained(text: str, names: Names) -> Iterator[None]:
    """Turn whatever a formula raises into one line in the user's names."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # a formula may call any function
        cause = names.restore(str(error).strip().split("\n")[0])
        raise InputError(f"cannot use the model {text!r}: {cause}") from None
