"""The versions and seeds behind a set of results."""

import platform
from importlib.metadata import version
from typing import Any

import eopt
from reproduce.experiments.pipeline import SEED


def provenance(solver: str, *others: str) -> dict[str, Any]:
    """`others` are any further solvers that were used."""
    solvers = ["sedumipy" if name == "sedumi" else name for name in (solver, *others)]
    packages = ["numpy", "scipy", "cvxpy", *solvers, "matplotlib"]
    return {
        "solver": solver,
        "random_pilot": "the first 8000 of numpy.random.RandomState(seed).permutation(14701)",
        "seed": SEED,
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": {
            "python": platform.python_version(),
            "eopt": eopt.__version__,
            **{name: version(name) for name in packages},
        },
    }
