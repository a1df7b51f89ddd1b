"""Robust capacity's part of the report."""

import polars as pl

from ....schemas.page import Chart, Headline, Listing, Page, Section, StoredRun
from ...common.charts import axes, bars, line
from ...common.cost_chart import cost_chart
from ...common.words import counted

POLICIES = {
    "plan": "This plan",
    **{f"shifts_{count}": f"Always {counted(count, 'shift')}" for count in range(1, 7)},
    "plan_at_forecast": "This plan,\nat the forecast",
    "forecast_plan": "Planned for\nthe forecast",
}
HOURS = {"hours_used": "Used at the top of the intervals", "hours_at_forecast": "Used at the forecast"}


def page(run: StoredRun) -> Page:
    plan = run.view("capacity_plan").sort("period", "technology")
    caption = "Demand is at the top of its intervals, except in the bars that name the forecast."
    costs = cost_chart(run.view("capacity_costs"), POLICIES, run.settings["currency"], caption)
    output = Listing("Output", run.view("capacity_output"), folded=True)
    sections = [
        Section("Capacity", [_hours_chart(plan), Listing("Machines, shifts and crews", plan), output]),
        Section("Costs", [costs]),
    ]
    return Page(_headlines(run.kpis), sections)


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    headlines = [
        Headline("Cost at the forecast", kpis["cost_at_forecast"], "currency"),
        Headline("Machines bought", kpis["machines_bought"]),
        Headline("Most workers", kpis["peak_workers"]),
    ]
    if "price_of_safety" in kpis:
        note = "if demand is as forecast after all"
        headlines.insert(1, Headline("Price of safety", kpis["price_of_safety"], "currency", note))
    return headlines


def _hours_chart(plan: pl.DataFrame) -> Chart:
    totals = plan.group_by("period", maintain_order=True).agg(pl.sum(*HOURS))
    traces = [
        bars(name, rows["period"], rows["hours_available"])
        for (name,), rows in plan.group_by("technology", maintain_order=True)
    ]
    traces += [
        line(label, totals["period"], totals[column], mode="lines+markers") for column, label in HOURS.items()
    ]
    layout = axes("Period", "Machine hours", categories=True) | {"barmode": "stack"}
    return Chart("Machine hours", traces, layout, "The bars are the hours that each technology has.")
