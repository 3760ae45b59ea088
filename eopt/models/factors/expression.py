"""Constraints and costs: arithmetic on the factors, evaluated without `eval`.

A level on a constraint's boundary must count as on it, though 0.1 + 0.2 > 0.3 in floating point. So
evaluation keeps a running error bound: each number carries the size of what it was computed from,
and two numbers are equal when they differ by at most `_TOLERANCE` times the sum of those sizes.
"""

import ast
import copy
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Points, count, level_codes
from eopt.models.factors.names import PLACEHOLDER, QUOTED, Names
from eopt.tables.cells import label
from eopt.tables.columns import listing

_TOLERANCE = 1e-13  # a spreadsheet saves 15 digits

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_SPELLINGS = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "=": "==", "<>": "!="}
_SPELLINGS |= {"≤": "<=", "≥": ">=", "≠": "!=", "\u2212": "-", "×": "*"}
_ORDERS: dict[type, Callable[[Any, Any], Any]] = {
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.Lt: lambda difference, slack: difference < -slack,
    ast.GtE: lambda difference, slack: difference >= -slack,
    ast.Eq: lambda difference, slack: abs(difference) <= slack,
    ast.NotEq: lambda difference, slack: abs(difference) > slack,
}
# For each comparison, the signs s for which it implies s·(right - left) ≥ 0.
SIGNS: dict[type, tuple[int, ...]] = {ast.Lt: (1,), ast.LtE: (1,), ast.Eq: (1, -1)}
SIGNS |= {ast.Gt: (-1,), ast.GtE: (-1,)}


class _Number(NamedTuple):
    value: Any
    size: Any  # its rounding error is at most about eps times this


class Expression:
    """A parsed condition, such as "x + y <= 5", or numeric expression in named columns.

    It may use any of the `columns` given, and its attribute `columns` lists those that it does use.
    `owner` names their table or grid in error messages.
    """

    def __init__(self, text: str, columns: Iterable[str], owner: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"an expression must be a string, not {type(text).__name__}")
        self.text = text
        self._names = Names(columns)
        code = self._names.substitute(text, owner)
        code = re.sub(
            rf"{QUOTED}|[<>=!]+|&+|\|+|[≤≥≠\u2212×]",
            lambda found: _SPELLINGS.get(found[0], found[0]),
            code,
        )
        try:
            self._tree = ast.parse(f"({code}\n)", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("it is not an expression such as 2*x + y <= 5") from None
        self.columns = self._names.used(code)

    def holds(self, points: Points) -> np.ndarray:
        """For each point, whether the condition is true there."""
        return self._whole(self._condition, points)

    def values(self, points: Points) -> np.ndarray:
        """The value of the numeric expression at each point."""
        return self._whole(lambda node, points: self._number(node, points).value, points)

    def margins(self, points: Points) -> list[np.ndarray]:
        """The slacks of the condition's comparisons at the points, as one array for each.

        A slack is 0 or more wherever the condition holds, and an equality has one of each sign.
        Only comparisons of plain arithmetic that stand alone or are joined by `and` have one, so
        the slacks may all be 0 or more where the condition fails.
        """
        margins, needed = [], [self._tree]
        while needed:
            match needed.pop():
                case ast.BoolOp(ast.And(), operands):
                    needed += operands
                case ast.Compare() as chain:
                    for low, op, high in links(chain):
                        if _is_smooth(difference := ast.BinOp(high, ast.Sub(), low)):
                            with suppress(InputError):  # a comparison of categorical levels
                                gap = self._part(difference).values(points)
                                margins += [sign * gap for sign in SIGNS.get(type(op), ())]
        return margins

    def comparisons(self) -> Iterator[tuple["Expression", list[float]]]:
        """Each single comparison in the condition, with the numbers that it is written with."""
        for node in (node for node in ast.walk(self._tree) if isinstance(node, ast.Compare)):
            for left, op, right in links(node):
                part = self._part(ast.Compare(left, [op], [right]))
                constants = (n.value for n in ast.walk(part._tree) if isinstance(n, ast.Constant))
                yield part, [value for value in constants if isinstance(value, int | float)]

    def _part(self, node: ast.expr) -> "Expression":
        """A node of this expression's syntax tree, as an expression of its own."""
        part = copy.copy(self)
        part._tree, part.text = node, self._show(node)
        part.columns = self._names.used(ast.unparse(node))
        return part

    def _whole(self, evaluate: Callable[[ast.expr, Points], Any], points: Points) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(evaluate(self._tree, points), count(points))
        except (RecursionError, OverflowError):
            raise self._error("it is too long, or holds too large a number") from None

    def _error(self, cause: str) -> InputError:
        return InputError(f"cannot use {self.text!r}: {cause}")

    def _show(self, node: ast.expr) -> str:
        return self._names.restore(ast.unparse(node))

    def _condition(self, node: ast.expr, points: Points) -> Any:
        match node:
            case ast.BoolOp(op, operands):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return reduce(join, (self._condition(each, points) for each in operands))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return np.logical_not(self._condition(operand, points))
            case ast.Compare():
                return reduce(np.logical_and, (self._compare(*x, points) for x in links(node)))
        raise self._error(f"{self._show(node)} is not a condition such as x + y <= 5")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, points: Points) -> Any:
        if isinstance(op, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.List | ast.Tuple | ast.Set) else [right]
            tests = (self._compare(left, ast.Eq(), item, points) for item in items)
            return reduce(np.logical_or, tests, np.False_) ^ isinstance(op, ast.NotIn)
        if type(op) not in _ORDERS:
            raise self._error("compare with <, <=, ==, !=, >=, > or in")
        for one, other in ((left, right), (right, left)):
            labels = self._column(one, points)
            if isinstance(labels, pd.Categorical) and isinstance(op, ast.Eq | ast.NotEq):
                return self._same_level(labels, other, points) ^ isinstance(op, ast.NotEq)
        a, b = self._number(left, points), self._number(right, points)
        slack = _TOLERANCE * (a.size + b.size)
        return _ORDERS[type(op)](a.value - b.value, np.where(np.isfinite(slack), slack, 0.0))

    def _same_level(self, labels: pd.Categorical, node: ast.expr, points: Points) -> np.ndarray:
        other = self._column(node, points)
        if isinstance(other, pd.Categorical):
            return labels.codes == labels.categories.get_indexer(other.categories)[other.codes]
        level = label(node.value) if isinstance(node, ast.Constant) else self._show(node)
        [code] = level_codes([level], labels.categories)
        if code < 0:
            raise self._error(f"{level!r} is not among the levels {listing(labels.categories)}")
        return labels.codes == code

    def _column(self, node: ast.expr, points: Points) -> Any:
        if isinstance(node, ast.Name) and PLACEHOLDER.fullmatch(node.id):
            return points[self._names.restore(node.id)]
        return None

    def _number(self, node: ast.expr, points: Points) -> _Number:
        match node:
            case ast.Constant(int() | float() as constant):
                return _given(np.float64(constant))
            case ast.Name("pi"):
                return _given(np.float64(np.pi))
            case ast.Name() if isinstance(values := self._column(node, points), np.ndarray):
                return _given(values)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                a = self._number(operand, points)
                return _Number(-a.value, a.size) if isinstance(sign, ast.USub) else a
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow(), right):
                return _arithmetic(self._number(left, points), node.op, self._number(right, points))
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return _apply(FUNCTIONS[name], self._number(argument, points))
            case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in _EXTREMES:
                values, sizes = zip(*(self._number(a, points) for a in arguments), strict=True)
                return _Number(reduce(_EXTREMES[name], values), reduce(np.maximum, sizes))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                return _given(np.asarray(self._condition(node, points), dtype=np.float64))
            case ast.Name() | ast.Constant(str()):
                raise self._error(f"{self._show(node)} is not numeric; levels take ==, != or in")
        raise self._error(
            f"{self._show(node)} is not supported; use + - * / ** and "
            + ", ".join([*FUNCTIONS, *_EXTREMES])
        )


def columns_of(expressions: Iterable[Expression]) -> list[str]:
    """The columns that the expressions name, in order and with any repeats."""
    return [name for expression in expressions for name in expression.columns]


def links(chain: ast.Compare) -> Iterator[tuple[ast.expr, ast.cmpop, ast.expr]]:
    """The single comparisons in a chain such as 0 < x <= 1, each as (left, operator, right)."""
    return zip([chain.left, *chain.comparators], chain.ops, chain.comparators, strict=False)


def _is_smooth(node: ast.expr) -> bool:
    """Whether the expression is plain arithmetic with whole powers: no function or condition."""
    match node:
        case ast.BinOp(base, ast.Pow(), power):
            return isinstance(getattr(power, "value", None), int) and _is_smooth(base)
        case ast.BinOp(left, _, right):
            return _is_smooth(left) and _is_smooth(right)
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return _is_smooth(operand)
    return isinstance(node, ast.Name | ast.Constant)


def _given(value: Any) -> _Number:
    return _Number(value, abs(value))


def _arithmetic(a: _Number, op: ast.operator, b: _Number) -> _Number:
    match op:
        case ast.Add():
            return _Number(a.value + b.value, a.size + b.size)
        case ast.Sub():
            return _Number(a.value - b.value, a.size + b.size)
        case ast.Mult():
            return _Number(a.value * b.value, a.size * abs(b.value) + abs(a.value) * b.size)
        case ast.Div():
            value = a.value / b.value
            return _Number(value, (a.size + abs(value) * b.size) / abs(b.value))
    return _apply(lambda base: base**b.value, a)


def _apply(function: Callable[[Any], Any], a: _Number) -> _Number:
    """A function of a number, with the error bound carried through by a finite difference."""
    value = function(a.value)
    moved = function(a.value + _TOLERANCE * a.size)
    return _Number(value, abs(value) + abs(moved - value) / _TOLERANCE)
