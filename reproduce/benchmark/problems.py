"""The problem set. Changing a problem's data means a new VERSION."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from reproduce.experiments import example

NAME, VERSION = "eopt-benchmark", 1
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


@dataclass(frozen=True)
class Cube:
    """An exact-design problem: the full quadratic model on a grid of [-1, 1]^factors."""

    factors: int
    levels: int
    runs: int

    @property
    def points(self) -> np.ndarray:
        return cube(self.factors, self.levels)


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


Data = np.ndarray | LazyGrid | Cube | TableFile


@dataclass(frozen=True)
class Problem:
    name: str
    title: str
    build: Callable[[], Data]
    solvers: tuple[str, ...]  # eopt first, so that its bound is there to judge the rest
    smaller: str | None = None  # a peer that hit a cap on that problem is not run on this one
    long_cap: float = 0  # seconds allowed until some peer has finished, if more than the usual cap
    speedup: float | None = None  # the target against the fastest peer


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


PEERS = ("qics", "cvxopt", "clarabel", "scs", "mosek", "pilot-delete-solve", "cutting-plane")
EXACT = ("eopt-exact", "process-improve", "pydoe3")
READERS = ("eopt-read", "pandas-read")
_ALL = ("eopt", *PEERS)
_SMALL = ("eopt", "eopt-default-threads", *PEERS)


def _exact(factors: int, levels: int, runs: int, long_cap: float = 0) -> Problem:
    return Problem(
        f"exact-{levels}^{factors}-{runs}",
        f"quadratic, {levels}^{factors} grid, {runs} runs",
        partial(Cube, factors, levels, runs),
        EXACT,
        long_cap=long_cap,
    )


_PROBLEMS = [
    Problem("paper", "the paper's example", partial(paper, 80, "quadratic"), _SMALL, speedup=3),
    Problem("interaction", "the same with x1·x2", partial(paper, 80), _SMALL, speedup=3),
    Problem("natural-units", "with x1·x2, natural units", natural_units, _ALL, "interaction"),
    Problem("interaction-1e5", "with x1·x2, 421^2 grid", partial(paper, 210), _ALL, "interaction"),
    Problem(
        "interaction-1e6",
        "with x1·x2, 1601^2 grid",
        partial(paper, 800),
        ("eopt", "pricing-pass", "eopt-screen", "eopt-certify", *PEERS),
        "interaction-1e5",
        long_cap=75,
        speedup=100,
    ),
    Problem(
        "interaction-1e7", "with x1·x2, 4001^2 grid", partial(paper, 2000), ("eopt", "pricing-pass")
    ),
    Problem("lazy-1e8", "with x1·x2, lazy 13301^2 grid", partial(LazyGrid, 6650), ("eopt",)),
    Problem(
        "quadratic-41^3",
        "quadratic, 41^3 grid",
        partial(quadratic_cube, 3, 41),
        _SMALL,
        "interaction",
        speedup=15,
    ),
    Problem("gaussian-1e5", "Gaussian", partial(gaussian, 10**5, 10), _SMALL, speedup=15),
    Problem(
        "quadratic-7^5",
        "quadratic, 7^5 grid",
        partial(quadratic_cube, 5, 7),
        _SMALL,
        "interaction",
        speedup=2,
    ),
    Problem("gaussian-m30", "Gaussian", partial(gaussian, 10**4, 30), _SMALL, speedup=1),
    Problem(
        "quadratic-3^8",
        "quadratic, 3^8 grid",
        partial(quadratic_cube, 8, 3),
        _ALL,
        "quadratic-7^5",
        long_cap=15,
    ),
    Problem(
        "quadratic-3^10",
        "quadratic, 3^10 grid",
        partial(quadratic_cube, 10, 3),
        _ALL,
        "quadratic-3^8",
        long_cap=60,
    ),
    Problem("table-numbers", "10^6 rows of 5 full floats", partial(TableFile, 10**6), READERS),
    Problem(
        "table-text",
        "10^6 rows of 3 numbers, an id and a level",
        partial(TableFile, 10**6, text=True),
        READERS,
    ),
    Problem(
        "table-european",
        "the same with a title, semicolons and decimal commas",
        partial(TableFile, 10**6, text=True, european=True),
        READERS,
    ),
    _exact(3, 5, 14),
    _exact(3, 5, 20),
    _exact(4, 3, 24),
    _exact(5, 3, 40, long_cap=40),
    _exact(3, 41, 20, long_cap=40),
]
PROBLEMS = {problem.name: problem for problem in _PROBLEMS}
QUICK = ("paper", "interaction", "interaction-1e5", "exact-5^3-20")
SCALING = ("interaction", "interaction-1e5", "interaction-1e6", "interaction-1e7", "lazy-1e8")
