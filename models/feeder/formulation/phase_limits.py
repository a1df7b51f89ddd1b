"""On an unbalanced network: the limits of single phases, and the losses that the balanced equations miss.

`phases.correction` works out their terms and offsets. The offsets are profiles, so they differ by hour and
year.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .builder import HourBuilder, Limit
from .voltage import MW_PER_SQUARED_PU

QUANTITIES = ("active", "reactive", "load", "curtailable_infeed")
"""What is recorded at each bus, and a phase's voltage or flow depends on."""


@dataclass(frozen=True)
class PhaseRow:
    cause: str
    """`voltage_min`, `voltage_max` or `thermal`."""
    bus: int
    phase: str
    profile: str
    terms: np.ndarray
    """By name in `QUANTITIES` and bus. Those of a flow are complex."""


def state_missed_losses(hour: HourBuilder) -> None:
    """What the secondaries and the unbalance lose, drawn at the substation's bus. Where the balanced
    equations lose too much, the model may take that off, which keeps every hour feasible.
    """
    drawn = {
        unit: hour.capped(f"phase_excess_{unit}", (), 1.0, profile=f"phase_excess:{unit}", exact=True)
        - hour.capped(f"phase_relief_{unit}", (), 1.0, profile=f"phase_relief:{unit}")
        for unit in ("mw", "mvar")
    }
    hour.record(0, shunt_loss=drawn["mw"], lost=drawn["mw"], fixed_shunt=-drawn["mvar"])


def _beyond_balanced(hour: HourBuilder, row: PhaseRow, terms: np.ndarray, unit: str = "") -> Any:
    """The terms and the offset."""
    key = (row.cause, *hour.bus_key(row.bus), row.phase, *[unit] * bool(unit))
    offset = hour.capped("phase_offset", key, 1.0, profile=row.profile + f":{unit}" * bool(unit), exact=True)
    return offset + pyo.quicksum(
        float(terms[quantity, bus]) * term
        for quantity, bus in np.argwhere(terms).tolist()
        for term in hour.terms[QUANTITIES[quantity]].get(bus, ())
    )


def phase_flow(hour: HourBuilder, row: PhaseRow, active: Any, reactive: Any) -> tuple[Any, Any]:
    """What the branch would carry if every phase had the current of this one."""
    return (
        active + _beyond_balanced(hour, row, np.real(row.terms), "mw"),
        reactive + _beyond_balanced(hour, row, np.imag(row.terms), "mvar"),
    )


def state_phase_voltages(hour: HourBuilder, rows: list[PhaseRow]) -> None:
    network = hour.problem.network
    for row in (each for each in rows if each.cause != "thermal"):
        lowest, highest = (
            float(each[row.bus]) ** 2 for each in (network.voltage_min_pu, network.voltage_max_pu)
        )
        key, beyond = (*hour.bus_key(row.bus), row.phase), _beyond_balanced(hour, row, row.terms)
        if row.cause == "voltage_min":
            rule = hour.require("phase_voltage_min", key, -hour.at("voltage", row.bus) - beyond <= -lowest)
        else:
            excess = hour.variable("phase_voltage_excess", key)
            hour.forbid("unserved", row.bus, MW_PER_SQUARED_PU * excess)
            hour.record(row.bus, voltage_beyond_band=excess)
            rule = hour.require(
                "phase_voltage_max", key, hour.at("upper_voltage", row.bus) + beyond - excess <= highest
            )
        hour.limits.append(Limit(row.cause, row.bus, rule, highest - lowest))
