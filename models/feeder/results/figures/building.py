"""What is built when, and what the plan costs and is worth."""

from itertools import cycle
from typing import Any

import polars as pl

from .....schemas.page import COLOURS, Chart, Listing, Section, StoredRun, in_words
from ...assets.branch_asset import counted
from ...assets.registry import asset_types
from .futures import EXPECTED, explained
from .plots import asset_style, bars, line, yearly_axes

COMPONENTS = {
    "energy": ("Energy bought", COLOURS["sky"]),
    "investment": ("Investment annuities", COLOURS["blue"]),
    "om": ("Operation and maintenance", COLOURS["orange"]),
    "co2": ("CO2", COLOURS["grey"]),
    "loss_surcharge": ("Loss surcharge", COLOURS["yellow"]),
    "unserved": ("Unserved energy", COLOURS["red"]),
    "curtailment": ("Curtailment paid", "#8c564b"),
    "reactive": ("Excess reactive energy", "#17becf"),
    "flexibility": ("Flexibility contracts", "#bcbd22"),
    "risk": ("Risk premium", COLOURS["black"]),
    "subsidy": ("Subsidy", COLOURS["purple"]),
    "export": ("Export revenue", COLOURS["green"]),
}
WORTH = {
    "saving_vs_grid_only": "Saving against grid assets alone",
    "saving_vs_nothing": "Saving against doing nothing",
    "value_of_stochastic_solution": "Saving against planning on averages",
    "value_of_adapting": "Saving against one fixed plan for all futures",
    "value_of_perfect_information": "Further saving if the future were known today",
    "worst_regret": "Worst regret in any future",
    "marginal_value_annuity_budget": "Saving from 1 more in the annuity budget",
    "marginal_value_capex_budget": "Saving from 1 more in the capex budget",
    "marginal_value_yearly_capex_budget": "Saving from 1 more in the yearly capex budget",
}


def rating(asset: dict[str, Any], units: int) -> str:
    """The rating of some units of an asset, from its stored settings."""
    known = asset_types().get(asset["type"])
    return known.model_construct(**asset).rating_in_words(units) if known else counted(units, "unit")


def with_order_years(plan: pl.DataFrame) -> pl.DataFrame:
    """A run of schema 2 has none, since it knew no lead times."""
    return plan.with_columns(pl.col("order_year").fill_null(pl.col("year")))


def schedule_section(run: StoredRun) -> Section:
    plan = run.view("feeder_plan").filter(pl.col("units") != 0)
    if plan.is_empty():
        return Section("Build schedule", ["The plan builds nothing in any year."])
    years = run.view("feeder_years").sort("year")
    spending = Chart(
        "Cash spent on building",
        [bars("Capex", years["year"], years["capex"], COLOURS["blue"])],
        yearly_axes(
            years.height, f"Capex before subsidy ({run.settings['currency']})", rangemode="nonnegative"
        ),
        half_width=True,
    )
    capacity = explained(run, _capacity(run, years["year"]), "Only what stands in every future is shown.")
    return Section("Build schedule", [*capacity, *explained(run, [spending], EXPECTED), _schedule(run, plan)])


def _capacity(run: StoredRun, years: pl.Series) -> list[Chart]:
    replacements = [name for name, each in asset_types().items() if each.replaces_branch]
    fleet = run.view("feeder_fleet").filter(~pl.col("type").is_in(replacements))
    traces, seen = [], set()
    dashes = cycle(["dash", "dot", "dashdot"])
    for asset, asset_type, unit in (
        fleet.select("asset", "type", "capacity_unit").unique().sort("asset").rows()
    ):
        totals = fleet.filter(asset=asset).group_by("year").agg(pl.sum("capacity"))
        capacity = years.replace_strict(totals["year"], totals["capacity"], default=0.0)
        _, symbol, colour = asset_style(asset_type)
        dash = next(dashes) if asset_type in seen else "solid"
        seen.add(asset_type)
        traces.append(
            line(f"{asset} ({unit})", years, capacity, colour, symbol=symbol, shape="hvh", dash=dash)
        )
    units = ", ".join(fleet["capacity_unit"].unique().sort())
    layout = {**yearly_axes(years.len(), f"Rating ({units})", rangemode="tozero"), "showlegend": True}
    return [Chart("Capacity in service", traces, layout, half_width=True)] if traces else []


def _schedule(run: StoredRun, plan: pl.DataFrame) -> Listing:
    rows = []
    keys = "order_year", "future", "year", "asset", "conductor", "retired"
    plan = with_order_years(plan).with_columns(retired=pl.col("units") < 0).sort(keys)
    lengths = dict(run.view("feeder_network").select("bus", "length_km").rows())
    for (ordered, future, year, asset, conductor, retired), sites in plan.group_by(keys, maintain_order=True):
        units = int(sites["units"].sum())
        size = rating(run.settings["assets"][asset], abs(units))
        if conductor is not None:
            size += f" of {conductor}, {in_words(round(sum(lengths[bus] for bus in sites['bus']), 2), 'km')}"
        where = sorted(sites.select("bus", "units").rows(), key=lambda site: (len(site[0]), site[0]))
        lines = {bus: f" ({branch})" for bus, branch in sites["bus", "branch"].drop_nulls().rows()}
        buses = ", ".join(
            bus + lines.get(bus, "") if abs(count) == 1 else f"{bus}\N{NO-BREAK SPACE}(×{abs(count)})"
            for bus, count in where
        )
        size += " retired" * retired
        rows.append((ordered, future or "any", year, asset, units, size, buses))
    columns = ["Order in year", "In future", "Year", "Asset", "Units", "Rating", "Buses"]
    table = pl.DataFrame(rows, schema=columns, orient="row")
    if not plan["future"].count():
        table = table.drop("In future", *["Order in year"] * (plan["order_year"] == plan["year"]).all())
    return Listing(
        "What to build, when and where",
        table,
        "The year is the first of service. A reinforcement is named by the bus that its branch feeds.",
    )


def cost_section(run: StoredRun) -> Section:
    currency = run.settings["currency"]
    costs = run.view("feeder_costs").sort("year")
    traces, totals = [], []
    for component, (name, colour) in COMPONENTS.items():
        rows = costs.filter(component=component)
        if (rows["cost"].abs() >= 0.005).any():
            traces.append(bars(name, rows["year"], rows["cost"].round(2), colour))
            totals.append((name, rows["present_cost"].sum(), rows["cost"].sum()))
    totals.append(("Total", costs["present_cost"].sum(), costs["cost"].sum()))
    layout = yearly_axes(run.settings["horizon"]["years"], f"Cost ({currency} a year)", hoverformat=",.0f")
    table = pl.DataFrame(
        [(name, round(present), round(plain)) for name, present, plain in totals],
        schema=["Component", f"Present value ({currency})", f"Undiscounted ({currency})"],
        orient="row",
    )
    discount = in_words(run.settings["economics"]["discount_rate"], "share")
    items = [
        Chart(
            "Costs by year and component",
            traces,
            {**layout, "height": 400, "showlegend": True},
            "In money of each year. An income is below zero.",
        ),
        Listing("Over the whole horizon", table, f"Discounted to year 1 at {discount}.", half_width=True),
    ]
    return Section("Costs", [*explained(run, items, EXPECTED), *_worth(run.kpis, currency)])


def _worth(kpis: dict[str, float], currency: str) -> list[Listing]:
    rows = []
    for name, label in WORTH.items():
        ends = [in_words(kpis[key]) for key in (f"{name}_low", f"{name}_high") if key in kpis]
        proven = " to ".join(dict.fromkeys(ends)) if len(ends) == 2 else ""
        figure = in_words(kpis[name]) if name in kpis else ""
        if figure or proven:
            has_both = figure and proven and figure != proven
            rows.append((label, f"{figure} ({proven})" if has_both else figure or proven))
    table = pl.DataFrame(rows, schema=["Measure", f"Present value ({currency})"], orient="row")
    caption = "A range allows for the solver's gaps." if any(name.endswith("_low") for name in kpis) else ""
    return [Listing("What the plan is worth", table, caption, half_width=True)] if rows else []
