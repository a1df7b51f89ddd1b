"""Substation transformers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ....schemas.errors import Fault
from ....schemas.page import COLOURS
from ....schemas.study import Study
from ..inputs.ranges import Size
from .base import Asset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.network import Network
    from ..inputs.problem import Site


class Transformer(Asset):
    label, symbol, colour = "Transformer", "hourglass", COLOURS["black"]
    kpi, size_unit, is_grid_equipment = "transformer_kva", "kVA", True

    type: Literal["transformer"]
    unit_kva: Size

    @property
    def unit_size(self) -> float:
        return self.unit_kva

    @property
    def transformer_mva(self) -> float:
        return self.unit_kva / 1000

    def candidate_buses(self, buses: list[str], substation: str) -> list[str]:
        return [substation]

    def bus_faults(self, name: str, buses: list[str], substation: str) -> Iterator[Fault]:
        for bus in {each.bus for each in self.existing} - {None, substation}:
            yield Fault(
                f"assets.{name}.existing", f"bus {bus!r} is no candidate", "Name one of the asset's buses"
            )

    def network_faults(self, name: str, study: Study[Any], network: Network) -> Iterator[Fault]:
        yield from super().network_faults(name, study, network)
        if np.isinf(network.rating_mva[network.supply_branch]):
            cure = 'Give substation.capacity_mva, or use type = "transformer_replacement" for the file\'s own'
            yield Fault(f"assets.{name}", "the substation has no single capacity to add to", cure)

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """Each unit adds unit_kva to the substation's capacity."""
        for hour in period:
            hour.added_mva[site.index] = self.transformer_mva

    def change_network(self, network: Network, site: Site, units: float) -> None:
        network.rating_mva[network.supply_branch] += units * self.transformer_mva
