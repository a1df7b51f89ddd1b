"""What the plan was made on: the scenarios against the history, doubtful hours, and the existing plant."""

import polars as pl

from .....schemas.page import COLOURS, Chart, Listing, Section, StoredRun
from .plots import axes, line

_MOST_ROWS_UNFOLDED = 12
SERIES = {
    "demand": ("Demand", "% of peak"),
    "wind": ("Wind output", "% of rating"),
    "pv": ("PV output", "% of rating"),
    "infeed": ("Existing infeed", "% of peak load"),
    "price": ("Price", ""),
}


def has_history(run: StoredRun) -> bool:
    return run.view("feeder_durations")["history"].count() > 0


def scenario_section(run: StoredRun) -> Section:
    count = run.view("scenarios").height
    text = f"The plan was made for {count:,} scenario hours"
    text += (
        ", which stand for the history." if has_history(run) else " from a table, with no history to compare."
    )
    items: list[Chart | Listing | str] = [text]
    accuracy = []
    for series, (name, unit) in SERIES.items():
        scale = 100 if unit else 1
        label = f"{name} ({unit or run.settings['currency'] + '/MWh'})"
        curve = run.view("feeder_durations").filter(series=series).sort("hours")
        if not (curve["scenarios"] != 0).any():
            continue
        hours = curve["hours"].round(1)
        traces = [line("Scenarios", hours, (scale * curve["scenarios"]).round(2), COLOURS["blue"], width=1.5)]
        if curve["history"].count():
            traces.insert(
                0, line("History", hours, (scale * curve["history"]).round(2), COLOURS["orange"], width=4)
            )
        layout = {**axes("Time exceeded (h a year)", label), "height": 280, "showlegend": True}
        items.append(Chart(f"{name}: duration curve", traces, layout, half_width=True))
        figures = run.view("feeder_scenario_accuracy").filter(series=series)
        figures = figures.select(
            "history_mean", "scenario_mean", "history_max", "scenario_max", "duration_rmse"
        )
        accuracy += [(label, *(round(scale * value, 2) for value in row)) for row in figures.rows()]
    if accuracy:
        headers = [
            "Series",
            "History's mean",
            "Scenarios' mean",
            "History's peak",
            "Scenarios' peak",
            "RMS distance of the curves",
        ]
        items.append(
            Listing("How well the scenarios match", pl.DataFrame(accuracy, schema=headers, orient="row"))
        )
    return Section("Scenarios", [*items, *_suspect_spans(run), *_existing_plant(run)])


def _suspect_spans(run: StoredRun) -> list[Listing]:
    spans = run.view("feeder_suspect_spans").sort("first_utc")
    if spans.is_empty():
        return []
    rows = spans.select(
        pl.col("series").alias("Series"),
        pl.col("first_utc").dt.strftime("%Y-%m-%d %H:%M").alias("From (UTC)"),
        pl.col("hours").alias("Hours"),
        pl.col("hours_used").alias("Hours used"),
        pl.col("description").alias("What was seen"),
    )
    caption = "The study's data.leave_out_flagged leaves out all of these, and data.leave_out single spans."
    return [Listing("Hours of demand that look wrong", rows, caption, folded=len(rows) > _MOST_ROWS_UNFOLDED)]


def _existing_plant(run: StoredRun) -> list[Listing]:
    plant = run.view("feeder_existing_plant").sort("rated_kw", "name", descending=[True, False])
    if plant.is_empty():
        return []
    totals = (
        plant.group_by("technology", "follows", "curtailable", maintain_order=True)
        .agg(pl.len().alias("Number"), pl.col("rated_kw").sum().round().alias("Installed (kW)"))
        .select(
            pl.col("technology").alias("Technology"),
            "Number",
            "Installed (kW)",
            pl.col("follows").alias("Follows"),
            pl.when("curtailable").then(pl.lit("yes")).otherwise(pl.lit("no")).alias("Curtailable"),
        )
    )
    each = plant.select(
        pl.col("name").alias("Name"),
        pl.col("bus").alias("Bus"),
        pl.col("technology").alias("Technology"),
        pl.col("rated_kw").round(1).alias("Installed (kW)"),
    )
    return [Listing("The network file's plant", totals), Listing("Each plant", each, folded=True)]
