"""Batteries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from ....schemas.page import COLOURS, in_words
from ..inputs.ranges import Amount, Size
from .base import SitedAsset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


class Battery(SitedAsset):
    label, symbol, colour, kpi = "Battery", "square", COLOURS["green"], "battery_kw"
    needs_whole_days = True

    type: Literal["battery"]
    unit_kw: Size
    unit_kwh: Size
    round_trip_efficiency: float = Field(default=0.88, gt=0, le=1)
    om_per_mwh: Amount = 0

    @property
    def unit_size(self) -> float:
        return self.unit_kw

    @property
    def storage_loss_mw(self) -> float:
        return (1 - self.round_trip_efficiency) * self.unit_kw / 1000

    def rating_in_words(self, units: int) -> str:
        return f"{super().rating_in_words(units)} / {in_words(units * self.unit_kwh, 'kWh')}"

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """stored[h] = stored[h - 1] + sqrt(efficiency) x charge - discharge / sqrt(efficiency)

        The hour before a day's first is its last, so a day ends as full as it began.
        """
        efficiency = self.round_trip_efficiency
        stored_mwh = [hour.rated("stored_mwh", site, self.unit_kwh / 1000) for hour in period]
        for index, hour in enumerate(period):
            charge = hour.rated("charge_mw", site, self.unit_kw / 1000)
            discharge = hour.rated("discharge_mw", site, self.unit_kw / 1000)
            gain = efficiency**0.5 * charge - discharge / efficiency**0.5
            hour.require("state_of_charge", site.key, stored_mwh[index] == stored_mwh[index - 1] + gain)
            hour.record(site.bus, active=discharge - charge, charged=charge, discharged=discharge)
            hour.charge("om", self.om_per_mwh * discharge)
            # Charging and discharging at once wastes energy. With these terms that gains nothing: no reactive
            # allowance at the substation, no room for a surplus, and no money at a negative price.
            hour.record(
                site.bus, local_supply=discharge - efficiency * charge, storage_loss=(1 - efficiency) * charge
            )
            hour.charge("energy", (1 / efficiency - 1) * discharge, "waste")
            hour.exclusive.append((charge, discharge))
