"""Rewriting of powers in a formula, and a limit on the number of terms that it expands to.

The formula language reads x**2, x*x and x:x all as plain x. So x**2 is rewritten as I(x**2), and
the other two are refused.

The text must be split exactly as formulaic splits it, so this uses formulaic's own tokens and
syntax tree. It does not document them, which is why pyproject.toml bounds its version.
"""

import math
from typing import Any

from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize

from eopt.errors import InputError
from eopt.numerics.checks import MAX_PARAMETERS

_MOST_TERMS = 10 * MAX_PARAMETERS  # before like terms are merged and any are taken out
_MOST_PRODUCTS = 10**6  # that formulaic may form for one (...)**k


def keep_powers(formula: str) -> tuple[str, bool]:
    """The formula with x**2 rewritten as I(x**2), and whether it also has a crossing (a + b)**2.

    Any other form that would lose a power is an error.
    """
    parts: list[str] = []
    crossed, after_power = False, 0
    tokens = iter(tokenize(formula))
    for token in tokens:
        kind, text = token.kind.value, token.token
        if kind == "operator" and "**" in text:
            exponent = next(tokens, None)
            if text != "**" or not parts or exponent is None or exponent.kind.value != "value":
                raise InputError("write a power other than a plain number inside I(), as I(x**-1)")
            if len(parts) == after_power:
                raise InputError("write a power of a power inside one I()")
            if parts[-1] in (")", "."):
                _require_sum(parts)
                parts += ["**", exponent.token]
                crossed = True
            else:
                parts[-1] = f"I({parts[-1]}**{exponent.token})"
            after_power = len(parts)
        elif kind == "python":
            parts.append(text if formula[token.source_start] != "{" else f"I({text})")
        else:
            parts.append("%in%" if (kind, text) == ("operator", "in") else text)
    rewritten = " ".join(parts)
    _factors(DefaultFormulaParser().get_ast(rewritten))
    return rewritten, crossed


def _require_sum(parts: list[str]) -> None:
    """Refuse a power of the bracket that ends `parts`, unless it is a plain sum of terms.

    The formula language crosses a bracket with itself, whereas (x - 1)**2 and (x)**2 are meant as
    arithmetic powers.
    """
    if parts[-1] == ".":
        return
    group = parts[_group_start(parts, len(parts) - 1) :]
    if "+" not in group or "-" in group or any(part[0].isdigit() for part in group):
        raise InputError("write a power of an expression inside I(), as I((x - 1)**2)")


def _group_start(parts: list[str], end: int) -> int:
    depth = 0
    for position in range(end, -1, -1):
        depth += (parts[position] == ")") - (parts[position] == "(")
        if depth == 0:
            return position
    raise InputError("a closing bracket has no opening one")


def _factors(node: Any) -> set[str]:
    """The factors in a parsed formula. A product or a minus that loses a power is an error."""
    if not hasattr(node, "operator"):
        return set() if node is None or node.kind.value == "value" else {node.token}
    sides = [_factors(argument) for argument in node.args]
    if node.operator.symbol in ("*", ":", "/", "in"):
        for factor in sorted(sides[0] & sides[1]):
            raise InputError(f"{factor} times itself is just {factor} here; write {factor}^2")
    if node.operator.symbol == "-":
        for factor in sorted(sides[-1].difference(*sides[:-1])):
            if "**" in factor:
                raise InputError(f"a minus leaves {factor} out of the model; add terms with +")
    return set().union(*sides)


def refuse_large_expansion(formula: str) -> None:
    """Refuse a formula such as x1*x2*...*x20 before formulaic lists its million terms."""
    _count_terms(DefaultFormulaParser().get_ast(formula))


def _count_terms(node: Any) -> int:
    """An upper bound on the number of terms of a parsed formula."""
    if not hasattr(node, "operator"):
        return 1
    symbol, counts = node.operator.symbol, [_count_terms(argument) for argument in node.args]
    count = sum(counts)
    if symbol == ":":
        count = math.prod(counts)
    elif symbol == "*":
        count += math.prod(counts)
    elif symbol == "**" and (power := node.args[1].token).isdigit():
        count = sum(math.comb(counts[0], k + 1) for k in range(min(counts[0], int(power))))
        if count <= _MOST_TERMS and counts[0] ** min(int(power), 64) > _MOST_PRODUCTS:
            raise InputError(f"(...)^{power} takes too long to expand; write its terms with * or :")
    if count > _MOST_TERMS:
        raise InputError(
            f"it has over {_MOST_TERMS:,} terms, and the limit is {MAX_PARAMETERS} parameters; "
            "for products of two factors only, write (a + b + c)^2"
        )
    return count
