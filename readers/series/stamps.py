"""Splits the time columns into a date (still as text), a time of day and any offset from UTC."""

import math
import re
from collections.abc import Callable

import polars as pl

from ...schemas.errors import Fault, InputError
from ..messages import option, quoted
from ..zones import Zone, parse_offset
from .dates import EXCEL_DAY_ZERO, RANGE_END, STAMP, parse_clock

TYPICAL_YEAR = 2001
"""The year, of 365 days, in which a typical year is stored."""


def split_stamps(file: str, rows: pl.DataFrame, given_zone: Zone | None) -> tuple[pl.DataFrame, bool]:
    """Add the columns `date`, `offset`, and either `seconds` or `period`. Unreadable cells give null.

    `rows` has a column for each role. The second result is True if the times are known to mark the starts of
    their intervals.
    """
    rows = _dates(rows)
    if "hour" in rows.columns or "period" in rows.columns:
        rows = _numbered(rows)
    if "clock" in rows.columns:
        clock = pl.col("clock").str.replace(r"^1900-01-01 00:00:00$", "24:00").str.replace(EXCEL_DAY_ZERO, "")
        rows = rows.with_columns(rest=clock)
    if not {"seconds", "period"} & set(rows.columns):
        rows = _counted_hours(rows)
    if "seconds" in rows.columns or "period" in rows.columns:
        is_start = "seconds" not in rows.columns
        rows = rows.with_columns(offset=pl.lit(None, pl.Int32))
    else:
        rows, is_start = _clocks(file, rows, given_zone)
    if "zone" in rows.columns:
        offsets = _mapped(rows["zone"], parse_offset, pl.Int32)
        rows = rows.with_columns(pl.col("offset").fill_null(offsets))
    return rows, is_start


def range_lengths(cells: pl.Series) -> pl.Series:
    """The seconds from start to end in cells such as `13:00 - 13:15`. Null for a whole hour."""
    minutes = cells.str.extract_groups(r"^[^:]*\d:(\d\d)(?::00)?[^:]*\d:(\d\d)(?::00)?[^:]*$").struct
    length = (minutes[1].cast(pl.Int64, strict=False) - minutes[0].cast(pl.Int64, strict=False)) % 60
    # An end such as 13:14 includes its minute.
    return ((length + (length % 5 == 4)) * 60).replace(0, None)


def _mapped(cells: pl.Series, function: Callable[[str], object], dtype: type[pl.DataType]) -> pl.Series:
    keys = cells.drop_nulls().unique()
    values = pl.Series([function(key) for key in keys], dtype=dtype)
    return cells.replace_strict(keys, values, default=None, return_dtype=dtype)


def _whole(name: str) -> pl.Expr:
    return (
        pl.col(name)
        .str.extract(r"(?i)^(?:he|h|hour)? ?(\d{1,4})(?:\.0)?[abx*]?$")
        .cast(pl.Int32, strict=False)
    )


def _dates(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the column `date`, and the column `rest` for whatever follows the date in its cell."""
    first = next(name for name in ("stamp", "serial", "day", "year_day") if name in rows.columns)
    if first == "stamp":
        parts = pl.col("stamp").str.replace_all("[\xa0\u202f]", " ").str.extract_groups(STAMP)
        rows = rows.with_columns(parts.struct.rename_fields(["date", "rest"]).struct.unnest())
        return rows.with_columns(pl.col("rest").str.replace(RANGE_END, " - 0"))
    if first == "serial":
        number = pl.col("serial").str.replace(",", ".").cast(pl.Float64, strict=False)
        # Spreadsheets count days from 1899-12-30, and lose seconds in rounding. Unix counts from 1970.
        minutes = ((number - 25569) * 1440).round()
        by_minute = minutes.n_unique() > 0.9 * number.n_unique()
        seconds = (
            pl.when(number.is_between(1e4, 1e5))
            .then(pl.when(by_minute).then(minutes * 60).otherwise(((number - 25569) * 86400).round()))
            .when(number.is_between(1e8, 7e9))
            .then(number)
            .when(number.is_between(1e11, 7e12))
            .then((number / 1e3).round())
            .when(number.is_between(1e14, 7e15))
            .then((number / 1e6).round())
            .when(number.is_between(1e17, 7e18))
            .then((number / 1e9).round())
        )
        time = pl.from_epoch(seconds.cast(pl.Int64, strict=False))
        rest = time.dt.strftime("%H:%M:%S") + pl.when(number > 1e5).then(pl.lit("Z")).otherwise(pl.lit(""))
        return rows.with_columns(date=time.dt.strftime("%Y-%m-%d"), rest=rest)
    year = _whole("year") if "year" in rows.columns else pl.lit(TYPICAL_YEAR)
    year = pl.when(year < 70).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    if first == "year_day":
        day = (pl.date(year, 1, 1) + pl.duration(days=_whole("year_day") - 1)).dt.strftime("%Y-%m-%d")
    else:
        day = pl.format("{}-{}-{}", year, _whole("month"), _whole("day"))
    return rows.with_columns(date=day, rest=pl.lit(""))


def _numbered(rows: pl.DataFrame) -> pl.DataFrame:
    """Interpret a column of hour or period numbers.

    Hours that count from 0 are times of day. Hours or periods that count from 1 number the day's intervals:
    they go to the column `period`, to be placed once the zone is known.
    """
    name = "hour" if "hour" in rows.columns else "period"
    dated = rows.filter(pl.col("date").is_not_null())
    lowest, highest = dated.select(_whole(name).min().alias("low"), _whole(name).max()).row(0)
    if dated[name].str.contains(r"^0[.,]\d{3}").any():
        day_share = pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)
        seconds = pl.when(day_share.is_between(0, 1)).then((day_share * 1440).round() * 60)
        return rows.with_columns(seconds=seconds.cast(pl.Int32)).drop("period", strict=False)
    if highest is None or highest > 300:
        digits = pl.when(_whole(name).is_not_null()).then(pl.col(name).str.zfill(4))
        clock = pl.coalesce(digits, pl.when(pl.col(name).str.contains(r"\.[0-5]\d$")).then(name))
        return rows.with_columns(clock=clock).drop("period", strict=False)
    number = _whole(name)
    if name == "hour" and "period" in rows.columns and (most := dated.select(_whole("period").max()).item()):
        if most > 12:
            return rows.with_columns(period=_whole("period"))
        if lowest > 0:
            return rows.with_columns(period=(number - 1) * most + _whole("period"))
        return rows.with_columns(seconds=number * 3600 + (_whole("period") - 1) * (3600 // most)).drop(
            "period"
        )
    if "minute" not in rows.columns and (
        highest > 24 or (lowest > 0 and (highest == 24 or name == "period"))
    ):
        return rows.with_columns(period=number + (lowest == 0))
    minute = _whole("minute") if "minute" in rows.columns else pl.lit(0)
    seconds = number * 3600 + minute * 60
    seconds = pl.when((minute <= 60) & (seconds <= 86400)).then(seconds)
    return rows.with_columns(seconds=seconds).drop("period", strict=False)


def _counted_hours(rows: pl.DataFrame) -> pl.DataFrame:
    """A day that runs to `25:00` counts its intervals' ends from midnight. They go to the column `period`."""
    if not rows["rest"].str.contains(r"^[T ]*25:00(:00)?$").any():
        return rows
    parts = rows["rest"].str.extract_groups(r"^[T ]*(\d\d?):([0-5]\d)(?::00)?$").struct
    minutes = parts[0].cast(pl.Int32, strict=False) * 60 + parts[1].cast(pl.Int32, strict=False)
    step = math.gcd(60, *minutes.drop_nulls().unique())
    return rows if step < 5 or (minutes == 0).any() else rows.with_columns(period=minutes // step)


def _clocks(file: str, rows: pl.DataFrame, given_zone: Zone | None) -> tuple[pl.DataFrame, bool]:
    rests = rows.filter(pl.col("date").is_not_null())["rest"].drop_nulls().unique().to_list()
    # In `00:00-01:00`, the second part is an offset if it stays the same, and else the end of a range.
    dash_is_range = len({match[0] for rest in rests if (match := re.search(r"(?<=\d)-[\d:]+$", rest))}) > 3
    dash_is_range |= "clock" in rows.columns and len(rests) <= 3
    clocks = {rest: clock for rest in rests if (clock := parse_clock(rest, dash_is_range))}
    offsets = {clock.zone: parse_offset(clock.zone) for clock in clocks.values() if clock.zone}
    if given_zone and given_zone.name.startswith("Asia/"):
        offsets.pop("CST", None)  # China's as well as Chicago's
    for zone, offset in offsets.items():
        if offset is None and not (given_zone and zone.isalpha()):
            problem = f"the times end in {quoted(zone)}, which is not a known offset"
            raise InputError(
                Fault(file, problem, f"Correct them, or name their zone with {option('timezone')}")
            )
    seconds = _mapped(rows["rest"], lambda rest: clocks[rest].seconds if rest in clocks else None, pl.Int32)
    offset = _mapped(
        rows["rest"], lambda rest: offsets.get(clocks[rest].zone) if rest in clocks else None, pl.Int32
    )
    return rows.with_columns(seconds=seconds, offset=offset), any(clock.is_range for clock in clocks.values())
