"""Reads a table's column of dates with times of day, such as the arrivals in a log."""

import re
from datetime import datetime, time, timedelta

import polars as pl

from ..schemas.errors import Fault, InputError
from .messages import quoted
from .series.dates import STAMP, parse_clock, parse_date
from .zones import UTC, parse_offset, parse_zone

ADVICE = "Write a date and a time that exists in the study's timezone, as in 2024-01-31 13:00"


def to_times(text: pl.Series, zone_name: str | None, others: list[pl.Series], file: str) -> pl.Series:
    """The times in UTC, and null where a cell is no time. `others` are the table's columns of times.

    A time without an offset is in the named zone, or in UTC. In the hour that the end of summer time
    repeats, it is taken as the first of the two.
    """
    parts = _split(text)
    dates = pl.concat([parts, *map(_split, others)])["date"].drop_nulls().unique().sort().to_list()
    order = _date_order(dates, file)
    days = {each: parse_date(each, order) for each in dates}
    clocks = {each: parse_clock(each, False) for each in parts["clock"].drop_nulls().unique() if each.strip()}
    rows = []
    for day_text, clock_text in parts.iter_rows():
        day, clock = days.get(day_text), clocks.get(clock_text)
        offset_minutes = parse_offset(clock.zone) if clock else None
        if day is None or clock is None or clock.is_range or (clock.zone and offset_minutes is None):
            rows.append((None, None))
        else:
            rows.append((datetime.combine(day, time()) + timedelta(seconds=clock.seconds), offset_minutes))
    frame = pl.DataFrame(rows, {"wall": pl.Datetime("us"), "offset_minutes": pl.Int64}, orient="row")
    zone = (parse_zone(zone_name) if zone_name else None) or UTC
    wall, offset = pl.col("wall"), pl.coalesce("offset_minutes", pl.lit(zone.offset_minutes, pl.Int64))
    utc = (wall - pl.duration(minutes=offset)).dt.replace_time_zone("UTC")
    if zone.offset_minutes is None:
        local = wall.dt.replace_time_zone(zone.name, ambiguous="earliest", non_existent="null")
        utc = utc.fill_null(local.dt.convert_time_zone("UTC"))
    return frame.select(utc.alias(text.name)).to_series()


def _split(text: pl.Series) -> pl.DataFrame:
    parts = text.str.replace_all("[\xa0\u202f]", " ").str.extract_groups(STAMP)
    return parts.struct.rename_fields(["date", "clock"]).struct.unnest()


def _date_order(dates: list[str], file: str) -> str:
    """Day first or month first, whichever reads more of the dates. Nobody puts the month first with dots."""
    day_first, month_first = ([parse_date(each, order) for each in dates] for order in ("dmy", "mdy"))
    if day_first.count(None) != month_first.count(None):
        return "dmy" if day_first.count(None) < month_first.count(None) else "mdy"
    for text, one, other in zip(dates, day_first, month_first, strict=True):
        if one != other and re.search(r"[-/]", text):
            problem = f"the date {quoted(text)} may have the day or the month first"
            raise InputError(Fault(file, problem, "Write the dates with the year first, as in 2024-01-31"))
    return "dmy"
