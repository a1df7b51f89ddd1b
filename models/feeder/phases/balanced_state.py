"""What the balanced model's equations give for known injections, with exact squares for its segments."""

from dataclasses import dataclass

import numpy as np

from ..inputs.network import Network

_SWEEPS = 6
_LEAST_SQUARED_PU = 0.25


@dataclass(frozen=True)
class BalancedState:
    """By bus and hour. Voltages are squared, and the fields are named as `formulation` records them."""

    voltage: np.ndarray
    upper_voltage: np.ndarray
    """What the upper limits are stated on: with the tap's lift, and without the losses' drop."""
    sending_voltage: np.ndarray
    flow_mva: np.ndarray
    """At bus 0, what the substation supplies."""
    series_lost_mw: np.ndarray
    lost_mw: np.ndarray
    """By hour alone."""


def balanced_state(network: Network, drawn_mva: np.ndarray, boost: np.ndarray | None = None) -> BalancedState:
    """By backward and forward sweeps. `boost` is what built regulators add to the squared voltage."""
    parents, unloaded, held = (
        network.parent.tolist(),
        network.no_load_voltage_pu[:, None] ** 2,
        network.held_at,
    )
    impedance = (network.resistance_pu + 1j * network.reactance_pu)[:, None]
    shunt_mva = (network.shunt_mw + network.iron_loss_mw - 1j * network.fixed_mvar)[:, None]
    voltage = np.repeat(unloaded, drawn_mva.shape[1], axis=1)
    on_target, sending, lift, current = voltage.copy(), voltage.copy(), 0 * voltage, 0 * voltage
    flow = losses = drawn_mva
    for _ in range(_SWEEPS):
        losses = impedance * current
        flow = drawn_mva + shunt_mva * on_target + losses
        for bus in reversed(network.branches):
            flow[parents[bus]] += flow[bus]
        drop = 2 * np.real(impedance.conj() * flow) - np.abs(impedance) ** 2 * current
        drop = drop if boost is None else drop - boost
        for bus in network.branches:
            before, lifted = voltage[parents[bus]], lift[parents[bus]]
            if changer := network.tap_changers.get(bus):
                target, (least, most) = changer.target_pu**2, changer.ratios[[0, -1]] ** 2
                voltage[bus] = np.minimum(target, before / least - drop[bus])
                lift[bus] = np.maximum(target, (before + lifted) / most - drop[bus]) - voltage[bus]
            elif (squared_ratio := network.ratio[bus] ** 2) == 1:
                voltage[bus], lift[bus] = before - drop[bus], lifted
            else:
                voltage[bus], lift[bus] = before / squared_ratio - drop[bus], lifted / squared_ratio
        correction = unloaded * (1 - voltage[held] / unloaded[held]) * (held > 0)[:, None]
        on_target, sending = voltage + correction, np.maximum(voltage + drop + correction, _LEAST_SQUARED_PU)
        current = np.minimum(np.abs(flow) ** 2 / sending, 1e8)
    series_mw, lost_mw = np.real(losses).copy(), np.real(flow[0] - drawn_mva.sum(axis=0))
    for bus in reversed(network.branches):
        losses[parents[bus]] += losses[bus]
    taken = 2 * np.real(impedance.conj() * losses) - np.abs(impedance) ** 2 * current
    for bus in network.branches:
        taken[bus] = (
            0 if bus in network.tap_changers else taken[bus] + taken[parents[bus]] / network.ratio[bus] ** 2
        )
    return BalancedState(voltage, voltage + lift + taken, sending, flow, series_mw, lost_mw)
