"""`Model`, the common form of named, formula, generalised linear and nonlinear models."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, describe_point
from eopt.numerics.checks import MAX_PARAMETERS


class ConstantTermError(InputError):
    """A term cannot be coded, since it does not vary among the settings that runs may have."""


@dataclass(frozen=True)
class Model:
    """A function from points to regressors, with its coding fixed and its parameters named."""

    factors: list[Factor]
    parameters: list[str]
    terms: list[str]  # the term of each parameter; a categorical term has several
    description: list[str]  # the model, then its coding and contrasts, a line each
    function: Callable[[Points], np.ndarray]
    # For an uncoded formula: returns its model in coded units, and points to compare the two on.
    coded_form: Callable[[], tuple["Model", Points]] | None = None
    # For a logistic or Poisson model, whose mean fixes the variance: the guess of the parameters.
    guess: np.ndarray | None = None
    # Whether each regressor is a product of functions of one factor each. If not, there may be an
    # envelope: regressors that are, and that nowhere have less information. Both serve a bound.
    separable: bool = False
    envelope: Callable[[Points], np.ndarray] | None = None
    # The factors whose functions in those products may be other than polynomials.
    nonpolynomial: Collection[str] = ()

    def __post_init__(self) -> None:
        for name, times in Counter(self.parameters).items():
            if times > 1:
                raise InputError(f"two parameters would be called {name!r}; rename that column")

    def regressors(self, points: Points) -> np.ndarray:
        """The (k, m) or (k, r, m) regressors, all finite."""
        points = {factor.name: points[factor.name] for factor in self.factors}
        with np.errstate(all="ignore"):
            values = self.function(points)
        if not np.isfinite(values).all():
            first = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"the regressor of {self.parameters[first[-1]]} is not finite at "
                f"{describe_point(points, first[0])}"
            )
        return values


def refuse_too_many(parameters: int) -> None:
    """Refuse a model past the solver's limit before its regressors are built."""
    if parameters > MAX_PARAMETERS:
        raise InputError(
            f"the model has {parameters:,} parameters or more, and the limit is {MAX_PARAMETERS}; "
            "pick the factors with --columns, or use a smaller model"
        )
