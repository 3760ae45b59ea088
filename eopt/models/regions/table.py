"""Candidates listed in a table."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, Values
from eopt.models.factors.roles import (
    ROW_NAME,
    bookkeeping,
    checked_table,
    holds_shares,
    looks_like_bookkeeping,
    warn_of_doubtful,
)
from eopt.models.regions.region import Region, Which, empty_region
from eopt.tables.columns import MISSING, category_values, factor_values, source, unit_of
from eopt.tables.warning import warn

_ID_NAME = re.compile(r"(?i:(\b|_)(id|number|code)\b|subject|sample|patient)|[a-z]I[Dd]$")


def _is_serial(column: pd.Series) -> bool:
    """Whether the column holds integer labels, judged by its name or by its counting up by one."""
    named = looks_like_bookkeeping(column) or _ID_NAME.search(str(column.name))
    return column.dtype.kind in "iu" and bool(named or (column.diff()[1:] == 1).all())


class Table(Region):
    """The region whose candidates are the rows of a table that meet the constraints in `where`.

    A column's cells are checked when the column is first used.
    """

    def __init__(self, table: pd.DataFrame, where: Sequence[str]) -> None:
        super().__init__()
        self.table = checked_table(table).copy()
        self.name, self.columns = source(table), list(self.table.columns)
        self._typed: dict[str, Values] = {}
        allowed = np.ones(len(table), dtype=bool)
        self._constrain(where)
        for constraint in self.where:
            allowed &= constraint.holds({name: self.settings(name) for name in constraint.columns})
        self._kept = np.flatnonzero(allowed)
        if not self.size:
            raise empty_region(where)

    @property
    def size(self) -> int:
        return len(self._kept)

    def rows(self, which: np.ndarray) -> pd.DataFrame:
        return self.table.iloc[self._kept[which]]

    def labels(self, name: str, which: np.ndarray) -> pd.Categorical:
        return category_values(self.rows(which), name)

    def numbers(self) -> list[int]:
        """Each row's number among the candidates, or -1 if the constraints rule it out."""
        return pd.Index(self._kept).get_indexer(np.arange(len(self.table))).tolist()

    def reference(self, factors: Sequence[Factor]) -> tuple[Points, bool]:
        return self.points(factors, slice(0, self.size)), True

    def default_factors(self, ignore: Sequence[str]) -> list[str]:
        table = self.table
        names = [name for name in super().default_factors(ignore) if table[name].notna().any()]
        aside = bookkeeping(table, names)
        if len(aside) == len(names) and not ignore:  # what is left is the factor, by any name
            aside = {name: held for name, held in aside.items() if self.is_added(name)}
        names = [name for name in names if name not in aside]
        if len(names) > 1 or ignore:
            names = [name for name in names if not self.is_annotation(name)]
        # Names that differ in every row could not be estimated beside a factor, so are no guess.
        if guessed := [f"{name!r} ({held})" for name, held in aside.items() if held != "row names"]:
            warn(
                f"{self.name}: not taken as factors: {', '.join(guessed)}; "
                "--ignore confirms that, and --columns names the factors"
            )
        warn_of_doubtful({name: self.settings(name) for name in names}, table)
        return names

    def identifiers(self, factors: Sequence[str]) -> list[str]:
        """The columns outside `factors` that name the rows: distinct text or serial numbers."""
        columns = (self.table[name] for name in self.columns if name not in factors)
        return [
            str(c.name)
            for c in columns
            if c.is_unique and c.notna().all() and (c.dtype.kind == "O" or _is_serial(c))
        ]

    def is_added(self, name: str) -> bool:
        """Whether the column is empty, or holds weights or row numbers as a written design does."""
        column = self.table[name]
        if column.isna().all() or holds_shares(self.table, name):
            return True
        return bool(ROW_NAME.fullmatch(name)) and column.is_unique and column.dtype.kind != "f"

    def is_annotation(self, name: str) -> bool:
        """Whether the column is text that differs in every row or in none, and so is no factor.

        A numeric column that counts up by one may be row numbers or a factor, so it raises
        `InputError`.
        """
        try:
            values = self.settings(name)
        except InputError as error:
            raise InputError(f"{error} (if it is no factor, use --columns or --ignore)") from None
        if isinstance(values, pd.Categorical):
            return len(values.categories) in (1, len(values))
        if len(values) > 4 and (np.diff(values) == 1).all():
            raise InputError(
                f"column {name!r} of {self.name} counts the rows, so it may not be a factor; "
                "name the factors with --columns, or leave it out with --ignore"
            )
        return False

    def settings(self, name: str) -> Values:
        if name not in self._typed:
            self._typed[name] = factor_values(self.table, name)
        return self._typed[name]

    def declared(self, name: str) -> Factor:
        factor = super().declared(name)
        if not factor.levels:
            return replace(factor, unit=unit_of(self.table, name))
        spellings: dict[str, str] = {}
        for level in factor.levels:
            if MISSING.fullmatch(level) and self.table[name].dtype != "category":
                warn(
                    f"{self.name}, column {name!r}: {level!r} counts as a level, which "
                    "--categorical confirms; if it marks a missing value, use --drop-incomplete"
                )
            plain = " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
            if (first := spellings.setdefault(plain, level)) != level:
                warn(f"{self.name}, column {name!r}: {first!r} and {level!r} count as two levels")
        return factor

    def _values(self, names: Sequence[str], which: Which) -> dict[str, Values]:
        return {name: self.settings(name)[self._kept[which]] for name in names}
