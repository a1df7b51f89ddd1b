"""The DistFlow (branch flow) equations of Baran and Wu, with their voltage and thermal limits.

For the branch from bus m to bus n, P and Q are the flows that leave m, l is the squared current and v the
squared voltage. A branch goes by the name of the bus that it feeds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .builder import HourBuilder, Limit
from .components import Key
from .loss_segments import BranchFit, Calibration, Segments, uniform_segments
from .substation import counted_loss_shares

# The corners of a polygon inside the circle of the rating. It gives away at most 0.2 % of the rating at
# the power factors of loads and generators, and 1.9 % elsewhere.
_CORNERS = np.radians(np.r_[-15:60:7.5, 60:150:22.5, 150:195:7.5, 195:345:8j])
_SIDE_ANGLES = (_CORNERS[:-1] + _CORNERS[1:]) / 2
_SIDE_DISTANCES = np.cos(np.diff(_CORNERS) / 2)
_DIRECTIONS = ("forward_mw", "reverse_mw", "forward_mvar", "reverse_mvar")


@dataclass(frozen=True)
class Flow:
    """Sending-end power and squared current on one conductor."""

    active: Any
    reactive: Any
    current: Any
    resistance: float
    reactance: float


def state_branches(
    hour: HourBuilder, fits: dict[int, BranchFit], calibration: Calibration
) -> dict[int, list[Flow]]:
    """The flows of every branch, with their losses, voltages and limits. No `fits`: the published model."""
    problem, network = hour.problem, hour.problem.network
    voltage = {0: problem.settings.substation.voltage_pu**2}
    hour.record(0, voltage=voltage[0])
    flows, counted = {}, counted_loss_shares(problem)
    for bus in network.branches:
        flows[bus] = _conductor_flows(hour, bus, fits.get(bus))
        sending = voltage[network.parent[bus]]
        voltage[bus] = _drop_voltage(hour, bus, sending, flows[bus], calibration)
        for flow in flows[bus]:
            hour.record(bus, flow_active=flow.active, flow_reactive=flow.reactive)
            lost = flow.resistance * flow.current
            hour.record(bus, lost=lost, counted_loss=float(counted[bus]) * lost)
            hour.record(bus, strain=float(np.hypot(flow.resistance, flow.reactance)) * flow.current)
        if fits:
            _limit_apparent_power(hour, bus, sending, fits[bus], calibration.rating_share[bus])
    if fits:
        _limit_lossless_voltage(hour, voltage, flows, fits, calibration)
    hour.charge("loss_surcharge", hour.total("lost"), "surcharge")
    hour.charge("energy", hour.total("lost"), "branch_waste")
    return flows


def state_balances(hour: HourBuilder, flows: dict[int, list[Flow]]) -> None:
    """P - r l - (P leaving) + injections = 0 at each bus, and the same for Q with x."""
    network = hour.problem.network
    buses = range(len(network.buses))
    active = [[hour.at("active", bus), hour.at("grid_active", bus)] for bus in buses]
    reactive = [[hour.at("reactive", bus), hour.at("grid_reactive", bus)] for bus in buses]
    for bus, conductors in flows.items():
        for flow in conductors:
            active[bus].append(flow.active - flow.resistance * flow.current)
            reactive[bus].append(flow.reactive - flow.reactance * flow.current)
            active[network.parent[bus]].append(-flow.active)
            reactive[network.parent[bus]].append(-flow.reactive)
    for bus in buses:
        hour.balances.append(
            hour.require("active_balance", hour.bus_key(bus), (0, pyo.quicksum(active[bus]), 0))
        )
        hour.require("reactive_balance", hour.bus_key(bus), (0, pyo.quicksum(reactive[bus]), 0))


def _conductor_flows(hour: HourBuilder, bus: int, fit: BranchFit | None) -> list[Flow]:
    """The branch's own conductor, which is off while a reinforcement is on, and each reinforcement."""
    network, settings = hour.problem.network, hour.problem.settings.network
    replacements = hour.conductors.get(bus, [])
    key = hour.bus_key(bus)
    conductors = [(key, 1.0, network.rating_mva[bus], 1.0, {each.site.index: -1.0 for each in replacements})]
    conductors += [
        (each.site.key, each.impedance_share, each.rating_mva, 0.0, {each.site.index: 1.0})
        for each in replacements
    ]
    flows = []
    for key, share, rating_mva, on, switches in conductors:

        def switched(
            name: str, key: Key, size: float, on: float = on, switches: dict[int, float] = switches
        ) -> Any:
            return hour.capped(name, key, on * size, {site: sign * size for site, sign in switches.items()})

        if fit is None:
            segments = uniform_segments(rating_mva, settings.loss_segments)
            current = switched("current_squared", key, rating_mva**2)
            hour.limits.append(Limit("thermal", bus, current, rating_mva**2))
        else:
            segments, current = fit.segments, hour.variable("current_squared", key)
        parts = [
            [switched(name, (*key, number), width) for number, width in enumerate(each.widths, 1)]
            for name, each in zip(_DIRECTIONS, segments, strict=True)
        ]
        hour.segments += [(parts[0], parts[1]), (parts[2], parts[3])]
        _square_flows(hour, key, current, parts, segments)
        active, reactive = (pyo.quicksum(parts[first]) - pyo.quicksum(parts[first + 1]) for first in (0, 2))
        impedance = float(share * network.resistance_pu[bus]), float(share * network.reactance_pu[bus])
        flows.append(Flow(active, reactive, current, *impedance))
    return flows


def _square_flows(
    hour: HourBuilder, key: Key, current: Any, parts: list[list[Any]], segments: tuple[Segments, ...]
) -> None:
    """l = f(|P|) + f(|Q|). The slopes rise, so the segments fill in order while losses cost money."""
    terms = [
        float(slope) * part
        for direction, fit in zip(parts, segments, strict=True)
        for part, slope in zip(direction, fit.slopes, strict=True)
    ]
    hour.require("current_from_flows", key, current == pyo.quicksum(terms))


def _drop_voltage(
    hour: HourBuilder, bus: int, sending: Any, flows: list[Flow], calibration: Calibration
) -> Any:
    """v[n] = v[m] - 2 (r P + x Q) + (r^2 + x^2) l, within the band"""
    lowest, highest = _voltage_band(hour, bus, calibration)
    voltage = hour.variable("voltage_squared", hour.bus_key(bus), lowest, highest)
    drop = pyo.quicksum(
        2 * (flow.resistance * flow.active + flow.reactance * flow.reactive)
        - (flow.resistance**2 + flow.reactance**2) * flow.current
        for flow in flows
    )
    hour.require("voltage_drop", hour.bus_key(bus), voltage == sending - drop)
    hour.record(bus, voltage=voltage)
    hour.limits.append(Limit("voltage_min", bus, voltage, highest - lowest, upper=False))
    hour.limits.append(Limit("voltage_max", bus, voltage, highest - lowest))
    return voltage


def _voltage_band(hour: HourBuilder, bus: int, calibration: Calibration) -> tuple[float, float]:
    """Squared. Margins never exclude the substation's voltage, so shedding everything stays feasible."""
    limits, source = hour.problem.settings.network, hour.problem.settings.substation.voltage_pu
    lowest = min(limits.voltage_min_pu + calibration.voltage_min_margin_pu[bus], source)
    highest = max(limits.voltage_max_pu - calibration.voltage_max_margin_pu[bus], source)
    return float(lowest**2), float(highest**2)


def _limit_apparent_power(
    hour: HourBuilder, bus: int, sending: Any, fit: BranchFit, rating_share: float
) -> None:
    """P cos(a) + Q sin(a) <= rating x sqrt(v[m]), for each side of a polygon that a flow can reach"""
    lowest_pu = hour.problem.settings.network.voltage_min_pu
    inside = rating_share * _SIDE_DISTANCES
    beyond_reach = np.hypot(max(fit.reach[:2]), max(fit.reach[2:])) / (inside.min() * lowest_pu) * 1.1
    own = min(hour.problem.network.rating_mva[bus], beyond_reach)
    added = {each.site.index: each.rating_mva - own for each in hour.conductors.get(bus, [])}
    least = own + min([0, *added.values()])
    along, across = np.cos(_SIDE_ANGLES), np.sin(_SIDE_ANGLES)
    furthest = np.maximum(along * fit.reach[0], -along * fit.reach[1])
    furthest += np.maximum(across * fit.reach[2], -across * fit.reach[3])
    sides = np.flatnonzero(furthest > inside * least * lowest_pu)
    if not len(sides):
        return
    key = hour.bus_key(bus)
    active, reactive = hour.variable("flow_mw", key, None), hour.variable("flow_mvar", key, None)
    hour.require("active_flow", key, active == hour.at("flow_active", bus))
    hour.require("reactive_flow", key, reactive == hour.at("flow_reactive", bus))
    reference = fit.sending_voltage_pu
    rating = hour.capped("rating_mva", key, own, added) if added else float(own)
    allowed = reference * rating + float(least) * (sending - reference**2) / (2 * reference)
    for side in sides:
        flow = float(along[side]) * active + float(across[side]) * reactive
        rule = hour.require(
            "thermal_limit", (*key, int(side) + 1), (None, flow - float(inside[side]) * allowed, 0)
        )
        hour.limits.append(Limit("thermal", bus, rule, own))


def _limit_lossless_voltage(
    hour: HourBuilder,
    voltage: dict[int, Any],
    flows: dict[int, list[Flow]],
    fits: dict[int, BranchFit],
    calibration: Calibration,
) -> None:
    """v[n] + (what losses take from it) <= voltage_max^2, wherever active power is fed in

    Invented losses lower v, but not this sum, so they cannot make room for more output.
    """
    network, source = hour.problem.network, hour.problem.settings.substation.voltage_pu**2
    resistance, reactance = network.resistance_pu, network.reactance_pu
    back = np.array([[0, 0], *(fits[bus].reach[1::2] for bus in network.branches)])
    highest = source + 2 * network.sum_above(resistance * back[:, 0] + reactance * back[:, 1])
    for bus in hour.terms["local_supply"]:
        lowest, ceiling = _voltage_band(hour, bus, calibration)
        if bus == 0 or highest[bus] <= ceiling:
            continue
        on_path = network.sum_below(np.arange(len(network.buses)) == bus)
        shared = [network.sum_above(on_path * each)[network.parent] for each in (resistance, reactance)]
        taken = pyo.quicksum(
            float(
                2 * (shared[0][other] * flow.resistance + shared[1][other] * flow.reactance)
                + on_path[other] * (flow.resistance**2 + flow.reactance**2)
            )
            * flow.current
            for other in network.branches
            for flow in flows[other]
        )
        rule = hour.require("lossless_voltage_limit", hour.bus_key(bus), voltage[bus] + taken <= ceiling)
        hour.limits.append(Limit("voltage_max", bus, rule, ceiling - lowest))
