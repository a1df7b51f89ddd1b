"""What a feeder's scenarios are made from, and all that can be wrong with it."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import polars as pl

from ....schemas.errors import Fault
from ....schemas.limits import MAX_SCENARIOS
from ....schemas.study import Study
from ....schemas.tables import Table, TableFile, column
from ...scenarios.align import HOURS_PER_YEAR
from ...scenarios.local_time import HOURS_PER_DAY
from .elements import Elements, some_of
from .hourly import EXISTING_PLANT
from .profiles import DEMAND, FLAT
from .settings import FeederSettings
from .shared_hours import DEMAND_KINDS, needs_demand, uses_file_profiles
from .sources import READY_TABLE, SOURCES, generator_types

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


def has_history(study: Study[FeederSettings], elements: Elements) -> bool:
    return bool(study.settings.history_sources or study.history) or uses_file_profiles(elements)


def setting_faults(study: Study[FeederSettings], elements: Elements) -> list[Fault]:
    """All that can be found without joining the history."""
    settings = study.settings
    faults = [
        fault for name, asset in settings.generators.items() for fault in asset.weather_faults(name, study)
    ]
    for type_ in elements.weather_types:
        own = settings.existing_plant.weather_models()[type_].weather_faults(EXISTING_PLANT, study)
        faults += [replace(fault, place=fault.place.removeprefix("assets.")) for fault in own]
    faults += [*elements.faults(), *_price_faults(study), *_new_load_faults(settings)]
    if READY_TABLE in study.tables:
        faults += _table_faults(study)
    faults += _profile_faults(study, elements) if settings.scenarios.table else _method_faults(settings)
    types = list(dict.fromkeys([*generator_types(settings), *elements.weather_types]))
    if has_history(study, elements):
        faults += (
            _demand_faults(study, elements) + _series_faults(study, types) + _capacity_faults(study, types)
        )
    elif not settings.scenarios.table and not _lacks_network_file(study):
        cure = "Add [history.demand] and [history.price], or name a ready table in scenarios.table"
        faults.append(Fault("history", "the study has neither history nor scenarios", cure))
    return list(dict.fromkeys(faults))


def _lacks_network_file(study: Study[FeederSettings]) -> bool:
    """If it could not be read, nobody knows which profiles it has."""
    return study.settings.network.file is not None and "buses" not in study.tables


def _new_load_faults(settings: FeederSettings) -> Iterator[Fault]:
    for name in {DEMAND, FLAT} & settings.profiles.keys():
        yield Fault(f"profiles.{name}", "that name is taken", "Choose another")
    for key, _, load in settings.new_loads:
        if load.profile not in (DEMAND, FLAT, *settings.profiles):
            cure = f"Name {some_of([DEMAND, FLAT, *settings.profiles])}, or add [profiles.{load.profile}]"
            yield Fault(key, f"there is no profile {load.profile!r}", cure)
        elif load.p_kw is None and load.profile not in settings.profiles:
            yield Fault(key, f"the load at bus {load.bus!r} has no p_kw", "Give its power at its peak")


def _profile_faults(study: Study[FeederSettings], elements: Elements) -> list[Fault]:
    """A ready table has one shape for all loads."""
    settings = study.settings
    own = [f"[history.{kind}]" for kind in ("net_demand", "loads") if kind in settings.history]
    own += [f"[profiles.{name}]" for name in settings.profiles]
    own += ["the network file's profiles"] * uses_file_profiles(elements)
    cure = "Remove the key, so that the scenarios are made from the history"
    return [Fault("scenarios.table", f"a ready table cannot stand for {each}", cure) for each in own]


def _demand_faults(study: Study[FeederSettings], elements: Elements) -> list[Fault]:
    named = [kind for kind in DEMAND_KINDS if kind in (*study.settings.history, *study.history)]
    if len(named) > 1:
        return [Fault("history.net_demand", "stands beside history.demand", "Keep one of the two")]
    unknown = _lacks_network_file(study) or (
        "loads" in study.settings.history and ("loads" not in study.history or "buses" not in study.tables)
    )
    if named or unknown or not needs_demand(elements) or any(elements.faults()):
        return []
    problem = "the study has no demand history"
    if any(each.kind == "load" and each.p_series != DEMAND for each in elements.all):
        problem += f", and these loads have no profile: {some_of(each.name for each in elements.on_demand)}"
    return [Fault("history.demand", problem, "Add [history.demand] with a file or series")]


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


def _series_faults(study: Study[FeederSettings], types: list[str]) -> list[Fault]:
    """A series that the study names but that could not be read has a fault already."""
    named = {*study.settings.history, *study.history}
    faults = []
    if "price" not in named and study.settings.economics.price_per_mwh is None:
        cure = "Add [history.price] with a file or series, or a flat economics.price_per_mwh"
        faults.append(Fault("history.price", "the study has no price history", cure))
    for type_ in types:
        weather, output = SOURCES[type_]
        if weather in named and output in named:
            problem = f"both {weather} and {output} could give the output of the {type_} assets"
            faults.append(Fault(f"history.{output}", problem, "Keep one of the two"))
        elif weather not in named and output not in named:
            cure = f"Add [history.{weather}], or [history.{output}] with capacity_mw"
            faults.append(Fault(f"history.{weather}", f"the {type_} assets have no history to run on", cure))
    return faults


def _capacity_faults(study: Study[FeederSettings], types: list[str]) -> list[Fault]:
    faults = []
    for type_ in types:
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
