"""Capacitor banks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from ....schemas.page import COLOURS
from ..inputs.ranges import Amount, Size
from .base import SitedAsset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


class Capacitor(SitedAsset):
    label, symbol, colour = "Capacitor", "diamond", COLOURS["purple"]
    kpi, size_unit, is_grid_equipment = "capacitor_kvar", "kvar", True

    type: Literal["capacitor"]
    unit_kvar: Size
    om_per_mvarh: Amount = 0

    @property
    def unit_size(self) -> float:
        return self.unit_kvar

    @property
    def compensation_mvar(self) -> float:
        return self.unit_kvar / 1000

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """0 <= Q <= unit_kvar x units x the squared voltage"""
        for hour in period:
            support = hour.switch_shunt("capacitor_mvar", site, self.unit_kvar / 1000)
            hour.charge("om", self.om_per_mvarh * support)
