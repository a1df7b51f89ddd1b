"""Why the plan can be trusted: the AC replay."""

import polars as pl

from .....schemas.page import Chart, Listing, Section, StoredRun, in_words
from .futures import explained
from .operation import LIMITS
from .scenarios import has_history

CLOSEST_SHOWN = 3


def replay_section(run: StoredRun) -> Section:
    replay = run.view("feeder_replay").sort("year")
    if replay.is_empty():
        return Section("AC check", ["The plan was not replayed, so no AC power flow has checked it."])
    currency = run.settings["currency"]
    physics = replay.select(
        pl.col("year").alias("Year"),
        pl.col("basis").fill_null("").alias("Checked on"),
        pl.col("hours").alias("Hours"),
        pl.col("ac_violation_hours").alias("Hours beyond a limit"),
        pl.col("ac_voltage_min_pu").round(4).alias("Lowest voltage (pu)"),
        pl.col("ac_voltage_max_pu").round(4).alias("Highest voltage (pu)"),
        pl.col("ac_voltage_error_pu").round(5).alias("Model's voltage error (pu)"),
        pl.col("model_lost_mwh").alias("Model's losses (MWh)"),
        pl.col("ac_lost_mwh").alias("AC losses (MWh)"),
    )
    costs = replay.filter(pl.col("basis").ne_missing("scenarios")).select(
        pl.col("year").alias("Year"),
        pl.col("scenario_cost").round().alias(f"On the scenarios ({currency})"),
        pl.col("replay_cost").round().alias(f"On all hours ({currency})"),
        pl.col("ac_cost").round().alias(f"With AC losses ({currency})"),
        pl.col("scenario_unserved_mwh").round(3).alias("Unserved on the scenarios (MWh)"),
        pl.col("replay_unserved_mwh").round(3).alias("Unserved on all hours (MWh)"),
    )
    items: list[Chart | Listing | str] = [
        _replay_in_words(run),
        Listing(
            "The model against the AC power flow",
            physics,
            "A limit counts as broken beyond 0.001 pu, or 1 % of a rating.",
        ),
    ]
    if has_history(run):
        items.append(Listing("Operating cost: scenarios against all hours", costs))
    items = explained(
        run,
        items,
        "Voltages are the futures' worst, hours beyond a limit their sum, and the rest their expectation.",
    )
    return Section("AC check", [*items, _worst_hours(run.view("feeder_worst_hours"))])


def _replay_in_words(run: StoredRun) -> str:
    text = "Each year in the table was dispatched on the scenarios and put through an AC power flow."
    if has_history(run):
        text += " So was every hour of the history, in the years that come nearest to a limit."
    if "ac_loss_error" in run.kpis:
        text += f" The model's losses are {_against(run.kpis['ac_loss_error'])} the AC losses."
    if "scenario_cost_error" in run.kpis and has_history(run):
        against = _against(run.kpis["scenario_cost_error"])
        text += f" Operating cost on the scenarios is {against} that on all hours."
    return text


def _against(error: float) -> str:
    if abs(error) < 1e-5:
        return "equal to"
    return f"{in_words(abs(error), 'share')} {'above' if error > 0 else 'below'}"


def _worst_hours(worst: pl.DataFrame) -> Listing:
    excess = (pl.col("ac_value") - pl.col("limit_value")) * pl.when(quantity="voltage_min").then(
        -1
    ).otherwise(1)
    closest = pl.int_range(pl.len()).over("quantity") < CLOSEST_SHOWN
    when = pl.coalesce(
        pl.col("time_utc").dt.strftime("%Y-%m-%d %H:%M UTC"), pl.format("Scenario {}", "scenario")
    )
    rows = (
        worst.sort("violation_hours", excess, "bus", descending=[True, True, False])
        .filter(closest | (pl.col("violation_hours") > 0))
        .select(
            pl.col("quantity").replace(LIMITS).alias("Limit"),
            pl.col("bus").alias("Bus"),
            *[pl.col("phase").alias("Phase"), pl.col("place").alias("Of")] * bool(worst["phase"].count()),
            pl.col("year").alias("Year"),
            *[pl.col("future").alias("Future")] * bool(worst["future"].count()),
            when.alias("Worst hour"),
            pl.col("ac_value").round(4).alias("AC value (pu)"),
            pl.col("limit_value").alias("Limit (pu)"),
            pl.col("violation_hours").alias("Hours beyond it"),
        )
    )
    caption = "Every place that breaks a limit, and those that come closest to each."
    return Listing("The worst hours", rows, caption, folded=not worst["violation_hours"].sum())
