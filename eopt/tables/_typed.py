"""A table's cells as they were typed, kept beside its values for when it is written."""

from collections.abc import Collection
from typing import Any

import pandas as pd


def carried_attrs(table: pd.DataFrame, factors: Collection[str]) -> dict[Any, Any]:
    """The `attrs` with which some rows of a table are written as typed, but for the factors."""
    return {}
