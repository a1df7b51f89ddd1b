"""The report's page: the map, the two layouts side by side, the prices and the wind."""

from typing import Any

import polars as pl

from ....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun

Trace = dict[str, Any]

_HEADLINES = {
    "investment": ("Investment", "currency"),
    "loss_value": ("Value of losses", "currency"),
    "lifetime_saving": ("Saving against least investment", "currency"),
    "length_m": ("Cable length", "m"),
    "feeders": ("Feeders", ""),
}
_TYPE_COLOURS = [COLOURS[name] for name in ("blue", "orange", "green", "purple", "sky", "red")]
_PLAN, _BASELINE = "This plan", "Least investment"


def layout_page(run: StoredRun) -> Page:
    layouts = {_PLAN: run.view("cable_layout"), _BASELINE: run.view("cable_investment_only_layout")}
    layouts = {name: cables for name, cables in layouts.items() if cables.height}
    prices, wind = run.view("cable_prices").sort("load"), run.view("cable_wind_scenarios")
    named = pl.concat(cables.with_columns(layout=pl.lit(name)) for name, cables in layouts.items())
    costs: list[Chart | Listing | str] = [
        _totals("Costs by layout", named, "layout"),
        _totals("Cables by type", named.sort("load", maintain_order=True), "layout", "cable_type"),
        _price_chart(prices, run.settings["currency"]),
        *([_wind_chart(wind)] if wind.height else []),
        Listing("All cables", _without_empty_columns(layouts[_PLAN]), folded=True),
    ]
    headlines = [
        Headline(label, run.kpis[name], unit)
        for name, (label, unit) in _HEADLINES.items()
        if name in run.kpis
    ]
    return Page(
        headlines, [Section("Layout", [_map(run.view("cable_nodes"), layouts)]), Section("Costs", costs)]
    )


def _map(nodes: pl.DataFrame, layouts: dict[str, pl.DataFrame]) -> Chart:
    origin = nodes.filter(kind="substation").row(0, named=True)
    nodes = nodes.with_columns(
        x=(pl.col("x_m") - origin["x_m"]) / 1000, y=(pl.col("y_m") - origin["y_m"]) / 1000
    )
    at = {node: (x, y) for node, x, y in nodes.select("node", "x", "y").rows()}
    types = pl.concat(layouts.values()).group_by("cable_type").agg(pl.mean("load")).sort("load", "cable_type")
    views = {
        name: [*_cable_traces(cables, at, types["cable_type"].to_list()), *_node_traces(nodes)]
        for name, cables in layouts.items()
    }
    axes = {
        "xaxis": {"title": {"text": f"km east of {origin['node']}"}, "zeroline": False},
        "yaxis": {"title": {"text": "km north"}, "zeroline": False, "scaleanchor": "x"},
        "hovermode": "closest",
        "height": 640,
    }
    caption = "Thicker cables carry more. Point at the middle of a cable for its load and length."
    if len(views) == 1:
        return Chart("Map of the farm", views[_PLAN], axes, caption)
    return Chart("Map of the farm", [], axes, caption, choice_label="Layout", choices=views)


def _cable_traces(cables: pl.DataFrame, at: dict[str, tuple[float, float]], types: list[str]) -> list[Trace]:
    traces = []
    for rank, name in enumerate(types):
        rows = cables.filter(cable_type=name).select("from_node", "to_node", "load", "length_m").rows()
        # Each cable has a point in its middle to hover over, and a gap after it.
        paths = [[at[start], _middle(at[start], at[end]), at[end], (None, None)] for start, end, *_ in rows]
        labels = [f"{start} to {end}\nload {load}, {length_m:,.0f} m" for start, end, load, length_m in rows]
        line = {
            "color": _TYPE_COLOURS[rank % len(_TYPE_COLOURS)],
            "width": 1.5 + 3.5 * (rank + 1) / len(types),
        }
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": name,
                "x": [x for path in paths for x, _ in path],
                "y": [y for path in paths for _, y in path],
                "line": line,
                "hovertext": [label for label in labels for _ in range(4)],
                "hoverinfo": "text+name",
            }
        )
    return traces


def _middle(start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
    return (start[0] + end[0]) / 2, (start[1] + end[1]) / 2


def _node_traces(nodes: pl.DataFrame) -> list[Trace]:
    markers = {"turbine": {"size": 8}, "substation": {"size": 15, "symbol": "square"}}
    return [
        {
            "type": "scatter",
            "mode": "markers",
            "name": kind.capitalize(),
            **nodes.filter(kind=kind).select("x", "y", hovertext="node").to_dict(as_series=False),
            "marker": {**marker, "color": COLOURS["black"], "line": {"color": "white", "width": 1}},
            "hoverinfo": "text",
        }
        for kind, marker in markers.items()
    ]


def _totals(title: str, cables: pl.DataFrame, *keys: str) -> Listing:
    sums = _without_empty_columns(
        cables.select(*keys, "length_m", "investment", "loss_value", "lifetime_cost")
    )
    totals = sums.group_by(keys, maintain_order=True).agg(pl.len().alias("cables"), pl.all().sum())
    return Listing(title, totals.sort(pl.col("layout") != _PLAN, maintain_order=True))


def _without_empty_columns(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(column.name for column in rows if column.count())


def _price_chart(prices: pl.DataFrame, currency: str) -> Chart:
    parts = {"investment_per_m": "Investment", "loss_value_per_m": "Value of losses"}
    if prices["investment_per_m"].has_nulls():
        parts = {"lifetime_cost_per_m": "Price"}
    traces = [
        {
            "type": "bar",
            "name": name,
            **prices.select(x="load", y=column, hovertext="cable_type").to_dict(as_series=False),
        }
        for column, name in parts.items()
    ]
    axes = {
        "xaxis": {"title": {"text": "Turbines behind the cable"}},
        "yaxis": {"title": {"text": f"{currency} per m"}},
        "barmode": "stack",
    }
    return Chart(
        "Price of a metre by load", traces, axes, "Each load takes its cheapest cable.", half_width=True
    )


def _wind_chart(wind: pl.DataFrame) -> Chart:
    steps = wind.sort("current_a", descending=True).select(
        x=100 * pl.col("probability").cum_sum(), y="current_a"
    )
    trace = {
        "type": "scatter",
        "mode": "lines",
        "name": "Current",
        "x": [0, *steps["x"]],
        "y": [steps["y"][0], *steps["y"]],
        "line": {"shape": "vh"},
        "fill": "tozeroy",
    }
    axes = {"xaxis": {"title": {"text": "% of the year"}}, "yaxis": {"title": {"text": "A"}}}
    return Chart(
        "Current of one turbine", [trace], axes, "The wind scenarios, highest first.", half_width=True
    )
