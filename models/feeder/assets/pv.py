"""Photovoltaic plant."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import polars as pl
from pydantic import Field

from ....schemas.errors import Fault
from ....schemas.page import COLOURS
from ....schemas.study import Study
from ...scenarios.sun import Sun
from ...scenarios.weather import pv_output
from ..inputs.ranges import Share
from .generator import Generator

# Clouds that come at one time of day move the centre of the irradiation by up to about half an hour.
_NOTED_LAG_H = 0.75
_MOST_LAG_H = 1.75
_MOST_IN_THE_DARK = 0.02


def _in_plane_column(name: str) -> str:
    return f"in_plane:{name}"


def _sun(study: Study[Any], hours: pl.DataFrame) -> Sun:
    site = study.settings.site
    return Sun.over(site.latitude_deg, site.longitude_deg, hours["time_utc"])


def _describe_lag(lag_h: float) -> str:
    side = "after" if lag_h > 0 else "before"
    return f"the irradiance is centred {abs(lag_h):.1f} h {side} the site's solar noon"


class Pv(Generator):
    label, symbol, colour, kpi = "PV", "star", COLOURS["orange"], "pv_kw"
    technology, weather_kind, measured_kind = "pv", "irradiance", "pv_output"

    type: Literal["pv"]
    tilt_deg: float | None = Field(default=None, ge=0, le=90, description="From the horizontal")
    azimuth_deg: float | None = Field(default=None, ge=0, le=360, description="Clockwise from north")
    temperature_coefficient_per_k: float = Field(default=-0.004, ge=-0.02, le=0)
    system_losses: Share = 0.1

    def timed_weather(self, name: str, study: Study[Any], hours: pl.DataFrame) -> dict[str, np.ndarray]:
        if not self.tilt_deg or self.weather_kind not in hours:
            return {}
        site = study.settings.site
        to_equator_deg = 180 if site.latitude_deg >= 0 else 0
        azimuth_deg = to_equator_deg if self.azimuth_deg is None else self.azimuth_deg
        horizontal_wm2 = hours[self.weather_kind].to_numpy()
        in_plane_wm2 = _sun(study, hours).in_plane(horizontal_wm2, self.tilt_deg, azimuth_deg, site.albedo)
        return {_in_plane_column(name): in_plane_wm2}

    def output(self, name: str, study: Study[Any], weather: pl.DataFrame) -> np.ndarray:
        air_c = weather["temperature"].to_numpy() if "temperature" in weather else None
        irradiance_wm2 = weather[_in_plane_column(name) if self.tilt_deg else self.weather_kind].to_numpy()
        return pv_output(irradiance_wm2, air_c, self.temperature_coefficient_per_k, self.system_losses)

    def weather_faults(self, name: str, study: Study[Any]) -> list[Fault]:
        if self.tilt_deg is None and self.azimuth_deg is not None:
            return [
                Fault(f"assets.{name}.azimuth_deg", "means nothing without tilt_deg", "Give the tilt too")
            ]
        if not self.tilt_deg or self.weather_kind not in study.settings.history:
            return []
        if study.settings.site is None:
            cure = "Add [site] with latitude_deg and longitude_deg"
            return [Fault(f"assets.{name}.tilt_deg", "a tilt needs the site's coordinates", cure)]
        if (series := study.history.get(self.weather_kind)) is None or series.hours.is_empty():
            return []
        sun, horizontal_wm2 = _sun(study, series.hours), series.hours["value"].to_numpy()
        cure = "Check the coordinates (west and south are negative), and history.irradiance.timezone"
        if abs(lag_h := sun.lag_h(horizontal_wm2)) > _MOST_LAG_H:
            return [Fault("site", _describe_lag(lag_h), cure)]
        if (dark := sun.share_in_the_dark(horizontal_wm2)) > _MOST_IN_THE_DARK:
            return [Fault("site", f"{dark:.0%} of the irradiation falls in the site's night", cure)]
        return []

    def assumptions(self, name: str, study: Study[Any]) -> Iterator[str]:
        if self.tilt_deg is None:
            yield (
                f"{name}: without tilt_deg, the irradiance is taken as that on the modules. If it is "
                "horizontal and the modules are tilted, their output is too low: at middle latitudes by "
                "about 10 % over a year, and by a third in winter."
            )
        elif self.tilt_deg:
            hours = study.history[self.weather_kind].hours
            if abs(lag_h := _sun(study, hours).lag_h(hours["value"].to_numpy())) > _NOTED_LAG_H:
                yield (
                    f"{name}: {_describe_lag(lag_h)}, which distorts the output of tilted modules. "
                    "Check site.longitude_deg, and the timezone and stamp of history.irradiance."
                )
