"""Solves one LP for many periods' costs and bounds: by `dual_simplex` from a near basis, else by HiGHS."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....common.highs import Matrices
from ...formulation.period_lp import PeriodLp
from .dual_simplex import reoptimise
from .dual_simplex_arrays import Flow, Periods, Point, Structure, structure, work_arrays
from .highs_lp import HighsLp
from .optimality import AT_LOWER, FAR
from .products import by_period


def load_dual_simplex() -> None:
    """Read the compiled code from the disk or, after an install, compile it."""
    tiny = structure(sparse.csr_array(np.ones((2, 2))), np.ones(2, bool), [])
    none = _periods(np.zeros(0), np.zeros(0), np.zeros((2, 4)), np.zeros((0, 2)), np.zeros((0, 0)), 0, False)
    by_period(sparse.csr_array((1, 1)), np.zeros((1, 1)))
    reoptimise(tiny, none, 0, 0, *work_arrays(tiny))


def _periods(
    capped: np.ndarray,
    is_exact: np.ndarray,
    bounds: np.ndarray,
    cost: np.ndarray,
    ceilings: np.ndarray,
    bases: Any,
    follows: Any,
) -> Periods:
    """With the very types that the code is compiled for."""
    shape = len(cost), bounds.shape[1]
    return Periods(
        capped=capped.astype(np.uint32),
        is_exact=is_exact.astype(bool),
        lower=bounds[0].copy(),
        upper=bounds[1].copy(),
        whole_value=np.empty(shape[1]),
        follows=np.full(len(cost), follows, bool),
        cost=np.require(cost, float, ["C", "W"]),
        ceilings=np.require(ceilings, float, ["C", "W"]),
        status=np.full(shape, bases, np.int8),
        value=np.empty(cost.shape),
        reduced_cost=np.empty(shape),
    )


@dataclass(frozen=True)
class Solved:
    """Arrays have a row for each period."""

    values: np.ndarray
    duals: np.ndarray
    """Of the columns, then of the rows."""
    bases: np.ndarray


class _Simplex:
    """The compiled code on one structure. Each thread has its own work space."""

    def __init__(self, own: Structure) -> None:
        self._structure, self._of_thread = own, threading.local()

    def solve(self, periods: Periods, first: int, last: int) -> int:
        if not hasattr(self._of_thread, "work"):
            self._of_thread.work = work_arrays(self._structure)
        return reoptimise(self._structure, periods, first, last, *self._of_thread.work)


class BatchSolver:
    """No result depends on an earlier call, so threads can share it."""

    def __init__(
        self, matrices: Matrices, flows: list[Flow], capped: np.ndarray, is_exact: np.ndarray
    ) -> None:
        """The columns `capped` get their upper bounds anew in each period, and so do the lower where
        exact.
        """
        self._matrices, self._capped, self._is_exact = matrices, capped, is_exact
        self._by_flow = self._simplex(flows)
        lower, upper = np.r_[matrices.lower, matrices.row_lower], np.r_[matrices.upper, matrices.row_upper]
        self._bounds = np.nan_to_num([lower, upper], neginf=-FAR, posinf=FAR)

    def _simplex(self, flows: list[Flow]) -> _Simplex:
        period = self._matrices
        return _Simplex(structure(period.matrix, period.row_lower < period.row_upper, flows))

    @cached_property
    def _by_column(self) -> _Simplex:
        return self._simplex([])

    def walk(self, cost: np.ndarray, ceilings: np.ndarray, basis: np.ndarray | None = None) -> Solved:
        """Solve the first period from `basis` or cold, and each other from the basis of the one before."""
        return self.solve(cost, ceilings, AT_LOWER if basis is None else basis, np.arange(len(cost)) > 0)

    def solve(
        self,
        cost: np.ndarray,
        ceilings: np.ndarray,
        bases: Any,
        follows: Any = False,
        shut: np.ndarray | None = None,
    ) -> Solved:
        """A period starts from its basis or, if it `follows`, from the one before. `shut` columns stay 0."""
        capped, is_exact = self._capped, self._is_exact
        if shut is not None:
            more = np.setdiff1d(np.flatnonzero(shut.any(axis=0)), capped)
            ceilings = np.hstack([ceilings, np.tile(self._bounds[1, more], (len(cost), 1))])
            capped, is_exact = np.r_[capped, more], np.pad(is_exact, (0, len(more)))
            ceilings[shut[:, capped]] = 0
        periods = _periods(capped, is_exact, self._bounds, cost, ceilings, bases, follows)
        self._solve_all(periods)
        return Solved(periods.value, periods.reduced_cost, periods.status)

    def _solve_all(self, periods: Periods) -> None:
        highs_lp, count, period = None, len(periods.follows), -1
        while (period := self._by_flow.solve(periods, period + 1, count)) < count:
            if self._by_column.solve(periods, period, period + 1) > period:
                continue
            if periods.follows[period]:
                periods.status[period] = periods.status[period - 1]
            highs_lp = highs_lp or HighsLp(self._matrices)
            own = periods.status[period], periods.whole_value, periods.reduced_cost[period]
            highs_lp.solve(Point(periods.cost[period], periods.lower, periods.upper, *own))
            periods.value[period] = periods.whole_value[: len(self._matrices.lower)]


class PeriodSolver(BatchSolver):
    def __init__(self, period_lp: PeriodLp) -> None:
        super().__init__(period_lp.matrices, period_lp.segments, period_lp.capped, period_lp.exact)
        self.period_lp = period_lp
