"""Puts a study's series, meters and network file's profiles on the hours that they share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ....schemas.errors import Fault, InputError
from ....schemas.history import PROFILE_KEY, Series
from ....schemas.meters import ACTIVE, meter_title
from ....schemas.study import Study
from ...scenarios.align import HOURS_PER_YEAR, align, coverage
from ...scenarios.gaps import Filled, fill_gaps
from ...scenarios.local_time import HOURS_PER_DAY, local_time, whole_days
from ...scenarios.repeating import cycle_of, repeated
from .bus_loads import whole_load_kw
from .elements import FILE_SERIES, Elements, some_of
from .left_out import Suspects
from .profiles import DEMAND, FLAT
from .settings import FeederSettings
from .sources import SOURCES, generator_types

DEMAND_KINDS = ("demand", "net_demand")
_FILE_PROFILES = "the network file's profiles"


@dataclass(frozen=True)
class SharedHours:
    hours: pl.DataFrame
    """`time_utc`, the weight `hours`, and each single series under its key in `Study.history`."""
    series: dict[str, np.ndarray]
    """In the same hours: each meter, and each of the network file's profiles."""
    suspects: Suspects
    notes: list[str]


def used_history(study: Study[FeederSettings], elements: Elements) -> dict[str, Series]:
    """The series that the study needs. The gaps of any other should cost it no hours."""
    types = {*generator_types(study.settings), *elements.weather_types}
    keys = {"price", "loads", *(PROFILE_KEY + name for name in study.settings.profiles)}
    keys = keys.union(*(SOURCES[type_] for type_ in types))
    if needs_demand(elements):
        keys.update(DEMAND_KINDS)
    if "irradiance" in keys and "irradiance" in study.history:
        keys.add("temperature")
    return {key: series for key, series in study.history.items() if key in keys}


def needs_demand(elements: Elements) -> bool:
    """It does unless all loads have profiles of their own."""
    return bool(elements.on_demand) or not any(each.kind == "load" and each.p_kw for each in elements.all)


def uses_file_profiles(elements: Elements) -> bool:
    return any(name.startswith(FILE_SERIES) for name in elements.series)


def shared_hours(study: Study[FeederSettings], elements: Elements) -> SharedHours:
    """Raises `InputError` if the hours are too few."""
    settings, history = study.settings, used_history(study, elements)
    cycles = {
        key: history.pop(key)
        for name, source in settings.profiles.items()
        if source.repeat and (key := PROFILE_KEY + name) in history
    }
    demands = {key: history[key] for key in DEMAND_KINDS if key in history}
    wide, notes = {}, []
    for key, series, names, guides in list(_wide_tables(study, elements, history.pop("loads", None))):
        if series.hours.is_empty():
            history[key] = series
            continue
        wide[key] = filled = fill_gaps(series.hours, names, guides, settings.data.max_gap_hours)
        notes += _gap_notes(key, filled)
        # Aligning the rows' numbers, as if they were a series, finds each shared hour's row.
        history[key] = _usable(series, filled, np.arange(len(filled.time_utc), dtype=float))
        if key == "loads":
            demands[key] = _usable(
                series, filled, sum((filled.columns[name] for name in guides), np.zeros(1))
            )
    suspects = Suspects.of(settings, demands)
    aligned = align(history, settings.data, suspects.left_out)
    hours, notes = aligned.hours, aligned.notes + notes
    if settings.hours_per_period > 1:
        hours = _whole_days(settings, hours, _level(elements, hours, wide), notes)
    for key, series in cycles.items():
        hours = hours.with_columns(pl.Series(key, _repeated(key, series, hours, settings.timezone, notes)))
    return SharedHours(hours.drop(*wide), _picked(hours, wide), suspects, notes)


def _wide_tables(
    study: Study[FeederSettings], elements: Elements, meters: Series | None
) -> Iterator[tuple[str, Series, list[str], list[str]]]:
    """Each with its name, the columns that are used, and those of them that show the level of demand."""
    if meters and (names := sorted(elements.series & {*meters.hours.columns})):
        yield "loads", meters, names, [name for name in names if name.startswith(ACTIVE)]
    if uses_file_profiles(elements):
        table = study.tables["network_profiles"].rename(
            lambda name: name if name == "time_utc" else FILE_SERIES + name
        )
        names = sorted(name for name in elements.series if name.startswith(FILE_SERIES))
        guides = {each.p_series for each in elements.all if each.kind == "load"}.intersection(names)
        series = Series("loads", "", table.sort("time_utc"))
        if "circuit_files" in study.tables:
            series = _undated(series, study.settings.timezone)
        yield _FILE_PROFILES, series, names, sorted(guides) or names


def _undated(shapes: Series, timezone: str | None) -> Series:
    """OpenDSS's shapes begin at midnight on 1 January, which is taken to be in local time."""
    ahead = shapes.hours.select(
        (local_time(timezone) - pl.col("time_utc").dt.replace_time_zone(None)).first()
    ).item()
    rows = np.roll(np.arange(shapes.hours.height), -round(ahead.total_seconds() / 3600))
    return replace(shapes, hours=shapes.hours[rows].with_columns(shapes.hours["time_utc"]), typical_year=True)


def _usable(series: Series, filled: Filled, values: np.ndarray) -> Series:
    hours = pl.DataFrame({"time_utc": filled.time_utc, "value": values})
    return replace(series, hours=hours.filter(filled.is_usable))


def _gap_notes(key: str, filled: Filled) -> Iterator[str]:
    if filled.interpolated:
        yield (
            f"{key}: {filled.interpolated:,} values of single columns in short gaps filled by interpolation."
        )
    if estimated := filled.estimated_hours:
        longest = sorted(estimated, key=lambda name: -estimated[name])
        yield (
            f"{key}: {sum(estimated.values()):,} values in long gaps estimated from the column's usual day "
            f"and the other columns, in {some_of(map(meter_title, longest))}. "
            f"The first of these lacks {estimated[longest[0]]:,} hours."
        )


def _picked(hours: pl.DataFrame, wide: dict[str, Filled]) -> dict[str, np.ndarray]:
    series = {}
    for key, filled in wide.items():
        rows = hours[key].round().cast(pl.Int64).to_numpy()
        if (np.diff(rows) == 1).all():  # A slice copies nothing.
            rows = slice(rows[0], rows[-1] + 1)
        series |= {name: values[rows] for name, values in filled.columns.items()}
    return series


def _level(elements: Elements, hours: pl.DataFrame, wide: dict[str, Filled]) -> np.ndarray:
    """A series that is low when demand is."""
    for kind in DEMAND_KINDS:
        if kind in hours:
            return hours[kind].to_numpy()
    series = _picked(hours, wide) | {FLAT: np.ones(hours.height)}
    return whole_load_kw([each for each in elements.all if each.p_series in series], series)


def _whole_days(
    settings: FeederSettings, hours: pl.DataFrame, level: np.ndarray, notes: list[str]
) -> pl.DataFrame:
    days = whole_days(hours.with_columns(pl.Series(DEMAND, level)), settings.timezone).select(hours.columns)
    # The first and last day are often cut by the difference between local time and UTC.
    if days.is_empty() or coverage(days) + 2 * HOURS_PER_DAY / HOURS_PER_YEAR < settings.data.min_coverage:
        problem = f"a battery needs whole days, and those cover only {coverage(days):.1%} of a year"
        raise InputError(Fault("history", problem, "Raise data.max_gap_hours, or lower data.min_coverage"))
    if left_out := hours.height - days["time_utc"].n_unique():
        notes.append(f"Hours left out because they fit no whole local day of 24: {left_out:,}.")
    return days


def _repeated(
    key: str, series: Series, hours: pl.DataFrame, timezone: str | None, notes: list[str]
) -> np.ndarray:
    if not (length := len(cycle_of(series.hours, timezone)[1])):
        raise InputError(Fault(key, "it is too short to repeat", "Give at least a whole day"))
    notes.append(
        f"{key}: {length // HOURS_PER_DAY:,} days of it are repeated through the year, in local time."
    )
    return repeated(series.hours, hours, timezone)
