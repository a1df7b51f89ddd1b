"""A feeder's scenarios, from its history or from a ready table.

`scenarios` has the columns of `tables.Scenarios`, `output:NAME` for each generator, and the loads' own
profiles. `hours` has the same series for each hour of history, with `time_utc` and the `scenario` that
stands for it, if one does. With batteries, both are whole days of 24 rows.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ....schemas.errors import Fault, InputError, refuse
from ....schemas.history import PROFILE_KEY
from ....schemas.study import Study
from ...scenarios import weather
from ...scenarios.accuracy import CURVE_HOURS, duration_curve, series_accuracy
from ...scenarios.align import HOURS_PER_YEAR
from ...scenarios.staged import Factor, staged_scenarios
from ..tables import Durations, ExistingPlant, ScenarioAccuracy, ScenarioOutputs, Scenarios, SuspectSpans
from .bus_loads import BUS_LOADS, PHASE_LOADS, power_kw
from .elements import FILE_SERIES, Elements
from .hourly import EXISTING_PLANT, Hourly, hourly_loads, weather_output
from .loads import PROFILE_PEAKS
from .network_building import build_network
from .profiles import DEMAND, FLAT, OWN_PROFILE, output_profile
from .scenario_inputs import has_history, scenario_files, setting_faults
from .settings import FeederSettings
from .shared_hours import SharedHours, shared_hours, used_history
from .sources import READY_TABLE, SOURCES, generator_types

if TYPE_CHECKING:
    from .joint_scenarios import JointScenarios

__all__ = ["make_scenarios", "refine_scenarios", "scenario_faults", "scenario_files", "scenario_results"]

FeederStudy = Study[FeederSettings]


def scenario_faults(study: FeederStudy, has_network: bool = True) -> list[Fault]:
    """All that keeps the scenarios from being made. `has_network` says that the network has no faults."""
    elements = _elements(study) if has_network else Elements(study)
    faults = setting_faults(study, elements)
    # A series that could not be read has a fault already.
    is_whole = study.settings.history_sources.keys() <= study.history.keys() and not faults
    repeating = {PROFILE_KEY + name for name, each in study.settings.profiles.items() if each.repeat}
    try:
        if is_whole and has_network and has_history(study, elements):
            hourly_loads(study, elements, shared_hours(study, elements))
        elif used_history(study, elements).keys() - repeating and not any(elements.faults()):
            shared_hours(study, elements)
    except InputError as error:
        faults += error.faults
    return faults


def make_scenarios(study: FeederStudy) -> dict[str, pl.DataFrame]:
    """The tables `scenarios`, `scenario_notes` and, if the study has history, `hours`. Further tables
    hold the loads at the level of that history, the existing plant and the spans that look wrong.
    """
    settings, elements = study.settings, _elements(study)
    refuse(setting_faults(study, elements))
    shared = shared_hours(study, elements) if has_history(study, elements) else None
    hourly = hourly_loads(study, elements, shared)
    tables = {BUS_LOADS: hourly.loads, PROFILE_PEAKS: hourly.profile_peaks} | _evidence(elements, shared)
    tables |= {} if hourly.phase_loads is None else {PHASE_LOADS: hourly.phase_loads}
    notes = [*([] if shared is None else shared.notes), *hourly.notes, *elements.notes()]
    if hourly.hours is not None:
        hours = _with_first_outputs(settings, hourly.hours)
        columns = _series_columns(settings, hours)
        tables["hours"] = hours.select("time_utc", "hours", *columns, scenario=pl.lit(None, pl.Int64))
        notes += _assumptions(study, elements)
    if hourly.ready is not None:
        tables["scenarios"] = _ready_scenarios(settings, hourly.ready)
        notes += _table_notes(study)
    elif settings.is_assessment:
        pass  # It solves every hour.
    elif settings.scenarios.method == "staged":
        tables["scenarios"] = _staged_scenarios(study, hourly)
    else:
        joint = _joint(replace(study, tables=study.tables | tables))
        labels, kept_notes = joint.first_labels()
        tables |= _joint_tables(joint, labels)
        notes += kept_notes
    return tables | {"scenario_notes": pl.DataFrame({"note": notes}, schema={"note": pl.String})}


def refine_scenarios(study: FeederStudy, isolate: np.ndarray, split: np.ndarray) -> dict[str, pl.DataFrame]:
    """The same tables, with the rows `isolate` of `hours` (from 0) as scenarios of their own, and each of
    the scenarios `split` (from 1) cut in two. With batteries, this is done to their days.

    Scenarios are numbered afresh. Staged and ready ones stand for no particular hours, and stay as they are.
    """
    tables = {
        name: study.tables[name] for name in ("scenarios", "hours", "scenario_notes") if name in study.tables
    }
    if "hours" not in tables or tables["hours"]["scenario"].has_nulls():
        return tables
    joint = _joint(study)
    return tables | _joint_tables(joint, joint.refined(np.asarray(isolate, int), np.asarray(split, int)))


def scenario_results(study: FeederStudy) -> dict[str, pl.DataFrame]:
    """The result views that describe the scenarios."""
    scenarios, hours = study.tables["scenarios"], study.tables.get("hours")
    series = [DEMAND, *generator_types(study.settings), "price"]
    if (infeeds := study.tables[BUS_LOADS].filter(pl.col("p_kw") < 0)).height and hours is not None:
        peak_kw = (
            power_kw(study.tables[BUS_LOADS].filter(pl.col("p_kw") > 0, growth="demand"), hours).max() or 1
        )
        hours, scenarios = (
            each.with_columns(infeed=-power_kw(infeeds, each) / peak_kw) for each in (hours, scenarios)
        )
        series.append("infeed")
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
        "feeder_existing_plant": study.tables["existing_plant"],
        "feeder_suspect_spans": study.tables["suspect_spans"],
    }


def _elements(study: FeederStudy) -> Elements:
    return Elements(
        study, build_network(study).owners if {"buses", "branches"} <= study.tables.keys() else None
    )


def _evidence(elements: Elements, shared: SharedHours | None) -> dict[str, pl.DataFrame]:
    def follows(series: str) -> str:
        return (
            "profile" if series.startswith(FILE_SERIES) else "saved output" if series == FLAT else "weather"
        )

    plant = [
        (each.bus, each.name, each.technology, each.rated_kw, follows(each.p_series), each.curtailable)
        for each in elements.plant
    ]
    spans = SuspectSpans.frame() if shared is None else shared.suspects.table(shared.hours["time_utc"])
    return {"existing_plant": ExistingPlant.frame(plant), "suspect_spans": spans}


def _series_columns(settings: FeederSettings, table: pl.DataFrame) -> list[str]:
    own = [name for name in table.columns if name.startswith(OWN_PROFILE)]
    return [DEMAND, "wind", "pv", "price", *map(output_profile, settings.generators), *own]


def _numbered(settings: FeederSettings, scenarios: pl.DataFrame) -> pl.DataFrame:
    number = pl.int_range(1, pl.len() + 1).alias("scenario")
    columns = _series_columns(settings, scenarios)
    return scenarios.select(number, pl.col("block").cast(pl.Int64), "hours", *columns)


def _ready_scenarios(settings: FeederSettings, ready: pl.DataFrame) -> pl.DataFrame:
    length = settings.hours_per_period
    block = pl.col("block").fill_null(1) if length == 1 else pl.int_range(pl.len()) // length + 1
    return _numbered(settings, ready.with_columns(block=block))


def _with_first_outputs(settings: FeederSettings, table: pl.DataFrame) -> pl.DataFrame:
    """`wind` and `pv` repeat the output of the first asset of their type."""
    first = {
        asset.technology: pl.col(output_profile(name))
        for name, asset in reversed(settings.generators.items())
    }
    return table.with_columns(**{type_: first.get(type_, pl.lit(0.0)) for type_ in SOURCES})


def _staged_scenarios(study: FeederStudy, hourly: Hourly) -> pl.DataFrame:
    """A profile is averaged over the levels of its technology's weather, or else over those of demand."""
    settings, options, hours = study.settings, study.settings.scenarios, hourly.hours
    assert hours is not None
    groups = {type_: [kind for kind in kinds if kind in hours] for type_, kinds in SOURCES.items()}
    groups["pv"] += ["temperature"] * ("temperature" in hours)
    for name, asset in settings.generators.items():
        groups[asset.technology] += asset.timed_weather(name, study, hours.head(1))
    groups = {DEMAND: [DEMAND, "price"]} | {type_: columns for type_, columns in groups.items() if columns}
    technologies = dict(hourly.loads["profile", "technology"].rows())
    for name in hours.columns:
        if name.startswith(OWN_PROFILE):
            groups.get(technologies.get(name) or DEMAND, groups[DEMAND]).append(name)
    counts = {DEMAND: options.demand_levels, "wind": options.wind_levels, "pv": options.pv_levels}
    factors = [Factor(columns, counts[group]) for group, columns in groups.items()]
    levels = staged_scenarios(hours, settings.timezone, options.blocks, factors)
    outputs = [
        pl.Series(output_profile(name), weather_output(study, name, asset, levels))
        for name, asset in settings.generators.items()
    ]
    return _numbered(settings, _with_first_outputs(settings, levels.with_columns(outputs)))


def _joint(study: FeederStudy) -> "JointScenarios":
    from .joint_scenarios import JointScenarios  # scipy is slow to import

    return JointScenarios(study)


def _joint_tables(joint: "JointScenarios", labels: np.ndarray) -> dict[str, pl.DataFrame]:
    (scenarios, numbers), settings = joint.tables(labels), joint.study.settings
    return {
        "scenarios": _numbered(settings, _with_first_outputs(settings, scenarios)),
        "hours": joint.study.tables["hours"].with_columns(scenario=numbers),
    }


def _table_notes(study: FeederStudy) -> list[str]:
    notes = []
    if abs((total := float(study.tables[READY_TABLE]["hours"].sum())) - HOURS_PER_YEAR) > 0.5:
        notes.append(f"The scenario table's hours sum to {total:,.6g}, and are used as given.")
    if study.history:
        notes.append("The plan is made on the scenario table. The history serves only to replay it.")
    return notes


def _assumptions(study: FeederStudy, elements: Elements) -> list[str]:
    """What was assumed where the study is silent, and what it gives in vain."""
    settings, used = study.settings, used_history(study, elements)
    notes = [
        f"{kind}: not used, since no {'load' if 'demand' in kind else 'asset'} needs it."
        for kind in study.history
        if kind not in used
    ]
    if settings.timezone is None and (settings.hours_per_period > 1 or settings.scenarios.method == "staged"):
        notes.append("The study has no timezone, so days and seasons are those of UTC.")
    if "irradiance" in used and "temperature" not in used:
        notes.append(
            f"Without temperature history, the air is at {weather.DEFAULT_AIR_TEMPERATURE_C:g} °C for PV."
        )
    plant = [
        (EXISTING_PLANT, settings.existing_plant.weather_models()[each]) for each in elements.weather_types
    ]
    for name, asset in [*settings.generators.items(), *plant]:
        if (measured := asset.measured_kind) in used:
            notes.append(f"{name}: follows {measured} as measured; its weather settings play no part.")
        else:
            notes += asset.assumptions(name, study)
    return notes
