"""The loads, generators and storage that a feeder has, and the series that each of them follows."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property

import polars as pl

from ....schemas.errors import Fault
from ....schemas.meters import ACTIVE, REACTIVE, meter_columns, meter_title
from ....schemas.study import Study
from .profiles import DEMAND, FLAT
from .settings import FeederSettings
from .sources import READY_TABLE, SOURCES

FILE_SERIES = "file:"
"""What the name of a series from the network file begins with. A meter's is that of its column."""

_NAMED = 5
_LABELLED = re.compile(r"(?i)(bus|load)[ .:_]*(.+)")


def weather_series(technology: str) -> str:
    """The output of existing plant that follows the weather, per unit of its rating."""
    return f"weather:{technology}"


def some_of(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else ""
    return ", ".join(map(repr, names[:_NAMED])) + more


@dataclass(frozen=True)
class Element:
    """In each hour it draws `p_kw` times one series, and `q_kvar` times another. Output is negative."""

    name: str
    bus: str
    kind: str
    """`load`, `generator` or `storage`."""
    technology: str
    p_kw: float
    q_kvar: float
    p_series: str = DEMAND
    q_series: str | None = None
    """None if the reactive power follows `p_series`. A load's then stops while that is negative."""
    rated_kw: float = 0
    curtailable: bool = True
    measures: tuple[str, ...] | None = None
    """For a meter: the loads that it stands for."""


@dataclass(frozen=True)
class Elements:
    """A study's elements. The meters of `history.loads` take the place of the loads that they measure."""

    study: Study[FeederSettings]
    buses: Mapping[str, str] | None = None
    """The feeder's, each with the bus of the model that it belongs to. None for all that the tables have."""

    @cached_property
    def all(self) -> list[Element]:
        elements = [each for each in self._in_tables if each.name not in self._replaced] + self._metered
        return [each for each in elements if self.buses is None or each.bus in self.buses]

    @property
    def in_model(self) -> list[Element]:
        """All of them, each at its bus of the model."""
        buses = self.buses or {}
        return [
            each if buses.get(each.bus) in (None, each.bus) else replace(each, bus=buses[each.bus])
            for each in self.all
        ]

    @cached_property
    def plant(self) -> list[Element]:
        return [each for each in self.all if each.kind != "load"]

    @cached_property
    def on_demand(self) -> list[Element]:
        """The loads that have no profile of their own."""
        return [each for each in self.all if each.p_series == DEMAND and (each.p_kw or each.q_kvar)]

    @cached_property
    def series(self) -> set[str]:
        return {name for each in self.all for name in (each.p_series, each.q_series) if name}

    @property
    def weather_types(self) -> list[str]:
        """The technologies whose existing plant follows the weather."""
        return [type_ for type_ in SOURCES if weather_series(type_) in self.series]

    def faults(self) -> Iterator[Fault]:
        if "buses" not in self.study.tables:
            return
        yield from self._matches[1]
        if isinstance(named := self.study.settings.existing_plant.curtailable, tuple):
            known = {
                *SOURCES,
                "other",
                "storage",
                *(each.name for each in self._in_tables if each.kind != "load"),
            }
            if unknown := [name for name in named if name not in known]:
                problem = f"{some_of(unknown)} is no technology, and no plant of the network file"
                yield Fault("existing_plant.curtailable", problem, "Name wind, pv, other, storage or a plant")

    def notes(self) -> Iterator[str]:
        if self._ignored:
            yield f"loads: the columns {some_of(self._ignored)} are ignored, as the study asks."
        here = {each.p_series for each in self.all}
        if outside := [meter_title(each.p_series) for each in self._metered if each.p_series not in here]:
            yield f"loads: the columns {some_of(outside)} belong to another feeder, and are not used."
        if guessed := [each.name for each in self._metered if each.p_series in here and not each.q_series]:
            yield (
                f"loads: {len(guessed):,} meters have no reactive power, and keep the network's ratio of Q "
                "to P."
            )
        blank = [
            title for title, (_, loads) in self._matches[0].items() if not sum(each.p_kw for each in loads)
        ]
        if blank := [title for title in blank if REACTIVE + title not in self._columns]:
            ratio = f"the feeder's ratio of Q to P, {self._usual_ratio:.2f}"
            yield f"loads: {some_of(blank)} had no load in the network, and got {ratio}."
        if self.on_demand and any(each.kind == "load" and each.p_series != DEMAND for each in self.all):
            yield (
                "These loads have no profile, and follow the demand history: "
                f"{some_of(each.name for each in self.on_demand)}."
            )
        yield from self._plant_notes()

    def _plant_notes(self) -> Iterator[str]:
        def told(plant: list[Element]) -> str:
            return f"{some_of(each.name for each in plant)} ({sum(each.rated_kw for each in plant):,.0f} kW)"

        for type_ in self.weather_types:
            plant = [each for each in self.plant if each.p_series == weather_series(type_)]
            yield (
                f"Existing {type_} without a profile follows the study's {type_} history or scenarios, at "
                f"its installed rating, whatever output it was saved with: {told(plant)}."
            )
        held = [each for each in self.plant if each.p_series == FLAT]
        if running := [each for each in held if each.p_kw]:
            yield (
                "Existing plant with neither a profile nor weather history is held at its saved output in "
                f"every hour, also at the peak: {told(running)}."
            )
        if idle := [each for each in held if each.rated_kw and not each.p_kw]:
            yield (
                "Existing plant that the network file scales to zero gives nothing in any hour: "
                f"{told(idle)}. If it is wind or PV, add weather history to run it at its rating."
            )

    @cached_property
    def _in_tables(self) -> list[Element]:
        tables = self.study.tables
        if "injections" in tables and tables["injections"].height:
            return [self._from_file(row) for row in tables["injections"].iter_rows(named=True)]
        rows = tables["buses"]["bus", "p_kw", "q_kvar"].rows() if "buses" in tables else []
        return [
            Element(bus, bus, "load", "other", p_kw, q_kvar) for bus, p_kw, q_kvar in rows if p_kw or q_kvar
        ]

    def _from_file(self, row: dict) -> Element:
        kind, scaling = row["kind"], row["scaling"]
        technology = "storage" if kind == "storage" else row["technology"]
        p_kw, q_kvar = (row[key] * (-1 if kind == "generator" else 1) for key in ("p_kw", "q_kvar"))
        q_series = row["q_profile"] and FILE_SERIES + row["q_profile"]
        if row["p_profile"]:
            p_series, scaling = FILE_SERIES + row["p_profile"], 1
        elif kind == "generator" and self._has_weather(technology):
            p_series, scaling = weather_series(technology), 1
        else:
            p_series = DEMAND if kind == "load" else FLAT
        allowed = self.study.settings.existing_plant.curtailable
        curtailable = allowed if isinstance(allowed, bool) else bool({row["name"], technology} & {*allowed})
        powers = p_kw * scaling, q_kvar * (1 if q_series else scaling)
        return Element(
            row["name"], row["bus"], kind, technology, *powers, p_series, q_series, abs(p_kw), curtailable
        )

    def _has_weather(self, technology: str) -> bool:
        settings, table = self.study.settings, self.study.tables.get(READY_TABLE)
        if technology not in SOURCES or (table is not None and table[technology].has_nulls()):
            return False
        in_history = any(kind in settings.history for kind in SOURCES[technology])
        return in_history or (table is not None and not settings.history)

    @cached_property
    def _columns(self) -> list[str]:
        series = self.study.history.get("loads")
        return meter_columns(pl.DataFrame() if series is None else series.hours)

    @cached_property
    def _ignored(self) -> list[str]:
        patterns = [each.casefold().replace("[", "[[]") for each in self.study.settings.loads.ignored_columns]
        titles = map(meter_title, self._columns)
        return [title for title in titles if any(fnmatchcase(title.casefold(), each) for each in patterns)]

    @cached_property
    def _matches(self) -> tuple[dict[str, tuple[str, list[Element]]], list[Fault]]:
        """By meter: its bus, and the loads that it stands for."""
        titles = sorted({*map(meter_title, self._columns)} - {*self._ignored})
        if not titles or "buses" not in self.study.tables:
            return {}, []
        loads = [each for each in self._in_tables if each.kind == "load"]
        buses: dict[str, tuple[str, list[Element]]] = {
            bus: (bus, []) for bus in self.study.tables["buses"]["bus"]
        }
        for load in loads:
            buses.setdefault(load.bus, (load.bus, []))[1].append(load)
        if (nodes := self.study.tables.get("phase_nodes")) is not None:
            # A primary bus's meter also measures the secondaries that it feeds.
            primaries = dict(nodes["bus", "primary_bus"].drop_nulls().rows())
            for load in (each for each in loads if each.bus in primaries):
                buses[primaries[load.bus]][1].append(load)
        names = {"bus": _Names(buses), "load": _Names({each.name: (each.bus, [each]) for each in loads})}
        by_sort = {
            sort: {title: known.find(title, sort) for title in titles} for sort, known in names.items()
        }
        # A title that fits both is of the sort that all titles fit.
        complete = [sort for sort, found in by_sort.items() if all(found.values())]
        matches, unknown, doubtful = {}, [], []
        for title in titles:
            found = [match for sort in complete or by_sort if (match := by_sort[sort][title])]
            if not found:
                unknown.append(title)
            elif found[0] != found[-1]:
                doubtful.append(title)
            else:
                matches[title] = found[0]
        faults = []
        if unknown:
            near = get_close_matches(unknown[0], [*buses, *(each.name for each in loads)], 1, 0.75)
            problem = f"the columns {some_of(unknown)} name no bus and no load of the network"
            problem += "".join(f" (is {unknown[0]!r} meant for {each!r}?)" for each in near)
            faults.append(
                Fault("history.loads", problem, "Rename them, or list them in loads.ignored_columns")
            )
        if doubtful:
            problem = f"the columns {some_of(doubtful)} may each mean a bus or a load"
            faults.append(Fault("history.loads", problem, 'Begin their titles with "bus " or "load "'))
        return matches, [*faults, *self._overlap_faults(matches)]

    def _overlap_faults(self, matches: dict[str, tuple[str, list[Element]]]) -> Iterator[Fault]:
        first: dict[str, str] = {}
        twice = [
            each
            for title, (bus, loads) in matches.items()
            for name in [load.name for load in loads] or [f"bus {bus}"]
            if first.setdefault(name, title) != title
            for each in (first[name], title)
        ]
        if twice:
            problem = f"the columns {some_of(twice)} measure a load twice"
            yield Fault("history.loads", problem, "List one of each pair in loads.ignored_columns")
        if alone := [title for title in matches if ACTIVE + title not in self._columns]:
            problem = f"the columns {some_of(alone)} have reactive power without active power"
            yield Fault("history.loads", problem, "Add it, or list them in loads.ignored_columns")

    @cached_property
    def _replaced(self) -> set[str]:
        return {load.name for _, loads in self._matches[0].values() for load in loads}

    @cached_property
    def _usual_ratio(self) -> float:
        loads = [each for each in self._in_tables if each.kind == "load" and each.p_kw > 0]
        return sum(each.q_kvar for each in loads) / (sum(each.p_kw for each in loads) or 1)

    @cached_property
    def _metered(self) -> list[Element]:
        elements, columns = [], set(self._columns)
        for title, (bus, loads) in self._matches[0].items():
            p_kw = sum(each.p_kw for each in loads)
            ratio = sum(each.q_kvar for each in loads) / p_kw if p_kw else self._usual_ratio
            element = Element(title, bus, "load", "other", 1000, 1000 * ratio, ACTIVE + title)
            element = replace(element, measures=tuple(each.name for each in loads))
            if REACTIVE + title in columns:
                element = replace(element, q_kvar=1000, q_series=REACTIVE + title)
            elements.append(element)
        return elements


class _Names:
    """Finds a name as it is written, in any case, and with or without the word `bus` or `load`.

    A spreadsheet may have turned the id 1 into 1.0.
    """

    def __init__(self, known: dict[str, tuple[str, list[Element]]]) -> None:
        self._known = known
        self._folded: dict[str, list[str]] = {}
        for name in known:
            self._folded.setdefault(name.casefold(), []).append(name)

    def find(self, title: str, sort: str) -> tuple[str, list[Element]] | None:
        labelled = _LABELLED.fullmatch(title)
        bare = [labelled[2]] if labelled and labelled[1].lower() == sort else []
        for name in (title, *bare, f"{sort}.{title}", f"{sort} {title}", title.removesuffix(".0")):
            alike = self._folded.get(name.casefold(), [])
            if name in self._known or len(alike) == 1:
                return self._known[name if name in self._known else alike[0]]
        return None
