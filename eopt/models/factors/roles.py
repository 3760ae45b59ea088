"""What a table's column is for, by its name and its cells, when the user has not said."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Values
from eopt.tables.columns import source
from eopt.tables.warning import warn

WEIGHT = re.compile(r"(design_)*weights?", re.IGNORECASE)
# The other patterns are for `_words(name)`.
_NUMBER = r"(id|no|nr|num|number|#|index|order|code)"
_RUN = rf"(design )*(run|std|standard)( ?{_NUMBER})?"
_ROW = (
    r"(design )*(row|entry|obs|observation|trial|exp|expt|experiment|test|serial|seq|sequence|case"
    r"|record|item|plot|unit|point|sample|specimen|subject|patient|participant|animal|candidate)"
)
_NAMES_ROWS = re.compile(rf"{_RUN}|{_ROW}( ?{_NUMBER})?|(design )*{_NUMBER}|s no|(.* )id|id .*")
# What spreadsheets and design programs add. These are no factors, whatever their cells hold.
_NEVER = re.compile(
    r"unnamed \d+|(std|standard|run) ?order|run no .*|(pt|point|space|build) ?type"
    r"|cent(er|re) ?pt|notes?|comments?|remarks?"
)
_GROUP = re.compile(r"blocks?|reps?|replicates?")
_RESULT = re.compile(r"(.* )?(results?|responses?|yield|outcome|measured|observed)( .*)?|y \d")
_FEWEST_ROWS = 5  # in fewer, a column's pattern says little


def numbers_runs(name: str) -> bool:
    """Whether a plan with a column of this name lists one run a row."""
    return bool(re.fullmatch(_RUN, _words(name)))


def names_result(name: str) -> bool:
    """Whether a column of this name is likely to hold what was measured."""
    return bool(_RESULT.fullmatch(_words(name)))


def is_bookkeeping(column: pd.Series) -> bool:
    """Whether the column numbers or describes the rows, and is no setting."""
    name = _words(str(column.name))
    if _NEVER.fullmatch(name):
        return True
    if _GROUP.fullmatch(name):
        return column.nunique() == 1
    if name == "pattern":  # such as +-0
        return all(re.fullmatch(r"[-+\u22120aA]+", str(cell)) for cell in column.unique())
    if not _NAMES_ROWS.fullmatch(name):
        return False
    filled = column.dropna()
    return filled.is_unique and (filled.dtype.kind != "f" or not (filled % 1).any())


def warn_of_doubtful(factors: Mapping[str, Values], owner: str) -> None:
    """Warn of the columns that are taken as factors but look like something else."""
    if len(factors) < 2:
        return
    repeating = [_repeats(values) for values in factors.values()]
    for j, (name, values) in enumerate(factors.items()):
        if names_result(name):
            guess = "a result"
        elif _GROUP.fullmatch(_words(name)) and isinstance(values, np.ndarray):
            guess = "a label for groups of runs"
        elif isinstance(values, pd.Categorical) or repeating[j] or len(values) < _FEWEST_ROWS:
            continue
        elif values.max() == len(values) and (np.sort(values) == np.arange(len(values)) + 1).all():
            guess = "the rows' numbers"
        elif any(repeating) and not any(repeating[j:]) and _wanders(values):
            guess = "a result"  # after the settings, which repeat, comes a column that does not
        else:
            continue
        warn(
            f"column {name!r} of {owner} is taken as a factor, though it looks like {guess}; "
            "leave it out with --ignore, or name the factors with --columns"
        )


def _repeats(values: Values) -> bool:
    return 2 * len(pd.unique(values)) <= len(values)


def _wanders(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.min() < 0 < steps.max())


def _words(name: str) -> str:
    """One spelling for StdOrder, std_order and "Std. order"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.casefold()))


def checked_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with text for column names, if it has rows and no name twice."""
    if not isinstance(table, pd.DataFrame):
        hint = "; give its .table" * hasattr(table, "table")
        raise InputError(f"a table must be a DataFrame, not {type(table).__name__}{hint}")
    table = table.rename(columns=str)
    if table.empty:
        raise InputError(f"{source(table)} is empty")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{source(table)} has two columns named {twice!r}")
    return table


def holds_shares(table: pd.DataFrame, name: str) -> bool:
    """Whether the column is a design's weights by both its name and its sum."""
    column = table[name]
    if not WEIGHT.fullmatch(name) or not pd.api.types.is_any_real_numeric_dtype(column):
        return False
    return bool(abs(column.sum() - 1) < 1e-6 and column.min() >= 0)
