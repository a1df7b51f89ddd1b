"""The arrays that `dual_simplex` works on. It allocates none itself.

It sees the LP as *variables*, each of which is a chain of *pieces*. An ordinary column is a variable of one
piece. A branch's flow is a variable whose pieces are its loss segments, from the furthest reverse one to the
furthest forward one. These differ only in the row that sums the branch's current, which is where the flow's
column *bends*. A pivot then looks at the two pieces next to each flow, and not at all of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .lu_factors import Elimination, Factors, Lines, Updates, Vector, empty_factors, empty_vector

Flow = tuple[np.ndarray, np.ndarray, int]
"""The columns of a flow's forward and reverse segments, each from zero outwards, and the row of its
current.
"""


class Point(NamedTuple):
    """One period's LP and its solution, by column. Each row has a slack column, and these come last. A
    slack's reduced cost is its row's dual.
    """

    cost: np.ndarray
    """Without the slacks, which cost nothing."""
    lower: np.ndarray
    upper: np.ndarray
    status: np.ndarray
    value: np.ndarray
    reduced_cost: np.ndarray


class Periods(NamedTuple):
    """A batch of LPs that differ in their costs, and in the bounds of the columns `capped`."""

    capped: np.ndarray
    is_exact: np.ndarray
    """By capped column: whether its ceiling is its lower bound too."""
    lower: np.ndarray
    upper: np.ndarray
    whole_value: np.ndarray
    """All three by column, for the period that is being solved."""
    follows: np.ndarray
    """By period, like all below: whether it starts where the one before ended, and not from its status."""
    cost: np.ndarray
    ceilings: np.ndarray
    status: np.ndarray
    value: np.ndarray
    """Without the slacks."""
    reduced_cost: np.ndarray


class Pieces(NamedTuple):
    """A piece's column is `sign` x (its variable's own column + `slope` x the column of its variable's
    `bend`).
    """

    start: np.ndarray
    """By variable, like the next two."""
    origin: np.ndarray
    """The first piece that is not a reverse one."""
    bend: np.ndarray
    """The slack variable of the row in which it bends, or else itself."""
    column: np.ndarray
    sign: np.ndarray
    slope: np.ndarray
    room: np.ndarray
    """Added to the upper bound. It is infinite for the slack of a bend: see `dual_simplex`."""


class Structure(NamedTuple):
    whole: Lines
    """The LP's own columns with the slacks, which only the check of a solution uses."""
    columns: Lines
    """By variable. A flow's last entry is that of its bend, and is 0 here."""
    rows: Lines
    pieces: Pieces
    flows: np.ndarray
    """The variables that bend."""
    may_sleep: np.ndarray
    """By row: whether it is an inequality."""


class State(NamedTuple):
    """Where the simplex method stands."""

    knot: np.ndarray
    """By variable, like the next four: its basic piece, or else the piece that it stands at the start of."""
    is_basic: np.ndarray
    is_fixed: np.ndarray
    reduced_cost: np.ndarray
    """Of its own column, with perturbed costs."""
    total: np.ndarray
    """The sum of its pieces' signed values, when these were last written out."""
    coefficient: np.ndarray
    """The entries of the variables' columns, with each basic flow's bend at the slope of its piece."""
    is_asleep: np.ndarray
    """By row, like the next: whether it is left out of the factors."""
    was_broken: np.ndarray
    value: np.ndarray
    """By step, like the next two: that of the basic piece, with its sign."""
    lower: np.ndarray
    upper: np.ndarray


class Scratch(NamedTuple):
    vector: Vector
    elimination: Elimination
    steps: np.ndarray
    amounts: np.ndarray
    by_row: np.ndarray
    suspects: np.ndarray
    """The steps whose values may be out of bounds."""
    is_suspect: np.ndarray
    rates: np.ndarray
    """By variable, and zero between pivots."""
    touched: np.ndarray
    is_touched: np.ndarray
    candidates: np.ndarray
    candidate_pieces: np.ndarray
    candidate_rates: np.ndarray
    candidate_ratios: np.ndarray


def _lines(matrix: sparse.csr_array | sparse.csc_array) -> Lines:
    return Lines(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


def structure(matrix: sparse.csr_array, is_inequality: np.ndarray, flows: Sequence[Flow]) -> Structure:
    """With no `flows`, each column is a variable of its own."""
    row_count = len(is_inequality)
    whole = sparse.csc_array(sparse.hstack([matrix, -sparse.eye_array(row_count)]))
    whole.eliminate_zeros()
    count = len(whole.indptr) - 1
    leader, rank, bend_row = np.arange(count), np.zeros(count, int), np.full(count, -1)
    for forward, reverse, row in flows:
        if len(chain := np.r_[reverse[::-1], forward]):
            leader[chain], rank[chain], bend_row[chain] = (
                chain[0],
                np.arange(-len(reverse), len(forward)),
                row,
            )
    column = np.lexsort([rank, leader])
    leaders, start = np.unique(leader[column], return_index=True)
    sign, entry_column = np.where(rank < 0, -1.0, 1.0), np.repeat(np.arange(count), np.diff(whole.indptr))
    is_bend, slope = whole.indices == bend_row[entry_column], np.zeros(count)
    slope[entry_column[is_bend]] = -(whole.data * sign[entry_column])[is_bend]

    bends, is_own = np.flatnonzero(bend_row[leaders] >= 0), ~is_bend & (leader[entry_column] == entry_column)
    variables = np.r_[np.searchsorted(leaders, entry_column[is_own]), bends]
    order = np.argsort(variables, kind="stable")
    columns = sparse.csc_array(
        (
            np.r_[(whole.data * sign[entry_column])[is_own], np.zeros(len(bends))][order],
            np.r_[whole.indices[is_own], bend_row[leaders[bends]]][order],
            np.r_[0, np.bincount(variables, minlength=len(leaders)).cumsum()],
        ),
        (row_count, len(leaders)),
    )
    bend, room = np.arange(len(leaders)), np.zeros(count)
    bend[bends] = len(leaders) - row_count + bend_row[leaders[bends]]
    room[start[bend[bends]]] = np.inf
    start, origin = np.r_[start, count].astype(np.uint32), (start - rank[leaders]).astype(np.uint32)
    pieces = Pieces(
        start, origin, bend.astype(np.uint32), column.astype(np.uint32), sign[column], slope[column], room
    )
    return Structure(
        _lines(whole),
        _lines(columns),
        _lines(columns.tocsr()),
        pieces,
        bends.astype(np.uint32),
        is_inequality,
    )


def work_arrays(structure: Structure) -> tuple[State, Factors, Updates, Scratch]:
    """The work space of the dual simplex, for one thread."""
    variables, rows = len(structure.pieces.bend), len(structure.may_sleep)
    factors, updates, elimination = empty_factors(rows, len(structure.columns.value))
    state = State(
        knot=np.zeros(variables, np.uint32),
        is_basic=np.zeros(variables, bool),
        is_fixed=np.zeros(variables, bool),
        reduced_cost=np.zeros(variables),
        total=np.zeros(variables),
        coefficient=structure.columns.value.copy(),
        is_asleep=np.zeros(rows, bool),
        was_broken=np.zeros(rows, bool),
        value=np.zeros(rows),
        lower=np.zeros(rows),
        upper=np.zeros(rows),
    )
    # Lists have a place to spare, since an entry is written before it is known whether it counts.
    scratch = Scratch(
        vector=empty_vector(rows),
        elimination=elimination,
        steps=np.zeros(rows + 1, np.uint32),
        amounts=np.zeros(rows + 1),
        by_row=np.zeros(rows),
        suspects=np.zeros(rows + 1, np.uint32),
        is_suspect=np.zeros(rows, bool),
        rates=np.zeros(variables),
        touched=np.zeros(variables + 1, np.uint32),
        is_touched=np.zeros(variables, bool),
        candidates=np.zeros(variables + 1, np.uint32),
        candidate_pieces=np.zeros(variables + 1, np.uint32),
        candidate_rates=np.zeros(variables + 1),
        candidate_ratios=np.zeros(variables + 1),
    )
    return state, factors, updates, scratch
