"""Photovoltaic plant."""

from typing import Any, Literal

import numpy as np
import polars as pl
from pydantic import Field

from ....schemas.page import COLOURS
from ....schemas.study import Study
from ...scenarios.weather import pv_output
from ..inputs.ranges import Share
from .generator import Generator


class Pv(Generator):
    label, symbol, colour, kpi = "PV", "star", COLOURS["orange"], "pv_kw"
    technology, weather_kind, measured_kind = "pv", "irradiance", "pv_output"

    type: Literal["pv"]
    temperature_coefficient_per_k: float = Field(default=-0.004, ge=-0.02, le=0)
    system_losses: Share = 0.1

    def output(self, name: str, study: Study[Any], weather: pl.DataFrame) -> np.ndarray:
        air_c = weather["temperature"].to_numpy() if "temperature" in weather else None
        irradiance_wm2 = weather[self.weather_kind].to_numpy()
        return pv_output(irradiance_wm2, air_c, self.temperature_coefficient_per_k, self.system_losses)
