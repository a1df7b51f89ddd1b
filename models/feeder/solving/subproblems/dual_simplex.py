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

import numpy as np

from ....common.compiling import compiled, compiled_entry
from .dual_simplex_arrays import Periods, Pieces, Point, Scratch, State, Structure
from .lu_factors import (
    STEPS,
    UPDATES,
    Factors,
    Lines,
    Updates,
    add_to_transposed,
    factorise,
    solve_basis,
    solve_transposed,
    take_entries,
)
from .optimality import AT_LOWER, AT_UPPER, BASIC, FAR, TOLERANCE, is_optimal
from .pivots import NEEDS_FACTORS, STUCK, add_column, piece_bounds, pivot_until_feasible

# The dual tolerance is at least this share of the largest cost, since rounding errors grow with it.
_COST_TOLERANCE = 1e-4 * TOLERANCE
# A period that needs more factorisations than this, or fails more checks, is left to the caller.
_MOST_FACTORISATIONS = 40
_MOST_CHECKS = 4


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
        end = pivot_until_feasible(structure, point, state, factors, updates, scratch, tolerance)
        if end == STUCK:
            return False
        if end == NEEDS_FACTORS:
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
        lower, upper = piece_bounds(pieces, point, start)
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
            add_column(structure, factors, scratch, np.uint32(variable), -total, -bent)
    solve_basis(factors, updates, scratch.vector)
    for step in range(factors.counts[STEPS]):
        state.value[step] = 0
        state.lower[step], state.upper[step] = piece_bounds(pieces, point, state.knot[factors.basic[step]])
    for position in range(take_entries(scratch.vector, scratch.steps, scratch.amounts)):
        state.value[scratch.steps[position]] = scratch.amounts[position]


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
