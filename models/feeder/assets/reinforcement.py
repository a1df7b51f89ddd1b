"""A heavier conductor in place of a branch's own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from ....schemas.errors import Fault
from ....schemas.page import COLOURS, in_words
from ..inputs.ranges import Size
from .base import SitedAsset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.network import Network
    from ..inputs.problem import Site


def _branches(count: int) -> str:
    return f"{count:,} branch{'es' * (count != 1)}"


class Reinforcement(SitedAsset):
    label, symbol, colour = "Reinforced branch", "cross", COLOURS["red"]
    kpi, size_unit, is_grid_equipment, replaces_branch = "reinforced_branches", "kVA", True, True

    type: Literal["reinforcement"]
    impedance_share: float = Field(gt=0, le=1)
    rating_mva: Size
    max_units: int = Field(default=1, ge=0, le=1)

    @property
    def unit_size(self) -> float:
        return self.rating_mva * 1000

    def rating_in_words(self, units: int) -> str:
        return f"{_branches(units)} of {in_words(self.rating_mva, 'MVA')}"

    def build_in_words(self, name: str, units: int) -> str:
        return f"{name} on {_branches(units)}"

    def bus_faults(self, name: str, buses: list[str], substation: str) -> Iterator[Fault]:
        if substation in [*self.candidate_buses(buses, substation), *(each.bus for each in self.existing)]:
            problem = f"no branch feeds the substation's bus {substation!r}"
            yield Fault(f"assets.{name}.buses", problem, "Name the bus that the branch feeds")

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """The branch's flow is split between its conductors, and the unit switches their bounds."""
        for hour in period:
            hour.offer_conductor(site, self.impedance_share, self.rating_mva)

    def change_network(self, network: Network, site: Site, units: float) -> None:
        network.resistance_pu[site.bus] *= self.impedance_share
        network.reactance_pu[site.bus] *= self.impedance_share
        network.rating_mva[site.bus] = self.rating_mva
