"""Fills the gaps of many series that were measured side by side, such as a feeder's meters.

With a thousand meters, nearly every hour lacks one of them. So a long gap is estimated, not left out.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from .align import fill_short_gaps
from .local_time import HOURS_PER_DAY

LEAST_KNOWN_SHARE = 0.8
"""Of the usual load. An hour in which less than this was measured is left out."""


@dataclass(frozen=True)
class Filled:
    time_utc: pl.Series
    """Every hour from the first to the last."""
    columns: dict[str, np.ndarray]
    is_usable: np.ndarray
    estimated_hours: dict[str, int]
    """For each series that has any: its usable hours that were estimated."""
    interpolated: int
    """The number of values in short gaps."""


def fill_gaps(hours: pl.DataFrame, names: list[str], guides: list[str], max_gap_hours: int) -> Filled:
    """Short gaps are filled along a straight line. In a long one, a series has its own mean for that hour
    of the day, times how far those of the `guides` that were measured are above or below theirs.
    """
    time = hours["time_utc"]
    clock = pl.datetime_range(time.min(), time.max(), "1h", eager=True).alias("time_utc")  # pyright: ignore
    rows, of_day = clock.search_sorted(time).to_numpy(), np.arange(len(clock)) % HOURS_PER_DAY
    columns, usual, interpolated = {}, {}, 0
    for name in names:
        values = hours[name].to_numpy()
        if len(values) < len(clock):
            values, given = np.full(len(clock), np.nan), values
            values[rows] = given
        if lacking := np.isnan(values).sum():
            values = fill_short_gaps(pl.Series("value", values, nan_to_null=True), max_gap_hours)
            interpolated += lacking - values.null_count()
            values = values.to_numpy(writable=True)
        known = ~np.isnan(values)
        counts = np.bincount(of_day[known], minlength=HOURS_PER_DAY)
        sums = np.bincount(of_day[known], values[known], HOURS_PER_DAY)
        overall = sums.sum() / max(counts.sum(), 1)
        columns[name], usual[name] = values, np.where(counts > 0, sums / np.maximum(counts, 1), overall)
    measured, expected, known_size, size = *np.zeros((3, len(clock))), 0.0
    for name in guides:
        known, own_size = ~np.isnan(columns[name]), np.abs(usual[name]).mean() or 1e-12
        measured += np.where(known, columns[name].clip(0), 0)
        expected += known * usual[name][of_day].clip(0)
        known_size += known * own_size
        size += own_size
    is_usable = known_size >= LEAST_KNOWN_SHARE * size
    level = np.divide(measured, expected, out=np.ones_like(measured), where=expected > 0)
    estimated = {}
    for name, values in columns.items():
        gaps = np.isnan(values)
        if count := int((gaps & is_usable).sum()):
            estimated[name] = count
        if gaps.any():
            seen = values[~gaps] if not gaps.all() else np.zeros(1)
            values[gaps] = np.clip((usual[name][of_day] * level)[gaps], seen.min(), seen.max())
    return Filled(clock, columns, is_usable, estimated, int(interpolated))
