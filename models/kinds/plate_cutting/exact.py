"""Solves a grade with few blocks exactly, by recursion over their subsets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .moves import Subsets, add_slab, price_subsets
from .problem import Arrays, Grade, Layout

MOST_BLOCKS = 14
MOST_STACKS = 12_000_000
WORK_LIMIT = 10_000_000_000
"""Stacks that are tried over all slabs. It takes about half a minute."""


class Solved(NamedTuple):
    layout: Layout | None
    """None if there is proven to be none."""


def solve_exactly(grade: Grade, has_time: Callable[[], bool]) -> Solved | None:
    """None if that would take too long."""
    arrays, blocks = grade.arrays, len(grade.items)
    if blocks > MOST_BLOCKS:
        return None
    least = np.append(0, np.full(2**blocks - 1, np.inf))
    taken, costs, work = {}, {}, 0
    for slab in np.flatnonzero(arrays.fits.any(axis=(0, 2))).tolist():
        sort = (*arrays.slabs[slab], arrays.purchase_price[slab], arrays.book_price[slab])
        if sort not in costs:
            tables, more_work = _price(arrays, slab)
            costs[sort], work = tables.cost, work + more_work
            if more_work < 0 or work > WORK_LIMIT or not has_time():
                return None
        taken[slab] = np.zeros(len(least), dtype=np.int32)
        add_slab(least, costs[sort], taken[slab])
    if least[-1] == np.inf:
        return Solved(None)
    layout, left = Layout(*np.zeros((3, blocks), dtype=np.int64)), len(least) - 1
    for slab in reversed(taken):
        if part := int(taken[slab][left]):
            _lay_out(arrays, slab, np.flatnonzero(part >> np.arange(blocks) & 1), layout)
            left ^= part
    return Solved(layout)


def _price(arrays: Arrays, slab: int) -> tuple[Subsets, int]:
    blocks, subsets = len(arrays.items), 2 ** len(arrays.items)
    step = int(np.gcd.reduce(arrays.items[:, :2] + arrays.kerf, axis=None))
    tallest = (arrays.items[:, :2].max(axis=1) + arrays.kerf).sum()
    heights = min(arrays.slabs[slab, 1] + arrays.kerf, tallest) // step + 1
    shelves, stacks = 2 * blocks * subsets, min(subsets * heights, MOST_STACKS)
    tables = Subsets(
        first_shelf=np.zeros(subsets + 1, dtype=np.int64),
        shelves=np.empty((shelves, 3), dtype=np.int64),
        shelf_gain=np.empty(shelves),
        first_stack=np.zeros(subsets + 1, dtype=np.int64),
        stacks=np.empty((stacks, 3), dtype=np.int32),
        stack_gain=np.empty(stacks),
        by_height=np.zeros(heights, dtype=np.int32),
        blocks=np.zeros(blocks, dtype=np.int64),
        turned=np.zeros(blocks, dtype=np.int64),
        cost=np.empty(subsets),
        best_stack=np.zeros(subsets, dtype=np.int64),
    )
    return tables, price_subsets(arrays, slab, step, tables)


def _lay_out(arrays: Arrays, slab: int, blocks: np.ndarray, layout: Layout) -> None:
    """Enter the best shelves of these blocks on this slab in the layout."""
    tables, _ = _price(arrays._replace(items=arrays.items[blocks], fits=arrays.fits[blocks]), slab)
    stack, bits = tables.best_stack[-1], np.arange(len(blocks))
    while stack:
        _, shelf, stack = tables.stacks[stack]
        members, turned = (mask >> bits & 1 for mask in tables.shelves[shelf, :2])
        on_shelf = blocks[members > 0]
        layout.slab[on_shelf], layout.shelf[on_shelf] = slab, on_shelf[0]
        layout.turned[on_shelf] = turned[members > 0]
