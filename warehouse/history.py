"""Stores hourly series. A corrected value supersedes the old one, which is kept."""

import hashlib
import json
import logging
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..schemas.errors import Fault, InputError
from ..schemas.history import Reading, Series
from ..schemas.meters import merged_meters, meter_columns
from .connection import change, open_warehouse
from .meters import changed_hours, read_meters, store_meters
from .sql import Connection, insert
from .views import Views

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Load:
    """What storing a reading changed. If it was `known`, nothing did, and the id is the earlier load's."""

    load_id: int
    known: bool = False
    new_hours: int = 0
    corrected_hours: int = 0
    withdrawn_hours: int = 0

    def __str__(self) -> str:
        if self.known:
            return "this is loaded already, so nothing changed"
        withdrawn = f", {self.withdrawn_hours:,} withdrawn" if self.withdrawn_hours else ""
        return f"{self.new_hours:,} new hours, {self.corrected_hours:,} corrected{withdrawn}"


@dataclass(frozen=True)
class StoredSeries:
    name: str
    series: Series
    load_ids: pl.DataFrame
    """`time_utc`, and the `load_id` that gave each hour its value."""
    loads: pl.DataFrame
    """The series' rows of `loads`, oldest first."""

    @property
    def last_source_hash(self) -> str | None:
        return self.loads["source_hash"][-1]

    @property
    def last_hours(self) -> int:
        return self.loads["hours"][-1]

    def as_reading(self) -> Reading:
        """The series, described as its last load was."""
        last = self.loads.row(-1, named=True)
        understood = (last[f"source_{each}"] for each in ("column", "unit", "timezone", "resolution"))
        column, unit, timezone, resolution = understood
        return Reading(self.series, tuple(json.loads(last["files"])), column, unit, timezone, resolution, ())

    def load_of(self, reading: Reading, source_hash: str | None) -> int | None:
        """The id of the load that has stored this reading already.

        An old file that is loaded again must not undo later corrections. A source, however, says what holds
        today and may take a correction back, so only its last reply counts as known.
        """
        loads = self.loads.filter(source_hash=source_hash).tail(1) if source_hash else self.loads
        same = loads.filter(content_hash=series_hash(reading.series))
        return same["load_id"][-1] if same.height else None

    def with_reading(self, reading: Reading, source_hash: str | None = None) -> Series:
        """The series as it will be once the reading is stored."""
        _refuse_mismatch(self, reading.series)
        if self.load_of(reading, source_hash):
            return self.series
        if self.series.kind == "loads":
            return replace(self.series, hours=merged_meters(self.series.hours, reading.series.hours))
        hours = pl.concat([self.series.hours, reading.series.hours]).unique("time_utc", keep="last")
        return replace(self.series, hours=hours.sort("time_utc"))


def series_hash(series: Series) -> str:
    digest = hashlib.sha256(repr(_nature(series)).encode())
    digest.update(series.hours["time_utc"].dt.epoch("s").to_numpy().astype("<i8").tobytes())
    digest.update((series.hours["value"].to_numpy() + 0.0).astype("<f8").tobytes())  # -0.0 becomes 0.0
    for name in meter_columns(series.hours):
        digest.update(
            name.encode() + (series.hours[name].fill_null(np.inf).to_numpy() + 0.0).astype("<f8").tobytes()
        )
    return digest.hexdigest()


def read_series(workspace: Path, name: str) -> StoredSeries | None:
    with open_warehouse(workspace, read_only=True) as connection:
        return _stored(connection, name)


def series_names(workspace: Path) -> list[str]:
    with open_warehouse(workspace, read_only=True) as connection:
        return Views(connection).query("SELECT DISTINCT series FROM loads ORDER BY 1")["series"].to_list()


def store_reading(
    workspace: Path,
    name: str,
    reading: Reading,
    *,
    whole: bool = False,
    source_hash: str | None = None,
    keep_from: datetime | None = None,
    continues: StoredSeries | None = None,
) -> Load:
    """Add a reading to a series, unless it was loaded before.

    If it is the `whole` series, the stored hours that it lacks are withdrawn, but none from `keep_from` on.
    `source_hash` identifies the source that it was fetched from, and `continues` is what that source had
    stored by then, if the reading holds only what is new.
    """
    with open_warehouse(workspace) as connection:
        stored = _stored(connection, name)
        if continues and (stored is None or stored.last_source_hash != source_hash):
            # Another source has replaced the series since, as a sweep's variant may. They must not mix.
            reading, whole = replace(reading, series=continues.with_reading(reading, source_hash)), True
        hashes = {"content_hash": series_hash(reading.series)}
        if source_hash:
            hashes["source_hash"] = source_hash
        if stored and not whole:
            _refuse_mismatch(stored, reading.series)
        series = reading.series
        if stored and not whole and series.kind == "loads":  # A file may hold only some of the meters.
            series = replace(series, hours=merged_meters(stored.series.hours, series.hours))
        fresh, gone = _differences(stored, series)
        if not whole:
            gone = gone.join(fresh, on="time_utc", how="semi")
        elif stored and keep_from and _nature(stored.series) == _nature(reading.series):
            is_corrected = pl.col("time_utc").is_in(fresh["time_utc"].implode())
            gone = gone.filter(is_corrected | (pl.col("time_utc") < keep_from))
        earlier = stored.load_of(reading, source_hash) if stored else None
        is_new_source = stored is not None and source_hash not in (None, stored.last_source_hash)
        if earlier and not (whole and (fresh.height or gone.height or is_new_source)):
            if fresh.height:
                log.warning(
                    "%s: later loads have changed %s hours of this file, and their values stay. "
                    "`nightplan ingest --replace` returns to the file's.",
                    *(name, f"{fresh.height:,}"),
                )
            return Load(earlier, known=True)
        corrected = gone.join(fresh, on="time_utc", how="semi").height
        load_id = Views(connection).query("SELECT coalesce(max(load_id), 0) + 1 FROM loads").item()
        load = Load(load_id, False, fresh.height - corrected, corrected, gone.height - corrected)
        with change(connection):
            _supersede(connection, name, gone, load_id)
            keys = {"series": name, "load_id": load_id}
            values = fresh.select("time_utc", "value", series=pl.lit(name), load_id=load_id)
            insert(connection, "history_versions", values)
            store_meters(connection, fresh, load_id)
            insert(connection, "loads", [keys | _load_row(reading, load) | hashes])
            findings = [
                keys | {"check_name": each.check, "hours": each.hours, "message": each.message}
                for each in reading.findings
            ]
            insert(connection, "findings", findings)
        return load


def _stored(connection: Connection, name: str) -> StoredSeries | None:
    views = Views(connection)
    loads = views.query("FROM loads WHERE series = ? ORDER BY load_id", [name])
    if loads.is_empty():
        return None
    hours = views.query("SELECT time_utc, value, load_id FROM history WHERE series = ? ORDER BY 1", [name])
    last = loads.row(-1, named=True)
    values = (
        read_meters(connection, name, hours["time_utc"]) if last["kind"] == "loads" else hours.drop("load_id")
    )
    series = Series(last["kind"], last["unit"], values, last["typical_year"])
    return StoredSeries(name, series, hours.drop("value"), loads)


def _nature(series: Series) -> tuple[str, str, bool]:
    return series.kind, series.unit, series.typical_year


def _refuse_mismatch(stored: StoredSeries, new: Series) -> None:
    def describe(series: Series) -> str:
        return f"{'a typical year of ' * series.typical_year}{series.kind} in {series.unit}"

    if _nature(stored.series) != _nature(new):
        problem = f"it holds {describe(stored.series)}, and this is {describe(new)}"
        cure = "Use another series name, or `nightplan ingest --replace`"
        raise InputError(Fault(f"series {stored.name!r}", problem, cure))


def _differences(stored: StoredSeries | None, new: Series) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The hours and values that only the new series has, and those that only the stored one has."""
    if stored is None:
        return new.hours, new.hours.clear()
    old = stored.series.hours
    if _nature(stored.series) != _nature(new):
        return new.hours, old
    if new.kind == "loads":
        return changed_hours(old, new.hours)
    return new.hours.join(old, on=old.columns, how="anti"), old.join(new.hours, on=old.columns, how="anti")


def _supersede(connection: Connection, name: str, hours: pl.DataFrame, load_id: int) -> None:
    if hours.height:
        connection.register("superseded", hours.select("time_utc").to_arrow())
        connection.execute(
            """UPDATE history_versions SET superseded_by = ? WHERE series = ? AND superseded_by IS NULL
            AND time_utc IN (SELECT time_utc::TIMESTAMP FROM superseded)""",
            [load_id, name],
        )


def _load_row(reading: Reading, load: Load) -> dict[str, Any]:
    series = reading.series
    return {
        "kind": series.kind,
        "unit": series.unit,
        "typical_year": series.typical_year,
        "loaded_utc": datetime.now(UTC),
        "files": json.dumps(reading.files, ensure_ascii=False),
        "source_column": reading.column,
        "source_unit": reading.source_unit,
        "source_timezone": reading.timezone,
        "source_resolution": reading.resolution,
        "hours": series.hours.height,
        "first_utc": series.hours["time_utc"].min(),
        "last_utc": series.hours["time_utc"].max(),
        "new_hours": load.new_hours,
        "corrected_hours": load.corrected_hours,
        "withdrawn_hours": load.withdrawn_hours,
    }
