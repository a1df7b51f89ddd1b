"""The pallet pool's part of the report."""

from typing import Any

import polars as pl

from ....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun
from ...common.cost_chart import cost_chart

POLICIES = {
    "plan": "This plan",
    "green_rule": "Threshold rule",
    "traditional_netted": "No returns,\nstock used first",
    "traditional": "No returns",
}


def page(run: StoredRun) -> Page:
    ledger, levels = run.view("pallet_ledger").sort("period", "pallet_type"), run.view("pallet_safety_levels")
    plan = run.view("pallet_plan").sort("period", "centre", "pallet_type")
    caption = "The rules pay no penalty for overflow or for stock below the safety level."
    costs = cost_chart(run.view("pallet_costs"), POLICIES, run.settings["currency"], caption)
    sections = [
        Section("Stock", [_ledger_chart(ledger), Listing("Ledger", ledger, folded=True)]),
        Section("Moves", [Listing("Pallets to call off and return", plan)]),
        Section("Costs", [costs]),
    ]
    if levels.height:
        sections.append(Section("Safety stock", _level_charts(levels.sort("safety_level"), run)))
    return Page(_headlines(run.kpis), sections)


def _headlines(kpis: dict[str, float]) -> list[Headline]:
    headlines = [
        Headline("Saving", kpis["saving_vs_traditional_netted"], "currency", "against never returning any"),
        Headline("Fill rate", kpis["fill_rate"], "share", tone="bad" if kpis["unmet_pallets"] else "good"),
        Headline("Peak stock", kpis["peak_stock_pallets"], "pallets"),
    ]
    if "best_safety_level" in kpis:
        headlines.append(Headline("Best safety level", kpis["best_safety_level"], "", "under forecast error"))
    return headlines


def _ledger_chart(ledger: pl.DataFrame) -> Chart:
    return Chart(
        "Stock ledger",
        layout={
            "barmode": "relative",
            "xaxis": {"title": {"text": "Period"}, "type": "category"},
            "yaxis": {"title": {"text": "Pallets"}},
        },
        caption="Bars above the axis add to the stock and bars below it take from the stock.",
        choice_label="Pallet type",
        choices={
            name: _ledger_traces(rows)
            for (name,), rows in ledger.group_by("pallet_type", maintain_order=True)
        },
    )


def _ledger_traces(rows: pl.DataFrame) -> list[dict[str, Any]]:
    periods = rows["period"].to_list()
    bars = [
        ("Supply less demand", rows["supply"] - rows["demand"], "grey"),
        ("Called off", rows["called_off"], "blue"),
        ("Returned", -rows["returned"], "green"),
        ("Scrapped", -rows["scrapped"], "orange"),
        ("Unmet", rows["unmet"], "red"),
    ]
    lines = [
        ("Closing stock", rows["closing"], "lines+markers", {"color": COLOURS["black"]}),
        ("Safety stock", rows["safety_stock"], "lines", {"color": COLOURS["purple"], "dash": "dash"}),
        ("Capacity", rows["capacity"], "lines", {"color": COLOURS["red"], "dash": "dot"}),
    ]
    return [
        {"type": "bar", "name": name, "x": periods, "y": values.to_list(), "marker": {"color": COLOURS[hue]}}
        for name, values, hue in bars
        if (values != 0).any()
    ] + [
        {"type": "scatter", "name": name, "x": periods, "y": values.to_list(), "mode": mode, "line": line}
        for name, values, mode, line in lines
        if name != "Safety stock" or (values != 0).any()
    ]


def _level_charts(levels: pl.DataFrame, run: StoredRun) -> list[Chart | Listing | str]:
    def chart(title: str, column: str, axis: dict[str, Any]) -> Chart:
        curve, best = (
            {"type": "scatter", "x": rows["safety_level"].to_list(), "y": rows[column].to_list()}
            for rows in (levels, levels.filter("best"))
        )
        traces = [
            {**curve, "name": "Simulated", "mode": "lines+markers"},
            {**best, "name": "Lowest cost", "mode": "markers", "marker": {"size": 14}},
        ]
        layout = {"xaxis": {"title": {"text": "Safety level"}}, "yaxis": axis}
        return Chart(title, traces, layout, half_width=True)

    return [
        "Each period is steered to close at the safety stock, and then misses it by the forecast error. "
        "Level 0 is the opening stock and level 1 the capacity.",
        chart("Mean cost", "mean_cost", {"title": {"text": run.settings["currency"]}}),
        chart("Fill rate", "fill_rate", {"tickformat": ".2%"}),
    ]
