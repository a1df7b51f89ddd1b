"""Reads a study file and its inputs, and makes the `Study` that a kind plans from. Nothing is stored."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

import polars as pl

from ..models.registry import find_kind
from ..readers.messages import listing, suggestion
from ..readers.sources.fetching import fetching, is_plain_file
from ..readers.study import Overrides, read_settings
from ..readers.tables import read_inputs, source_of
from ..readers.zones import parse_zone
from ..schemas.errors import Fault, InputError, RunError, refuse
from ..schemas.history import (
    PROFILE_KEY,
    HistoryKind,
    HistorySource,
    ProfileSource,
    Reading,
    Series,
    history_place,
)
from ..schemas.kind import StudyKind
from ..schemas.study import Study, StudySettings
from ..schemas.tables import NetworkFile, TableFile
from ..warehouse.history import StoredSeries, read_series, series_names
from .fetched_history import HOUR, Arrival, Request, is_dated, is_incremental, read_source


@dataclass
class History:
    """One of a study's series, whole and in the study's currency."""

    name: str
    series: Series
    reading: Reading | None
    """What its files hold or its source has sent, if anything."""
    stored: StoredSeries | None
    """What the warehouse held, if the series is made of more than the reading."""
    arrival: Arrival = field(default_factory=Arrival)
    load_id: int | None = None
    """The id of the load that stored the reading, once it is stored."""


@dataclass(frozen=True)
class Inputs:
    """All that a study's files and series hold. Only a source that asks for the as-of date depends on it."""

    settings: StudySettings
    tables: dict[str, pl.DataFrame]
    files: dict[str, str]
    history: dict[str, History] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    """Why the tables and series that are absent could not be read."""

    @property
    def kind(self) -> StudyKind[Any]:
        return find_kind(self.settings.kind)


def read_study(path: Path, overrides: Overrides = ()) -> StudySettings:
    return read_settings(path, overrides, lambda name: find_kind(name, f"{path}: kind").settings)


def plan_file(kind: StudyKind[Any], path: Path) -> TableFile:
    """The file of a plan to evaluate. A plan that does nothing has no rows."""
    return TableFile("plan", path, kind.plan_table, may_be_empty=True)


def series_name(settings: StudySettings, key: str) -> str:
    """The name that the warehouse has for this part of a study's history."""
    return settings.history_sources[key].series or f"{settings.name}/{key}"


def fetching_once() -> AbstractContextManager[None]:
    """Within this, all who gather inputs share each source's reply, as a command's check and its flow do."""
    return fetching(_read_block)


def gather_inputs(workspace: Path | None, settings: StudySettings, as_of: date | None = None) -> Inputs:
    """Read all of a study's tables and history. Only a study that names a `series` needs a workspace.

    Sources that ask for the as-of date are given today's, if there is none.
    """
    wanted = find_kind(settings.kind).input_files(settings)
    return _gathered(Inputs(settings, {}, {}), workspace, wanted, settings.history_sources, as_of)


def regather_dated(workspace: Path, inputs: Inputs, as_of: date) -> Inputs:
    """A backfill's inputs for one date: fetch again each source whose whole reply depends on the date.

    History that builds up in the warehouse is not among them, since it is cut to the date like a file.
    """
    files = inputs.kind.input_files(inputs.settings)
    wanted = {name: file for name, file in files.items() if is_dated(source_of(file))}
    history = {
        key: source
        for key, source in inputs.settings.history_sources.items()
        if is_dated(source) and not is_incremental(source) and not source.series
    }
    with fetching(_read_block, apart=True):  # so that the dates' replies do not pile up on the disk
        return _gathered(inputs, workspace, wanted, history, as_of)


def dated_request(as_of: date | None, zone: str | None) -> Request:
    """A request as of the date, or else of today in the zone."""
    day = as_of or datetime.now(local_zone(zone)).date()
    return Request(day, datetime.combine(day, time(), local_zone(zone)).astimezone(UTC))


def study_as_of(inputs: Inputs, as_of: date | None) -> Study[Any]:
    """The study with the history that was known before a date, or with all of it."""
    settings = inputs.settings
    tables, profiles = dict(inputs.tables), inputs.tables.get("network_profiles", pl.DataFrame())
    lasts = [last_hour(each.series) for each in inputs.history.values() if not each.series.typical_year]
    lasts += [cast(datetime, profiles["time_utc"].max())] if profiles.height else []
    end = _midnight(as_of, settings) if as_of else None
    known = pl.lit(True) if end is None else pl.col("time_utc") <= end - HOUR
    if settings.data.window_days and lasts:
        window_end = end or min(lasts) + HOUR
        days = min(settings.data.window_days, window_end.toordinal() - 2)  # Dates begin in the year 1.
        known &= pl.col("time_utc") >= window_end - timedelta(days=days)
    history: dict[str, Series] = {
        kind: each.series
        if each.series.typical_year
        else replace(each.series, hours=each.series.hours.filter(known))
        for kind, each in inputs.history.items()
    }
    if profiles.height:
        tables["network_profiles"] = profiles.filter(known)
    return Study(settings, tables, history, inputs.files, as_of)


def checked_study(inputs: Inputs, as_of: date | None) -> Study[Any]:
    """The study as of a date, with its warnings. Raises all faults of files, settings and history at once."""
    study = study_as_of(inputs, as_of)
    refuse(inputs.faults + inputs.kind.input_faults(study))
    readings = {kind: each.reading for kind, each in inputs.history.items() if each.reading}
    findings = [
        f"{history_place(kind)}: {each.message}" for kind, read in readings.items() for each in read.findings
    ]
    return replace(study, warnings=(*inputs.kind.input_warnings(study), *findings, *stale_series(study)))


def undated_faults(inputs: Inputs) -> list[Fault]:
    """The faults that a run would have on any date."""
    return inputs.faults + inputs.kind.input_faults(Study(inputs.settings, inputs.tables, {}, inputs.files))


def stale_series(study: Study[Any]) -> list[str]:
    """A message for each series that is older than `data.max_age_days` on the as-of date, or today."""
    limit_days = study.settings.data.max_age_days
    now = _midnight(study.as_of, study.settings) if study.as_of else datetime.now(UTC)
    ages: dict[str, float] = {
        kind: (now - last_hour(series) - HOUR) / timedelta(days=1)
        for kind, series in study.history.items()
        if series.hours.height and not series.typical_year
    }
    return [
        f"{history_place(kind)} is stale: its last hour, {last_hour(study.history[kind]):%Y-%m-%d %H:%M} "
        f"UTC, is {age:,.1f} days old, and data.max_age_days is {limit_days:g}. Supply newer history."
        for kind, age in ages.items()
        if limit_days is not None and age > limit_days
    ]


def refuse_stale(study: Study[Any]) -> None:
    if stale := stale_series(study):
        raise RunError("\n".join(stale))


def last_hour(series: Series) -> datetime:
    return cast(datetime, series.hours["time_utc"].max())


def local_zone(name: str | None) -> tzinfo:
    zone = parse_zone(name) if name else None
    if zone is None:
        return UTC
    return (
        ZoneInfo(zone.name)
        if zone.offset_minutes is None
        else timezone(timedelta(minutes=zone.offset_minutes))
    )


def _midnight(day: date, settings: StudySettings) -> datetime:
    return datetime.combine(day, time(), local_zone(settings.timezone)).astimezone(UTC)


def _read_block(name: str) -> str:
    os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect's telemetry starts on import.
    from .prefect_tasks import read_secret_block  # Importing Prefect takes seconds.

    return read_secret_block(name)


def _gathered(
    inputs: Inputs,
    workspace: Path | None,
    wanted: Mapping[str, TableFile | NetworkFile],
    sources: Mapping[str, HistorySource],
    as_of: date | None,
) -> Inputs:
    """The inputs, with these tables and series read afresh."""
    settings, history = inputs.settings, dict(inputs.history)
    request = dated_request(as_of, settings.timezone)
    with fetching_once():
        tables, files, faults = read_inputs(wanted, {"as_of": request.as_of, "until": request.until})
        for key, source in sources.items():
            try:
                history[key] = _gather_history(workspace, settings, key, source, request)
            except InputError as error:
                faults += error.faults
    return replace(
        inputs,
        tables=inputs.tables | tables,
        files=inputs.files | files,
        history=history,
        faults=inputs.faults + faults,
    )


def _gather_history(
    workspace: Path | None, settings: StudySettings, key: str, source: HistorySource, request: Request
) -> History:
    place, kind = history_place(key), cast(HistoryKind, "demand" if key.startswith(PROFILE_KEY) else key)
    name = series_name(settings, key)
    if source.series and workspace is None:
        problem = f"the series {source.series!r} is kept in a workspace, and none is given"
        raise InputError(
            Fault(f"{place}.series", problem, "Pass workspace= to load_study, or name only a file")
        )
    is_fetched = source.file is not None and not is_plain_file(source)
    stored = read_series(workspace, name) if workspace and (source.series or is_fetched) else None
    reading, arrival = None, Arrival()
    if source.file is not None:
        request = replace(
            request,
            key=place,
            stored=stored,
            is_own=not source.series,
            timezone=settings.timezone,
            currency=settings.currency,
        )
        reading, arrival = read_source(kind, source, request)
    stored = None if arrival.whole else stored
    if stored is not None:
        series = stored.with_reading(reading, arrival.source_hash) if reading else stored.series
    elif reading is not None:
        series = reading.series
    else:
        raise InputError(_no_series(workspace, place, source.series))
    if series.kind != kind:
        problem = f"the series {source.series!r} holds {series.kind}"
        raise InputError(Fault(f"{place}.series", problem, f"Name a series of {kind}"))
    if isinstance(source, ProfileSource) and source.repeat:
        series = replace(series, typical_year=True)  # so that no date cuts it, and it never goes stale
    return History(
        name, _in_currency(series, source.exchange_rate, settings.currency), reading, stored, arrival
    )


def _no_series(workspace: Path | None, place: str, name: str | None) -> Fault:
    if not name or workspace is None:
        return Fault(place, "it names no history", "Give a file, or a series that is loaded")
    names = series_names(workspace)
    loaded = f"; loaded are {listing(names, 20)}" if names else ""
    cure = suggestion(name, names) or f"Load it with `nightplan ingest`, or check --workspace{loaded}"
    return Fault(f"{place}.series", f"the workspace {workspace} has no series {name!r}", cure)


def _in_currency(series: Series, exchange_rate: float | None, currency: str) -> Series:
    place, own = f"history.{series.kind}.exchange_rate", series.unit.partition("/")[0]
    if series.kind != "price" or own.casefold() == currency.casefold():
        if exchange_rate not in (None, 1):
            raise InputError(Fault(place, f"the series is in {series.unit}, which needs none", "Remove it"))
        return series
    if exchange_rate is None:
        problem = f"the prices are in {own}, and the study is in {currency}"
        raise InputError(Fault(place, problem, f"Set it to the {currency} that one {own} is worth"))
    hours = series.hours.with_columns(pl.col("value") * exchange_rate)
    return replace(series, unit=f"{currency}/MWh", hours=hours)
