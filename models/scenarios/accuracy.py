"""Duration curves, and how far those of the scenarios lie from those of the history."""

import numpy as np
import polars as pl

from .align import HOURS_PER_YEAR

# Every second day, and closer at both ends, where the extremes are.
_END_HOURS = np.array([0, 1, 2, 3, 5, 8, 12, 18, 24, 36])
CURVE_HOURS = np.unique([*_END_HOURS, *range(48, HOURS_PER_YEAR - 47, 48), *(HOURS_PER_YEAR - _END_HOURS)])


def duration_curve(table: pl.DataFrame, series: str, exceeded_hours: np.ndarray) -> np.ndarray:
    """The value that is exceeded in so many hours of a year. The table's `hours` are its weights."""
    values, hours = table.select(series, "hours").sort(series, descending=True).to_numpy().T
    rows = np.searchsorted(np.cumsum(hours), exceeded_hours, side="right")
    return values[np.minimum(rows, len(values) - 1)]


def series_accuracy(history: pl.DataFrame, scenarios: pl.DataFrame, series: str) -> dict[str, str | float]:
    every_hour = np.arange(HOURS_PER_YEAR) + 0.5
    distance = duration_curve(history, series, every_hour) - duration_curve(scenarios, series, every_hour)
    return {
        "series": series,
        "history_mean": float(np.average(history[series], weights=history["hours"])),
        "scenario_mean": float(np.average(scenarios[series], weights=scenarios["hours"])),
        "history_max": float(history[series].to_numpy().max()),
        "scenario_max": float(scenarios[series].to_numpy().max()),
        "duration_rmse": float(np.sqrt(np.mean(distance**2))),
    }
