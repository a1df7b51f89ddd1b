"""The scenarios of every year, dispatched for a fleet: their cost, and how it changes with the fleet."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..hours import Hours
from ..operation import Operation
from .dispatch import Dispatch, Lane, batch_width, joined

# Where the groups end, as shares of the periods from the most stressed down. The cost of stressed hours
# has sharp kinks, which small groups follow with fewer cuts.
_GROUP_ENDS = (0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.75, 1)

T = TypeVar("T")


def in_threads(work: Callable[[Any], T], items: Iterable[Any], threads: int) -> list[T]:
    """HiGHS releases the interpreter's lock, so threads with their own instances run side by side."""
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


@dataclass(frozen=True)
class _Batch:
    group: int
    periods: np.ndarray
    hours: Hours
    factors: np.ndarray
    lane: Lane


class Operator:
    """Each batch of periods has its own lane, so results do not depend on the number of threads."""

    def __init__(self, operation: Operation, hours: Hours, threads: int) -> None:
        self.operation, self.hours, self.threads = operation, hours, threads
        order = np.argsort(-hours.stress(), kind="stable")
        ends = (
            np.arange(1, len(order) + 1)
            if len(order) <= 12
            else np.ceil(np.multiply(_GROUP_ENDS, len(order)))
        )
        self.groups = [order[start:end] for start, end in pairwise(np.unique([0, *ends]).astype(int))]
        self._batches = []
        for group, members in enumerate(self.groups):
            for periods in np.array_split(members, -(-len(members) // batch_width(operation))):
                part = hours.take(periods)
                lane = Lane(operation, len(periods))
                self._batches.append(_Batch(group, periods, part, operation.factors(part), lane))
        # The widest go first, so that the threads finish together.
        self._batches.sort(key=lambda batch: -len(batch.periods))
        problem = operation.problem
        self.planes = np.zeros((problem.years, len(hours), len(problem.sites) + 1))
        """By year and period: the latest plane below one occurrence's cost. Slope by site, then constant."""
        self.periods_solved = 0

    def linearise(self, fleet: np.ndarray, wanted: np.ndarray) -> None:
        """Renew the planes of the wanted years and groups, so that they touch the cost at `fleet`."""

        def work(batch: _Batch) -> None:
            for year in np.flatnonzero(wanted[:, batch.group]):
                cost = self.operation.costs(batch.hours, year)
                self.planes[year, batch.periods] = self._solve(batch, year, fleet[year], cost)[0]

        in_threads(work, self._batches, self.threads)
        self.periods_solved += int(wanted.sum(axis=0) @ [len(group) for group in self.groups])

    def minimise(self, year: int, fleet: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For other costs, by period: planes below the least cost, and the columns' values."""
        parts = in_threads(
            lambda batch: self._solve(batch, year, fleet, cost[batch.periods]), self._batches, self.threads
        )
        return self._in_order([planes for planes, _ in parts]), self._in_order(
            [values for _, values in parts]
        )

    def dispatch(self, year: int, fleet: np.ndarray, added_cost: Any = 0) -> Dispatch:
        parts = in_threads(
            lambda batch: batch.lane.dispatch(batch.hours, year, fleet, added_cost),
            self._batches,
            self.threads,
        )
        return joined(parts, self.hours, [batch.periods for batch in self._batches])

    def _solve(
        self, batch: _Batch, year: int, fleet: np.ndarray, cost: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fleet moves only upper bounds, so the reduced costs at those bounds are the slope."""
        operation, lane = self.operation, batch.lane
        solution = lane.solve(year, cost, operation.ceilings(batch.factors, year, fleet))
        values = lane.by_period(solution.col_value)
        at_ceiling = np.minimum(lane.by_period(solution.col_dual)[:, operation.capped], 0)
        slopes = (at_ceiling * batch.factors) @ operation.per_unit
        return np.column_stack([slopes, (cost * values).sum(axis=1) - slopes @ fleet]), values

    def _in_order(self, by_batch: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(by_batch)[np.argsort(np.concatenate([each.periods for each in self._batches]))]
