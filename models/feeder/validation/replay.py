"""A fleet, dispatched on every hour of history and put through the AC power flow."""

import numpy as np

from ..formulation.period_lp import PeriodLp
from ..inputs.hours import OperatingPeriods
from ..solving.dispatcher import Steering, dispatch_hours
from ..solving.subproblems.dispatch import Dispatch, dispatch_periods
from ..solving.subproblems.periods import PeriodSolver
from ..solving.threads import in_threads
from .ac_check import CheckedHours, check_replayed, joined_checks

# Periods are replayed in parts of about this many columns, which bounds the memory.
_COLUMNS_PER_PART = 1_500_000
# In ordering single hours, an output's range is cut into this many cells.
_CELLS = 12


class Replay:
    """The periods are solved in an order in which each is like the one before, so that most need few pivots
    or none. Days differ more than hours do, so from the second year on, each starts from itself in the year
    before.
    """

    def __init__(
        self, period_lp: PeriodLp, hours: OperatingPeriods, stands_for: np.ndarray | None, threads: int
    ) -> None:
        """`stands_for` has each period's scenario period, if the scenarios were made from these hours."""
        self._solver, self._hours, self._stands_for = PeriodSolver(period_lp), hours, stands_for
        self._threads, self._is_hourly = threads, hours.hours_per_period == 1
        order = _hours_in_order(period_lp, hours) if self._is_hourly else _days_in_order(hours)
        pairs = -(-len(order) * period_lp.column_count // (2 * _COLUMNS_PER_PART))
        self._parts = np.array_split(order, min(len(order), 2 * pairs))
        self._bases: list[np.ndarray] = []
        """By part: one basis for its first period, or one for each."""

    def check_year(self, year: int, fleet: np.ndarray, steering: Steering | None) -> CheckedHours:
        hours, length, cost_weights = self._hours, self._hours.hours_per_period, np.ones(len(self._hours))
        if steering is not None and self._stands_for is not None:
            cost_weights = steering.cost_weights[self._stands_for]
        if not self._bases:
            _, bases = dispatch_periods(self._solver, hours.take(self._parts[0][:1]), year, fleet, 0, None)
            self._bases = [bases[0]] * len(self._parts)

        def work(part: int) -> CheckedHours:
            periods = self._parts[part]
            own = self._solver, hours.take(periods), year, fleet, steering, cost_weights[periods]

            def dispatched() -> Dispatch:
                dispatch, bases = dispatch_hours(*own, self._bases[part])
                self._bases[part] = bases[0].copy() if self._is_hourly else bases
                return dispatch

            return check_replayed(dispatched, fleet)

        rows = [(periods[:, None] * length + np.arange(length)).ravel() for periods in self._parts]
        return joined_checks(in_threads(work, range(len(self._parts)), self._threads), rows)


def _hours_in_order(period_lp: PeriodLp, hours: OperatingPeriods) -> np.ndarray:
    """By cells of like output, and within each by demand."""
    outputs = [values[:, 0] for values in hours.outputs]
    if total_mw := period_lp.problem.peak_infeeds_mw.sum():
        infeeds = [load for load in period_lp.problem.loads if load.active < 0]
        profiles = hours.profiles()
        outputs.insert(
            0, sum(load.size_by_year[0] * profiles[load.profile][:, 0] for load in infeeds) / total_mw
        )
    cells = np.zeros(len(hours))
    for values in [hours.price[:, 0] < 0, *outputs[:3]]:
        cells = cells * 4 * _CELLS + np.round(_CELLS * values)
    _, number = np.unique(cells, return_inverse=True)
    # Up through one cell's demands, and down through the next one's.
    return np.lexsort([hours.load_level[:, 0] * (1 - 2 * (number % 2)), number])


def _days_in_order(hours: OperatingPeriods) -> np.ndarray:
    """From each day on to the most alike of those left. A battery follows the prices' shape, not their
    level.
    """
    shape = hours.price / np.maximum(np.abs(hours.price).mean(axis=1, keepdims=True), 1e-9)
    features, left, order = (
        np.hstack([shape, hours.load_level, *hours.outputs]),
        np.arange(1, len(hours)),
        [0],
    )
    while len(left):
        nearest = np.abs(features[left] - features[order[-1]]).sum(axis=1).argmin()
        order.append(int(left[nearest]))
        left = np.delete(left, nearest)
    return np.array(order)
