"""The recourse problem, or second stage: one operating LP for each year and period, at a fixed fleet x.

    q(x) = minimum of cost . v  subject to the network's rows and  v <= factor * (base + per_unit x)

The fleet moves only upper bounds. So if d holds the reduced costs at those bounds, (d * factor) per_unit is a
subgradient of q, and q(x') >= q(x) + subgradient . (x' - x) is the period's Benders cut. Load can always be
shed, so each period has a solution for every fleet. If that solution needs something forbidden, the least
such amount is a convex function of the fleet too, and its plane is a feasibility cut.
"""

import hashlib
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...formulation.period_lp import PeriodLp
from ...inputs.hours import OperatingPeriods
from ..threads import in_threads
from .dispatch import Dispatch, dispatch_periods, joined
from .periods import PeriodSolver
from .products import by_period

# Where the groups end, as shares of the periods from the most stressed down. The cost of stressed hours
# has sharp kinks, which small groups follow with fewer cuts.
_GROUP_ENDS = (0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.75, 1)
# Up to this many periods, each is a group of its own, since the master stays small anyway.
_MOST_UNGROUPED = 12
# The share of the periods that count as stressed. Load is shed there first, so they are solved at every step.
_STRESSED = 0.08
# Less unserved load than this is the LP's numerical noise.
_LEAST_SHED_MW = 1e-6
LEAST_FORBIDDEN_MW = 1e-6
"""A smaller amount of what is forbidden is numerical noise too."""
# The first basis is that of the period 1/3 down the order of stress, near both the peaks and the bulk.
_TYPICAL_PART = 3
# Work is cut into this many batches, to keep all threads busy. Each has enough columns to hide the cost of a
# call, and few enough to stay in the processor's cache.
_BATCHES = 8
_COLUMNS_PER_BATCH = 25_000, 120_000
# In choosing the nearest basis, a year's load growth counts as this many sites going from no units to all.
_YEAR_APART = 0.3


class Recourse:
    """Every year and period keeps its own basis, so results do not depend on the number of threads."""

    def __init__(self, period_lp: PeriodLp, hours: OperatingPeriods, threads: int) -> None:
        self.period_lp, self.hours, self.threads = period_lp, hours, threads
        problem, order = period_lp.problem, hours.by_stress(period_lp.operation.problem)
        ends = (
            np.arange(1, len(order) + 1)
            if len(order) <= _MOST_UNGROUPED
            else np.ceil(np.multiply(_GROUP_ENDS, len(order)))
        )
        self.groups = [order[start:end] for start, end in pairwise(np.unique(np.append(0, ends)).astype(int))]
        sizes, self._order = [len(group) for group in self.groups], order
        self.stressed = np.cumsum(sizes) <= np.ceil(_STRESSED * len(order))
        self._group_of = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(order)]
        self._solver, self._profiles = PeriodSolver(period_lp), dict[int, np.ndarray]()
        self._prices = np.array([period_lp.prices(hours, year) for year in range(problem.years)])
        self._unserved = period_lp.summed("demand") - period_lp.summed("served") + period_lp.forbidden
        shape = problem.years, len(hours)
        self._bases = np.zeros((*shape, period_lp.column_count + period_lp.row_count), dtype=np.int8)
        self._has_basis = np.zeros(shape, dtype=bool)
        self._is_linearised = np.zeros((problem.years, len(sizes)), dtype=bool)
        self._linearised_at = np.zeros((*self._is_linearised.shape, len(problem.sites)))
        self.sheds = np.zeros(shape, dtype=bool)
        self.planes = np.zeros((*shape, len(problem.sites) + 1))
        """By year and period: the latest cut on one occurrence's cost, as slopes by site and a constant."""
        self.feasibility_planes = np.zeros(self.planes.shape if period_lp.forbidden.any() else (*shape, 0))
        """The same for the least forbidden amount. They are zero where nothing forbidden was needed."""

    def profiles(self, year: int) -> np.ndarray:
        if year not in self._profiles:
            self._profiles[year] = self.period_lp.profiles(self.hours, year)
        return self._profiles[year]

    @cached_property
    def twins(self) -> list[int]:
        """For each year, the first whose subproblems are the very same, as they are where nothing grows."""
        first: dict[bytes, int] = {}
        figures = (
            (self.period_lp.base[year], self._prices[year], self.profiles(year))
            for year in range(len(self._prices))
        )
        digests = (hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest() for arrays in figures)
        return [first.setdefault(digest, year) for year, digest in enumerate(digests)]

    def linearise(self, fleets: np.ndarray, wanted: np.ndarray) -> None:
        """Solve the `wanted` subproblems at `fleets`, and renew their cuts. Both are by year and group."""
        fleets = self.period_lp.interior(fleets.reshape(np.prod(wanted.shape), -1)).reshape(fleets.shape)
        forbidden = self.period_lp.forbidden
        shares = fleets / np.maximum(self.period_lp.problem.max_units, 1)
        moved = np.where(self._is_linearised, np.abs(shares - self._linearised_at).sum(axis=2), np.inf)
        renewed = wanted & (moved > 0)
        due, copies = self._without_repeats(renewed, fleets)
        # Where the fleet has moved far, the year before is a nearer start than the same year was.
        from_before = np.abs(np.diff(shares, axis=0, prepend=0)).sum(axis=2) + _YEAR_APART
        follows = np.roll(due, 1, axis=0) & (from_before < moved)
        follows[0] = False
        positions, all_years = np.nonzero(due[:, self._group_of[self._order]].T)

        def work(points: np.ndarray) -> None:
            years, periods = all_years[points], self._order[positions[points]]
            cost, own = (
                by_period(self.period_lp.charged, self._prices[years, periods]),
                (years, self._group_of[periods]),
            )
            planes, values = self._solve(years, periods, fleets[own], cost, follows[own])
            self.planes[years, periods] = planes
            self.sheds[years, periods] = values @ self._unserved > _LEAST_SHED_MW
            self.feasibility_planes[years, periods] = 0
            if (needy := values @ forbidden > LEAST_FORBIDDEN_MW).any():
                years, periods, cost = years[needy], periods[needy], np.tile(forbidden, (needy.sum(), 1))
                planes, values = self._solve(
                    years, periods, fleets[own][needy], cost, False, keep_bases=False
                )
                needy = values @ forbidden > LEAST_FORBIDDEN_MW
                self.feasibility_planes[years[needy], periods[needy]] = planes[needy]

        if len(positions):
            self._find_first_basis(int(np.nonzero(due)[0][0]), fleets[due][0])
            # A year without a basis borrows one from its period's other years, so those stay in its batch.
            periods = self._order[positions]
            is_alone = (
                self._has_basis[all_years, periods].all() & ~follows[all_years, self._group_of[periods]]
            )
            in_threads(work, self._batches(is_alone | (np.diff(positions, prepend=-1) > 0)), self.threads)
            for year, original, group in copies:
                for table in (self.planes, self.feasibility_planes, self.sheds):
                    table[year, self.groups[group]] = table[original, self.groups[group]]
            self._linearised_at[renewed], self._is_linearised[renewed] = shares[renewed], True

    def _without_repeats(
        self, due: np.ndarray, fleets: np.ndarray
    ) -> tuple[np.ndarray, list[tuple[int, int, int]]]:
        """What must be solved, and for each of the rest its year, the twin that has its solution, and its
        group.
        """
        due, first, copies = due.copy(), {}, []
        for year, group in np.argwhere(due).tolist():
            original = first.setdefault((self.twins[year], group, fleets[year, group].tobytes()), year)
            if original != year:
                due[year, group] = False
                copies.append((year, original, group))
        return due, copies

    def minimise(self, year: int, fleet: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve a year's periods with another objective. Returns their cuts and their columns' values."""

        def work(periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._solve(np.full(len(periods), year), periods, fleet, cost[periods], False)

        self.profiles(year)
        self._find_first_basis(year, fleet)
        parts = in_threads(work, self._batches(np.ones(len(self.hours), bool)), self.threads)
        return np.vstack([planes for planes, _ in parts]), np.vstack([values for _, values in parts])

    def dispatch(self, year: int, fleet: np.ndarray, added_cost: Any = 0) -> Dispatch:
        """The year's dispatch for reporting. `added_cost`, by period and column, steers it to a policy."""
        added_cost = np.broadcast_to(added_cost, (len(self.hours), self.period_lp.column_count))

        def work(periods: np.ndarray) -> Dispatch:
            part, self._bases[year, periods] = dispatch_periods(
                self._solver,
                self.hours.take(periods),
                year,
                fleet,
                added_cost[periods],
                self._starts(year, periods),
            )
            self._has_basis[year, periods] = True
            return part

        self._find_first_basis(year, fleet)
        return joined(
            in_threads(work, self._batches(np.ones(len(self.hours), bool)), self.threads), self.hours
        )

    def _batches(self, may_start: np.ndarray) -> list[np.ndarray]:
        """Split the positions of a list of subproblems into batches, which begin only where they
        `may_start`.
        """
        count, columns = len(may_start), self.period_lp.column_count
        size = max(1, int(np.clip(count * columns / _BATCHES, *_COLUMNS_PER_BATCH)) // columns)
        latest_start = np.maximum.accumulate(may_start * np.arange(count))
        return np.split(np.arange(count), np.unique(latest_start[::size])[1:])

    def _find_first_basis(self, year: int, fleet: np.ndarray) -> None:
        """A cold solve is slow, so all periods first start from the optimal basis of a typical one."""
        if not self._has_basis.any():
            typical = self._order[[len(self._order) // _TYPICAL_PART]]
            ceilings = self.period_lp.ceilings(
                self.period_lp.factors(self.profiles(year)[typical]), year, fleet
            )
            self._bases[:] = self._solver.walk(
                by_period(self.period_lp.charged, self._prices[year, typical]), ceilings
            ).bases

    def _starts(self, years: int | np.ndarray, periods: np.ndarray) -> np.ndarray:
        """Each period's basis in its own year, or else in the nearest that has one."""
        distance = np.abs(np.arange(len(self._bases))[:, None] - years)
        return self._bases[np.where(self._has_basis[:, periods], distance, np.inf).argmin(axis=0), periods]

    def _solve(
        self,
        years: np.ndarray,
        periods: np.ndarray,
        fleet: np.ndarray,
        cost: np.ndarray,
        follows: Any,
        *,
        keep_bases: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve these subproblems. Returns their cuts and their columns' values."""
        period_lp = self.period_lp
        profiles = [
            self._profiles[year][period] for year, period in zip(years.tolist(), periods, strict=True)
        ]
        factors = period_lp.factors(np.array(profiles))
        ceilings = period_lp.ceilings(factors, years, fleet)
        solved = self._solver.solve(cost, ceilings, self._starts(years, periods), follows)
        if keep_bases:
            self._bases[years, periods], self._has_basis[years, periods] = solved.bases, True
        duals = np.minimum(solved.duals[:, period_lp.capped], np.where(period_lp.exact, np.inf, 0))
        without_units = factors * period_lp.base[years]
        constants = np.vecdot(cost, solved.values) + np.vecdot(duals, without_units - ceilings)
        return np.column_stack([(duals * factors) @ period_lp.per_unit, constants]), solved.values
