"""What a feeder's scenarios are made from, and all that can be wrong with it."""

from math import prod

import polars as pl

from ....schemas.errors import Fault
from ....schemas.history import HistoryKind, Series
from ....schemas.limits import MAX_SCENARIOS
from ....schemas.study import Study
from ....schemas.tables import Table, TableFile, column
from ...scenarios.align import HOURS_PER_YEAR, align, coverage, coverage_faults
from ...scenarios.local_time import HOURS_PER_DAY, whole_days
from ..assets.generator import Generator
from ..assets.registry import asset_types
from .settings import FeederSettings

READY_TABLE = "scenario_table"

SOURCES: dict[str, tuple[HistoryKind, HistoryKind]] = {
    each.technology: (each.weather_kind, each.measured_kind)
    for each in asset_types().values()
    if issubclass(each, Generator)
}
"""For each technology: the weather that drives it, and the measured output that can stand in."""

_HOURS_TOLERANCE = 0.005  # lets a leap year's hours and rounded probabilities pass
_MOST_OUTPUT = 1.1  # a plant can briefly exceed its rating


class ReadyScenarios(Table):
    """Scenarios that the user brings. With batteries, each 24 rows are a day in hour order."""

    block: int = column("Time block", nullable=True)
    hours: float = column("Hours of a year that it stands for", unit="h", ge=0)
    demand: float = column("Share of peak load", unit="share", ge=0, le=2)
    wind: float = column("Output per unit of rating", unit="share", nullable=True, ge=0, le=1)
    pv: float = column("Output per unit of rating", unit="share", nullable=True, ge=-0.05, le=1)
    price: float = column("Price in year 1", unit="currency/MWh", nullable=True)


def scenario_files(settings: FeederSettings) -> dict[str, TableFile]:
    files = {
        table: file
        for name, asset in settings.assets.items()
        for table, file in asset.input_files(name).items()
    }
    if settings.scenarios.table:
        files[READY_TABLE] = TableFile("scenarios.table", settings.scenarios.table, ReadyScenarios)
    return files


def generator_types(settings: FeederSettings) -> list[str]:
    return [
        type_ for type_ in SOURCES if any(asset.technology == type_ for asset in settings.generators.values())
    ]


def used_history(study: Study[FeederSettings]) -> dict[str, Series]:
    """The series that the study's assets need. The gaps of any other should cost it no hours."""
    kinds = {"demand", "price"}.union(*(SOURCES[type_] for type_ in generator_types(study.settings)))
    if "irradiance" in kinds and "irradiance" in study.history:
        kinds.add("temperature")
    return {kind: series for kind, series in study.history.items() if kind in kinds}


def scenario_faults(study: Study[FeederSettings]) -> list[Fault]:
    settings = study.settings
    faults = [
        fault for name, asset in settings.generators.items() for fault in asset.weather_faults(name, study)
    ]
    faults = list(dict.fromkeys(faults)) + _price_faults(study)
    if READY_TABLE in study.tables:
        faults += _table_faults(study)
    if not settings.scenarios.table:
        faults += _method_faults(settings)
    if settings.history or study.history:
        faults += _series_faults(study) + _capacity_faults(study) + _history_faults(study)
    elif not settings.scenarios.table:
        cure = "Add [history.demand] and [history.price], or name a ready table in scenarios.table"
        faults.append(Fault("history", "the study has neither history nor scenarios", cure))
    return faults


def _price_faults(study: Study[FeederSettings]) -> list[Fault]:
    """A flat price stands in place of any other."""
    table = study.tables.get(READY_TABLE)
    if study.settings.economics.price_per_mwh is None:
        cure = "Give a price in each, or leave the column out and set economics.price_per_mwh"
        return [] if table is None else _empty_cell_faults(study, "price", cure)
    others = ["[history.price]"] if "price" in study.settings.history else []
    if table is not None and table["price"].count():
        others.append(f"the prices in {study.place(READY_TABLE)}")
    return [
        Fault("economics.price_per_mwh", f"stands beside {each}", "Keep one of the two") for each in others
    ]


def _empty_cell_faults(study: Study[FeederSettings], name: str, cure: str) -> list[Fault]:
    table = study.tables[READY_TABLE]
    empty = table.filter(pl.col(name).is_null())
    if empty.is_empty():
        return []
    place = study.place(READY_TABLE, None if empty.height == table.height else empty["source_row"][0])
    return [Fault(place, f"{name} has no value in {empty.height:,} of {table.height:,} rows", cure)]


def _method_faults(settings: FeederSettings) -> list[Fault]:
    options = settings.scenarios
    if options.method != "staged":
        return []
    if settings.hours_per_period > 1:
        problem = "a battery needs whole days, and the staged method makes single hours"
        return [Fault("scenarios.method", problem, 'Set it to "joint"')]
    levels = {"wind": options.wind_levels, "pv": options.pv_levels}
    count = (
        2 * options.blocks * options.demand_levels * prod(levels[each] for each in generator_types(settings))
    )
    if count > MAX_SCENARIOS:
        problem = f"these blocks and levels make {count:,} scenarios, and the most is {MAX_SCENARIOS:,}"
        return [Fault("scenarios", problem, "Lower blocks, demand_levels, wind_levels or pv_levels")]
    return []


def _series_faults(study: Study[FeederSettings]) -> list[Fault]:
    """A series that the study names but that could not be read has a fault already."""
    named = {*study.settings.history, *study.history}
    faults = []
    if "demand" not in named:
        cure = "Add [history.demand] with a file or series"
        faults.append(Fault("history.demand", "the study has no demand history", cure))
    if "price" not in named and study.settings.economics.price_per_mwh is None:
        cure = "Add [history.price] with a file or series, or a flat economics.price_per_mwh"
        faults.append(Fault("history.price", "the study has no price history", cure))
    for type_ in generator_types(study.settings):
        weather, output = SOURCES[type_]
        if weather in named and output in named:
            problem = f"both {weather} and {output} could give the output of the {type_} assets"
            faults.append(Fault(f"history.{output}", problem, "Keep one of the two"))
        elif weather not in named and output not in named:
            cure = f"Add [history.{weather}], or [history.{output}] with capacity_mw"
            faults.append(Fault(f"history.{weather}", f"the {type_} assets have no history to run on", cure))
    return faults


def _capacity_faults(study: Study[FeederSettings]) -> list[Fault]:
    faults = []
    for type_ in generator_types(study.settings):
        kind = SOURCES[type_][1]
        if kind not in study.settings.history:
            continue
        place, capacity_mw = f"history.{kind}.capacity_mw", study.settings.history[kind].capacity_mw
        highest_mw = (
            study.history[kind].hours["value"].to_numpy().max(initial=0) if kind in study.history else 0
        )
        cure = "Give the rating in MW of the plant that was measured"
        if capacity_mw is None:
            faults.append(Fault(place, "a measured output needs the rating behind it", cure))
        elif highest_mw > _MOST_OUTPUT * capacity_mw:
            problem = f"the output reaches {highest_mw:g} MW, well above the rating of {capacity_mw:g} MW"
            faults.append(Fault(place, problem, f"{cure}, and check the series' unit"))
    return faults


def _history_faults(study: Study[FeederSettings]) -> list[Fault]:
    settings, history = study.settings, used_history(study)
    if not history:
        return []
    if faults := coverage_faults(history, settings.data):
        return faults
    if "demand" not in history:
        return []
    hours = align(history, settings.data).hours
    if settings.hours_per_period > 1:
        hours = whole_days(hours, settings.timezone)
        # The first and last day are often cut by the difference between local time and UTC.
        if (
            hours.is_empty()
            or coverage(hours) + 2 * HOURS_PER_DAY / HOURS_PER_YEAR < settings.data.min_coverage
        ):
            problem = f"a battery needs whole days, and those cover only {coverage(hours):.1%} of a year"
            return [Fault("history", problem, "Raise data.max_gap_hours, or lower data.min_coverage")]
    if not (hours["demand"] > 0).any():
        return [Fault("history.demand", "demand is never above zero", "Check the file and its column")]
    return []


def _table_faults(study: Study[FeederSettings]) -> list[Fault]:
    table, place = study.tables[READY_TABLE], study.place(READY_TABLE)
    faults = []
    if abs((total := float(table["hours"].sum())) / HOURS_PER_YEAR - 1) > _HOURS_TOLERANCE:
        cure = "Give each row the hours of one year that it stands for"
        faults.append(Fault(place, f"the hours sum to {total:,.6g}, not to {HOURS_PER_YEAR:,}", cure))
    if table.height > MAX_SCENARIOS:
        problem = f"there are {table.height:,} scenarios, and the most is {MAX_SCENARIOS:,}"
        faults.append(Fault(place, problem, "Merge rows, or give the hours as history"))
    for type_ in generator_types(study.settings):
        faults += _empty_cell_faults(
            study, type_, f"Give the {type_} assets' output per unit of rating in each"
        )
    return faults + (_day_faults(study) if study.settings.hours_per_period > 1 else [])


def _day_faults(study: Study[FeederSettings]) -> list[Fault]:
    table = study.tables[READY_TABLE]
    cure = "Give each day as 24 rows in hour order, with the same hours and block"
    if table.height % HOURS_PER_DAY:
        problem = f"a battery needs whole days, and {table.height:,} rows are not a multiple of 24"
        return [Fault(study.place(READY_TABLE), problem, cure)]
    day = pl.int_range(pl.len()) // HOURS_PER_DAY
    differs = pl.any_horizontal(
        pl.col("hours", "block").ne_missing(pl.col("hours", "block").first()).over(day)
    )
    problem = "a battery needs whole days, and this row's hours or block differ from its day's first row"
    rows = table.filter(differs)["source_row"].head(1)
    return [Fault(study.place(READY_TABLE, row), problem, cure) for row in rows]
