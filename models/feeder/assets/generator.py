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
    absorb_power_factor: PowerFactor = 1
    curtailable: bool = True

    @abstractmethod
    def output(self, name: str, study: Study[Any], weather: pl.DataFrame) -> np.ndarray:
        """Output per unit of rating, for each row of a table with a column for each kind of history."""

    def timed_weather(self, name: str, study: Study[Any], hours: pl.DataFrame) -> dict[str, np.ndarray]:
        """Further columns for `output` that depend on `time_utc`, which averaged weather does not have."""
        return {}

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

    def is_firm_supply(self, site: Site, curtailment_is_paid: bool) -> bool:
        return not self.curtailable or (curtailment_is_paid and bool(site.existing_by_year.any()))

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """0 <= P <= the hour's output x unit_kw x units

        The inverter gives Q up to tan(acos(power_factor)) x P, or absorbs up to the same with
        absorb_power_factor.
        """
        for hour in period:
            output = hour.rated("output_mw", site, self.unit_kw / 1000, output_profile(site.name))
            hour.generate(site.bus, output)
            hour.record(site.bus, co2=self.co2_t_per_mwh * output, **{self.technology: output})
            hour.charge("om", self.om_per_mwh * output)
            for name, sign, power_factor in (
                ("given", 1, self.power_factor),
                ("absorbed", -1, self.absorb_power_factor),
            ):
                if power_factor < 1:
                    ratio = reactive_ratio(power_factor)
                    support = hour.variable(f"{name}_mvar", site.key, upper=ratio * output.ub)
                    hour.require(f"{name}_power_factor", site.key, support <= ratio * output)
                    hour.inject(site.bus, reactive_mvar=sign * support)
                    hour.record(site.bus, inverter_reactive=support)
            self._restrict_curtailment(hour, site, output)

    def _restrict_curtailment(self, hour: HourBuilder, site: Site, output: Any) -> None:
        """Plant that nobody controls is never curtailed. Of other plant, the units that exist are paid for
        it, so new units at the same site are curtailed first.
        """
        unit_mw, profile = self.unit_kw / 1000, output_profile(site.name)
        if not self.curtailable:
            available = hour.capped("available_mw", site.key, 0.0, {site.index: unit_mw}, profile, exact=True)
            hour.forbid("curtailment", site.bus, available - output)
            hour.record(site.bus, firm_active=output)
        elif self.is_firm_supply(site, hour.problem.settings.economics.pays_for_curtailment):
            owed = hour.capped(
                "available_mw", site.key, unit_mw * site.existing_by_year, profile=profile, exact=True
            )
            curtailed = hour.variable("paid_curtailment_mw", site.key)
            hour.require("paid_curtailment", site.key, curtailed >= owed - output)
            hour.charge("curtailment", curtailed, "curtailment")
