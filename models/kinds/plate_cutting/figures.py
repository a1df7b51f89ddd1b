"""Plate cutting's part of the report."""

from typing import Any

import polars as pl

from ....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun
from ...common.charts import axes, comparison_chart, line

BASELINES = {"no_turning": "No block turned", "first_fit": "First fit"}


def page(run: StoredRun) -> Page:
    cuts, pieces, slabs = (run.view(name) for name in ("plate_plan", "plate_pieces", "plate_slabs"))
    costs = {
        label: run.kpis[f"{name}_cost"] for name, label in BASELINES.items() if f"{name}_cost" in run.kpis
    }
    costs = {"This plan": float(slabs["cost"].sum()), **costs}
    sections = [
        Section("Cutting", [_drawing(cuts, pieces, slabs), Listing("Blocks", cuts, folded=True)]),
        Section(
            "Costs",
            [comparison_chart("Cost by method", costs, run.settings["currency"]), Listing("Slabs", slabs)],
        ),
        Section("Stock", [Listing("Tomorrow's stock", run.view("plate_stock"))]),
    ]
    return Page(_headlines(run.kpis), sections)


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    headlines = [
        Headline("Slabs cut", kpis["slabs_cut"]),
        Headline("Scrap", kpis["scrap_kg"], "kg"),
        Headline("Leftovers", kpis["leftover_kg"], "kg", f"in {kpis['leftovers']:,.0f} pieces"),
    ]
    if "saving_vs_first_fit" in kpis:
        headlines.append(Headline("Saving", kpis["saving_vs_first_fit"], "currency", "against first fit"))
    return headlines


def _drawing(cuts: pl.DataFrame, pieces: pl.DataFrame, slabs: pl.DataFrame) -> Chart:
    layout = axes("Width, mm", "Height, mm")
    layout["yaxis"] |= {"scaleanchor": "x"}
    layout["xaxis"] |= {"constrain": "domain"}
    seen = pieces.filter(pl.col("place") != "under")
    choices = {
        name: _slab_traces(cuts.filter(pl.col("slab") == name), seen.filter(pl.col("slab") == name))
        for name in slabs["slab"]
    }
    caption = "Cut right across between the shelves first, and then between the blocks of each shelf."
    return Chart("Cutting plan", layout=layout, caption=caption, choice_label="Slab", choices=choices)


def _slab_traces(cuts: pl.DataFrame, pieces: pl.DataFrame) -> list[dict[str, Any]]:
    groups = (
        ("Blocks", cuts, "sky"),
        ("Leftovers", pieces.filter("is_leftover"), "green"),
        ("Scrap", pieces.filter(is_leftover=False), "red"),
    )
    traces = []
    for name, rows, hue in groups:
        corners = [
            corner
            for x, y, wide, high in rows.select("x_mm", "y_mm", "width_mm", "height_mm").rows()
            for corner in ((x, y), (x + wide, y), (x + wide, y + high), (x, y + high), (x, y), (None, None))
        ]
        if corners:
            style = {
                "fill": "toself",
                "fillcolor": COLOURS[hue],
                "line": {"color": COLOURS["black"], "width": 1},
            }
            traces.append(line(name, *zip(*corners, strict=True), **style, hoverinfo="name"))
    middle = cuts["x_mm"] + cuts["width_mm"] / 2, cuts["y_mm"] + cuts["height_mm"] / 2
    sizes = [f"{wide:g} x {high:g} mm" for wide, high in cuts.select("width_mm", "height_mm").rows()]
    labels = {"mode": "text", "text": cuts["item"].to_list(), "hovertext": sizes, "showlegend": False}
    return [*traces, line("Items", *middle, **labels)]
