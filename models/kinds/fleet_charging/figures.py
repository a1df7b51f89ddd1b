"""Fleet charging's part of the report."""

import polars as pl

from ....schemas.page import Chart, Headline, Listing, Page, Section, StoredRun
from ...common.charts import axes, bars, line
from ...scenarios.local_time import local_time

LAYOUTS = {"plan": "This plan", "busiest_moment": "A point for every parked vehicle", "points_now": "Today"}


def page(run: StoredRun) -> Page:
    layout, vehicles = run.view("fleet_plan").sort("site"), run.view("fleet_vehicles")
    baselines = run.view("fleet_baselines").with_columns(pl.col("layout").replace(LAYOUTS))
    troubled = vehicles.filter(~pl.col("servable") | pl.col("stranded_first_come"))
    sections = [Section("Layout", [Listing("The plan and its baselines", baselines)])]
    if layout.height:
        sections[0].items[:0] = [_points_chart(layout), Listing("Sites", layout)]
        sessions = Listing("Sessions", run.view("fleet_sessions"), folded=True)
        sections.append(Section("Charging", [_load_chart(run), sessions]))
    if troubled.height:
        sections.append(Section("Vehicles", [Listing("Left out, or stranded without a schedule", troubled)]))
    return Page(_headlines(run.kpis), sections)


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    stranded = kpis["stranded_first_come"]
    return [
        Headline("Points", kpis["points"], "", f"at {kpis['sites']:,.0f} of the sites"),
        Headline(
            "Stranded without a schedule",
            stranded,
            "",
            f"of {kpis['servable_vehicles']:,.0f} vehicles, first come, first served",
            "bad" if stranded else "good",
        ),
        Headline("Saving", kpis["saving_vs_busiest_moment"], "currency", "against a point for all who park"),
        Headline("Peak load", kpis["peak_load_kw"], "kW", "the highest hour of all sites together"),
    ]


def _points_chart(layout: pl.DataFrame) -> Chart:
    traces = [
        bars("Points", layout["site"], layout["points"]),
        bars("Most vehicles parked at once", layout["site"], layout["busiest_moment_points"]),
    ]
    return Chart("Points by site", traces, axes("Site", "Count", categories=True))


def _load_chart(run: StoredRun) -> Chart:
    zone = run.settings["timezone"]
    load = run.view("fleet_load").sort("site", "time_utc")
    load = load.with_columns(clock=local_time(zone).dt.strftime("%Y-%m-%d %H:%M"))
    columns = {"First come, first served": "first_come_kw"}
    if run.settings["charging"]["size_for"] == "schedule":
        columns = {"On the schedule": "load_kw", **columns}
    choices = {
        site: [
            line(name, rows["clock"], rows[column], line={"shape": "hv"}) for name, column in columns.items()
        ]
        for (site,), rows in load.group_by("site", maintain_order=True)
    }
    layout = axes(f"Time ({zone or 'UTC'})", "kW")
    return Chart("Hourly charging load", layout=layout, choice_label="Site", choices=choices)
