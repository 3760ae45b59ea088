"""A program written against a release keeps working: names, arguments, fields and flags stay.

Run with a release on PYTHONPATH, this file prints that release's listing for tests/released/.
The listing of 0.1.0 also has the names in its other modules, which it did not mark as private.
"""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import pytest

LISTINGS = {"0.1.0": "interface.json", "0.2.0": "0.2.0/interface.json"}
PUBLIC = ["eopt", "eopt.cli", "eopt.models", "eopt.reference", "eopt.tables"]
COMMANDS = {"eopt": "eopt.cli:main", "reproduce": "reproduce.__main__:main"}
PREFIXES = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": ":", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}


def arguments(function):
    """Each argument as name or name=default. One that is by keyword only starts with a colon."""
    return [
        PREFIXES.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def accepts_old_calls(old, new):
    """Whether the old arguments are there, in their places, and each new one is optional."""
    names = {a for a in old if "=" not in a}  # one that was required may gain a default
    new = [name if (name := a.partition("=")[0]) in names else a for a in new]
    placed = [a for a in old if not a.startswith((":", "**"))]
    added = [a for a in new if a not in old]
    return (
        new[: len(placed)] == placed
        and set(old) <= set(new)
        and all("=" in a or a.startswith("*") for a in added)
    )


def fields(kind):
    if dataclasses.is_dataclass(kind):
        return [f.name for f in dataclasses.fields(kind) if not f.name.startswith("_")]
    return list(getattr(kind, "_fields", ()))


def members(kind):
    """The public attributes that eopt gives a class, and the classes of eopt that it extends."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("eopt")]
    names = {n for base in ours for n in vars(base) if n[0] != "_" or n == "__len__"}
    bases = {f"<{base.__name__}" for base in kind.__mro__[1:-1] if base.__name__[0] != "_"}
    return sorted(names - set(fields(kind)) | bases)


def flags(command):
    """Each flag with its kind and default, and each positional argument with its place."""
    program, *words = command.split()
    parsers = []

    def stop(parser, *_):
        parsers.append(parser)
        raise LookupError

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        pytest.raises(LookupError, resolve_name(COMMANDS[program]), words)
    actions = parsers[0]._actions
    if program == "eopt" and words:
        actions = next(a for a in actions if a.dest == "command").choices[words[0]]._actions
    found = [
        f"{i}{a.nargs or ''}" for i, a in enumerate(a for a in actions if not a.option_strings)
    ]
    for action in actions:
        kind = "..." if isinstance(action, argparse._AppendAction) else action.nargs
        kind = {None: " X", 0: ""}.get(kind, f" X{kind}")
        for flag in action.option_strings:
            found += [flag + kind, *(f"{flag} {choice}" for choice in action.choices or ())]
            if action.default and action.default != argparse.SUPPRESS:
                found.append(f"{flag}={action.default}")
    return found


def interface():
    things = {
        f"{m}:{n}": resolve_name(f"{m}:{n}") for m in PUBLIC for n in import_module(m).__all__
    }
    classes = {name: thing for name, thing in things.items() if inspect.isclass(thing)}
    for name, kind in classes.items():
        things |= {f"{name}.{m}": getattr(kind, m, None) for m in members(kind)}
    commands = ["eopt", *(f"eopt {c}" for c in ("design", "check", "screen", "verify"))]
    return {
        "names": {m: sorted(import_module(m).__all__) for m in PUBLIC},
        "arguments": {
            name: arguments(thing)
            for name, thing in things.items()
            if callable(thing)
            and (name not in classes or inspect.isfunction(classes[name].__init__))
        },
        "fields": {name: fields(kind) for name, kind in classes.items() if fields(kind)},
        "members": {name: members(kind) for name, kind in classes.items() if members(kind)},
        "flags": {c: flags(c) for c in (*commands, "reproduce", "reproduce benchmark")},
    }


@pytest.fixture(params=LISTINGS)
def released(request):
    """A function from a section of one release's listing to its entries."""
    path = Path(__file__).parents[1] / "released" / LISTINGS[request.param]
    return lambda section: json.loads(path.read_text(encoding="utf-8"))[section].items()


def test_every_module_has_its_names(released):
    lost = [f"{m}.{n}" for m, old in released("names") for n in old or ["__doc__"] if not has(m, n)]
    assert lost == []


def has(module, name):
    try:
        return hasattr(import_module(module), name)
    except ModuleNotFoundError:
        return False


def test_old_calls_are_accepted(released):
    now = {name: (old, arguments(resolve_name(name))) for name, old in released("arguments")}
    assert {name: pair for name, pair in now.items() if not accepts_old_calls(*pair)} == {}


def test_fields_keep_their_order(released):
    for name, old in released("fields"):
        assert fields(resolve_name(name))[: len(old)] == old, name


def test_classes_keep_their_members_and_bases(released):
    for name, old in released("members"):
        kind = resolve_name(name)
        assert set(old) - {*members(kind), *fields(kind)} == set(), name


def test_the_commands_keep_their_flags(released):
    for command, old in released("flags"):
        assert set(old) - set(flags(command)) == set(), command


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_pass(new, accepted):
    assert accepts_old_calls(arguments(lambda a, b=1, *, c=2: 0), arguments(new)) == accepted


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in section.items())
        + "}"
        for title, section in interface().items()
    )
    print("{" + ",\n".join(sections) + "}")
