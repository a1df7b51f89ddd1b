"""The check that each solution of the compiled dual simplex must pass. It uses nothing of how that was
found.
"""

import numpy as np

from ....common.compiling import compiled
from .dual_simplex_arrays import Point
from .lu_factors import Lines

BASIC, AT_LOWER, AT_UPPER = 0, 1, -1
"""A column's status. Off the basis, it is the direction in which the column can move."""
FAR = 1e7
"""Stands in for an infinite bound."""
TOLERANCE = 1e-9
"""Pivoting works to this."""
# The check allows this many times as much, which is HiGHS's own tolerance.
_CHECKED = 100


@compiled
def is_optimal(columns: Lines, point: Point, by_row: np.ndarray, dual_tolerance: float) -> bool:
    """The conditions of Karush, Kuhn and Tucker, on the values and the rows' duals alone. NaN fails.

    `by_row` brings the duals, and is overwritten. The point gets the reduced costs.
    """
    first_slack, tolerance, dual_limit = len(point.cost), _CHECKED * TOLERANCE, _CHECKED * dual_tolerance
    duals, holds = point.reduced_cost[first_slack:], True
    for row in range(len(by_row)):
        duals[row], by_row[row] = by_row[row], 0
    for column in range(len(point.value)):
        value, reduced_cost = point.value[column], point.cost[column] if column < first_slack else 0.0
        for entry in range(columns.start[column], columns.start[column + 1]):
            row = columns.place[entry]
            by_row[row] += columns.value[entry] * value
            reduced_cost -= columns.value[entry] * duals[row]
        point.reduced_cost[column] = 0 if abs(reduced_cost) < dual_tolerance else reduced_cost
        above, below = value - point.lower[column], point.upper[column] - value
        holds &= (min(above, below) >= -tolerance) & (abs(value) < FAR / 2)
        holds &= (reduced_cost <= dual_limit) | (above <= tolerance)
        holds &= (reduced_cost >= -dual_limit) | (below <= tolerance)
    for residual in by_row:
        holds &= abs(residual) <= tolerance
    return holds
