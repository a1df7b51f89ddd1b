"""A simplex basis as sparse L U factors with product-form updates, compiled by numba.

A change at one bus in one hour touches few others, so the solves visit only the entries that are not zero.
They work on a `Vector` that is ordered by the steps of the factorisation.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from ....common.compiling import compiled

ZERO = 1e-14
"""Smaller entries are rounding errors, and are skipped."""
# Threshold pivoting: an LU pivot is at least this share of the largest candidate.
_STABLE_SHARE = 0.05
# The basis is factorised afresh after this many updates, and one more for so many rows.
_FEWEST_UPDATES = 40
_ROWS_PER_UPDATE = 25
# The room for the factors, as a multiple of the matrix's entries, and for the updates, of its rows.
_MOST_FILL = 8
_UPDATE_ROOM = 20
# The four triangular solves. Numba compiles a function anew for each plain number that it is given.
_L_COLUMNS, _U_COLUMNS, _L_ROWS, _U_ROWS = np.arange(4)
STEPS, UPDATES = range(2)

_bits: Any = numbers


class Lines(NamedTuple):
    """A sparse matrix, by columns or by rows. Unsigned indices spare compiled code its test for negative
    ones.
    """

    start: np.ndarray
    place: np.ndarray
    value: np.ndarray


class Vector(NamedTuple):
    """By step. A bit of `marks` is set wherever `value` may not be zero. Its last place is never read."""

    value: np.ndarray
    marks: np.ndarray


class Factors(NamedTuple):
    """Each entry of L and U is in two linked lists: its column's, and its row's. Entry 0 ends a list."""

    counts: np.ndarray
    """Of the STEPS and the UPDATES."""
    basic: np.ndarray
    """By step: the column that is basic there."""
    row_of_step: np.ndarray
    step_of_row: np.ndarray
    """A row that is left out has the last place of a `Vector`."""
    scale: np.ndarray
    """By step: 1 / the diagonal of U."""
    first: np.ndarray
    """By triangular solve and step."""
    following: np.ndarray
    target: np.ndarray
    value: np.ndarray


class Updates(NamedTuple):
    """The eta vector of each pivot since the last factorisation. Its entries are also linked by their
    place.
    """

    step: np.ndarray
    """By update, like the next three: where its column entered."""
    start: np.ndarray
    product: np.ndarray
    """Scratch, and zero between uses."""
    marks: np.ndarray
    """Of its entries' places, as in a `Vector`."""
    latest: np.ndarray
    """By place: its last entry."""
    place: np.ndarray
    """By entry, like the rest."""
    value: np.ndarray
    owner: np.ndarray
    earlier: np.ndarray


class Elimination(NamedTuple):
    """Scratch for `factorise`, by row."""

    value: np.ndarray
    is_listed: np.ndarray
    listed: np.ndarray
    entry_count: np.ndarray


def empty_vector(row_count: int) -> Vector:
    words = row_count // 64 + 2
    return Vector(np.zeros(64 * words), np.zeros(words, np.int64))


def empty_factors(row_count: int, entry_count: int) -> tuple[Factors, Updates, Elimination]:
    def indices(*shape: int) -> np.ndarray:
        return np.empty(shape, np.uint32)

    room, update_count = _MOST_FILL * entry_count, _FEWEST_UPDATES + row_count // _ROWS_PER_UPDATE
    update_room = _UPDATE_ROOM * row_count
    factors = Factors(
        counts=np.zeros(2, np.uint32),
        basic=indices(row_count),
        row_of_step=indices(row_count),
        step_of_row=indices(row_count),
        scale=np.empty(row_count),
        first=indices(4, row_count),
        following=indices(2, room),
        target=indices(2, room),
        value=np.empty(room),
    )
    updates = Updates(
        step=indices(update_count),
        start=indices(update_count + 1),
        product=np.zeros(update_count),
        marks=np.empty((update_count, row_count // 64 + 1), np.int64),
        latest=indices(row_count),
        place=indices(update_room),
        value=np.empty(update_room),
        owner=indices(update_room),
        earlier=indices(update_room),
    )
    scratch = Elimination(
        np.zeros(row_count), np.zeros(row_count, bool), indices(row_count), indices(row_count)
    )
    return factors, updates, scratch


@compiled
def add(vector: Vector, step: int, amount: float) -> None:
    vector.value[step] += amount
    vector.marks[step >> 6] |= 1 << (step & 63)


@compiled
def take_entries(vector: Vector, steps: np.ndarray, amounts: np.ndarray) -> int:
    """Move the entries that are not zero into two lists, and give their number."""
    count = 0
    for word in range(len(vector.marks) - 1):
        marks, vector.marks[word] = vector.marks[word], 0
        while marks:
            step = np.uint32(64 * word + _bits.trailing_zeros(marks))
            marks &= marks - 1
            steps[count], amounts[count] = step, vector.value[step]
            count += abs(vector.value[step]) > ZERO
            vector.value[step] = 0
    return count


@compiled
def factorise(
    columns: Lines,
    waiting: np.ndarray,
    is_left_out: np.ndarray,
    factors: Factors,
    updates: Updates,
    scratch: Elimination,
    vector: Vector,
) -> bool:
    """Left-looking LU of the `waiting` columns, without the rows that are left out.

    Columns that have a row to themselves go first, and the rest in the order given. On a feeder, an order
    from the leaves to the root makes next to no new entries. False if the basis is singular, or outgrows its
    room.
    """
    row_count, size = len(is_left_out), len(waiting)
    unset, nowhere = np.uint32(row_count), np.uint32(len(vector.value) - 1)
    step_of_row, in_row, listed = factors.step_of_row, scratch.entry_count, scratch.listed
    left_out = 0
    for row in range(row_count):
        step_of_row[row], in_row[row] = nowhere if is_left_out[row] else unset, 0
        left_out += is_left_out[row]
    if size + left_out != row_count:
        return False
    for column in waiting:
        for entry in range(columns.start[column], columns.start[column + 1]):
            in_row[columns.place[entry]] += 1
    step, used, deferred = 0, np.uint32(1), 0
    for turn in range(2 * size):
        if turn - size >= deferred:
            break
        is_due = turn >= size
        column = waiting[turn - size * is_due]
        start, end = columns.start[column], columns.start[column + 1]
        if not is_due:
            open_rows = 0
            for entry in range(start, end):
                is_open = step_of_row[columns.place[entry]] == unset
                is_due |= is_open & (in_row[columns.place[entry]] == 1)
                open_rows += is_open
            if not is_due and open_rows > 1:
                waiting[deferred] = column
                deferred += 1
                continue
        if used + row_count > len(factors.value):
            return False
        count, earliest, last_in_u = 0, np.int64(step), np.uint32(0)
        for entry in range(start, end):
            row = columns.place[entry]
            in_row[row] -= 1
            if step_of_row[row] == unset:
                listed[count], scratch.is_listed[row], scratch.value[row] = row, True, columns.value[entry]
                count += 1
            else:
                add(vector, step_of_row[row], columns.value[entry])
                earliest = min(earliest, np.int64(step_of_row[row]))
        # Apply the earlier columns of L in their order. Their steps make this column of U.
        for word in range(earliest >> 6, (step >> 6) + 1):
            while vector.marks[word]:
                earlier = np.uint32(64 * word + _bits.trailing_zeros(vector.marks[word]))
                vector.marks[word] &= vector.marks[word] - 1
                amount, vector.value[earlier] = vector.value[earlier], 0
                if abs(amount) <= ZERO:
                    continue
                factors.value[used], factors.target[0, used] = amount, earlier
                factors.target[1, used], factors.following[0, used] = step, last_in_u
                factors.following[1, used], factors.first[_U_ROWS, earlier] = (
                    factors.first[_U_ROWS, earlier],
                    used,
                )
                last_in_u, used = used, np.uint32(used + 1)
                entry = factors.first[_L_COLUMNS, earlier]
                while entry:
                    row = factors.target[0, entry]
                    if step_of_row[row] != unset:
                        add(vector, step_of_row[row], -factors.value[entry] * amount)
                    else:
                        if not scratch.is_listed[row]:
                            listed[count], scratch.is_listed[row], scratch.value[row] = row, True, 0
                            count += 1
                        scratch.value[row] -= factors.value[entry] * amount
                    entry = factors.following[0, entry]
        largest, own, fewest = ZERO, unset, unset
        for position in range(count):
            scratch.is_listed[listed[position]] = False
            largest = max(largest, abs(scratch.value[listed[position]]))
        for position in range(count):
            row = listed[position]
            if abs(scratch.value[row]) >= _STABLE_SHARE * largest and in_row[row] < fewest:
                own, fewest = row, in_row[row]
        if own == unset:
            return False
        scale, last_in_l = 1 / scratch.value[own], np.uint32(0)
        for position in range(count):
            row = listed[position]
            if row != own and abs(scratch.value[row]) > ZERO:
                factors.value[used], factors.target[0, used] = scale * scratch.value[row], row
                factors.target[1, used], factors.following[0, used] = step, last_in_l
                last_in_l, used = used, np.uint32(used + 1)
        factors.first[_L_COLUMNS, step], factors.first[_U_COLUMNS, step] = last_in_l, last_in_u
        factors.first[_L_ROWS, step] = factors.first[_U_ROWS, step] = updates.latest[step] = 0
        factors.basic[step], factors.scale[step], factors.row_of_step[step] = column, scale, own
        step_of_row[own] = step
        step += 1
    # Only now do the rows of L have their steps.
    for earlier in range(size):
        entry = factors.first[_L_COLUMNS, earlier]
        while entry:
            later = factors.target[0, entry] = step_of_row[factors.target[0, entry]]
            factors.following[1, entry], factors.first[_L_ROWS, later] = factors.first[_L_ROWS, later], entry
            entry = factors.following[0, entry]
    factors.counts[STEPS], factors.counts[UPDATES], updates.start[0] = size, 0, 1
    return True


@compiled
def solve_basis(factors: Factors, updates: Updates, vector: Vector) -> None:
    """Replace the vector v by the x of B x = v."""
    _substitute(factors, _L_COLUMNS, vector)
    _substitute(factors, _U_COLUMNS, vector)
    for update in range(factors.counts[UPDATES]):
        amount = vector.value[updates.step[update]]
        if abs(amount) > ZERO:
            start, end = updates.start[update], updates.start[update + 1]
            for entry in range(start, end):
                vector.value[updates.place[entry]] += amount * updates.value[entry]
            for word in range(updates.place[start] >> 6, (updates.place[end - 1] >> 6) + 1):
                vector.marks[np.uint32(word)] |= updates.marks[update, np.uint32(word)]


@compiled
def add_to_transposed(updates: Updates, vector: Vector, step: int, amount: float, before: int) -> None:
    """Add an entry to the vector for `solve_transposed`, which the updates `before` that one are yet to
    see.
    """
    add(vector, step, amount)
    entry = updates.latest[step]
    while entry:
        if updates.owner[entry] < before:
            updates.product[updates.owner[entry]] += amount * updates.value[entry]
        entry = updates.earlier[entry]


@compiled
def solve_transposed(factors: Factors, updates: Updates, vector: Vector) -> None:
    """Replace the vector v, which `add_to_transposed` has filled, by the y of y B = v."""
    for update in range(np.int64(factors.counts[UPDATES]) - 1, -1, -1):
        amount, updates.product[update] = updates.product[update], 0
        if abs(amount) > ZERO:
            add_to_transposed(updates, vector, updates.step[update], amount, update)
    _substitute(factors, _U_ROWS, vector)
    _substitute(factors, _L_ROWS, vector)


@compiled
def update_factors(
    factors: Factors, updates: Updates, step: int, pivot: float, steps: np.ndarray, amounts: np.ndarray
) -> bool:
    """Record that a column with this solution of B x = column enters at `step`. False if no more fits."""
    update = factors.counts[UPDATES]
    used, scale = updates.start[update], 1 / pivot
    for word in range(steps[0] >> 6, (steps[-1] >> 6) + 1):
        updates.marks[update, word] = 0
    for position in range(len(steps)):
        place = steps[position]
        updates.marks[update, place >> 6] |= 1 << (place & 63)
        updates.place[used], updates.owner[used] = place, update
        updates.value[used] = scale - 1 if place == step else -amounts[position] * scale
        updates.earlier[used], updates.latest[place] = updates.latest[place], used
        used = np.uint32(used + 1)
    updates.step[update], updates.start[update + 1], factors.counts[UPDATES] = step, used, update + 1
    return bool(update + 1 < len(updates.step) and used + len(updates.latest) < len(updates.place))


@compiled
def _substitute(factors: Factors, way: int, vector: Vector) -> None:
    """Solve with L or U, or with the transpose of either."""
    # The lower triangles, L and U transposed, are solved forwards.
    is_forward, is_scaled, words = way % 3 == 0, way % 2 == 1, (factors.counts[STEPS] + 63) >> 6
    first, following, target = factors.first[way], factors.following[way // 2], factors.target[way // 2]
    for turn in range(words):
        word = np.uint32(turn if is_forward else words - 1 - turn)
        marks = vector.marks[word]
        while marks:
            bit = _bits.trailing_zeros(marks) if is_forward else 63 - _bits.leading_zeros(marks)
            step = np.uint32(64 * word + bit)
            amount, entry = vector.value[step], first[step]
            if is_scaled:
                amount = vector.value[step] = amount * factors.scale[step]
            if abs(amount) > ZERO:
                while entry:
                    add(vector, target[entry], -factors.value[entry] * amount)
                    entry = following[entry]
            marks = vector.marks[word] & (-2 << bit if is_forward else ~(-1 << bit))
