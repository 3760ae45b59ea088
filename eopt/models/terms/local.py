"""Nonlinear, logistic and Poisson models, for locally optimal designs.

Their information depends on the parameters, so it is evaluated at a guess of them. The regressors
of a nonlinear model are the gradient of its mean. Those of a generalised linear model are the
linear predictor's, times the square root of the GLM weight.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.models.factors.factor import Factor, Points, count, select, spread
from eopt.models.terms.gradient import DifferenceRule, choose_rule
from eopt.models.terms.model import Model
from eopt.models.terms.parameters import find_parameters
from eopt.tables.columns import listing
from eopt.tables.warning import warn

AtPoints = Callable[[Points], np.ndarray]

_TIGHTEN = "If it solves an ODE, tighten the integrator, as with rtol=1e-8 and atol=1e-10"
_MOST_SORTED = 10**4  # points; more are a block of candidates, in their own order
_WARNED, _REFUSED = 0.05, 0.2  # relative errors in the gradient; λ1 has twice as much


@dataclass(frozen=True)
class Nonlinear:
    """A mean function with errors of constant variance, at a guess of its parameters.

    `mean(x, **guess)` gets a DataFrame of k points in the user's units. It returns k means, or a
    (k, r) array for r uncorrelated responses a trial. The regressors are its gradient.

    With `relative`, each parameter is measured as a share of its guess. The design then aims at
    relative precision, and the parameters' units make no difference to it.
    """

    mean: Callable[..., Any]
    guess: Mapping[str, float]
    relative: bool = False


@dataclass(frozen=True)
class _Generalised:
    """A generalised linear model: its linear predictor, and a guess of its parameters."""

    model: str
    guess: Mapping[str, float] | Sequence[float]

    title: ClassVar[str]

    @staticmethod
    def _root_weight(eta: np.ndarray) -> np.ndarray:
        """The square root of the GLM weight, at these values of the linear predictor."""
        raise NotImplementedError


class Logistic(_Generalised):
    """A yes-or-no response whose log odds follow `model`, a name or a formula.

    `guess` gives every parameter, by name or in order, in the model's coding.
    """

    title = "logistic"

    @staticmethod
    def _root_weight(eta: np.ndarray) -> np.ndarray:
        half = np.exp(-np.abs(eta) / 2)  # √(p(1 - p)), without overflow or cancellation
        return half / (1 + half**2)


class Poisson(_Generalised):
    """A count whose log mean follows `model`, a name or a formula.

    `guess` gives every parameter, by name or in order, in the model's coding.
    """

    title = "Poisson"

    @staticmethod
    def _root_weight(eta: np.ndarray) -> np.ndarray:
        return np.exp(eta / 2)


def generalised_model(family: _Generalised, predictor: Model) -> Model:
    """The model with the predictor's regressors times the root of the GLM weight at the guess."""
    names, guess = predictor.parameters, family.guess
    if isinstance(guess, Mapping | pd.Series):
        by_position = {
            tuple(find_parameters(name, names, names)): value for name, value in guess.items()
        }
        guess = [by_position[(j,)] for j in range(len(names)) if (j,) in by_position]
    theta = _finite(guess)
    if len(theta) != len(names):
        raise InputError(f"the guess needs one value for each of {listing(names, len(names))}")

    def regressors(points: Points) -> np.ndarray:
        f = predictor.regressors(points)
        # Summed column by column, so that a point's bits do not depend on its block.
        eta = sum((column * value for column, value in zip(f.T, theta, strict=True)), np.zeros(1))
        return f * family._root_weight(eta)[:, None]

    title, *coding = predictor.description
    description = [f"{family.title}, {title}", *coding, _at(names, theta)]
    model = replace(
        predictor, description=description, function=regressors, coded_form=None, guess=theta
    )
    if isinstance(family, Logistic) and predictor.separable:  # √(p(1 - p)) is at most a half
        return replace(model, separable=False, envelope=lambda x: predictor.regressors(x) / 2)
    # With no term in two factors, exp(η/2) is a product too.
    additive = not any(re.search(r":|(?<!\*)\*(?!\*)", term) for term in predictor.terms)
    every = [factor.name for factor in model.factors]
    return replace(model, separable=predictor.separable and additive, nonpolynomial=every)


def nonlinear_model(model: Nonlinear, factors: list[Factor], reference: Points) -> Model:
    """The model whose regressors are the gradient of the mean in the parameters, at the guess.

    The gradient is by finite differences, whose steps are chosen once on a sample of the points in
    `reference`.
    """
    if not isinstance(model.guess, Mapping) or not model.guess:
        raise InputError("the guess must map each parameter's name to its value")
    names, theta = list(model.guess), _finite(list(model.guess.values()))
    if model.relative and not theta.all():
        raise InputError(
            f"relative precision needs a guess other than 0, but {names[np.abs(theta).argmin()]!r} "
            "is 0; give the size that it may have"
        )
    units = np.abs(theta) if model.relative else 1.0

    def mean(points: Points, name: str, shift: float) -> np.ndarray:
        values = dict(zip(names, theta, strict=True))
        values[name] += shift
        with np.errstate(all="ignore"):
            means = np.asarray(model.mean(pd.DataFrame(points), **values), dtype=np.float64)
        if means.ndim not in (1, 2) or len(means) != count(points):
            raise InputError(
                f"the mean function gave shape {means.shape} for {count(points)} points; "
                "it must give one mean, or one row of means, for each"
            )
        return means

    sample = spread(reference, 1000)
    rules = {}
    for name, value in zip(names, theta, strict=True):
        if (rule := choose_rule(partial(mean, sample, name), value)) is None:
            raise _not_smooth(name)
        rules[name] = rule

    def gradient(points: Points) -> np.ndarray:
        slopes = [rule.slope(partial(mean, points, name)) for name, rule in rules.items()]
        return np.stack(slopes, axis=-1)

    regressors = _in_order(
        lambda points: gradient(points) * units,
        lambda points: mean(points, names[0], 0.0),
        reference,
    )

    description = ["nonlinear, with factors and parameters in their own units", _at(names, theta)]
    if model.relative:
        description[0] = "nonlinear, with each parameter as a share of its guess"
    if any(rule.errors is not None for rule in rules.values()):
        description.append(_check_noise(gradient(sample), rules))
    return Model(factors, names, names, description, regressors)


def _in_order(gradient: AtPoints, means: AtPoints, reference: Points) -> AtPoints:
    """`gradient`, wrapped for a mean function that needs sorted points, as an ODE integrator does.

    The points are sorted and their repeats removed before the call, and the results are put back in
    the caller's order. If a mean depends on the other points, as when odeint starts at the first
    time given, the points are evaluated together with those of `reference`.
    """
    sample = spread(reference, 1000)
    half = slice(count(sample) // 2, None)
    try:
        alone = _alike(means(select(sample, half)), means(sample)[half])
    except Exception:
        alone = False

    def regressors(points: Points) -> np.ndarray:
        k = count(points)
        leading = all(np.array_equal(points[name], reference[name][:k]) for name in points)
        if (alone and k > _MOST_SORTED) or (leading and not alone):
            return gradient(points)
        table = pd.concat([pd.DataFrame(p) for p in ([points] if alone else [points, reference])])
        ranks = table.groupby(list(table), observed=True).ngroup().to_numpy()
        table = table.iloc[np.unique(ranks, return_index=True)[1]]
        ordered = {name: table[name].values for name in table}
        if not alone and not _alike(means(ordered)[ranks[k:]], means(reference)):
            raise InputError("the mean function's value at one point depends on the other points")
        return gradient(ordered)[ranks[:k]]

    return regressors


def _alike(some: np.ndarray, others: np.ndarray) -> bool:
    """Whether two sets of means agree as well as two runs of an integrator do."""
    size = np.abs(others[np.isfinite(others)]).max(initial=0)
    return np.allclose(some, others, rtol=0, atol=0.01 * size, equal_nan=True)


def _not_smooth(name: str) -> InputError:
    return InputError(
        f"the mean function is not smooth enough in {name!r} to differentiate. {_TIGHTEN}; "
        "or give its gradient at the candidates as an array of regressors"
    )


def _check_noise(gradient: np.ndarray, rules: dict[str, DifferenceRule]) -> str:
    """A line for the model's description, on how far noise in the gradient may put λ1 off.

    The estimate allows for correlation between the gradient's columns, which magnifies the noise. A
    large error gives a warning, or raises `InputError`.
    """
    for name, rule in rules.items():
        if rule.errors is None and not rule.smooth:
            raise _not_smooth(name)
    G = np.nan_to_num(gradient).reshape(-1, len(rules))
    sizes = np.linalg.norm(G, axis=0)
    sizes[sizes == 0] = 1
    errors = [0 if rule.errors is None else np.linalg.norm(rule.errors) for rule in rules.values()]
    # The error in the combination of slopes that it harms most, as a share of that combination.
    harm = np.linalg.norm((errors / sizes)[:, None] * np.linalg.pinv(G / sizes), 2)
    if harm > _REFUSED and not all(rule.agreed for rule in rules.values()):
        raise InputError(
            f"the mean function's parameters are aliased, or its noise hides them. {_TIGHTEN}"
        )
    if harm > _WARNED:
        warn(f"noise in the mean function may put λ1 off by {min(2 * harm, 1):.0%}. {_TIGHTEN}")
    percent = min(200 * harm, 99)
    return f"the mean is noisy, so its gradient is fitted; λ1 is good to about {percent:.2g}%"


def _finite(guess: Any) -> np.ndarray:
    try:
        theta = np.array(guess, dtype=np.float64)
    except (TypeError, ValueError):
        theta = np.array(np.nan)
    if theta.ndim != 1 or not np.isfinite(theta).all():
        raise InputError("the guess must be one finite number for each parameter")
    return theta


def _at(names: list[str], theta: np.ndarray) -> str:
    return "guess: " + ", ".join(f"{n} = {v:g}" for n, v in zip(names, theta, strict=True))
