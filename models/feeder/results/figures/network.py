"""The feeder in a chosen year: voltage on the buses, loading on the branches, and its plant and equipment."""

from collections import defaultdict
from itertools import cycle
from typing import Any

import polars as pl

from .....schemas.page import COLOURS, Chart, StoredRun, in_words
from ...assets.branch_asset import counted
from ...assets.registry import asset_types
from .drawing import MARK_PX, Drawing
from .futures import Picks, each_future, in_same_year
from .plots import Trace, asset_style, types_in, usual_band, with_band

SCALE_PX = 70
LEGEND_PX = 80
AT_LIMIT_PU = 5e-4
# The planning model's loading can be this far above 1 where it binds.
_FULL_IN_A_PLAN = 1.02

# Name, colour and width, by the highest loading of the class. Width carries the meaning without colour.
LOADING_CLASSES = {
    0.5: ("Loading to 50 %", "#aab4be", 1.5),
    0.8: ("50 to 80 %", COLOURS["sky"], 3),
    0.95: ("80 to 95 %", COLOURS["orange"], 4.5),
    float("inf"): ("Over 95 %", "#a83a00", 6),
}
OVERLOADED = ("Overloaded", "#d0005f", 7.5)
UNRATED = ("No rating", COLOURS["grey"], 1.5)
# From the lower limit to the upper one.
_VOLTAGE_SCALE = [[0, "#08306b"], [0.2, "#4292c6"], [0.5, "#f7f7f7"], [0.8, "#f4a582"], [1, "#b2182b"]]
_CONDUCTOR_COLOURS = ("#009E73", "#7b3294", "#b8a800", "#CC79A7", "#00a5b8", "#8c564b")
# Name, symbol and colour of the network file's plant, by technology.
_PLANT = {
    "wind": ("Existing wind", "triangle-up-open", COLOURS["blue"]),
    "pv": ("Existing PV", "square-open", COLOURS["orange"]),
    "other": ("Other existing plant", "pentagon-open", COLOURS["black"]),
    "storage": ("Existing storage", "diamond-open", COLOURS["green"]),
}


def network_charts(run: StoredRun, states: pl.DataFrame) -> list[Chart]:
    """`states` has each bus's voltages and loading by year and future. A map whose buses cover each other,
    as those of a village do, is followed by the tree.
    """
    charts = [_chart("The feeder", run, states, may_map=True)]
    if Drawing(with_band(run), {}).hides_buses:
        charts.append(_chart("The feeder as a tree", run, states, may_map=False))
    return charts


def _chart(title: str, run: StoredRun, states: pl.DataFrame, may_map: bool) -> Chart:
    network, fleet = with_band(run), each_future(run, "feeder_fleet").filter(pl.col("units") > 0)
    is_laid = pl.col("type").is_in([name for name, each in asset_types().items() if each.replaces_branch])
    laid, units = fleet.filter(is_laid), fleet.filter(~is_laid)
    types_at: dict[str, list[str]] = defaultdict(list)
    for asset_type in types_in(units):
        for bus in units.filter(type=asset_type)["bus"].unique():
            types_at[bus].append(asset_type)
    drawing = Drawing(network, {bus: len(types) for bus, types in types_at.items()}, may_map=may_map)
    plant = run.view("feeder_existing_plant").filter(
        pl.col("rated_kw") > 0, pl.col("bus").is_in(network["bus"].implode())
    )
    states = _with_styles(states, network, is_plan="marginal_value_per_kw" in states.columns)
    classes = (
        list(LOADING_CLASSES.values())
        if states["loading_class"].is_in([each[0] for each in LOADING_CLASSES.values()]).any()
        else []
    )
    classes += [each for each in (OVERLOADED, UNRATED) if each[0] in states["loading_class"]]
    layout = drawing.layout(SCALE_PX) | {"height": drawing.height_px + SCALE_PX + LEGEND_PX}
    meaning = ["A bus shows the year's voltage that is nearest a limit, and a branch its highest loading."]
    meaning += ["An outline around a bus is plant of the network file, and grows with its rating."] * bool(
        plant.height
    )
    meaning += ["Beneath a bus are its units in service, hollow if they are not new."] * bool(units.height)
    labels = drawing.labels(
        [*_most_stressed(states), *fleet["bus"]], 0.3 * drawing.bus_px * bool(plant.height)
    )
    picks = Picks.of(run, states)
    return Chart(
        title,
        layout=layout | {"coloraxis": _voltage_axis(*usual_band(network))},
        caption=" ".join([*meaning, drawing.caption()]),
        choice_label="Year",
        choices={
            key: [
                *_laid(drawing, laid, rows),
                *_branches(drawing, rows, classes),
                _discs(
                    drawing, rows.filter(loading_class=OVERLOADED[0])["bus"], OVERLOADED[0], OVERLOADED[1]
                ),
                *_existing_plant(drawing, plant),
                *_buses(
                    drawing, rows, _about(network, plant, in_same_year(laid, rows)), run.settings["currency"]
                ),
                *supply_marks(drawing, network),
                *_units(drawing, in_same_year(units, rows), types_in(units), types_at),
                labels,
            ]
            for key, rows in picks.rows.items()
        },
        group_label="Future",
        groups=picks.groups,
        min_width_px=round(drawing.width_px),
    )


def _with_styles(states: pl.DataFrame, network: pl.DataFrame, is_plan: bool) -> pl.DataFrame:
    limits = network.select("bus", "parent_bus", floor="voltage_min_pu", ceiling="voltage_max_pu")
    below, above = pl.col("voltage_min_pu") - pl.col("floor"), pl.col("ceiling") - pl.col("voltage_max_pu")
    loading, is_fed = pl.col("peak_loading"), pl.col("parent_bus").is_not_null()
    named = pl.when(loading > (_FULL_IN_A_PLAN if is_plan else 1)).then(pl.lit(OVERLOADED[0]))
    for top, (name, *_) in LOADING_CLASSES.items():
        named = named.when(loading <= top).then(pl.lit(name))
    return states.join(limits, on="bus", how="left", maintain_order="left").with_columns(
        shown_pu=pl.when(below <= above).then("voltage_min_pu").otherwise("voltage_max_pu"),
        room_pu=pl.when(is_fed).then(pl.min_horizontal(below, above)),
        loading_class=pl.when(is_fed).then(named.otherwise(pl.lit(UNRATED[0]))),
        is_ringed=is_fed & (pl.min_horizontal(below, above) <= (AT_LIMIT_PU if is_plan else -1e-6)),
    )


def _most_stressed(states: pl.DataFrame) -> list[str]:
    orders = (pl.col("voltage_min_pu"), -pl.col("voltage_max_pu"), -pl.col("peak_loading"))
    return [states.sort(order, nulls_last=True)["bus"][0] for order in orders]


def _voltage_axis(lowest_pu: float, highest_pu: float) -> dict[str, Any]:
    return {
        "colorscale": _VOLTAGE_SCALE,
        "cmin": lowest_pu,
        "cmax": highest_pu,
        "colorbar": {
            "title": {"text": "Voltage (pu), limit to limit", "side": "top"},
            "orientation": "h",
            "lenmode": "pixels",
            "len": 300,
            "thickness": 10,
            "outlinewidth": 0,
            "tickangle": 0,
            "x": 0,
            "xanchor": "left",
            "y": 1,
            "yanchor": "top",
            "ypad": 4,
        },
    }


def _branches(drawing: Drawing, states: pl.DataFrame, classes: list[tuple[str, str, float]]) -> list[Trace]:
    return [
        {
            **drawing.branches_to(states.filter(loading_class=name)["bus"]),
            "name": name,
            "legendgroup": name,
            "line": {"color": colour, "width": width, "dash": "dot" if name == UNRATED[0] else "solid"},
        }
        for name, colour, width in classes
    ]


def _laid(drawing: Drawing, laid: pl.DataFrame, states: pl.DataFrame) -> list[Trace]:
    """A broad band beneath each replaced branch, in its conductor's colour."""
    laid, traces = laid.with_columns(name=pl.coalesce("conductor", "asset")), []
    for name, colour in zip(laid["name"].unique().sort(), cycle(_CONDUCTOR_COLOURS), strict=False):
        buses = in_same_year(laid, states).filter(name=name)["bus"]
        style = {"name": f"Replaced: {name}", "legendgroup": name, "line": {"color": colour, "width": 15}}
        traces += [
            drawing.branches_to(buses) | style | {"opacity": 0.6},
            _discs(drawing, buses, name, colour),
        ]
    return traces


def _discs(drawing: Drawing, buses: pl.Series, group: str, colour: str) -> Trace:
    """Marks those of these branches that are too short to be seen on a map, as a transformer is."""
    short = [bus for bus in buses if drawing.is_map and drawing.length_px(bus) < 2 * drawing.bus_px]
    return {
        **drawing.middles(short),
        "mode": "markers",
        "marker": {"color": colour, "size": 3 * drawing.bus_px, "opacity": 0.6},
        "legendgroup": group,
        "showlegend": False,
        "hoverinfo": "skip",
    }


def _about(network: pl.DataFrame, plant: pl.DataFrame, laid: pl.DataFrame) -> dict[str, str]:
    """By bus: further lines for its hover label."""
    lines: dict[str, str] = defaultdict(str)
    for bus, target_pu in network.filter("is_transformer")["bus", "tap_target_pu"].rows():
        lines[bus] += "\nFed by a transformer" + (f", whose tap holds {target_pu:g} pu" if target_pu else "")
    for bus, asset, conductor in laid["bus", "asset", "conductor"].rows():
        lines[bus] += f"\nIts branch is replaced: {conductor or asset}"
    for bus, technology, rated_kw in _rated(plant).rows():
        lines[bus] += f"\n{_PLANT[technology][0]}: {in_words(rated_kw, 'kW')}"
    return lines


def _buses(drawing: Drawing, states: pl.DataFrame, about: dict[str, str], currency: str) -> list[Trace]:
    is_plan = "marginal_value_per_kw" in states.columns
    figures = states.select(
        pl.col("voltage_min_pu", "voltage_max_pu").round(4),
        pl.format("{} %", (100 * pl.col("peak_loading")).round(1)).fill_null("no rating"),
        pl.Series("about", [about.get(bus, "") for bus in states["bus"]]),
        *[pl.col("marginal_value_per_kw").round(1)] * is_plan,
    )
    worth = "<br>One more kW saves %{customdata[4]} %{meta[0]} a year" * is_plan
    return [
        {
            **drawing.at(states["bus"]),
            "mode": "markers",
            "marker": {
                "size": drawing.bus_px,
                "color": states["shown_pu"].round(4),
                "coloraxis": "coloraxis",
                "line": {"color": COLOURS["black"], "width": 0.7},
            },
            "hovertext": states["bus"],
            "customdata": figures.rows(),
            "meta": [currency],
            "hovertemplate": "<b>Bus %{hovertext}</b><br>Voltage: %{customdata[0]} to %{customdata[1]} pu<br>"
            f"Its branch: %{{customdata[2]}}%{{customdata[3]}}{worth}<extra></extra>",
            "showlegend": False,
        },
        {
            **drawing.at(states.filter("is_ringed")["bus"]),
            "mode": "markers",
            "name": "At a voltage limit" if is_plan else "Beyond a voltage limit",
            "marker": {
                "symbol": "circle-open",
                "size": drawing.bus_px + 5,
                "color": OVERLOADED[1],
                "line": {"width": 2},
            },
            "hoverinfo": "skip",
        },
    ]


def supply_marks(drawing: Drawing, network: pl.DataFrame) -> list[Trace]:
    """The substation, and the network's own transformers."""
    has_tap = pl.col("tap_target_pu").is_not_null()
    marks = [("Substation", drawing.at(network["bus"][:1]), "hexagon-open", drawing.bus_px + 9)]
    for name, rows, symbol in (
        ("Transformer, fixed tap", network.filter("is_transformer", ~has_tap), "circle-open-dot"),
        ("Transformer with tap changer", network.filter(has_tap), "circle-x-open"),
    ):
        if rows.height:
            marks.append((name, drawing.middles(rows["bus"]), symbol, drawing.bus_px + 3))
    return [
        {
            **places,
            "mode": "markers",
            "name": name,
            "marker": {"symbol": symbol, "size": size, "color": COLOURS["black"], "line": {"width": 1.5}},
            "hoverinfo": "skip",
        }
        for name, places, symbol, size in marks
    ]


def _rated(plant: pl.DataFrame) -> pl.DataFrame:
    return plant.group_by("bus", "technology", maintain_order=True).agg(pl.sum("rated_kw"))


def _existing_plant(drawing: Drawing, plant: pl.DataFrame) -> list[Trace]:
    share = (pl.col("rated_kw") / pl.max("rated_kw")).sqrt()
    rated = _rated(plant).with_columns(size=(drawing.bus_px * (1.2 + share)).round(1))
    return [
        {
            **drawing.at(rows["bus"]),
            "mode": "markers",
            "name": name,
            "marker": {
                "symbol": symbol,
                "size": rows["size"],
                "color": colour,
                "opacity": 0.9,
                "line": {"width": 1},
            },
            "hoverinfo": "skip",
        }
        for technology, (name, symbol, colour) in _PLANT.items()
        if (rows := rated.filter(technology=technology)).height
    ]


def _units(
    drawing: Drawing, fleet: pl.DataFrame, types: list[str], types_at: dict[str, list[str]]
) -> list[Trace]:
    traces = []
    for asset_type in types:
        name, symbol, colour = asset_style(asset_type)
        sites = {
            bus: rows
            for (bus,), rows in fleet.filter(type=asset_type).partition_by("bus", as_dict=True).items()
        }
        drops = [drawing.bus_px / 2 + 10 + MARK_PX * types_at[bus].index(asset_type) for bus in sites]
        fills = [
            "white" if rows["units"].equals(rows["existing_units"]) else colour for rows in sites.values()
        ]
        traces.append(
            {
                **drawing.at(sites, drops),
                "mode": "markers+text" if drawing.is_roomy else "markers",
                "name": name,
                "text": [str(rows["units"].sum()) for rows in sites.values()],
                "textposition": "middle right",
                "textfont": {"size": 10},
                "marker": {
                    "symbol": symbol,
                    "size": 9,
                    "color": fills or colour,
                    "line": {"color": colour, "width": 1.2},
                },
                "hovertext": [_units_in_words(rows) for rows in sites.values()],
                "hoverinfo": "text",
            }
        )
    return traces


def _units_in_words(rows: pl.DataFrame) -> str:
    return "\n".join(
        f"{row['asset']}: {counted(row['units'], 'unit')}, {in_words(row['capacity'], row['capacity_unit'])}"
        + (f" ({row['existing_units']} existing)" if row["existing_units"] else "")
        for row in rows.iter_rows(named=True)
    )
