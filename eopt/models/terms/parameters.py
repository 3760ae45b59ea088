"""The model's parameters by name: in a subsystem, a prior, and the message for an aliased model."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError, RankError
from eopt.models.terms.model import Model
from eopt.numerics.checks import finite
from eopt.tables.cells import tidy
from eopt.tables.columns import listing, numeric_values, source


def find_parameters(name: str, parameters: Sequence[str], terms: Sequence[str]) -> list[int]:
    """The index of the parameter with this name, or the indices of all of the named term's.

    `terms` gives each parameter's term. An exact match is sought first, then another spelling, then
    another case. No match raises `InputError`.
    """
    for key in (str, _spelling, lambda text: _spelling(text.casefold())):
        for names in (parameters, terms):
            found = [j for j, known in enumerate(names) if key(known) == key(str(name))]
            if found:
                return found
    raise InputError(f"{name!r} is not in the model, which has {listing(parameters, 40)}")


def _spelling(name: str) -> str:
    """One spelling for x:y and y:x, and for x^2, x**2 and I(x ** 2)."""
    parts = re.sub(r"[\s`]", "", tidy(name)).replace("**", "^").split(":")
    return ":".join(sorted(re.sub(r"^[Ii]\((.*)\)$", r"\1", part) for part in parts))


def subsystem_matrix(subsystem: Any, model: Model) -> tuple[np.ndarray | None, list[str]]:
    """The matrix K of the subsystem Kᵀθ, and a name for each of its columns.

    `subsystem` is names of parameters or terms, or K itself. If it is None, the result is None and
    the names of all the parameters.
    """
    if subsystem is None:
        return None, model.parameters
    names = [subsystem] if isinstance(subsystem, str) else subsystem
    if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names):
        found = (j for name in names for j in find_parameters(name, model.parameters, model.terms))
        chosen = list(dict.fromkeys(found))
        return np.eye(len(model.parameters))[:, chosen], [model.parameters[j] for j in chosen]
    if isinstance(subsystem, pd.DataFrame | pd.Series):
        raise InputError(
            "give the subsystem as a list of names, or as an array in the model's order"
        )
    K = finite(subsystem, "subsystem")
    return K, [f"k{j}" for j in range(K.shape[1] if K.ndim == 2 else 1)]


def prior_matrix(prior: Any, model: Model) -> Any:
    """The prior information matrix, with its rows and columns in the model's order.

    A DataFrame names the parameters in its header, and is reordered. Anything else is returned as
    it is.
    """
    if not isinstance(prior, pd.DataFrame):
        return prior
    table = prior.rename(columns=str)
    if table.shape[1] == len(table) + 1:  # the first column names the rows
        table = table.set_index(table.columns[0])
    m = len(model.parameters)

    def order(names: pd.Index) -> np.ndarray:
        try:
            found = [find_parameters(n, model.parameters, model.parameters)[0] for n in names]
        except InputError as error:
            raise InputError(f"the prior in {source(prior)}: {error}") from None
        if sorted(found) != list(range(m)) or len(table) != m:
            raise InputError(
                f"the prior in {source(prior)} needs one row and one column for each of "
                f"{listing(model.parameters, m)}"
            )
        return np.argsort(found)

    columns = order(table.columns)
    rows = columns if pd.api.types.is_integer_dtype(table.index) else order(table.index)
    P = np.column_stack([numeric_values(table, name) for name in table.columns])
    return P[np.ix_(rows, columns)]


def aliased(
    error: RankError,
    model: Model,
    candidates: int,
    retired: Mapping[str, Collection[str]],
    grid: str,
) -> RankError:
    """A `RankError` that names the aliased parameters and gives advice, from one that numbers them.

    candidates: the number of points in the region.
    retired: the levels that the model has, though the constraints rule them out.
    grid: the subgrid that the error is for in words, or "" if it is for the whole region.
    """
    groups = [[model.parameters[j] for j in group] for group in error.columns]
    if not groups:
        return error
    groups = [g if len(g) <= 12 else [*g[:10], f"{len(g) - 10} more"] for g in groups]
    how = "nearly aliased" if error.nearly else "aliased"
    faults = [
        f"{group[0]} is zero at every candidate"
        if len(group) == 1
        else f"{', '.join(group[:-1])} and {group[-1]} are {how}"
        for group in groups[:4]
    ]
    if groups[4:]:
        faults.append(f"and {len(groups) - 4} more such groups")
    m = len(model.parameters)
    if candidates < m:
        faults.insert(0, f"there are {candidates} candidates for {m} parameters")
    centre = (
        "centre the factors" if model.coded_form is None else "centre the factors, as --coded does"
    )
    advice = "Drop a term or " + (centre if error.nearly else "add levels")
    if not error.nearly and max(map(len, groups)) > 3:
        advice += "; centre a factor that is far from zero, and name a mixture with --mixture"
    gone = [f"{name} = {level}" for name, levels in retired.items() for level in sorted(levels)]
    if gone and not error.nearly:
        advice = (
            f"The constraints rule out {', '.join(gone)}, so only earlier runs or a prior inform "
            "the terms for that, and those may be too few: leave such runs out, or drop a term"
        )
    if grid:
        advice = f"That is on {grid}, which stands in for the region; give the factors their levels"
    message = f"no design can estimate this model: {'; '.join(faults)}. {advice}"
    return RankError(message, error.columns, error.nearly)
