"""The DistFlow (branch flow) equations of Baran and Wu.

For the branch from bus m to bus n, P and Q are the flows into its series impedance r + jx, l is the squared
current and v the squared voltage. A branch goes by the name of the bus that it feeds.

    P - r l = (P leaving n) - (active injections at n)        and likewise Q, with x l
    v[n] = v[m] / ratio^2 - 2 (r P + x Q) + (r^2 + x^2) l
    l >= f(P) + f(Q)                                           f is a piecewise-linear square, divided by v
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..inputs.network import Network
from .builder import HourBuilder, Limit
from .calibration import Calibration, voltage_band
from .components import Key
from .conductors import Conductor, ConductorChoice, conductor_options
from .loss_segments import BranchFit, Segments, uniform_segments
from .voltage import state_ratio, state_voltage, tap_correction

_DIRECTIONS = ("forward_mw", "reverse_mw", "forward_mvar", "reverse_mvar")


@dataclass
class Branch:
    """One branch in one hour. It has several `conductors` if it can be replaced."""

    active: Any
    reactive: Any
    conductors: list[Conductor]
    lost_beyond_mw: Any = 0
    """The series losses in it and in all branches beyond it."""
    voltage_taken_by_losses: Any = 0
    """How much of its drop in squared voltage is due to those losses and their reactive counterparts."""

    @property
    def lost_mw(self) -> Any:
        return pyo.quicksum(each.figures.resistance_pu * each.current for each in self.conductors)

    @property
    def lost_mvar(self) -> Any:
        return pyo.quicksum(each.figures.reactance_pu * each.current for each in self.conductors)


def state_branches(
    hour: HourBuilder, network: Network, fits: dict[int, BranchFit], calibration: Calibration
) -> dict[int, Branch]:
    """The flows, losses and voltage drop of every branch. No `fits`: the published model."""
    hour.record(0, voltage=network.source_voltage_pu**2)
    choice = ConductorChoice(hour, network, fits) if fits and hour.replacements else None
    lowest, highest = voltage_band(network, calibration)
    branches = {}
    for bus in network.branches:
        conductors = _conductors(hour, network, bus, fits[bus].segments if fits else None)
        branch = branches[bus] = Branch(
            pyo.quicksum(each.active for each in conductors),
            pyo.quicksum(each.reactive for each in conductors),
            conductors,
        )
        voltage = state_voltage(hour, network, bus, float(lowest[bus]), float(highest[bus]))
        sending = state_ratio(hour, network, bus, voltage)
        on_target = sending + tap_correction(hour, network, bus)
        if choice is not None and bus in hour.replacements:
            choice.split(bus, conductors, on_target)
        else:
            conductors[0].sending_voltage = on_target
        _drop_voltage(hour, bus, branch, sending, voltage)
        _record_losses(hour, network, bus, branch, on_target)
    for bus in np.flatnonzero((network.shunt_mw != 0) | (network.shunt_mvar != 0)).tolist():
        voltage = hour.at("voltage", bus) + tap_correction(hour, network, bus)
        drawn = float(network.shunt_mw[bus]) * voltage
        hour.record(bus, fixed_shunt=float(network.shunt_mvar[bus]) * voltage, shunt_loss=drawn, lost=drawn)
    if choice is not None:
        choice.tie_to_injections({bus: (each.lost_mw, each.lost_mvar) for bus, each in branches.items()})
    if fits:
        _sum_losses_beyond(network, branches)
    hour.charge("loss_surcharge", hour.total("lost"), "surcharge")
    hour.charge("energy", hour.total("lost"), "branch_waste")
    return branches


def state_balances(hour: HourBuilder, branches: dict[int, Branch]) -> None:
    """P - r l - (P leaving) + injections = 0 at each bus, and the same for Q with x."""
    network = hour.problem.network
    buses = range(len(network.buses))
    active = [
        [hour.at("active", bus), hour.at("grid_active", bus), -hour.at("shunt_loss", bus)] for bus in buses
    ]
    reactive = [
        [hour.at(name, bus) for name in ("reactive", "grid_reactive", "fixed_shunt")] for bus in buses
    ]
    for bus, branch in branches.items():
        active[bus].append(branch.active - branch.lost_mw)
        reactive[bus].append(branch.reactive - branch.lost_mvar)
        active[network.parent[bus]].append(-branch.active)
        reactive[network.parent[bus]].append(-branch.reactive)
    for bus in buses:
        hour.balances.append(
            hour.require("active_balance", hour.bus_key(bus), (0, pyo.quicksum(active[bus]), 0))
        )
        hour.require("reactive_balance", hour.bus_key(bus), (0, pyo.quicksum(reactive[bus]), 0))


def _segmented_flows(
    hour: HourBuilder,
    key: Key,
    current: Any,
    segments: tuple[Segments, ...],
    on: float,
    switches: dict[int, float],
) -> tuple[Any, Any]:
    """P and Q as sums of segments, with l = f(|P|) + f(|Q|). The slopes rise, so the segments fill in order
    while losses cost money. Their widths are multiplied by `on` + the `switches` x the units in service.
    """
    parts = [
        [
            hour.capped(
                name, (*key, number), on * width, {site: sign * width for site, sign in switches.items()}
            )
            for number, width in enumerate(each.widths, 1)
        ]
        for name, each in zip(_DIRECTIONS, segments, strict=True)
    ]
    terms = [
        float(slope) * part
        for direction, fit in zip(parts, segments, strict=True)
        for part, slope in zip(direction, fit.slopes, strict=True)
    ]
    row = hour.require("current_from_flows", key, (0, current - pyo.quicksum(terms), 0))
    hour.segments += [(parts[0], parts[1], row), (parts[2], parts[3], row)]
    return pyo.quicksum(parts[0]) - pyo.quicksum(parts[1]), pyo.quicksum(parts[2]) - pyo.quicksum(parts[3])


def _conductors(
    hour: HourBuilder, network: Network, bus: int, segments: tuple[Segments, ...] | None
) -> list[Conductor]:
    """The branch's own conductor, which is switched off while a replacement is in service, and each of those.

    Without `segments` it is the published model: equal segments up to the rating, and l <= rating^2.
    """
    conductors = []
    for key, figures, on, switches in conductor_options(hour, network, bus):
        if segments is None:
            most = figures.rating_mva**2
            current = hour.capped(
                "current_squared", key, on * most, {site: sign * most for site, sign in switches.items()}
            )
            hour.limits.append(Limit("thermal", bus, current, most))
        else:
            current = hour.variable("current_squared", key)
        own = segments or uniform_segments(figures.rating_mva, hour.problem.settings.network.loss_segments)
        conductors.append(
            Conductor(figures, *_segmented_flows(hour, key, current, own, on, switches), current)
        )
    return conductors


def _drop_voltage(hour: HourBuilder, bus: int, branch: Branch, sending: Any, voltage: Any) -> None:
    drop = pyo.quicksum(each.drop(each.active, each.reactive) for each in branch.conductors)
    boost = hour.at("boost", bus) - hour.at("buck", bus)
    hour.require("voltage_drop", hour.bus_key(bus), voltage == sending - drop + boost)


def _record_losses(hour: HourBuilder, network: Network, bus: int, branch: Branch, sending: Any) -> None:
    """Series losses, iron losses and charging. The last two grow with the squared voltage."""
    own, lost = network.figures(bus), branch.lost_mw
    hour.record(bus, flow_active=branch.active, flow_reactive=branch.reactive, lost=lost, series_loss=lost)
    for each in branch.conductors:
        impedance = float(np.hypot(each.figures.resistance_pu, each.figures.reactance_pu))
        hour.record(bus, strain=impedance * each.current)
    # The published model has no share of the voltage for each conductor, so it keeps the branch's own shunts.
    shares = (
        [(own, sending)]
        if hour.problem.settings.is_published
        else [(each.figures, each.sending_voltage) for each in branch.conductors]
    )
    for figures, voltage in shares:
        if figures.charging_mvar:
            for end in (int(network.parent[bus]), bus):
                hour.record(end, fixed_shunt=figures.charging_mvar / 2 * voltage)
        if figures.iron_loss_mw:
            hour.record(bus, shunt_loss=figures.iron_loss_mw * voltage, lost=figures.iron_loss_mw * voltage)


def _sum_losses_beyond(network: Network, branches: dict[int, Branch]) -> None:
    """Fill in each branch's `lost_beyond_mw` and `voltage_taken_by_losses`, from the far ends inwards."""
    beyond: list[list[list[Any]]] = [[[], []] for _ in network.buses]
    for bus, branch in reversed(branches.items()):
        if len(branch.conductors) > 1:
            carried = [each.carried_losses for each in branch.conductors]
            terms = [[each[0] for each in carried], [each[1] for each in carried]]
        else:
            terms = [[branch.lost_mw, *beyond[bus][0]], [branch.lost_mvar, *beyond[bus][1]]]
            carried = [(pyo.quicksum(terms[0]), pyo.quicksum(terms[1]))]
        branch.lost_beyond_mw = pyo.quicksum(each[0] for each in carried)
        branch.voltage_taken_by_losses = pyo.quicksum(
            each.drop(*losses) for each, losses in zip(branch.conductors, carried, strict=True)
        )
        for total, own in zip(beyond[network.parent[bus]], terms, strict=True):
            total += own
