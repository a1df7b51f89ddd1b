"""The dispatch that is reported and replayed, with the fleet fixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...formulation.period_lp import PeriodLp
from ...inputs.hours import OperatingPeriods
from .periods import PeriodSolver
from .products import by_period

# HiGHS's feasibility tolerance. Less power than this is numerical noise.
_TRACE_MW = 1e-7
# Both columns of an exclusive pair are in use if each is well above that noise.
_IN_USE_MW = 10 * _TRACE_MW


@dataclass(frozen=True)
class Dispatch:
    """Solved periods. Arrays have a row for each."""

    period_lp: PeriodLp
    hours: OperatingPeriods
    year: int
    values: np.ndarray
    ceilings: np.ndarray
    duals: np.ndarray
    """Of the columns, then of the rows."""

    def amount(self, name: str, *, by_bus: bool = False) -> np.ndarray:
        """A quantity that the formulation records, by hour, or by hour and bus."""
        matrix, constant = self.period_lp.quantity(name, by_bus=by_bus)
        return self._by_hour(by_period(matrix, self.values) + constant, by_bus)

    def unused(self, name: str, *, by_bus: bool = False) -> np.ndarray:
        """How far a quantity stays below its ceilings: the load shed, or the output curtailed."""
        places, matrix = self.period_lp.capped_part(name, by_bus=by_bus)
        headroom = self.ceilings[:, places] - self.values[:, self.period_lp.capped[places]]
        return self._by_hour(by_period(matrix, np.where(headroom > _TRACE_MW, headroom, 0)), by_bus)

    def costs(self) -> dict[str, np.ndarray]:
        """Each period's cost by component, for one occurrence of the period."""
        prices, costs = self.prices, {}
        for (component, price), matrix in self.period_lp.charges.items():
            amounts = by_period(matrix, self.values)
            # The difference of two large sums would leave a trace where nothing is shed or curtailed.
            if (component, price) == ("unserved", "fixed"):
                amounts = prices["forbidden"] * self.unused("served").reshape(amounts.shape)
            elif component == "curtailment":
                amounts = np.where(amounts > _TRACE_MW, amounts, 0)
            costs[component] = costs.get(component, 0) + (prices[price] * amounts).sum(axis=1)
        return costs

    @cached_property
    def prices(self) -> dict[str, np.ndarray]:
        return self.period_lp.operation.prices(self.hours, self.year)

    def worth(self, name: str) -> np.ndarray:
        """By hour and bus: what it would save if the ceilings on a quantity were all larger by a share of
        1.
        """
        places, matrix = self.period_lp.capped_part(name, by_bus=True)
        saved = np.maximum(-self.duals[:, self.period_lp.capped[places]], 0) * self.ceilings[:, places]
        return self._by_hour(by_period(matrix, saved), True)

    def limit_duals(self) -> np.ndarray:
        """By hour and limit: what a unit more room would save."""
        limits = self.period_lp.limits
        duals = self.duals[:, limits.positions].reshape(len(self.hour_weights), len(limits.causes))
        return duals * np.sign(limits.scale)

    def total_costs(self) -> np.ndarray:
        return np.sum(list(self.costs().values()), axis=0)

    @property
    def calendar_year(self) -> int:
        """From 1."""
        return int(self.period_lp.problem.tree.calendar[self.year]) + 1

    @property
    def hour_weights(self) -> np.ndarray:
        return np.repeat(self.hours.weight_h, self.hours.settings.hours_per_period)

    def _by_hour(self, amounts: np.ndarray, by_bus: bool) -> np.ndarray:
        return amounts.reshape(len(self.hour_weights), -1) if by_bus else amounts.ravel()


def joined(parts: list[Dispatch], hours: OperatingPeriods) -> Dispatch:
    """One dispatch of `hours` from its successive parts."""
    arrays = {
        name: np.vstack([getattr(part, name) for part in parts]) for name in ("values", "ceilings", "duals")
    }
    return replace(parts[0], hours=hours, **arrays)


def costs_and_ceilings(
    period_lp: PeriodLp, hours: OperatingPeriods, year: int, fleet: np.ndarray, added_cost: Any
) -> tuple[np.ndarray, np.ndarray]:
    """By period. A small extra cost breaks ties between optima."""
    cost = by_period(period_lp.charged, period_lp.prices(hours, year))
    cost += period_lp.tie_break + added_cost
    return cost, period_lp.ceilings(period_lp.factors(period_lp.profiles(hours, year)), year, fleet)


def dispatch_periods(
    solver: PeriodSolver,
    hours: OperatingPeriods,
    year: int,
    fleet: np.ndarray,
    added_cost: Any,
    bases: np.ndarray | None,
) -> tuple[Dispatch, np.ndarray]:
    """Dispatch the periods for a fixed fleet. Returns the dispatch and its optimal bases.

    They start from `bases`. If there is one or none, each period after the first starts from the one before.

    Where the LP uses both columns of an exclusive pair, such as charging and discharging, the smaller is
    fixed at 0 and the period is solved again.
    """
    period_lp = solver.period_lp
    cost, ceilings = costs_and_ceilings(period_lp, hours, year, fleet, added_cost)
    is_walk = bases is None or bases.ndim == 1
    solved = solver.walk(cost, ceilings, bases) if is_walk else solver.solve(cost, ceilings, bases)
    shut = np.zeros(cost.shape, dtype=bool)
    while True:
        amounts = solved.values[:, period_lp.exclusive]
        periods, pairs = np.nonzero(amounts.min(axis=2) > _IN_USE_MW)
        if not len(periods):
            return Dispatch(period_lp, hours, year, solved.values, ceilings, solved.duals), solved.bases
        shut[periods, period_lp.exclusive[pairs, amounts[periods, pairs].argmin(axis=1)]] = True
        due = np.unique(periods)
        again = solver.solve(cost[due], ceilings[due], solved.bases[due], shut=shut[due])
        for name, array in vars(solved).items():
            array[due] = getattr(again, name)
