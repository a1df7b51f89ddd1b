"""What wind turbines and PV have in common: output that follows the weather."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.history import HistoryKind
from ....schemas.study import Study
from ..inputs.profiles import output_profile
from ..inputs.ranges import Amount, PowerFactor, Size
from .base import SitedAsset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


def reactive_ratio(power_factor: float) -> float:
    """Q / P at a power factor."""
    return float(np.tan(np.arccos(power_factor)))


class Generator(SitedAsset):
    technology: ClassVar[str]
    """The column of a scenario table that holds its output."""
    weather_kind: ClassVar[HistoryKind]
    """The history that drives it."""
    measured_kind: ClassVar[HistoryKind]
    """The history of a plant's metered output, which can stand in for the weather."""

    unit_kw: Size
    om_per_mwh: Amount = 0
    co2_t_per_mwh: Amount = 0
    power_factor: PowerFactor = 1

    @abstractmethod
    def output(self, name: str, study: Study[Any], weather: pl.DataFrame) -> np.ndarray:
        """Output per unit of rating, for each row of a table with a column for each kind of history."""

    def assumptions(self, name: str, study: Study[Any]) -> Iterator[str]:
        """Notes on what `output` assumes where the study is silent."""
        return iter(())

    def weather_faults(self, name: str, study: Study[Any]) -> list[Fault]:
        """What keeps `output` from being computed."""
        return []

    @property
    def unit_size(self) -> float:
        return self.unit_kw

    @property
    def generation_kw(self) -> float:
        return self.unit_kw

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """0 <= P <= the hour's output x unit_kw x units, and 0 <= Q <= tan(acos(power_factor)) x P"""
        for hour in period:
            output = hour.rated("output_mw", site, self.unit_kw / 1000, output_profile(site.name))
            hour.generate(site.bus, output)
            hour.record(site.bus, co2=self.co2_t_per_mwh * output, **{self.technology: output})
            hour.charge("om", self.om_per_mwh * output)
            if self.power_factor < 1:
                ratio = reactive_ratio(self.power_factor)
                support = hour.variable("inverter_mvar", site.key, upper=ratio * output.ub)
                hour.require("inverter_power_factor", site.key, support <= ratio * output)
                hour.inject(site.bus, reactive_mvar=support)
