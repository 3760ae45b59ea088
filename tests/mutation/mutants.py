"""List a file's mutants, with mutmut's operators, and put one into the running process."""

import ast
import importlib
import inspect
import itertools
import os
import re
from collections import Counter
from typing import NamedTuple

import libcst as cst
import libcst.matchers as m
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

# Messages make no claim, and a stray None only crashes, which would flatter the score.
UNUSED = ("string.wrap", "string.lower", "string.upper", "assignment", "lambda", "match")
OPPOSITES = [("min", "max"), ("minimum", "maximum"), ("any", "all")]


class Mutant(NamedTuple):
    name: str  # the function, and the change
    module: str
    function: str
    source: str  # of the whole module

    def plant(self):
        module = importlib.import_module(self.module)
        scope = {"__name__": self.module}
        exec(self.source, scope)
        old, new = (_find(names, self.function) for names in (vars(module), scope))
        old.__code__, old.__defaults__ = new.__code__, new.__defaults__
        old.__kwdefaults__ = new.__kwdefaults__


def mutants(path):
    """`path` is relative to the working directory, which is the repository."""
    text, seen = path.read_text(encoding="utf-8"), Counter()
    starts = [0, *itertools.accumulate(len(line) + 1 for line in text.split("\n"))]
    tree, functions = MetadataWrapper(cst.parse_module(text)), dict(_functions(ast.parse(text)))
    places = tree.resolve(WhitespaceInclusivePositionProvider)
    for node in _nodes(tree.module):
        start, end = (starts[p.line - 1] + p.column for p in (places[node].start, places[node].end))
        for function, (first, last) in functions.items():
            if not starts[first - 1] <= start < starts[last]:
                continue
            before, after = text[starts[first - 1] : start], text[end : starts[last]]
            for changed in _changes(node):
                new = tree.module.code_for_node(changed)
                change = _difference(before + text[start:end] + after, before + new + after)
                if re.search("strict=⟦|⟦(, )?strict=", change):  # of zip, on lists of equal length
                    continue
                seen[name := f"{path.stem}.{function}  {change}"] += 1
                name += f" #{seen[name]}" * (seen[name] > 1)
                module = ".".join(path.with_suffix("").parts)
                yield Mutant(name, module, function, text[:start] + new + text[end:])


def _functions(parent, prefix=""):
    for node in parent.body:
        if isinstance(node, ast.FunctionDef):
            yield prefix + node.name, (node.lineno, node.end_lineno)
        elif isinstance(node, ast.ClassDef):
            yield from _functions(node, f"{node.name}.")


def _nodes(node):
    if not isinstance(node, cst.Raise | cst.Annotation | cst.BaseString | cst.ImportFrom):
        yield node
        for child in node.children:
            yield from _nodes(child)


def _changes(node):
    def nones(call):
        return sum(m.matches(argument.value, m.Name("None")) for argument in call.args)

    if isinstance(node, cst.Float) and node.evaluated_value + 1 == node.evaluated_value:
        return
    for applies_to, kind, operator in mutation_operators:
        if isinstance(node, applies_to) and kind not in UNUSED:
            for new in operator(node):
                if kind != "argument.removal" or nones(new) <= nones(node):
                    yield new
    for pair in OPPOSITES if isinstance(node, cst.Name) else ():
        if node.value in pair:
            yield node.with_changes(value=pair[node.value == pair[0]])


def _difference(old, new):
    """The one change between two texts, as `before⟦old→new⟧after`."""
    old, new = (re.findall(r"\w+|.", " ".join(re.sub("  # .*", "", t).split())) for t in (old, new))
    start = len(os.path.commonprefix([old, new]))
    end = len(os.path.commonprefix([old[start:][::-1], new[start:][::-1]]))
    removed, added = ("".join(words[start : len(words) - end]) for words in (old, new))
    before, after = "".join(old[:start][-10:]), "".join(old[len(old) - end :][:8])
    return f"{before}⟦{removed}→{added}⟧{after}".strip()


def _find(names, function):
    owner, _, name = function.rpartition(".")
    found = (vars(names[owner]) if owner else names)[name]
    return inspect.unwrap(getattr(found, "fget", getattr(found, "func", found)))
