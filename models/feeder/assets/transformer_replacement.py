"""A larger transformer in place of one that the network file has."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from ....schemas.errors import Fault
from ....schemas.page import COLOURS, in_words
from ....schemas.study import Study
from ..inputs.network import BranchFigures, Network
from ..inputs.ranges import Amount, Size
from .base import Option
from .branch_asset import BranchReplacement, counted

if TYPE_CHECKING:
    pass


class TransformerReplacement(BranchReplacement):
    """It keeps the old one's ratio and tap changer, and its ratio of resistance to reactance."""

    label, symbol, colour, kpi = "Replaced transformer", "bowtie", COLOURS["black"], "replaced_transformers"

    type: Literal["transformer_replacement"]
    rating_kva: Size
    short_circuit_percent: float | None = Field(default=None, gt=0, le=50)
    """Left out, it is that of the old transformer."""
    iron_loss_kw: Amount | None = None
    """Left out, it is the same share of the rating as in the old transformer."""

    @property
    def unit_size(self) -> float:
        return self.rating_kva

    def options(self, name: str, study: Study[Any], network: Network, bus: int) -> list[Option]:
        if not _is_rated_transformer(network, bus):
            return []
        own, limit, rating_mva = (
            network.figures(bus),
            float(network.loading_limit[bus]),
            self.rating_kva / 1000,
        )
        growth = rating_mva * limit / own.rating_mva
        share = 1 / growth
        if self.short_circuit_percent is not None:
            share = (
                self.short_circuit_percent
                / 100
                / rating_mva
                / float(np.hypot(own.resistance_pu, own.reactance_pu))
            )
        figures = BranchFigures(
            resistance_pu=share * own.resistance_pu,
            reactance_pu=share * own.reactance_pu,
            rating_mva=limit * rating_mva,
            charging_mvar=growth * own.charging_mvar,
            iron_loss_mw=growth * own.iron_loss_mw if self.iron_loss_kw is None else self.iron_loss_kw / 1000,
        )
        return [Option(self.capex, self.rating_kva, None, figures)]

    def network_faults(self, name: str, study: Study[Any], network: Network) -> Iterator[Fault]:
        yield from super().network_faults(name, study, network)
        fed = [network.buses[bus] for bus in network.branches if _is_rated_transformer(network, bus)]
        if not fed:
            cure = 'To add to substation.capacity_mva, use type = "transformer"'
            yield Fault(f"assets.{name}", "the network has no transformer with a rating", cure)
            return
        for bus in self.named_branches(network):
            if not _is_rated_transformer(network, bus):
                problem = f"no transformer feeds bus {network.buses[bus]!r}"
                yield Fault(f"assets.{name}.buses", problem, f"Name one of {', '.join(fed)[:200]}")

    def rating_in_words(self, units: int) -> str:
        return f"{counted(units, 'transformer')} of {in_words(self.rating_kva, 'kVA')}"

    def build_in_words(self, name: str, units: int, length_km: float) -> str:
        return f"replace {counted(units, 'transformer')}"


def _is_rated_transformer(network: Network, bus: int) -> bool:
    return bool(network.is_transformer[bus] and np.isfinite(network.rating_mva[bus]))
