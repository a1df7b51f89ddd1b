"""Contracts under which customers turn their load or generation down when they are asked to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from ....schemas.page import COLOURS
from ....schemas.study import Study
from ..inputs.network import Network
from ..inputs.ranges import Amount, Size, Year
from .base import Option, SitedAsset

if TYPE_CHECKING:
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


class Flexibility(SitedAsset):
    """A unit is a contract for `unit_kw`, which runs for `lifetime_years`. Energy that is turned down is not
    made up for later.
    """

    label, symbol, colour, kpi = "Flexibility contract", "pentagon", COLOURS["yellow"], "flexibility_kw"
    is_contract = True

    type: Literal["flexibility"]
    turns_down: Literal["load", "generation"] = "load"
    unit_kw: Size
    availability_per_kw_year: Amount
    use_per_mwh: Amount
    lifetime_years: Year = 3
    capex: Amount = Field(default=0, le=0)
    subsidy: float = Field(default=0, ge=0, le=0)

    @property
    def unit_size(self) -> float:
        return self.unit_kw

    @property
    def firm_support_mva(self) -> float:
        return self.unit_kw / 1000 * (self.turns_down == "load")

    def options(self, name: str, study: Study[Any], network: Network, bus: int) -> list[Option]:
        return [Option(self.availability_per_kw_year * self.unit_kw, self.unit_kw)]

    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """0 <= turned down <= unit_kw x units. A bus's contracts together stay within what it has to turn
        down.
        """
        for hour in period:
            amount = hour.rated("turned_down_mw", site, self.unit_kw / 1000)
            hour.charge("flexibility", self.use_per_mwh * amount)
            if self.turns_down == "load":
                hour.record(site.bus, active=amount, reactive=_reactive_ratio(hour, site.bus) * amount)
                hour.record(site.bus, load_turned_down=amount)
                used, available = hour.at("load_turned_down", site.bus), hour.at("load", site.bus)
            else:
                hour.record(site.bus, active=-amount, generation_turned_down=amount)
                used, available = hour.at("generation_turned_down", site.bus), hour.at("generated", site.bus)
            hour.require("turn_down_limit", site.key, used <= available)

    def build_in_words(self, name: str, units: int, length_km: float) -> str:
        return f"contract {units * self.unit_kw:,.10g} kW of flexibility ({name})"


def _reactive_ratio(hour: HourBuilder, bus: int) -> float:
    """The least Q / P of the bus's loads, so that no more reactive power is taken off than they draw."""
    return max(
        min((load.reactive for load in hour.problem.loads if load.bus == bus and load.active > 0), default=0),
        0,
    )
