"""A fleet, dispatched on every hour of history and put through the AC power flow."""

import numpy as np

from ..formulation.period_lp import PeriodLp
from ..inputs.hours import OperatingPeriods
from ..solving.dispatcher import Steering, dispatch_hours
from ..solving.subproblems.day_starts import DayStarts
from ..solving.subproblems.dispatch import Dispatch, dispatch_periods
from ..solving.subproblems.periods import PeriodSolver
from ..solving.threads import in_threads
from .ac_check import CheckedHours, check_replayed, joined_checks

# Periods are replayed in parts of about this many columns, which bounds the memory.
_COLUMNS_PER_PART = 1_500_000


class Replay:
    """Hours are solved in an order in which each is like the one before, so that most need few pivots or
    none. Days differ too much for that, so each starts from its own hours.
    """

    def __init__(
        self, period_lp: PeriodLp, hours: OperatingPeriods, stands_for: np.ndarray | None, threads: int
    ) -> None:
        """`stands_for` has each period's scenario period, if the scenarios were made from these hours."""
        self._solver, self._hours, self._stands_for = PeriodSolver(period_lp), hours, stands_for
        self._threads = threads
        order = (
            hours.hours_in_order(period_lp.problem) if hours.hours_per_period == 1 else np.arange(len(hours))
        )
        pairs = -(-len(order) * period_lp.column_count // (2 * _COLUMNS_PER_PART))
        self._parts = np.array_split(order, min(len(order), 2 * pairs))
        self._days = DayStarts(period_lp, hours, self._parts, threads) if DayStarts.suits(period_lp) else None
        self._first_bases: list[np.ndarray] = []
        """By part: the basis of its first period."""

    def check_year(self, year: int, fleet: np.ndarray, steering: Steering | None) -> CheckedHours:
        hours, length, cost_weights = self._hours, self._hours.hours_per_period, np.ones(len(self._hours))
        if steering is not None and self._stands_for is not None:
            cost_weights = steering.cost_weights[self._stands_for]
        starts, days = self._starts(year, fleet, steering), self._days

        def work(part: int) -> CheckedHours:
            periods = self._parts[part]
            own = self._solver, hours.take(periods), year, fleet, steering, cost_weights[periods]

            def dispatched() -> Dispatch:
                dispatch, bases = dispatch_hours(*own, starts[part], days.offset(periods) if days else 0)
                if days:
                    days.learn(periods, dispatch)
                else:
                    self._first_bases[part] = bases[0].copy()
                return dispatch

            return check_replayed(dispatched, fleet)

        rows = [(periods[:, None] * length + np.arange(length)).ravel() for periods in self._parts]
        return joined_checks(in_threads(work, range(len(self._parts)), self._threads), rows)

    def _starts(self, year: int, fleet: np.ndarray, steering: Steering | None) -> list[np.ndarray]:
        """By part: one basis for its first period, or one for each."""
        if self._days:
            added_cost = steering.added_cost(self._solver.period_lp, np.ones(1), -1)[0] if steering else 0
            bases = self._days.bases(year, fleet, added_cost)
            return [bases[periods] for periods in self._parts]
        if not self._first_bases:
            first = self._hours.take(self._parts[0][:1])
            self._first_bases = [dispatch_periods(self._solver, first, year, fleet, 0, None)[1][0]] * len(
                self._parts
            )
        return self._first_bases
