"""Split delivery's part of the report."""

from collections import defaultdict
from typing import Any

import polars as pl

from ....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun

ROUTE_COLOURS = [COLOURS[name] for name in ("blue", "orange", "green", "red", "sky", "purple")]
MOST_NAMED_ROUTES = 20


def page(run: StoredRun) -> Page:
    stops, baseline = (
        run.view(name).sort("route", "position") for name in ("delivery_stops", "delivery_baseline_stops")
    )
    kpis, nodes = run.kpis, run.view("delivery_nodes").sort("node")
    headlines = [
        Headline("Saving", kpis["saving_share"], "share", "against the baseline"),
        Headline("Trucks", kpis["trucks"], "", f"the orders need at least {kpis['fewest_trucks']:,.0f}"),
        Headline("Mean fill", kpis["mean_fill"], "share"),
        Headline("Split orders", kpis["split_customers"]),
    ]
    if "gap_to_best_known" in kpis:
        headlines.append(Headline("Above the best known", kpis["gap_to_best_known"], "share"))
    lists: list[Chart | Listing | str] = [
        Listing("Routes", run.view("delivery_routes").sort("route")),
        Listing("Stops", stops),
    ]
    return Page(
        headlines, [Section("Map", [_route_map(run, nodes, stops, baseline)]), Section("Trucks", lists)]
    )


def _route_map(run: StoredRun, nodes: pl.DataFrame, stops: pl.DataFrame, baseline: pl.DataFrame) -> Chart:
    caption = "Thin lines lead from and to the depot. The baseline is CRTS of Min, Jin and Lu (2019)."
    if run.settings["tables"].get("distances"):
        caption += " Distances come from the table, so the map is not to scale."
    return Chart(
        "Route map",
        layout={
            "height": 620,
            "xaxis": {"title": {"text": "x (in the nodes' unit)"}, "zeroline": False},
            "yaxis": {"title": {"text": "y (in the nodes' unit)"}, "zeroline": False, "scaleanchor": "x"},
        },
        caption=caption,
        choice_label="Routes",
        choices={
            name: [*_route_lines(nodes, rows), *_node_markers(nodes, rows)]
            for name, rows in (("This plan", stops), ("Baseline", baseline))
        },
    )


def _route_lines(nodes: pl.DataFrame, stops: pl.DataFrame) -> list[dict[str, Any]]:
    """A few routes each have an entry in the legend. Many share one trace for each colour."""
    position = {node: (x, y) for node, x, y in nodes.select("node", "x", "y").iter_rows()}
    depot, gap = nodes.filter("is_depot").select("x", "y").row(0), (None, None)
    routes = stops.group_by("route", maintain_order=True).agg("node").rows()
    named = len(routes) <= MOST_NAMED_ROUTES
    between, ends = defaultdict(list), defaultdict(list)
    for index, (_, customers) in enumerate(routes):
        group = index if named else index % len(ROUTE_COLOURS)
        between[group] += [*(position[node] for node in customers), gap]
        ends[group] += [position[customers[-1]], depot, position[customers[0]], gap]
    return [
        {
            "type": "scatter",
            "mode": "lines",
            "name": f"Route {routes[group][0]}",
            "legendgroup": str(group),
            "showlegend": named and lines is between,
            "x": [x for x, _ in points],
            "y": [y for _, y in points],
            "line": {"color": ROUTE_COLOURS[group % len(ROUTE_COLOURS)], "width": width},
            "hoverinfo": "skip",
        }
        for lines, width in ((ends, 0.8), (between, 2.5))
        for group, points in lines.items()
    ]


def _node_markers(nodes: pl.DataFrame, stops: pl.DataFrame) -> list[dict[str, Any]]:
    drops = defaultdict(list)
    for route, node, quantity in stops.select("route", "node", "quantity").iter_rows():
        drops[node].append(f"{quantity:,} on route {route}")
    trucks = pl.Series([len(drops[node]) for node in nodes["node"]])
    black = COLOURS["black"]
    ring = {"size": 10, "color": "white", "line": {"color": black, "width": 2}}
    groups = [
        ("Customer", nodes.filter(trucks == 1), {"size": 6, "color": black}),
        ("Split order", nodes.filter(trucks > 1), ring),
        ("Depot", nodes.filter("is_depot"), {"size": 14, "symbol": "square", "color": black}),
    ]
    return [
        {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": rows["x"].to_list(),
            "y": rows["y"].to_list(),
            "marker": marker,
            "hovertext": ["\n".join([f"Node {node}", *drops[node]]) for node in rows["node"]],
            "hoverinfo": "text",
        }
        for name, rows, marker in groups
        if rows.height
    ]
