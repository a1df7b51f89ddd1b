"""A bounded dual simplex, compiled by numba, that reoptimises a period from the basis of a similar one.

That takes a few pivots, and HiGHS spends several times as long on its setup as on those. A solution counts
only if it passes `is_optimal`, which uses nothing but the LP itself.

Each row has a slack column, so the rows are `matrix x = 0`. Each column has two finite bounds, so any basis
is dual feasible once each nonbasic column is at the bound that the sign of its reduced cost calls for.

Two relaxations keep the pivots cheap. An inequality with a basic slack is *asleep*, which is to say left out,
until a solution breaks it. And a branch's current may exceed what its flows cause, so that it never has a
negative price and the flows' pieces fill in their order. A period whose optimum makes use of that fails the
check, and the caller solves it with each piece as a variable of its own.
"""

from typing import Any

import numpy as np

from ....common.compiling import compiled, compiled_entry
from .dual_simplex_arrays import Periods, Pieces, Point, Scratch, State, Structure
from .lu_factors import (
    STEPS,
    UPDATES,
    Factors,
    Lines,
    Updates,
    add,
    add_to_transposed,
    factorise,
    solve_basis,
    solve_transposed,
    take_entries,
    update_factors,
)
from .optimality import AT_LOWER, AT_UPPER, BASIC, FAR, TOLERANCE, is_optimal

# The dual tolerance is at least this share of the largest cost, since rounding errors grow with it.
_COST_TOLERANCE = 1e-4 * TOLERANCE
# A bound that no pivot can restore is broken by rounding errors alone, if by no more than this.
_NOISE = 30 * TOLERANCE
# The pivot element, computed by row and by column, must agree to this share.
_MOST_DRIFT = 1e-6
# A period that needs more factorisations than this, or fails more checks, is left to the caller.
_MOST_FACTORISATIONS = 40
_MOST_CHECKS = 4
_FEASIBLE, _NEEDS_FACTORS, _STUCK = range(3)


@compiled_entry
def reoptimise(
    structure: Structure,
    periods: Periods,
    first: int,
    last: int,
    state: State,
    factors: Factors,
    updates: Updates,
    scratch: Scratch,
) -> int:
    """Solve the periods from `first` to before `last`. Gives the first that fails, with its bounds set."""
    for period in range(first, last):
        for position in range(len(periods.capped)):
            column, ceiling = periods.capped[position], periods.ceilings[period, position]
            periods.upper[column] = ceiling
            if periods.is_exact[position]:
                periods.lower[column] = ceiling
        point = Point(
            periods.cost[period],
            periods.lower,
            periods.upper,
            periods.status[period],
            periods.whole_value,
            periods.reduced_cost[period],
        )
        has_factors = periods.follows[period] and period > first
        start = periods.status[period - periods.follows[period]]
        if not (has_factors or _read_basis(structure.pieces, start, state)):
            return period
        if not _solve(structure, point, has_factors, state, factors, updates, scratch):
            return period
        _write_basis(structure.pieces, state, point.status)
        for column in range(len(point.cost)):
            periods.value[period, column] = point.value[column]
    return last


@compiled
def _solve(
    structure: Structure,
    point: Point,
    has_factors: bool,
    state: State,
    factors: Factors,
    updates: Updates,
    scratch: Scratch,
) -> bool:
    tolerance, checks = TOLERANCE, 0
    for cost in point.cost:
        tolerance = max(tolerance, _COST_TOLERANCE * abs(cost))
    # The rows that the period before broke are likely to break again.
    for row in range(len(state.was_broken)):
        state.was_broken[row] &= has_factors
    for _ in range(_MOST_FACTORISATIONS):
        if not (has_factors or _factorise_basis(structure, state, factors, updates, scratch)):
            return False
        has_factors = False
        _compute_duals(structure.pieces, point, state, factors, updates, scratch)
        _make_dual_feasible(structure, point, state, scratch.by_row, tolerance)
        _compute_values(structure, point, state, factors, updates, scratch)
        end = _pivot_until_feasible(structure, point, state, factors, updates, scratch, tolerance)
        if end == _STUCK:
            return False
        if end == _NEEDS_FACTORS:
            continue
        _write_values(structure.pieces, point, state, factors)
        if _wakes_rows(structure.rows, point, state):
            continue
        _compute_duals(structure.pieces, point, state, factors, updates, scratch)
        if is_optimal(structure.whole, point, scratch.by_row, tolerance):
            return True
        checks += 1
        if checks == _MOST_CHECKS:
            break
    return False


@compiled
def _read_basis(pieces: Pieces, status: np.ndarray, state: State) -> bool:
    """False if a flow has several basic pieces."""
    for variable in range(len(state.knot)):
        knot, basic_count = pieces.start[variable], 0
        for piece in range(pieces.start[variable], pieces.start[variable + 1]):
            own = status[pieces.column[piece]]
            if own == BASIC:
                knot = piece
                basic_count += 1
            elif own * pieces.sign[piece] < 0 and not basic_count:
                knot = piece + 1
        state.knot[variable], state.is_basic[variable] = knot, basic_count
        if basic_count > 1:
            return False
    return True


@compiled
def _write_basis(pieces: Pieces, state: State, status: np.ndarray) -> None:
    for variable in range(len(state.knot)):
        knot = state.knot[variable]
        for piece in range(pieces.start[variable], pieces.start[variable + 1]):
            status[pieces.column[piece]] = (
                AT_UPPER if (piece < knot) == (pieces.sign[piece] > 0) else AT_LOWER
            )
        if state.is_basic[variable]:
            status[pieces.column[knot]] = BASIC


@compiled
def _bounds(pieces: Pieces, point: Point, piece: int) -> tuple[Any, Any]:
    """Of the piece's signed value."""
    lower, upper = point.lower[pieces.column[piece]], point.upper[pieces.column[piece]]
    return (lower, upper + pieces.room[piece]) if pieces.sign[piece] > 0 else (-upper, -lower)


@compiled
def _excess(state: State, step: int) -> float:
    """How far a basic piece is above its upper bound or, if negative, below its lower one."""
    value = state.value[step]
    return value - min(max(value, state.lower[step]), state.upper[step])


@compiled
def _factorise_basis(
    structure: Structure, state: State, factors: Factors, updates: Updates, scratch: Scratch
) -> bool:
    columns, pieces, count = structure.columns, structure.pieces, 0
    first_slack = len(state.knot) - len(state.is_asleep)
    for row in range(len(state.is_asleep)):
        state.is_asleep[row] = (
            structure.may_sleep[row] & state.is_basic[first_slack + row] & ~state.was_broken[row]
        )
    for variable in range(len(state.knot) - 1, -1, -1):
        scratch.touched[count] = variable
        count += state.is_basic[variable] and (
            variable < first_slack or not state.is_asleep[variable - first_slack]
        )
    for variable in structure.flows:
        if state.is_basic[variable]:
            state.coefficient[columns.start[variable + 1] - 1] = -pieces.slope[state.knot[variable]]
    basis = Lines(columns.start, columns.place, state.coefficient)
    return factorise(
        basis, scratch.touched[:count], state.is_asleep, factors, updates, scratch.elimination, scratch.vector
    )


@compiled
def _compute_duals(
    pieces: Pieces, point: Point, state: State, factors: Factors, updates: Updates, scratch: Scratch
) -> None:
    """The rows' duals at the true costs, into `scratch.by_row`."""
    for step in range(factors.counts[STEPS]):
        piece = state.knot[factors.basic[step]]
        cost = point.cost[pieces.column[piece]] if pieces.column[piece] < len(point.cost) else 0.0
        if cost:
            add_to_transposed(
                updates,
                scratch.vector,
                np.uint32(step),
                pieces.sign[piece] * cost,
                np.int64(factors.counts[UPDATES]),
            )
    solve_transposed(factors, updates, scratch.vector)
    for row in range(len(scratch.by_row)):
        scratch.by_row[row] = 0
    for position in range(take_entries(scratch.vector, scratch.steps, scratch.amounts)):
        scratch.by_row[factors.row_of_step[scratch.steps[position]]] = scratch.amounts[position]


@compiled
def _make_dual_feasible(
    structure: Structure, point: Point, state: State, duals: np.ndarray, tolerance: float
) -> None:
    """Compute the reduced costs, and move each nonbasic variable to the knot that they call for."""
    columns, pieces = structure.columns, structure.pieces
    # Backwards, so that the slack of a bend comes before its flows.
    for variable in range(len(state.knot) - 1, -1, -1):
        variable = np.uint32(variable)
        start, end, knot = pieces.start[variable], pieces.start[variable + 1], state.knot[variable]
        lower, upper = _bounds(pieces, point, start)
        state.is_fixed[variable] = lower == upper and (
            end == start + 1 or _is_shut(pieces, point, start, end)
        )
        bend_cost = state.reduced_cost[pieces.bend[variable]] if pieces.bend[variable] != variable else 0.0
        if state.is_basic[variable]:
            state.reduced_cost[variable] = -pieces.slope[knot] * bend_cost
            continue
        column = pieces.column[start]
        cost = pieces.sign[start] * point.cost[column] if column < len(point.cost) else 0.0
        for entry in range(columns.start[variable], columns.start[variable + 1]):
            cost -= columns.value[entry] * duals[columns.place[entry]]
        # A variable leaves a bound that only stands in for infinity unless it has a reason to stay.
        if pieces.room[start]:
            knot = start
        elif (lower == -FAR and cost < tolerance) or (upper == FAR and cost > -tolerance):
            knot = start if upper == FAR and cost > -tolerance else end
        else:
            while knot < end and cost + pieces.slope[knot] * bend_cost < -tolerance:
                knot = np.uint32(knot + 1)
            while knot > start and cost + pieces.slope[knot - 1] * bend_cost > tolerance:
                knot = np.uint32(knot - 1)
        # Perturb the cost against cycling, by 20 to 40 tolerances.
        shift = tolerance * (20 + (variable * 633 & 1023) / 50)
        least = shift - pieces.slope[knot] * bend_cost if knot < end else -np.inf
        most = -shift - pieces.slope[knot - 1] * bend_cost if knot > start else np.inf
        state.knot[variable] = knot
        state.reduced_cost[variable] = min(max(cost, least), most) if least <= most else (least + most) / 2


@compiled
def _is_shut(pieces: Pieces, point: Point, start: int, end: int) -> bool:
    is_shut = True
    for piece in range(start, end):
        is_shut &= point.upper[pieces.column[piece]] == 0
    return is_shut


@compiled
def _add_column(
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
def _compute_values(
    structure: Structure, point: Point, state: State, factors: Factors, updates: Updates, scratch: Scratch
) -> None:
    """Solve for the basic pieces, with all others at their bounds."""
    pieces = structure.pieces
    for variable in range(len(state.knot)):
        knot, total, bent = state.knot[variable], 0.0, 0.0
        if pieces.bend[variable] != variable:
            origin = pieces.origin[variable]
            for piece in range(min(origin, knot + state.is_basic[variable]), max(origin, knot)):
                if piece != knot or not state.is_basic[variable]:
                    amount = pieces.sign[piece] * point.upper[pieces.column[piece]]
                    total, bent = total + amount, bent + amount * pieces.slope[piece]
        elif not state.is_basic[variable]:
            column = pieces.column[pieces.start[variable]]
            total = point.lower[column] if knot == pieces.start[variable] else point.upper[column]
        if total:
            _add_column(structure, factors, scratch, np.uint32(variable), -total, -bent)
    solve_basis(factors, updates, scratch.vector)
    for step in range(factors.counts[STEPS]):
        state.value[step] = 0
        state.lower[step], state.upper[step] = _bounds(pieces, point, state.knot[factors.basic[step]])
    for position in range(take_entries(scratch.vector, scratch.steps, scratch.amounts)):
        state.value[scratch.steps[position]] = scratch.amounts[position]


@compiled
def _pivot_until_feasible(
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
            return _FEASIBLE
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
                return _NEEDS_FACTORS if factors.counts[UPDATES] else _STUCK
            state.value[step] = bound
            continue
        entering, piece = scratch.candidates[choice], scratch.candidate_pieces[choice]
        _add_column(structure, factors, scratch, entering, 1.0, pieces.slope[piece])
        solve_basis(factors, updates, scratch.vector)
        pivot = scratch.vector.value[step]
        count = take_entries(scratch.vector, scratch.steps, scratch.amounts)
        if not abs(pivot - np.sign(excess) * scratch.candidate_rates[choice]) <= _MOST_DRIFT * abs(pivot):
            state.is_basic[leaving], state.knot[leaving] = True, was_at
            return _NEEDS_FACTORS if factors.counts[UPDATES] else _STUCK
        move = (state.value[step] - bound) / pivot
        suspect_count = _move_values(state, scratch, count, move, suspect_count)
        state.lower[step], state.upper[step] = _bounds(pieces, point, piece)
        state.value[step] = move + (state.lower[step] if piece == state.knot[entering] else state.upper[step])
        state.is_basic[entering], state.knot[entering], factors.basic[step] = True, piece, entering
        if not update_factors(factors, updates, step, pivot, scratch.steps[:count], scratch.amounts):
            return _NEEDS_FACTORS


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
        lower, upper = _bounds(pieces, point, piece)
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
        _add_column(structure, factors, scratch, variable, amount, amount * pieces.slope[piece])
        state.knot[variable], has_flipped = piece + is_rising, True
        if not _list_candidate(pieces, state, scratch, variable, direction, cheapest):
            count -= 1
            scratch.candidates[cheapest] = scratch.candidates[count]
            scratch.candidate_pieces[cheapest] = scratch.candidate_pieces[count]
            rates[cheapest], ratios[cheapest] = rates[count], ratios[count]
    return -1, has_flipped


@compiled
def _write_values(pieces: Pieces, point: Point, state: State, factors: Factors) -> None:
    """Of all columns but the slacks of the rows that are asleep."""
    for variable in range(len(state.knot)):
        knot, total = state.knot[variable], 0.0
        for piece in range(pieces.start[variable], pieces.start[variable + 1]):
            column, sign = pieces.column[piece], pieces.sign[piece]
            value = point.upper[column] if (piece < knot) == (sign > 0) else point.lower[column]
            point.value[column] = value
            total += sign * value * (piece != knot or not state.is_basic[variable])
        state.total[variable] = total
    for step in range(factors.counts[STEPS]):
        piece = state.knot[factors.basic[step]]
        point.value[pieces.column[piece]] = pieces.sign[piece] * state.value[step]
        state.total[factors.basic[step]] += state.value[step]


@compiled
def _wakes_rows(rows: Lines, point: Point, state: State) -> bool:
    """Compute the slacks of the rows that are asleep, and mark those that are broken."""
    is_any_broken = False
    for row in range(len(state.is_asleep)):
        if state.is_asleep[row]:
            slack, value = len(point.cost) + row, 0.0
            # A row's last entry is its slack's.
            for entry in range(rows.start[row], rows.start[row + 1] - 1):
                value += rows.value[entry] * state.total[rows.place[entry]]
            point.value[slack] = value
            state.was_broken[row] = (
                not point.lower[slack] - TOLERANCE <= value <= point.upper[slack] + TOLERANCE
            )
            is_any_broken |= state.was_broken[row]
    return is_any_broken
