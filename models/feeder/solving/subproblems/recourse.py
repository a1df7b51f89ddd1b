"""The scenarios of every year, dispatched for a fleet: their cost, and how it changes with the fleet."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...formulation.operation import PeriodLp
from ...inputs.hours import OperatingPeriods
from ..threads import in_threads
from .dispatch import Dispatch, dispatch_periods, joined
from .periods import PeriodSolver

# Where the groups end, as shares of the periods from the most stressed down. The cost of stressed hours
# has sharp kinks, which small groups follow with fewer cuts.
_GROUP_ENDS = (0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.75, 1)
_STRESSED = 0.08
# Enough to hide the cost of a call, and few enough to keep all threads busy.
_COLUMNS_PER_BATCH = 40_000
# The distance between two years' loads, as if so many sites had gone from no units to all.
_YEAR_APART = 0.3


class Recourse:
    """Every year and period keeps its own basis, so results do not depend on the number of threads."""

    def __init__(self, period_lp: PeriodLp, hours: OperatingPeriods, threads: int) -> None:
        self.period_lp, self.hours, self.threads = period_lp, hours, threads
        problem, order = period_lp.problem, hours.by_stress()
        ends = (
            np.arange(1, len(order) + 1)
            if len(order) <= 12
            else np.ceil(np.multiply(_GROUP_ENDS, len(order)))
        )
        self.groups = [order[start:end] for start, end in pairwise(np.unique(np.append(0, ends)).astype(int))]
        sizes, self._order = [len(group) for group in self.groups], order
        self.stressed = np.cumsum(sizes) <= np.ceil(_STRESSED * len(order))
        self._group_of = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(order)]
        self._solver, self._factors = PeriodSolver(period_lp), period_lp.factors(hours)
        self._prices = np.array([period_lp.prices(hours, year) for year in range(problem.years)])
        self._unserved = (period_lp.quantity("demand")[0] - period_lp.quantity("served")[0]).sum(axis=0)
        shape = problem.years, len(hours)
        self._bases = np.zeros((*shape, period_lp.column_count + period_lp.row_count), dtype=np.int8)
        self._has_basis = np.zeros(shape, dtype=bool)
        self._is_touched = np.zeros((problem.years, len(sizes)), dtype=bool)
        self._touched_at = np.zeros((*self._is_touched.shape, len(problem.sites)))
        self.sheds = np.zeros(shape, dtype=bool)
        self.planes = np.zeros((*shape, len(problem.sites) + 1))
        """By year and period: the latest plane below one occurrence's cost. Slope by site, then constant."""

    def linearise(self, fleets: np.ndarray, wanted: np.ndarray) -> None:
        """Renew the wanted planes, so that they touch the cost at `fleets`. Both are by year and group."""
        shares = fleets / np.maximum(self.period_lp.problem.max_units, 1)
        moved = np.where(self._is_touched, np.abs(shares - self._touched_at).sum(axis=2), np.inf)
        due = wanted & (moved > 0)
        # Where the fleet has moved far, the year before is a nearer start than the same year was.
        from_before = np.abs(np.diff(shares, axis=0, prepend=0)).sum(axis=2) + _YEAR_APART
        follows = np.roll(due, 1, axis=0) & (from_before < moved)
        follows[0] = False
        positions, all_years = np.nonzero(due[:, self._group_of[self._order]].T)

        def work(points: np.ndarray) -> None:
            years, periods = all_years[points], self._order[positions[points]]
            cost, own = (
                self._prices[years, periods] @ self.period_lp.charged,
                (years, self._group_of[periods]),
            )
            planes, values = self._solve(years, periods, fleets[own], cost, follows[own])
            self.planes[years, periods], self.sheds[years, periods] = planes, values @ self._unserved > 1e-6

        if len(positions):
            self._prime(int(np.nonzero(due)[0][0]), fleets[due][0])
            in_threads(work, self._batches(positions), self.threads)
            self._touched_at[due], self._is_touched[due] = shares[due], True

    def minimise(self, year: int, fleet: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For other costs, by period: planes below the least cost, and the columns' values."""

        def work(periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._solve(np.full(len(periods), year), periods, fleet, cost[periods], False)

        self._prime(year, fleet)
        parts = in_threads(work, self._batches(np.arange(len(self.hours))), self.threads)
        return np.vstack([planes for planes, _ in parts]), np.vstack([values for _, values in parts])

    def dispatch(self, year: int, fleet: np.ndarray, added_cost: Any = 0) -> Dispatch:
        def work(periods: np.ndarray) -> Dispatch:
            part, self._bases[year, periods] = dispatch_periods(
                self._solver, self.hours.take(periods), year, fleet, added_cost, self._starts(year, periods)
            )
            self._has_basis[year, periods] = True
            return part

        self._prime(year, fleet)
        return joined(in_threads(work, self._batches(np.arange(len(self.hours))), self.threads), self.hours)

    def _batches(self, periods: np.ndarray) -> list[np.ndarray]:
        """Positions in a sorted list of periods. All that are the same stay together."""
        size = max(1, _COLUMNS_PER_BATCH // self.period_lp.column_count)
        starts = np.unique(np.searchsorted(periods, periods[::size]))
        return np.split(np.arange(len(periods)), starts[1:])

    def _prime(self, year: int, fleet: np.ndarray) -> None:
        """A solve from nothing is dear, so all periods start from the basis of a middling one."""
        if not self._has_basis.any():
            middling = self._order[[len(self._order) // 3]]
            ceilings = self.period_lp.ceilings(self._factors[middling], year, fleet)
            self._bases[:] = self._solver.walk(
                self._prices[year, middling] @ self.period_lp.charged, ceilings
            ).bases

    def _starts(self, years: int | np.ndarray, periods: np.ndarray) -> np.ndarray:
        """Each period's basis in its own year, or else in the nearest that has one."""
        distance = np.abs(np.arange(len(self._bases))[:, None] - years)
        return self._bases[np.where(self._has_basis[:, periods], distance, np.inf).argmin(axis=0), periods]

    def _solve(
        self, years: np.ndarray, periods: np.ndarray, fleet: np.ndarray, cost: np.ndarray, follows: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fleet moves only upper bounds, so the reduced costs at those bounds are the slope."""
        period_lp, factors = self.period_lp, self._factors[periods]
        ceilings = period_lp.ceilings(factors, years, fleet)
        solved = self._solver.solve(cost, ceilings, self._starts(years, periods), follows)
        self._bases[years, periods], self._has_basis[years, periods] = solved.bases, True
        duals = np.minimum(solved.duals[:, period_lp.capped], 0)
        without_units = factors * period_lp.base[years]
        constants = (cost * solved.values).sum(axis=1) + (duals * (without_units - ceilings)).sum(axis=1)
        return np.column_stack([(duals * factors) @ period_lp.per_unit, constants]), solved.values
