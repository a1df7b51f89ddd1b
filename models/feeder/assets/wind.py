"""Wind turbines."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.page import COLOURS
from ....schemas.settings import StudyPath
from ....schemas.study import Study
from ....schemas.tables import TableFile
from ...scenarios.weather import PowerCurve, lift_to_hub, power_curve_faults, wind_output
from ..inputs.ranges import Share, Size
from .generator import Generator


def _curve_table(name: str) -> str:
    return f"power_curve:{name}"


class Wind(Generator):
    label, symbol, colour, kpi = "Wind", "triangle-up", COLOURS["blue"], "wind_kw"
    technology, weather_kind, measured_kind = "wind", "wind_speed", "wind_output"

    type: Literal["wind"]
    hub_height_m: Size | None = None
    shear_exponent: Share = 1 / 7
    power_curve: StudyPath | None = None

    def input_files(self, name: str) -> dict[str, TableFile]:
        if self.power_curve is None:
            return {}
        return {_curve_table(name): TableFile(f"assets.{name}.power_curve", self.power_curve, PowerCurve)}

    def weather_faults(self, name: str, study: Study[Any]) -> list[Fault]:
        table = _curve_table(name)
        return power_curve_faults(study.tables[table], study.place(table)) if table in study.tables else []

    def output(self, name: str, study: Study[Any], weather: pl.DataFrame) -> np.ndarray:
        height_m = study.settings.history[self.weather_kind].height_m
        speed_ms = lift_to_hub(
            weather[self.weather_kind].to_numpy(), height_m, self.hub_height_m, self.shear_exponent
        )
        return wind_output(speed_ms, study.tables.get(_curve_table(name)))

    def assumptions(self, name: str, study: Study[Any]) -> Iterator[str]:
        if self.hub_height_m is None:
            yield f"{name}: without hub_height_m, wind speed is used at its measuring height."
        if self.power_curve is None:
            yield f"{name}: without power_curve, the generic curve is used."
