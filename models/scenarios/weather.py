"""From weather to the output of wind turbines and PV modules, per unit of their rating."""

import numpy as np
import polars as pl

from ...schemas.errors import Fault
from ...schemas.tables import Table, column

DEFAULT_AIR_TEMPERATURE_C = 20.0

# A generic pitch-regulated turbine of about 320 W per m2 of rotor: speed in m/s, and share of rating.
_GENERIC_SPEEDS_MS = (3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 25)
_GENERIC_OUTPUTS = (0, 0.04, 0.10, 0.18, 0.29, 0.44, 0.62, 0.79, 0.92, 0.98, 1, 1)


class PowerCurve(Table):
    """A turbine's power by wind speed. It is linear between rows, and zero outside them."""

    wind_speed_ms: float = column(
        "Wind speed at the hub",
        unit="m/s",
        aliases=("speed_ms", "wind_speed", "speed"),
        ge=0,
        le=100,
        unique=True,
    )
    power_kw: float = column(
        "Power. Only the shape counts: the highest value stands for the rating",
        unit="kW",
        aliases=("power", "output", "power_mw", "power_pu", "output_pu"),
        ge=0,
    )


def power_curve_faults(curve: pl.DataFrame, place: str) -> list[Fault]:
    if curve.height >= 2 and (curve["power_kw"] > 0).any():
        return []
    cure = "Give two or more speeds from cut-in to cut-out, with power above zero at one of them"
    return [Fault(place, "this is not a usable power curve", cure)]


def lift_to_hub(
    speed_ms: np.ndarray, height_m: float, hub_height_m: float | None, shear_exponent: float = 1 / 7
) -> np.ndarray:
    """Scale wind speed to the hub by the power law: speed x (hub height / measuring height)^shear.

    Without a hub height, the speed is unchanged.
    """
    return speed_ms * ((hub_height_m or height_m) / height_m) ** shear_exponent


def wind_output(hub_speed_ms: np.ndarray, curve: pl.DataFrame | None = None) -> np.ndarray:
    """Output by a `PowerCurve` table, or by the generic curve."""
    if curve is None:
        return np.interp(hub_speed_ms, _GENERIC_SPEEDS_MS, _GENERIC_OUTPUTS, left=0, right=0)
    speeds, power = curve.sort("wind_speed_ms").select("wind_speed_ms", "power_kw").to_numpy().T
    return np.interp(hub_speed_ms, speeds, power / power.max(), left=0, right=0)


def pv_output(
    irradiance_wm2: np.ndarray,
    air_temperature_c: np.ndarray | None,
    temperature_coefficient_per_k: float,
    system_losses: float,
) -> np.ndarray:
    """PVWatts with Faiman's cell temperature. The irradiance is taken as that on the modules."""
    from pvlib import pvsystem, temperature  # slow to import

    irradiance_wm2 = np.maximum(irradiance_wm2, 0)
    air_c = DEFAULT_AIR_TEMPERATURE_C if air_temperature_c is None else air_temperature_c
    cell_c = temperature.faiman(irradiance_wm2, air_c)
    direct = pvsystem.pvwatts_dc(irradiance_wm2, cell_c, 1.0, temperature_coefficient_per_k)
    return np.clip(direct * (1 - system_losses), 0, 1)


def measured_output(output_mw: np.ndarray, capacity_mw: float) -> np.ndarray:
    """A plant's metered output. What it draws while idle counts as zero."""
    return np.clip(output_mw / capacity_mw, 0, 1)
