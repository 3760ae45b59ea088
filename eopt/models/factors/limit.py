"""A limit on a whole design, such as "sum(catalyst == 'A') <= 5" or "mean(dose) <= 40"."""

import ast
import math
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eopt.errors import InputError
from eopt.models.factors.expression import SIGNS, Expression, links
from eopt.models.factors.factor import Points, count, describe_point

_ROUNDING = 1e-12  # of a term's size, within which it is 0 or a whole number
_STRICT = 1e-9  # of the terms' sizes, by which a sum must clear a strict limit
_FORM = (
    "a limit compares sum(...) or mean(...) over the runs with a number or another such; "
    "for a condition on every run, use --where"
)


class Row(NamedTuple):
    """One linear constraint on the numbers of runs at some points: low ≤ terms · counts ≤ high."""

    terms: np.ndarray
    low: float
    high: float


class _Term(NamedTuple):
    """One summand of a comparison: scale·sum(inner), scale·mean(inner), or the number `scale`."""

    scale: float
    kind: str = ""  # "sum", "mean", or none for a plain number
    inner: Expression | None = None


class Limit(Expression):
    """Comparisons between linear combinations of sums and means over the runs.

    columns, owner: the columns that the text may name, and their table or grid for messages.
    ranges: the columns that are continuous.
    """

    def __init__(
        self, text: str, columns: Iterable[str], owner: str, ranges: Collection[str]
    ) -> None:
        super().__init__(text, columns, owner)
        self._continuous = any(name in ranges for name in self.columns)
        self._gaps = list(self._comparisons(self._tree))  # each is right - left, with its operator
        if not self.columns:
            raise self._error("it names no column")

    @property
    def has_sums(self) -> bool:
        return any(term.kind == "sum" for terms, _ in self._gaps for term in terms)

    def rows(self, points: Points, runs: int | None, whole: bool = True) -> list[Row]:
        """The limit as linear constraints on the runs at these points, one for each comparison.

        runs: the total number of runs, if that is fixed.
        whole: whether the constraints are on whole numbers of runs, rather than on weights.
        """
        return [self._row(terms, op, points, runs, whole) for terms, op in self._gaps]

    def figures(self, points: Points, counts: np.ndarray) -> str:
        """A text with the value of each of the limit's sums and means, for these counts of runs."""
        figures = {}
        for _, kind, inner in (term for terms, _ in self._gaps for term in terms):
            if inner is not None:
                total = self._finite(inner, points) @ counts
                figures[f"{kind}({inner.text})"] = total / (counts.sum() if kind == "mean" else 1)
        return ", ".join(f"{name} is {value:.10g}" for name, value in figures.items())

    def _row(
        self, terms: list[_Term], op: type, points: Points, runs: int | None, whole: bool
    ) -> Row:
        """The linear constraint for the comparison `op`, whose right - left is the terms' sum."""
        parts = {kind: np.zeros(count(points)) for kind in ("sum", "mean")}
        for scale, kind, inner in terms:
            if inner is not None:
                parts[kind] += scale * self._finite(inner, points)
        constant, kinds = sum(t.scale for t in terms if not t.kind), {t.kind for t in terms}
        if "mean" not in kinds:
            each, least = parts["sum"], -constant
        elif runs is not None:
            each, least = runs * parts["sum"] + parts["mean"], -constant * runs
        elif "sum" not in kinds:
            each, least = parts["mean"] + constant, 0.0
            each[np.abs(each) <= _ROUNDING * abs(constant)] = 0
        else:
            raise self._error("a sum and a mean in one comparison need a fixed number of runs")
        if abs(least - round(least)) <= _ROUNDING * abs(least):
            least = round(least)
        if op is ast.Eq:
            return Row(each, least, least)
        (sign,) = SIGNS[op]
        each, least = sign * each, sign * least
        if op in (ast.Lt, ast.Gt):
            # A total that must be whole has to clear a strict limit by 1. With a continuous factor,
            # only a count of runs is sure to be whole between the factor's steps too.
            stepwise = not (each % 1).any() and not (self._continuous and len(np.unique(each)) > 3)
            margin = _STRICT * (abs(least) + np.abs(each).max(initial=0))
            least = math.floor(least) + 1 if whole and stepwise else least + margin
        return Row(each, least, math.inf) if sign < 0 else Row(-each, -math.inf, -least)

    def _finite(self, inner: Expression, points: Points) -> np.ndarray:
        values = inner.values(points)
        if not np.isfinite(values).all():
            first = int(np.isfinite(values).argmin())
            raise self._error(f"{inner.text} is not finite at {describe_point(points, first)}")
        return values

    def _comparisons(self, node: ast.expr) -> Iterator[tuple[list[_Term], type]]:
        match node:
            case ast.BoolOp(ast.And(), operands):
                for operand in operands:
                    yield from self._comparisons(operand)
            case ast.Compare(ops=ops) if all(type(op) in SIGNS for op in ops):
                for low, op, high in links(node):
                    terms = self._terms(ast.BinOp(high, ast.Sub(), low))
                    if not any(term.kind for term in terms):
                        raise self._error(_FORM)
                    yield terms, type(op)
            case _:
                raise self._error(_FORM)

    def _terms(self, node: ast.expr, scale: float = 1.0) -> list[_Term]:
        """The summands of `scale` times a linear combination of sums, means and numbers."""
        if (number := self._constant(node)) is not None:
            return [_Term(scale * number)]
        match node:
            case ast.Call(ast.Name("sum" | "mean" as kind), [inner], []):
                return [_Term(scale, kind, self._part(inner))]
            case ast.UnaryOp(ast.USub(), operand):
                return self._terms(operand, -scale)
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                sign = -1 if isinstance(op, ast.Sub) else 1
                return self._terms(left, scale) + self._terms(right, sign * scale)
            case ast.BinOp(left, ast.Mult(), right) if (by := self._constant(left)) is not None:
                return self._terms(right, scale * by)
            case ast.BinOp(left, ast.Mult(), right) if (by := self._constant(right)) is not None:
                return self._terms(left, scale * by)
            case ast.BinOp(left, ast.Div(), right) if by := self._constant(right):
                return self._terms(left, scale / by)
        raise self._error(_FORM)

    def _constant(self, node: ast.expr) -> float | None:
        """The value of a subexpression that is a finite number and names no column, or None."""
        part = self._part(node)
        try:
            value = math.nan if part.columns else float(part.values({"": np.zeros(1)})[0])
        except InputError:
            return None
        return value if math.isfinite(value) else None
