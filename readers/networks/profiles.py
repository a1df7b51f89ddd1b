"""SimBench's profiles: per unit of an element's rated power, in German local time."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import polars as pl

from ...schemas.errors import Fault, InputError
from ..messages import quoted
from .case import Case

_ZONE = "Europe/Berlin"
_STAMPS = (
    "%d.%m.%Y %H:%M",
    "%d.%m.%Y %H:%M:%S",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S%.f",
)
_TABLES = {"load": ("load",), "generator": ("renewables", "powerplants"), "storage": ("storage",)}
_HOUR = timedelta(hours=1)


def attach_profiles(case: Case, tables: Mapping[str, pl.DataFrame]) -> None:
    """Give the case the hourly profiles that its injections name in `p_profile`, and name their columns."""
    used: dict[str, dict[str, None]] = {}
    for place, injection in enumerate(case.injections):
        if (name := injection.p_profile) is None:
            continue
        columns = (f"{name}_pload", f"{name}_qload") if injection.kind == "load" else (name, name)
        holders = [each for each in _TABLES[injection.kind] if each in tables and columns[0] in tables[each]]
        if not holders:
            text = "the file lacks the profile that it names, so it counts as having none"
            case.note(injection.label, injection.bus, text)
            case.injections[place] = replace(injection, p_profile=None)
            continue
        table = holders[0]
        p_column, q_column = (each if each in tables[table] else columns[0] for each in columns)
        if q_column != columns[1]:
            text = "its profile has no column for reactive power, so that follows the active power"
            case.note(injection.label, injection.bus, text)
        used.setdefault(table, {}).update(dict.fromkeys((p_column, q_column)))
        case.injections[place] = replace(
            injection, p_profile=f"{table}/{p_column}", q_profile=f"{table}/{q_column}"
        )
    for table, names in used.items():
        hours = _hourly(case, table, tables[table], list(names))
        if case.profiles is not None and not case.profiles["time_utc"].equals(hours["time_utc"]):
            problem = f"the {table} profiles cover other hours than the {next(iter(used))} profiles"
            raise InputError(Fault(case.file, problem, "Give all profiles for the same time"))
        case.profiles = hours if case.profiles is None else case.profiles.hstack(hours.drop("time_utc"))


def _hourly(case: Case, table: str, frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    place = f"{case.file}, {table} profiles"
    if "time" not in frame or frame.height < 2:
        raise InputError(Fault(place, "there is no column `time` with two rows or more", "Add it"))
    times = _utc(case, place, frame["time"].cast(pl.String))
    values = frame.select(pl.col(name).cast(pl.String).str.replace(",", ".") for name in names)
    numbers = values.cast(pl.Float64, strict=False)
    for name in names:
        if len(bad := (~numbers[name].is_finite().fill_null(False)).arg_true()):
            problem = f"{name} is {quoted(values[name][bad[0]] or '')} at {frame['time'][bad[0]]}"
            raise InputError(Fault(place, problem, "Write a number"))
    numbers = numbers.rename({name: f"{table}/{name}" for name in names})
    return numbers.group_by(times.dt.truncate("1h").alias("time_utc"), maintain_order=True).mean()


def _utc(case: Case, place: str, stamps: pl.Series) -> pl.Series:
    """The rows follow one another at one interval, whatever the clock does. The stamps must bear that out."""
    local = pl.select(
        pl.coalesce(stamps.str.to_datetime(each, time_unit="us", strict=False) for each in _STAMPS)
    )
    local = local.to_series()
    if local.has_nulls():
        problem = f"the time {quoted(stamps.filter(local.is_null())[0] or '')} cannot be read"
        raise InputError(Fault(place, problem, "Write it as in 31.01.2016 13:15"))
    step = local.diff().drop_nulls().mode().min()
    if not isinstance(step, timedelta) or step <= timedelta(0) or _HOUR % step:
        raise InputError(Fault(place, f"the rows are {step} apart", "Give hours, or equal parts of an hour"))
    first = local.head(1).dt.replace_time_zone(_ZONE, ambiguous="earliest", non_existent="null")
    elapsed = pl.int_range(len(local), eager=True) * (step // timedelta(microseconds=1))
    times = first.dt.convert_time_zone("UTC") + elapsed.cast(pl.Duration("us"))
    wrong = times.dt.convert_time_zone(_ZONE).dt.replace_time_zone(None).ne_missing(local).arg_true()
    if len(wrong) and (local.diff().drop_nulls() == step).all() and not first.has_nulls():
        case.note(
            None, None, "The profiles have no clock changes, so all their times keep the first one's offset"
        )
    elif len(wrong):
        problem = f"the time {stamps[wrong[0]]} does not follow the row before it in German local time"
        raise InputError(Fault(place, problem, "Add the rows that are missing, or remove those that repeat"))
    return times
