"""Capacitor banks."""

from ..formulation.builder import HourBuilder
from ..inputs.problem import Site
from ..inputs.settings import Capacitor


def state_capacitor(period: list[HourBuilder], site: Site, asset: Capacitor) -> None:
    """0 <= Q <= unit_kvar x units"""
    for hour in period:
        support = hour.rated(site, asset.unit_kvar / 1000)
        hour.record(site.bus, reactive=support)
        hour.charge("om", asset.om_per_mvarh * support)
