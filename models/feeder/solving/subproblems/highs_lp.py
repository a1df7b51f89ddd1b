"""One HiGHS that solves period after period, each from a given basis or from where the last one ended."""

from dataclasses import replace

import highspy
import numpy as np

from .....schemas.errors import RunError
from ....common.highs import Matrices, load_highs, run_lp
from .dual_simplex_arrays import Point
from .optimality import AT_LOWER, AT_UPPER, BASIC, FAR

# HiGHS's names for BASIC, AT_LOWER and AT_UPPER, indexed by those.
_STATUSES = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kBasic", "kLower", "kUpper")])
# From a near basis, all that HiGHS would prepare for a long solve is waste.
_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}


class HighsLp:
    """Use it from one thread at a time."""

    def __init__(self, matrices: Matrices) -> None:
        self._held, self._highs = matrices, load_highs(matrices, _OPTIONS)
        self._status = np.zeros(0)

    def solve(self, point: Point) -> None:
        """Start from the point's status, and leave the solution in it."""
        highs, count = self._highs, len(self._held.cost)
        self._update_costs_and_bounds(point, count)
        if (point.status == BASIC).any() and not np.array_equal(point.status, self._status):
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
        self._status = point.status

    def _update_costs_and_bounds(self, point: Point, count: int) -> None:
        held, cost = self._held, point.cost
        lower = np.where(point.lower != -FAR, point.lower, -np.inf)[:count]
        upper = np.where(point.upper != FAR, point.upper, np.inf)[:count]
        if not (np.isfinite(cost).all() and np.isfinite(point.lower + point.upper).all()):
            raise RunError("An hour holds a number that is not finite. Look for extreme values in the study.")
        changed = np.flatnonzero(cost != held.cost).astype(np.int32)
        self._highs.changeColsCost(len(changed), changed, cost[changed])
        changed = np.flatnonzero((lower != held.lower) | (upper != held.upper)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._held = replace(held, cost=cost, lower=lower, upper=upper)
