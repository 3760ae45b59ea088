"""Short ways to find and rate sheets on arrays and spaces, with the options of `exact_design`."""

import itertools

import numpy as np

from eopt.exact import sheet
from eopt.exact.blocks import block_numbers
from eopt.exact.spec import Allocation, make_spec
from eopt.exact.working import WorkingSet
from eopt.numerics.deadline import Deadline

SEARCH = ("seed", "effort", "trade", "time_limit", "progress", "compare")


def find_sheet(region, runs, **options):
    search = {name: options.pop(name) for name in SEARCH if name in options}
    return sheet.find_sheet(make_spec(region, runs, **options), **search)


def specified(region, rows, blocks=None, **options):
    """The specification for as many runs as a plan has, and the plan. `blocks` labels its runs."""
    rows = np.asarray(rows, dtype=float)
    rows = rows.reshape(len(rows), -1, rows.shape[-1])
    numbers = block_numbers(np.zeros(len(rows)) if blocks is None else blocks, len(rows), "blocks")
    sizes = None if blocks is None else np.bincount(numbers)
    spec = make_spec(region, None if "budget" in options else len(rows), blocks=sizes, **options)
    order = np.argsort(numbers, kind="stable")
    return spec, Allocation(spec.extended(rows[order]), np.ones(len(rows)), numbers[order])


def rate_sheet(region, rows, **options):
    return sheet.rate_sheet(*specified(region, rows, **options))


def working_set(region, runs, **options):
    return WorkingSet.of(make_spec(region, runs, **options), Deadline())


def all_values(rows, caps, runs, fixed, K):
    """Of every allowed design, by its sorted points."""
    found = {}
    for design in itertools.combinations_with_replacement(range(len(rows)), runs):
        if (np.bincount(design, minlength=len(rows)) <= caps).all():
            X = rows[list(design)].reshape(-1, rows.shape[2])
            found[design] = 1 / np.linalg.eigvalsh(K.T @ np.linalg.solve(fixed + X.T @ X, K))[-1]
    return found
