"""The arrays that `dual_simplex` works on. It allocates none itself.

Indices are unsigned where they can be, which spares compiled code its test for those that count from the end.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# Pivots after which the basis is factorised afresh.
_MOST_UPDATES = 60
# The factors' room, as a multiple of the matrix's entries.
_MOST_FILL = 8


class Lines(NamedTuple):
    """A sparse matrix, by columns or by rows."""

    start: np.ndarray
    place: np.ndarray
    value: np.ndarray


class Segments(NamedTuple):
    """By column: +1 for a flow's forward segment, -1 for a reverse one, and its neighbours or -1."""

    sign: np.ndarray
    below: np.ndarray
    above: np.ndarray


class Point(NamedTuple):
    """One period's LP and its solution, by column. A slack's reduced cost is its row's dual."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    status: np.ndarray
    value: np.ndarray
    reduced_cost: np.ndarray


class Factors(NamedTuple):
    """The basis as L U. Each entry is in two linked lists: its column's, and its row's."""

    basic: np.ndarray
    """By row: the column that is basic in it."""
    row_of_step: np.ndarray
    scale: np.ndarray
    """By row: 1 / the diagonal of U."""
    first: np.ndarray
    """By way and row: the list's first entry. Entry 0 ends a list."""
    following: np.ndarray
    target: np.ndarray
    value: np.ndarray


class Updates(NamedTuple):
    """The product-form updates since the last factorisation: each pivot's row and its eta vector."""

    row: np.ndarray
    change: np.ndarray


class Scratch(NamedTuple):
    by_row: np.ndarray
    rates: np.ndarray
    prices: np.ndarray
    listed: np.ndarray
    is_listed: np.ndarray
    """All false between uses."""
    counters: np.ndarray


def structure(matrix: sparse.csr_array, flows: list[tuple[np.ndarray, ...]]) -> tuple[Lines, Lines, Segments]:
    """The columns, rows and segments of a matrix, with a slack column added for each row."""
    matrix = sparse.csr_array(sparse.hstack([matrix, -sparse.eye_array(len(matrix.indptr) - 1)]))
    matrix.eliminate_zeros()
    columns, rows = (
        Lines(each.indptr.astype(np.uint32), each.indices.astype(np.uint32), each.data)
        for each in (sparse.csc_array(matrix), matrix)
    )
    count = len(columns.start) - 1
    segments = Segments(np.zeros(count, int), *np.full((2, count), -1))
    for forward, reverse in flows:
        chain = np.r_[reverse[::-1], forward]
        segments.sign[forward], segments.sign[reverse] = 1, -1
        segments.above[chain[:-1]], segments.below[chain[1:]] = chain[1:], chain[:-1]
    return columns, rows, segments


def empty_points(period_count: int, column_count: int) -> Point:
    shape = period_count, column_count
    return Point(*(np.zeros(shape, np.int8 if name == "status" else float) for name in Point._fields))


def work_arrays(columns: Lines, rows: Lines) -> tuple[Factors, Updates, Scratch]:
    """The work space of the dual simplex, for one thread."""
    column_count, row_count = len(columns.start) - 1, len(rows.start) - 1
    entry_count = _MOST_FILL * len(columns.value)
    factors = Factors(
        basic=np.empty(row_count, np.uint32),
        row_of_step=np.empty(row_count, np.uint32),
        scale=np.empty(row_count),
        first=np.empty((4, row_count), np.uint32),
        following=np.empty((2, entry_count), np.uint32),
        target=np.empty((2, entry_count), np.uint32),
        value=np.empty(entry_count),
    )
    scratch = Scratch(
        by_row=np.empty(row_count),
        rates=np.empty(column_count),
        prices=np.empty(column_count),
        listed=np.empty(column_count, np.uint32),
        is_listed=np.zeros(row_count, bool),
        counters=np.empty((3, 2 * column_count), int),
    )
    return factors, Updates(np.empty(_MOST_UPDATES, np.uint32), np.empty((_MOST_UPDATES, row_count))), scratch
