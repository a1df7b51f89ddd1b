"""Batteries."""

from ..formulation.builder import HourBuilder
from ..inputs.problem import Site
from ..inputs.settings import Battery


def state_battery(period: list[HourBuilder], site: Site, asset: Battery) -> None:
    """stored[h] = stored[h - 1] + sqrt(efficiency) x charge - discharge / sqrt(efficiency), round the day"""
    efficiency = asset.round_trip_efficiency
    stored_mwh = [hour.rated(site, asset.unit_kwh / 1000) for hour in period]
    for index, hour in enumerate(period):
        charge, discharge = hour.rated(site, asset.unit_kw / 1000), hour.rated(site, asset.unit_kw / 1000)
        gain = efficiency**0.5 * charge - discharge / efficiency**0.5
        hour.require(stored_mwh[index] == stored_mwh[index - 1] + gain)
        hour.record(site.bus, active=discharge - charge, charged=charge, discharged=discharge)
        hour.charge("om", asset.om_per_mwh * discharge)
        # Charging and discharging at once wastes energy. With these two terms it gains nothing, neither
        # reactive allowance at the substation nor money at a negative price.
        hour.record(site.bus, local_supply=discharge - efficiency * charge)
        hour.charge("energy", (1 / efficiency - 1) * discharge, "waste")
        hour.exclusive.append((charge, discharge))
