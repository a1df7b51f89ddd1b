"""Plans some periods at once: jointly, or hierarchically as the baseline does."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from ...common.highs import solve_model
from .books import Books
from .model import YardModel, transfer_options
from .problem import TIME_TOLERANCE_H, Route, Transfer, Workload, Yard, node_loads
from .timetable import finish_h, longest_queue, timetable

VALID_REPAIRS = 3
REPAIR_STEPS_PER_PERIOD = 15
# The share of the time left that one solve may take, so that a repair can still follow it.
SOLVE_SHARE = 0.7
# Limits on work, unlike limits on time, give the same plan on every machine.
QUICK = {"mip_max_nodes": 200, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
BASELINE_GAP = 0.01


@dataclass(frozen=True)
class Search:
    yard: Yard
    routes: list[Route]
    gap: float
    deadline: float
    """On the clock of `time.monotonic`."""
    options: dict[str, Any] = field(default_factory=dict)
    first_only: bool = False
    """Only the first period is carried out, so only it needs a timetable."""

    @property
    def remaining_s(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def with_share(self, share: float) -> "Search":
        return replace(self, deadline=time.monotonic() + share * self.remaining_s)

    def joint(
        self,
        workload: Workload,
        start: list[Transfer],
        on_bound: Callable[[float | None], None] = lambda _: None,
    ) -> tuple[list[Transfer], float | None]:
        """A timed plan no dearer than the timed plan `start`, and a bound."""
        return self._repaired(workload, transfer_options(self.yard, workload, self.routes), start, on_bound)

    def hierarchical(self, workload: Workload) -> list[Transfer]:
        """Allocate the areas with the belts ignored, then move as much of that as the belts allow."""
        quick = replace(self, gap=BASELINE_GAP, options=QUICK)
        direct = sorted({Route((route.source, route.target), 0.0, math.inf) for route in self.routes})
        allocation = YardModel(
            self.yard, workload, transfer_options(self.yard, workload, direct), belts=False
        )
        allocation.start_from([])
        quick._solve(allocation)
        flows = {
            (each.period, each.material, *each.route.nodes): each.lots for each in allocation.transfers()
        }
        options = [
            replace(each, lots=min(each.lots, flows[key]))
            for each in transfer_options(self.yard, workload, self.routes)
            if (key := (each.period, each.material, each.route.source, each.route.target)) in flows
        ]
        return quick._repaired(workload, options, [], lambda _: None)[0]

    def _solve(
        self, model: YardModel, on_bound: Callable[[float | None], None] = lambda _: None
    ) -> float | None:
        return solve_model(
            model.model,
            gap=self.gap,
            time_limit_s=SOLVE_SHARE * self.remaining_s,
            warm_start=True,
            options=self.options,
            on_bounds=lambda _, bound: on_bound(bound),
        ).bound

    def _repaired(
        self,
        workload: Workload,
        options: list[Transfer],
        start: list[Transfer],
        on_bound: Callable[[float | None], None],
    ) -> tuple[list[Transfer], float | None]:
        """Solve, and while a timetable overruns, tighten the model and solve again.

        Rows that every timetable obeys come first, since the bound still holds with them. After those,
        the nodes get fewer hours, which may rule out plans that fit.
        """
        model = YardModel(self.yard, workload, options)
        model.start_from(start)
        bounds, plans = [self._solve(model, on_bound)], []
        for repairs in count():
            fitted, overrun = self._fitted(workload, model.transfers())
            plans.append(fitted)
            if not overrun or not self.remaining_s:
                break
            valid = self._add_queues(model, overrun) and len(bounds) == repairs + 1 <= VALID_REPAIRS
            if not valid:
                self._lower_hours(model, overrun)
            model.start_from([each for each in fitted if each.period < min(overrun)])
            bound = self._solve(model)
            bounds += [bound] if valid else []
        bound = max((each for each in bounds if each is not None), default=None)
        if self.first_only:
            return plans[-1], bound
        return min([*reversed(plans), start], key=lambda plan: Books(self.yard, workload, plan).cost), bound

    def _add_queues(self, model: YardModel, overrun: dict[int, list[Transfer]]) -> bool:
        added = False
        for queue in map(longest_queue, overrun.values()):
            if sum(each.duration_h for each in queue) > self.yard.period_h + TIME_TOLERANCE_H:
                model.take_turns([each.route for each in queue])
                added = True
        return added

    def _lower_hours(self, model: YardModel, overrun: dict[int, list[Transfer]]) -> None:
        """By whole steps, to just below the busiest node: any more hours would give the same plan again."""
        step_h = self.yard.period_h / REPAIR_STEPS_PER_PERIOD
        for period, timed in overrun.items():
            hours = model.model.hours[period]
            steps = math.ceil((max(node_loads(timed).values()) - TIME_TOLERANCE_H) / step_h) - 1
            hours.value = max(min(steps * step_h, hours.value - step_h), 0)

    def _fitted(
        self, workload: Workload, transfers: list[Transfer]
    ) -> tuple[list[Transfer], dict[int, list[Transfer]]]:
        """A valid timed plan, and the whole timetables of the periods that overran.

        Transfers that end too late are cut short, and so are those that relied on them.
        """
        fitted, overrun = [], {}
        for period in workload.periods[: 1 if self.first_only else None]:
            wanted = _possible(self.yard, workload, [each for each in transfers if each.period == period])
            timed = timetable(wanted, workload.opening, SOLVE_SHARE * self.remaining_s)
            if finish_h(timed) > self.yard.period_h + TIME_TOLERANCE_H:
                overrun[period] = timed
                in_time = (each.cut_to(self.yard.period_h) for each in timed)
                timed = [each for each in in_time if each.lots > 0]
            fitted += timed
            workload = workload.after_first(timed)
        return fitted, overrun


def _possible(yard: Yard, workload: Workload, transfers: list[Transfer]) -> list[Transfer]:
    """One period's transfers, cut to the room and the stock that are there. Deliveries go first."""
    stock, kept = workload.opening.copy(), []
    for each in sorted(transfers, key=lambda each: each.route.source in yard.areas):
        source, target = each.route.source, each.route.target
        if target in yard.areas:
            other = any(node == target and material != each.material for node, material in +stock)
            lots = (
                0
                if other
                else min(each.lots, yard.areas[target].capacity_lots - stock[target, each.material])
            )
        else:
            lots = min(each.lots, stock[source, each.material])
        if lots > 0:
            kept.append(replace(each, lots=lots))
            stock[source, each.material] -= lots
            stock[target, each.material] += lots
    return kept
