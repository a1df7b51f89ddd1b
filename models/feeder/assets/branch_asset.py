"""What the assets have in common that stand on a branch, which is named by the bus that it feeds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pydantic import Field

from ....schemas.errors import Fault
from ..inputs.network import Network
from .base import SitedAsset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


class BranchAsset(SitedAsset):
    is_grid_equipment = True

    max_units: int = Field(default=1, ge=0, le=1)

    def bus_faults(self, name: str, buses: list[str], substation: str) -> Iterator[Fault]:
        if substation in [*self.candidate_buses(buses, substation), *(each.bus for each in self.existing)]:
            problem = f"no branch feeds the substation's bus {substation!r}"
            yield Fault(f"assets.{name}.buses", problem, "Name the bus that the branch feeds")

    def named_branches(self, network: Network) -> list[int]:
        """Those that the study lists one by one, in `buses`, `existing` or `committed`."""
        named = [each.bus for each in (*self.existing, *self.committed) if each.bus is not None]
        return sorted({network.index[bus] for bus in [*named, *(() if self.buses == "all" else self.buses)]})


class BranchReplacement(BranchAsset):
    """Its `options` have the figures that take the place of the branch's own."""

    replaces_branch, size_unit = True, "kVA"

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        assert site.option.figures is not None
        for hour in period:
            hour.replace_branch(site, site.option.figures)

    def change_network(self, network: Network, site: Site, units: float) -> None:
        assert site.option.figures is not None
        network.set_figures(site.bus, site.option.figures)
