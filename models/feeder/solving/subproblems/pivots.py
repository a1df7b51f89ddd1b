"""The pivots of `dual_simplex`: from a dual feasible basis to a primal feasible one."""

from typing import Any

import numpy as np

from ....common.compiling import compiled
from .dual_simplex_arrays import Pieces, Point, Scratch, State, Structure
from .lu_factors import (
    STEPS,
    UPDATES,
    Factors,
    Lines,
    Updates,
    add,
    add_to_transposed,
    solve_basis,
    solve_transposed,
    take_entries,
    update_factors,
)
from .optimality import TOLERANCE

# A bound that no pivot can restore is broken by rounding errors alone, if by no more than this.
_NOISE = 30 * TOLERANCE
# The pivot element, computed by row and by column, must agree to this share.
_MOST_DRIFT = 1e-6
FEASIBLE, NEEDS_FACTORS, STUCK = range(3)
"""How a run of pivots ends."""


@compiled
def pivot_until_feasible(
    structure: Structure,
    point: Point,
    state: State,
    factors: Factors,
    updates: Updates,
    scratch: Scratch,
    tolerance: float,
) -> int:
    """Move one basic piece after another to the bound that it breaks, the worst first."""
    pieces, suspects, suspect_count = structure.pieces, scratch.suspects, np.int64(factors.counts[STEPS])
    for step in range(suspect_count):
        suspects[step] = step
    while True:
        step, worst, kept = np.uint32(0), 0.0, 0
        for position in range(suspect_count):
            each = suspects[position]
            excess = abs(_excess(state, each))
            suspects[kept], scratch.is_suspect[each] = each, excess > TOLERANCE
            kept += excess > TOLERANCE
            if excess > worst:
                step, worst = each, excess
        suspect_count = kept
        if not kept:
            return FEASIBLE
        leaving, excess = factors.basic[step], _excess(state, step)
        bound, was_at = state.upper[step] if excess > 0 else state.lower[step], state.knot[leaving]
        state.is_basic[leaving], state.knot[leaving] = False, was_at + (excess > 0)
        touched = _compute_pivot_row(structure.rows, factors, updates, step, scratch)
        choice, has_flipped = _ratio_test(
            structure, point, state, factors, scratch, touched, excess, tolerance
        )
        dual_step = np.sign(excess) * scratch.candidate_ratios[choice] if choice >= 0 else 0.0
        for variable in scratch.touched[:touched]:
            state.reduced_cost[variable] -= dual_step * scratch.rates[variable]
            scratch.rates[variable], scratch.is_touched[variable] = 0, False
        if has_flipped:
            solve_basis(factors, updates, scratch.vector)
            count = take_entries(scratch.vector, scratch.steps, scratch.amounts)
            suspect_count = _move_values(state, scratch, count, 1.0, suspect_count)
        if choice < 0:
            state.is_basic[leaving], state.knot[leaving] = True, was_at
            if has_flipped or abs(excess) > _NOISE:
                return NEEDS_FACTORS if factors.counts[UPDATES] else STUCK
            state.value[step] = bound
            continue
        entering, piece = scratch.candidates[choice], scratch.candidate_pieces[choice]
        add_column(structure, factors, scratch, entering, 1.0, pieces.slope[piece])
        solve_basis(factors, updates, scratch.vector)
        pivot = scratch.vector.value[step]
        count = take_entries(scratch.vector, scratch.steps, scratch.amounts)
        if not abs(pivot - np.sign(excess) * scratch.candidate_rates[choice]) <= _MOST_DRIFT * abs(pivot):
            state.is_basic[leaving], state.knot[leaving] = True, was_at
            return NEEDS_FACTORS if factors.counts[UPDATES] else STUCK
        move = (state.value[step] - bound) / pivot
        suspect_count = _move_values(state, scratch, count, move, suspect_count)
        state.lower[step], state.upper[step] = piece_bounds(pieces, point, piece)
        state.value[step] = move + (state.lower[step] if piece == state.knot[entering] else state.upper[step])
        state.is_basic[entering], state.knot[entering], factors.basic[step] = True, piece, entering
        if not update_factors(factors, updates, step, pivot, scratch.steps[:count], scratch.amounts):
            return NEEDS_FACTORS


@compiled
def piece_bounds(pieces: Pieces, point: Point, piece: int) -> tuple[Any, Any]:
    """Of the piece's signed value."""
    lower, upper = point.lower[pieces.column[piece]], point.upper[pieces.column[piece]]
    return (lower, upper + pieces.room[piece]) if pieces.sign[piece] > 0 else (-upper, -lower)


@compiled
def _excess(state: State, step: int) -> float:
    """How far a basic piece is above its upper bound or, if negative, below its lower one."""
    value = state.value[step]
    return value - min(max(value, state.lower[step]), state.upper[step])


@compiled
def add_column(
    structure: Structure, factors: Factors, scratch: Scratch, variable: int, amount: float, bent: float
) -> None:
    """Add `amount` x a variable's own column, and `bent` x that of its bend, to `scratch.vector`."""
    columns, bends = structure.columns, structure.pieces.bend[variable] != variable
    end = columns.start[variable + 1] - bends
    for entry in range(columns.start[variable], end):
        add(scratch.vector, factors.step_of_row[columns.place[entry]], amount * columns.value[entry])
    if bends:
        add(scratch.vector, factors.step_of_row[columns.place[end]], -bent)


@compiled
def _move_values(state: State, scratch: Scratch, count: int, move: float, suspect_count: int) -> int:
    """Lower the basic values by `move` x the listed amounts. Gives the new number of suspects."""
    for position in range(count):
        step = scratch.steps[position]
        state.value[step] -= move * scratch.amounts[position]
        is_new = (abs(_excess(state, step)) > TOLERANCE) & ~scratch.is_suspect[step]
        scratch.suspects[suspect_count] = step
        scratch.is_suspect[step] |= is_new
        suspect_count += is_new
    return suspect_count


@compiled
def _compute_pivot_row(rows: Lines, factors: Factors, updates: Updates, step: int, scratch: Scratch) -> int:
    """Put the tableau's row in `scratch.rates`: how fast each variable's own column lowers the basic piece.

    Gives the number of variables that it has listed as touched.
    """
    add_to_transposed(updates, scratch.vector, step, 1.0, np.int64(factors.counts[UPDATES]))
    solve_transposed(factors, updates, scratch.vector)
    count = 0
    for position in range(take_entries(scratch.vector, scratch.steps, scratch.amounts)):
        row, amount = factors.row_of_step[scratch.steps[position]], scratch.amounts[position]
        for entry in range(rows.start[row], rows.start[row + 1]):
            variable = scratch.touched[count] = rows.place[entry]
            count += not scratch.is_touched[variable]
            scratch.is_touched[variable] = True
            scratch.rates[variable] += amount * rows.value[entry]
    return count


@compiled
def _list_candidate(
    pieces: Pieces, state: State, scratch: Scratch, variable: int, direction: float, position: int
) -> bool:
    """List the piece next to the variable's knot whose reduced cost reaches zero first, if either does."""
    knot, bend, is_listed = state.knot[variable], pieces.bend[variable], False
    for side in range(2):
        if knot == pieces.start[variable + 1 - side]:
            continue
        piece = np.uint32(knot - side)
        rate = direction * (scratch.rates[variable] + pieces.slope[piece] * scratch.rates[bend])
        if (-rate if side else rate) > TOLERANCE:
            ratio = (state.reduced_cost[variable] + pieces.slope[piece] * state.reduced_cost[bend]) / rate
            if not is_listed or ratio < scratch.candidate_ratios[position]:
                scratch.candidates[position], scratch.candidate_pieces[position] = variable, piece
                scratch.candidate_rates[position], scratch.candidate_ratios[position] = rate, ratio
                is_listed = True
    return is_listed


@compiled
def _ratio_test(
    structure: Structure,
    point: Point,
    state: State,
    factors: Factors,
    scratch: Scratch,
    touched: int,
    excess: float,
    tolerance: float,
) -> tuple[int, bool]:
    """The bound-flipping (long-step) ratio test: pieces flip to their other bound, in the order of their
    ratios, until one can remove the rest of the infeasibility.

    Returns that one's place among the candidates, or -1, and whether any flipped. What the flips add to the
    rows is in `scratch.vector`.
    """
    pieces, rates, ratios = structure.pieces, scratch.candidate_rates, scratch.candidate_ratios
    direction, left, has_flipped, count = np.sign(excess), abs(excess), False, 0
    for variable in scratch.touched[:touched]:
        if not (state.is_basic[variable] | state.is_fixed[variable]):
            count += _list_candidate(pieces, state, scratch, variable, direction, count)
    while count:
        cheapest, least = 0, np.inf
        for position in range(count):
            if ratios[position] < least:
                cheapest, least = position, ratios[position]
        variable, piece = scratch.candidates[cheapest], scratch.candidate_pieces[cheapest]
        lower, upper = piece_bounds(pieces, point, piece)
        left -= (upper - lower) * abs(rates[cheapest])
        if left <= (_NOISE if count == 1 else TOLERANCE):
            # Of those that are as cheap within the tolerance, the largest rate is the safest pivot.
            most = np.inf
            for position in range(count):
                most = min(most, max(ratios[position], 0.0) + tolerance / abs(rates[position]))
            for position in range(count):
                if ratios[position] <= most and abs(rates[position]) > abs(rates[cheapest]):
                    cheapest = position
            return cheapest, has_flipped
        is_rising = piece == state.knot[variable]
        amount = upper - lower if is_rising else lower - upper
        add_column(structure, factors, scratch, variable, amount, amount * pieces.slope[piece])
        state.knot[variable], has_flipped = piece + is_rising, True
        if not _list_candidate(pieces, state, scratch, variable, direction, cheapest):
            count -= 1
            scratch.candidates[cheapest] = scratch.candidates[count]
            scratch.candidate_pieces[cheapest] = scratch.candidate_pieces[count]
            rates[cheapest], ratios[cheapest] = rates[count], ratios[count]
    return -1, has_flipped
