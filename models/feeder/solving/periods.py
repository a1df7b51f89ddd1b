"""Solves one LP for many periods' costs and bounds: by `pivoting` where a basis is near, else by HiGHS."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ....schemas.errors import RunError
from ...highs import load_highs, run_lp
from ..operation import Operation
from .pivoting import AT_LOWER, AT_UPPER, BASIC, FAR, carry_over
from .pivoting_arrays import Point, empty_points, room, structure

# HiGHS's names for BASIC, AT_LOWER and AT_UPPER, indexed by those.
_STATUSES = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kBasic", "kLower", "kUpper")])
# From a near basis, all that HiGHS would prepare for a long solve is waste.
_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}


def load_pivoting() -> None:
    """Read the compiled code from the disk or, after an install, compile it."""
    columns, rows, segments = structure(sparse.csr_array(np.ones((2, 2))), [])
    carry_over(columns, rows, segments, empty_points(0, 4), 0, np.zeros(0, bool), *room(columns, rows))


@dataclass(frozen=True)
class Solved:
    """Arrays have a row for each period."""

    values: np.ndarray
    duals: np.ndarray
    """Of the columns, then of the rows."""
    bases: np.ndarray


class PeriodSolver:
    """It keeps nothing between calls, so threads can share it."""

    def __init__(self, operation: Operation) -> None:
        self.operation, period = operation, operation.matrices
        self._structure = structure(period.matrix, operation.segments)
        self._lower = np.nan_to_num(np.r_[period.lower, period.row_lower], neginf=-FAR)
        self._upper = np.nan_to_num(np.r_[period.upper, period.row_upper], posinf=FAR)

    def walk(self, cost: np.ndarray, ceilings: np.ndarray) -> Solved:
        """Solve the first period from nothing, and each other from the one before."""
        return self.solve(cost, ceilings, np.full(len(self._lower), AT_LOWER), np.arange(len(cost)) > 0)

    def solve(
        self,
        cost: np.ndarray,
        ceilings: np.ndarray,
        bases: np.ndarray,
        follows: Any = False,
        shut: np.ndarray | None = None,
    ) -> Solved:
        """A period starts from its basis or, if it `follows`, from the one before. `shut` columns stay 0."""
        operation, count, own = self.operation, len(cost), slice(self.operation.column_count)
        points = empty_points(count, len(self._lower))
        points.cost[:, own], points.status[:] = cost, bases
        points.lower[:], points.upper[:] = self._lower, self._upper
        points.upper[:, operation.capped] = ceilings
        points.lower[:, operation.capped[operation.exact]] = ceilings[:, operation.exact]
        if shut is not None:
            points.upper[:, own][shut] = 0
        follows, arrays, period = np.full(count, follows), room(*self._structure[:2]), 0
        while (period := carry_over(*self._structure, points, period, follows, *arrays)) < count:
            self._finish_in_highs(Point(*(each[period] for each in points)))
            period += 1
        return Solved(points.value[:, own], points.reduced_cost, points.status)

    def _finish_in_highs(self, point: Point) -> None:
        matrices, count = self.operation.matrices, self.operation.column_count
        lower = np.where(point.lower != -FAR, point.lower, -np.inf)[:count]
        upper = np.where(point.upper != FAR, point.upper, np.inf)[:count]
        highs = load_highs(replace(matrices, cost=point.cost[:count], lower=lower, upper=upper), _OPTIONS)
        if (point.status == BASIC).any():
            basis, statuses = highspy.HighsBasis(), _STATUSES[point.status].tolist()
            basis.col_status, basis.row_status = statuses[:count], statuses[count:]
            highs.setBasis(basis)
        if not run_lp(highs):
            raise RunError("An hour cannot be operated even with all load shed. Look for extreme values.")
        solution = highs.getSolution()
        point.value[:] = solution.col_value + solution.row_value
        point.reduced_cost[:] = solution.col_dual + solution.row_dual
        point.status[:] = np.where(np.isclose(point.value, point.upper), AT_UPPER, AT_LOWER)
        # HiGHS counts the rows' slacks down from -1.
        basic = np.array(highs.getBasicVariables()[1])  # pyright: ignore[reportAttributeAccessIssue]
        point.status[np.where(basic < 0, count - 1 - basic, basic)] = BASIC
