"""Each bus's squared voltage: its band, and how a branch's ratio or tap changer passes it on."""

from typing import Any

from ..inputs.network import Network
from .builder import HourBuilder, Limit

# A squared voltage beyond its limit counts as this many MW of what is forbidden. Shedding a MW moves a
# distribution feeder's voltage by more than the inverse of that, so the dispatch sheds first.
MW_PER_SQUARED_PU = 1000.0


def state_voltage(hour: HourBuilder, network: Network, bus: int, lowest: float, highest: float) -> Any:
    """The variable, within its band.

    Where fixed taps or charging can put even the unloaded network outside the band, a forbidden amount makes
    up the difference. A plan that needs it is then infeasible, with this bus named.
    """
    key, (least, most) = hour.bus_key(bus), network.no_load_voltage_range[:, bus]
    bounds = [min(lowest, least), max(highest, most)]
    if bus in network.tap_changers:
        bounds[1] = network.tap_changers[bus].target_pu ** 2
    voltage = hour.variable("voltage_squared", key, *map(float, bounds))
    hour.record(bus, voltage=voltage)
    for cause, name, sign, limit, is_at_risk in (
        ("voltage_min", "voltage_shortfall", -1, lowest, least < lowest - 1e-12),
        ("voltage_max", "voltage_excess", 1, highest, most > highest + 1e-12),
    ):
        if is_at_risk:
            beyond = hour.variable(name, key)
            hour.forbid("unserved", bus, MW_PER_SQUARED_PU * beyond)
            hour.record(bus, **{name: beyond, "voltage_beyond_band": beyond})
            rule = hour.require(cause, key, sign * voltage - beyond <= sign * limit)
            hour.limits.append(Limit(cause, bus, rule, highest - lowest))
        elif sign < 0 or bus not in network.tap_changers:
            hour.limits.append(Limit(cause, bus, voltage, highest - lowest, upper=sign > 0))
    return voltage


def state_ratio(hour: HourBuilder, network: Network, bus: int, voltage: Any) -> Any:
    """The squared voltage behind a branch's ratio, at which its series impedance begins.

    A tap changer holds its target until it runs out of positions, which is not convex. So the true voltage is
    enclosed from both sides: `voltage` is no higher, and serves the lower limits, and `voltage` + `lift` is
    no lower, and serves the upper ones. Within the tap's range both equal the target.
    """
    parent, key = int(network.parent[bus]), hour.bus_key(bus)
    before, lift_before = hour.at("voltage", parent), hour.at("voltage_lift", parent)
    if (changer := network.tap_changers.get(bus)) is None:
        squared_ratio = float(network.ratio[bus] ** 2)
        if network.held_at[bus]:
            hour.record(bus, voltage_lift=lift_before / squared_ratio)
        return before if squared_ratio == 1 else before / squared_ratio
    behind, lift = hour.variable("voltage_behind_tap", key), hour.variable("voltage_lift", key)
    hour.require("highest_tap", key, behind <= before / float(changer.ratios[0] ** 2))
    hour.require("lowest_tap", key, behind + lift >= (before + lift_before) / float(changer.ratios[-1] ** 2))
    hour.require("tap_target", key, voltage + lift >= changer.target_pu**2)
    hour.record(bus, voltage_lift=lift, tap_slack=lift, voltage_behind_tap=behind)
    return behind


def tap_correction(hour: HourBuilder, network: Network, bus: int) -> Any:
    """What to add to a bus's squared voltage so that it is as if the tap changer above it were on target.

    Shunts, iron losses and ratings use that sum. Otherwise the LP would understate the voltage to shrink
    them.
    """
    held, unloaded = int(network.held_at[bus]), network.no_load_voltage_pu**2
    return float(unloaded[bus]) * (1 - hour.at("voltage", held) / float(unloaded[held])) if held else 0
