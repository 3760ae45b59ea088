"""From the command's arguments and files to a `Problem`."""

import os
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eopt.candidates import Candidates
from eopt.cli import parsing
from eopt.cli.treatments import with_treatments
from eopt.errors import InputError
from eopt.models import Problem, problem_around
from eopt.models.factors.factor import require_unit
from eopt.models.factors.roles import names_blocks
from eopt.models.incomplete import complete_rows
from eopt.tables.cells import label
from eopt.tables.columns import listing, match_name, unit_of
from eopt.tables.read import read_file
from eopt.tables.sheet import Options
from eopt.tables.warning import warn


def is_array(path: str | None) -> bool:
    return path is not None and path.lower().endswith(".npy")


def refuse(args: Namespace, options: str, cause: str) -> None:
    """Refuse any of these options that was given, so that none is silently ignored."""
    for option in options.split():
        value = getattr(args, option.removeprefix("--").replace("-", "_"), None)
        if value is not None and value is not False and value != []:
            raise InputError(f"{option} {cause}")


def load_problem(args: Namespace) -> Problem:
    """The `Problem` that the options state, with its files read."""
    prior = args.prior
    if prior is not None:
        prior = _array(prior) if is_array(prior) else _table(args, prior)
    subsystem: Any = parsing.names(args.subsystem) or None
    if any(map(is_array, args.subsystem)):
        if len(args.subsystem) > 1:
            raise InputError("--subsystem takes either names or one .npy file")
        subsystem = _array(args.subsystem[0])
    options = {name: getattr(args, name) for name in ("where", "lattice", "raw_units", "coded")}
    options |= {n: parsing.names(getattr(args, n)) for n in ("columns", "mixture", "ignore")}
    costs = _array(args.costs) if is_array(args.costs) else args.costs
    options |= {"prior": prior, "costs": costs, "subsystem": subsystem}
    if region_is_inferred(args):
        return _inferred_problem(args, options)
    candidates = _candidates(args)
    if not isinstance(candidates, pd.DataFrame):
        refuse(args, "--drop-incomplete", "is for a table of candidates")
    elif args.drop_incomplete:  # here and not in Problem, which has no limits or quotas yet
        used = [*args.where, args.costs, *args.limit, *(f"`{n}`" for n in parsing.quotas(args.per))]
        names = options["columns"], options["mixture"], options["ignore"]
        candidates = complete_rows(candidates, args.model, used, *names)
    if isinstance(candidates, pd.DataFrame) and args.per:
        candidates, options["ignore"] = with_treatments(args, candidates, options["ignore"])
    return Problem(candidates, args.model, **options)


def region_is_inferred(args: Namespace) -> bool:
    """Whether a plan is checked with no candidates, so that its own ranges are the region."""
    stated = args.candidates or args.factor or args.lattice is not None
    return args.command == "check" and not stated


def _inferred_problem(args: Namespace, options: dict[str, Any]) -> Problem:
    cause = "is for the candidates; give --candidates FILE"
    refuse(args, "--sheet --information --drop-incomplete", cause)
    refuse(args, "--per", "needs the levels that are to be filled; give --candidates or --factor")
    plan = _runs(args, args.plan, parsing.names(args.categorical), options["columns"])
    options["ignore"] += [n for n in (args.weights, args.blocks) if n and match_name(n, plan)]
    return problem_around(plan, args.model, keep=args.limit, **options)


def load_runs(args: Namespace, path: str, problem: Problem) -> pd.DataFrame:
    """A plan, or runs already made, with labels read as they are among the candidates."""
    known = [*problem.factors, *parsing.quotas(args.per)]
    labelled = [name for name in parsing.names(args.categorical) if match_name(name, known)]
    return _runs(args, path, labelled, problem.factors)


def _runs(args: Namespace, path: str, labelled: list[str], wanted: Sequence[str]) -> pd.DataFrame:
    sheet = {"sheet": args.runs_sheet, "sheet_option": "--runs-sheet"}
    return _table(args, path, categorical=labelled, wanted=wanted, **sheet)


def load_made(args: Namespace, problem: Problem) -> pd.DataFrame:
    """The runs in all the files of --made, as one table."""
    tables = [load_runs(args, path, problem) for path in args.made]
    if len(tables) == 1:
        return tables[0]
    if len(set(map(os.path.realpath, args.made))) < len(tables):
        raise InputError("--made names one file twice")
    spellings, units = list(problem.factors), dict[str, tuple[str, str]]()
    for path, table in zip(args.made, tables, strict=True):
        problem.after(table).regressors(table)  # so that a fault names its own file and row
        for name in table:
            if (factor := match_name(name, problem.factors)) and (unit := unit_of(table, name)):
                require_unit(table, name, *units.setdefault(factor, (unit, path)))
        table.columns = [match_name(name, spellings) or name for name in table.columns]
        table.index = [f"{row} of {path}" for row in table.index]
        spellings += [name for name in table.columns if name not in spellings]
    for name in filter(names_blocks, spellings if args.blocks else []):
        each = Counter(label(b) for t in tables if name in t for b in set(t[name].dropna()))
        if name not in problem.factors and (shared := [b for b, n in each.items() if n > 1]):
            warn(
                f"several files of --made have the blocks {listing(sorted(shared), 5)}, whose runs "
                "are merged; if they are different blocks, give them different labels"
            )
    joined = pd.concat(tables)
    numbers = [number for table in tables for number in table.attrs["numbers"][2]]
    joined.attrs = {"file": "--made", "numbers": [None, args.decimal, numbers]}
    return joined


def _candidates(args: Namespace) -> Any:
    path, categorical = args.candidates, parsing.names(args.categorical)
    if not is_array(path):
        refuse(args, "--information", "is for candidates in a .npy file")
    if path is None:
        refuse(args, "--sheet", "is for candidates in a workbook")
        if not args.factor and not args.mixture:
            raise InputError("give the candidates, as a file or with --factor")
        return parsing.factors(args.factor, categorical)
    crossed = args.per and not is_array(path)  # units, to be given treatments
    grid = "--lattice" if crossed else "--factor --lattice"
    refuse(args, grid, f"makes a grid, but {path} lists the candidates already")
    if not is_array(path):
        added = [text.partition("=")[0] for text in args.factor]
        wanted = parsing.names(args.columns + args.mixture) if args.columns else []
        wanted = [name for name in wanted if not match_name(name, added)]
        categorical = [name for name in categorical if not match_name(name, added)]
        return _table(args, path, sheet=args.sheet, categorical=categorical, wanted=wanted)

    unused = "--model --where --columns --ignore --categorical --mixture --raw-units --coded"
    cause = f"needs a table or a grid, but {path} holds regressors"
    refuse(args, f"{unused} --sheet --plot --per --limit", cause)
    array = _array(path)
    if args.information:
        return Candidates.from_information(array)
    square = array.ndim == 3 and array.shape[1] == array.shape[2] > 1
    if square and np.array_equal(array[:100], array[:100].transpose(0, 2, 1)):
        warn(f"{path} is read as several rows a trial; if it holds H(x), give --information")
    return array


def _table(args: Namespace, path: str, **options: Any) -> pd.DataFrame:
    if is_array(path):
        raise InputError(f"{path} must be a table; for regressors, list the rows under 'index'")
    given = [args.candidates, args.plan, args.prior, *args.made]
    options["one_of_several"] = sum(bool(file) and not is_array(file) for file in given) > 1
    options["named"] = [*parsing.names(args.ignore), *re.findall(r"\w+", args.model or "")]
    options |= {"encoding": args.encoding, "decimal": args.decimal, "as_released": args.as_released}
    return read_file(path, Options(**options))


def _array(path: str) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")  # never unpickles
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # a damaged header can raise almost anything
        raise InputError(f"{path} is not a .npy array of numbers: {error}") from None
