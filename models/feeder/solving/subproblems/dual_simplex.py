"""A bounded dual simplex, compiled by numba, that reoptimises a period from the basis of a similar one.

That takes a few pivots, and HiGHS spends several times as long on its setup as on those. A solution counts
only if it passes `_is_optimal`, which does not use the LU factors.

Each row has a slack column, so the rows are `matrix x = 0`. Each column has two finite bounds, so any basis
is dual feasible once each nonbasic column is at the bound that the sign of its reduced cost calls for.
"""

import numpy as np

from ....common.compiling import compiled, compiled_entry
from .dual_simplex_arrays import Factors, Lines, Point, Scratch, Segments, Updates

BASIC, AT_LOWER, AT_UPPER = 0, 1, -1
"""A column's status. Off the basis, it is the direction in which the column can move."""
FAR = 1e7
"""Stands in for an infinite bound."""

# Pivoting works to this tolerance. The check allows 100 times as much, which is HiGHS's own.
_TOLERANCE = 1e-9
_CHECKED = 100
# The dual tolerance is at least this share of the largest cost, since rounding errors grow with it.
_COST_TOLERANCE = 1e-4 * _TOLERANCE
# The pivot element, computed by row and by column, must agree to this share.
_MOST_DRIFT = 1e-6
# A period that needs more factorisations than this is far from its basis, and HiGHS solves it sooner.
_MOST_FACTORISATIONS = 7
# Smaller entries are rounding errors, and are skipped.
_ZERO = 1e-14
# Threshold pivoting: an LU pivot is at least this share of the largest candidate.
_STABLE_SHARE = 0.05
# With fewer flows outside their loss segments, ordinary pivots are cheaper than a new factorisation.
_FEWEST_TO_SHIFT = 4
# The four triangular solves. Numba compiles a function anew for each plain number that it is given.
_L_COLUMNS, _U_COLUMNS, _L_ROWS, _U_ROWS = np.arange(4)


@compiled_entry
def reoptimise(
    columns: Lines,
    rows: Lines,
    segments: Segments,
    points: Point,
    first: int,
    follows: np.ndarray,
    factors: Factors,
    updates: Updates,
    scratch: Scratch,
) -> int:
    """Solve the `points`, which have a row for each period, from `first` on. Gives the first that fails.

    Each starts from its own status or, if it `follows`, from where the one before it ended.
    """
    for period in range(first, len(points.cost)):
        point = Point(
            points.cost[period],
            points.lower[period],
            points.upper[period],
            points.status[period],
            points.value[period],
            points.reduced_cost[period],
        )
        tolerance, is_solved = _TOLERANCE, False
        for column in range(len(point.cost)):
            tolerance = max(tolerance, _COST_TOLERANCE * abs(point.cost[column]))
            if follows[period]:
                point.status[column] = points.status[period - 1, column]
        for attempt in range(_MOST_FACTORISATIONS):
            if is_solved or not _factorise(columns, point.status, factors, scratch):
                break
            _compute_basic_solution(columns, point, factors, scratch.by_row, tolerance)
            if attempt == 0 and _shift_segments(segments, point, factors.basic):
                continue
            if _pivot_until_feasible(columns, rows, point, factors, updates, scratch, tolerance):
                is_solved = _is_optimal(columns, point, scratch.by_row, _CHECKED * tolerance)
        if not is_solved:
            return period
    return len(points.cost)


@compiled
def _excess(point: Point, column: int) -> float:
    """How far a column is above its upper bound or, if negative, below its lower one."""
    value = point.value[column]
    return value - min(max(value, point.lower[column]), point.upper[column])


@compiled
def _is_optimal(columns: Lines, point: Point, residual: np.ndarray, dual_tolerance: float) -> bool:
    """The conditions of Karush, Kuhn and Tucker, on the values and the rows' duals alone. NaN fails."""
    first_slack, tolerance = len(point.cost) - len(residual), _CHECKED * _TOLERANCE
    for row in range(len(residual)):
        residual[row] = 0
    for column in range(len(point.cost)):
        value, reduced_cost = point.value[column], point.cost[column]
        for entry in range(columns.start[column], columns.start[column + 1]):
            row = columns.place[entry]
            residual[row] += columns.value[entry] * value
            reduced_cost -= columns.value[entry] * point.reduced_cost[first_slack + row]
        point.reduced_cost[column] = 0 if abs(reduced_cost) < dual_tolerance / _CHECKED else reduced_cost
        above, below = value - point.lower[column], point.upper[column] - value
        if not (
            min(above, below) >= -tolerance
            and abs(value) < FAR / 2
            and (reduced_cost <= dual_tolerance or above <= tolerance)
            and (reduced_cost >= -dual_tolerance or below <= tolerance)
        ):
            return False
    balanced = True
    for each in residual:
        balanced &= abs(each) <= tolerance
    return balanced


@compiled
def _compute_basic_solution(
    columns: Lines, point: Point, factors: Factors, vector: np.ndarray, tolerance: float
) -> None:
    """Compute the reduced costs, put nonbasic columns at dual feasible bounds, and solve for the rest."""
    first_slack = len(point.cost) - len(vector)
    for row in range(len(vector)):
        vector[row] = point.cost[factors.basic[row]]
    _substitute(factors, _U_ROWS, vector)
    _substitute(factors, _L_ROWS, vector)
    duals = point.reduced_cost[first_slack:]
    for row in range(len(vector)):
        duals[row], vector[row] = vector[row], 0
    for column in range(len(point.cost)):
        status, reduced_cost = point.status[column], point.cost[column]
        if status == BASIC:
            point.reduced_cost[column] = duals[column - first_slack] if column >= first_slack else 0.0
            continue
        for entry in range(columns.start[column], columns.start[column + 1]):
            reduced_cost -= columns.value[entry] * duals[columns.place[entry]]
        value, other = point.lower[column], point.upper[column]
        if status == AT_UPPER:
            value, other = other, value
        if status * reduced_cost < (tolerance if abs(value) == FAR else -tolerance):
            point.status[column], value = -status, other
        point.value[column] = value
        if column < first_slack:
            # Perturb the costs against cycling, by 20 to 40 tolerances, which stays within the check.
            shift = tolerance * (20 + (column * 633 & 1023) / 50)
            point.reduced_cost[column] = point.status[column] * max(abs(reduced_cost), shift)
        if value:
            _add_line(columns, column, -value, vector)
    _substitute(factors, _L_COLUMNS, vector)
    _substitute(factors, _U_COLUMNS, vector)
    for row in range(len(vector)):
        point.value[factors.basic[row]] = vector[row]


@compiled
def _shift_segments(segments: Segments, point: Point, basic: np.ndarray) -> bool:
    """A crash step: if many branch flows have left their basic loss segments, make basic the segments that
    they have reached, all at once. Returns whether it did.
    """
    count = 0
    for column in basic:
        count += segments.sign[column] != 0 and abs(_excess(point, column)) > _TOLERANCE
    if count < _FEWEST_TO_SHIFT:
        return False
    for column in basic:
        flow = segments.sign[column] * _excess(point, column)
        direction, left = (1 if flow > 0 else -1), abs(flow)
        while left > _TOLERANCE:
            following = (segments.above if direction > 0 else segments.below)[column]
            if following < 0 or point.status[following] == BASIC:
                break
            point.status[column] = AT_UPPER if segments.sign[column] == direction else AT_LOWER
            point.status[following] = BASIC
            column, left = following, left - point.upper[following]
    return True


@compiled
def _pivot_until_feasible(
    columns: Lines,
    rows: Lines,
    point: Point,
    factors: Factors,
    updates: Updates,
    scratch: Scratch,
    tolerance: float,
) -> bool:
    """Move one basic column after another to the bound that it breaks. False if new factors are due."""
    basic, vector, rates = factors.basic, scratch.by_row, scratch.rates
    for done in range(len(updates.row)):
        row, worst = -1, _TOLERANCE
        for each in range(len(basic)):
            excess = abs(_excess(point, basic[each]))
            if excess > worst:
                row, worst = each, excess
        if row < 0:
            return True
        leaving, excess = basic[row], _excess(point, basic[row])
        bound = point.upper[leaving] if excess > 0 else point.lower[leaving]
        _compute_pivot_row(rows, factors, updates, done, row, scratch)
        entering, flipped = _ratio_test(columns, point, scratch, excess, tolerance)
        if entering < 0:
            return False
        if flipped:
            _solve_basis(factors, updates, done, vector)
            for each in range(len(basic)):
                point.value[basic[each]] -= vector[each]
                vector[each] = 0
        _add_line(columns, entering, 1.0, vector)
        _solve_basis(factors, updates, done, vector)
        if not abs(vector[row] - rates[entering]) <= _MOST_DRIFT * abs(rates[entering]):
            return False  # The factors have drifted.
        scale = 1 / vector[row]
        step, dual_step = (point.value[leaving] - bound) * scale, point.reduced_cost[entering] * scale
        for column in range(len(rates)):
            point.reduced_cost[column] -= dual_step * rates[column]
        for each in range(len(basic)):
            point.value[basic[each]] -= step * vector[each]
            updates.change[done, each] = -scale * vector[each]
        updates.row[done], updates.change[done, row] = row, scale - 1
        point.value[entering] += step
        point.value[leaving], point.status[leaving] = bound, AT_UPPER if excess > 0 else AT_LOWER
        point.status[entering], basic[row] = BASIC, entering
    return False


@compiled
def _compute_pivot_row(
    rows: Lines, factors: Factors, updates: Updates, done: int, row: int, scratch: Scratch
) -> None:
    """Put the tableau's `row` in `scratch.rates`: how fast each column lowers that row's basic variable."""
    vector, rates = scratch.by_row, scratch.rates
    for column in range(len(rates)):
        rates[column] = 0
    for each in range(len(vector)):
        vector[each] = 0
    # Only the updates' own rows can fill, so their products need no others.
    vector[row], scratch.listed[0], filled = 1, row, 1
    for update in range(done - 1, -1, -1):
        added, own, is_new = 0.0, updates.row[update], True
        for position in range(filled):
            added += updates.change[update, scratch.listed[position]] * vector[scratch.listed[position]]
            is_new &= scratch.listed[position] != own
        vector[own] += added
        if added and is_new:
            scratch.listed[filled] = own
            filled += 1
    _substitute(factors, _U_ROWS, vector)
    _substitute(factors, _L_ROWS, vector)
    for each in range(len(vector)):
        if abs(vector[each]) > _ZERO:
            _add_line(rows, each, vector[each], rates)
        vector[each] = 0


@compiled
def _ratio_test(
    columns: Lines, point: Point, scratch: Scratch, excess: float, tolerance: float
) -> tuple[int, bool]:
    """The bound-flipping (long-step) ratio test: columns flip to their other bound, in the order of their
    ratios, until one can remove the rest of the infeasibility.

    Returns that entering column, or -1, and whether any flipped. What the flips add to the rows is in
    `by_row`.
    """
    rates, prices, candidates, count = scratch.rates, scratch.prices, scratch.listed, 0
    direction, left, flipped = (1.0 if excess > 0 else -1.0), abs(excess), False
    for column in range(len(rates)):
        is_eligible = direction * point.status[column] * rates[column] > _TOLERANCE
        candidates[count] = column
        count += is_eligible & (point.upper[column] > point.lower[column])
    for position in range(count):
        prices[position] = direction * point.reduced_cost[candidates[position]] / rates[candidates[position]]
    while count:
        cheapest, least = 0, np.inf
        for position in range(count):
            if prices[position] < least:
                cheapest, least = position, prices[position]
        column = candidates[cheapest]
        width = point.upper[column] - point.lower[column]
        left -= width * abs(rates[column])
        if left <= _TOLERANCE:
            # Of those that are as cheap within the tolerance, the largest rate is the safest pivot.
            most = np.inf
            for position in range(count):
                most = min(most, max(prices[position], 0.0) + tolerance / abs(rates[candidates[position]]))
            for position in range(count):
                if prices[position] <= most and abs(rates[candidates[position]]) > abs(rates[column]):
                    column = candidates[position]
            return column, flipped
        _add_line(columns, column, point.status[column] * width, scratch.by_row)
        point.status[column] = -point.status[column]
        point.value[column] = point.lower[column] if point.status[column] == AT_LOWER else point.upper[column]
        count, flipped = count - 1, True
        candidates[cheapest], prices[cheapest] = candidates[count], prices[count]
    return -1, flipped


@compiled
def _factorise(columns: Lines, status: np.ndarray, factors: Factors, scratch: Scratch) -> bool:
    """Left-looking LU. False if the basis is singular, or the entries outgrow their room.

    Columns that have a row to themselves go first. The rest go backwards, which on a feeder is from the
    leaves to the root, and makes next to no new entries.
    """
    vector, listed, row_count = scratch.by_row, scratch.listed, len(factors.basic)
    step_of_row, in_row, waiting = scratch.counters[0], scratch.counters[1], scratch.counters[2]
    for row in range(row_count):
        step_of_row[row], in_row[row], vector[row] = row_count, 0, 0
        for way in range(4):
            factors.first[way, row] = 0
    waiting_count, step, used = 0, 0, 1
    for column in range(len(status) - 1, -1, -1):
        waiting[waiting_count] = column
        waiting_count += status[column] == BASIC
    for position in range(waiting_count):
        for entry in range(columns.start[waiting[position]], columns.start[waiting[position] + 1]):
            in_row[columns.place[entry]] += 1
    for turn in range(2 * waiting_count):
        is_due = turn >= waiting_count
        column = waiting[turn - waiting_count * is_due]
        if column < 0:
            continue
        start, end = columns.start[column], columns.start[column + 1]
        for entry in range(start, end):
            is_due |= end - start == 1 or in_row[columns.place[entry]] == 1
        if not is_due:
            continue
        waiting[turn], count, done = -1, 0, 0
        for entry in range(start, end):
            row = listed[count] = columns.place[entry]
            vector[row], scratch.is_listed[row] = columns.value[entry], True
            in_row[row] -= 1
            count += 1
        # Apply the earlier columns of L in their order. Their rows, listed first, make this column of U.
        while True:
            earliest, earlier_step = -1, row_count
            for position in range(done, count):
                if step_of_row[listed[position]] < earlier_step:
                    earliest, earlier_step = position, step_of_row[listed[position]]
            if earliest < 0:
                break
            listed[done], listed[earliest] = listed[earliest], listed[done]
            entry = factors.first[_L_COLUMNS, listed[done]]
            while entry:
                row = factors.target[0, entry]
                vector[row] -= factors.value[entry] * vector[listed[done]]
                if not scratch.is_listed[row]:
                    listed[count], scratch.is_listed[row] = row, True
                    count += 1
                entry = factors.following[0, entry]
            done += 1
        largest, own, fewest = _ZERO, -1, waiting_count
        for position in range(count):
            scratch.is_listed[listed[position]] = False
            largest = max(largest, (position >= done) * abs(vector[listed[position]]))
        for position in range(done, count):
            row = listed[position]
            if abs(vector[row]) >= _STABLE_SHARE * largest and in_row[row] < fewest:
                own, fewest = row, in_row[row]
        if own < 0 or used + count > len(factors.value):
            return False
        factors.basic[own], factors.scale[own], vector[own] = column, 1 / vector[own], 0
        factors.row_of_step[step], step_of_row[own] = own, step
        step += 1
        for position in range(count):
            row = listed[position]
            if vector[row]:
                in_u = position < done
                factors.value[used], vector[row] = vector[row] * (1 if in_u else factors.scale[own]), 0
                factors.target[0, used], factors.target[1, used] = row, own
                factors.following[0, used] = factors.first[_L_COLUMNS + in_u, own]
                factors.following[1, used] = factors.first[_L_ROWS + in_u, row]
                factors.first[_L_COLUMNS + in_u, own] = factors.first[_L_ROWS + in_u, row] = used
                used += 1
    return step == row_count


@compiled
def _solve_basis(factors: Factors, updates: Updates, done: int, vector: np.ndarray) -> None:
    _substitute(factors, _L_COLUMNS, vector)
    _substitute(factors, _U_COLUMNS, vector)
    for update in range(done):
        amount, change = vector[updates.row[update]], updates.change[update]
        if abs(amount) > _ZERO:
            for row in range(len(vector)):
                vector[row] += amount * change[row]


@compiled
def _substitute(factors: Factors, way: int, vector: np.ndarray) -> None:
    """Solve with L or U, or with the transpose of either."""
    # The lower triangles, L and U transposed, are solved forwards.
    order = factors.row_of_step[:: 1 if way % 3 == 0 else -1]
    first, following, target = factors.first[way], factors.following[way // 2], factors.target[way // 2]
    for row in order:
        amount, entry = vector[row], first[row]
        if amount:
            if way % 2:
                amount *= factors.scale[row]
                vector[row] = amount
            while entry:
                vector[target[entry]] -= factors.value[entry] * amount
                entry = following[entry]


@compiled
def _add_line(lines: Lines, line: int, factor: float, vector: np.ndarray) -> None:
    for entry in range(lines.start[line], lines.start[line + 1]):
        vector[lines.place[entry]] += factor * lines.value[entry]
