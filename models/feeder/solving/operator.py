"""The scenarios of every year, dispatched for a fleet: their cost, and how it changes with the fleet."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..hours import Hours
from ..operation import Operation
from .dispatch import Dispatch, Lane, batch_width, joined

# Where the groups end, as shares of the periods from the most stressed down. The cost of stressed hours
# has sharp kinks, which small groups follow with fewer cuts.
_GROUP_ENDS = (0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.75, 1)
_STRESSED = 0.08

T = TypeVar("T")


def in_threads(work: Callable[[Any], T], items: Iterable[Any], threads: int) -> list[T]:
    """HiGHS releases the interpreter's lock, so threads with their own instances run side by side."""
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


@dataclass(frozen=True)
class _Batch:
    groups: np.ndarray
    periods: np.ndarray
    hours: Hours
    factors: np.ndarray
    lane: Lane
    touched_at: dict[int, bytes] = field(default_factory=dict)


class Operator:
    """Each batch of periods has its own lane, so results do not depend on the number of threads."""

    def __init__(self, operation: Operation, hours: Hours, threads: int) -> None:
        self.operation, self.hours, self.threads = operation, hours, threads
        order = hours.by_stress()
        ends = (
            np.arange(1, len(order) + 1)
            if len(order) <= 12
            else np.ceil(np.multiply(_GROUP_ENDS, len(order)))
        )
        self.groups = [order[start:end] for start, end in pairwise(np.unique(np.append(0, ends)).astype(int))]
        self.stressed = np.cumsum([len(group) for group in self.groups]) <= np.ceil(_STRESSED * len(order))
        group_of = np.repeat(np.arange(len(self.groups)), [len(group) for group in self.groups])
        width = min(batch_width(operation), -(-len(order) // 2))
        # Few periods share lanes across groups. Many do not, so that a group can be left out.
        runs = (
            [np.arange(len(order))]
            if len(order) <= 2 * width
            else [np.flatnonzero(group_of == group) for group in range(len(self.groups))]
        )
        self._batches = []
        for run in runs:
            for positions in np.array_split(run, -(-len(run) // width)):
                periods, groups = order[positions], np.unique(group_of[positions])
                part = hours.take(periods)
                self._batches.append(
                    _Batch(groups, periods, part, operation.factors(part), Lane(operation, len(periods)))
                )
        # The widest go first, so that the threads finish together.
        self._batches.sort(key=lambda batch: -len(batch.periods))
        problem = operation.problem
        self._unserved = (operation.quantity("demand")[0] - operation.quantity("served")[0]).sum(axis=0)
        self._primed = False
        self.sheds = np.zeros((problem.years, len(hours)), dtype=bool)
        self.planes = np.zeros((problem.years, len(hours), len(problem.sites) + 1))
        """By year and period: the latest plane below one occurrence's cost. Slope by site, then constant."""

    def linearise(self, fleet: np.ndarray, wanted: np.ndarray) -> None:
        """Renew the planes of the wanted years and groups, so that they touch the cost at `fleet`."""

        def work(batch: _Batch) -> None:
            for year in np.flatnonzero(wanted[:, batch.groups].any(axis=1)).tolist():
                if batch.touched_at.get(year) != fleet[year].tobytes():
                    cost = self.operation.costs(batch.hours, year)
                    self.planes[year, batch.periods], values = self._solve(batch, year, fleet[year], cost)
                    self.sheds[year, batch.periods] = values @ self._unserved > 1e-6
                    batch.touched_at[year] = fleet[year].tobytes()

        self._prime(0, fleet[0])
        in_threads(work, [batch for batch in self._batches if wanted[:, batch.groups].any()], self.threads)

    def minimise(self, year: int, fleet: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For other costs, by period: planes below the least cost, and the columns' values."""
        parts = in_threads(
            lambda batch: self._solve(batch, year, fleet, cost[batch.periods]), self._batches, self.threads
        )
        return self._in_order([planes for planes, _ in parts]), self._in_order(
            [values for _, values in parts]
        )

    def dispatch(self, year: int, fleet: np.ndarray, added_cost: Any = 0) -> Dispatch:
        self._prime(year, fleet)
        parts = in_threads(
            lambda batch: batch.lane.dispatch(batch.hours, year, fleet, added_cost),
            self._batches,
            self.threads,
        )
        return joined(parts, self.hours, [batch.periods for batch in self._batches])

    def _prime(self, year: int, fleet: np.ndarray) -> None:
        """A cold solve is dear, so only one lane of each width makes one, and the others start from it."""
        if self._primed:
            return
        self._primed, first = True, {}
        for batch in self._batches:
            if (width := len(batch.periods)) in first:
                batch.lane.start_like(first[width])
            elif sum(len(each.periods) == width for each in self._batches) > 2:
                self._solve(batch, year, fleet, self.operation.costs(batch.hours, year))
                first[width] = batch.lane

    def _solve(
        self, batch: _Batch, year: int, fleet: np.ndarray, cost: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fleet moves only upper bounds, so the reduced costs at those bounds are the slope."""
        operation, lane = self.operation, batch.lane
        ceilings = operation.ceilings(batch.factors, year, fleet)
        solution = lane.solve(year, cost, ceilings)
        values = lane.by_period(solution.col_value)
        duals = np.minimum(lane.by_period(solution.col_dual)[:, operation.capped], 0)
        without_units = batch.factors * operation.base[year]
        constants = (cost * values).sum(axis=1) + (duals * (without_units - ceilings)).sum(axis=1)
        return np.column_stack([(duals * batch.factors) @ operation.per_unit, constants]), values

    def _in_order(self, by_batch: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(by_batch)[np.argsort(np.concatenate([each.periods for each in self._batches]))]
