"""How the feeder runs under the plan: energy, voltage, loading and the limits that bind."""

import math
from typing import Any

import polars as pl

from .....schemas.page import COLOURS, Chart, Listing, Section, StoredRun
from .futures import EXPECTED, WORST, Picks, each_future, explained
from .plots import (
    NEGLIGIBLE_MWH,
    Trace,
    axes,
    bars,
    limit_lines,
    line,
    usual_band,
    with_band,
    yearly_axes,
)

# Name, sign and colour. The bars add up to the demand.
ENERGY_MIX = {
    "bought_mwh": ("Bought", 1, COLOURS["sky"]),
    "wind_mwh": ("Wind", 1, COLOURS["blue"]),
    "pv_mwh": ("PV", 1, COLOURS["orange"]),
    "other_mwh": ("Other generation", 1, COLOURS["black"]),
    "discharged_mwh": ("From batteries", 1, COLOURS["green"]),
    "unserved_mwh": ("Unserved", 1, COLOURS["red"]),
    "load_turned_down_mwh": ("Load turned down", 1, "#bcbd22"),
    "generation_turned_down_mwh": ("Generation turned down", -1, "#8c564b"),
    "lost_mwh": ("Lost", -1, COLOURS["grey"]),
    "charged_mwh": ("Into batteries", -1, COLOURS["yellow"]),
    "exported_mwh": ("Exported", -1, COLOURS["purple"]),
}
_FEW_BUSES = 60
LIMITS = {
    "voltage_min": "Lower voltage limit",
    "voltage_max": "Upper voltage limit",
    "thermal": "Branch rating",
    "substation_capacity": "Substation capacity",
    "substation_power_factor": "Substation power factor",
    "export_limit": "Export limit",
    "price": "No limit: the price",
}


def energy_section(run: StoredRun) -> Section:
    years = run.view("feeder_years").sort("year")
    infeeds = pl.col("generated_mwh") - pl.col("wind_mwh") - pl.col("pv_mwh")
    years = years.with_columns(other_mwh=infeeds + pl.col("other_supply_mwh").fill_null(0))
    year = years["year"]
    mix = [
        bars(name, year, sign * years[column], colour)
        for column, (name, sign, colour) in ENERGY_MIX.items()
        if (years[column] > NEGLIGIBLE_MWH).any()
    ]
    mix.append(line("Demand", year, years["demand_mwh"], COLOURS["black"], symbol="circle"))
    layout = {**yearly_axes(years.height, "Energy (MWh a year)", hoverformat=",.1f"), "height": 400}
    charts = [
        Chart(
            "Energy mix",
            mix,
            layout,
            "Expected energy. Supply is above zero; losses, charging and export are below.",
        )
    ]
    absent = []
    for column, title, axis, colour, scale, without in (
        ("curtailed_mwh", "Curtailment", "Curtailed (MWh a year)", "orange", 1, "No output is curtailed."),
        ("unserved_mwh", "Unserved energy", "Load shed (MWh a year)", "red", 1, "No load is shed."),
        ("co2_t", "CO2", "Emissions (t a year)", "grey", 1, "No CO2 is emitted."),
        (
            "renewable_share",
            "Renewable share",
            "Wind and PV (% of supply)",
            "green",
            100,
            "No wind or PV runs.",
        ),
    ):
        if (years[column] > NEGLIGIBLE_MWH).any():
            traces = [bars(title, year, scale * years[column], COLOURS[colour])]
            traces += _policy(run.settings["policy"], column, year, scale)
            layout = {**yearly_axes(years.height, axis, hoverformat=",.4~r"), "height": 260}
            charts.append(Chart(title, traces, layout, half_width=True))
        else:
            absent.append(without)
    charts = explained(run, charts, EXPECTED)
    return Section("Energy", [*charts, " ".join(absent)] if absent else [*charts])


def _policy(policy: dict[str, Any], column: str, years: pl.Series, scale: float) -> list[Trace]:
    key, name = {"co2_t": ("co2_cap_t", "Cap"), "renewable_share": ("min_renewable_share", "Minimum")}.get(
        column, ("", "")
    )
    target = policy.get(key)
    if target is None:
        return []
    steps = {int(year): value for year, value in target.items()} if isinstance(target, dict) else {1: target}
    levels = years.replace_strict(steps, default=None, return_dtype=pl.Float64).forward_fill()
    return [
        line(name, years, scale * levels, COLOURS["black"], symbol="line-ew-open", shape="hvh", dash="dash")
    ]


def network_section(run: StoredRun) -> Section:
    years = run.view("feeder_years").sort("year")
    year = years["year"]
    loading = []
    if years["substation_loading"].count():
        loading.append(
            line("Substation", year, 100 * years["substation_loading"], COLOURS["green"], symbol="square")
        )
    if run.view("feeder_network")["rating_mva"].count():
        loading.append(
            line("Fullest branch", year, 100 * years["peak_loading"], COLOURS["red"], symbol="circle")
        )
    return Section(
        "Voltage and limits",
        [
            *voltage_charts(
                run, each_future(run, "feeder_buses"), year, years["voltage_min_pu"], years["voltage_max_pu"]
            ),
            *explained(run, [loading_chart(loading, years.height)], WORST),
            *explained(run, [_binding_limits(run.view("feeder_limits"))], EXPECTED),
        ],
    )


def loading_chart(traces: list[Trace], years: int) -> Chart:
    layout = yearly_axes(years, "Peak loading (% of rating)", hoverformat=".1f", rangemode="tozero")
    return Chart(
        "Loading by year", [*traces, limit_lines("Limit", 0.5, years + 0.5, 100)], layout, half_width=True
    )


def voltage_charts(
    run: StoredRun, states: pl.DataFrame, year: pl.Series, lowest_pu: pl.Series, highest_pu: pl.Series
) -> list[Chart]:
    """Along the feeder, and by year. `states` has each bus's voltages by year and future."""
    band = usual_band(with_band(run))
    traces = [
        line("Highest", year, highest_pu, COLOURS["orange"], symbol="triangle-up"),
        line("Lowest", year, lowest_pu, COLOURS["blue"], symbol="circle"),
        limit_lines("Limits", 0.5, year.len() + 0.5, *band),
    ]
    layout = yearly_axes(year.len(), "Voltage (pu)", hoverformat=".4f")
    yearly = Chart("Voltage by year", traces, layout, half_width=True)
    return [_voltage_profile(run, states, band), *explained(run, [yearly], WORST)]


def _voltage_profile(run: StoredRun, states: pl.DataFrame, band: tuple[float, float]) -> Chart:
    distance: dict[str, float] = {}
    # One walk over the tree, in which None lifts the pen.
    walk: list[str | None] = []
    for bus, parent, r_ohm, x_ohm in (
        run.view("feeder_network").select("bus", "parent_bus", "r_ohm", "x_ohm").rows()
    ):
        distance[bus] = 0 if parent is None else distance[parent] + math.hypot(r_ohm, x_ohm)
    for path in _paths(run.view("feeder_network")):
        walk += [*path, None]
    x = [None if bus is None else float(f"{distance[bus]:.4g}") for bus in walk]

    def profile(states: pl.DataFrame, column: str, name: str, colour: str, symbol: str) -> Trace:
        voltage = dict(zip(states["bus"], states[column].round(4), strict=True))
        trace = line(
            name,
            pl.Series(x, dtype=pl.Float64),
            pl.Series([voltage.get(bus) for bus in walk]),
            colour,
            symbol=symbol,
            width=1,
        )
        trace["marker"]["size"] = 7 if len(distance) <= _FEW_BUSES else 5
        return {**trace, "hovertext": walk, "hovertemplate": "Bus %{hovertext}: %{y} pu<extra></extra>"}

    low = min(band[0], *states["voltage_min_pu"])
    high = max(band[1], *states["voltage_max_pu"])
    room, picks = 0.06 * (high - low), Picks.of(run, states)
    layout = axes("Impedance from the substation (ohm)", "Voltage (pu)", range=[low - room, high + room])
    return Chart(
        "Voltage along the feeder",
        [limit_lines("Limits", 0, max(distance.values()) or 1, *band)],
        {**layout, "hovermode": "closest"},
        "Each point is a bus, at its lowest and at its highest voltage in the year.",
        choice_label="Year",
        choices={
            key: [
                profile(rows, "voltage_max_pu", "Highest", COLOURS["orange"], "triangle-up"),
                profile(rows, "voltage_min_pu", "Lowest", COLOURS["blue"], "circle"),
            ]
            for key, rows in picks.rows.items()
        },
        group_label="Future",
        groups=picks.groups,
    )


def _paths(network: pl.DataFrame) -> list[list[str]]:
    """Chains of buses that cover each branch once."""
    paths: list[list[str]] = []
    ending_at: dict[str | None, list[str]] = {}
    for bus, parent in network.select("bus", "parent_bus").rows():
        if parent not in ending_at:
            paths.append([] if parent is None else [parent])
        ending_at[bus] = ending_at.pop(parent, paths[-1])
        ending_at[bus].append(bus)
    return paths


def _binding_limits(limits: pl.DataFrame) -> Listing | str:
    limits = limits.filter(pl.col("energy_mwh") > NEGLIGIBLE_MWH)
    if limits.is_empty():
        return "No limit sheds load or curtails output in any year."
    rows = (
        limits.group_by("effect", "cause", "bus")
        .agg(first=pl.min("year"), last=pl.max("year"), hours=pl.max("hours"), energy=pl.sum("energy_mwh"))
        .sort("effect", "energy", "cause", "bus", descending=[True, True, False, False])
        .select(
            pl.col("effect").replace({"unserved": "Load shed", "curtailed": "Curtailment"}).alias("Effect"),
            pl.col("cause").replace(LIMITS).alias("Limit"),
            pl.col("bus").alias("Bus"),
            pl.col("first").alias("From year"),
            pl.col("last").alias("To year"),
            pl.col("hours").round(1).alias("Most hours in a year (h)"),
            pl.col("energy").alias("Energy in all years (MWh)"),
        )
    )
    caption = "An hour goes to the limit that costs most in it. A branch is named by the bus that it feeds."
    return Listing("The limits that bind", rows, caption)
