"""Blocks as the user states them, and the column that names each run's block."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from eopt.errors import InputError
from eopt.exact.blocks import checked_sizes, is_count
from eopt.models.factors.roles import names_blocks
from eopt.tables.columns import category_values, find_name, listing, match_name, source
from eopt.tables.warning import warn

Blocking = int | list[int]  # how many, or the size of each


def checked_blocks(blocks: Any) -> Blocking:
    """The argument `blocks` as a number of blocks or a list of their sizes, or an `InputError`."""
    sizes = list(blocks) if isinstance(blocks, Iterable) else [blocks]
    if not sizes or not all(map(is_count, sizes)):
        raise InputError(
            f"blocks takes their number, or each one's size, as 7 or 4,4,3; not {blocks!r}"
        )
    return sizes if isinstance(blocks, Iterable) else sizes[0]


def block_sizes(blocks: Blocking, runs: int) -> list[int]:
    """The size of each block, for `runs` runs in all. A number of blocks gets near-equal sizes."""
    if isinstance(blocks, list):
        return checked_sizes(blocks, runs).tolist()
    if blocks > runs:
        raise InputError(f"{runs} runs cannot fill {blocks} blocks")
    return [runs // blocks + (i < runs % blocks) for i in range(blocks)]


def in_words(sizes: Iterable[int]) -> str:
    """The blocks' sizes as text, such as "7 of 3 runs" or "2 of 4 runs, 1 of 3"."""
    size, many = np.unique(list(sizes), return_counts=True)
    first, *rest = (f"{n} of {s}" for s, n in zip(size[::-1], many[::-1], strict=True))
    return ", ".join([f"{first} runs" if size[-1] > 1 else f"{first} run", *rest])


def block_column(runs: pd.DataFrame, taken: Collection[str]) -> str | None:
    """The name of the column that gives each run's block, or None. Names in `taken` are skipped."""
    theirs = {name.casefold() for name in taken}
    names = (n for n in runs.columns if names_blocks(n) and n.casefold() not in theirs)
    filled = [name for name in names if runs[name].notna().any()]
    # Ours come first: design_block, then block, and only then one such as Block No.
    return max(filled, key=lambda n: (n.casefold().count("design_"), -len(n)), default=None)


def made_blocks(made: pd.DataFrame, taken: Collection[str]) -> tuple[np.ndarray, int]:
    """A code for the block of each run already made, and the first number free for a new block.

    Runs that name no block count as one block. The columns in `taken` cannot hold the blocks.
    """
    if (column := block_column(made, taken)) is None:
        others = (name for name in made.columns if not match_name(name, taken))
        if groups := [name for name in others if 1 < made[name].nunique() <= len(made) / 2]:
            warn(
                f"{source(made)} has no column 'block', so its runs count as one block; if a "
                f"column such as {listing(groups, 3)} holds their blocks, rename it 'block'"
            )
        return np.zeros(len(made), dtype=int), 2
    named = made[column].notna().to_numpy()
    if not named.all():
        warn(
            f"{source(made)}, row {listing(made.index[~named], 10)}: column {column!r} is empty, "
            "so these runs count as one more block; fill it in if they belong to another"
        )
    codes = np.full(len(made), -1)
    codes[named] = category_values(made[named], column).codes
    largest = pd.to_numeric(made[column], errors="coerce").clip(0, 1e9).fillna(0).max()
    return codes, max(len(set(codes)), int(largest)) + 1


def plan_blocks(
    plan: pd.DataFrame, blocks: Blocking | str, taken: Collection[str], rows: np.ndarray
) -> tuple[str | None, np.ndarray, list[str]]:
    """A plan's column of blocks or None, each run's block, and a message if the sizes are wrong.

    The message comes in a list, which is empty if the sizes are those asked for.

    blocks: the number or the sizes asked for, or the name of the column.
    taken: columns that cannot hold the blocks, unless `blocks` names one.
    rows: each run's position in the table.
    """
    if isinstance(blocks, str):
        column = find_name(blocks, plan.columns, source(plan))
        return column, category_values(plan, column).codes[rows], []
    if (found := block_column(plan, taken)) is None:
        sizes = block_sizes(blocks, len(rows))
        warn(f"{source(plan)} has no column 'block', so its rows fill the blocks in their order")
        return None, np.repeat(np.arange(len(sizes)), sizes), []
    codes = category_values(plan, found).codes[rows]
    own = sorted(np.unique(codes, return_counts=True)[1].tolist())
    asked = block_sizes(blocks, sum(blocks) if isinstance(blocks, list) else max(blocks, len(rows)))
    fault = f"blocks, {in_words(asked)}: the plan has {in_words(own)}"
    return found, codes, [] if own == sorted(asked) else [fault]


def warn_of_blocks(plan: pd.DataFrame, taken: Collection[str], new_runs: bool = False) -> None:
    """Warn that the plan's column of blocks is not used, if it names more than one block.

    taken: columns that cannot hold the blocks.
    new_runs: whether the plan is runs already made, to which new ones are being added.
    """
    column = block_column(plan, taken)
    if column is not None and (blocks := plan[column].nunique()) > 1:
        warn(
            f"column {column!r} of {source(plan)} is not used; to allow for the blocks' effects, "
            f"give --blocks {'for the new runs' if new_runs else blocks}, "
            "or name it as a factor"
        )
