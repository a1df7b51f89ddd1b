"""Substation transformers."""

from ..formulation.builder import HourBuilder
from ..inputs.problem import Site
from ..inputs.settings import Transformer


def state_transformer(period: list[HourBuilder], site: Site, asset: Transformer) -> None:
    """Each unit adds unit_kva to the substation's capacity."""
    for hour in period:
        hour.transformer_mva[site.index] = asset.unit_kva / 1000
