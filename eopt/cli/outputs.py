"""The files that a command writes: checked before the work, and written after all of it."""

import filecmp
import io
import itertools
import os
import warnings
from argparse import Namespace
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from eopt.cli.inputs import is_array
from eopt.cli.unedited import is_unedited, sealed
from eopt.errors import InputError
from eopt.files import write_all
from eopt.models import Problem
from eopt.models.sheets.added import is_added
from eopt.tables.columns import listing, match_name
from eopt.tables.read import read_quietly
from eopt.tables.write import table_bytes, table_format

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Files = dict[str, bytes | pd.DataFrame]

_PICTURES = (".png", ".pdf", ".svg")


def check_outputs(args: Namespace) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    given = {name: path for name, path in vars(args).items() if path is not None}
    inputs = [given[n] for n in ("candidates", "plan", "prior", "proof") if n in given]
    inputs += given.get("made", [])
    inputs += filter(is_array, [args.costs, *args.subsystem])
    taken = dict.fromkeys(inputs, "an input")
    for option in filter(given.__contains__, ("out", "core", "plot", "report", "certificate")):
        path = given[option]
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
        if not os.access(folder, os.W_OK) or (
            os.path.exists(path) and not os.access(path, os.W_OK)
        ):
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
                check_columns(name, data)
            copy = _copy_name(path, files)
            kept[name] = str(copy)
            if not copy.exists():
                copies[path] = copy
    write_all(contents, copies=copies, mark=True)
    for name, copy_name in kept.items():
        note = f"the old {name} may hold someone's work, so it is kept as {copy_name}"
        warnings.warn(note, stacklevel=1)
    return kept


def _copy_name(path: Path, outputs: Collection[str]) -> Path:
    """The first of plan.1.csv, plan.2.csv, ... that is free, or that is a copy already."""

    def will_do(copy: Path) -> bool:
        if copy.is_symlink() or any(_same_file(str(copy), output) for output in outputs):
            return False
        with suppress(OSError):
            return not os.path.exists(copy) or filecmp.cmp(path, copy, shallow=False)
        return False

    return next(filter(will_do, (path.with_stem(f"{path.stem}.{n}") for n in itertools.count(1))))


def check_columns(path: str, table: pd.DataFrame) -> None:
    """Refuse to replace a design for the same factors to which data, such as results, was added."""
    try:
        old = read_quietly(path, summaries=True)
    except InputError:  # no file, or no table
        return
    if old.attrs.get("lenient"):  # 0.1.0 replaced these, so a script may rely on it: keep a copy
        return
    ours = [name for name in table.columns if not is_added(table, name)]
    filled = [name for name in old.columns if old[name].notna().any()]
    lost = [n for n in filled if match_name(n, ours) is None and not is_added(old, n)]
    if lost and all(match_name(name, old.columns) is not None for name in ours):
        raise InputError(
            f"{path} has data under {listing(lost, 5)} that would be lost; "
            "choose another name, or give --force"
        )


def picture_bytes(figure: "Figure", path: str) -> bytes:
    data, suffix = io.BytesIO(), Path(path).suffix.lower()
    figure.savefig(data, format=suffix[1:], dpi=150)
    return sealed(data.getvalue(), suffix)


def _same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))
