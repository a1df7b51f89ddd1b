"""A stockyard as plain values: its layout, what it must handle, and transfers."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from ....schemas.study import Study
from .settings import Prices, YardSettings

COMPONENTS = ("ship_holding", "yard_holding", "area", "shortage", "transport")
ENDS = (("berth", "area"), ("area", "plant"))
TIME_TOLERANCE_H = 1e-6
"""Times that differ by less are the same time, so that a timetable survives being written to a file."""


class Route(NamedTuple):
    nodes: tuple[str, ...]
    lead_h: float
    lots_per_h: float

    @property
    def source(self) -> str:
        return self.nodes[0]

    @property
    def target(self) -> str:
        return self.nodes[-1]

    def meets(self, other: "Route") -> bool:
        return not set(self.nodes).isdisjoint(other.nodes)


@dataclass(frozen=True, order=True)
class Transfer:
    period: int
    material: str
    route: Route
    lots: int
    start_h: float = 0.0
    source_row: int | None = field(default=None, compare=False)

    @property
    def duration_h(self) -> float:
        return self.route.lead_h + self.lots / self.route.lots_per_h

    @property
    def end_h(self) -> float:
        return self.start_h + self.duration_h

    def cut_to(self, end_h: float) -> "Transfer":
        """With no more lots than arrive by `end_h`. That may be none, or fewer."""
        running_h = end_h + TIME_TOLERANCE_H / 2 - self.start_h - self.route.lead_h
        return replace(self, lots=math.floor(min(self.lots, running_h * self.route.lots_per_h)))


class Area(NamedTuple):
    capacity_lots: int
    fixed_cost: float


@dataclass(frozen=True)
class Yard:
    kinds: dict[str, str]
    areas: dict[str, Area]
    belts: dict[tuple[str, str], tuple[float, float]]
    """Travel time and throughput."""
    period_h: float
    prices: Prices

    def route(self, nodes: tuple[str, ...]) -> Route:
        travel_h, lots_per_h = zip(*(self.belts[ends] for ends in pairwise(nodes)), strict=True)
        return Route(nodes, sum(travel_h), min(lots_per_h))


@dataclass(frozen=True)
class Workload:
    """Some periods to plan. Stock is by node and material; the rest by period, node and material."""

    periods: range
    opening: Counter[tuple[str, str]]
    arrivals: Counter[tuple[int, str, str]]
    demand: Counter[tuple[int, str, str]]

    def after_first(self, transfers: Iterable[Transfer]) -> "Workload":
        """What is left once the first period, with those of `transfers` that fall in it, is over."""
        stock = self.opening.copy()
        for (period, berth, material), lots in self.arrivals.items():
            if period == self.periods[0]:
                stock[berth, material] += lots
        for each in transfers:
            if each.period == self.periods[0]:
                stock[each.route.source, each.material] -= each.lots
                if (each.period, each.route.target, each.material) not in self.demand:
                    stock[each.route.target, each.material] += each.lots
        return replace(self, periods=self.periods[1:], opening=+stock)


def node_loads(transfers: Iterable[Transfer]) -> dict[tuple[int, str], float]:
    """The hours for which each node is held, by period and node."""
    busy_h: dict[tuple[int, str], float] = {}
    for each in transfers:
        for node in each.route.nodes:
            busy_h[each.period, node] = busy_h.get((each.period, node), 0) + each.duration_h
    return busy_h


def case_rows(study: Study[YardSettings], name: str, *columns: str) -> list[tuple]:
    """Some columns of a table's rows for the study's case. A table that is not given has none."""
    return case_table(study, name).select(columns).rows() if name in study.tables else []


def case_table(study: Study[YardSettings], name: str) -> pl.DataFrame:
    table, case = study.tables[name], study.settings.tables.case
    if case is None or "case" not in table.columns:
        return table
    return table.filter(pl.col("case").fill_null(case) == case)


def periods_of(study: Study[YardSettings]) -> range:
    horizon = study.settings.horizon
    listed = [period for name in ("arrivals", "demand") for (period,) in case_rows(study, name, "period")]
    last = max(listed, default=horizon.first_period) if horizon.last_period is None else horizon.last_period
    return range(horizon.first_period, last + 1)


def opening_stock(study: Study[YardSettings]) -> Counter[tuple[str, str]]:
    """The opening stock table, and the safety stock in the areas that open with it."""
    stock = Counter[tuple[str, str]]()
    for node, material, lots in case_rows(study, "opening_stock", "node", "material", "lots"):
        stock[node, material] += lots
    for area, material in case_rows(study, "suppliers", "safety_area", "material"):
        if area is not None and study.settings.rolling:
            stock[area, material] += study.settings.rolling.safety_stock_lots
    return +stock


def yard_of(study: Study[YardSettings]) -> Yard:
    """The layout, sorted so that the order of the files' rows has no effect on the plan."""
    nodes, prices = study.tables["nodes"].sort("node"), study.settings.costs
    areas = nodes.filter(kind="area").select("node", "capacity_lots", "fixed_cost")
    belts = case_rows(study, "belts", "from_node", "to_node", "travel_h", "lots_per_h")
    return Yard(
        kinds=dict(nodes.select("node", "kind").rows()),
        areas={node: Area(lots, prices.area if cost is None else cost) for node, lots, cost in areas.rows()},
        belts={(start, end): (travel_h, rate) for start, end, travel_h, rate in sorted(belts)},
        period_h=study.settings.horizon.period_h,
        prices=prices,
    )


def workload_of(study: Study[YardSettings]) -> Workload:
    def lots_by_key(name: str, node: str) -> Counter[tuple[int, str, str]]:
        rows = sorted(case_rows(study, name, "period", node, "material", "lots"))
        return +Counter({row[:3]: row[3] for row in rows})

    arrivals, demand = lots_by_key("arrivals", "berth"), lots_by_key("demand", "plant")
    return Workload(periods_of(study), opening_stock(study), arrivals, demand)
