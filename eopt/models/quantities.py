"""Cells such as 20 °C are numbers, unless the problem is posed as if they were labels."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

from eopt.models.terms.local import Nonlinear
from eopt.solver.span import find_span
from eopt.tables.columns import with_unit_labels
from eopt.tables.warning import muted

Init = TypeVar("Init", bound=Callable[..., None])


def numbers_or_labels(init: Init) -> Init:
    """Make `Problem.__init__` try both readings of such a table, and take the one that works."""

    @wraps(init)
    def pose(problem: Any, candidates: Any, model: Any = None, **options: Any) -> None:
        def progress(table: pd.DataFrame) -> int:
            """0 if the problem is refused, 1 if it needs runs already made, and 2 if it stands."""
            trial, steps = object.__new__(type(problem)), 0
            with muted(), suppress(Exception):  # the reading that is taken raises it again
                init(trial, table, model, **options)
                steps = 1
                find_span(trial._setup.core)
                steps = 2
            return steps

        labels = with_unit_labels(candidates) if isinstance(candidates, pd.DataFrame) else None
        if labels is not None:
            # Python finds a number unequal to '20 °C' without complaint, so there labels go first.
            formula = str(getattr(model, "model", model))
            python = isinstance(model, Nonlinear) or re.search(r"""['"]\W*\d""", formula)
            named = re.findall(r"\bC\(\s*`?([^`,)]*[^`,)\s])", formula)  # C(dose) asks for them
            asked = python or with_unit_labels(candidates.filter(items=named)) is not None
            first, second = (labels, candidates) if asked else (candidates, labels)
            steps = progress(first)
            candidates = second if steps < 2 and progress(second) > steps else first
        init(problem, candidates, model, **options)

    return cast(Init, pose)
