"""Solves one LP for many periods' costs and bounds: by `dual_simplex` from a near basis, else by HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...formulation.period_lp import PeriodLp
from .dual_simplex import AT_LOWER, FAR, reoptimise
from .dual_simplex_arrays import Point, empty_points, structure, work_arrays
from .highs_lp import HighsLp


def load_dual_simplex() -> None:
    """Read the compiled code from the disk or, after an install, compile it."""
    columns, rows, segments = structure(sparse.csr_array(np.ones((2, 2))), [])
    reoptimise(columns, rows, segments, empty_points(0, 4), 0, np.zeros(0, bool), *work_arrays(columns, rows))


@dataclass(frozen=True)
class Solved:
    """Arrays have a row for each period."""

    values: np.ndarray
    duals: np.ndarray
    """Of the columns, then of the rows."""
    bases: np.ndarray


class PeriodSolver:
    """It keeps nothing between calls, so threads can share it."""

    def __init__(self, period_lp: PeriodLp) -> None:
        self.period_lp, period = period_lp, period_lp.matrices
        self._structure = structure(period.matrix, period_lp.segments)
        self._lower = np.nan_to_num(np.r_[period.lower, period.row_lower], neginf=-FAR)
        self._upper = np.nan_to_num(np.r_[period.upper, period.row_upper], posinf=FAR)

    def walk(self, cost: np.ndarray, ceilings: np.ndarray) -> Solved:
        """Solve the first period from a cold start, and each other from the basis of the one before."""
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
        period_lp, count, own = self.period_lp, len(cost), slice(self.period_lp.column_count)
        points = empty_points(count, len(self._lower))
        points.cost[:, own], points.status[:] = cost, bases
        points.lower[:], points.upper[:] = self._lower, self._upper
        points.upper[:, period_lp.capped] = ceilings
        points.lower[:, period_lp.capped[period_lp.exact]] = ceilings[:, period_lp.exact]
        if shut is not None:
            points.upper[:, own][shut] = 0
        self._solve_all(points, np.full(count, follows))
        return Solved(points.value[:, own], points.reduced_cost, points.status)

    def _solve_all(self, points: Point, follows: np.ndarray) -> None:
        # A pivot on a whole day touches few of its hours. HiGHS exploits that sparsity, so days go to it.
        is_hourly = self.period_lp.problem.settings.hours_per_period == 1
        arrays, highs_lp, period = work_arrays(*self._structure[:2]), None, 0
        while period < len(follows):
            if is_hourly:
                period = reoptimise(*self._structure, points, period, follows, *arrays)
            elif follows[period]:
                points.status[period] = points.status[period - 1]
            if period < len(follows):
                highs_lp = highs_lp or HighsLp(self.period_lp.matrices)
                highs_lp.solve(Point(*(each[period] for each in points)))
                period += 1
