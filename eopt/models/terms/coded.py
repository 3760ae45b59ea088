"""A formula's terms, in the units and contrasts of the named models.

A function such as log(x) takes the user's own values, and its result is coded to [-1, 1] as a
factor is. Whole powers and products of these are taken after the coding.
"""

import ast
import itertools
import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from formulaic import ModelSpec

from eopt.errors import InputError
from eopt.models.factors.factor import Points, count, with_levels
from eopt.models.factors.names import PLACEHOLDER, Names
from eopt.models.terms.coding import HELMERT, Coding, helmert, products
from eopt.models.terms.model import ConstantTermError, Model

_NUDGE = 2.0**-46  # a function that moves less than under this relative change of x is constant


class Part(NamedTuple):
    """One multiplicand of a term."""

    names: list[str]
    columns: Callable[[Points], np.ndarray]  # (c, k)
    lines: list[str]  # how it is coded


@dataclass(frozen=True)
class Coder:
    """Builds the model of a formula in coded units, from its fit in the user's units.

    spec: formulaic's `ModelSpec` of that fit, in which placeholders stand for the columns' names.
    show: gives a term's text with the user's names.
    coding: each factor's coding, by name.
    mixture: the mixture's components. A function of only those is not coded.
    sample: some points of the region.
    projection: gives the values that some columns take in the region, which fix a function's range.
    """

    spec: Any
    build: Callable[[Any, Points], Any]  # the matrix of a formulaic spec, in the user's units
    names: Names
    show: Callable[[object], str]
    coding: dict[str, Coding]
    mixture: Collection[str]
    sample: Points
    projection: Callable[[list[str]], Points]

    def model(self, title: str, check: Callable[[Points], None]) -> Model:
        """The coded model, whose description starts with `title`.

        `check` is called on all points before their regressors are built, to refuse a level that
        the formula lacks.
        """
        products_of = [
            (self.show(entry.term), [(f.factor.expr, f.reduced) for f in one.factors], one.scale)
            for entry in self.spec.structure
            for one in entry.scoped_terms
        ]
        keys = dict.fromkeys(key for _, keys, _ in products_of for key in keys)
        parts = {key: self._part(*key) for key in keys}
        named = [
            (term, ":".join(names) or "Intercept", scale)
            for term, keys, scale in products_of
            for names in itertools.product(*(parts[key].names for key in keys))
        ]
        terms, parameters, scales = map(list, zip(*named, strict=True))

        def regressors(points: Points) -> np.ndarray:
            check(points)
            columns = {key: part.columns(points) for key, part in parts.items()}
            each = [[columns[key] for key in keys] for _, keys, _ in products_of]
            return products(each, count(points)) * scales

        lines = dict.fromkeys(line for part in parts.values() for line in part.lines)
        factors = [coding.factor for coding in self.coding.values()]
        return Model(factors, parameters, terms, [title, *lines], regressors)

    def _part(self, text: str, reduced: bool) -> Part:
        """One multiplicand, coded. If it is categorical, `reduced` asks for contrasts.

        Otherwise a categorical one gets an indicator for each level.
        """
        state = {str(f): state for f, state in self.spec.factor_contrasts.items()}.get(text)
        if state is None:
            found = powers(text)
            return self._monomial(text, found) if found else self._function(text, reduced)
        name, levels = self.show(text), [str(level) for level in state.levels]
        kind = type(state.contrasts).__name__.removesuffix("Contrasts").lower()
        if reduced and (kind != "treatment" or re.search(r"contr|Treatment", text)):
            line = f"{name}: {', '.join(levels)}; {kind} contrasts, as the formula asks"
            return Part(*self._encoded(text, True), [line])
        if reduced:
            matrix, names, how = helmert(len(levels)), [f"H.{a}" for a in levels[1:]], HELMERT
        else:  # a rotation of the constant and those contrasts
            matrix, names = math.sqrt(len(levels)) * np.eye(len(levels)), levels
            how = "one indicator a level, scaled to a mean square of 1"
        indicators = self._encoded(text, False)[1]
        return Part(
            [f"{name}[{level}]" for level in names],
            lambda points: matrix[:, indicators(points).argmax(axis=0)],
            [f"{name}: {', '.join(levels)}; {how}"],
        )

    def _monomial(self, text: str, found: list[tuple[str, int]]) -> Part:
        """A product of whole powers, with each base in `found` coded before its power is taken."""
        bases = [(self._function(base, False), power) for base, power in found]

        def columns(points: Points) -> np.ndarray:
            return np.prod([base.columns(points) ** power for base, power in bases], axis=0)

        if any(len(base.names) > 1 for base, _ in bases):
            return self._function(text, False)
        return Part([self.show(text)], columns, [line for base, _ in bases for line in base.lines])

    def _function(self, text: str, reduced: bool) -> Part:
        """A numeric factor, or a function of factors with its range in the region coded to [-1, 1].

        A function of mixture components alone stays as it is typed.
        """
        if PLACEHOLDER.fullmatch(text):
            name = self.names.restore(text)
            coding = self.coding[name]
            return Part([name], lambda points: coding.columns(points[name]), [str(coding)])
        names, columns = self._encoded(text, reduced)
        if set(self.names.used(text)) <= set(self.mixture):  # a blending term has its own zero
            return Part(names, columns, [f"{self.show(text)}: as typed"])
        factors = [self.coding[name].factor for name in self.names.used(text)]
        points = with_levels(self.projection([f.name for f in factors]), factors) or self.sample
        values = columns(points)
        if not np.isfinite(values).all():
            raise InputError(f"{self.show(text)} is not finite at every candidate")
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        nudged = {
            n: v * (1 + _NUDGE) if isinstance(v, np.ndarray) else v for n, v in points.items()
        }
        with np.errstate(all="ignore"), suppress(InputError):  # it may end at the region's border
            noise = np.median(np.abs(columns(nudged) - values), axis=1, keepdims=True)
            high = np.where(high - low <= noise, low, high)
        if (low == high).any():
            raise ConstantTermError(
                f"{self.show(text)} takes only one value among the candidates, but for rounding"
            )
        span = f"[{low.item():.6g}, {high.item():.6g}]" if len(names) == 1 else "each column"
        return Part(
            names,
            lambda points: (columns(points) - (low + high) / 2) / ((high - low) / 2),
            [f"{self.show(text)}: {span} coded to [-1, 1]"],
        )

    def _encoded(
        self, text: str, reduced: bool
    ) -> tuple[list[str], Callable[[Points], np.ndarray]]:
        """The names and the columns that formulaic gives one multiplicand."""
        alone = ModelSpec(
            f"{int(reduced)} + {text}",
            output="numpy",
            na_action="ignore",
            transform_state=self.spec.transform_state,
            encoder_state=dict(self.spec.encoder_state),
        )
        first = {name: values[:1] for name, values in self.sample.items()}
        spec = self.build(alone, first).model_spec
        return (
            [self.show(name) for name in spec.column_names[reduced:]],
            lambda points: np.asarray(self.build(spec, points), dtype=np.float64).T[reduced:],
        )


def powers(text: str) -> list[tuple[str, int]]:
    """The bases and exponents of a product such as I(x * log(z) ** 2); for anything else, none."""

    def of(node: ast.expr) -> list[tuple[str, int]]:
        match node:
            case ast.BinOp(left, ast.Mult(), right):
                return of(left) + of(right) if of(left) and of(right) else []
            case ast.BinOp(base, ast.Pow(), ast.Constant(int(exponent))):
                return [(name, power * exponent) for name, power in of(base)]
            case ast.Name() | ast.Call() if PLACEHOLDER.search(name := ast.unparse(node)):
                return [(name, 1)]
        return []

    match ast.parse(text, mode="eval").body:
        case ast.Call(ast.Name("I"), [product]):
            return of(product)
    return []
