"""Replays a plan transfer by transfer on the input tables, without the model or the planner's books."""

from collections import Counter
from collections.abc import Container, Iterator
from itertools import combinations, pairwise
from typing import Any

import polars as pl

from ....schemas.errors import Fault
from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.audit import mismatch, objective_objections
from .problem import COMPONENTS, ENDS, TIME_TOLERANCE_H, case_rows, opening_stock, periods_of
from .settings import YardSettings

Row = dict[str, Any]


def route_nodes(route: str) -> tuple[str, ...]:
    return tuple(node.strip() for node in route.split(">"))


def route_problem(
    nodes: tuple[str, ...], kinds: dict[str, str], belts: Container[tuple[str, str]]
) -> str | None:
    if unknown := [node for node in nodes if node not in kinds]:
        return f"the yard has no node {unknown[0]!r}"
    if (kinds[nodes[0]], kinds[nodes[-1]]) not in ENDS:
        return "the route runs neither from a berth to an area nor from an area to a plant"
    if len(set(nodes)) < len(nodes) or any(kinds[node] != "junction" for node in nodes[1:-1]):
        return "the route may pass through junctions only, and through each once"
    if missing := [ends for ends in pairwise(nodes) if ends not in belts]:
        return f"no belt runs from {missing[0][0]!r} to {missing[0][1]!r}"
    return None


def objections(study: Study[YardSettings], outcome: Outcome) -> Iterator[str]:
    replay = Replay(study, outcome.plan)
    yield from map(str, replay.faults)
    stocks = outcome.tables["stockyard_stocks"].filter(pl.col("closing_lots") != 0)
    if set(stocks.select("period", "node", "material", "closing_lots").rows()) != replay.closing:
        yield "The stocks do not follow from the transfers"
    if outcome.tables["stockyard_orders"].select("period", "material", "lots").rows() != replay.orders:
        yield "The orders do not follow the ordering rule"
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    for component, cost in replay.costs.items():
        yield from mismatch(f"The {component} cost", kpis.get(f"{component}_cost"), cost)
    yield from objective_objections(outcome, sum(replay.costs.values()))


class Replay:
    """What a timed plan breaks, and what it costs."""

    def __init__(self, study: Study[YardSettings], plan: pl.DataFrame) -> None:
        self.study, self.prices = study, study.settings.costs
        self.kinds = dict(case_rows(study, "nodes", "node", "kind"))
        self.areas = {row["node"]: row for row in study.tables["nodes"].filter(kind="area").to_dicts()}
        self.belts = {(row["from_node"], row["to_node"]): row for row in study.tables["belts"].to_dicts()}
        self.arrivals = case_rows(study, "arrivals", "period", "berth", "material", "lots")
        self.demand = case_rows(study, "demand", "period", "plant", "material", "lots")
        self.stock = opening_stock(study)
        self.faults: list[Fault] = []
        self.costs: dict[str, float] = dict.fromkeys(COMPONENTS, 0.0)
        self.closing: set[tuple[int, str, str, int]] = set()
        self.orders: list[tuple[int, str, int]] = []
        rows = [row for row in plan.sort("start_h").to_dicts() if self._runs(row)]
        for period in periods_of(study):
            transfers = [row for row in rows if row["period"] == period]
            self._order(period)
            self._collisions(transfers)
            self._areas(transfers)
            self._move(period, transfers)

    def _fault(self, row: Row, problem: str, cure: str) -> None:
        place = self.study.place("plan", row.get(SOURCE_ROW))
        self.faults.append(Fault(place, f"in period {row['period']}, {problem}", cure))

    def _runs(self, row: Row) -> bool:
        nodes = row["nodes"] = route_nodes(row["route"])
        if problem := route_problem(nodes, self.kinds, self.belts):
            self._fault(row, problem, "Follow the belts")
            return False
        belts = [self.belts[ends] for ends in pairwise(nodes)]
        hours = sum(belt["travel_h"] for belt in belts) + row["lots"] / min(
            belt["lots_per_h"] for belt in belts
        )
        self.costs["transport"] += self.prices.transport_per_h * hours
        period_h = self.study.settings.horizon.period_h
        if abs(row["start_h"] + hours - row["end_h"]) > TIME_TOLERANCE_H:
            self._fault(row, f"the transfer takes {hours:g} h", "Correct its end")
        if row["start_h"] < 0 or row["end_h"] > period_h + TIME_TOLERANCE_H:
            problem = f"the transfer runs from {row['start_h']:g} h to {row['end_h']:g} h"
            self._fault(row, problem, f"Start it earlier or move less, to end within {period_h:g} h")
        if row["lots"] < 1 or row["period"] not in periods_of(self.study):
            self._fault(row, "the transfer is empty or outside the horizon", "Remove it")
        return True

    def _order(self, period: int) -> None:
        if (rolling := self.study.settings.rolling) is None:
            return
        due, unseen = period + rolling.order_lead_periods, period + rolling.window_periods
        for material, berth in sorted(case_rows(self.study, "suppliers", "material", "berth")):
            lots = rolling.order_margin_lots + rolling.safety_stock_lots
            lots += sum(n for when, _, of, n in self.demand if of == material and period <= when < unseen)
            lots -= sum(n for when, _, of, n in self.arrivals if of == material and period <= when <= due)
            lots -= sum(n for (_, of), n in self.stock.items() if of == material)
            if lots > 0:
                self.arrivals.append((due, berth, material, lots))
                self.orders.append((period, material, lots))

    def _collisions(self, transfers: list[Row]) -> None:
        for first, then in combinations(transfers, 2):
            shared = [node for node in then["nodes"] if node in first["nodes"]]
            if shared and then["start_h"] < first["end_h"] - TIME_TOLERANCE_H:
                problem = f"{shared[0]!r} is held until {first['end_h']:g} h by {first['route']}"
                self._fault(then, problem, "Start later, or leave the period's start_h empty")

    def _areas(self, transfers: list[Row]) -> None:
        held = Counter({at: lots for at, lots in self.stock.items() if at[0] in self.areas and lots > 0})
        for row in transfers:
            if (area := row["nodes"][-1]) in self.areas:
                held[area, row["material"]] += row["lots"]
                if others := [of for node, of in held if node == area and of != row["material"]]:
                    self._fault(row, f"area {area!r} is given to material {others[0]!r}", "Use another area")
                if held[area, row["material"]] > (capacity := self.areas[area]["capacity_lots"]):
                    problem = f"opening stock and deliveries overfill area {area!r}"
                    self._fault(row, problem, f"Keep to its {capacity} lots")
        for area, _ in held:
            fixed_cost = self.areas[area]["fixed_cost"]
            self.costs["area"] += self.prices.area if fixed_cost is None else fixed_cost

    def _move(self, period: int, transfers: list[Row]) -> None:
        for when, berth, material, lots in self.arrivals:
            self.stock[berth, material] += lots if when == period else 0
        wanted = Counter({(plant, of): lots for when, plant, of, lots in self.demand if when == period})
        for row in transfers:
            material, lots = row["material"], row["lots"]
            source, target = (row["nodes"][0], material), (row["nodes"][-1], material)
            if lots > self.stock[source]:
                problem = f"{source[0]!r} has fewer than {lots} lots of material {material!r}"
                self._fault(row, problem, "Move less, or later")
            self.stock[source] -= lots
            if target[0] in self.areas:
                self.stock[target] += lots
                continue
            wanted[target] -= lots
            if wanted[target] < 0:
                self._fault(
                    row, f"{target[0]!r} gets more of material {material!r} than it calls for", "Move less"
                )
        self.costs["shortage"] += self.prices.shortage * wanted.total()
        for (node, material), lots in (+self.stock).items():
            component = "yard_holding" if node in self.areas else "ship_holding"
            self.costs[component] += getattr(self.prices, component) * lots
            self.closing.add((period, node, material, lots))
