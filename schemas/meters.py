"""History of the kind `loads`: one series with a column for each meter.

Its `hours` have `time_utc`, `value`, and then the meters' columns in MW or Mvar, which are null where a meter
has no reading. `value` is the sum of the active powers that were read.
"""

import polars as pl

ACTIVE, REACTIVE = "mw:", "mvar:"
"""What the name of a meter's column begins with. The rest is the meter's title in the user's file."""


def meter_columns(hours: pl.DataFrame, prefix: str | tuple[str, ...] = (ACTIVE, REACTIVE)) -> list[str]:
    return [name for name in hours.columns if name.startswith(prefix)]


def meter_title(column: str) -> str:
    return column.partition(":")[2]


def with_total(meters: pl.DataFrame) -> pl.DataFrame:
    """The series' hours, from `time_utc` and the meters' columns. Their order in a file plays no part."""
    columns = [meters[name] for name in sorted(meter_columns(meters)) if meters[name].count()]
    total = pl.zeros(meters.height, eager=True)
    for each in columns:
        if each.name.startswith(ACTIVE):
            total += each.fill_null(0)
    return pl.DataFrame([meters["time_utc"], total.alias("value"), *columns])


def merged_meters(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """The readings of both. Where both have one for a meter and an hour, the new one holds."""
    times = pl.concat([old["time_utc"], new["time_utc"]]).unique().sort().to_frame()
    old, new = (times.join(each, on="time_utc", how="left", maintain_order="left") for each in (old, new))
    columns = {name: old[name] for name in meter_columns(old)}
    for name in meter_columns(new):
        columns[name] = new[name].fill_null(columns[name]) if name in columns else new[name]
    return with_total(pl.DataFrame([times["time_utc"], *columns.values()]))
