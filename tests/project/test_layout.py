"""Imports go one way, and the docs' links lead somewhere."""

import ast
import re
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# From the top down. A module belongs to the longest name that it starts with.
LAYERS = """
    reproduce.__main__ reproduce.commands reproduce.output reproduce.claims reproduce.benchmark
    reproduce.experiments reproduce
    eopt.__main__ eopt.cli
    eopt.models eopt.models.sheets eopt.models.regions eopt.models.terms eopt.models.factors
    eopt.tables eopt
    eopt.exact eopt.proof eopt.screening eopt.design eopt.solver eopt.core eopt.proof.checker
    eopt.candidates eopt.numerics eopt.reference eopt.files eopt.errors
""".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("eopt", "reproduce")
    for path in (ROOT / package).rglob("*.py")
}
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md"), *(ROOT / "paper_results").glob("*.md")]


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                full = f"{node.module}.{alias.name}"
                yield full if full in MODULES else node.module


def own_imports(module):
    return {name for name in imports(module) if name in MODULES}


def layer(module):
    name = max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len)
    assert name == module or name not in ("eopt", "reproduce"), f"{module} has no place in LAYERS"
    return LAYERS.index(name)


def test_imports_go_down_the_layers_and_form_no_cycle():
    graph = {module: own_imports(module) for module in MODULES}
    assert [(a, b) for a in graph for b in graph[a] if layer(b) < layer(a)] == []
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_file_or_class_name_has_two_conventions_or_meanings():
    assert [m for m in MODULES if re.search(r"\._(?!_)", m)] == []
    classes = Counter(
        name
        for module, path in MODULES.items()
        if module.startswith("eopt") and not module.startswith("eopt.reference")
        for name in re.findall(r"(?m)^class ([A-Z]\w*)", path.read_text(encoding="utf-8"))
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_no_module_reaches_into_the_candidates():
    private = re.compile(r"\b(trials|given|candidates)\._[a-z]")
    texts = {module: path.read_text(encoding="utf-8") for module, path in MODULES.items()}
    assert [module for module, text in texts.items() if private.search(text)] == []


def test_the_reference_and_the_fast_code_share_only_errors():
    for module in (name for name in MODULES if name.startswith("eopt")):
        for other in own_imports(module) - {"eopt.errors"}:
            assert module.startswith("eopt.reference") == other.startswith("eopt.reference")


def test_the_checker_imports_only_the_standard_library():
    names = {name.partition(".")[0] for name in imports("eopt.proof.checker")}
    assert "fractions" in names
    assert names <= sys.stdlib_module_names
    names = set(imports("eopt.proof.removal_checker")) - {"eopt.proof.checker"}
    assert {name.partition(".")[0] for name in names} <= sys.stdlib_module_names


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
