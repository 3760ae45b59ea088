"""The choice between reading cells such as 20 °C as numbers and as categorical labels.

They are numbers, unless the problem is posed as if they were labels, or works only if they are.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

from eopt.models.terms.local import Nonlinear
from eopt.models.terms.named import as_labels_in, formula_of
from eopt.solver.span import find_span
from eopt.tables.cells import label
from eopt.tables.columns import common_unit, match_name, quantities
from eopt.tables.warning import muted

Init = TypeVar("Init", bound=Callable[..., None])


def numbers_or_labels(init: Init) -> Init:
    """Decorate `Problem.__init__` to try a table's numbers with units as numbers and as labels.

    Numbers are tried first, unless the model is `Nonlinear`, has such a column inside C(), or
    quotes a number. The other reading is taken only if the problem gets further with it.
    """

    @wraps(init)
    def pose(problem: Any, candidates: Any, model: Any = None, **options: Any) -> None:
        def progress(table: pd.DataFrame) -> int:
            """0 if the problem is refused, 1 if it is not estimable on the candidates, else 2."""
            trial, steps = object.__new__(type(problem)), 0
            with muted(), suppress(Exception):  # the reading that is taken raises it again
                init(trial, table, model, **options)
                steps = 1
                find_span(trial._setup.core)
                steps = 2
            return steps

        if isinstance(candidates, pd.DataFrame) and (columns := _with_units(candidates)):
            formula = formula_of(model)
            named = [name for name in columns if match_name(name, as_labels_in(formula))]
            labels = candidates.copy(deep=False)
            labels.attrs = candidates.attrs | {"unit_labels": True, "named_labels": named}
            # Python finds a number unequal to '20 °C' without complaint, so there labels go first.
            asked = named or isinstance(model, Nonlinear) or re.search(r"""['"]\W*\d""", formula)
            first, second = (labels, candidates) if asked else (candidates, labels)
            steps = progress(first)
            candidates = second if steps < 2 and progress(second) > steps else first
        init(problem, candidates, model, **options)

    return cast(Init, pose)


def _with_units(table: pd.DataFrame) -> list[str]:
    """The columns that have a number with a unit in one of their first cells."""
    return [
        str(name)
        for name, cells in table.head().items()
        if any(common_unit(quantities([label(cell)])) for cell in cells)
    ]
