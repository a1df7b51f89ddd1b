"""Stretches a profile of some days or weeks over any hours."""

import numpy as np
import polars as pl

from .local_time import HOURS_PER_DAY, local_time

_HOURS_PER_WEEK = 7 * HOURS_PER_DAY
_MOST_WEEKS = 52


def _clock_hours(hours: pl.DataFrame, timezone: str | None) -> np.ndarray:
    return hours.select(local_time(timezone).dt.epoch("s") // 3600).to_series().to_numpy()


def cycle_of(profile: pl.DataFrame, timezone: str | None) -> tuple[int, np.ndarray]:
    """The hour on the local clock at which the profile's cycle starts, and the cycle's values.

    A cycle is as many whole weeks as the profile spans, up to 52, or else its whole days. It lies where the
    profile's peak is within it. Gaps are filled along a straight line. It is empty without a whole day.
    """
    clock, values = _clock_hours(profile, timezone), profile["value"].to_numpy()
    span = int(clock[-1] - clock[0] + 1)
    weeks = min((span + 1) // _HOURS_PER_WEEK, _MOST_WEEKS)  # the clock may have lost an hour
    length = weeks * _HOURS_PER_WEEK or span // HOURS_PER_DAY * HOURS_PER_DAY
    first = max(int(clock[0]), int(clock[values.argmax()]) - length + 1)
    order = np.lexsort([-values, clock])
    distinct, rows = np.unique(clock[order], return_index=True)
    return first, np.interp(first + np.arange(length), distinct, values[order][rows])


def repeated(profile: pl.DataFrame, hours: pl.DataFrame, timezone: str | None) -> np.ndarray:
    """The profile's value in each of the hours, at the same local time of day and, for weeks, weekday."""
    first, cycle = cycle_of(profile, timezone)
    return cycle[(_clock_hours(hours, timezone) - first) % len(cycle)]
