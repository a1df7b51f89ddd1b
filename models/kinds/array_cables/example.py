"""The example's wind history, which is made up."""

from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl


def write_wind_history(path: Path) -> None:
    """Three years at 100 m: a wind vector that drifts over days, and is stronger in winter."""
    from scipy.signal import lfilter  # slow to import

    times = pl.datetime_range(datetime(2023, 1, 1), datetime(2025, 12, 31, 23), "1h", eager=True)
    persistence = 0.97
    gusts = np.random.default_rng(7).normal(size=(2, len(times)))
    east, north = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], gusts)
    season = 1 + 0.18 * np.cos(2 * np.pi * times.dt.ordinal_day().to_numpy() / 365)
    speed_ms = np.round(7.6 * season * np.hypot(east, north), 2)
    history = pl.DataFrame({"time": times, "wind_speed": speed_ms})
    history.write_csv(path, datetime_format="%Y-%m-%dT%H:%MZ")
