"""From horizontal irradiance to that on tilted modules, by pvlib."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

# The sun sinks by at most 7.5 degrees in half an hour, so beyond this zenith the whole hour is dark.
_DARK_ZENITH_DEG = 97.5


def load_pvlib() -> None:
    """Import ahead of time the parts of pvlib that PV needs, which takes a while."""
    from pvlib.irradiance import disc  # noqa: F401
    from pvlib.pvsystem import pvwatts_dc  # noqa: F401


@dataclass(frozen=True)
class Sun:
    """The sun's position in the middle of each hour."""

    zenith_deg: np.ndarray
    azimuth_deg: np.ndarray
    """Clockwise from north."""
    day_of_year: np.ndarray
    solar_time_h: np.ndarray
    """12 when the sun is highest."""

    @classmethod
    def over(cls, latitude_deg: float, longitude_deg: float, hour_starts_utc: pl.Series) -> "Sun":
        import pandas as pd
        from pvlib import solarposition  # slow to import

        middles = pd.DatetimeIndex((hour_starts_utc + timedelta(minutes=30)).to_numpy(), tz="UTC")
        position = solarposition.ephemeris(middles, latitude_deg, longitude_deg)
        zenith, azimuth, solar_time = np.asarray(position[["zenith", "azimuth", "solar_time"]]).T
        return cls(zenith, azimuth, hour_starts_utc.dt.ordinal_day().to_numpy().astype(int), solar_time)

    def in_plane(
        self, horizontal_wm2: np.ndarray, tilt_deg: float, azimuth_deg: float, albedo: float
    ) -> np.ndarray:
        """Split the irradiance into beam and diffuse by the DISC model (Maxwell, 1987), and transpose
        both to the plane (Hay and Davies, 1980). Within 3 degrees of the horizon, all of it is diffuse.
        """
        from pvlib import irradiance

        horizontal_wm2 = np.maximum(horizontal_wm2, 0)
        height = np.cos(np.radians(self.zenith_deg))
        beam_wm2 = irradiance.disc(horizontal_wm2, self.zenith_deg, self.day_of_year)["dni"]
        beam_wm2 = np.minimum(beam_wm2, horizontal_wm2 / np.maximum(height, 1e-9))
        plane = irradiance.get_total_irradiance(
            tilt_deg,
            azimuth_deg,
            self.zenith_deg,
            self.azimuth_deg,
            dni=beam_wm2,
            ghi=horizontal_wm2,
            dhi=horizontal_wm2 - beam_wm2 * height,
            dni_extra=irradiance.get_extra_radiation(self.day_of_year),
            albedo=albedo,
            model="haydavies",
        )
        return np.asarray(plane["poa_global"])

    def share_in_the_dark(self, horizontal_wm2: np.ndarray) -> float:
        """The share of the irradiation that falls in hours without any sun."""
        light = np.maximum(horizontal_wm2, 0)
        return float(light[self.zenith_deg > _DARK_ZENITH_DEG].sum() / (light.sum() or 1))

    def lag_h(self, horizontal_wm2: np.ndarray) -> float:
        """How long after solar noon the irradiation is centred."""
        direction = np.maximum(horizontal_wm2, 0) @ np.exp(2j * np.pi * (self.solar_time_h - 12) / 24)
        return float(np.angle(direction) * 24 / (2 * np.pi))
