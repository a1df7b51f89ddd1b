"""A feeder's scenarios, from its history or from a ready table.

`scenarios` has the columns of `tables.Scenarios`, and `output:NAME` for each generator. `hours` has the
same series for each hour of history, with `time_utc` and the `scenario` that stands for it, if one does.
With batteries, both are whole days of 24 rows.
"""

import numpy as np
import polars as pl

from ....schemas.errors import refuse
from ....schemas.study import Study
from ...scenarios import weather
from ...scenarios.accuracy import CURVE_HOURS, duration_curve, series_accuracy
from ...scenarios.align import HOURS_PER_YEAR, align
from ...scenarios.local_time import whole_days
from ...scenarios.periods import DEMAND as DEMAND_SERIES
from ...scenarios.periods import Periods
from ...scenarios.staged import Factor, staged_scenarios
from ..assets.generator import Generator
from ..tables import Durations, ScenarioAccuracy, ScenarioOutputs, Scenarios
from .profiles import DEMAND, output_profile
from .scenario_inputs import (
    READY_TABLE,
    SOURCES,
    generator_types,
    scenario_faults,
    scenario_files,
    used_history,
)
from .settings import FeederSettings

__all__ = ["make_scenarios", "refine_scenarios", "scenario_faults", "scenario_files", "scenario_results"]

FeederStudy = Study[FeederSettings]


def make_scenarios(study: FeederStudy) -> dict[str, pl.DataFrame]:
    """The tables `scenarios`, `scenario_notes` and, if the study has history, `hours`."""
    refuse(scenario_faults(study))
    settings = study.settings
    if not study.history:
        return {"scenarios": _ready_scenarios(study), "scenario_notes": _notes(_table_notes(study))}
    raw, notes = _shared_hours(study)
    hours = _with_outputs(study, raw).select(
        "time_utc", "hours", *_series_columns(settings), scenario=pl.lit(None, pl.Int64)
    )
    notes += _assumptions(study)
    if settings.scenarios.table:
        tables = {"scenarios": _ready_scenarios(study), "hours": hours}
        notes += _table_notes(study)
    elif settings.scenarios.method == "staged":
        tables = {"scenarios": _staged_scenarios(study, raw), "hours": hours}
    else:
        from ...scenarios.joint import joint_labels  # scipy is slow to import

        periods = _periods(settings, hours)
        count = settings.scenarios.count if settings.hours_per_period == 1 else settings.scenarios.days
        tables = _joint_tables(settings, hours, periods, joint_labels(periods, count))
    return tables | {"scenario_notes": _notes(notes)}


def refine_scenarios(study: FeederStudy, isolate: np.ndarray, split: np.ndarray) -> dict[str, pl.DataFrame]:
    """The same tables, with the rows `isolate` of `hours` (from 0) as scenarios of their own, and each of
    the scenarios `split` (from 1) cut in two. With batteries, this is done to their days.

    Scenarios are numbered afresh. Staged and ready ones stand for no particular hours, and stay as they are.
    """
    from ...scenarios.joint import refined_labels

    tables = {
        name: study.tables[name] for name in ("scenarios", "hours", "scenario_notes") if name in study.tables
    }
    if "hours" not in tables or tables["hours"]["scenario"].has_nulls():
        return tables
    hours, length = tables["hours"], study.settings.hours_per_period
    periods = _periods(study.settings, hours)
    labels = refined_labels(
        periods,
        (hours["scenario"].to_numpy()[::length] - 1) // length,
        np.asarray(isolate, dtype=int) // length,
        (np.asarray(split, dtype=int) - 1) // length,
    )
    return tables | _joint_tables(study.settings, hours, periods, labels)


def scenario_results(study: FeederStudy) -> dict[str, pl.DataFrame]:
    """The result views that describe the scenarios."""
    scenarios, hours = study.tables["scenarios"], study.tables.get("hours")
    series = [DEMAND, *generator_types(study.settings), "price"]
    outputs = [
        (scenario, name, output)
        for name in study.settings.generators
        for scenario, output in scenarios.select("scenario", output_profile(name)).rows()
    ]
    durations = [
        {
            "series": name,
            "hours": CURVE_HOURS,
            "history": None if hours is None else duration_curve(hours, name, CURVE_HOURS),
            "scenarios": duration_curve(scenarios, name, CURVE_HOURS),
        }
        for name in series
    ]
    accuracy = [] if hours is None else [series_accuracy(hours, scenarios, name) for name in series]
    return {
        "scenarios": scenarios.select(Scenarios.dtypes().names()),
        "feeder_scenario_outputs": ScenarioOutputs.frame(outputs),
        "feeder_durations": pl.concat(map(Durations.frame, durations)),
        "feeder_scenario_accuracy": ScenarioAccuracy.frame(accuracy),
    }


def _series_columns(settings: FeederSettings) -> list[str]:
    return [DEMAND, "wind", "pv", "price", *map(output_profile, settings.generators)]


def _numbered(settings: FeederSettings, scenarios: pl.DataFrame) -> pl.DataFrame:
    number = pl.int_range(1, pl.len() + 1).alias("scenario")
    return scenarios.select(number, pl.col("block").cast(pl.Int64), "hours", *_series_columns(settings))


def _ready_scenarios(study: FeederStudy) -> pl.DataFrame:
    settings, length = study.settings, study.settings.hours_per_period
    table = study.tables[READY_TABLE].filter(pl.col("hours") > 0)
    table = table.with_columns(
        pl.col("wind", "pv").fill_null(0).clip(lower_bound=0),
        block=pl.col("block").fill_null(1) if length == 1 else pl.int_range(pl.len()) // length + 1,
    )
    outputs = {output_profile(name): pl.col(asset.technology) for name, asset in settings.generators.items()}
    return _numbered(settings, _with_flat_price(settings, table.with_columns(**outputs)))


def _shared_hours(study: FeederStudy) -> tuple[pl.DataFrame, list[str]]:
    """The aligned history, with demand as a share of its peak."""
    aligned = align(used_history(study), study.settings.data)
    hours, notes = aligned.hours, list(aligned.notes)
    if study.settings.hours_per_period > 1:
        hours = whole_days(hours, study.settings.timezone)
        if left_out := aligned.hours.height - hours["time_utc"].n_unique():
            notes.append(f"Hours left out because they fit no whole local day of 24: {left_out:,}.")
    peak = hours.row(int(hours["demand"].to_numpy().argmax()), named=True)
    notes.append(
        f"The network's loads are those at the peak of the hours used: {peak['demand']:,.6g} MW "
        f"at {peak['time_utc']:%Y-%m-%d %H:%M} UTC."
    )
    for name, asset in study.settings.generators.items():
        hours = hours.with_columns(**asset.timed_weather(name, study, hours))
    hours = hours.with_columns(demand=hours["demand"].to_numpy() / peak["demand"])
    return _with_flat_price(study.settings, hours), notes


def _with_flat_price(settings: FeederSettings, table: pl.DataFrame) -> pl.DataFrame:
    price = settings.economics.price_per_mwh
    return table if price is None else table.with_columns(price=pl.lit(price, pl.Float64))


def _with_outputs(study: FeederStudy, table: pl.DataFrame) -> pl.DataFrame:
    """Turn a table's weather into each generator's output."""
    outputs = [
        pl.Series(output_profile(name), _output(study, name, asset, table))
        for name, asset in study.settings.generators.items()
    ]
    return _with_first_outputs(study.settings, table.with_columns(outputs))


def _with_first_outputs(settings: FeederSettings, table: pl.DataFrame) -> pl.DataFrame:
    """`wind` and `pv` repeat the output of the first asset of their type."""
    first = {
        asset.technology: pl.col(output_profile(name))
        for name, asset in reversed(settings.generators.items())
    }
    return table.with_columns(**{type_: first.get(type_, pl.lit(0.0)) for type_ in SOURCES})


def _output(study: FeederStudy, name: str, asset: Generator, table: pl.DataFrame) -> np.ndarray:
    measured = asset.measured_kind
    if measured in table and (capacity_mw := study.settings.history[measured].capacity_mw):
        return weather.measured_output(table[measured].to_numpy(), capacity_mw)
    return asset.output(name, study, table)


def _staged_scenarios(study: FeederStudy, raw: pl.DataFrame) -> pl.DataFrame:
    options = study.settings.scenarios
    timed = {
        type_: [
            column
            for name, asset in study.settings.generators.items()
            if asset.technology == type_
            for column in asset.timed_weather(name, study, raw.head(1))
        ]
        for type_ in SOURCES
    }
    groups = [
        (("demand", "price"), options.demand_levels),
        ((*SOURCES["wind"], *timed["wind"]), options.wind_levels),
        ((*SOURCES["pv"], "temperature", *timed["pv"]), options.pv_levels),
    ]
    factors = [Factor(found, levels) for kinds, levels in groups if (found := [k for k in kinds if k in raw])]
    levels = staged_scenarios(raw, study.settings.timezone, options.blocks, factors)
    return _numbered(study.settings, _with_outputs(study, levels))


def _period_columns(settings: FeederSettings) -> list[str]:
    return [DEMAND, *map(output_profile, settings.generators), "price"]


def _periods(settings: FeederSettings, hours: pl.DataFrame) -> Periods:
    length, types = settings.hours_per_period, generator_types(settings)
    values = hours.select(_period_columns(settings)).to_numpy(order="c")
    belongs = np.array(
        [[asset.technology == type_ for asset in settings.generators.values()] for type_ in types]
    )
    belongs = belongs.reshape(len(types), len(settings.generators))
    return Periods(
        values.reshape(-1, length, values.shape[1]),
        hours["hours"].to_numpy()[::length],
        belongs / belongs.sum(axis=1, keepdims=True),
    )


def _joint_tables(
    settings: FeederSettings, hours: pl.DataFrame, periods: Periods, labels: np.ndarray
) -> dict[str, pl.DataFrame]:
    """Scenarios run from the highest demand down. A block is a day, or else an equal share of them."""
    from ...scenarios.matching import representatives

    values, length = representatives(periods, labels), periods.hours_per_period
    order = np.argsort(-values[:, :, DEMAND_SERIES].max(axis=1), kind="stable")
    blocks = len(order) if length > 1 else min(len(order), settings.scenarios.blocks)
    scenarios = pl.DataFrame(
        np.concatenate(values[order]), _period_columns(settings), orient="row"
    ).with_columns(
        hours=np.repeat(np.bincount(labels, periods.weights)[order], length),
        block=pl.int_range(pl.len()) * blocks // pl.len() + 1,
    )
    numbers = np.argsort(order)[labels, None] * length + np.arange(1, length + 1)
    return {
        "scenarios": _numbered(settings, _with_first_outputs(settings, scenarios)),
        "hours": hours.with_columns(scenario=numbers.ravel()),
    }


def _notes(notes: list[str]) -> pl.DataFrame:
    return pl.DataFrame({"note": notes}, schema={"note": pl.String})


def _table_notes(study: FeederStudy) -> list[str]:
    notes = []
    if abs((total := float(study.tables[READY_TABLE]["hours"].sum())) - HOURS_PER_YEAR) > 0.5:
        notes.append(f"The scenario table's hours sum to {total:,.6g}, and are used as given.")
    if study.history:
        notes.append("The plan is made on the scenario table. The history serves only to replay it.")
    return notes


def _assumptions(study: FeederStudy) -> list[str]:
    """What was assumed where the study is silent, and what it gives in vain."""
    settings, used = study.settings, used_history(study)
    notes = [f"{kind}: not used, since no asset needs it." for kind in study.history if kind not in used]
    if settings.timezone is None and (settings.hours_per_period > 1 or settings.scenarios.method == "staged"):
        notes.append("The study has no timezone, so days and seasons are those of UTC.")
    if "irradiance" in used and "temperature" not in used:
        notes.append(
            f"Without temperature history, the air is at {weather.DEFAULT_AIR_TEMPERATURE_C:g} °C for PV."
        )
    for name, asset in settings.generators.items():
        if (measured := asset.measured_kind) in used:
            notes.append(f"{name}: follows {measured} as measured; its weather settings play no part.")
        else:
            notes += asset.assumptions(name, study)
    return notes
