"""Storage allocation and routing as one MILP.

An *option* is a transfer with the most lots that it could carry. Indices: `n` an option, `t` a period,
`k` an area, `j` a berth, `i` a material.
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product
from typing import Any

import pyomo.environ as pyo

from .books import Books
from .problem import Route, Transfer, Workload, Yard


def _supplied(workload: Workload, period: int) -> Counter[tuple[str, str]]:
    """The opening stock and all that has arrived by a period, by node and material."""
    lots = workload.opening.copy()
    for (when, berth, material), arrived in workload.arrivals.items():
        if workload.periods[0] <= when <= period:
            lots[berth, material] += arrived
    return lots


def transfer_options(yard: Yard, workload: Workload, routes: list[Route]) -> list[Transfer]:
    options = []
    for period in workload.periods:
        supplied = _supplied(workload, period)
        for material, route in product(sorted({material for _, material in supplied}), routes):
            if route.target in yard.areas:
                lots = min(yard.areas[route.target].capacity_lots, supplied[route.source, material])
            else:
                lots = min(
                    yard.areas[route.source].capacity_lots, workload.demand[period, route.target, material]
                )
            if lots and (option := Transfer(period, material, route, lots).cut_to(yard.period_h)).lots > 0:
                options.append(option)
    return options


class YardModel:
    """Without `belts`, transfers take no time and cost nothing: that is the allocation problem alone."""

    def __init__(
        self, yard: Yard, workload: Workload, options: list[Transfer], *, belts: bool = True
    ) -> None:
        self.yard, self.workload, self.options = yard, workload, options
        self.into, self.out_of = defaultdict(list), defaultdict(list)
        for n, each in enumerate(options):
            self.into[each.period, each.route.target, each.material].append(n)
            self.out_of[each.period, each.route.source, each.material].append(n)
        periods = workload.periods
        supplied = _supplied(workload, periods[-1])
        self.materials = sorted({material for _, material in supplied})
        places = sorted({*supplied, *product(yard.areas, self.materials)})
        model: Any = pyo.ConcreteModel()
        self.model = model
        numbers = range(len(options))
        model.lots = pyo.Var(numbers, domain=pyo.Integers, bounds=lambda _, n: (0, options[n].lots))
        model.used = pyo.Var(numbers, domain=pyo.Binary)
        model.given = pyo.Var(periods, list(yard.areas), self.materials, domain=pyo.Binary)
        model.stock = pyo.Var([(t, *place) for t in periods for place in places], bounds=(0, None))
        model.short = pyo.Var([key for key in workload.demand if key[0] in periods], bounds=(0, None))
        model.hours = pyo.Param(periods, initialize=yard.period_h, mutable=True)
        model.rows = pyo.ConstraintList()
        self.duration_h = [self._duration_h(n) if belts else 0 for n in numbers]
        self._balances()
        self._areas()
        self._whole_areas()
        if belts:
            self._routes()
            self._node_hours()
        self._cost()

    def _duration_h(self, n: int) -> Any:
        route = self.options[n].route
        return route.lead_h * self.model.used[n] + self.model.lots[n] / route.lots_per_h

    def _lots(self, numbers: list[int]) -> Any:
        return sum(self.model.lots[n] for n in numbers)

    def _opening(self, t: int, node: str, i: str) -> Any:
        first = t == self.workload.periods[0]
        return self.workload.opening[node, i] if first else self.model.stock[t - 1, node, i]

    def _balances(self) -> None:
        """stock = opening + arrivals + lots in - lots out; at a plant, lots in + short = demand"""
        for at, stock in self.model.stock.items():
            gained = self.workload.arrivals[at] + self._lots(self.into[at]) - self._lots(self.out_of[at])
            self.model.rows.add(stock == self._opening(*at) + gained)
        for at, short in self.model.short.items():
            self.model.rows.add(self._lots(self.into[at]) + short == self.workload.demand[at])

    def _areas(self) -> None:
        """opening + lots in <= capacity given, and an area is given to one material at most"""
        model = self.model
        for t in self.workload.periods:
            supplied = _supplied(self.workload, t)
            most = {i: sum(lots for (_, of), lots in supplied.items() if of == i) for i in self.materials}
            for k, area in self.yard.areas.items():
                for i in self.materials:
                    held = self._opening(t, k, i) + self._lots(self.into[t, k, i])
                    model.rows.add(
                        held - max(min(area.capacity_lots, most[i]), 1) * model.given[t, k, i] <= 0
                    )
                if self.materials:
                    model.rows.add(sum(model.given[t, k, i] for i in self.materials) <= 1)

    def _whole_areas(self) -> None:
        """Areas come whole. This cuts off no plan, but much of the relaxation.

        With m lots supplied and not yet called for, and areas of at most c lots, c areas + aboard >= m.
        Rounding gives r areas + aboard >= r ceil(m / c), where r is what the last area would hold.
        """
        model, workload = self.model, self.workload
        capacity = max((area.capacity_lots for area in self.yard.areas.values()), default=0)
        for t in workload.periods:
            supplied = _supplied(workload, t)
            for i in self.materials:
                called = sum(workload.demand[at] for at in model.short if at[0] < t and at[2] == i)
                sources = sorted(node for node, of in supplied if of == i)
                lots = sum(supplied[node, i] for node in sources) - called
                if lots > 0 and capacity:
                    rest = (lots - 1) % capacity + 1
                    areas = sum(model.given[t, k, i] for k in self.yard.areas)
                    aboard = sum(model.stock[t, j, i] for j in sources if j not in self.yard.areas)
                    model.rows.add(rest * areas + aboard >= rest * math.ceil(lots / capacity))

    def _routes(self) -> None:
        """used <= lots <= most used, and a used route's area is given to its material"""
        model = self.model
        for n, each in enumerate(self.options):
            area = each.route.target if each.route.target in self.yard.areas else each.route.source
            model.rows.add(model.lots[n] <= each.lots * model.used[n])
            model.rows.add(model.used[n] <= model.lots[n])
            model.rows.add(model.used[n] <= model.given[each.period, area, each.material])

    def _node_hours(self) -> None:
        """The transfers through a node take at most `hours`. Necessary for a timetable, but not enough."""
        model, through = self.model, defaultdict(list)
        for n, each in enumerate(self.options):
            for node in each.route.nodes:
                through[each.period, node].append(n)
        for (t, _), numbers in through.items():
            model.rows.add(sum(self.duration_h[n] for n in numbers) <= model.hours[t])

    def take_turns(self, routes: list[Route]) -> None:
        """Routes that all meet each other run one after another, so together they take at most a period.

        This cuts off no plan that has a timetable. Every further route that meets them all joins the row.
        """
        group = set(routes)
        for route in sorted({each.route for each in self.options}, key=lambda each: (-len(each.nodes), each)):
            if all(route.meets(other) for other in group):
                group.add(route)
        for t in self.workload.periods:
            numbers = [n for n, each in enumerate(self.options) if each.period == t and each.route in group]
            if numbers:
                self.model.rows.add(sum(self.duration_h[n] for n in numbers) <= self.yard.period_h)

    def _cost(self) -> None:
        model, prices, areas = self.model, self.yard.prices, self.yard.areas
        holding = sum(
            (prices.yard_holding if node in areas else prices.ship_holding) * stock
            for (_, node, _), stock in model.stock.items()
        )
        model.cost = pyo.Objective(
            expr=holding
            + sum(areas[k].fixed_cost * given for (_, k, _), given in model.given.items())
            + prices.shortage * sum(model.short.values())
            + prices.transport_per_h * sum(self.duration_h)
        )

    def start_from(self, transfers: list[Transfer]) -> None:
        """Give the variables the values of a plan whose transfers are all among the options."""
        model, books, lots = self.model, Books(self.yard, self.workload, transfers), Counter()
        for variable in model.component_data_objects(pyo.Var):
            variable.value = 0
        for each in transfers:
            lots[each.period, each.material, each.route] += each.lots
        for n, each in enumerate(self.options):
            model.lots[n].value = min(lots[each.period, each.material, each.route], each.lots)
            model.used[n].value = min(model.lots[n].value, 1)
        for t, node, kind, i, *_, closing in books.stocks:
            model.stock[t, node, i].value = closing
            if kind == "area":
                model.given[t, node, i].value = 1
        for t, plant, i, _, short in books.deliveries:
            model.short[t, plant, i].value = short

    def transfers(self) -> list[Transfer]:
        chosen = zip(self.options, self.model.lots.values(), strict=True)
        return [replace(option, lots=lots.value) for option, lots in chosen if lots.value]
