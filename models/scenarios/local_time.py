"""Local time, which decides seasons and days."""

import re
from datetime import timedelta

import polars as pl

from .align import year_weights

HOURS_PER_DAY = 24


def local_time(timezone: str | None) -> pl.Expr:
    """`time_utc` on the wall clock of a named zone or an offset such as `+05:30`. No zone means UTC."""
    time = pl.col("time_utc")
    if offset := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(\d{1,2}):?(\d\d)?", timezone or "", re.IGNORECASE):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return time.dt.replace_time_zone(None) + (shift if offset[1] == "+" else -shift)
    return time.dt.convert_time_zone(timezone or "UTC").dt.replace_time_zone(None)


def whole_days(hours: pl.DataFrame, timezone: str | None) -> pl.DataFrame:
    """The complete local days of aligned hours, each as 24 rows that share one weight.

    A 23-hour day repeats its hour of least demand, and a 25-hour day drops it, so no peak is touched.
    """
    day = local_time(timezone).dt.date().alias("day")
    margin = timedelta(days=2)
    time = pl.col("time_utc")
    clock = hours.select(time_utc=pl.datetime_range(time.min() - margin, time.max() + margin, "1h"))
    days = (
        clock.with_columns(day)
        .join(hours, on="time_utc", how="left", maintain_order="left")
        .filter(pl.col("hours").is_not_null().all().over("day"))
    )
    lacking = HOURS_PER_DAY - pl.len().over("day").cast(pl.Int64)
    rank = pl.col("demand").rank("ordinal").over("day")
    copies = 1 + lacking.sign() * (rank <= lacking.abs())
    rows = days.select(pl.int_range(pl.len()).repeat_by(copies).explode().drop_nulls()).to_series()
    weights = days.select("day").unique(maintain_order=True)
    weights = weights.with_columns(hours=year_weights(pl.col("day").cast(pl.Datetime)) / HOURS_PER_DAY)
    return days[rows].drop("hours").join(weights, on="day", maintain_order="left").drop("day")
