"""The part of the report on swap batteries."""

import polars as pl

from ....schemas.page import Chart, Headline, Listing, Page, Section, StoredRun
from ...common.charts import axes, bars, comparison_chart, line

RULES = {
    "plan": "This plan",
    "envelope": "Concave envelope",
    "proportional": "In proportion to arrivals",
    "equal": "The same everywhere",
    "mean_rate": "Planned for steady arrivals",
    "spares_now": "Today's spares",
}


def page(run: StoredRun) -> Page:
    plan, curve, hours = run.view("swap_plan"), run.view("swap_curve").sort("spares"), run.view("swap_hours")
    by_rule = {
        RULES[rule]: 100 * rate
        for rule, rate in run.view("swap_baselines").select("rule", "fill_rate").rows()
    }
    caption = "Each rule shares out the plan's number of spares. Today's spares are as they are."
    service: list[Chart | Listing | str] = [comparison_chart("Fill rate by rule", by_rule, "%", caption)]
    if curve.height:
        service.insert(0, _curve_chart(curve, run.kpis))
    if hours.height:
        trace = bars("Fill rate", hours["hour"], 100 * hours["fill_rate"])
        service.append(Chart("Fill rate by the time of day", [trace], axes("Hour", "%")))
    stations = [_stations_chart(plan), Listing("Stations", plan, folded=True)]
    return Page(_headlines(run.kpis), [Section("Service", service), Section("Spares", stations)])


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    headlines = [
        Headline("Fill rate", kpis["fill_rate"], "share", "customers who leave in time"),
        Headline("Spares in all", kpis["spares"]),
        Headline("In proportion", kpis["proportional_fill_rate"], "share", "the fill rate of that rule"),
        Headline("Empty stations", kpis["empty_stations"], tone="bad" if kpis["empty_stations"] else "good"),
    ]
    if "replayed_fill_rate" in kpis:
        headlines.append(
            Headline("Replayed", kpis["replayed_fill_rate"], "share", "the fill rate on the log")
        )
    return headlines


def _curve_chart(curve: pl.DataFrame, kpis: dict[str, float]) -> Chart:
    traces = [
        line("The best allocation", curve["spares"], 100 * curve["fill_rate"]),
        line("This plan", [kpis["spares"]], [100 * kpis["fill_rate"]], mode="markers", marker={"size": 12}),
    ]
    return Chart("Fill rate by the number of spares", traces, axes("Spares", "%"))


def _stations_chart(plan: pl.DataFrame) -> Chart:
    traces = [
        line(
            name, plan["arrivals_per_hour"], plan[column], mode="markers", hovertext=plan["station"].to_list()
        )
        for name, column in (("This plan", "spares"), ("Today", "spares_now"))
        if plan[column].count()
    ]
    return Chart("Spares by station", traces, axes("Mean arrivals an hour", "Spares"))
