"""Reads history from any source: asks only for what is new, and guards what is stored against a bad reply."""

import hashlib
import json
import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import cast

import polars as pl

from ..readers.messages import listing, option, quoted
from ..readers.series.history import read_history
from ..readers.sources.fetching import Reply, fetch, is_plain_file, parameters_of
from ..readers.sources.transfer import SourceError
from ..schemas.errors import Fault, InputError
from ..schemas.history import Finding, HistoryKind, HistorySource, Reading
from ..schemas.meters import meter_columns, meter_title
from ..schemas.secrets import split_password
from ..schemas.settings import FETCH_OPTIONS, Address, Source
from ..warehouse.history import StoredSeries
from .progress import log

HOUR = timedelta(hours=1)
SPARE_HOURS = 24
"""A whole reply may be this much shorter than the last one: a rolling window's length varies by a day."""
REWRITE_HOURS, REWRITE_SHARE = 24, 0.05
"""A reply that repeats a day or more, and changes most of it by this share, is more than a correction."""

_NOT_OF_THE_HOURS = (FETCH_OPTIONS - {"query", "endpoint", "first_day"}) | {"exchange_rate", "height_m"}
"""Settings that do not change which hours are stored."""


@dataclass(frozen=True)
class Request:
    """What a source's history is wanted for."""

    as_of: date
    until: datetime
    """The start of the as-of date in local time, in UTC."""
    key: str = ""
    """The study's setting that names the source. Empty for `ingest`."""
    stored: StoredSeries | None = None
    is_own: bool = False
    """The series holds what this source holds and nothing else, as a study's does if it names none."""
    replaces: bool = False
    """The user asks for the series to be replaced."""
    timezone: str | None = None
    currency: str | None = None


@dataclass(frozen=True)
class Arrival:
    """How a reading joins its series: the options of `store_reading`."""

    whole: bool = False
    source_hash: str | None = None
    keep_from: datetime | None = None
    continues: StoredSeries | None = None


def is_incremental(source: Source) -> bool:
    return bool(parameters_of(source) & {"last_hour", "since"})


def is_dated(source: Source) -> bool:
    """Whether the source's reply depends on the as-of date."""
    return bool(parameters_of(source) & {"as_of", "until"})


def read_source(kind: HistoryKind, source: HistorySource, request: Request) -> tuple[Reading | None, Arrival]:
    """What the source holds, or None if nothing is new, and how to store it. It needs `fetching`."""
    if is_plain_file(source):
        reading = read_history(kind, source, request.timezone, request.currency)
        return reading, Arrival(whole=request.is_own or request.replaces)
    source_hash, stored = _source_hash(source, request.timezone), request.stored
    # Hours that another query or column gave must not be continued with this one's.
    continues = stored is not None and stored.last_source_hash == source_hash and not source.fetch_all
    whole = request.replaces or (request.is_own and not (is_incremental(source) and continues))
    last = None if whole or source.fetch_all else _last_complete_hour(source, stored, request.until)
    reply = fetch(source, request.key, _parameters(source, request, last))
    place = f"{request.key} ({reply.name})" if request.key else reply.name
    is_sequel = last is not None and is_incremental(source)
    keep_from = request.until if is_dated(source) and not is_incremental(source) else None
    arrival = Arrival(whole, source_hash, keep_from, stored if request.is_own and not whole else None)
    if reply.is_empty:
        if not (is_sequel and _may_be_empty(source, request)):
            raise SourceError(f"{place}: the reply has no rows. The stored data is unchanged.")
        log.info("%s has nothing new", place)
        return None, arrival
    if stored and continues and is_sequel:
        reading = _read_as_before(kind, source, request, reply, stored.as_reading())
    else:
        reading = _read(kind, source, request, reply)
    if stored is None:
        return reading, arrival
    if not source.allow_shrinking:
        _refuse_cut_off(place, reading, stored, arrival, reply)
    if is_sequel:
        reading = _with_gap_finding(_with_rewrite_finding(reading, stored), stored, request.until)
    if not whole and (is_sequel or request.key) and not _is_hourly(reading, source):
        reading = _without_partial_hours(place, reading, stored)
    return reading if reading.series.hours.height else None, arrival


def _parameters(source: Source, request: Request, last: datetime | None) -> dict[str, date | datetime]:
    start = datetime.combine(source.first_day, time(), UTC)
    return {
        "as_of": request.as_of,
        "until": request.until,
        "last_hour": last or start,
        "since": max(last - source.overlap_hours * HOUR, start) if last else start,
    }


def _last_complete_hour(
    source: HistorySource, stored: StoredSeries | None, until: datetime
) -> datetime | None:
    """Of data finer than hours, the last hour may have been stored before all its readings had come."""
    if stored is None or stored.series.typical_year:
        return None
    last = cast(datetime | None, _before(stored.series.hours, until)["time_utc"].max())
    return last and last.astimezone(UTC) - HOUR * (not _is_hourly(stored.as_reading(), source))


def _may_be_empty(source: Source, request: Request) -> bool:
    """A reply to `since` repeats stored hours, unless they are so old that the source has dropped them."""
    assert request.stored is not None
    is_past = cast(datetime, request.stored.series.hours["time_utc"].max()) >= request.until
    return is_past or "since" not in parameters_of(source) or source.overlap_hours == 0


def _read(kind: HistoryKind, source: HistorySource, request: Request, reply: Reply) -> Reading:
    with reply.named_in_faults():
        reading = read_history(kind, reply.in_place_of(source), request.timezone, request.currency)
    findings = tuple(replace(each, message=reply.reworded(each.message)) for each in reading.findings)
    return replace(reading, files=(reply.name,), findings=findings)


def _read_as_before(
    kind: HistoryKind, source: HistorySource, request: Request, reply: Reply, before: Reading
) -> Reading:
    """A few new rows may lack the clues by which the first reply was understood, such as a stamp of 24:00."""
    if source.stamp is None and "stamped at the end" in before.resolution:
        source = source.model_copy(update={"stamp": "end"})
    reading = _read(kind, source, request, reply)
    if source.column is None and kind != "loads" and reading.column != before.column:
        problem = f"the values are in {quoted(reading.column)}, but were in {quoted(before.column)} before"
        raise InputError(Fault(reply.name, problem, f"Name the column with {option('column')}"))
    return reading


def _refuse_cut_off(
    place: str, reading: Reading, stored: StoredSeries, arrival: Arrival, reply: Reply
) -> None:
    new, old = reading.series.hours, _before(stored.series.hours, arrival.keep_from)
    if old.is_empty():
        return
    end, stored_end = new["time_utc"][-1], old["time_utc"][-1]
    # A query for a past date may draw the line at another zone's midnight.
    slack = SPARE_HOURS * HOUR * (old.height < stored.series.hours.height)
    expected = min(old.height, stored.last_hours) if arrival.keep_from else old.height
    if arrival.whole and end < stored_end - slack:
        problem = (
            f"it ends at {end:%Y-%m-%d %H:%M} UTC, and the stored history at {stored_end:%Y-%m-%d %H:%M}"
        )
    elif arrival.whole and new.height < expected - SPARE_HOURS:
        problem = f"it has {new.height:,} hours, and {expected:,} are stored"
    elif arrival.whole and not slack and (lost := [each for each in meter_columns(old) if each not in new]):
        problem = f"it lacks the stored meters {listing(map(meter_title, lost), 5)}"
    elif reply.ends_mid_line and _spoils_last_hour(new, stored, reply.is_piped):
        problem = "its last line has no end, and would change a stored hour"
    else:
        return
    raise SourceError(
        f"{place}: the reply seems cut off: {problem}. The stored data is unchanged. "
        f"If the reply is right, run once with {option('allow_shrinking')}."
    )


def _with_gap_finding(reading: Reading, stored: StoredSeries, until: datetime) -> Reading:
    last, first = _before(stored.series.hours, until)["time_utc"][-1], reading.series.hours["time_utc"][0]
    if (missing := (first - last) // HOUR - 1) <= 0:
        return reading
    message = (
        f"The reply begins at {first:%Y-%m-%d %H:%M} UTC, which leaves a gap of {missing:,} hours. "
        "If the source has them, its times may be local, while the parameters are in UTC."
    )
    return replace(reading, findings=(*reading.findings, Finding("fetch_gap", missing, message)))


def _with_rewrite_finding(reading: Reading, stored: StoredSeries) -> Reading:
    both = reading.series.hours.select("time_utc", "value").join(stored.series.hours, on="time_utc")
    changed = both.filter(~pl.col("value").is_close(pl.col("value_right"), rel_tol=REWRITE_SHARE)).height
    if both.height < REWRITE_HOURS or 2 * changed <= both.height:
        return reading
    message = (
        f"The reply changes {changed:,} of the {both.height:,} stored hours that it repeats. If the "
        f"source has another unit, clock or meter, run once with {option('fetch_all')}."
    )
    return replace(reading, findings=(*reading.findings, Finding("fetch_rewrite", changed, message)))


def _without_partial_hours(place: str, reading: Reading, stored: StoredSeries) -> Reading:
    """A reply of finer data may begin or end within an hour. Such a part never replaces the whole hour."""
    hours, known = reading.series.hours, stored.series.hours["time_utc"]
    # The last stored hour is the exception, since it may itself be a part.
    edges = pl.concat([hours.head(1), hours.tail(1).filter(pl.col("time_utc") < known[-1])])
    edges = edges.filter(pl.col("time_utc").is_in(known.implode()))
    if _changes(edges, stored):
        log.info("%s: the reply's first or last hour may be incomplete, so its stored value stays", place)
    return replace(
        reading,
        series=replace(
            reading.series, hours=hours.join(edges, on="time_utc", how="anti", maintain_order="left")
        ),
    )


def _spoils_last_hour(hours: pl.DataFrame, stored: StoredSeries, is_piped: bool) -> bool:
    """A pipe may break anywhere. A server has sent all it has, so its value must also look cut short."""

    def digits(value: float) -> str:
        return f"{abs(value):.12e}".partition("e")[0].replace(".", "").rstrip("0")

    both = hours.tail(1).join(stored.series.hours, on="time_utc").select("value", "value_right")
    return any(
        new != old and (is_piped or (abs(new) < abs(old) and digits(old).startswith(digits(new))))
        for new, old in both.rows()
    )


def _changes(hours: pl.DataFrame, stored: StoredSeries) -> bool:
    both = hours.join(stored.series.hours, on="time_utc")
    return bool((both["value"] != both["value_right"]).any())


def _before(hours: pl.DataFrame, end: datetime | None) -> pl.DataFrame:
    return hours if end is None else hours.filter(pl.col("time_utc") < end)


def _is_hourly(reading: Reading, source: HistorySource) -> bool:
    """Whether each hour comes from one row, and so is either whole or absent."""
    return reading.resolution.startswith("60 min") and not source.hold


def _source_hash(source: HistorySource, timezone: str | None) -> str:
    """Tells sources apart by all that decides their hours. It is published, so passwords stay out of it."""
    settings = source.model_dump(mode="json", exclude=set(_NOT_OF_THE_HOURS), exclude_defaults=True)
    if isinstance(source.file, Address):
        # The printed form would not do: it also hides ids that only look like secrets.
        before, _, after = split_password(source.file.written)
        settings["file"] = re.sub(r"(?i)(pass|pwd)\w*=[^&]*", "", before + after)
    return hashlib.sha256(json.dumps([settings, timezone], sort_keys=True).encode()).hexdigest()
