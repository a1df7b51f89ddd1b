"""Start bases for many days, put together from single hours.

Storage links a day's hours, and a pivot across hours costs several times as much as one within an hour. So
the linking rows are first given prices in place of their limits (Lagrangian relaxation). The hours are then
independent, and can be solved in an order in which each is like the one before, whichever day it belongs to.
The nearer the prices are to the rows' true duals, the fewer pivots a whole day then needs. Its optimal cost
does not depend on them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ....common.highs import Matrices
from ...formulation.period_lp import PeriodLp
from ...inputs.hours import OperatingPeriods
from ..threads import in_threads
from .dispatch import Dispatch, costs_and_ceilings
from .optimality import BASIC
from .periods import BatchSolver
from .products import by_period

# Storage is at full power once an hour's price differs from that of stored energy by this share. In ordering
# the hours, that share is cut into so many cells.
_PRICE_BAND = 0.15
_PRICE_CELLS = 12


def _linking_rows_and_columns(period_lp: PeriodLp) -> tuple[np.ndarray, np.ndarray]:
    """The rows that hold a column of another hour, and all columns in those rows."""
    entries, hour_of = period_lp.matrices.matrix.tocoo(), period_lp.hour_of
    links = np.unique(entries.row[hour_of[entries.col] != hour_of[period_lp.column_count + entries.row]])
    return links, np.unique(entries.col[np.isin(entries.row, links)])


class DayStarts:
    """For one fleet's years in turn. Each takes its prices from the duals of the year before."""

    def __init__(
        self, period_lp: PeriodLp, days: OperatingPeriods, parts: list[np.ndarray], threads: int
    ) -> None:
        """`parts` are the runs of days that are solved at a time."""
        self._period_lp, self._days, self._parts, self._threads = period_lp, days, parts, threads
        period, hour_of = period_lp.matrices, period_lp.hour_of
        self._links, self._columns = _linking_rows_and_columns(period_lp)
        self._linking = sparse.csr_array(period.matrix[self._links])
        self._is_priced = (period.row_lower == period.row_upper)[self._links]
        unlinked = replace(period, row_lower=period.row_lower.copy(), row_upper=period.row_upper.copy())
        unlinked.row_lower[self._links], unlinked.row_upper[self._links] = -np.inf, np.inf
        self._solver = BatchSolver(unlinked, period_lp.segments, period_lp.capped, period_lp.exact)
        own = np.setdiff1d(np.arange(len(hour_of)), period_lp.column_count + self._links)
        self._by_hour = own[np.argsort(hour_of[own], kind="stable")].reshape(days.hours_per_period, -1)
        """The places of each hour's columns, and then of its rows."""
        self._first_basis: np.ndarray | None = None
        self._prices, self._duals = np.zeros((2, len(days), len(self._links)))
        """By day and linking row."""
        self._level: np.ndarray | None = None

    @staticmethod
    def suits(period_lp: PeriodLp) -> bool:
        """Whether a period's hours are linked, and all stated alike."""
        (links, columns), first_row = _linking_rows_and_columns(period_lp), period_lp.column_count
        hour_of = period_lp.hour_of
        sets = hour_of[:first_row], hour_of[first_row:], hour_of[first_row + links], hour_of[columns]
        return len(links) > 0 and not any(
            np.ptp(np.bincount(each, minlength=hour_of.max() + 1)) for each in sets
        )

    def bases(self, year: int, fleet: np.ndarray, added_cost: Any) -> np.ndarray:
        """By day. They belong to the costs with `offset`. `added_cost` is by column."""
        period_lp, days = self._period_lp, self._days
        imported = period_lp.quantity("imported")[0]
        energy = period_lp.prices(days, year) @ (imported @ period_lp.charged).T
        energy += imported @ np.broadcast_to(added_cost, period_lp.column_count)
        level = np.abs(energy).mean(axis=1, keepdims=True) + 1e-9
        if self._level is None:
            self._duals = self._price_takers_duals(year, fleet, energy)
        self._prices = self._is_priced * self._duals * (1 if self._level is None else level / self._level)
        self._level = level
        order = days.hours_in_order(period_lp.problem, self._price_cells(energy))
        # Each hour of a made-up day follows the same hour of the made-up day before.
        order = order.reshape(days.hours_per_period, -1).T
        made_up = replace(days, series={name: each.ravel()[order] for name, each in days.series.items()})
        columns = self._columns[np.argsort(period_lp.hour_of[self._columns], kind="stable")]
        offsets = (-self._prices @ self._linking[:, columns]).reshape(order.size, -1)[order]
        found = np.empty((order.size, self._by_hour.shape[1]), np.int8)

        def solve(part: np.ndarray) -> np.ndarray:
            cost, ceilings = costs_and_ceilings(period_lp, made_up.take(part), year, fleet, added_cost)
            cost[:, columns] += offsets[part].reshape(len(part), -1)
            bases = self._solver.walk(cost, ceilings, self._first_basis).bases
            found[order[part]] = bases[:, self._by_hour]
            return bases[0]

        if self._first_basis is None:
            self._first_basis = solve(self._parts[0][:1])
        in_threads(solve, self._parts, self._threads)
        bases = np.full((len(days), len(period_lp.hour_of)), BASIC, np.int8)
        bases[:, self._by_hour] = found.reshape(len(days), *self._by_hour.shape)
        return bases

    def offset(self, part: np.ndarray) -> np.ndarray:
        """By day and column: the prices as costs. They add a constant wherever the linking rows hold."""
        return by_period(sparse.csr_array(self._linking.T), -self._prices[part])

    def learn(self, part: np.ndarray, dispatch: Dispatch) -> None:
        self._duals[part] = self._prices[part] + dispatch.duals[:, self._period_lp.column_count + self._links]

    def _price_takers_duals(self, year: int, fleet: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """Of the linking rows alone, if all that their columns feed in were worth the price of energy."""
        period_lp, period = self._period_lp, self._period_lp.matrices
        columns, links = self._columns, self._links
        is_own = np.isin(period_lp.capped, columns)
        storage = Matrices(
            cost=np.zeros(len(columns)),
            offset=0,
            matrix=sparse.csr_array(self._linking[:, columns]),
            row_lower=period.row_lower[links],
            row_upper=period.row_upper[links],
            lower=period.lower[columns],
            upper=period.upper[columns],
            integer=np.zeros(len(columns), bool),
        )
        capped = np.searchsorted(columns, period_lp.capped[is_own])
        cost = period_lp.prices(self._days, year) @ period_lp.charged[columns].T
        cost -= energy @ period_lp.quantity("active")[0][:, columns]
        ceilings = period_lp.ceilings(period_lp.factors(period_lp.profiles(self._days, year)), year, fleet)
        solver = BatchSolver(storage, [], capped, period_lp.exact[is_own])
        return solver.walk(cost, ceilings[:, is_own]).duals[:, len(columns) :]

    def _price_cells(self, energy: np.ndarray) -> np.ndarray:
        """By day and hour: how hard storage is likely to charge or discharge."""
        of_link = self._period_lp.hour_of[self._period_lp.column_count + self._links]
        in_hour = of_link[:, None] == np.arange(energy.shape[1])
        stored = np.abs(self._prices) @ in_hour / np.maximum(in_hour.sum(axis=0), 1)
        return np.round(_PRICE_CELLS * np.clip((energy / (stored + 1e-9) - 1) / _PRICE_BAND, -1, 1))
