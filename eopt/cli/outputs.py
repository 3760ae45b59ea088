"""The files that a command writes: checked before the work, and written after all of it."""

import filecmp
import io
import itertools
import os
from argparse import Namespace
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from eopt.cli.inputs import is_array
from eopt.cli.unedited import is_unedited, with_digest
from eopt.errors import InputError
from eopt.files import write_all
from eopt.models import Problem
from eopt.models.sheets.added import is_added
from eopt.tables.columns import listing, match_name
from eopt.tables.read import read_file
from eopt.tables.sheet import Options
from eopt.tables.warning import muted, warn
from eopt.tables.write import table_bytes, table_format

Files = dict[str, bytes | pd.DataFrame]

_PICTURES = (".png", ".pdf", ".svg")


def check_outputs(args: Namespace) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    inputs = [args.candidates, args.plan, args.prior, *args.made]
    inputs += filter(is_array, [args.costs, *args.subsystem])
    taken = dict.fromkeys(filter(None, inputs), "an input")
    for option in ("out", "core", "plot", "report", "certificate"):
        if (path := getattr(args, option)) is None:
            continue
        for other, role in taken.items():
            if _same_file(path, other):
                raise InputError(f"--{option} {path} is also {role}; choose another name")
        taken[path] = f"the file of --{option}"
        if option in ("out", "core"):
            table_format(path)
        elif option != "certificate" and Path(path).suffix.lower() not in _PICTURES:
            raise InputError(f"cannot write {path}: the name must end in .png, .pdf or .svg")
        folder = os.path.dirname(path) or "."
        if not path or (os.path.exists(path) and not os.path.isfile(path)):
            raise InputError(f"cannot write {path}: it is not a file")
        if not os.path.isdir(folder):
            raise InputError(f"cannot write {path}: there is no folder {folder}")
        if not all(os.access(part, os.W_OK) for part in (folder, path) if os.path.exists(part)):
            raise InputError(f"cannot write {path}: permission denied")


def write_outputs(files: Files, problem: Problem, force: bool) -> dict[str, str]:
    """Write all the files or none. Returns, by name, where old ones with edits are kept."""
    contents, copies, kept = {}, {}, {}
    for name, data in files.items():
        path = Path(name)
        is_table = isinstance(data, pd.DataFrame)
        contents[path] = table_bytes(data, table_format(name)) if is_table else data
        if path.exists() and not is_unedited(path, contents[path], problem):
            if is_table and not force:
                _refuse_to_lose_results(name, data)
            copy = _copy_name(path, files)
            kept[name] = str(copy)
            if not copy.exists():
                copies[path] = copy
    write_all(contents, copies=copies, mark=True)
    for name, copy_name in kept.items():
        warn(f"the old {name} may hold someone's work, so it is kept as {copy_name}")
    return kept


def _copy_name(path: Path, outputs: Collection[str]) -> Path:
    """The first of plan.1.csv, plan.2.csv, ... that is free, or that is a copy already."""
    for number in itertools.count(1):
        copy = path.with_stem(f"{path.stem}.{number}")
        taken = copy.is_symlink() or any(_same_file(str(copy), output) for output in outputs)
        with suppress(OSError):
            if not taken and (not os.path.exists(copy) or filecmp.cmp(path, copy, shallow=False)):
                break
    return copy


def _refuse_to_lose_results(path: str, table: pd.DataFrame) -> None:
    """Refuse to replace a design for the same factors to which data, such as results, was added."""
    try:
        with muted():
            old = read_file(path, Options(as_released=True))
    except InputError:  # no file, or no table
        return
    if old.attrs["lenient"]:  # 0.1.0 replaced these, so a script may rely on it: keep a copy
        return
    ours = [name for name in table.columns if not is_added(table, name)]
    filled = [name for name in old.columns if old[name].notna().any()]
    lost = [n for n in filled if match_name(n, ours) is None and not is_added(old, n)]
    if lost and all(match_name(name, old.columns) is not None for name in ours):
        raise InputError(
            f"{path} has data under {listing(lost, 5)} that would be lost; "
            "choose another name, or give --force"
        )


def picture_bytes(figure: Any, path: str) -> bytes:
    """A matplotlib figure as the content of this file, with a digest of itself inside."""
    data, suffix = io.BytesIO(), Path(path).suffix.lower()
    figure.savefig(data, format=suffix[1:], dpi=150)
    return with_digest(data.getvalue(), suffix)


def _same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))
