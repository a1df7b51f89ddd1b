"""Joins several series on the hours that they share, and weights those hours to make up one year."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import cast

import polars as pl

from ...schemas.errors import Fault, refuse
from ...schemas.history import PROFILE_KEY, Series
from ...schemas.study import DataSettings

HOURS_PER_YEAR = 8760

_TIME = pl.col("time_utc")
_UNDATED_YEAR = datetime(2001, 1, 1, tzinfo=UTC), datetime(2001, 12, 31, 23, tzinfo=UTC)


@dataclass(frozen=True)
class Aligned:
    hours: pl.DataFrame
    """In time order: `time_utc`, a column for each kind of series, and the weight `hours`."""
    notes: list[str]
    """What was filled in and what was left out."""


def align(history: Mapping[str, Series], data: DataSettings, left_out: pl.Expr | None = None) -> Aligned:
    """Join the series, with short gaps filled and long ones left out. Refuses too little history.

    `left_out` says of `time_utc` whether the hour is unwanted.
    """
    shared, notes, unwanted = _join(
        history, data.max_gap_hours, pl.lit(False) if left_out is None else left_out
    )
    refuse(_coverage_faults(shared, history, data, unwanted))
    if (share := coverage(shared)) < 1:
        notes.append(f"The history covers {share:.1%} of the year, and stands for the rest of it too.")
    return Aligned(shared.with_columns(hours=year_weights(_TIME)), notes)


def coverage_faults(history: Mapping[str, Series], data: DataSettings) -> list[Fault]:
    """The faults for which `align` would refuse these series, if any."""
    return _coverage_faults(_join(history, data.max_gap_hours, pl.lit(False))[0], history, data, 0)


def coverage(hours: pl.DataFrame) -> float:
    """The share of the calendar's hours that occur at least once. An hour in two years counts once."""
    return min(1.0, hours.select(_calendar_hour(_TIME).n_unique()).item() / HOURS_PER_YEAR)


def year_weights(time: pl.Expr) -> pl.Expr:
    """A weight for each row, in hours, such that the weights sum to 8,760.

    Rows for the same calendar hour in different years share one weight, so a season that occurs twice counts
    no more than the others. 29 February weighs as much as the day before it.
    """
    occurrences = (~_is_leap_day(time)).sum().over(_common_year_hour(time)).clip(lower_bound=1)
    weight = 1 / occurrences
    return weight * HOURS_PER_YEAR / weight.sum()


def _is_leap_day(time: pl.Expr) -> pl.Expr:
    return (time.dt.month() == 2) & (time.dt.day() == 29)


def _calendar_hour(time: pl.Expr) -> pl.Expr:
    return (time.dt.month().cast(pl.Int32) * 32 + time.dt.day()) * 24 + time.dt.hour()


def _common_year_hour(time: pl.Expr) -> pl.Expr:
    """The hour's number within the year, with 29 February counted as the 28th."""
    return _calendar_hour(time) - 24 * _is_leap_day(time).cast(pl.Int32)


def _span(hours: pl.DataFrame) -> tuple[datetime, datetime]:
    return cast(datetime, hours["time_utc"].min()), cast(datetime, hours["time_utc"].max())


def _every_hour(first: datetime, last: datetime) -> pl.DataFrame:
    return pl.select(time_utc=pl.datetime_range(first, last, "1h", time_unit="us", time_zone="UTC"))


def _join(
    history: Mapping[str, Series], max_gap_hours: int, left_out: pl.Expr
) -> tuple[pl.DataFrame, list[str], int]:
    """The shared hours, notes on them, and the number of hours that `left_out` removed."""
    if any(series.hours.is_empty() for series in history.values()):
        return _every_hour(*_UNDATED_YEAR).clear(), [], 0
    spans = [_span(series.hours) for series in history.values() if not series.typical_year]
    firsts, lasts = zip(*(spans or [_UNDATED_YEAR]), strict=True)
    # Gaps are filled before the cut to the shared span, since one may lie across its edge.
    clock = _every_hour(min(firsts), max(lasts))
    is_shared = clock["time_utc"].is_between(max(firsts), min(lasts))
    is_unwanted = clock.with_columns(unwanted=left_out)["unwanted"]
    unwanted = clock.filter(is_shared & is_unwanted)
    joined, notes = clock.filter(is_shared & ~is_unwanted), []
    for kind, series in sorted(history.items()):
        given = _on_clock(series, clock)
        outside = series.hours.height - given.filter(is_shared).count()
        given = given.scatter(is_unwanted.arg_true(), None)  # so that no gap is filled from such an hour
        filled = fill_short_gaps(given, max_gap_hours).filter(is_shared & ~is_unwanted)
        joined = joined.with_columns(filled.alias(kind))
        notes += _series_notes(kind, series, given.filter(is_shared & ~is_unwanted), joined, outside)
    joined = joined.drop_nulls()
    if spans and joined.height:
        notes.insert(0, f"The history used has {joined.height:,} hours, {_describe_span(joined)}.")
    if unwanted.height:
        notes.append(
            f"Left out as the study asks: {_count_hours(unwanted.height)}, {_describe_span(unwanted)}."
        )
    return joined, notes, unwanted.height


def _on_clock(series: Series, clock: pl.DataFrame) -> pl.Series:
    """The series' value at each hour in `clock`, or null. A typical year is repeated for every year."""
    key = (_common_year_hour(_TIME) if series.typical_year else _TIME).alias("key")
    values = series.hours.sort("time_utc").select(key, "value").unique("key", keep="first")
    return clock.select(key).join(values, on="key", how="left", maintain_order="left")["value"]


def fill_short_gaps(values: pl.Series, max_gap_hours: int) -> pl.Series:
    value = pl.col("value")
    run_hours = pl.len().over(value.is_null().rle_id())
    filled = pl.when(run_hours <= max_gap_hours).then(value.interpolate()).otherwise(value)
    return values.to_frame().select(filled).to_series()


def _series_notes(
    kind: str, series: Series, given: pl.Series, joined: pl.DataFrame, outside: int
) -> list[str]:
    missing = joined.filter(pl.col(kind).is_null())
    notes = []
    if series.typical_year:
        notes.append(f"{kind}: a typical year, matched to the other series by month, day and hour.")
    elif outside:
        notes.append(f"{kind}: {_count_hours(outside)} left out, outside the span that all series share.")
    if filled := given.null_count() - missing.height:
        notes.append(f"{kind}: {_count_hours(filled)} in short gaps filled by interpolation.")
    if missing.height:
        notes.append(
            f"{kind}: {_count_hours(missing.height)} in long gaps left out, {_describe_span(missing)}."
        )
    return notes


def _count_hours(count: int) -> str:
    return "1 hour" if count == 1 else f"{count:,} hours"


def _describe_span(hours: pl.DataFrame) -> str:
    first, last = _span(hours)
    return f"between {first:%Y-%m-%d %H:%M} and {last:%Y-%m-%d %H:%M} UTC"


def _coverage_faults(
    shared: pl.DataFrame, history: Mapping[str, Series], data: DataSettings, unwanted: int
) -> list[Fault]:
    share = coverage(shared)
    if share >= data.min_coverage:
        return []
    extents = "; ".join(
        f"{kind} has {_count_hours(series.hours.height)}"
        + (f" {_describe_span(series.hours)}" if series.hours.height and not series.typical_year else "")
        for kind, series in sorted(history.items())
    )
    extents += f"; the study leaves out {_count_hours(unwanted)}" * bool(unwanted)
    if any(key.startswith(PROFILE_KEY) for key in history):
        extents += "; with repeat = true, a profile need not share any hours"
    if shared.is_empty():
        cure = "Give series for the same period, and check the as-of date and data.window_days"
        return [Fault("history", f"there is no hour that all series have ({extents})", cure)]
    problem = (
        f"too little history: the hours that all series have cover {share:.1%} of a year, "
        f"and {data.min_coverage:.1%} is needed ({extents})"
    )
    return [Fault("history", problem, "Add history for the missing seasons, or lower data.min_coverage")]
