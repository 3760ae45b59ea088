"""What the problems are made of. None of it uses eopt, so the judge can rely on it."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from reproduce.experiments import example

SEED = 2018


@dataclass(frozen=True)
class LazyGrid:
    """The paper's region and interaction model, on a grid too large to hold."""

    steps: int

    @property
    def levels(self) -> np.ndarray:
        return np.arange(-self.steps, self.steps + 1) / self.steps

    @staticmethod
    def where(points: np.ndarray) -> np.ndarray:
        return points[:, 1] <= float(example.SLOPE) * points[:, 0] + float(example.INTERCEPT)

    @staticmethod
    def regressors(points: np.ndarray) -> np.ndarray:
        return example.regressors(points, "interaction")

    def blocks(self) -> Iterator[np.ndarray]:
        x2 = self.levels
        for x1 in x2:
            points = np.column_stack([np.full_like(x2, x1), x2])
            yield self.regressors(points[self.where(points)])


class Example:
    """The paper's example, with the levels k / steps. `coarse` is the grid of half the density."""

    def __init__(self, model: str, steps: int) -> None:
        self.F = paper(steps, model)
        self.coarse = np.flatnonzero((example.lattice(steps) % 2 == 0).all(axis=1))


@dataclass(frozen=True)
class Limited:
    """Candidates in groups 0, 1, …, none of which may get more than `limit` of the weight.

    Caps are groups of one. Strata are 1 / limit groups, so that each must get just its limit.
    """

    F: np.ndarray
    groups: np.ndarray
    limit: float

    @property
    def alone(self) -> bool:
        """Whether the limit is a cap on each candidate."""
        return bool(self.groups.max() + 1 == len(self.F))

    @property
    def members(self) -> sparse.csr_array:
        """A row of ones and zeros for each group."""
        n = len(self.F)
        return sparse.csr_array((np.ones(n), (self.groups, np.arange(n))))


class Graph:
    """A ring with random chords. Edge weights that sum to 1 are to maximise the Laplacian's λ2.

    With B the incidence matrix less its last column, and C = I - 11ᵀ/nodes, that is the largest t
    with Bᵀ diag(w) B ⪰ tC. So the regressors are F = B T⁻¹, where T is the symmetric root of C.
    """

    def __init__(self, nodes: int, edges: int) -> None:
        i, j = np.triu_indices(nodes, 1)
        ring = (j - i == 1) | (j - i == nodes - 1)
        chords = np.random.RandomState(SEED).permutation(np.flatnonzero(~ring))[: edges - nodes]
        chosen = np.r_[np.flatnonzero(ring), chords]
        one = sparse.eye_array(nodes, format="csr")
        self.incidence = one[i[chosen]] - one[j[chosen]]
        self.B = self.incidence[:, :-1]
        self.C = np.eye(nodes - 1) - 1 / nodes
        self.T = np.eye(nodes - 1) - 1 / (nodes + np.sqrt(nodes))
        self.F = self.B @ np.linalg.inv(self.T)


@dataclass(frozen=True)
class Cube:
    """An exact-design problem on a grid of [-1, 1]^factors.

    The models are the full quadratic, the linear, and the main effects of categorical factors.
    """

    factors: int
    levels: int
    runs: int
    model: Literal["quadratic", "linear", "categorical"] = "quadratic"

    @property
    def points(self) -> np.ndarray:
        return cube(self.factors, self.levels)

    @property
    def axis(self) -> np.ndarray:
        return np.linspace(-1, 1, self.levels)

    def nearest(self, settings: np.ndarray) -> np.ndarray:
        """The number of the level that is nearest to each setting."""
        return np.abs(settings[..., None] - self.axis).argmin(axis=-1)

    def regressors(self, points: np.ndarray) -> np.ndarray:
        if self.model == "categorical":  # orthogonal contrasts, with a mean square of 1
            contrasts = linalg.helmert(self.levels).T * np.sqrt(self.levels)
            points = contrasts[self.nearest(points)].reshape(len(points), -1)
        if self.model == "quadratic":
            return quadratic(points)
        return np.c_[np.ones(len(points)), points]


class TableFile:
    """A CSV file of candidates, which lasts as long as this object."""

    PIECE = 10**4  # rows at a time, so that writing leaves no memory behind for a reader to reuse

    def __init__(self, rows: int, text: bool = False, european: bool = False) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.path = f"{self._folder.name}/candidates.csv"
        form = {"sep": ";", "decimal": ","} if european else {}
        title = "Pilot plant\n\n" * european
        self.options = form | {"skiprows": title.count("\n")}  # what pandas must be told
        random = np.random.RandomState(SEED)
        with open(self.path, "w", encoding="utf-8", newline="") as file:
            file.write(title)
            for first in range(0, rows, self.PIECE):
                n = min(self.PIECE, rows - first)
                piece = pd.DataFrame(random.uniform(-1, 1, (n, 5))).add_prefix("x")
                if text:
                    piece = piece.iloc[:, :3].round(4)
                    piece["id"] = [f"S{first + i:07d}" for i in range(n)]
                    piece["resin"] = random.choice(["ash", "birch", "cedar"], n)
                piece.to_csv(file, index=False, header=first == 0, **form)


@dataclass(frozen=True)
class Experiment:
    """The arguments of `Problem` and of its `run_sheet`, and what the judge needs.

    candidates: a table, regressors, or by name each factor's levels or the two ends of its range.
    model: a name or a formula; or a mean function, with `guess` for its parameters.
    regressors: from a sheet to its (runs, m) or (runs, responses, m) regressors. In blocks they
        lack the intercept.
    obeys: whether a sheet meets the constraints and rules. The judge checks the rest.
    """

    candidates: Any
    model: str | Callable[..., Any] | None
    options: dict[str, Any]
    regressors: Callable[[pd.DataFrame], np.ndarray]
    obeys: Callable[[pd.DataFrame], Any] = lambda sheet: True
    stated: dict[str, Any] = field(default_factory=dict)  # more arguments of `Problem`
    guess: dict[str, float] | None = None


Listed = np.ndarray | Example | Limited | Graph
Data: TypeAlias = (
    Listed | LazyGrid | Cube | tuple[Cube, ...] | TableFile | Experiment | pd.DataFrame
)


def matrix(data: Listed) -> np.ndarray:
    return data if isinstance(data, np.ndarray) else data.F


def warm_up_problem(data: Data) -> Data:
    """A problem that takes a solver down the same paths in no time, as a warm-up."""
    if isinstance(data, TableFile):
        return TableFile(100, text=True)
    if isinstance(data, pd.DataFrame):
        return data.iloc[:, :2]
    if isinstance(data, Cube | tuple | Experiment):
        return Cube(2, 3, 7)
    if isinstance(data, Example):
        return Example("interaction", 8)
    if isinstance(data, Graph):
        return Graph(20, 40)
    if isinstance(data, Limited):
        return capped(200, 4, 0.05) if data.alone else stratified(200, 4, 4)
    if isinstance(data, LazyGrid):
        return paper(8)
    return gaussian(40, 10) if is_wide(data) else gaussian(200, 4)


def is_wide(F: np.ndarray) -> bool:
    """Whether there are fewer candidates than an information matrix has distinct entries."""
    n, m = F.shape
    return n < m * (m + 1) / 2


def cube(factors: int, levels: int) -> np.ndarray:
    axes = np.meshgrid(*[np.linspace(-1, 1, levels)] * factors, indexing="ij")
    return np.column_stack([axis.ravel() for axis in axes])


def quadratic(points: np.ndarray) -> np.ndarray:
    """The full quadratic model's regressors."""
    i, j = np.triu_indices(points.shape[1])
    return np.ascontiguousarray(np.c_[np.ones(len(points)), points, points[:, i] * points[:, j]])


def paper(steps: int, model: str = "interaction") -> np.ndarray:
    return example.regressors(example.grid(steps), model)


def natural_units() -> np.ndarray:
    return example.regressors([350, 5] + example.grid() * [50, 2], "interaction")


def quadratic_cube(factors: int, levels: int) -> np.ndarray:
    return quadratic(cube(factors, levels))


def gaussian(n: int, m: int) -> np.ndarray:
    # NumPy promises a fixed stream for RandomState alone.
    return np.random.RandomState(SEED).standard_normal((n, m))


def cut_cube(factors: int) -> np.ndarray:
    """Three levels, with Σ j·xj ≤ factors, so that no two factors are alike."""
    x = cube(factors, 3)
    return quadratic(x[x @ np.arange(1, factors + 1) <= factors])


def chebyshev(n: int, m: int) -> np.ndarray:
    """The first m Chebyshev polynomials, on n evenly spaced points of [-1, 1]."""
    return np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, n), m - 1)


def trigonometric(n: int, degree: int) -> np.ndarray:
    """A constant, and the sines and cosines up to this degree, on n even points of the circle."""
    angles = np.outer(2 * np.pi * np.arange(n) / n, np.arange(1, degree + 1))
    return np.c_[np.ones(n), np.sin(angles), np.cos(angles)]


def capped(n: int, m: int, cap: float) -> Limited:
    return Limited(gaussian(n, m), np.arange(n), cap)


def stratified(n: int, m: int, strata: int) -> Limited:
    """Equal shares for strata of equal size, cut along the first regressor."""
    F = gaussian(n, m)
    return Limited(F, F[:, 0].argsort().argsort() * strata // n, 1 / strata)


def two_level() -> tuple[Cube, ...]:
    """For N = 4, 8, …, 48 runs, N - 1 factors: the most that there can be."""
    return tuple(Cube(N - 1, 2, N, "linear") for N in range(4, 49, 4))
