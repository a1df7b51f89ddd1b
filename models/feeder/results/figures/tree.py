"""The feeder as a tree: voltage on the buses, loading on the branches, and the plant beneath each bus."""

from collections import defaultdict
from itertools import accumulate
from typing import Any

import polars as pl

from .....schemas.page import COLOURS, Chart, StoredRun, in_words
from ...assets.branch_asset import counted
from .layout import place_buses
from .plots import Trace, asset_style, by_year, types_in, with_band

ROW_PX = 38
PLANT_PX = 14
SCALE_PX = 90
LEGEND_PX = 80
LABEL_CHARACTERS = 12
AT_LIMIT_PU = 5e-4

# Name, colour and width, by the highest loading of the class. Width carries the meaning without colour.
LOADING_CLASSES = {
    0.5: ("Loading to 50 %", "#aab4be", 1.5),
    0.8: ("50 to 80 %", COLOURS["sky"], 3),
    0.95: ("80 to 95 %", COLOURS["orange"], 4.5),
    float("inf"): ("Over 95 %", "#a83a00", 6.5),
}
UNRATED = ("No rating", COLOURS["grey"], 1.5)


class Drawing:
    """The buses' positions, which are the same in every year: x in columns, y in pixels from the top."""

    def __init__(self, network: pl.DataFrame, fleet: pl.DataFrame) -> None:
        self.parent_of: dict[str, str | None] = dict(network.select("bus", "parent_bus").iter_rows())
        self.types_at: dict[str, list[str]] = defaultdict(list)
        for asset_type in types_in(fleet):
            for bus in fleet.filter(type=asset_type)["bus"].unique():
                self.types_at[bus].append(asset_type)
        places = place_buses(self.parent_of)
        heights = [ROW_PX] * (1 + max(row for _, row in places.values()))
        for bus, (_, row) in places.items():
            heights[row] = max(heights[row], ROW_PX + PLANT_PX * len(self.types_at[bus]))
        *tops, self.height_px = accumulate(heights, initial=0)
        self.x = {bus: column for bus, (column, _) in places.items()}
        self.y = {bus: tops[row] for bus, (_, row) in places.items()}
        self.columns = 1 + max(self.x.values())

    def at(self, buses: Any) -> Trace:
        return {"type": "scatter", "x": [self.x[bus] for bus in buses], "y": [self.y[bus] for bus in buses]}

    def branches_to(self, buses: list[str]) -> Trace:
        points: list[tuple[float | None, float | None]] = []
        for bus in buses:
            x, y, parent_y = self.x[bus], self.y[bus], self.y[self.parent_of[bus] or bus]
            elbow = [] if y == parent_y else [(x - 0.5, parent_y), (x - 0.5, y)]
            start = [(x - 1, parent_y)] if y == parent_y else []
            points += [*start, *elbow, (x, y), (None, None)]
        # An empty trace would lose its place in the legend.
        xs, ys = zip(*points or [(None, None)], strict=True)
        return {"type": "scatter", "mode": "lines", "x": xs, "y": ys, "hoverinfo": "skip"}


def tree_chart(run: StoredRun) -> Chart:
    fleet = run.view("feeder_fleet").filter(pl.col("units") > 0)
    network = with_band(run)
    drawing = Drawing(network, fleet)
    all_states = run.view("feeder_buses")
    branches = all_states.filter(
        pl.col("bus").is_in([bus for bus, parent in drawing.parent_of.items() if parent])
    )
    classes = list(LOADING_CLASSES.values()) if branches["peak_loading"].count() else []
    if branches["peak_loading"].has_nulls():
        classes.append(UNRATED)
    labels = _labels(drawing)
    column_px = max(32, 10 + 6.5 * max(map(len, labels["text"])))
    return Chart(
        "The feeder",
        traces=[labels],
        layout=_layout(drawing, network),
        caption="The substation is at the top left. A bus shows its lowest voltage in the year, and a "
        "branch its highest loading. Beneath a bus are its units in service, hollow if all stood before the "
        "plan.",
        choice_label="Year",
        choices={
            str(year): [
                *_branches(drawing, states, classes),
                *_buses(drawing, states, network, run.settings),
                *_plant(drawing, fleet.filter(year=year), types_in(fleet)),
            ]
            for year, states in by_year(all_states).items()
        },
        min_width_px=round(column_px * drawing.columns + 30),
    )


def _layout(drawing: Drawing, network: pl.DataFrame) -> dict[str, Any]:
    hidden = {"visible": False, "fixedrange": True}
    return {
        "height": drawing.height_px + SCALE_PX + LEGEND_PX,
        "margin": {"l": 4, "r": 4, "t": 20, "b": 0},
        "xaxis": {**hidden, "range": [-0.6, drawing.columns - 0.4]},
        "yaxis": {**hidden, "range": [drawing.height_px - 16, -SCALE_PX]},
        "hovermode": "closest",
        "legend": {"y": 1, "itemclick": False, "itemdoubleclick": False},
        "coloraxis": {
            # Low voltage is dark, so that it stands out.
            "colorscale": "Viridis",
            "cmin": network["voltage_min_pu"].min(),
            "cmax": network["voltage_max_pu"].max(),
            "colorbar": {
                "title": {"text": "Lowest voltage (pu), limit to limit", "side": "top"},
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
        },
    }


def _labels(drawing: Drawing) -> Trace:
    buses = list(drawing.parent_of)
    half = LABEL_CHARACTERS // 2
    return {
        **drawing.at(buses),
        "y": [drawing.y[bus] - 14 for bus in buses],
        "mode": "text",
        "text": [
            bus if len(bus) <= LABEL_CHARACTERS else f"{bus[: half - 1]}…{bus[-half:]}" for bus in buses
        ],
        "textfont": {"size": 11},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _branches(drawing: Drawing, states: pl.DataFrame, classes: list[tuple[str, str, float]]) -> list[Trace]:
    members = defaultdict(list)
    for bus, loading in states.select("bus", "peak_loading").iter_rows():
        if drawing.parent_of[bus] is not None:
            fitting = (style for top, style in LOADING_CLASSES.items() if loading <= top)
            members[UNRATED if loading is None else next(fitting)].append(bus)
    return [
        {
            **drawing.branches_to(members[name, colour, width]),
            "name": name,
            "line": {"color": colour, "width": width, "dash": "dot" if name == UNRATED[0] else "solid"},
        }
        for name, colour, width in classes
    ]


def _buses(
    drawing: Drawing, states: pl.DataFrame, network: pl.DataFrame, settings: dict[str, Any]
) -> list[Trace]:
    fed = pl.col("bus").is_in([bus for bus, parent in drawing.parent_of.items() if parent])
    ceiling = pl.col("bus").replace_strict(network["bus"], network["voltage_max_pu"]) - AT_LIMIT_PU
    at_ceiling = states.filter(fed, pl.col("voltage_max_pu") >= ceiling)["bus"]
    figures = states.select(
        pl.col("voltage_max_pu").round(4),
        pl.format("{} %", (100 * pl.col("peak_loading")).round(1)).fill_null("no rating"),
        pl.col("marginal_value_per_kw").round(1),
    )
    return [
        {
            **drawing.at(states["bus"]),
            "mode": "markers",
            "marker": {
                "size": 13,
                "color": states["voltage_min_pu"].round(4),
                "coloraxis": "coloraxis",
                "line": {"color": COLOURS["black"], "width": 0.8},
            },
            "hovertext": states["bus"],
            "customdata": figures.rows(),
            "meta": [settings["currency"]],
            "hovertemplate": "<b>Bus %{hovertext}</b><br>Voltage: %{marker.color} to %{customdata[0]} pu<br>"
            "Its branch: %{customdata[1]}<br>"
            "One more kW saves %{customdata[2]} %{meta[0]} a year<extra></extra>",
            "showlegend": False,
        },
        {
            **drawing.at(at_ceiling),
            "mode": "markers",
            "name": "At upper voltage limit",
            "marker": {"symbol": "circle-open", "size": 18, "color": COLOURS["red"], "line": {"width": 2}},
            "hoverinfo": "skip",
        },
    ]


def _plant(drawing: Drawing, fleet: pl.DataFrame, types: list[str]) -> list[Trace]:
    traces = []
    for asset_type in types:
        name, symbol, colour = asset_style(asset_type)
        sites = {
            bus: rows
            for (bus,), rows in fleet.filter(type=asset_type).partition_by("bus", as_dict=True).items()
        }
        traces.append(
            {
                "type": "scatter",
                "mode": "markers+text",
                "name": name,
                "x": [drawing.x[bus] for bus in sites] or [None],
                "y": [
                    drawing.y[bus] + 17 + PLANT_PX * drawing.types_at[bus].index(asset_type) for bus in sites
                ]
                or [None],
                "text": [str(rows["units"].sum()) for rows in sites.values()],
                "textposition": "middle right",
                "textfont": {"size": 10},
                "marker": {
                    "symbol": symbol,
                    "size": 9,
                    "color": [
                        "white" if rows["units"].equals(rows["existing_units"]) else colour
                        for rows in sites.values()
                    ]
                    or colour,
                    "line": {"color": colour, "width": 1.2},
                },
                "hovertext": [_plant_in_words(rows) for rows in sites.values()],
                "hoverinfo": "text",
            }
        )
    return traces


def _plant_in_words(rows: pl.DataFrame) -> str:
    return "\n".join(
        f"{row['asset']}: {counted(row['units'], 'unit')}, {in_words(row['capacity'], row['capacity_unit'])}"
        + (f" ({row['existing_units']} existing)" if row["existing_units"] else "")
        for row in rows.iter_rows(named=True)
    )
