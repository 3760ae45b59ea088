"""Which columns of a table are factors, when the user has not said.

A bookkeeping column is one that numbers or describes the rows, such as a run order or remarks. A
name only suggests that a column is one. The column is set aside if its cells bear that out, and is
otherwise a factor. Either way a warning names it, unless it is plainly the rows' names.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Values
from eopt.tables.cells import label
from eopt.tables.columns import factor_values, source
from eopt.tables.warning import muted, warn

WEIGHT = re.compile(r"(design_)*weights?", re.IGNORECASE)
ROW_NAME = re.compile(r"(design_)*(run|row|id|index|no\.|#|unnamed: 0)", re.IGNORECASE)
# The other patterns are for `_words(name)`.
_NUMBER = r"(id|no|nr|num|number|#|index|order|code)"
_RUN = rf"(design )*(run|std|standard)( ?{_NUMBER})?"
_ROW = (
    r"(design )*(row|entry|obs|observation|trial|exp|expt|experiment|test|serial|seq|sequence|case"
    r"|record|item|plot|unit|point|sample|specimen|subject|patient|participant|animal|candidate)"
)
_NAMES_ROWS = re.compile(rf"{_RUN}|{_ROW}( ?{_NUMBER})?|(design )*{_NUMBER}|s no|(.* )id|id .*")
_RUN_ORDER = re.compile(r"(std|standard|run) ?order|run no .*")
_POINT_TYPE = re.compile(r"(pt|point|space|build) ?type|cent(er|re) ?pt")
_REMARKS = re.compile(r"unnamed \d+|notes?|comments?|remarks?")
_GROUP = re.compile(r"blocks?|reps?|replicates?")
_RESULT = re.compile(r"(.* )?(results?|responses?|yield|outcome|measured|observed)( .*)?|y \d")
GAPS = "with gaps"  # the weakest evidence, which --drop-incomplete overrules
_FEWEST_ROWS = 5  # in fewer, a column's pattern says little


def numbers_runs(name: str) -> bool:
    """Whether the name is one for a column of run numbers, such as `run` or `StdOrder`."""
    return bool(re.fullmatch(_RUN, _words(name)))


def names_blocks(name: str) -> bool:
    """Whether the name is one for a column of blocks, such as `block` or `Block No`."""
    return bool(re.fullmatch(rf"(design )*blocks?( {_NUMBER})?", _words(name)))


def holds_result(column: pd.Series) -> bool:
    """Whether the column is named as a result, and like one has gaps or few repeated values."""
    named = _RESULT.fullmatch(_words(str(column.name)))
    return bool(named and (column.isna().any() or 2 * column.nunique() > len(column)))


def looks_like_bookkeeping(column: pd.Series) -> bool:
    """Whether the name suggests a column that numbers or describes the rows.

    Release 0.2.0 set all of these aside, so its certificates depend on this test.
    """
    name = _words(str(column.name))
    if any(names.fullmatch(name) for names in (_RUN_ORDER, _POINT_TYPE, _REMARKS)):
        return True
    if _GROUP.fullmatch(name):
        return column.nunique() == 1
    if name == "pattern":  # such as +-0
        return all(re.fullmatch(r"[-+\u22120aA]+", str(cell)) for cell in column.unique())
    if not _NAMES_ROWS.fullmatch(name):
        return False
    filled = column.dropna()
    return filled.is_unique and (filled.dtype.kind != "f" or not (filled % 1).any())


def bookkeeping(table: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """The columns among `names` that number or describe the rows, and so are not factors.

    Each is mapped to a few words on what it holds, such as "row numbers".
    """
    suspects = [name for name in names if looks_like_bookkeeping(table[name])]
    settings = [name for name in names if name not in suspects]
    found = {name: _contents(table, name, name in suspects, settings) for name in names}
    return {name: contents for name, contents in found.items() if contents}


def _contents(table: pd.DataFrame, name: str, suspect: bool, settings: list[str]) -> str:
    """A few words on what the column holds if it is bookkeeping, and otherwise "".

    suspect: whether its name suggests bookkeeping.
    settings: the columns whose names do not, which are presumably the factors.
    """
    column, words = table[name], _words(name)
    filled = column.dropna()
    if holds_shares(table, name):
        return "a design's weights"
    if _numbers_rows(filled, suspect, name in table.attrs.get("unnamed", ["Unnamed: 0"])):
        return "row numbers"
    if len(filled) < len(column) and (_REMARKS.fullmatch(words) or are_names(table, name)):
        return "remarks"
    if not suspect:
        return ""
    if filled.nunique() == 1:
        return "one value"
    if are_names(table, name):
        return "row names"
    if len(filled) < len(column):
        return GAPS
    is_type = _POINT_TYPE.fullmatch(words) or words == "pattern"
    return "types of point" if is_type and _describes_points(table, name, settings) else ""


def _numbers_rows(filled: pd.Series, suspect: bool, unnamed: bool) -> bool:
    """Whether a column's filled cells are serial numbers of the rows.

    The vaguer the name, the more nearly consecutive the numbers must be.

    suspect: whether the name suggests bookkeeping.
    unnamed: whether the column had no heading.
    """
    name = str(filled.name)
    if filled.dtype.kind not in "iuf" or not (suspect or unnamed) or (filled % 1).any():
        return False
    if unnamed or ROW_NAME.fullmatch(name):  # joined tables repeat their unnamed row numbers
        return not unnamed or filled.is_unique or filled.min() >= 0
    words, steps = _words(name), np.diff(np.unique(filled)).astype(np.int64)
    if _RUN_ORDER.fullmatch(words):  # it may start again in each block
        return bool(len(steps)) and steps.min() == 1 and filled.min() > 0
    if not _NAMES_ROWS.fullmatch(words) or re.search(r"[(\[%]", name):  # as "ID (mm)" has a unit
        return False
    if re.search(rf".{_NUMBER}$", words) and np.gcd.reduce(steps) == 1:  # SampleID, but not Sample
        return True
    has_neighbour = np.r_[False, steps == 1] | np.r_[steps == 1, False]
    return bool(3 * has_neighbour.sum() >= 2 * len(has_neighbour))


def are_names(table: pd.DataFrame, name: str) -> bool:
    """Whether the column's filled cells are all different words, which no model could estimate."""
    filled = table[name].dropna()
    if filled.dtype.kind != "O" or not filled.is_unique:
        return False
    try:
        with muted():
            return isinstance(factor_values(filled.to_frame(), name), pd.Categorical)
    except InputError:  # numbers, with a stray word
        return False


def _describes_points(table: pd.DataFrame, name: str, settings: list[str]) -> bool:
    """Whether the column gives each row's type of point, as design software writes it.

    It does if it has a word such as "axial", or only short codes that are a function of the columns
    in `settings`.
    """
    cells = {label(cell).casefold() for cell in table[name].unique()}
    if not cells.isdisjoint({"center", "factorial", "axial", "vertex", "model"}):
        return True
    if not settings or not all(re.fullmatch(r"-?[12]|[-+\u22120a]+", cell) for cell in cells):
        return False
    return table[settings].duplicated().sum() == table[[*settings, name]].duplicated().sum()


def warn_of_doubtful(factors: Mapping[str, Values], table: pd.DataFrame) -> None:
    """Warn of the table's columns that are taken as factors but look like something else."""
    if len(factors) < 2:
        return
    repeating = [_repeats(values) for values in factors.values()]
    for j, (name, values) in enumerate(factors.items()):
        if _RESULT.fullmatch(_words(name)):
            guess = "a result"
        elif _GROUP.fullmatch(_words(name)) and isinstance(values, np.ndarray):
            guess = "a label for groups of runs"
        elif looks_like_bookkeeping(table[name]):
            guess = "bookkeeping by its name"
        elif isinstance(values, pd.Categorical) or repeating[j] or len(values) < _FEWEST_ROWS:
            continue
        elif values.max() == len(values) and (np.sort(values) == np.arange(len(values)) + 1).all():
            guess = "the rows' numbers"
        elif any(repeating) and not any(repeating[j:]) and _is_unsorted(values):
            guess = "a result"  # after the settings, which repeat, comes a column that does not
        else:
            continue
        warn(
            f"column {name!r} of {source(table)} is taken as a factor, though it looks like "
            f"{guess}; leave it out with --ignore, or name the factors with --columns"
        )


def _repeats(values: Values) -> bool:
    """Whether there are at most half as many distinct values as values."""
    return 2 * len(pd.unique(values)) <= len(values)


def _is_unsorted(values: np.ndarray) -> bool:
    """Whether the values both rise and fall, so are not sorted."""
    steps = np.diff(values)
    return bool(steps.min() < 0 < steps.max())


def _words(name: str) -> str:
    """The name as lower-case words: "std order" for StdOrder, std_order and "Std. order"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.casefold()))


def checked_table(table: pd.DataFrame) -> pd.DataFrame:
    """The DataFrame with its column names as text. It must have rows, and no name twice."""
    if not isinstance(table, pd.DataFrame):
        hint = "; give its .table" if hasattr(table, "table") else ""
        raise InputError(f"a table must be a DataFrame, not {type(table).__name__}{hint}")
    table = table.rename(columns=str)
    if table.empty:
        raise InputError(f"{source(table)} is empty")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{source(table)} has two columns named {twice!r}; rename one")
    return table


def holds_shares(table: pd.DataFrame, name: str) -> bool:
    """Whether the column is a design's weights: named so, not negative, and summing to 1."""
    column = table[name]
    if not WEIGHT.fullmatch(name) or not pd.api.types.is_any_real_numeric_dtype(column):
        return False
    return bool(abs(column.sum() - 1) < 1e-6 and column.min() >= 0)
