"""Capacitor banks."""

from ..problem import Site
from ..settings import Capacitor
from ..statement import Hour


def state_capacitor(period: list[Hour], site: Site, asset: Capacitor) -> None:
    """0 <= Q <= unit_kvar x units"""
    for hour in period:
        support = hour.rated(site, asset.unit_kvar / 1000)
        hour.record(site.bus, reactive=support)
        hour.charge("om", asset.om_per_mvarh * support)
