"""Step voltage regulators, at the far end of a branch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from ....schemas.errors import Fault
from ....schemas.page import COLOURS
from ....schemas.study import Study
from ..inputs.network import Network
from .base import Option
from .branch_asset import BranchAsset, counted

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


class Regulator(BranchAsset):
    """It is set hour by hour to what the buses beyond it need, as line drop compensation or remote control
    would. Its own impedance and losses are left out, and it carries whatever its branch does.
    """

    label, symbol, colour = "Voltage regulator", "triangle-right", COLOURS["sky"]
    kpi, size_unit = "voltage_regulators", "units"

    type: Literal["regulator"]
    range_percent: float = Field(default=10, gt=0, le=25)
    steps: int = Field(default=16, ge=1, le=100)
    """In each direction."""

    @property
    def unit_size(self) -> float:
        return 1

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """(1 - range)^2 v_in <= v_out <= (1 + range)^2 v_in

        Raising matters most when v_out is at its lower limit, and lowering when v_in is near nominal or
        above. The range is exact for the first, and on the safe side for the second.
        """
        share = self.range_percent / 100
        for hour in period:
            lowest = float(hour.problem.network.voltage_min_pu[site.bus]) ** 2
            hour.regulate(site, lowest * (1 - (1 + share) ** -2), lowest * ((1 - share) ** -2 - 1))

    def tap_ratios(self) -> np.ndarray:
        return 1 + self.range_percent / 100 * np.linspace(-1, 1, 2 * self.steps + 1)

    def options(self, name: str, study: Study[Any], network: Network, bus: int) -> list[Option]:
        return [] if bus in network.tap_changers else super().options(name, study, network, bus)

    def network_faults(self, name: str, study: Study[Any], network: Network) -> Iterator[Fault]:
        yield from super().network_faults(name, study, network)
        for bus in self.named_branches(network):
            if bus in network.tap_changers:
                problem = f"a tap changer holds the voltage of bus {network.buses[bus]!r} already"
                yield Fault(f"assets.{name}.buses", problem, "Leave that bus out")

    def rating_in_words(self, units: int) -> str:
        return f"{counted(units, 'regulator')} of ±{self.range_percent:g} %"

    def build_in_words(self, name: str, units: int, length_km: float) -> str:
        return f"build {counted(units, 'voltage regulator')}"
