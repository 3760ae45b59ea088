"""Run sheets under options, as an experimenter would pose them.

Each problem also has its regressors and its rules in plain NumPy, for the judge. None uses eopt.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from reproduce.benchmark.data import SEED, Experiment, quadratic

ROUNDING = 1e-9
EFFORT = 0.25  # for the problems that are run with five seeds, so that each takes a few seconds


def _levels(names: str, count: int) -> dict[str, list[float]]:
    return {name: np.linspace(-1, 1, count).round(9).tolist() for name in names}


def in_blocks() -> Experiment:
    def regressors(sheet: pd.DataFrame) -> np.ndarray:
        return quadratic(sheet[["a", "b"]].to_numpy())[:, 1:]

    options = {"blocks": [4] * 3, "effort": EFFORT}
    return Experiment(_levels("ab", 5), "quadratic", options, regressors)


def in_pairs(blocks: int) -> Experiment:
    options = {"blocks": [2] * blocks, "effort": 0.05}
    return Experiment(_levels("a", 3), "linear", options, lambda sheet: sheet[["a"]].to_numpy())


def under_a_budget() -> Experiment:
    return Experiment(
        _levels("ab", 11),
        "quadratic",
        {"budget": 50, "effort": EFFORT},
        lambda sheet: quadratic(sheet[["a", "b"]].to_numpy()),
        lambda sheet: (4 + 2 * sheet.a + sheet.b).sum() <= 50 + ROUNDING,
        {"costs": "4 + 2*a + b"},
    )


def mixture() -> Experiment:
    """Scheffé's quadratic model in the pseudo-components of three bounded proportions."""

    def regressors(sheet: pd.DataFrame) -> np.ndarray:
        z = (sheet[["a", "b", "c"]].to_numpy() - [0.2, 0.1, 0.1]) / 0.6
        return np.c_[z, z * np.roll(z, 1, axis=1)]

    return Experiment(
        {"a": (0.2, 0.6), "b": (0.1, 0.5), "c": (0.1, 0.6)},
        "quadratic",
        {"runs": 10, "effort": EFFORT},
        regressors,
        lambda sheet: np.allclose(sheet.a + sheet.b + sheet.c, 1, rtol=0, atol=ROUNDING),
        {"mixture": ["a", "b", "c"]},
    )


def on_ranges() -> Experiment:
    return Experiment(
        {"temp": (300, 400), "time": (3, 7)},
        "quadratic",
        {"runs": 12, "effort": EFFORT},
        lambda sheet: quadratic((sheet[["temp", "time"]].to_numpy() - [350, 5]) / [50, 2]),
        lambda sheet: (sheet.temp + 20 * sheet.time).max() <= 500 + ROUNDING,
        {"where": "temp + 20*time <= 500"},
    )


def treatments_for_units(units: int) -> Experiment:
    """One of three diets for each unit, whose weight is a covariate."""
    kg = np.random.RandomState(SEED).normal(40, 5, units).round(1)
    table = pd.DataFrame({"unit": np.arange(units), "kg": kg})
    contrasts = {"p": [-1, -1], "q": [1, -1], "r": [0, 2]}

    def regressors(sheet: pd.DataFrame) -> np.ndarray:
        x = (2 * kg[sheet.unit] - kg.min() - kg.max()) / np.ptp(kg)
        diets = np.array([contrasts[diet] for diet in sheet.diet]) / np.sqrt([2 / 3, 2])
        return np.c_[np.ones(len(x)), x, diets]

    return Experiment(
        table.merge(pd.DataFrame({"diet": list(contrasts)}), how="cross"),
        "linear",
        {"per": {"unit": 1}},
        regressors,
        lambda sheet: sorted(sheet.unit) == list(range(units)),
        {"ignore": "unit"},
    )


def from_a_list(F: np.ndarray, runs: int) -> Experiment:
    return Experiment(F, None, {"runs": runs}, lambda sheet: F[sheet["index"]])


def _amounts(x: pd.DataFrame, k1: complex, k2: complex) -> np.ndarray:
    """The amounts of A, B and C at the times `x.t`, for the first-order reactions A → B → C."""
    t = x.t.to_numpy()
    a, b = np.exp(-k1 * t), k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))
    return np.column_stack([a, b, 1 - a - b])


def _integrated_amount(x: pd.DataFrame, k1: float, k2: float) -> np.ndarray:
    """The amount of B, from the differential equations."""
    rates = np.array([[-k1, 0], [k1, -k2]])
    found = solve_ivp(lambda _, y: rates @ y, (0, 48), [1, 0], "LSODA", dense_output=True)
    return found.sol(x.t.to_numpy())[1]


def _gradients(guess: dict[str, float], responses: list[int], sheet: pd.DataFrame) -> np.ndarray:
    """Of the closed form, by complex steps, which are exact to rounding."""
    step = 1e-30
    moved = (_amounts(sheet, **guess | {name: guess[name] + 1j * step}) for name in guess)
    return np.stack([amounts[:, responses].imag / step for amounts in moved], axis=-1)


def sampling_times(by_ode: bool) -> Experiment:
    """Eight times at which to measure B, whose mean an integrator gives; or A, B and C."""
    guess = {"k1": 0.7, "k2": 0.2}
    mean, responses = (_integrated_amount, [1]) if by_ode else (_amounts, [0, 1, 2])
    regressors = partial(_gradients, guess, responses)
    return Experiment({"t": (0, 48)}, mean, {"runs": 8}, regressors, guess=guess)


def plan_to_check(factors: int, runs: int) -> pd.DataFrame:
    """Random runs on 11 levels of [-1, 1]."""
    levels = np.random.RandomState(SEED).randint(-5, 6, (runs, factors))
    return pd.DataFrame(levels / 5).add_prefix("x")
