"""Dispatch with the fleet fixed: several periods at a time, side by side in one warm LP."""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ....schemas.errors import RunError
from ...highs import Matrices, Status, load_highs
from ..hours import Hours
from ..operation import Operation

# Each solve takes a pivot or two, so all that HiGHS would prepare for a long one is waste.
_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}
# Enough to hide the cost of a call, and few enough that a pivot stays cheap.
_COLUMNS_PER_BATCH = 8000
_TRACE_MW = 1e-7


@dataclass(frozen=True)
class Dispatch:
    """Solved periods. Arrays have a row for each."""

    operation: Operation
    hours: Hours
    year: int
    values: np.ndarray
    ceilings: np.ndarray
    duals: np.ndarray
    """Of the columns, then of the rows."""
    added_cost: Any = 0
    """The policies' prices that it was dispatched at, as a cost on the columns."""

    def amount(self, name: str, *, by_bus: bool = False) -> np.ndarray:
        """A quantity that the statement records, by hour, or by hour and bus."""
        matrix, constant = self.operation.quantity(name, by_bus=by_bus)
        return self._by_hour((matrix @ self.values.T).T + constant, by_bus)

    def unused(self, name: str, *, by_bus: bool = False) -> np.ndarray:
        """How far a quantity stays below its ceilings: the load shed, or the output curtailed."""
        capped = self.operation.capped
        matrix = self.operation.quantity(name, by_bus=by_bus)[0][:, capped]
        headroom = self.ceilings - self.values[:, capped]
        return self._by_hour((matrix @ np.where(headroom > _TRACE_MW, headroom, 0).T).T, by_bus)

    def costs(self) -> dict[str, np.ndarray]:
        """Each period's cost by component, for one occurrence of the period."""
        prices, costs = self.hours.prices(self.year), {}
        for (component, price), matrix in self.operation.charges.items():
            costs[component] = costs.get(component, 0) + (prices[price] * (matrix @ self.values.T).T).sum(
                axis=1
            )
        # The difference of two large sums would leave a trace where nothing is shed.
        price = self.operation.problem.settings.economics.unserved_cost_per_mwh
        costs["unserved"] = price * self.unused("served").reshape(len(self.hours), -1).sum(axis=1)
        return costs

    def total_costs(self) -> np.ndarray:
        return np.sum(list(self.costs().values()), axis=0)

    @property
    def hour_weights(self) -> np.ndarray:
        return np.repeat(self.hours.weight_h, self.hours.settings.hours_per_period)

    def _by_hour(self, by_period: np.ndarray, by_bus: bool) -> np.ndarray:
        return by_period.reshape(len(self.hour_weights), -1) if by_bus else by_period.ravel()


def joined(parts: list[Dispatch], hours: Hours, periods: list[np.ndarray]) -> Dispatch:
    """One dispatch of `hours` from parts, each of which holds the given periods of it."""
    order = np.argsort(np.concatenate(periods))
    names = ("values", "ceilings", "duals")
    arrays = {name: np.concatenate([getattr(part, name) for part in parts])[order] for name in names}
    return replace(parts[0], hours=hours, **arrays)


def batch_width(operation: Operation) -> int:
    return max(1, _COLUMNS_PER_BATCH // operation.column_count)


def side_by_side(period: Matrices, count: int) -> Matrices:
    vectors = ("cost", "row_lower", "row_upper", "lower", "upper", "integer")
    return replace(
        period,
        matrix=sparse.csr_array(sparse.kron(sparse.eye_array(count), period.matrix, format="csr")),
        **{name: np.tile(getattr(period, name), count) for name in vectors},
    )


def run_lp(highs: highspy.Highs) -> bool:
    """Solve to the end, from scratch if the warm start stumbles. False if the LP is infeasible."""
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        highs.clearSolver()
        highs.run()
    status = highs.getModelStatus()
    if status not in (Status.kOptimal, Status.kInfeasible):
        reason = highs.modelStatusToString(status)
        raise RunError(f"HiGHS could not solve an LP ({reason}). Look for extreme values in the study.")
    return status == Status.kOptimal


class Lane:
    """One HiGHS that holds `width` periods. Use it from one thread at a time."""

    def __init__(self, operation: Operation, width: int) -> None:
        self._operation, self._width = operation, width
        self._highs = load_highs(side_by_side(operation.matrices, width), _OPTIONS)
        starts = np.arange(width)[:, None] * operation.column_count
        self._capped = (starts + operation.capped).ravel().astype(np.int32)
        self._cost = np.zeros(width * operation.column_count)
        self._bases: dict[int, Any] = {}
        self._year: int | None = None

    def solve(self, year: int, cost: np.ndarray, ceilings: np.ndarray) -> Any:
        """Start from where the same year last ended, which is nearer than any other year."""
        highs, changed = self._highs, np.flatnonzero(cost.ravel() != self._cost).astype(np.int32)
        self._cost = cost.ravel()
        highs.changeColsCost(len(changed), changed, self._cost[changed])
        lower = (ceilings * self._operation.exact).ravel()
        highs.changeColsBounds(len(self._capped), self._capped, lower, ceilings.ravel())
        if year != self._year:
            if self._year is not None:
                self._bases[self._year] = highs.getBasis()
            if year in self._bases:
                highs.setBasis(self._bases[year])
            self._year = year
        return self._run()

    def start_like(self, other: "Lane") -> None:
        self._highs.setBasis(other._highs.getBasis())

    def dispatch(self, hours: Hours, year: int, fleet: np.ndarray, added_cost: Any = 0) -> Dispatch:
        """The dispatch to report: ties broken, and no exclusive pair in use together."""
        operation = self._operation
        padded = hours.take(np.minimum(np.arange(self._width), len(hours) - 1))
        ceilings = operation.ceilings(operation.factors(padded), year, fleet)
        solution = self.solve(
            year, operation.costs(padded, year) + operation.tie_break + added_cost, ceilings
        )
        shut = np.zeros(0, dtype=np.int32)
        while len(wasteful := self._wasteful(values := self.by_period(solution.col_value))):
            shut = np.union1d(shut, wasteful).astype(np.int32)
            self._highs.changeColsBounds(len(shut), shut, np.zeros(len(shut)), np.zeros(len(shut)))
            solution = self._run()
        if len(shut):
            own = operation.matrices.upper[shut % operation.column_count]
            self._highs.changeColsBounds(len(shut), shut, np.zeros(len(shut)), own)
        duals = np.hstack([self.by_period(solution.col_dual), self.by_period(solution.row_dual)])
        real = slice(len(hours))
        return Dispatch(operation, hours, year, values[real], ceilings[real], duals[real], added_cost)

    def by_period(self, vector: list[float]) -> np.ndarray:
        return np.fromiter(vector, float, len(vector)).reshape(self._width, -1)

    def _wasteful(self, values: np.ndarray) -> np.ndarray:
        """The columns of the smaller of each exclusive pair that is in use together."""
        exclusive = self._operation.exclusive
        amounts = values[:, exclusive]
        periods, pairs = np.nonzero(amounts.min(axis=2) > 10 * _TRACE_MW)
        return (
            periods * self._operation.column_count + exclusive[pairs, amounts[periods, pairs].argmin(axis=1)]
        )

    def _run(self) -> Any:
        if not run_lp(self._highs):
            raise RunError("An hour cannot be operated even with all load shed. Look for extreme values.")
        return self._highs.getSolution()
