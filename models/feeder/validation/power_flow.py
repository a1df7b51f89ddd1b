"""The full AC power flow of a feeder, for many hours at once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from power_grid_model import LoadGenType

from ..inputs.network import Network
from .ac_grid import AcGrid, Infeeds
from .tap_stepping import MAX_TAP_ROUNDS, next_ratio


@dataclass(frozen=True)
class PowerFlow:
    """By hour and bus. A branch stands at the bus that it feeds. An unsolvable hour is all NaN."""

    voltage_pu: np.ndarray
    current_pu: np.ndarray
    """At the more loaded end, to compare with `rating_mva`. At bus 0, the substation's apparent power."""
    lost_mw: np.ndarray
    """In the branch's series impedance and iron, and in the bus's shunts."""
    series_lost_mw: np.ndarray
    import_mw: np.ndarray
    """By hour: what the substation takes from the grid."""
    import_mvar: np.ndarray


def run_power_flow(
    network: Network,
    active_mw: np.ndarray,
    reactive_mvar: np.ndarray,
    shunt_mvar: np.ndarray | None = None,
    ratios: Mapping[int, np.ndarray] | None = None,
) -> PowerFlow:
    """Solve each hour's injections, given by hour and bus.

    Tap changers start from their saved position in every hour, and step until the voltage is within their
    dead band.

    Args:
        shunt_mvar: What switched capacitors give at 1 pu, by hour and bus.
        ratios: By branch and hour, a further ideal ratio at the branch's receiving end. The bus has the
            voltage of the branch's end divided by it. Hours with the same ratios are solved as one batch, so
            ratios that come in steps are the quickest.
    """
    hours, changers, ratios = len(active_mw), network.tap_changers, ratios or {}
    infeeds = {LoadGenType.const_power: active_mw + 1j * reactive_mvar}
    if shunt_mvar is not None and shunt_mvar.any():
        infeeds[LoadGenType.const_impedance] = 1j * shunt_mvar
    flow = PowerFlow(*map(np.empty, [active_mw.shape] * 4 + [hours] * 2))
    taps = {bus: np.full(hours, network.ratio[bus]) for bus in changers}
    # One changer below another must see each step of the upper one, or it would overshoot.
    may_leap = all(network.held_at[network.parent[bus]] == 0 for bus in changers)
    grid, waiting = _grid(network), np.arange(hours)
    for _ in range(MAX_TAP_ROUNDS):
        if not len(waiting):
            break
        settings = np.column_stack([np.ones(hours), *taps.values(), *ratios.values()])[waiting]
        for batch in _alike(settings):
            batch = waiting[batch]
            solved = _solve(
                network,
                grid,
                {law: power[batch] for law, power in infeeds.items()},
                {bus: float(each[batch[0]]) for bus, each in taps.items()},
                {bus: float(each[batch[0]]) for bus, each in ratios.items()},
            )
            for each in fields(PowerFlow):
                getattr(flow, each.name)[batch] = getattr(solved, each.name)
        moved = np.zeros(len(waiting), dtype=bool)
        for bus, changer in changers.items():
            # The changer sees its own winding, ahead of any regulator that was built there.
            voltage = flow.voltage_pu[waiting, bus] * (ratios[bus][waiting] if bus in ratios else 1)
            ratio = next_ratio(changer, taps[bus][waiting], voltage, may_leap)
            moved |= ratio != taps[bus][waiting]
            taps[bus][waiting] = ratio
        waiting = waiting[moved]
    return flow


def _alike(rows: np.ndarray) -> list[np.ndarray]:
    """The numbers of the rows, in groups of equal rows."""
    order = np.lexsort(rows.T)
    return np.split(order, np.flatnonzero(np.diff(rows[order], axis=0).any(axis=1)) + 1)


def _grid(network: Network) -> AcGrid:
    return AcGrid(
        node_shunt_pu=network.shunt_mw + 1j * network.shunt_mvar,
        from_node=network.parent[1:],
        to_node=np.array(network.branches, dtype=int),
        impedance_pu=(network.resistance_pu + 1j * network.reactance_pu)[1:],
        shunt_pu=(network.iron_loss_mw + 1j * network.charging_mvar)[1:],
        ratio=network.ratio[1:],
        shift_radians=np.zeros(len(network.branches)),
        source_node=np.zeros(1, dtype=int),
        source_voltage_pu=np.array([network.source_voltage_pu]),
    )


def _solve(
    network: Network, grid: AcGrid, infeeds: Infeeds, taps: dict[int, float], ratios: dict[int, float]
) -> PowerFlow:
    """Hours that share their taps and ratios."""
    at_from, at_to, built = np.ones((3, len(network.branches)))
    for bus, ratio in taps.items():
        (at_to if network.tap_changers[bus].is_at_fed_end else at_from)[bus - 1] = ratio / network.ratio[bus]
    for bus, ratio in ratios.items():
        built[bus - 1] = ratio
    solved = grid.tapped(at_from, at_to * built).solve(infeeds)
    voltage, supplied = solved.voltage_pu, solved.supplied_mva
    current = np.maximum(solved.from_current_pu * grid.ratio, solved.to_current_pu / built)
    ends = (voltage[:, grid.from_node] / (grid.ratio * at_from)) ** 2 + (voltage[:, 1:] * at_to * built) ** 2
    iron = grid.shunt_pu.real / 2 * ends
    # Without resistance, the difference is only rounding.
    series = (solved.lost_mva.real - iron) * (grid.impedance_pu.real != 0)
    nothing = 0 * voltage[:, :1]
    return PowerFlow(
        voltage,
        np.hstack([np.abs(supplied), current]),
        np.hstack([nothing, series + iron]) + network.shunt_mw * voltage**2,
        np.hstack([nothing, series]),
        supplied[:, 0].real,
        supplied[:, 0].imag,
    )
