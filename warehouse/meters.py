"""Stores the meters' columns of a series of `loads`.

The series' total is stored like any other series. A load that changes any meter in an hour supersedes that
hour's total, and stores all of the hour's readings again.
"""

import polars as pl

from ..schemas.meters import ACTIVE, REACTIVE, meter_columns, meter_title, with_total
from .sql import Connection, insert
from .views import Views

_PREFIXES = {"MW": ACTIVE, "Mvar": REACTIVE}
_METERS_AT_ONCE = 100  # keeps memory small


def store_meters(connection: Connection, hours: pl.DataFrame, load_id: int) -> None:
    for unit, prefix in _PREFIXES.items():
        names = meter_columns(hours, prefix)
        for first in range(0, len(names), _METERS_AT_ONCE):
            rows = pl.concat(
                pl.DataFrame({"time_utc": hours["time_utc"], "value": hours[name]})
                .drop_nulls()
                .with_columns(meter=pl.lit(meter_title(name)), unit=pl.lit(unit), load_id=load_id)
                for name in names[first : first + _METERS_AT_ONCE]
            )
            insert(connection, "meter_versions", rows)


def read_meters(connection: Connection, name: str, time_utc: pl.Series) -> pl.DataFrame:
    """The current hours of a series, with its meters."""
    views, times = Views(connection), time_utc.to_frame()
    current = """FROM meter_versions SEMI JOIN (
        FROM history_versions WHERE series = ? AND superseded_by IS NULL) USING (load_id, time_utc)"""
    meters = views.query(f"SELECT DISTINCT meter {current} ORDER BY 1", [name])["meter"].to_list()
    columns = [time_utc]
    for first in range(0, len(meters), _METERS_AT_ONCE):
        some = meters[first : first + _METERS_AT_ONCE]
        rows = views.query(
            f"SELECT meter, unit, time_utc, value {current} WHERE meter BETWEEN ? AND ?",
            [name, some[0], some[-1]],
        )
        for (meter, unit), own in rows.group_by("meter", "unit"):
            values = times.join(own.select("time_utc", "value"), "time_utc", "left", maintain_order="left")
            columns.append(values["value"].alias(f"{_PREFIXES[str(unit)]}{meter}"))
    return with_total(pl.DataFrame(columns))


def changed_hours(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The hours of `new` that `old` lacks or that differ in any meter, and the same of `old`."""
    before, after = (
        one.filter(pl.col("time_utc").is_in(other["time_utc"].implode()))
        for one, other in ((old, new), (new, old))
    )
    absent = pl.repeat(None, before.height, dtype=pl.Float64, eager=True)
    same = pl.repeat(True, before.height, eager=True)
    for name in {*meter_columns(old), *meter_columns(new)}:
        same &= before.get_column(name, default=absent).eq_missing(after.get_column(name, default=absent))
    changed = ~pl.col("time_utc").is_in(before["time_utc"].filter(same).implode())
    return new.filter(changed), old.filter(changed)
