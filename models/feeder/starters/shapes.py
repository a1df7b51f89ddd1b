"""Made-up but plausible hourly shapes for central Europe, each as a share of its rating. They are seeded."""

from datetime import datetime

import numpy as np
import polars as pl

from .example import drift

_LATITUDE = np.radians(50)
# The day at 0:00, 3:00 and so on to 24:00; the weekend as a share of it; and how much higher winter is.
_CUSTOMERS = {
    "homes": ((0.42, 0.33, 0.48, 0.62, 0.66, 0.62, 1.0, 0.85, 0.42), 1.03, 0.22),
    "shops": ((0.32, 0.30, 0.42, 0.92, 1.0, 0.96, 0.80, 0.42, 0.32), 0.6, 0.08),
    "works": ((0.45, 0.45, 0.80, 1.0, 0.95, 0.95, 0.70, 0.52, 0.45), 0.5, 0.04),
    "farms": ((0.35, 0.35, 0.95, 0.70, 0.55, 0.60, 1.0, 0.50, 0.35), 0.95, 0.10),
    "mixed": ((0.50, 0.44, 0.62, 0.88, 0.92, 0.88, 1.0, 0.78, 0.50), 0.85, 0.16),
}


class Shapes:
    def __init__(self, time: pl.Series) -> None:
        """`time` has the start of each hour, on a clock that is near the sun's."""
        self._hour = time.dt.hour().to_numpy() + 0.5
        self._winter = np.cos(2 * np.pi * (time.dt.ordinal_day().to_numpy() + 10) / 365.25)
        self._is_weekend = time.dt.weekday().to_numpy() > 5
        self._random = np.random.default_rng(20)
        self._clearness = 0.15 + 0.85 / (1 + np.exp(0.7 * self._winter - 0.4 - 1.8 * self._drift(14)))

    def _drift(self, half_life_h: float) -> np.ndarray:
        return drift(self._random, len(self._hour), half_life_h)

    def demand(self, customers: str) -> np.ndarray:
        day, weekend, season = _CUSTOMERS[customers]
        shape = np.interp(self._hour, np.arange(0, 25, 3), day) * np.where(self._is_weekend, weekend, 1)
        shape *= (1 + season * self._winter) * (1 + 0.04 * self._drift(6))
        return (shape / shape.max()).round(4)

    def pv(self, tilt_deg: float) -> np.ndarray:
        """Of panels that face south. All share one sky."""
        declination, angle = np.radians(-23.44) * self._winter, np.radians(15) * (self._hour - 12)
        height, on_panel = (
            (np.sin(each) * np.sin(declination) + np.cos(each) * np.cos(declination) * np.cos(angle)).clip(0)
            for each in (_LATITUDE, _LATITUDE - np.radians(tilt_deg))
        )
        return (0.9 * self._clearness * on_panel * (1 - np.exp(-5 * height))).round(4)

    def wind(self) -> np.ndarray:
        speed_ms = (5.2 + 0.8 * self._winter) * np.hypot(self._drift(10), self._drift(10))
        return (
            0.98 / (1 + np.exp((8.5 - speed_ms) / 1.4)) * (1 - 0.02 * self._random.random(len(speed_ms)))
        ).round(4)


def hours_of_a_year() -> pl.Series:
    return pl.datetime_range(datetime(2025, 1, 1), datetime(2025, 12, 31, 23), "1h", eager=True).alias("time")
