"""A stockyard's books as result tables, KPIs and words."""

import polars as pl

from ....schemas.outcome import Kpi, Outcome
from .books import Books
from .problem import COMPONENTS, Route, Transfer, node_loads
from .rolling import Order
from .tables import Costs, Deliveries, NodeLoads, Orders, Plan, Stocks
from .timetable import finish_h


def plan_frame(transfers: list[Transfer]) -> pl.DataFrame:
    return Plan.frame(
        [
            {
                "period": each.period,
                "material": each.material,
                "route": " > ".join(each.route.nodes),
                "lots": each.lots,
                "start_h": round(each.start_h, 9),
                "end_h": round(each.end_h, 9),
                "from_node": each.route.source,
                "to_node": each.route.target,
            }
            for each in transfers
        ]
    )


def outcome_of(books: Books, orders: list[Order], baseline: Books, routes: list[Route]) -> Outcome:
    loads = sorted(node_loads(books.transfers).items())
    policies = {"plan": books, "hierarchical": baseline}
    costs = [(name, *at, cost) for name, each in policies.items() for at, cost in each.costs.items()]
    tables = {
        "stockyard_stocks": Stocks.frame(books.stocks),
        "stockyard_deliveries": Deliveries.frame(books.deliveries),
        "stockyard_node_loads": NodeLoads.frame(
            [(*at, hours, hours / books.yard.period_h) for at, hours in loads]
        ),
        "stockyard_orders": Orders.frame(orders),
        "stockyard_costs": Costs.frame(costs),
    }
    kpis = _kpis(books, baseline, tables)
    figures = {kpi.name: kpi.value for kpi in kpis}
    periods = books.workload.periods
    return Outcome(
        status="feasible",
        summary=(
            f"Move {figures['moved_lots']:,.0f} lots in {len(books.transfers):,} transfers over periods "
            f"{periods[0]} to {periods[-1]}, with up to {figures['peak_areas']:,.0f} areas in use at a time."
        ),
        objective=books.cost,
        plan=plan_frame(books.transfers).sort("period", "start_h", "route"),
        kpis=tuple(kpis),
        tables=tables,
        notes=tuple(_notes(books, figures, routes)),
    )


def _kpis(books: Books, baseline: Books, tables: dict[str, pl.DataFrame]) -> list[Kpi]:
    stocks, deliveries = tables["stockyard_stocks"], tables["stockyard_deliveries"]
    short, areas = int(deliveries["short_lots"].sum()), stocks.filter(kind="area").group_by("period").len()
    aboard = stocks.filter(kind="berth", period=books.workload.periods[-1])["closing_lots"]
    parts = {name: sum(books.costs[period, name] for period in books.workload.periods) for name in COMPONENTS}
    return [
        *(Kpi(f"{name}_cost", round(cost, 8), "currency") for name, cost in parts.items()),
        Kpi("hierarchical_cost", baseline.cost, "currency"),
        Kpi("saving_vs_hierarchical", round(baseline.cost - books.cost, 8), "currency"),
        Kpi("transfers", len(books.transfers)),
        Kpi("moved_lots", sum(each.lots for each in books.transfers), "lots"),
        Kpi("short_lots", short, "lots"),
        Kpi("left_aboard_lots", int(aboard.sum()), "lots"),
        Kpi("ordered_lots", int(tables["stockyard_orders"]["lots"].sum()), "lots"),
        Kpi("fill_rate", 1 - short / max(int(deliveries["demand_lots"].sum()), 1), "share"),
        Kpi("peak_areas", max(areas["len"], default=0)),
        Kpi("latest_finish_h", finish_h(books.transfers), "h"),
        Kpi("peak_node_load", max(tables["stockyard_node_loads"]["load"], default=0), "share"),
    ]


def _notes(books: Books, figures: dict[str, float], routes: list[Route]) -> list[str]:
    workload, notes = books.workload, []
    if short := sorted({material for _, _, material, _, lots in books.deliveries if lots}):
        notes.append(f"{figures['short_lots']:,} lots of demand are not met: material {', '.join(short)}.")
    if figures["left_aboard_lots"]:
        notes.append(f"Lots still aboard at the end: {figures['left_aboard_lots']:,}.")
    joined = {node for route in routes for node in route.nodes}
    ends = {node for _, node, _ in (*workload.arrivals, *workload.demand)}
    if cut_off := sorted(ends - joined):
        notes.append(f"No belts join {', '.join(cut_off)} to an area.")
    if any(period < workload.periods[0] for period, _, _ in (*workload.arrivals, *workload.demand)):
        notes.append(f"Arrivals and demand before period {workload.periods[0]} are left out.")
    return notes
