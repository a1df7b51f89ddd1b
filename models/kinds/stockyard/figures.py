"""The stockyard's part of the report."""

from itertools import cycle
from typing import Any

import polars as pl

from ....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun
from ...common.cost_chart import cost_chart
from .verification import route_nodes

POLICIES = {"plan": "This plan", "hierarchical": "Areas first,\nthen routes"}


def page(run: StoredRun) -> Page:
    plan = run.view("stockyard_plan").sort("period", "start_h", "route")
    stocks = run.view("stockyard_stocks").sort("period", "node", "material")
    colours = dict(zip(sorted(set(stocks["material"])), cycle(COLOURS.values())))
    caption = "The baseline allocates the areas with the belts ignored, and then moves what the belts allow."
    sections = [
        Section(
            "Costs", [cost_chart(run.view("stockyard_costs"), POLICIES, run.settings["currency"], caption)]
        )
    ]
    if stocks.height:
        sections.insert(
            0, Section("Stock", [_occupancy(stocks, colours), Listing("Stocks", stocks, folded=True)])
        )
    if plan.height:
        period_h = run.settings["horizon"]["period_h"]
        listing = plan.select("period", "start_h", "end_h", "material", "lots", "route")
        charts = [_timetable(plan, colours, period_h), _node_chart(plan, colours, period_h)]
        sections.insert(0, Section("Timetable", [*charts, Listing("Transfers", listing)]))
    shortages = run.view("stockyard_deliveries").filter(pl.col("short_lots") > 0)
    for title, rows in (("Shortages", shortages), ("Orders", run.view("stockyard_orders"))):
        if rows.height:
            sections.append(Section(title, [Listing(f"{title} by period", rows.sort("period", "material"))]))
    return Page(_headlines(run.kpis), sections)


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    return [
        Headline("Saving", kpis["saving_vs_hierarchical"], "currency", "against areas first, then routes"),
        Headline("Fill rate", kpis["fill_rate"], "share", tone="bad" if kpis["short_lots"] else "good"),
        Headline("Latest finish", kpis["latest_finish_h"], "h", "into a period"),
        Headline("Areas in use", kpis["peak_areas"], note="at most"),
    ]


def _bars(rows: pl.DataFrame, colours: dict[str, str]) -> list[dict[str, Any]]:
    """A bar for each row, from `start_h` to `end_h` on the line `line`."""
    return [
        {
            "type": "bar",
            "orientation": "h",
            "name": f"Material {material}",
            "y": own["line"].to_list(),
            "base": own["start_h"].to_list(),
            "x": (own["end_h"] - own["start_h"]).to_list(),
            "hovertext": [f"{lots} lots: {route}" for lots, route in own.select("lots", "route").rows()],
            "hoverinfo": "text",
            "marker": {"color": colour, "line": {"color": "white", "width": 1}},
        }
        for material, colour in colours.items()
        if (own := rows.filter(material=material)).height
    ]


def _by_period(
    title: str, rows: pl.DataFrame, colours: dict[str, str], period_h: float, caption: str
) -> Chart:
    periods = rows.partition_by("period", as_dict=True)
    layout = {
        "barmode": "overlay",
        "showlegend": True,
        "height": 160 + 24 * max(each["line"].n_unique() for each in periods.values()),
        "xaxis": {"title": {"text": "Hours into the period"}, "range": [0, period_h]},
        "yaxis": {"type": "category", "categoryorder": "category descending", "dtick": 1},
    }
    choices = {str(period): _bars(each, colours) for (period,), each in periods.items()}
    return Chart(title, layout=layout, caption=caption, choice_label="Period", choices=choices)


def _timetable(plan: pl.DataFrame, colours: dict[str, str], period_h: float) -> Chart:
    rows = plan.with_columns(line=pl.format("{} to {}", "from_node", "to_node"))
    return _by_period(
        "Belt timetable", rows, colours, period_h, "Transfers run together where their routes do not meet."
    )


def _node_chart(plan: pl.DataFrame, colours: dict[str, str], period_h: float) -> Chart:
    rows = plan.with_columns(line=pl.Series([list(route_nodes(route)) for route in plan["route"]])).explode(
        "line"
    )
    return _by_period(
        "Nodes held", rows, colours, period_h, "A transfer holds every node of its route until it ends."
    )


def _occupancy(stocks: pl.DataFrame, colours: dict[str, str]) -> Chart:
    """A bar one period long for each area in use, and for each berth with cargo left aboard."""
    held = stocks.filter((pl.col("kind") == "area") | (pl.col("closing_lots") > 0))
    held = held.with_columns(
        line=pl.when(kind="area").then("node").otherwise(pl.format("Aboard at {}, {}", "node", "material"))
    )
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": f"Material {material}",
            "y": own["line"].to_list(),
            "base": (own["period"] - 0.5).to_list(),
            "x": [1] * own.height,
            "text": own["closing_lots"].cast(pl.String).to_list(),
            "textposition": "inside",
            "insidetextanchor": "middle",
            "textangle": 0,
            "hoverinfo": "name+y+text",
            "marker": {"color": colour, "line": {"color": "white", "width": 1}},
        }
        for material, colour in colours.items()
        if (own := held.filter(material=material)).height
    ]
    layout = {
        "barmode": "overlay",
        "showlegend": True,
        "height": 160 + 28 * held["line"].n_unique(),
        "xaxis": {"title": {"text": "Period"}, "dtick": 1 + held["period"].n_unique() // 30},
        "yaxis": {"type": "category", "categoryorder": "category descending", "dtick": 1},
    }
    return Chart("Area occupancy", traces, layout, "The figures are the lots left at the end of the period.")
