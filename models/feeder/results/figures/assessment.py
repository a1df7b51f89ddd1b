"""The report of an assessment: where and when limits break, each year's figures, and the hosting capacity."""

import polars as pl

from .....schemas.page import COLOURS, Chart, Headline, Listing, Page, Section, StoredRun, in_words
from ...assets.branch_asset import counted
from .futures import WORST, each_future, explained
from .hosting import hosting_headlines, hosting_section
from .network import network_charts
from .operation import LIMITS, loading_chart, voltage_charts
from .plots import bars, line, yearly_axes

# Name and colour, by the column that counts the hours.
_BROKEN = {
    "hours_below_band": ("Voltage too low", COLOURS["blue"]),
    "hours_above_band": ("Voltage too high", COLOURS["orange"]),
    "hours_overloaded": ("Overloaded", COLOURS["red"]),
    "hours_over_export_limit": ("Beyond the export limit", COLOURS["purple"]),
    "hours_unsolved": ("No solution", COLOURS["black"]),
}
_LOADINGS = {
    "line_loading_pct": ("Fullest line", COLOURS["red"], "circle"),
    "transformer_loading_pct": ("Fullest transformer", COLOURS["green"], "square"),
    "substation_loading_pct": ("Substation", COLOURS["black"], "diamond"),
}
_ENERGIES = {
    "load_mwh": "Load (MWh)",
    "generation_mwh": "Generation (MWh)",
    "storage_net_mwh": "Into storage (MWh)",
    "import_mwh": "Import (MWh)",
    "export_mwh": "Export (MWh)",
    "losses_mwh": "Losses (MWh)",
    "peak_load_mw": "Peak load (MW)",
    "peak_import_mw": "Peak import (MW)",
    "peak_export_mw": "Peak export (MW)",
}


def assessment_page(run: StoredRun) -> Page:
    years, states = run.view("feeder_assessed_years").sort("year"), each_future(run, "feeder_assessed_buses")
    solved = states.filter(pl.col("voltage_min_pu").is_not_null().all().over("year", "future"))
    sections = [
        Section(
            "Where limits break", [*(network_charts(run, solved) if solved.height else []), _violations(run)]
        ),
        *hosting_section(run),
        Section(
            "Year by year",
            [
                *(
                    voltage_charts(run, solved, years["year"], years["v_min_pu"], years["v_max_pu"])
                    if solved.height
                    else []
                ),
                *explained(run, [*_loading(years), *_broken_hours(years)], WORST),
                *explained(
                    run, [_energy(years)], "Energy is the futures' expectation, and a peak their highest."
                ),
            ],
        ),
    ]
    return Page([*_headlines(run.kpis, years.height), *hosting_headlines(run)], sections)


def _headlines(kpis: dict[str, float], year_count: int) -> list[Headline]:
    if first := kpis.get("first_year_beyond_limits"):
        places = counted(round(kpis["places_beyond_limits"]), "place")
        headlines = [
            Headline("Limits break", f"From year {first:.0f}", note=f"At {places} in all", tone="bad")
        ]
    else:
        headlines = [Headline("Limits break", "Never", note=f"In {counted(year_count, 'year')}", tone="good")]
    if "v_min_pu" in kpis:
        note = f"Loading reaches {in_words(kpis['peak_loading'], 'share')}" if "peak_loading" in kpis else ""
        headlines.append(Headline("Voltage", f"{kpis['v_min_pu']:.3f} to {kpis['v_max_pu']:.3f}", "pu", note))
    return headlines


def _violations(run: StoredRun) -> Listing | str:
    violations = run.view("feeder_violations").with_columns(
        beyond=(pl.col("worst_value") - pl.col("limit_value")).abs()
    )
    if violations.is_empty():
        return "No limit breaks in any hour that has a solution."
    worst = pl.col(
        "worst_value", "limit_value", "year", "time_utc", "scenario", "future", "beyond", "phase"
    ).get(pl.col("beyond").arg_max())
    places = violations.group_by("cause", "bus").agg(worst, first=pl.min("year"), hours=pl.max("hours"))
    is_voltage = pl.col("cause").str.starts_with("voltage")

    def figure(name: str) -> pl.Expr:
        percent = pl.format("{} %", (100 * pl.col(name)).round(1))
        return pl.when(is_voltage).then(pl.format("{} pu", pl.col(name).round(4))).otherwise(percent)

    rows = places.sort("first", "cause", -pl.col("beyond"), "bus").select(
        pl.col("first").alias("From year"),
        pl.col("cause").replace(LIMITS).alias("Limit"),
        pl.col("bus").alias("Bus"),
        *[pl.col("phase").alias("Phase")] * bool(places["phase"].count()),
        figure("limit_value").alias("Allowed"),
        figure("worst_value").alias("At worst"),
        pl.col("year").alias("In year"),
        *[pl.col("future").alias("In future")] * bool(places["future"].count()),
        pl.col("time_utc").alias("Hour of history (UTC)")
        if places["time_utc"].count()
        else pl.col("scenario"),
        pl.col("hours").alias("Most hours in a year (h)"),
    )
    return Listing("The limits that break", rows, "A branch is named by the bus that it feeds.")


def _loading(years: pl.DataFrame) -> list[Chart]:
    traces = [
        line(name, years["year"], years[column], colour, symbol=symbol)
        for column, (name, colour, symbol) in _LOADINGS.items()
        if years[column].count()
    ]
    return [loading_chart(traces, years.height)] if traces else []


def _broken_hours(years: pl.DataFrame) -> list[Chart]:
    traces = [
        bars(name, years["year"], years[column], colour)
        for column, (name, colour) in _BROKEN.items()
        if years[column].sum()
    ]
    layout = yearly_axes(years.height, "Time (h a year)") | {
        "barmode": "group",
        "showlegend": True,
        "height": 280,
    }
    return [Chart("Hours beyond a limit", traces, layout)] if traces else []


def _energy(years: pl.DataFrame) -> Listing:
    shown = [pl.col(name).alias(title) for name, title in _ENERGIES.items() if years[name].abs().sum()]
    return Listing("Energy and peaks", years.select(pl.col("year").alias("Year"), *shown))
