"""How much more generation and load each bus can take."""

from itertools import pairwise

import numpy as np
import polars as pl

from .....schemas.page import COLOURS, Chart, Headline, Listing, Section, StoredRun, in_words
from ...assets.branch_asset import counted
from .drawing import Drawing
from .futures import explained
from .network import LEGEND_PX, supply_marks
from .operation import LIMITS
from .plots import Trace, by_year

DIRECTIONS = ("generation", "load")
_CAUSES = LIMITS | {"voltage_collapse": "Voltage collapse"}
_NONE_COLOUR = "#d0005f"
# From little room to much. Lightness carries the meaning without hue.
_CLASS_COLOURS = ("#fde725", "#7ad151", "#22a884", "#2a788e", "#414487")
_ROUND_KW = np.outer(10.0 ** np.arange(-1, 8), [1, 1.5, 2, 3, 5, 7]).ravel()


def hosting_headlines(run: StoredRun) -> list[Headline]:
    first = run.view("feeder_hosting").filter(pl.col("year") == pl.min("year"))
    headlines = []
    for direction in DIRECTIONS:
        if (median_kw := run.kpis.get(f"median_{direction}_hosting_kw")) is not None:
            full = first.filter(direction=direction, capacity_kw=0).height
            least = in_words(_floored(run.kpis[f"least_{direction}_hosting_kw"]), "kW")
            note = f"The median bus in year {first['year'][0]}; "
            note += f"none at {counted(full, 'bus', 'buses')}" if full else f"the least is {least}"
            headlines.append(Headline(f"Room for {direction}", _floored(median_kw), "kW", note))
    return headlines


def _floored(capacity_kw: float) -> float:
    """Down to the whole kW, or to a tenth of one if it is small, so that what is shown still holds."""
    return float(np.floor(capacity_kw) if capacity_kw >= 100 else np.floor(10 * capacity_kw) / 10)


def hosting_section(run: StoredRun) -> list[Section]:
    hosting, network = run.view("feeder_hosting"), run.view("feeder_network")
    if hosting.is_empty():
        return []
    where = pl.when(pl.col("cause") == "thermal").then(pl.lit(", to bus ")).otherwise(pl.lit(", at bus "))
    hosting = hosting.with_columns(
        pl.col("capacity_kw").map_elements(_floored, pl.Float64),
        reason=pl.concat_str(
            pl.col("cause").replace(_CAUSES).fill_null("No limit"),
            pl.when(~pl.col("cause").is_in(["substation_capacity", "export_limit"])).then(
                where + pl.col("limit_bus")
            ),
            ", phase " + pl.col("limit_phase"),
            pl.when("is_broken_already").then(pl.lit(" (broken already)")),
            ignore_nulls=True,
        ),
    )
    drawing = Drawing(network, {})
    charts = [_chart(run, drawing, hosting.filter(direction=each), each) for each in DIRECTIONS]
    intro = (
        "Each figure holds for one bus alone, in every hour, with nothing else added. Buses share the lines "
        "that feed them, so their figures cannot be added up."
    )
    return [
        Section(
            "Hosting capacity",
            [intro, *explained(run, [*charts, *_listings(hosting)], "It is the least of any future.")],
        )
    ]


def _chart(run: StoredRun, drawing: Drawing, hosting: pl.DataFrame, direction: str) -> Chart:
    options, network = run.settings["assess"], run.view("feeder_network")
    profile, power_factor = options[f"{direction}_profile"], options[f"{direction}_power_factor"]
    shape = "is the same in every hour" if profile == "flat" else f"follows the profile {profile}"
    branches = drawing.branches_to(network["bus"][1:]) | {
        "line": {"color": "#aab4be", "width": 1.5},
        "showlegend": False,
    }
    classes, least = _classes(hosting["capacity_kw"]), hosting.sort("capacity_kw", nulls_last=True)["bus"][:1]
    return Chart(
        f"Room for more {direction}",
        [branches, drawing.labels(least)],
        drawing.layout(10) | {"height": drawing.height_px + LEGEND_PX},
        f"The added {direction} {shape}, at a power factor of {power_factor:g}. {drawing.caption()}",
        choice_label="Year",
        choices={
            str(year): [
                *(_buses(drawing, rows.filter(member), name, colour) for name, colour, member in classes),
                *supply_marks(drawing, network),
            ]
            for year, rows in by_year(hosting).items()
        },
        min_width_px=round(drawing.width_px),
    )


def _classes(capacity_kw: pl.Series) -> list[tuple[str, str, pl.Expr]]:
    """Name, colour and members. The edges are round figures that part the buses about evenly."""
    each, some_kw = pl.col("capacity_kw"), capacity_kw.filter(capacity_kw > 0).to_numpy()
    classes = [("No room", _NONE_COLOUR, each == 0)] * (0.0 in capacity_kw)
    if len(some_kw):
        quantiles = np.quantile(some_kw, np.arange(len(_CLASS_COLOURS)) / len(_CLASS_COLOURS))
        edges = np.unique(_ROUND_KW[np.searchsorted(_ROUND_KW, quantiles, side="right") - 1]).tolist()
        shades = np.linspace(0, len(_CLASS_COLOURS) - 1, len(edges)).round().astype(int)
        for (low, high), shade in zip(pairwise([*edges, np.inf]), shades, strict=True):
            name = (
                f"{in_words(low)} to {in_words(high, 'kW')}"
                if high < np.inf
                else f"{in_words(low, 'kW')} or more"
            )
            classes.append((name, _CLASS_COLOURS[shade], each.is_between(low, high, closed="left")))
    return classes + [("No limit", "white", each.is_null())] * capacity_kw.has_nulls()


def _buses(drawing: Drawing, rows: pl.DataFrame, name: str, colour: str) -> Trace:
    return {
        **drawing.at(rows["bus"]),
        "mode": "markers",
        "name": name,
        "marker": {
            "symbol": "x" if colour == _NONE_COLOUR else "circle",
            "size": drawing.bus_px + 2,
            "color": colour,
            "line": {"color": COLOURS["black"], "width": 0.5},
        },
        "hovertext": [
            f"Bus {bus}{'' if capacity_kw is None else ': ' + in_words(capacity_kw, 'kW')}\n{reason}"
            for bus, capacity_kw, reason in rows["bus", "capacity_kw", "reason"].rows()
        ],
        "hoverinfo": "text",
    }


def _listings(hosting: pl.DataFrame) -> list[Listing]:
    listings = []
    for year, rows in by_year(hosting).items():
        generation, load = (rows.filter(direction=each) for each in DIRECTIONS)
        columns = {
            "Bus": generation["bus"],
            "More generation (kW)": generation["capacity_kw"],
            "What limits generation": generation["reason"],
            "More load (kW)": load["capacity_kw"],
            "What limits load": load["reason"],
        }
        listings.append(Listing(f"Each bus in year {year}", pl.DataFrame(columns), folded=bool(listings)))
    return listings
